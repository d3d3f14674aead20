"""Every family of rows, and the table that they make for a list of intervals."""

from __future__ import annotations

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.models.families.contingencies import ContingencyLimits
from lmpcore.models.families.family import Family, Horizon
from lmpcore.models.families.interfaces import Budgets, Interfaces
from lmpcore.models.families.ramps import Ramps
from lmpcore.models.families.reserves import Headroom, Requirements
from lmpcore.models.families.storage import FinalLevels, Levels, StoreEnergy, StoreHeadroom
from lmpcore.models.families.terms import Terms, stacked
from lmpcore.models.families.units import CapabilityCurves, PowerFactors
from lmpcore.models.problem import Interval, Layout, Problem, State
from lmpcore.network.arrays import closed
from lmpcore.network.rows import Rows, row_keys, split_keys

FAMILIES: list[Family] = [
    PowerFactors(),
    *(CapabilityCurves(upper=upper) for upper in (True, False)),
    Interfaces(),
    Requirements(),
    *(family(direction) for family in (Headroom, StoreHeadroom, StoreEnergy) for direction in (1, -1)),
    Ramps(),
    Levels(),
    FinalLevels(),
    Budgets(),
]


class RowTable:
    """It keeps the terms while the variables stay the same, and the bounds while only loads change."""

    _rows: Rows

    def __init__(self, data: CaseData) -> None:
        self._data, self._own = data, tuple(FAMILIES)
        self._families = (ContingencyLimits(), *self._own)
        self._horizon: Horizon | None = None

    def problem(
        self, intervals: tuple[Interval, ...], price_scale: float, initial: State | None = None, kept: int = 1
    ) -> Problem:
        old = self._horizon
        if old is None or not _has_structure(old, intervals, initial, kept):
            self._horizon, horizon = None, Horizon(self._data, intervals, Layout.of(intervals), initial, kept)
            self._build_terms(horizon)
        elif len(self._rows) and not _has_bounds(old, intervals, initial):
            horizon = Horizon(self._data, intervals, old.layout, initial, kept)
        else:
            return Problem(intervals, old.layout, self._families, self._rows, self._rows, price_scale)
        self._rows, self._horizon = self._build_bounds(horizon), horizon
        return Problem(intervals, horizon.layout, self._families, self._rows, self._rows, price_scale)

    def _build_terms(self, horizon: Horizon) -> None:
        found = ((code, family, family.owners(horizon)) for code, family in enumerate(self._own, 1))
        self._used = [each for each in found if len(each[2])]
        every, width = np.arange(len(horizon))[:, None], horizon.layout.flows[-1].stop
        keys = [row_keys(code, every, owners).ravel() for code, _, owners in self._used]
        self._keys = np.concatenate([np.zeros(0, dtype=np.int64), *keys])
        self._terms = stacked(
            [Terms.of(family.terms(horizon, owners)) for _, family, owners in self._used], width
        )

    def _build_bounds(self, horizon: Horizon) -> Rows:
        table, first = np.empty((3, len(self._keys))), 0
        for _, family, owners in self._used:
            end = first + len(horizon) * len(owners)
            for row, values in zip(table, family.bounds(horizon, owners), strict=True):
                row[first:end].reshape(len(horizon), -1)[:] = values
            first = end
        lower, upper = closed(*(table[:2] / horizon.intervals[0].model.grid.base))
        weights = np.array(horizon.layout.weights)[split_keys(self._keys)[1]]
        return Rows(self._keys, lower, upper, table[2] * weights, self._terms)


def _has_structure(old: Horizon, intervals: tuple[Interval, ...], initial: State | None, kept: int) -> bool:
    if len(old.intervals) != len(intervals) or old.kept != kept or (old.initial is None) != (initial is None):
        return False
    for t, new in enumerate(intervals):
        own = old.intervals[t]
        if own.offers.kind is not new.offers.kind or (initial is not None and own.hours != new.hours):
            return False
    return True


def _has_bounds(old: Horizon, intervals: tuple[Interval, ...], initial: State | None) -> bool:
    pairs = zip(old.intervals, intervals, strict=True)
    return initial is old.initial and all(
        a.units is b.units and a.requirements is b.requirements for a, b in pairs
    )
