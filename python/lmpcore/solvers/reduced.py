"""The reduced form of a pass: a dense QP in the outputs, with a row for each watched limit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lmpcore.models.base import TOUCH, Model
from lmpcore.models.problem import Problem, Solution, merit_order
from lmpcore.network.arrays import Floats, Limits, largest
from lmpcore.network.limits import NO_LIMITS, join, keys
from lmpcore.solvers.loop import TARGET, Stalled, run
from lmpcore.solvers.qp import Qp
from lmpcore.solvers.reduction import Reduction

# A hard row gives way at this many typical prices, so that an early pass is never infeasible.
_HARD = 1e6

# At most this many new rows a round, or as many as there are already.
_FIRST_BATCH = 40

# Rows that have no multiplier are forgotten when the shift factors change, unless they are this near (p.u.).
_NEAR = 0.005

_MOST_PASSES = 200


class ReducedForm:
    """Kept by a market between calls, with its factors and the rows of its watched limits."""

    def __init__(self, model: Model, engine: Callable[[Qp, Floats], Floats], name: str) -> None:
        self.model, self.engine, self.name, self.reduction = model, engine, name, Reduction(model)
        self.passes, self.maybe_tied = 0, True
        self._watch(NO_LIMITS)

    def find(self, problem: Problem, start: Solution | None) -> Solution:
        self._begin(problem, start)
        try:
            run(self, _MOST_PASSES)
        except Stalled as stall:
            stall.last = self.solution
            raise
        # The active-set method's basis is regular, so ties need a limit or a bound that is reached in passing.
        found, count = self.solution, len(self._values)
        free = problem.offers.free
        room = np.minimum(self._unknowns[: len(free.index)] - free.lower, free.upper - self._unknowns[: len(free.index)])
        self.maybe_tied = (
            len(found.point.reached[0]) > len(found.limits)
            or bool(((room < TOUCH) & (np.abs(found.gains[free.index]) < 1e-7 * problem.price_scale)).any())
            or int((room >= TOUCH).sum()) + count - len(free.index) < len(self.reduction.equations) + int((found.violations < TOUCH).sum())
            or self.name != "active-set"
        )
        return found

    def _begin(self, problem: Problem, previous: Solution | None) -> None:
        self.passes, self._given_way = 0, 0
        self.solution = _flat_start(problem) if previous is None else previous
        if previous is None or len(self._watched) > 4 * len(previous.limits) + 200:
            self._watch(NO_LIMITS)
        start = self.solution
        unknown = [key not in self._place for key in keys(start.limits).tolist()]
        if any(unknown):
            self._watch(join(self._watched, start.limits[unknown]))

    def _watch(self, limits: Limits, rows: Floats | None = None) -> None:
        self._watched, self._rows = limits, rows
        self._place = {key: at for at, key in enumerate(keys(limits).tolist())}

    def _multipliers(self) -> Floats:
        """The current solution's, by watched limit."""
        multipliers = np.zeros(len(self._watched))
        multipliers[[self._place[key] for key in keys(self.solution.limits).tolist()]] = self.solution.multipliers
        return multipliers

    def linearise(self) -> None:
        now, reduction = self.solution, self.reduction
        problem, point, free, scale = now.problem, now.point, now.problem.offers.free, now.problem.price_scale
        if reduction.linearise(point, free) or self._rows is None:
            kept = self._watched[(self._multipliers() > 0) | (point.excess(self._watched) > -_NEAR)]
            self._watch(kept, self._rows_of(kept))
        self._values = np.append(now.outputs[free.index], now.state[reduction.magnitudes])
        self._restoring, left = reduction.restore(problem.mismatch(point, now.outputs))
        self._restored = self.model.at(now.state + self._restoring) if not self.model.curved else None
        self._right = np.append(reduction.equations @ self._values - left, self._right_of(self._watched, self._rows))
        prices = reduction.equation_prices(now.prices)
        self._unknowns = np.concatenate([self._values, prices / scale, self._multipliers() / scale])
        self._price_objective()

    def _price_objective(self) -> None:
        now, reduction, spare = self.solution, self.reduction, np.zeros(len(self.reduction.magnitudes))
        free, scale = now.problem.offers.free, now.problem.price_scale
        self._diagonal, self._gradient = np.append(2 * free.quadratic, spare) / scale, np.append(free.linear, spare) / scale
        self._hessian = None
        # Multipliers of rows that gave way say nothing about the optimum, so they are kept within reason.
        prices, multipliers = now.prices, now.multipliers
        if self._given_way:
            prices, multipliers = _flat_start(now.problem).prices, np.minimum(multipliers, scale)
        self._curvature = now.point.curvature(prices, now.limits, multipliers)
        if self._curvature is not None:
            self._hessian = reduction.lu.reduced_hessian(self._curvature, reduction.columns) / scale
            pull = reduction.columns.T @ reduction.lu.solve(self._curvature @ self._restoring, True)
            self._gradient += pull / scale - self._hessian @ self._values

    def _rows_of(self, limits: Limits) -> Floats:
        if not len(limits):
            return np.zeros((0, self.reduction.columns.shape[1]))
        return self.reduction.rows(self.solution.point.gradients(limits))

    def _right_of(self, limits: Limits, rows: Floats) -> Floats:
        if self._restored is not None:
            return rows @ self._values - self._restored.excess(limits)
        point = self.solution.point
        return rows @ self._values - point.excess(limits) - point.gradients(limits) @ self._restoring

    def solve(self) -> None:
        problem, reduction = self.solution.problem, self.reduction
        free, count = problem.offers.free, len(self._values)
        hard, magnitudes = np.full(len(reduction.equations), _HARD), self._values[len(free.index) :]
        penalties = np.minimum(self._watched["penalty"] / problem.price_scale, _HARD)
        lower = np.concatenate([free.lower, magnitudes - 1, -hard, np.zeros(len(penalties))])
        upper = np.concatenate([free.upper, magnitudes + 1, hard, penalties])
        rows = np.concatenate([reduction.equations, self._rows])
        qp = Qp(self._hessian, self._diagonal, self._gradient, rows, self._right, lower, upper)
        self._unknowns = self.engine(qp, self._unknowns)
        self._move = self._restoring + reduction.move(self._unknowns[:count] - self._values)
        self._length = self.model.step_length(self._move)
        self._trial = self.model.at(self.solution.state + self._length * self._move)

    def watch_violated(self) -> bool:
        limits, excess = self._trial.reached
        new = np.flatnonzero([key not in self._place for key in keys(limits).tolist()])
        if not len(new) or excess[new].max() <= TARGET:
            return False
        limits = worst_limits(limits[new], excess[new], max(_FIRST_BATCH, len(self._watched)))
        rows = self._rows_of(limits)
        self._right = np.append(self._right, self._right_of(limits, rows))
        self._unknowns = np.append(self._unknowns, np.zeros(len(limits)))
        self._watch(join(self._watched, limits), np.concatenate([self._rows, rows]))
        return True

    def update(self) -> bool:
        now, count, equations = self.solution, len(self._values), len(self.reduction.equations)
        problem, index = now.problem, now.problem.offers.free.index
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
        self._given_way = self._given_way + 1 if largest(self._unknowns[count:]) >= _HARD else 0
        if self._given_way > (5 if self.model.curved else 0):
            raise Stalled("the limits could not all be met")
        import os
        if os.environ.get("TRACE"): print(self.passes, "%.1e %.1e %.1e" % self.solution.residuals, "move %.1e" % largest(self._move), "dp %.1e" % largest(prices - now.prices), len(self._watched), binding.sum(), self.solution.cost, self._length)
        return self.solution.residuals.within(TARGET)


def worst_limits(limits: Limits, excess: Floats, most: int) -> Limits:
    """Up to ``most`` of these limits: first the worst on each element, then the second worst, and so on."""
    if len(limits) <= most:
        return limits
    element = keys(limits) >> 30
    order = np.lexsort((-excess, element))
    rank = np.arange(len(order)) - np.searchsorted(element[order], element[order])
    relative = excess[order] / np.maximum(np.abs(limits["bound"][order]), 0.01)
    return limits[order[np.lexsort((-relative, rank))[:most]]]


def _flat_start(problem: Problem) -> Solution:
    outputs, _ = merit_order(problem.offers, problem.pd.sum() / problem.model.grid.base)
    prices = np.zeros(len(problem.demand))
    prices[: len(problem.pd)] = problem.price_scale
    return Solution(problem, problem.model.flat_state(), outputs, prices)
