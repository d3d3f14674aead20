"""What a family of rows is, and what it is given to build them from."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.models.families.terms import Terms
from lmpcore.models.problem import Interval, Layout, RowFamily, State
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.limits import Description
from lmpcore.network.offers import ACTIVE


class Horizon:
    """The intervals of a problem. A single interval has no ``initial`` state, and stands alone.

    The first ``kept`` intervals are the horizon proper, and the rest look ahead. Each matrix has a row for
    each element in each interval, and the columns of the table of rows, so that constraints are sums of them.
    """

    def __init__(
        self,
        data: CaseData,
        intervals: tuple[Interval, ...],
        layout: Layout,
        initial: State | None,
        kept: int,
    ) -> None:
        self.intervals, self.layout, self.initial, self.kept = intervals, layout, initial, kept
        self.data, self.market, self.reactive = data, market_of(data), intervals[0].model.reactive

    def __len__(self) -> int:
        return len(self.intervals)

    def table(self, value: Callable[[Interval], ArrayLike]) -> Floats:
        """Intervals by elements."""
        return np.array([np.atleast_1d(value(each)) for each in self.intervals])

    @cached_property
    def hours(self) -> Floats:
        return self.table(lambda each: each.hours)

    @cached_property
    def on(self) -> Floats:
        return self.table(lambda each: each.units.on)

    @cached_property
    def power(self) -> Terms:
        """The generators' active outputs."""
        return self.variables(ACTIVE, len(self.data.gen))

    def variables(self, kind: int, count: int) -> Terms:
        """The sum of the variables of one kind, for each of ``count`` owners."""
        own = [(each.offers.kind == kind).nonzero()[0] for each in self.intervals]
        owners = [each.offers.owner[at] for each, at in zip(self.intervals, own, strict=True)]
        return self._picker(owners, count, own, self.layout.variables)

    @cached_property
    def flows(self) -> Terms:
        """The active power into each branch of the case, at its from end."""
        branches = [each.model.grid.branches for each in self.intervals]
        places = [np.arange(len(each)) for each in branches]
        return self._picker(branches, len(self.data.branch), places, self.layout.flows)

    def _picker(self, owners: list[Ints], count: int, places: list[Ints], parts: tuple[slice, ...]) -> Terms:
        rows = np.concatenate([t * count + each for t, each in enumerate(owners)])
        columns = np.concatenate([part.start + each for part, each in zip(parts, places, strict=True)])
        return Terms.ones(rows, columns, len(self) * count)

    def sums(self, weights: Any, matrix: Terms) -> Terms:
        """In each interval, the sums over elements that the rows of ``weights``, dense or sparse, give."""
        own, count = Terms.of(weights), len(self)
        if count > 1:
            every = np.arange(count)[:, None]
            rows, columns = every * own.height + own.rows, every * (matrix.height // count) + own.columns
            own = Terms(rows.ravel(), columns.ravel(), np.tile(own.values, count), count * own.height)
        return own @ matrix

    def pick(self, elements: Ints, matrix: Terms) -> Terms:
        """In each interval, the rows of these elements."""
        return self.sums(Terms.ones(np.arange(len(elements)), elements, len(elements)), matrix)

    def times(self, factors: ArrayLike, matrix: Terms) -> Terms:
        """Each row times its factor. The factors are by interval, by element, or by both."""
        whole = np.broadcast_to(factors, (len(self), matrix.height // len(self))).ravel()
        return dataclasses.replace(matrix, values=whole[matrix.rows] * matrix.values)

    def before(self, matrix: Terms) -> Terms:
        """The same in the interval before, and nothing in the first."""
        kept = (rows := matrix.rows + matrix.height // len(self)) < matrix.height
        return Terms(rows[kept], matrix.columns[kept], matrix.values[kept], matrix.height)


class Bounds(NamedTuple):
    """In MW, and in $/h for each MW of violation. Each is by interval, by owner, or by both."""

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    penalty: ArrayLike = np.inf


class Family(RowFamily):
    """A row for each of its owners in each interval.

    Terms are built once. Bounds are built again when the units, the requirements or the initial state change.
    """

    unit = "MW"  # A row in "MWh" is written divided by the length of its interval.

    @abstractmethod
    def owners(self, horizon: Horizon) -> Ints:
        """The rows of the case's table that have a constraint, from 0."""

    @abstractmethod
    def terms(self, horizon: Horizon, owners: Ints) -> Terms: ...

    @abstractmethod
    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds: ...

    @abstractmethod
    def name(self, data: CaseData, owner: int, upper: bool) -> str: ...

    def describe(self, interval: Interval, owner: int, upper: bool) -> Description:
        grid = interval.model.grid
        scale = grid.base * (interval.hours if self.unit == "MWh" else 1.0)
        return Description(self.name(grid.data, owner, upper), self.kind, owner + 1, self.unit, scale)


class Internal(Family):
    """Rows that only tie one unit's or store's variables together."""

    is_limit = False
    rule_weight = 1e-5


NO_OWNERS: Ints = np.zeros(0, dtype=np.intp)


def side_name(upper: bool) -> str:
    return "maximum" if upper else "minimum"
