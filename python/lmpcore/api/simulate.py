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
    loads: Any = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    *,
    reactive_loads: Any = None,
    availability: Any = None,
    minimum: Any = None,
    offers: Any = None,
    outages: Any = None,
    ratings: Any = None,
    requirements: Any = None,
    commitment: Any = None,
    mip_gap: float | None = None,
    time_limit: float | None = None,
    horizon: Any = None,
    lookahead: Any = None,
    restart: Any = None,
    initial: Any = None,
    interval: Any = None,
    date_order: str | None = None,
    timezone: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Simulation:
    """Price an interval for each row of ``loads``. The ``options`` are those of `price`.

    ``loads`` is a DataFrame or a CSV, Excel or Parquet file with a ``scale`` column, or with MW by area
    or by bus; or one of MATPOWER's ``scenarios_*.m``. ``reactive_loads`` (MVAr), ``availability`` and
    ``minimum`` (MW), ``offers`` ($/MWh), ``outages``, ``ratings`` (MVA), reserve ``requirements`` (MW) and
    ``commitment`` (1 or 0) are optional tables. ``interval`` is an interval's length, such as ``"30min"`` or
    a number of hours: by default up to the next time, or an hour. ``date_order`` ("dmy", "mdy" or "ymd")
    and ``timezone`` say how times are read.

    A PyPSA network brings its own loads and other series, and makes "dc" the default model.

    Intervals are independent unless ``horizon`` says how many are cleared together, with their ramps,
    storage and budgets. ``lookahead`` more are cleared with each horizon and dropped. Each horizon starts
    from what the last one left, but every ``restart`` from the case's own state. All three are a number of
    intervals or a duration such as ``"1D"``. ``initial`` is the first horizon's start: an earlier
    simulation's ``final`` or its folder, and by default the case's own.

    ``commitment="optimal"`` chooses the units of each horizon at least cost, and prices them in the model.
    ``mip_gap`` is the share of its cost by which it may miss the optimum, by default 0.003. ``time_limit``
    is in seconds for each horizon, by default none. The ``gap`` that was reached is in ``status``.

    With ``out``, results go to that folder as they come, and the same call resumes a stopped simulation.
    ``workers`` is the number of processes, by default one per core; ``scheduler`` is a Dask client or
    address. ``progress`` shows a bar, by default in a terminal or notebook. An interval that fails has NaN
    prices, and its reason is in the result's ``status``.
    """
    given = {name: value for name, value in locals().items() if name not in ("case", "options")}
    return Simulation(driver.simulate(data_of(case), options, **given))


def open_simulation(folder: str | os.PathLike[str]) -> Simulation:
    """Open the ``folder`` that `simulate` wrote, or is still writing."""
    return Simulation(open_folder(folder))
