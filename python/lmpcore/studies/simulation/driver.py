"""`simulate`: read the inputs, find what is left to do, hand it out, and keep what comes back."""

from __future__ import annotations

import dataclasses
import multiprocessing
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from pathlib import Path
from typing import Any

from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError, LmpError, LmpWarning, MissingExtraError
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.options import Options, parse_options
from lmpcore.pricing.reference import given_weights
from lmpcore.pricing.topology import Topology
from lmpcore.studies.simulation import folder, pools
from lmpcore.studies.simulation.agenda import Agenda
from lmpcore.studies.simulation.analysis.quantities import final
from lmpcore.studies.simulation.folder import Folder
from lmpcore.studies.simulation.inputs import read_study
from lmpcore.studies.simulation.own_series import with_own_series
from lmpcore.studies.simulation.progress import reporting
from lmpcore.studies.simulation.result import Memory, Simulated, open_folder, state_before
from lmpcore.studies.simulation.runs import Job
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.tables import OK, PENDING

# An interval costs about as much as this many more buses would. Up to _LITTLE_WORK of intervals × buses,
# the work is done sooner than other processes could start.
_OVERHEAD_BUSES, _LITTLE_WORK = 1_000, 250_000

# Of the warnings that differ only in their numbers, as those about single intervals do, this many are given.
_MOST_ALIKE = 3


def simulate(
    data: CaseData,
    options: dict[str, Any],
    *,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    progress: bool | None,
    initial: Any,
    **inputs: Any,
) -> Simulated:
    """The ``inputs`` are those of `read_study`."""
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise CaseError(f"workers is {workers!r}; give a whole number from 1, or None for every core")
    if out is not None and not (isinstance(out, str | os.PathLike) and os.fspath(out)):
        raise CaseError(f"out is {out!r}; give the path of a folder, or None to keep the results in memory")
    data, options, inputs = with_own_series(data, options, inputs)
    parsed, heard = _checked(data, with_contingencies(data, options))
    if isinstance(initial, str | os.PathLike) and (initial := final(open_folder(path := initial))) is None:
        raise CaseError(f"{path} has no final state, as its intervals are independent; leave initial out")
    study = read_study(data, parsed, initial=initial, **inputs)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(pools.dask_client(scheduler))
        store: Folder | Memory = Memory(study)
        if out is not None:
            store = stack.enter_context(folder.claimed(Path(out).expanduser().absolute(), study))
        job = Job(data, parsed, store.layout, store.digest, store.path)
        agenda, counts = _left_to_do(store, study)
        outcomes = stack.enter_context(closing(_hand_out(job, agenda, workers, client)))
        _collect(outcomes, store, counts, progress, heard)
        simulation = Simulated(store)
        if pending := (simulation.status["status"] == PENDING).sum():
            raise LmpError(
                f"{pending:,} of {len(simulation):,} intervals are still pending, as files were removed from "
                f"{store.path} while it was written; run the same simulation again to resume"
            )
    if counts[OK] < len(simulation):
        warnings.warn(simulation.failures(), LmpWarning, stacklevel=3)
    return simulation


def _checked(data: CaseData, options: dict[str, Any]) -> tuple[Options, set[str]]:
    """A fault in the case or the options is raised here, once, and not as the reason of every interval."""
    options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LmpWarning)
        parsed = parse_options(options)
        topology = Topology(data, market_of(data), parsed)
        given_weights(topology.grid, parsed.reference, topology.pd)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=4)
    if topology.model.screen is not None:
        for message in topology.model.screen.notices():
            warnings.warn(message, LmpWarning, stacklevel=4)
    return parsed, {str(warning.message) for warning in caught}


def _left_to_do(store: Folder | Memory, study: Study) -> tuple[Agenda, Counter[str]]:
    """The runs that are not whole in the store, and the count of each status in those that are."""
    timeline, done = store.timeline, _whole_runs(store) if isinstance(store, Folder) else set()
    counts = Counter(status for first in done for status in store.read("status", first, ["status"])["status"])
    left = [rows for first, rows in timeline.rows.items() if first not in done]
    resumed = (rows.start for rows in left if timeline.follows(rows.start))
    finals = {first: state_before(store, first) for first in resumed if timeline.run_of(first - 1) in done}
    return Agenda(study, left, finals), counts


def _whole_runs(store: Folder) -> set[int]:
    """A run that starts from the state of one that is priced again is priced again too."""
    timeline, done, spoilt = store.timeline, set[int](), []
    for first in store.finished():
        if (not timeline.follows(first) or timeline.run_of(first - 1) in done) and store.is_whole(first):
            done.add(first)
        else:
            spoilt.append(first)
    if count := sum(timeline.rows[first].stop - first for first in spoilt):
        message = f"{store.path} has damaged, missing or foreign files; {count:,} intervals are priced again"
        warnings.warn(message, LmpWarning, stacklevel=5)
    for first in reversed(spoilt):
        store.forget(first)
    if len(done) < len(timeline.runs):
        folder.warn_of_other_version(store)
    return done


def _hand_out(job: Job, agenda: Agenda, workers: int | None, client: Any) -> pools.Outcomes:
    if client is not None:
        return pools.on_cluster(job, agenda, client, workers)
    threads = workers and int(workers)
    if workers is None:
        from joblib import cpu_count

        # A daemon, such as a worker of Dask or of multiprocessing, may not start processes.
        alone = _is_little(job, agenda) or multiprocessing.current_process().daemon
        workers = 1 if alone else cpu_count()
    if min(workers, len(agenda.ready)) <= 1:
        # Horizons that follow each other cannot run side by side, but the intervals of each can.
        return pools.in_this_process(dataclasses.replace(job, threads=threads), agenda)
    return pools.on_this_machine(job, agenda, int(workers))


def _is_little(job: Job, agenda: Agenda) -> bool:
    buses = len(job.data.bus)
    each = _OVERHEAD_BUSES + (buses if job.options.contingencies is None else buses**2 / 10)
    return job.options.solver == "auto" and each * agenda.intervals <= _LITTLE_WORK


def _collect(
    outcomes: pools.Outcomes,
    store: Folder | Memory,
    counts: Counter[str],
    progress: bool | None,
    heard: set[str],
) -> None:
    total, alike = len(store.timeline), Counter[str]()
    try:
        with reporting(progress, total, counts) as report:
            for outcome in outcomes:
                if isinstance(store, Memory):
                    store.parts[outcome.first] = outcome.part
                elif outcome.files is not None:
                    folder.write_part(store.path, store.digest, outcome.files)
                counts.update(outcome.counts)
                report(counts)
                for message in outcome.warnings:
                    if message not in heard:
                        heard.add(message)
                        alike[kind := re.sub(r"\d+", "", message)] += 1
                        if alike[kind] <= _MOST_ALIKE:
                            last = " (more warnings like this are not shown)" * (alike[kind] == _MOST_ALIKE)
                            warnings.warn(message + last, LmpWarning, stacklevel=4)
    except (LmpError, KeyboardInterrupt) as error:
        if isinstance(store, Memory) or isinstance(error, MissingExtraError):
            raise
        outcomes.close()
        folder.require_unchanged(store.path, store.digest)
        done = sum(store.timeline.rows[first].stop - first for first in store.finished())
        kept = f"{done:,} of {total:,} intervals are kept in {store.path}"
        if isinstance(error, KeyboardInterrupt):
            error.add_note(f"{kept}. Run the same simulation again to resume.")
            raise
        raise type(error)(
            f"{error}. {kept}; once that is put right, run the same simulation again to resume"
        ) from None
