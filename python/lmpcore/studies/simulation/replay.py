"""A stored interval as a whole result: priced again from the stored inputs, and held to the stored prices.

A cold solve of it, or of its horizon, nearly always gives those.
If it only shares the output otherwise among equal units, the stored dispatch takes its place. Failing that,
its run is priced from the start, which takes the very steps that the simulation took.
"""

from __future__ import annotations

import dataclasses
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.commitment.settings import Commitment
from lmpcore.errors import CaseError, LmpError, LmpWarning
from lmpcore.pricing.priced import Priced
from lmpcore.studies.simulation import parts, tables
from lmpcore.studies.simulation.clearing import Horizon
from lmpcore.studies.simulation.parts import Part
from lmpcore.studies.simulation.redispatch import redispatched
from lmpcore.studies.simulation.result import Simulated, state_before
from lmpcore.studies.simulation.runs import FAILURES, intervals_of, one_quiet_thread
from lmpcore.studies.simulation.study import Run
from lmpcore.studies.simulation.tables import Interval

# What has to be as it was stored, to this share of its mean size or of 1.
_PRICES = {"prices": ["lmp", "rlmp"], "reserves": ["price"]}
_QUANTITIES = {
    "dispatch": ["p", "reserve_revenue"],
    "storage": ["p", "level"],
    "constraints": ["shadow_price"],
}
_ROUNDING = 1e-6


class _Repriced:
    """A run that is priced as far as it is asked for."""

    def __init__(self, intervals: Iterator[Interval], rows: slice) -> None:
        self._intervals, self.rows = intervals, range(rows.start, rows.stop)
        self._done: dict[int, Interval] = {}

    def at(self, position: int) -> Interval:
        with one_quiet_thread():
            while position not in self._done:
                interval = next(self._intervals)
                self._done[interval.position] = interval
        return self._done[position]


class Replay:
    """Keeps the run that it priced last, for the intervals beside the one that was asked for."""

    def __init__(self, simulated: Simulated) -> None:
        self._simulated, self._lock = simulated, threading.Lock()
        self._last: _Repriced | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self._simulated,)

    def priced(self, position: int) -> Priced:
        simulated = self._simulated
        simulated.study("an interval as a whole result")
        label = simulated.labels.part([position]).as_written()[0]
        if not simulated.ok[position]:
            status, reason = simulated.status.iloc[position][["status", "reason"]]
            kind = FAILURES.get(status, CaseError if status == tables.PENDING else LmpError)
            raise kind(f"the interval {label} has no result, as its status is {status!r}: {reason}")
        if isinstance(simulated.store, Horizon) and (kept := simulated.store.intervals[position].priced):
            return kept
        stored, same_prices = self._stored(position), None
        with self._lock:
            for attempt in self._attempts(position):
                self._last = None  # An interrupted attempt cannot go on.
                interval, self._last = attempt.at(position), attempt
                if interval.priced and _agrees(interval, stored, _PRICES):
                    if _agrees(interval, stored, _QUANTITIES):
                        return interval.priced
                    same_prices = interval.priced
                    other = redispatched(same_prices, *self._outputs(position))
                    if other and _agrees(interval._replace(priced=other), stored, _QUANTITIES):
                        return other
        cause = f"lmpcore {parts.own_version()} on this machine does not find the optimum that is stored"
        if same_prices is None:
            raise LmpError(
                f"{cause} for {label}, so it cannot explain those prices; open the simulation with the "
                "version and kind of processor that priced it, or run it again into a new folder"
            )
        message = (
            f"{cause} for {label}: the prices are the same, but the dispatch or the shadow prices differ"
        )
        warnings.warn(message, LmpWarning, stacklevel=3)
        return same_prices

    def _attempts(self, position: int) -> Iterator[_Repriced]:
        timeline, last = self._simulated.timeline, self._last
        if last and position in last.rows:
            yield last
        store, study = self._simulated.store, self._simulated.store.study
        for rows in (timeline.horizon_of(position), timeline.rows[timeline.run_of(position)]):
            run = study.run(rows, state_before(store, rows.start) if timeline.follows(rows.start) else None)
            if study.search:
                run = dataclasses.replace(run, found=self._commitments(run))
            yield _Repriced(intervals_of(study.data, study.options, run), rows)

    def _commitments(self, run: Run) -> dict[int, Commitment]:
        """Those that were found for its horizons. One that failed has none, and is searched for again."""
        store, found = self._simulated.store, {}
        stored = store.read("states", store.timeline.run_of(run.first), ["interval", "commitment"])
        for first, stop, reach in run.horizons:
            row = stored["interval"].tolist().index(run.first + stop - 1)
            if (on := np.reshape(stored["commitment"][row], (reach - first, -1)) > 0).size:
                found[first] = Commitment(on, np.nan, np.full(on.shape, "", dtype=object))
        return found

    def _outputs(self, position: int) -> tuple[int, Floats]:
        """The interval's place in its horizon, and the stored MW of that, as intervals × generators."""
        horizon, wanted = (
            self._simulated.timeline.horizon_of(position),
            np.arange(len(self._simulated)) == position,
        )
        ((rows, (mw,)),) = self._simulated.blocks("dispatch", ["p"], wanted)
        return position - horizon.start, mw[horizon.start - rows.start : horizon.stop - rows.start]

    def _stored(self, position: int) -> Part:
        store, found = self._simulated.store, {}
        for table, wanted in (_PRICES | _QUANTITIES).items():
            if not (names := [name for name in wanted if name in store.layout.get(table, ())]):
                continue
            columns = store.read(table, store.timeline.run_of(position), ["interval", *names])
            rows = slice(*np.searchsorted(columns["interval"], [position, position + 1]))
            found[table] = {name: columns[name][rows] for name in names}
        return found


def _agrees(interval: Interval, stored: Part, compared: dict[str, list[str]]) -> bool:
    for table in compared.keys() & stored.keys():
        names = list(stored[table])
        own, size = tables.rows_of(interval, table, names), np.abs(np.nan_to_num(stored[table][names[0]]))
        room = _ROUNDING * max(size.sum() / max(len(size), 1), 1.0)
        for name in names:
            found, kept = np.asarray(own[name], dtype=float), stored[table][name]
            if table == "constraints":  # A limit whose shadow price is rounding may be listed or not.
                found, kept = (each[np.abs(each) > room] for each in (found, kept))
            if found.shape != kept.shape or not np.allclose(found, kept, _ROUNDING, room, equal_nan=True):
                return False
    return True
