"""A dispatch problem: a list of intervals, and one table of rows."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lmpcore.models.base import Model, Point
from lmpcore.network.arrays import Floats, cached_property
from lmpcore.network.limits import Description
from lmpcore.network.offers import Offers
from lmpcore.network.rows import Rows, split_keys, stack_rows
from lmpcore.network.variables import UnitTerms


class State(NamedTuple):
    """What an interval leaves to the next. NaN leaves a unit free."""

    outputs: Floats  # MW by generator
    levels: Floats  # MWh by store
    hours: Floats  # by generator: for how long it has been on, or if negative, off


@dataclass(eq=False)
class Interval:
    """``pd`` and ``qd`` are in MW and MVAr by internal bus, and ``requirements`` in MW by reserve.

    ``cut_off`` is the load that has no path to any supply and is shed, in MW by row of the case's buses.
    """

    model: Model
    offers: Offers
    units: UnitTerms
    pd: Floats
    qd: Floats
    requirements: Floats | None = None
    cut_off: Floats | None = None
    hours: float = 1.0
    label: str = ""

    @cached_property
    def demand(self) -> Floats:
        """By balance, in per unit."""
        loads = np.concatenate([self.pd, self.qd]) if self.model.reactive else self.pd
        demand = loads / self.model.grid.base
        if len(demand) < self.model.size:
            demand = np.append(demand, np.zeros(self.model.size - len(demand)))
        return demand + self.offers.demand if self.offers.has_demand else demand

    def mismatch(self, point: Point, outputs: Floats) -> Floats:
        return self.offers.core.mismatch(point.consumption, self.demand, outputs)


class RowFamily(ABC):
    """All that the solvers, the check and the explanation know of a kind of row."""

    kind: str
    is_limit = True  # whether a binding row is listed among the constraints

    # When a problem is infeasible: the cost of violating a row, against a rating's. Infinite for never.
    violation_weight = 1.0

    # Where multipliers are not unique: the weight of a row's in the least squares that chooses them, and
    # whether it is pulled to its largest value and not to zero.
    rule_weight = 1.0
    prefers_largest = False

    @abstractmethod
    def describe(self, interval: Interval, owner: int, upper: bool) -> Description:
        """One side of a row, in the user's terms."""


class Layout(NamedTuple):
    """Where each interval's variables and flows stand among the rows' columns, and its weight."""

    variables: tuple[slice, ...]
    flows: tuple[slice, ...]
    weights: tuple[float, ...]

    @classmethod
    def of(cls, intervals: tuple[Interval, ...]) -> Layout:
        counts = [len(each.offers.kind) for each in intervals]
        ends = list(accumulate([0, *counts, *(each.model.grid.branch_count for each in intervals)]))
        parts, mean = (
            tuple(map(slice, ends, ends[1:])),
            sum(each.hours for each in intervals) / len(intervals),
        )
        same = len({each.hours for each in intervals}) == 1
        weights = tuple(1.0 if same else float(each.hours / mean) for each in intervals)
        return cls(parts[: len(counts)], parts[len(counts) :], weights)


@dataclass(eq=False)
class Problem:
    """It minimises the intervals' costs, each times its weight. The rows' penalties are weighted likewise.

    ``price_scale`` is a typical price. ``families`` has the family of each code in the rows' keys. ``rows``
    are the ``standing_rows`` and then limits after contingencies, which are added once they are reached.
    ``model`` is the first interval's. All have the same kind of model and the same MVA base.
    """

    intervals: tuple[Interval, ...]
    layout: Layout
    families: tuple[RowFamily, ...]
    standing_rows: Rows
    rows: Rows
    price_scale: float

    def __post_init__(self) -> None:
        self.model, self.standing = self.intervals[0].model, len(self.standing_rows.keys)

    @property
    def name(self) -> str:
        return self.intervals[0].model.grid.data.name

    @property
    def dearest(self) -> float:
        """The largest price that the problem names, penalties included."""
        most = max(self.price_scale, self.model.dearest_penalty, self.rows.dearest_penalty)
        for each in self.intervals:
            most = max(most, each.offers.dearest)
        return most

    def with_rows(self, more: Rows) -> Problem:
        return dataclasses.replace(self, rows=stack_rows([self.rows, more]))

    def by_row(self, attribute: str) -> Floats:
        """An attribute of the families, for each row."""
        return np.array([getattr(each, attribute) for each in self.families])[split_keys(self.rows.keys)[0]]

    def describe(self, row: int, upper: bool) -> tuple[int, Description]:
        """A row's interval, and one side of it in the user's terms."""
        family, t, owner = map(int, split_keys(self.rows.keys[row]))
        return t, self.families[family].describe(self.intervals[t], owner, upper)
