"""`Simulation`: the outcome of a series of intervals."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lmpcore.api.result import Result
from lmpcore.errors import CaseError
from lmpcore.pricing.pricer import State
from lmpcore.studies.simulation.analysis import (
    congestion,
    difference,
    quantities,
    repairs,
    settlement,
)
from lmpcore.studies.simulation.analysis import hubs as hub_analysis
from lmpcore.studies.simulation.analysis.periods import Periods
from lmpcore.studies.simulation.finding import position_of
from lmpcore.studies.simulation.replay import Replay
from lmpcore.studies.simulation.result import Simulated
from lmpcore.studies.simulation.tables import VERSION_1

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Simulation:
    """What `simulate` and `open_simulation` return. Tables are indexed as the loads were.

    A table is read when it is first asked for. An interval that failed or is not yet done has NaN prices.

    The analyses cover the intervals from ``start`` up to but not including ``end``, by default all.
    ``period`` groups them by ``"interval"``, ``"hour"``, ``"day"``, ``"week"``, ``"month"``, ``"quarter"``
    or ``"year"``, by a length such as ``"6h"``, or by a name for each. Each counts by its length.
    """

    def __init__(self, simulated: Simulated) -> None:
        self._simulated, self._replay = simulated, Replay(simulated)

    @property
    def folder(self) -> Path | None:
        """Where the results are stored; None if they are in memory."""
        return self._simulated.store.path

    @cached_property
    def lmp(self) -> pd.DataFrame:
        """Intervals × buses, in $/MWh."""
        return self.prices("lmp")

    @cached_property
    def rlmp(self) -> pd.DataFrame:
        """Intervals × buses, in $/MVArh."""
        return self.prices("rlmp")

    def prices(self, column: str = "lmp", buses: Any = None) -> pd.DataFrame:
        """Intervals × ``buses`` (by default all) of a price, a component such as ``"loss"``, or ``"vm"``."""
        return self._simulated.prices(column, buses)

    @property
    def status(self) -> pd.DataFrame:
        """By interval: ``status`` (``"ok"`` if it was priced), ``reason, cost, iterations, solver``.

        With a commitment it has ``start_cost`` in $, and with an optimal one the horizon's ``gap``.
        """
        return self._simulated.status.copy()

    @property
    def dispatch(self) -> pd.DataFrame:
        """A row per interval and generator: ``generator, bus, p, q, marginal``."""
        return self._simulated.table("dispatch", VERSION_1["dispatch"])

    @property
    def constraints(self) -> pd.DataFrame:
        """A row per interval and binding limit, with the columns of `Result.constraints`."""
        return self._simulated.table("constraints")

    @property
    def hours(self) -> pd.Series:
        """The length of each interval."""
        return pd.Series(self._simulated.hours, self._simulated.labels.values, name="hours", copy=True)

    @property
    def cost(self) -> float:
        """In $, with penalties, starts and stops. Intervals that failed are left out, with a warning."""
        Periods(self._simulated).warn_of_failures("the cost")
        return quantities.total_cost(self._simulated)

    @property
    def flows(self) -> pd.DataFrame:
        """Intervals × branches: the MW that enter each at its from end."""
        return quantities.flows(self._simulated)

    @property
    def loads(self) -> pd.DataFrame:
        """Intervals × buses, in MW, with any load that is shed."""
        return quantities.by_bus(self._simulated, "pd")

    @property
    def shed(self) -> pd.DataFrame:
        """Intervals × buses: the MW of load that are shed."""
        return quantities.by_bus(self._simulated, "shed")

    @property
    def curtailment(self) -> pd.DataFrame:
        """Intervals × the generators of the table ``availability``: the MW that were there and not used."""
        return quantities.curtailment(self._simulated)

    @property
    def reserve_prices(self) -> pd.DataFrame:
        """Intervals × reserves, in $/MW for each hour held."""
        return quantities.of_market(self._simulated, "reserves", "price")

    @property
    def storage(self) -> pd.DataFrame:
        """Intervals × stores for each of ``charge, discharge, p, q, level, value``, as ``storage["level"]``.

        Power is in MW, the level in MWh at the interval's end, and the value of stored energy in $/MWh.
        """
        return quantities.storage(self._simulated)

    @property
    def commitment(self) -> pd.DataFrame:
        """Intervals × generators: 1 for on, and 0 for off or out of service."""
        return quantities.commitment(self._simulated)

    @property
    def repairs(self) -> pd.DataFrame:
        """By generator: the units that ``commitment="optimal"`` added to the lossless commitment.

        ``reason`` is ``"voltage"``, ``"flow"`` or ``"losses"``. Then come the ``hours`` and the ``energy``
        in MWh; the ``cost`` in $ as offered, with starts and stops; and ``net_cost``, less energy at the LMP.
        """
        return repairs.repairs(self._simulated)

    @property
    def final(self) -> State | None:
        """What the last horizon left, for ``initial``; None if the intervals were independent.

        It has three Series: ``outputs`` in MW, ``levels`` in MWh, and the ``hours`` on (+) or off (-).
        """
        return quantities.final(self._simulated)

    def result(self, label: Any = None, *, position: int | None = None) -> Result:
        """The interval with this ``label``, or at this ``position`` from 0, as a whole `Result`.

        It is priced again from the stored inputs, and checked against the stored prices. For an interval
        that failed, its error is raised.
        """
        if (label is None) == (position is None):
            raise CaseError(
                "name the interval by its label (--at) or by its position (--position), and not by both"
            )
        if position is None:
            position = position_of(self._simulated.labels, label)
        elif isinstance(position, bool) or position not in range(-len(self), len(self)):
            raise CaseError(f"position is {position!r}; give a whole number from 0 to {len(self) - 1}")
        return Result(self._replay.priced(int(position) % len(self)))

    def hub_prices(
        self, hubs: Any = None, column: str = "lmp", *, period: Any = None, start: Any = None, end: Any = None
    ) -> pd.DataFrame:
        """Intervals or periods × hubs: the mean of a ``column`` of `prices` over each hub's buses.

        ``hubs`` is ``"area"`` or ``"zone"``; a mapping from a name to a list of buses, which count by their
        load, or to ``{bus: weight}``; or a table of ``hub, bus, weight``. The default is the whole system.
        """
        periods = Periods(self._simulated, "interval" if period is None else period, start, end)
        table = hub_analysis.hub_prices(self._simulated, hubs, column, periods)
        if period is None:
            return table.set_axis(table.index.rename(self._simulated.labels.values.name))
        periods.warn_of_failures("the means")
        return table

    def settlement(
        self, ftrs: Any = None, *, by: Any = None, period: Any = None, start: Any = None, end: Any = None
    ) -> settlement.Totals:
        """`Result.settlement` in $ over time, with make-whole payments. ``ftrs`` are as they are there.

        ``by`` adds up loads and units by ``"area"``, ``"zone"`` or ``"bus"``; or units alone by a column of
        the case's generators, or by a mapping from generator to group.
        """
        return settlement.settlement(self._simulated, ftrs, by, Periods(self._simulated, period, start, end))

    def congestion(
        self, *, by: str = "constraint", period: Any = None, start: Any = None, end: Any = None
    ) -> pd.DataFrame:
        """The network's limits by ``rent`` in $, with ``hours`` binding and ``mean_shadow_price``.

        ``by`` is ``"constraint"``; ``"element"``, for a branch under all contingencies; or ``"contingency"``.
        """
        return congestion.congestion(self._simulated, by, Periods(self._simulated, period, start, end))

    def price_difference(
        self,
        place: Any,
        other: Any = "system",
        *,
        hubs: Any = None,
        period: Any = None,
        start: Any = None,
        end: Any = None,
    ) -> difference.PriceDifference:
        """The mean LMP at ``place`` less that at ``other`` in $/MWh, split into losses and each limit.

        Each is a bus, a list of buses, ``{bus: weight}``, ``"area 2"``, ``"zone 1"``, ``"system"``, or the
        name of one of ``hubs``, which are those of `hub_prices`.
        """
        periods = Periods(self._simulated, period, start, end)
        return difference.price_difference(self._simulated, place, other, hubs, periods)

    def to_gridstatus(self, buses: Any = None) -> pd.DataFrame:
        """The long form: ``Interval Start, Location, LMP, Energy, Congestion, Loss, Voltage``."""
        return self._simulated.long_form(buses)

    def export(self, path: str | os.PathLike[str], buses: Any = None) -> None:
        """Write `to_gridstatus` to a ``.csv``, ``.csv.gz`` or ``.parquet`` file, a run at a time."""
        self._simulated.export(path, buses)

    def report(
        self, path: str | os.PathLike[str], *, hubs: Any = None, by: Any = None, ftrs: Any = None
    ) -> None:
        """Write one HTML page that needs no network: charts, extreme intervals, ranking and settlement.

        ``hubs`` are those of `hub_prices`, by default the areas or zones. ``by`` and ``ftrs`` are those of
        `settlement`; by default units are grouped by a column ``fuel`` or ``type``, or by area or zone.
        """
        from lmpcore.views.report.simulation import write_report

        write_report(self._simulated, self._replay, path, hubs, by, ftrs)

    def plot_heatmap(self, column: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """A column of `prices` in colour, by interval and bus. Many buses are sorted by their mean."""
        from lmpcore.views.plots.series import heatmap

        return heatmap(self._simulated, column, buses, ax)

    def plot_duration(self, column: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """For how many of the intervals each value is reached. Of many buses, three and the range of all."""
        from lmpcore.views.plots.series import duration

        return duration(self._simulated, column, buses, ax)

    def __len__(self) -> int:
        return len(self._simulated)

    def __repr__(self) -> str:
        return f"<Simulation of {self._simulated.name}: {self._simulated.tally()}>"

    def _repr_html_(self) -> str:
        from lmpcore.views.simulation_summary import as_html

        return as_html(self._simulated)
