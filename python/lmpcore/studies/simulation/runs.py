"""A run: consecutive intervals, priced by one market that starts cold.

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
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError, ConvergenceError, InfeasibleError, LmpWarning, MissingExtraError
from lmpcore.options import Options
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.pricer import Inputs, Pricer
from lmpcore.studies.simulation import parts
from lmpcore.studies.simulation.parts import Columns, Part
from lmpcore.studies.simulation.schedule import Schedule

# Long runs spread the cost of the cold start. Short ones share out a short simulation, lose little when
# they are killed, and keep a large grid's run small in memory.
_SHORTEST, _LONGEST, _RUNS_WANTED, _MOST_ROWS = 4, 72, 16, 250_000

_FAILURES = {
    InfeasibleError: parts.INFEASIBLE,
    ConvergenceError: parts.NOT_CONVERGED,
    CaseError: parts.BAD_INPUT,
}


def run_length(intervals: int, buses: int) -> int:
    return max(_SHORTEST, min(_LONGEST, -(-intervals // _RUNS_WANTED), _MOST_ROWS // buses))


@dataclass(frozen=True)
class Job:
    """What all runs share. With ``encode`` a worker makes files, and puts them in ``folder`` if given."""

    data: CaseData
    options: Options
    encode: bool = False
    folder: Path | None = None


@dataclass(frozen=True)
class Run:
    first: int
    labels: Any
    schedule: Schedule


@dataclass(frozen=True)
class Outcome:
    first: int
    counts: Counter[str]
    warnings: list[str]
    part: Part | None = None
    files: dict[str, bytes] | None = None


class _Bench:
    """One BLAS thread, and lmpcore's warnings collected, for as long as any thread is pricing a run.

    Both settings belong to the whole process, so the first thread in makes them and the last one out
    undoes them.
    """

    def __init__(self) -> None:
        self._lock, self._settings = threading.Lock(), ExitStack()
        self._heard: dict[int, list[str]] = {}

    @contextmanager
    def seat(self) -> Iterator[list[str]]:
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


_BENCH = _Bench()


def price_run(job: Job, run: Run) -> Outcome:
    with _BENCH.seat() as heard:
        part = _price(job, run)
    counts = Counter(part["status"]["status"].tolist())
    if not job.encode:
        return Outcome(run.first, counts, heard, part=part)
    files = parts.encoded(part, run.first, run.labels)
    if job.folder is None:
        return Outcome(run.first, counts, heard, files=files)
    parts.write_part(job.folder, run.first, files)
    return Outcome(run.first, counts, heard)


def _price(job: Job, run: Run) -> Part:
    pricer, intervals = Pricer(job.data, job.options), []
    for row in range(len(run.schedule)):
        try:
            tables = _priced(pricer.price(Inputs(**run.schedule.arguments(job.data, row))))
        except (MemoryError, MissingExtraError):
            raise
        except Exception as error:
            status = next((name for kind, name in _FAILURES.items() if isinstance(error, kind)), parts.ERROR)
            tables = _failed(job.data, status, str(error) if status != parts.ERROR else repr(error))
            if status == parts.ERROR:  # Nothing is known of the state in which it left the market.
                pricer = Pricer(job.data, job.options)
        intervals.append({table: _kept(table, columns, run.first + row) for table, columns in tables.items()})
    return {table: parts.stacked(table, [each[table] for each in intervals]) for table in parts.TABLES}


def _kept(table: str, columns: Columns, interval: int) -> Columns:
    kept = {name: columns[name] for name in parts.TABLES[table]}
    return kept | {"interval": np.full(len(next(iter(kept.values()))), interval)}


def _priced(result: Priced) -> Part:
    prices = {"bus": result.data.bus_labels, "lmp": result.lmp, "rlmp": result.rlmp, "vm": result.vm}
    return {
        "prices": prices | result.components,
        "dispatch": result.generators,
        "constraints": result.constraints,
        "status": _status(parts.OK, "", result.cost, result.iterations, result.solver),
    }


def _failed(data: CaseData, status: str, reason: str) -> Part:
    buses, units = data.bus_labels, len(data.gen)
    return {
        "prices": {"bus": buses} | dict.fromkeys(parts.PRICES, np.full(len(buses), np.nan)),
        "dispatch": {
            "generator": np.arange(1, units + 1),
            "bus": data.gen[:, c.GEN_BUS],
            "p": np.full(units, np.nan),
            "q": np.full(units, np.nan),
            "marginal": np.zeros(units, dtype=bool),
        },
        "constraints": parts.stacked("constraints", []),
        "status": _status(status, reason, np.nan, 0, ""),
    }


def _status(*values: Any) -> Columns:
    return {name: [value] for name, value in zip(parts.TABLES["status"], values, strict=True)}
