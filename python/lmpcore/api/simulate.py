"""`simulate` and `open_simulation`."""

from __future__ import annotations

import os
from typing import Any

from lmpcore.api.case import data_of
from lmpcore.api.simulation import Simulation
from lmpcore.studies.simulation import driver
from lmpcore.studies.simulation.result import open_folder


def simulate(
    case: Any,
    loads: Any,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    *,
    reactive_loads: Any = None,
    availability: Any = None,
    minimum: Any = None,
    offers: Any = None,
    outages: Any = None,
    interval: Any = None,
    date_order: str | None = None,
    timezone: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Simulation:
    """Price each row of ``loads`` as an interval of its own. The ``options`` are those of `price`.

    ``loads`` is a DataFrame or a CSV, Excel or Parquet file with a ``scale`` column, or with MW by area
    or by bus; or one of MATPOWER's ``scenarios_*.m``. ``reactive_loads`` (MVAr), ``availability`` and
    ``minimum`` (MW), ``offers`` ($/MWh) and ``outages`` are optional tables. ``interval`` is an interval's
    length, such as ``"30min"`` or a number of hours: by default up to the next time, or an hour.
    ``date_order`` ("dmy", "mdy" or "ymd") and ``timezone`` say how times are read.

    With ``out``, results go to that folder as they come, and the same call resumes a stopped simulation.
    ``workers`` is the number of processes, by default one per core; ``scheduler`` is a Dask client or
    address. ``progress`` shows a bar, by default in a terminal or notebook. An interval that fails has NaN
    prices, and its reason is in the result's ``status``.
    """
    tables = {"loads": loads, "reactive_loads": reactive_loads, "availability": availability}
    tables |= {"minimum": minimum, "offers": offers, "outages": outages}
    times = {"interval": interval, "date_order": date_order, "timezone": timezone}
    how = {"out": out, "workers": workers, "scheduler": scheduler, "progress": progress}
    return Simulation(driver.simulate(data_of(case), options, **tables, **times, **how))


def open_simulation(folder: str | os.PathLike[str]) -> Simulation:
    """Open the ``folder`` that `simulate` wrote, or is still writing."""
    return Simulation(open_folder(folder))
