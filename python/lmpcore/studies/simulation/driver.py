"""`simulate`: read the inputs, find what is left to do, hand it out, and keep what comes back."""

from __future__ import annotations

import dataclasses
import multiprocessing
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError, LmpError, LmpWarning, MissingExtraError
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Topology
from lmpcore.pricing.reference import given_weights
from lmpcore.studies.simulation import parts, pools
from lmpcore.studies.simulation.columns import listed
from lmpcore.studies.simulation.fingerprint import fingerprints
from lmpcore.studies.simulation.folder import Folder, claimed
from lmpcore.studies.simulation.inputs import read_inputs
from lmpcore.studies.simulation.labels import Calendar
from lmpcore.studies.simulation.progress import reporting
from lmpcore.studies.simulation.result import Memory, Simulated
from lmpcore.studies.simulation.runs import Job, Run, run_length

# An interval costs about as much as this many more buses would. Up to _LITTLE_WORK of intervals × buses,
# the work is done sooner than other processes could start.
_OVERHEAD_BUSES, _LITTLE_WORK = 1_000, 250_000


def simulate(
    data: CaseData,
    options: dict[str, Any],
    *,
    loads: Any,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    date_order: str | None,
    timezone: Any,
    progress: bool | None,
    **tables: Any,
) -> Simulated:
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise CaseError(f"workers is {workers!r}; give a whole number from 1, or None for every core")
    if out is not None and not (isinstance(out, str | os.PathLike) and os.fspath(out)):
        raise CaseError(f"out is {out!r}; give the path of a folder, or None to keep the results in memory")
    job, heard = _checked(data, with_contingencies(data, options))
    labels, schedule = read_inputs(data, Calendar(date_order, timezone), loads, **tables)
    count, length = len(schedule), run_length(len(schedule), len(data.bus_labels))
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(pools.dask_client(scheduler))
        store: Folder | Memory = Memory(length)
        if out is not None:
            facts = {"case": data.name, "model": job.options.model, "intervals": count, "run_length": length}
            facts |= {
                "inputs": fingerprints(data, job.options, labels, schedule),
                "buses": data.bus_labels.tolist(),
            }
            store = stack.enter_context(claimed(Path(out).expanduser().absolute(), facts, labels))
            job = dataclasses.replace(job, encode=True, folder=store.path)
        left, counts = _left_to_do(store, count)
        runs = [Run(rows.start, labels.values[rows], schedule[rows]) for rows in left]
        outcomes = stack.enter_context(closing(_hand_out(job, runs, workers, client)))
        _collect(outcomes, store, counts, count, progress, heard)
    simulation = Simulated(store, labels, data.bus_labels, data.name)
    if counts[parts.OK] < count:
        warnings.warn(simulation.failures(), LmpWarning, stacklevel=3)
    return simulation


def _checked(data: CaseData, options: dict[str, Any]) -> tuple[Job, set[str]]:
    """A fault in the case or the options is raised here, once, and not as the reason of every interval."""
    options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LmpWarning)
        topology = Topology(data, parse_options(options))
        given_weights(topology.grid, topology.options.reference, topology.pd)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=4)
    if topology.screen is not None and len(skipped := topology.grid.branches[topology.screen.skipped]):
        message = (
            f"the loss of branch {listed(np.sort(skipped + 1).tolist())} would split the grid and is skipped"
        )
        warnings.warn(message, LmpWarning, stacklevel=4)
    return Job(data, topology.options), {str(warning.message) for warning in caught}


def _left_to_do(store: Folder | Memory, count: int) -> tuple[list[slice], Counter[str]]:
    """The runs that are not in the store, and the count of each status in those that are."""
    done = set(filter(store.is_whole, store.finished())) if isinstance(store, Folder) else set()
    counts = Counter(status for first in done for status in store.read("status", first, ["status"])["status"])
    length = store.run_length
    return [slice(first, first + length) for first in range(0, count, length) if first not in done], counts


def _hand_out(job: Job, runs: list[Run], workers: int | None, client: Any) -> pools.Outcomes:
    if client is not None:
        return pools.on_cluster(job, runs, client, workers)
    if workers is None:
        from joblib import cpu_count

        # A daemon, such as a worker of Dask or of multiprocessing, may not start processes.
        alone = _is_little(job, runs) or multiprocessing.current_process().daemon
        workers = 1 if alone else cpu_count()
    if min(workers, len(runs)) <= 1:
        return pools.in_this_process(job, runs)
    return pools.on_this_machine(job, runs, int(workers))


def _is_little(job: Job, runs: list[Run]) -> bool:
    buses = len(job.data.bus)
    each = _OVERHEAD_BUSES + (buses if job.options.contingencies is None else buses**2 / 10)
    usual_solver = job.options.solver == "auto"
    return usual_solver and each * sum(len(run.schedule) for run in runs) <= _LITTLE_WORK


def _collect(
    outcomes: pools.Outcomes,
    store: Folder | Memory,
    counts: Counter[str],
    total: int,
    progress: bool | None,
    heard: set[str],
) -> None:
    try:
        with reporting(progress, total, counts) as report:
            for outcome in outcomes:
                if isinstance(store, Memory):
                    store.parts[outcome.first] = outcome.part
                elif outcome.files is not None:
                    parts.write_part(store.path, outcome.first, outcome.files)
                counts.update(outcome.counts)
                report(counts)
                for message in outcome.warnings:
                    if message not in heard:
                        heard.add(message)
                        warnings.warn(message, LmpWarning, stacklevel=4)
    except (LmpError, KeyboardInterrupt) as error:
        if isinstance(store, Memory) or isinstance(error, MissingExtraError):
            raise
        outcomes.close()
        done = sum(min(store.run_length, total - first) for first in store.finished())
        kept = f"{done:,} of {total:,} intervals are kept in {store.path}"
        if isinstance(error, KeyboardInterrupt):
            error.add_note(f"{kept}. Run the same simulation again to resume.")
            raise
        raise type(error)(
            f"{error}. {kept}; once that is put right, run the same simulation again to resume"
        ) from None
