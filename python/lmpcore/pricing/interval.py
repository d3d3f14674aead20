"""One interval of a checked solution, with the rows that touch it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore.models.ac import AcPoint
from lmpcore.models.base import Point
from lmpcore.models.problem import RowFamily
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Mask, Sparse, cached_property, largest, no_rows
from lmpcore.network.limits import FLOW, make_limits
from lmpcore.network.offers import DC_FLOW
from lmpcore.network.rows import row_keys, split_keys

# Below this share of a typical price, a gain at the margin is rounding.
_NO_GAIN = 1e-6

_NONE = np.zeros(0, dtype=np.intp)

# A sparse matrix as values, rows and columns.
Entries = tuple[Floats, Ints, Ints]


class Solved(LeanPickle):
    """Its *causes* are what acts on its state: its network limits, then the rows with terms on its flows.

    Multipliers here are in $/MWh of this interval.
    """

    def __init__(self, whole: Solution, index: int) -> None:
        self.whole, self.index, self.price_scale = whole, index, whole.problem.price_scale
        own = self.dispatch = whole.dispatches[index]
        self.interval, self.model, self.offers = own.interval, own.interval.model, own.interval.offers
        self.state, self.outputs, self.prices = own.state, own.outputs, own.prices
        self.limits, self.multipliers = own.limits, own.multipliers
        self.columns = whole.problem.layout.variables[index]

    @property
    def point(self) -> Point:
        return self.dispatch.point

    @cached_property
    def jacobian(self) -> Sparse:
        return self.point.jacobian()

    @cached_property
    def tolerance(self) -> float:
        """Prices that differ by less than this are equal."""
        return _NO_GAIN * max(self.price_scale, largest(self.prices) / 10)

    def when(self, time: int) -> str:
        """Words that name another interval after a name, or none for this one. The same date is left out."""
        if time == self.index:
            return ""
        label = self.whole.problem.intervals[time].label
        date, _, clock = label.partition(" ")
        if ":" in clock and self.interval.label.startswith(f"{date} "):
            label = clock
        return f" at {label}" if label else f" in interval {time}"

    def amounts(self, kind: int, count: int) -> Floats:
        """The variables of one kind, in MW, for each of ``count`` owners."""
        return self.model.grid.base * self.offers.totals(kind, self.outputs, count)

    def rows_of(self, family: type[RowFamily], place: int = 0) -> slice:
        """Where a family's rows for this interval stand. ``place`` picks one family of several in a class."""
        problem = self.whole.problem
        code = [code for code, each in enumerate(problem.families) if type(each) is family][place]
        ends = row_keys(code, [self.index, self.index + 1], 0)
        return slice(*np.searchsorted(problem.standing_rows.keys, ends).tolist())

    def multipliers_of(self, rows: slice | Ints) -> Floats:
        return self.whole.multipliers[rows] / self.whole.problem.layout.weights[self.index]

    @cached_property
    def reduced_costs(self) -> Floats:
        return self.whole.reduced_costs(self.index)

    @cached_property
    def unsupplied(self) -> Mask | None:
        """The internal buses in islands with no supply, which have no price. None if there are none."""
        grid, offers, pd = self.model.grid, self.offers, self.interval.pd
        if len(grid.references) == 1 and len(offers.supplies):
            return None
        supplies = (offers.kind == DC_FLOW) & ((offers.lower != 0) | (offers.upper != 0))
        supplies[offers.supplies] = True
        buses = np.append(offers.columns[:, np.flatnonzero(supplies)].indices, np.flatnonzero(pd < 0))
        found = np.bincount(grid.island[buses], minlength=len(grid.references))[grid.island] == 0
        return found if found.any() else None

    @cached_property
    def priced_buses(self) -> Ints:
        """The internal bus behind each of the user's buses, or -1 if it has no price."""
        index = self.model.grid.label_index
        return index if self.unsupplied is None else np.where(self.unsupplied[index], -1, index)

    @cached_property
    def _touching(self) -> tuple[Ints, Sparse, Sparse]:
        problem, size = self.whole.problem, (len(self.offers.kind), self.model.grid.branch_count)
        rows, priced = problem.rows, _NONE
        if len(rows):
            priced = np.flatnonzero((self.whole.multipliers != 0) | (rows.lower == rows.upper))
        if not len(priced):
            return priced, no_rows(size[0]), no_rows(size[1])
        terms = rows.terms[priced]
        on_variables, on_flows = (terms[:, part[self.index]] for part in problem.layout[:2])
        is_own = split_keys(rows.keys[priced])[1] == self.index
        kept = np.flatnonzero(is_own | (np.diff(on_variables.indptr) + np.diff(on_flows.indptr) > 0))
        return priced[kept], on_variables[kept], on_flows[kept]

    @property
    def rows(self) -> Ints:
        """The problem's equations and rows with a multiplier that have terms here, or are reported here."""
        return self._touching[0]

    @property
    def row_terms(self) -> Sparse:
        """`rows` by this interval's variables."""
        return self._touching[1]

    @cached_property
    def row_multipliers(self) -> Floats:
        return self.multipliers_of(self.rows)

    @cached_property
    def flow_rows(self) -> Ints:
        """The places among `rows` of those that are causes."""
        if not len(self.rows):
            return _NONE
        return np.flatnonzero((np.diff(self._touching[2].indptr) > 0) & (self.row_multipliers != 0))

    @cached_property
    def cause_multipliers(self) -> Floats:
        """None is negative: a row at its lower bound counts with the opposite sign."""
        if not len(self.flow_rows):
            return self.multipliers
        return np.append(self.multipliers, np.abs(self.row_multipliers[self.flow_rows]))

    @cached_property
    def is_paid(self) -> Mask:
        """The causes that are violated at their own penalty."""
        of_rows = self.whole.row_violations[self.rows[self.flow_rows]] if len(self.flow_rows) else ()
        return np.append(self.dispatch.violations, of_rows) > 1e-9

    @cached_property
    def cause_flows(self) -> Sparse:
        """The terms of the `flow_rows` on the branches, with that sign."""
        return sparse.csr_array(
            self._touching[2][self.flow_rows] * np.sign(self.row_multipliers[self.flow_rows])[:, None]
        )

    @cached_property
    def cause_gradients(self) -> Sparse:
        """Causes by states."""
        own = self.point.gradients(self.limits)
        if not len(self.flow_rows):
            return own
        branches = np.unique(self.cause_flows.indices).astype(np.intp)
        of_rows = self.cause_flows[:, branches] @ self.point.gradients(
            make_limits(FLOW, branches, 1, 0.0, np.inf)
        )
        return sparse.vstack([own, of_rows], format="csr")

    def cause_entries(self) -> Entries:
        """Those of `cause_gradients`. SciPy takes longer to make the matrix than the core to solve for it."""
        if isinstance(self.point, AcPoint) and not len(self.flow_rows):
            return self.point.core.limit_gradients(self.limits)
        matrix = self.cause_gradients.tocoo()
        return matrix.data, matrix.row, matrix.col

    @cached_property
    def cause_terms(self) -> Sparse:
        """Causes by variables."""
        widened = np.flatnonzero(self.limits["slack"] >= 0)
        entries = -np.ones(len(widened)), (widened, self.limits["slack"][widened])
        of_limits = sparse.csr_array(entries, shape=(len(self.limits), len(self.offers.kind)))
        signs = np.sign(self.row_multipliers[self.flow_rows])[:, None]
        return sparse.vstack([of_limits, self.row_terms[self.flow_rows] * signs], format="csr")
