"""`simulate`, and the `Simulation` that it returns."""

from __future__ import annotations

import html
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lmpcore.api.case import data_of
from lmpcore.studies.simulation import driver
from lmpcore.studies.simulation.result import Simulated, open_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Simulation:
    """What `simulate` and `open_simulation` return. Tables are indexed as the loads were.

    A table is read when it is first asked for. An interval that failed or is not yet done has NaN prices.
    """

    def __init__(self, simulated: Simulated) -> None:
        self._simulated = simulated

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
        """Intervals × buses of a price, of a component such as ``"congestion"``, or of ``"vm"``."""
        return self._simulated.prices(column, buses)

    @property
    def status(self) -> pd.DataFrame:
        """By interval: ``status`` (``"ok"`` if it was priced), ``reason, cost, iterations, solver``."""
        return self._simulated.status.copy()

    @property
    def dispatch(self) -> pd.DataFrame:
        """A row per interval and generator: ``generator, bus, p, q, marginal``."""
        return self._simulated.table("dispatch")

    @property
    def constraints(self) -> pd.DataFrame:
        """A row per interval and binding limit, with the columns of `Result.constraints`."""
        return self._simulated.table("constraints")

    def to_gridstatus(self, buses: Any = None) -> pd.DataFrame:
        """The long form: ``Interval Start, Location, LMP, Energy, Congestion, Loss, Voltage``."""
        return self._simulated.long_form(buses)

    def export(self, path: str | os.PathLike[str], buses: Any = None) -> None:
        """Write `to_gridstatus` to a ``.csv``, ``.csv.gz`` or ``.parquet`` file, a run at a time."""
        self._simulated.export(path, buses)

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
        return f"<p>Simulation of {html.escape(self._simulated.name)}: {self._simulated.tally()}</p>"


def simulate(
    case: Any,
    loads: Any,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    *,
    reactive_loads: Any = None,
    availability: Any = None,
    offers: Any = None,
    outages: Any = None,
    date_order: str | None = None,
    timezone: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Simulation:
    """Price each row of ``loads`` as an interval of its own. The ``options`` are those of `price`.

    ``loads`` is a DataFrame or a CSV, Excel or Parquet file with a ``scale`` column, or with MW by area
    or by bus. ``reactive_loads``, ``availability`` (MW), ``offers`` ($/MWh) and ``outages`` are tables too.
    With ``out``, results go to that folder as they come, and the same call resumes a stopped simulation.
    ``workers`` is the number of processes, by default one per core; ``scheduler`` is a Dask client or
    address. An interval that fails has NaN prices, and its reason is in the result's ``status``.
    """
    tables = {"reactive_loads": reactive_loads, "availability": availability, "offers": offers}
    tables |= {"loads": loads, "outages": outages, "date_order": date_order, "timezone": timezone}
    how = {"out": out, "workers": workers, "scheduler": scheduler, "progress": progress}
    return Simulation(driver.simulate(data_of(case), options, **tables, **how))


def open_simulation(folder: str | os.PathLike[str]) -> Simulation:
    """Open the folder that `simulate` wrote, or is still writing."""
    return Simulation(open_folder(folder))
