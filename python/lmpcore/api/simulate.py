"""`simulate` and `open_simulation`."""

from __future__ import annotations

import os
from typing import Any, Unpack

from lmpcore.api.case import data_of
from lmpcore.api.options import PricingOptions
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
    **options: Unpack[PricingOptions],
) -> Simulation:
    """Price a series of intervals, one for each row of ``loads``.

    A table is a DataFrame, or a CSV, Excel or Parquet file. Its rows are matched to the loads by label, and
    its columns name elements, as in ``generator 3``. The default of each table, and of each column that it
    leaves out, is the case's own values.

    Intervals are independent unless ``horizon`` is given. ``horizon``, ``lookahead`` and ``restart`` are each
    a number of intervals, or a duration such as ``"12h"`` or ``"1D"``.

    Args:
        case: A `Case`, or anything that `read` takes. A PyPSA network brings its own loads and other series,
            and makes ``"dc"`` the default model.
        loads: A table with a ``scale`` column, or with MW by area or by bus; a list of scales; or one of
            MATPOWER's ``scenarios_*.m``. Only a PyPSA network has a default.
        out: A folder that gets the results as they come. The same call then resumes a stopped simulation. It
            needs the ``parquet`` extra. By default results stay in memory, at about 200 bytes per bus and
            interval.
        workers: The number of processes. The default is one per core, or none for a job that is over sooner
            than they could start.
        scheduler: A Dask client, cluster or address, with the ``dask`` extra. By default work stays on this
            machine.
        reactive_loads: MVAr, or a factor, in the columns of ``loads``. By default they follow the loads.
        availability: Most output by generator, in MW.
        minimum: Least output by generator, in MW.
        offers: The linear term of the cost by generator, in $/MWh.
        outages: 1 for each branch or generator that is out, or a list of ``start``, ``end`` and element.
        ratings: MVA by branch, with 0 for no limit.
        requirements: MW by reserve.
        commitment: 1 for on or 0 for off, by generator; or ``"optimal"``, which chooses the cheapest units
            for each horizon.
        mip_gap: The share of a horizon's cost by which an optimal commitment may miss the optimum. The
            default is 0.003. The ``gap`` that was reached is in `Simulation.status`.
        time_limit: Seconds for each horizon's search of a commitment. The default is no limit.
        horizon: The intervals that are cleared together, with their ramps, storage and budgets. Each horizon
            starts from what the last one left. The default is none.
        lookahead: More intervals that are cleared with each horizon and then dropped. The default is none.
        restart: How often to begin afresh from the case's own state, so that these stretches can run side by
            side. The default is never.
        initial: The state before the first interval: the `Simulation.final` of an earlier simulation, its
            folder, or a dict such as ``{"levels": {"battery": 100}}`` in MWh. The default is the case's own.
        interval: The length of an interval: ``"30min"``, a ``timedelta``, a number of hours, or a number for
            each row. The default is the time up to the next row, or an hour.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, for a date such as 01/02/2025. By default the other
            dates must settle it.
        timezone: The zone of local times, such as ``"America/New_York"``. The default is none.
        progress: By default a bar in a terminal, or in a notebook with ipywidgets. True also writes a line
            for each tenth to a log, and False shows nothing.
        **options: Those of `lmpcore.price`: ``model``, ``losses``, ``loss_distribution``, ``solver``,
            ``seed``, ``flow_limit``, ``reference``, ``reactive_reference``, ``contingencies`` and
            ``penalties``.

    Returns:
        A `Simulation`. An interval that fails has NaN prices, and its reason in `Simulation.status`.

    Raises:
        CaseError: The case, a table or an option cannot be used, or ``out`` holds something else.
    """
    given = {name: value for name, value in locals().items() if name not in ("case", "options")}
    return Simulation(driver.simulate(data_of(case), dict(options), **given))


def open_simulation(folder: str | os.PathLike[str]) -> Simulation:
    """Open the results that `simulate` wrote, or is still writing.

    Args:
        folder: The ``out`` of that call.

    Returns:
        A `Simulation`.
    """
    return Simulation(open_folder(folder))
