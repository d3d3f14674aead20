"""The runs that are left to price. A run of horizons waits for the state that the one before it leaves."""

from __future__ import annotations

from collections.abc import Iterable

from lmpcore.pricing.pricer import State
from lmpcore.studies.simulation.study import Run, Study


class Agenda:
    """``ready`` has the state that each run starts from, if it can start and has not finished."""

    def __init__(self, study: Study, left: Iterable[slice], finals: dict[int, State]) -> None:
        """``finals`` are the states that finished runs left, by the position that follows each."""
        self._study, self._rows = study, {rows.start: rows for rows in left}
        self.intervals = sum(rows.stop - rows.start for rows in self._rows.values())
        self.ready: dict[int, State | None] = {
            first: finals.get(first)
            for first in self._rows
            if first in finals or not study.timeline.follows(first)
        }

    def run(self, first: int) -> Run:
        return self._study.run(self._rows[first], self.ready[first])

    def finish(self, first: int, final: State | None) -> None:
        del self.ready[first]
        if (following := self._rows[first].stop) in self._rows and self._study.timeline.follows(following):
            self.ready[following] = final
