"""All that a simulation is made from, and the share of it that a run needs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.commitment.settings import Commitment, Settings
from lmpcore.options import Options
from lmpcore.pricing.pricer import Inputs, State, initial_state
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.schedule import Schedule
from lmpcore.studies.simulation.timeline import Timeline


class Rows(Protocol):
    """A schedule in memory, or in a folder."""

    def __getitem__(self, rows: slice) -> Schedule: ...


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive intervals from position ``first``, and any that its last horizon looks ahead to.

    Each of ``horizons`` has its first row, the row after it, and the row after its look-ahead. Independent
    intervals have none, and of ``initial`` they use only which units were on. With ``search`` the commitment
    is the optimal one, which is ``found`` already, by its first row, for a horizon that is priced again.
    """

    first: int
    labels: Labels
    hours: Floats
    schedule: Schedule
    initial: State
    horizons: list[list[int]]
    search: Settings | None = None
    found: dict[int, Commitment] = field(default_factory=dict)

    @cached_property
    def _names(self) -> list[str]:
        return self.labels.as_names()

    def inputs(self, data: CaseData, first: int, stop: int) -> list[Inputs]:
        rows, labels = range(first, stop), self._names[first:stop]
        return [
            self.schedule.inputs(data, row)._replace(hours=float(self.hours[row]), label=label)
            for row, label in zip(rows, labels, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Study:
    """``initial`` is the state before the first interval, if it is not the case's own."""

    data: CaseData
    options: Options
    timeline: Timeline
    schedule: Rows
    initial: State | None = None
    search: Settings | None = None  # for an optimal commitment

    @property
    def committed(self) -> bool:
        """Whether units start and stop, and so have costs of that."""
        return self.search is not None or self.schedule[0:0].commitment is not None

    def run(self, rows: slice, before: State | None = None) -> Run:
        """``before`` is the state that the horizon before these rows left, if they follow one."""
        timeline, first, reach, horizons = self.timeline, rows.start, rows.stop, []
        state = before or (None if first else self.initial) or initial_state(self.data)
        if timeline.horizons is not None:
            own = timeline.horizons[slice(*np.searchsorted(timeline.horizons[:, 0], [first, rows.stop]))]
            reach, horizons = int(own[:, 2].max()), (own - first).tolist()
        elif first and self.committed:
            on = self.schedule[first - 1 : first].units_on(self.data, 0)
            state = state._replace(hours=np.where(on, np.inf, -np.inf))
        rows = slice(first, reach)
        return Run(
            first,
            timeline.labels.part(rows),
            timeline.hours[rows],
            self.schedule[rows],
            state,
            horizons,
            self.search,
        )
