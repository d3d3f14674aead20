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
    """What `simulate`, `open_simulation` and `Market.clear` return.

    A table is a DataFrame that is indexed as the loads were, and is read when it is first asked for. An
    interval that failed or is not yet done has NaN prices. ``len()`` gives the number of intervals.

    The analyses count each interval by its length, and leave out those that failed. Their ``period`` is
    ``"interval"``, ``"hour"``, ``"day"``, ``"week"``, ``"month"``, ``"quarter"`` or ``"year"``; a length such
    as ``"6h"``; a number of intervals; or a name for each interval.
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
        """Intervals × buses of a price, a component or the voltage, in $/MWh, $/MVArh or p.u.

        Args:
            column: ``"lmp"``, the default; ``"rlmp"``; a component such as ``"congestion"`` or
                ``"rlmp_loss"``; or ``"vm"``.
            buses: The buses to read. The default is all.
        """
        return self._simulated.prices(column, buses)

    @property
    def status(self) -> pd.DataFrame:
        """By interval: ``status`` (``"ok"`` if priced), ``reason``, ``cost`` in $/h, ``iterations, solver``.

        With a commitment it has ``start_cost`` in $, and with an optimal one the horizon's ``gap``.
        """
        return self._simulated.status.copy()

    @property
    def dispatch(self) -> pd.DataFrame:
        """A row per interval and generator: ``generator, bus``, ``p`` in MW, ``q`` in MVAr, ``marginal``."""
        return self._simulated.table("dispatch", VERSION_1["dispatch"])

    @property
    def constraints(self) -> pd.DataFrame:
        """A row per interval and binding limit, with the columns of `Result.constraints`."""
        return self._simulated.table("constraints")

    @property
    def hours(self) -> pd.Series:
        """The length of each interval in hours, as a Series."""
        return pd.Series(self._simulated.hours, self._simulated.labels.values, name="hours", copy=True)

    @property
    def cost(self) -> float:
        """The total in $, with penalties, starts and stops. Failed intervals are left out, with a warning."""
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
        """One interval as a whole `Result`, with its explanations, plots and report.

        It is priced again from the stored inputs, and checked against the stored prices. For an interval that
        failed, its error is raised.

        Args:
            label: The interval's label, such as a time. By default ``position`` names it.
            position: Its place from 0, for a label that occurs twice. By default ``label`` names it.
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
        """The mean of a price over each hub's buses.

        Args:
            hubs: ``"area"`` or ``"zone"``; a mapping from a name to a list of buses, which count by their
                load, or to ``{bus: weight}``; or a table of ``hub, bus, weight``. The default is the whole
                system.
            column: ``"lmp"``, the default; ``"rlmp"``; a component such as ``"congestion"`` or
                ``"rlmp_loss"``; or ``"vm"``.
            period: How to group the intervals; see `Simulation`. By default they are not grouped.
            start: The first interval to count. The default is the first of all.
            end: The first interval to leave out. By default none is.

        Returns:
            Intervals or periods × hubs, in the column's unit.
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
        """Add up `Result.settlement` over time, with make-whole payments.

        Args:
            ftrs: Financial transmission rights, as in `Result.settlement`. The default is none.
            by: ``"area"``, ``"zone"`` or ``"bus"`` adds up loads, units and stores. Another column of the
                case's generators, or a mapping from generator to group, adds up units. By default each stands
                alone.
            period: How to group the intervals; see `Simulation`. By default they are one group.
            start: The first interval to count. The default is the first of all.
            end: The first interval to leave out. By default none is.

        Returns:
            The `Totals`, in $.
        """
        return settlement.settlement(self._simulated, ftrs, by, Periods(self._simulated, period, start, end))

    def congestion(
        self, *, by: str = "constraint", period: Any = None, start: Any = None, end: Any = None
    ) -> pd.DataFrame:
        """Rank the limits of the network by their congestion rent.

        Args:
            by: ``"constraint"``, the default; ``"element"``, for a branch at both ends and under all
                contingencies; or ``"contingency"``.
            period: How to group the intervals; see `Simulation`. By default they are one group.
            start: The first interval to count. The default is the first of all.
            end: The first interval to leave out. By default none is.

        Returns:
            For each limit that ever binds: ``rent`` in $, ``hours`` binding and ``hours_violated``, and
            ``mean_shadow_price`` and ``max_shadow_price`` in $/h per ``unit``.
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
        """Split the mean LMP at one place, less that at another, into losses and each limit.

        Args:
            place: A bus, a list of buses, ``{bus: weight}``, ``"area 2"``, ``"zone 1"``, ``"system"``, or the
                name of one of ``hubs``.
            other: The place to compare with. The default is the whole system, by load.
            hubs: Named places, as in `hub_prices`. The default is none.
            period: How to group the intervals; see `Simulation`. By default they are one group.
            start: The first interval to count. The default is the first of all.
            end: The first interval to leave out. By default none is.

        Returns:
            A `PriceDifference`, in $/MWh.
        """
        periods = Periods(self._simulated, period, start, end)
        return difference.price_difference(self._simulated, place, other, hubs, periods)

    def to_gridstatus(self, buses: Any = None) -> pd.DataFrame:
        """The prices in the long form of gridstatus, in $/MWh.

        Args:
            buses: The buses to read. The default is all.

        Returns:
            A DataFrame of ``Interval Start, Location, LMP, Energy, Congestion, Loss, Voltage``.
        """
        return self._simulated.long_form(buses)

    def export(self, path: str | os.PathLike[str], buses: Any = None) -> None:
        """Write `to_gridstatus` to a file, without holding it in memory. It needs the ``parquet`` extra.

        Args:
            path: A file that ends in ``.csv``, ``.csv.gz`` or ``.parquet``.
            buses: The buses to write. The default is all.
        """
        self._simulated.export(path, buses)

    def report(
        self, path: str | os.PathLike[str], *, hubs: Any = None, by: Any = None, ftrs: Any = None
    ) -> None:
        """Write one HTML page that needs no network: charts, extreme intervals, ranking and settlement.

        It needs the ``plot`` extra, as the plots do.

        Args:
            path: The file, which ends in ``.html``.
            hubs: As in `hub_prices`. The default is the case's areas or zones.
            by: As in `Simulation.settlement`. The default is the units' ``fuel`` or ``type``, or else their
                area or zone.
            ftrs: As in `Result.settlement`. The default is none.
        """
        from lmpcore.views.report.simulation import write_report

        write_report(self._simulated, self._replay, path, hubs, by, ftrs)

    def plot_heatmap(self, column: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """Draw intervals × buses in colour, with failed intervals grey. Many buses are sorted by their mean.

        Args:
            column: ``"lmp"``, the default; ``"rlmp"``; a component such as ``"congestion"`` or
                ``"rlmp_loss"``; or ``"vm"``.
            buses: The buses to show. The default is all.
            ax: The Matplotlib axes to draw on, which are returned. The default is a new figure.
        """
        from lmpcore.views.plots.series import heatmap

        return heatmap(self._simulated, column, buses, ax)

    def plot_duration(self, column: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the share of the priced intervals in which each value is reached.

        Args:
            column: ``"lmp"``, the default; ``"rlmp"``; a component such as ``"congestion"`` or
                ``"rlmp_loss"``; or ``"vm"``.
            buses: Up to 14 buses get a curve each. The default is all; of many, the highest, median and
                lowest by mean are drawn in the range of all.
            ax: The Matplotlib axes to draw on, which are returned. The default is a new figure.
        """
        from lmpcore.views.plots.series import duration

        return duration(self._simulated, column, buses, ax)

    def __len__(self) -> int:
        return len(self._simulated)

    def __repr__(self) -> str:
        return f"<Simulation of {self._simulated.name}: {self._simulated.tally()}>"

    def _repr_html_(self) -> str:
        from lmpcore.views.simulation_summary import as_html

        return as_html(self._simulated)
