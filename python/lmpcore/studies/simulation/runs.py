"""A run: consecutive intervals, priced by one market that starts cold, from a state that is stored.

Where runs begin depends on the inputs alone. So each interval has the same history, and the same digits,
whoever prices it and however often the simulation is stopped.
"""

from __future__ import annotations

import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lmpcore.case.data import CaseData
from lmpcore.commitment.settings import with_commitment
from lmpcore.errors import (
    CaseError,
    ConvergenceError,
    InfeasibleError,
    LmpError,
    LmpWarning,
    MissingExtraError,
)
from lmpcore.options import Options
from lmpcore.pricing.pricer import Pricer, State
from lmpcore.studies.simulation import parts, tables
from lmpcore.studies.simulation.folder import write_part
from lmpcore.studies.simulation.horizons import after_failure
from lmpcore.studies.simulation.parts import Columns, Part
from lmpcore.studies.simulation.progress import searching
from lmpcore.studies.simulation.study import Run
from lmpcore.studies.simulation.tables import Interval, Layout

FAILURES: dict[str, type[LmpError]] = {
    tables.INFEASIBLE: InfeasibleError,
    tables.NOT_CONVERGED: ConvergenceError,
    tables.BAD_INPUT: CaseError,
}

# This many intervals are priced, and then made into one table after another. So the code and the matrices of
# each step stay in the processor's cache.
_BATCH = 12

# The tables that others build on.
_FIRST = ("constraints", "causes", "dispatch")

_AFTER_FAILURE = (
    "The whole horizon failed. The next starts from the storage levels that this one started from, with "
    "outputs and commitment free."
)


@dataclass(frozen=True)
class Job:
    """What all runs share. With a ``digest`` a worker makes files, and puts them in ``folder`` if given."""

    data: CaseData
    options: Options
    layout: Layout
    digest: str | None = None
    folder: Path | None = None
    threads: int | None = 1


@dataclass(frozen=True)
class Outcome:
    first: int
    counts: Counter[str]
    warnings: list[str]
    final: State | None
    part: Part | None = None
    files: dict[str, bytes] | None = None


class _Quiet:
    """One BLAS thread, and lmpcore's warnings collected, for as long as any thread is pricing a run.

    Both settings belong to the whole process, so the first thread in makes them and the last one out
    undoes them.
    """

    def __init__(self) -> None:
        self._lock, self._settings = threading.Lock(), ExitStack()
        self._heard: dict[int, list[str]] = {}

    @contextmanager
    def entered(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._heard:
                self._settings.enter_context(threadpool_limits(1))
                self._settings.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", LmpWarning)
                self._show_others, warnings.showwarning = warnings.showwarning, self._show
            heard = self._heard[threading.get_ident()] = []
        try:
            yield heard
        finally:
            with self._lock:
                del self._heard[threading.get_ident()]
                if not self._heard:
                    self._settings.close()

    def _show(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        heard = self._heard.get(threading.get_ident())
        if heard is None or not issubclass(category, LmpWarning):
            self._show_others(message, category, *place, **more)
        elif str(message) not in heard:
            heard.append(str(message))


one_quiet_thread = _Quiet().entered


def price_run(job: Job, run: Run) -> Outcome:
    with one_quiet_thread() as heard:
        intervals = intervals_of(job.data, job.options, run, job.threads)
        pieces, final = {table: list[Columns]() for table in job.layout}, None
        while batch := list(islice(intervals, _BATCH)):
            for table, rows in _rows(batch, job.layout).items():
                pieces[table] += rows
            final = batch[-1].final
    part = {
        table: tables.stacked(pieces[table], ["interval", *names], for_file=job.digest is not None)
        for table, names in job.layout.items()
    }
    counts = Counter(part["status"]["status"].tolist())
    if job.digest is None:
        return Outcome(run.first, counts, heard, final, part=part)
    files = parts.writers(part, run.first, run.labels.values, job.digest)
    if job.folder is None:
        encoded = {name: parts.in_memory(write) for name, write in files.items()}
        return Outcome(run.first, counts, heard, final, files=encoded)
    write_part(job.folder, job.digest, files)
    return Outcome(run.first, counts, heard, final)


def intervals_of(
    data: CaseData, options: Options, run: Run, threads: int | None = None
) -> Iterator[Interval]:
    """Price a run, an interval or a horizon at a time."""
    pricer, state = Pricer(data, options, threads), run.initial
    for rows in run.horizons or [[row, row + 1] for row in range(len(run.schedule))]:
        try:
            found = (
                cleared(pricer, run, rows, state) if run.horizons else [_alone(pricer, run, rows[0], state)]
            )
        except Exception as error:
            found = [
                _failed(Interval(run.first + row, data, None, state.hours), error) for row in range(*rows[:2])
            ]
            if found[0].status == tables.ERROR:  # Nothing is known of the state in which it left the pricer.
                pricer = Pricer(data, options, threads)
            if run.horizons:
                found = [each._replace(reason=f"{each.reason}\n{_AFTER_FAILURE}") for each in found]
                found[-1] = found[-1]._replace(final=after_failure(state))
        if run.schedule.commitment and not run.horizons:
            state = state._replace(hours=np.where(run.schedule.units_on(data, rows[0]), np.inf, -np.inf))
        state = found[-1].final or state
        yield from found


def _alone(pricer: Pricer, run: Run, row: int, state: State) -> Interval:
    (inputs,) = run.inputs(pricer.data, row, row + 1)
    return Interval(run.first + row, pricer.data, pricer.price(inputs), state.hours)


def cleared(pricer: Pricer, run: Run, horizon: list[int], state: State) -> list[Interval]:
    """The intervals of one of a run's horizons."""
    (first, stop, reach), found = horizon, list[Interval]()
    inputs, chosen = run.inputs(pricer.data, first, reach), run.found.get(first)
    if run.search and not chosen:
        from lmpcore.commitment.committer import commit_and_clear  # HiGHS is loaded only when it is needed.

        report = searching(inputs[0].label)
        chosen, prices = commit_and_clear(pricer, inputs, state, stop - first, run.search, report)
    else:
        prices = pricer.clear(with_commitment(inputs, chosen.on) if chosen else inputs, state, stop - first)
    for t, priced in enumerate(prices):
        found.append(Interval(run.first + first + t, pricer.data, priced, state.hours, chosen=chosen, t=t))
        state = priced.final or state
    return [*found[:-1], found[-1]._replace(final=state)]


def _rows(batch: list[Interval], layout: Layout) -> dict[str, list[Columns]]:
    """The pieces of each table. An interval whose tables cannot be made counts as failed."""
    order = sorted(layout, key=lambda table: [table != first for first in _FIRST])
    try:
        return {table: [tables.rows_of(each, table, layout[table]) for each in batch] for table in order}
    except Exception as error:
        if len(batch) > 1:
            alone = [_rows([each], layout) for each in batch]
            return {table: [each[table][0] for each in alone] for table in order}
        if batch[0].priced is None:
            raise
        return _rows([_failed(batch[0], error)], layout)


def _failed(interval: Interval, error: Exception) -> Interval:
    if isinstance(error, MemoryError | MissingExtraError):
        raise error
    status = next((name for name, kind in FAILURES.items() if isinstance(error, kind)), tables.ERROR)
    reason = str(error) if isinstance(error, LmpError) else repr(error)
    return interval._replace(priced=None, status=status, reason=reason)
