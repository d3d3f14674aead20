"""The reduced form of a pass: a dense QP in the outputs, with a row for each watched limit.

The QP's costs and multipliers are in typical prices. Its variables v are those of `Reduction`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from lmpcore.models.base import Model
from lmpcore.models.problem import Problem, Solution, merit_order
from lmpcore.network.arrays import Floats, Limits, Sparse, largest
from lmpcore.network.limits import NO_LIMITS, join, keys, worst_limits
from lmpcore.solvers.constant import MOST_ROWS, ConstantPass
from lmpcore.solvers.curvature import Bending, Damping, holding_reactive
from lmpcore.solvers.loop import TARGET, Stalled, acceptable, run
from lmpcore.solvers.qp import Qp, QpAnswer, solve_exactly
from lmpcore.solvers.reduction import Reduction
from lmpcore.solvers.ties import Ties, find_ties, with_net_multipliers

# So that an early pass is never infeasible, a hard row gives way at this many typical prices, or at this many
# times the dearest offer or penalty if that is more.
_HARD, _HARD_OVER_DEAREST = 1e6, 1e4

# At most this many new rows a round, or as many as there are already.
_FIRST_BATCH = 40

# Rows that have no multiplier are forgotten when the shift factors change, unless they are this near (p.u.).
_NEAR = 0.005

_NO_ROWS = np.zeros((0, 0))

# A loop that needs many passes is creeping among equally good dispatches, and stops as soon as it may.
_MANY_PASSES, _MOST_PASSES = 30, 200
_MOST_PASSES_GIVING_WAY = 5


class ReducedForm:
    """Kept by a market between calls, with its factors and the rows of its watched limits."""

    def __init__(self, model: Model, engine: Callable[[Qp, Floats], QpAnswer], name: str) -> None:
        self.model, self.engine, self.name, self.reduction = model, engine, name, Reduction(model)
        self.passes = 0
        self._bending: Bending | None = None
        self._constant: ConstantPass | None = None
        self._watch(NO_LIMITS)

    def find(self, problem: Problem, start: Solution | None) -> Solution:
        if start is not None and self.model.resumable:
            with suppress(Stalled):
                return self._in_one_call(start) or self.run_from(problem, start)
        return self.run_from(problem, None)

    def run_from(self, problem: Problem, start: Solution | None) -> Solution:
        """One attempt, where `find` falls back on a flat start."""
        self.passes, self._given_way, self._damping = 0, 0, Damping(self.model.first_damping)
        self._hard = _hard_price(problem)
        self.solution = start or _flat_start(problem)
        self._bending = self._bending if start else None
        if start is None or len(self._watched) > 4 * len(start.limits) + 200:
            self._watch(NO_LIMITS)
        if start is not None and len(unknown := self._unwatched(start.limits)):
            self._watch(join(self._watched, start.limits[unknown]))
        try:
            run(self, _MOST_PASSES)
        except Stalled as stall:
            stall.last = self.solution
            raise
        return with_net_multipliers(self.solution) if self._degenerate else self.solution

    def ties(self, solution: Solution) -> Iterator[Ties]:
        if self._degenerate or len(solution.point.reached[0]) > len(solution.limits):
            yield from find_ties(solution, self.reduction)

    def linearise(self) -> None:
        now, reduction = self.solution, self.reduction
        problem, point, free = now.problem, now.point, now.problem.offers.free
        if reduction.linearise(point, free) or self._rows is _NO_ROWS:
            kept = self._watched[(self._multipliers() > 0) | (point.excess(self._watched) > -_NEAR)]
            self._watch(kept, self._rows_of(kept))
        self._values = np.concatenate([now.outputs[free.numbers], now.state[reduction.magnitudes]])
        self._restoring, left = reduction.restore(problem.mismatch(point, now.outputs))
        self._right = np.concatenate(
            [reduction.equations @ self._values - left, self._right_of(self._watched, self._rows)]
        )
        duals = np.concatenate([reduction.equation_prices(now.prices), self._multipliers()])
        self._unknowns = np.concatenate([self._values, duals / problem.price_scale])
        spare = np.zeros(len(reduction.magnitudes))
        self._diagonal = np.concatenate([2 * free.quadratic, spare]) / problem.price_scale
        self._gradient = np.concatenate([free.linear, spare]) / problem.price_scale
        self._hessian: Floats | None = None
        self._curvature: Sparse = None
        if self.model.curved:
            self._add_curvature()

    def solve(self) -> None:
        problem, reduction = self.solution.problem, self.reduction
        free, count = problem.offers.free, len(self._values)
        hard, magnitudes = np.full(len(reduction.equations), self._hard), self._values[len(free.numbers) :]
        penalties = np.minimum(self._watched["penalty"] / problem.price_scale, self._hard)
        lower = np.concatenate([free.lower, magnitudes - 1, -hard, np.zeros(len(penalties))])
        upper = np.concatenate([free.upper, magnitudes + 1, hard, penalties])
        rows = np.concatenate([reduction.equations, self._rows])
        qp = Qp(self._hessian, self._diagonal, self._gradient, rows, self._right, lower, upper)
        self._unknowns, self._degenerate = self.engine(qp, self._unknowns)
        self._move = self._restoring + reduction.move(self._unknowns[:count] - self._values)
        self._length = self.model.step_length(self._move)
        self._trial = self.model.at(self.solution.state + self._length * self._move)

    def watch_violated(self) -> bool:
        limits, excess = self._trial.reached
        new = self._unwatched(limits)
        if not new or excess[new].max() <= TARGET:
            return False
        limits = worst_limits(limits[new], excess[new], max(_FIRST_BATCH, len(self._watched)))
        rows = self._rows_of(limits)
        self._right = np.append(self._right, self._right_of(limits, rows))
        self._unknowns = np.append(self._unknowns, np.zeros(len(limits)))
        self._watch(join(self._watched, limits), np.concatenate([self._rows, rows]))
        return True

    def update(self) -> bool:
        now, count, equations = self.solution, len(self._values), len(self.reduction.equations)
        problem, index = now.problem, now.problem.offers.free.numbers
        duals = self._unknowns[count:] * problem.price_scale
        binding = duals[equations:] > 0
        forces = self._watched[binding], duals[equations:][binding]
        bend = 0.0 if self._curvature is None else self._curvature @ self._move
        prices = self.reduction.prices(now.point, duals[:equations], forces, bend)
        outputs = now.outputs.copy()
        outputs[index] = self._unknowns[: len(index)]
        if self._length < 1:
            outputs = now.outputs + self._length * (outputs - now.outputs)
        self.solution = Solution(problem, self._trial.state, outputs, prices, *forces).seen_at(self._trial)
        self._given_way = self._given_way + 1 if largest(self._unknowns[count:]) >= self._hard else 0
        if self._given_way > _MOST_PASSES_GIVING_WAY * self.model.curved:
            raise Stalled("the limits could not all be met")
        if self.passes >= _MANY_PASSES and self.model.felt_rows < self.model.size:
            self._damping = Damping(0.0)
        elif self.model.curved:
            self._damping.observe(self._length * self._move)
        return (
            self.solution.residuals.within(TARGET)
            if self.passes < _MANY_PASSES
            else acceptable(self.solution)
        )

    def _in_one_call(self, start: Solution) -> Solution | None:
        """The answer, if the model is lossless and a few limits that are watched already decide it."""
        if self.model.curved or self.engine is not solve_exactly or self._rows is _NO_ROWS:
            return None
        if len(self._watched) + len(self.reduction.equations) > MOST_ROWS or self._unwatched(start.limits):
            return None
        if self.reduction.linearise(start.point, start.problem.offers.free):
            self._watch(self._watched)
            return None
        if self._constant is None:
            self._constant = ConstantPass(self.reduction, start.point, self._watched, self._rows)
        self.solution, self.passes = start, 1
        if found := self._constant.run(start, self._multipliers(), _hard_price(start.problem)):
            self.solution, self._degenerate = found
        return self.solution if found and self.solution.residuals.within(TARGET) else None

    def _add_curvature(self) -> None:
        now, reduction, scale = self.solution, self.reduction, self.solution.problem.price_scale
        prices = now.prices if now.prices.any() else _flat_prices(now.problem)
        if self._bending is None or not self._bending.serves(reduction, prices):
            self._bending = Bending(reduction, now.point, prices, (now.limits, now.multipliers))
        self._curvature, hessian = self._bending.with_damping(self._damping)
        pull = reduction.columns.T @ reduction.lu.solve(self._curvature @ self._restoring, True)
        self._hessian = hessian / scale
        if self.passes > _MANY_PASSES and self.model.felt_rows < self.model.size:
            self._hessian += np.diag(holding_reactive(reduction, self.passes - _MANY_PASSES))
        self._gradient += pull / scale - self._hessian @ self._values

    def _watch(self, limits: Limits, rows: Floats = _NO_ROWS) -> None:
        self._watched, self._rows = limits, rows
        self._constant = None
        self._place = {key: at for at, key in enumerate(keys(limits).tolist())}

    def _unwatched(self, limits: Limits) -> list[int]:
        if not len(limits):
            return []
        return [at for at, key in enumerate(keys(limits).tolist()) if key not in self._place]

    def _multipliers(self) -> Floats:
        """The current solution's, by watched limit."""
        multipliers = np.zeros(len(self._watched))
        if not len(self.solution.limits):
            return multipliers
        multipliers[[self._place[key] for key in keys(self.solution.limits).tolist()]] = (
            self.solution.multipliers
        )
        return multipliers

    def _rows_of(self, limits: Limits) -> Floats:
        if not len(limits):
            return np.zeros((0, self.reduction.columns.shape[1]))
        return self.reduction.rows(self.solution.point.gradients(limits))

    def _right_of(self, limits: Limits, rows: Floats) -> Floats:
        if not len(limits):
            return np.zeros(0)
        return rows @ self._values - self.solution.point.excess_after(limits, self._restoring)


def _hard_price(problem: Problem) -> float:
    return max(_HARD, _HARD_OVER_DEAREST * problem.dearest / problem.price_scale)


def _flat_prices(problem: Problem) -> Floats:
    prices = np.zeros(len(problem.demand))
    prices[: len(problem.pd)] = problem.price_scale
    return prices


def _flat_start(problem: Problem) -> Solution:
    outputs, _ = merit_order(problem.offers, problem.pd.sum() / problem.model.grid.base)
    return Solution(problem, problem.model.flat_state(), outputs, _flat_prices(problem))
