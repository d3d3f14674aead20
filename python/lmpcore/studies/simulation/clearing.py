"""One horizon, cleared in memory by a market that stays warm."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import Any

from lmpcore.commitment.settings import read_settings
from lmpcore.pricing.pricer import Pricer
from lmpcore.studies.simulation import tables
from lmpcore.studies.simulation.horizons import one_horizon, read_state
from lmpcore.studies.simulation.inputs import read_series
from lmpcore.studies.simulation.parts import Columns
from lmpcore.studies.simulation.progress import reporting
from lmpcore.studies.simulation.result import Memory, Simulated
from lmpcore.studies.simulation.runs import cleared
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.tables import Interval


class Horizon(Memory):
    """Keeps the priced intervals themselves, and works out a column when it is asked for."""

    def __init__(self, study: Study, intervals: list[Interval]) -> None:
        super().__init__(study)
        self.intervals, self.parts = intervals, {0: {table: {} for table in self.layout}}

    def read(self, table: str, first: int, columns: Sequence[str]) -> Columns:
        if wanted := [name for name in columns if name not in self.parts[first][table]]:
            pieces = [tables.rows_of(interval, table, wanted) for interval in self.intervals]
            self.parts[first][table] |= tables.stacked(pieces, wanted)
        return super().read(table, first, columns)


def clear(
    pricer: Pricer,
    *,
    initial: Any,
    lookahead: Any,
    mip_gap: Any,
    time_limit: Any,
    progress: bool | None,
    **inputs: Any,
) -> Simulated:
    """The ``inputs`` are those of `read_series`. A horizon that fails raises its error."""
    data, options = pricer.data, pricer.options
    state = None if initial is None else read_state(data, initial)
    if search := read_settings(inputs["commitment"], mip_gap, time_limit):
        inputs["commitment"] = None
    labels, hours, schedule = read_series(data, options, **inputs)
    study = Study(data, options, one_horizon(labels, hours, lookahead), schedule, state, search)
    kept = slice(0, study.timeline.horizon_of(0).stop)
    run = study.run(kept)
    with reporting(bool(search) and progress, kept.stop, Counter()) as report:
        intervals = cleared(pricer, run, run.horizons[0], run.initial)
        report(Counter(each.status for each in intervals))
    timeline = dataclasses.replace(study.timeline, labels=labels.part(kept), hours=hours[kept])
    return Simulated(Horizon(dataclasses.replace(study, timeline=timeline), intervals))
