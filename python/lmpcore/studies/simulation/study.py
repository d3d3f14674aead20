"""All that a simulation is made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from lmpcore.case.data import CaseData
from lmpcore.options import Options
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.schedule import Schedule
from lmpcore.studies.simulation.timeline import Timeline


class Rows(Protocol):
    """A schedule in memory, or in a folder."""

    def __getitem__(self, rows: slice) -> Schedule: ...


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive intervals from position ``first``, with all that a worker needs of them."""

    first: int
    labels: Labels
    schedule: Schedule


@dataclass(frozen=True, eq=False)
class Study:
    data: CaseData
    options: Options
    timeline: Timeline
    schedule: Rows

    def run(self, rows: slice) -> Run:
        return Run(rows.start, self.timeline.labels.part(rows), self.schedule[rows])
