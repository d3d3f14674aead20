"""The reduced form of a pass: a QP in the outputs, under the equations, monitored limits and table.

The QP's costs and multipliers are in typical prices. Its variables are those of each interval's `Reduction`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Limits, Sparse, largest
from lmpcore.network.offers import merit_order
from lmpcore.network.rows import entries_in
from lmpcore.solvers.degeneracy import with_net_multipliers
from lmpcore.solvers.loop import TARGET, Form, Stalled, acceptable
from lmpcore.solvers.qp import Qp, osqp_guess, solve_exactly
from lmpcore.solvers.reduction import Reduction
from lmpcore.solvers.sparse_qp import SparseQp
from lmpcore.solvers.stage import Stage

# So that an early pass is never infeasible, a hard row gives way at this many typical prices, or at this many
# times the dearest offer or penalty if that is more.
_HARD, _HARD_OVER_DEAREST = 1e6, 1e4

# A loop that needs many passes is creeping among equally good dispatches, and stops as soon as it may. After
# two passes, all that is left of a linear model's error is rounding.
_MANY_PASSES, _MOST_PASSES = 30, 200
_MOST_PASSES_GIVING_WAY = 5

# The dense active-set method is the quicker for one interval with up to this many standing rows.
_MOST_DENSE_ROWS = 60


class ReducedForm(Form):
    """With ``osqp``, that solver finds the active set from which each QP is finished exactly."""

    name, first_batch = "active-set", 40
    _values: Floats
    _ends: list[int]
    _duals: list[Floats]

    def __init__(self, *, osqp: bool = False, threads: int = 1) -> None:
        self._osqp, self._sparse_qp = osqp, SparseQp(threads)
        self._stages: list[Stage] = []
        self._terms: Sparse = None  # those of the table that the stages have taken
        self._matrix: Sparse = None

    def starts(self, problem: Problem, warm: Solution | None) -> Iterator[Solution | None]:
        self._sparse_qp.used_barrier = False
        return super().starts(problem, warm)

    def begin(self, problem: Problem, start: Solution | None) -> None:
        self.passes, self._given_way, self._is_linearised, self._is_warm = 0, 0, False, start is not None
        self._hard = max(_HARD, _HARD_OVER_DEAREST * problem.dearest / problem.price_scale)
        if start is None:
            start = Solution(
                problem,
                tuple(_flat_start(each, problem) for each in problem.intervals),
                np.zeros(len(problem.rows)),
            )
        self._now, self._problem, self._table_duals = start, problem, start.multipliers
        self._choose_stages(problem)
        for stage, dispatch in zip(self._stages, start.dispatches, strict=True):
            stage.begin(dispatch, warm=self._is_warm)
        if problem.rows.terms is not self._terms:
            self._matrix = None
            for stage in self._stages:
                stage.forget_table()
        many_rows = problem.standing > _MOST_DENSE_ROWS and not problem.model.nonlinear
        self._is_sparse = many_rows or len(problem.intervals) > 1
        self._is_constant = self._is_warm and not (
            self._is_sparse or self._osqp or problem.model.nonlinear or len(problem.rows)
        )

    def _choose_stages(self, problem: Problem) -> None:
        """Intervals of a lossless model share their reduction."""
        grids = [each.model.grid for each in problem.intervals]
        if grids == [stage.reduction.grid for stage in self._stages]:
            return
        shared: dict[tuple[int, int], Reduction] = {}
        self._stages, self._terms = [], None
        for t, each in enumerate(problem.intervals):
            alone = each.model.nonlinear or each.model.reactive
            key = id(each.model.grid), t if alone else -1
            self._stages.append(Stage(shared.setdefault(key, Reduction(each.model))))

    def monitored(self, trial: Solution, t: int) -> Limits:
        return self._stages[t].limits

    def monitor(self, problem: Problem, limits: Sequence[Limits]) -> None:
        if not self._is_linearised:
            self.passes -= 1
            self._linearise()
        added = np.zeros(len(problem.rows) - len(self._table_duals))
        self._problem, self._table_duals, self._matrix = problem, np.append(self._table_duals, added), None
        self._now = Solution(problem, self._now.dispatches, np.append(self._now.multipliers, added))
        for t, new in enumerate(limits):
            if len(new):
                self._stages[t].monitor(new)
                self._duals[t] = np.append(self._duals[t], np.zeros(len(new)))

    def solve(self) -> Solution:
        problem, stages, scale = self._problem, self._stages, self._problem.price_scale
        if self._is_constant and not self.passes and (found := stages[0].constant_pass(scale, self._hard)):
            (trial, self._degenerate), self.passes, self._is_giving_way = found, 1, False
            self.name, trial = "active-set", with_net_multipliers(trial) if self._degenerate else trial
            return Solution(problem, (trial,), self._table_duals)
        if not self._is_linearised:
            self._linearise()
        qp = self._qp()
        start = np.concatenate([self._values, *self._duals, self._table_duals])
        start[len(self._values) :] /= scale
        try:
            start = osqp_guess(qp, start) if self._osqp else start
            if self._is_sparse:
                unknowns, self._degenerate = self._sparse_qp.solve(qp, start, self._hard, warm=self._is_warm)
            else:
                unknowns, self._degenerate = solve_exactly(qp, start)
        except Stalled as stall:
            raise Stalled(str(stall), self._now) from None
        self._is_warm, barrier = True, self._sparse_qp.used_barrier
        self.name = ("osqp+" if self._osqp else "") + ("barrier+" if barrier else "") + "active-set"
        self._values, duals = unknowns[: len(self._values)], unknowns[len(self._values) :] * scale
        self._is_giving_way, first, trials = largest(duals) >= self._hard * scale, 0, []
        self._table_duals = duals[len(duals) - len(problem.rows) :]
        for t, (stage, weight) in enumerate(zip(stages, problem.layout.weights, strict=True)):
            self._duals[t] = duals[first : (first := first + len(stage.rows))]
            values = self._values[self._ends[t] - len(stage.values) : self._ends[t]]
            trials.append(stage.trial(values, self._duals[t] / weight, self._table_duals / weight))
        return Solution(
            problem,
            tuple(map(with_net_multipliers, trials) if self._degenerate else trials),
            self._table_duals,
        )

    def accept(self, trial: Solution) -> bool:
        self._now, self._is_linearised = trial, False
        for stage, dispatch in zip(self._stages, trial.dispatches, strict=True):
            stage.move_to(dispatch)
        self._given_way = self._given_way + 1 if self._is_giving_way else 0
        if self._given_way > _MOST_PASSES_GIVING_WAY * trial.problem.model.nonlinear:
            raise Stalled("the limits could not all be met", trial)
        patience = _MANY_PASSES if trial.problem.model.nonlinear else 2
        if trial.residuals.within(TARGET) if self.passes < patience else acceptable(trial):
            return True
        if self.passes == _MOST_PASSES:
            raise Stalled(f"prices were still moving after {_MOST_PASSES} passes", trial)
        return False

    def may_be_degenerate(self) -> bool:
        return self._degenerate

    def _linearise(self) -> None:
        """All of the QP that adding a row leaves as it is."""
        self.passes, self._is_linearised = self.passes + 1, True
        problem, stages, scale = self._problem, self._stages, self._problem.price_scale
        for stage in stages:
            try:
                stage.reduction.linearise(stage.now.point, stage.now.interval.offers)
            except Stalled as stall:
                raise Stalled(str(stall), self._now) from None
        parts, self._hessians, self._duals = [], [], []
        for t, (stage, weight) in enumerate(zip(stages, problem.layout.weights, strict=True)):
            if stage.linearise():
                self._matrix = None
            now, reduction = stage.now, stage.reduction
            part = reduction.costs_and_bounds(now.interval.offers, stage.values)
            if problem.model.nonlinear:
                prices = now.prices if now.prices.any() else _flat_prices(now.interval, scale)
                hessian, gradient = stage.curvature(
                    prices, self._now.network_multipliers(t), self.passes, scale
                )
                self._hessians.append(hessian * (weight / scale))
                part[1] += gradient
            part[:2] *= weight / scale
            parts.append(part)
            self._duals.append(
                weight * np.concatenate([now.prices[reduction.references], stage.multipliers()])
            )
        self._variables = np.concatenate(parts, axis=1)
        self._values = self._origin = np.concatenate([stage.values for stage in stages])
        self._ends = list(accumulate(len(stage.values) for stage in stages))
        self._table_duals = self._now.multipliers

    def _qp(self) -> Qp:
        problem, rows, scale, hard = self._problem, self._problem.rows, self._problem.price_scale, self._hard
        if self._matrix is None:
            self._assemble()
        diagonal, gradient, lower, upper = self._variables
        rights, lowers, uppers = [], [lower], [upper]
        for stage, weight in zip(self._stages, problem.layout.weights, strict=True):
            least, most = np.zeros((2, len(stage.rows)))
            count = len(stage.reduction.references)
            least[:count], most[:count] = -hard, hard
            most[count:] = np.minimum(stage.limits["penalty"] * (weight / scale), hard)
            rights.append(stage.right_sides())
            lowers.append(least)
            uppers.append(most)
        left = None
        if len(rows):
            offset = (self._matrix @ self._origin)[-len(rows) :] - self._now.row_values
            for stage in self._stages:
                offset[stage.flow_rows] -= stage.flow_responses @ stage.clearing
            most = np.minimum(rows.penalty / scale, hard)
            left = np.concatenate([*rights, rows.lower + offset])
            rights.append(rows.upper + offset)
            lowers.append(np.where(rows.lower > -np.inf, -most, 0.0))
            uppers.append(np.where(rows.upper < np.inf, most, 0.0))
        right, lower, upper = map(np.concatenate, (rights, lowers, uppers))
        return Qp(self._hessians, diagonal, gradient, self._matrix, right, lower, upper, left, self._ends)

    def _assemble(self) -> None:
        """The QP's rows: each interval's own, and then the table's."""
        rows, layout, stages = self._problem.rows, self._problem.layout, self._stages
        self._terms = rows.terms
        if not len(rows) and not self._is_sparse:
            self._matrix = stages[0].rows
            return
        by_columns, entries, height, own_count = (
            rows.terms.tocsc(),
            [],
            0,
            sum(len(each.rows) for each in stages),
        )
        for t, stage in enumerate(stages):
            first, reduction = self._ends[t] - len(stage.values), stage.reduction
            stage.take_table(len(rows), *entries_in(by_columns, layout.flows[t]))
            block = np.concatenate([stage.rows, reduction.rows(stage.flow_responses)])
            places = np.append(
                np.arange(height, height := height + len(stage.rows)), own_count + stage.flow_rows
            )
            at, columns = np.nonzero(block)
            entries.append((block[at, columns], places[at], first + columns))
            at, variables, weights = entries_in(by_columns, layout.variables[t])
            kept = reduction.place[variables] >= 0
            entries.append((weights[kept], own_count + at[kept], first + reduction.place[variables[kept]]))
        values, at, columns = map(np.concatenate, zip(*entries, strict=True))
        whole = sparse.coo_array((values, (at, columns)), shape=(own_count + len(rows), self._ends[-1]))
        self._matrix = whole.tocsc() if self._is_sparse else whole.toarray()


def _flat_prices(interval: Interval, price: float) -> Floats:
    prices = np.zeros(interval.model.size)
    prices[: len(interval.pd)] = price
    return prices


def _flat_start(interval: Interval, problem: Problem) -> Dispatch:
    outputs, _ = merit_order(interval.offers, interval.pd.sum() / interval.model.grid.base)
    return Dispatch(
        interval, interval.model.flat_state(), outputs, _flat_prices(interval, problem.price_scale)
    )
