"""The reduced form of a pass: a QP in the outputs, under the balances, the monitored limits and the table.

The core's ``reduced_qp.hpp`` poses it, and leads from its answer back to states and prices.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from lmpcore import _core
from lmpcore.models.base import Model
from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, Limits, Sparse, largest
from lmpcore.network.limits import FLOW, make_limits
from lmpcore.network.offers import merit_order
from lmpcore.solvers.degeneracy import with_net_multipliers
from lmpcore.solvers.loop import TARGET, Form, Stalled, acceptable, run
from lmpcore.solvers.null_space import Directions, with_reached_limits
from lmpcore.solvers.qp import NO_EXACT_ANSWER, Qp, osqp_guess
from lmpcore.solvers.qp_directions import QpDirections
from lmpcore.solvers.sparse_qp import SparseQp
from lmpcore.solvers.stage import Stage

# So that an early pass is never infeasible, a hard row gives way at this many typical prices, or at this many
# times the dearest offer or penalty if that is more.
_HARD, _HARD_OVER_DEAREST = 1e6, 1e4

# A loop that needs many passes is creeping among equally good dispatches, and stops as soon as it may. After
# two passes, all that is left of a linear model's error is rounding.
_MANY_PASSES, _MOST_PASSES = 30, 200
_MOST_PASSES_GIVING_WAY = 5
_UNMET = "the limits could not all be met"

# Losses that lag a pass behind can swing ever wider. If many passes leave this error in the balances, then
# as a last resort each goes this share of its way.
_SWINGING, _SHORT_SHARE = 1e-3, 0.3

# With more binding limits than this, a dense QP that starts far from its answer takes seconds.
_MANY_LIMITS = 200

# The dense active-set method is the quicker for one interval with up to this many standing rows.
_MOST_DENSE_ROWS = 400


class ReducedForm(Form):
    """With ``osqp``, that solver finds the active set from which each pass is finished exactly."""

    name, first_batch = "active-set", 40
    _qp: _core.ReducedQp
    _now: Solution
    _table_duals: Floats

    def __init__(self, *, osqp: bool = False, threads: int = 1) -> None:
        self._osqp, self._sparse_qp = osqp, SparseQp(threads)
        self._stages: list[Stage] = []
        self._share, self._least_hard, self._is_careful = 1.0, _HARD, False
        self._terms: Sparse = None  # those of the table that the QP has taken

    def starts(self, problem: Problem, warm: Solution | None) -> Iterator[Solution | None]:
        self._sparse_qp.used_barrier, self._share, self._least_hard = False, 1.0, _HARD
        self._is_careful = False
        return super().starts(problem, warm)

    def after_stall(self, problem: Problem) -> list[Form]:
        return [self]

    def resume(self, problem: Problem, feasible: Solution) -> Solution:
        self._share, self._least_hard = 1.0, max(_HARD, 100 * largest(feasible.duals) / problem.price_scale)
        self._is_careful = not problem.model.resumable
        try:
            return run(self, problem, feasible)
        except Stalled:
            if not problem.model.lags:
                raise
        self._share = _SHORT_SHARE
        return run(self, problem, feasible)

    def begin(self, problem: Problem, start: Solution | None) -> None:
        self.passes, self._given_way, self._is_warm = 0, 0, start is not None
        self._began_cold = start is None
        self._hard = max(self._least_hard, _HARD_OVER_DEAREST * problem.dearest / problem.price_scale)
        if start is None:
            dispatches = tuple(_flat_start(each, problem.price_scale) for each in problem.intervals)
            start = Solution(problem, dispatches, np.zeros(len(problem.rows)))
        if [each.model.grid for each in problem.intervals] != [each.reduction.grid for each in self._stages]:
            self._stages = [Stage(each.model) for each in problem.intervals]
        for t, stage in enumerate(self._stages):
            stage.begin(start.dispatches[t], warm=self._is_warm, careful=self._is_careful)
        self._linearise(start)

    def monitored(self, trial: Solution, t: int) -> Limits:
        return self._stages[t].limits

    def monitor(self, problem: Problem, limits: Sequence[Limits]) -> None:
        for stage, new in zip(self._stages, limits, strict=True):
            stage.monitor(new)
        if len(added := np.zeros(len(problem.rows) - len(self._table_duals))):
            self._now = Solution(problem, self._now.dispatches, np.append(self._now.multipliers, added))
            self._take_table(len(self._table_duals))
            self._table_duals = np.append(self._table_duals, added)

    def solve(self) -> Solution:
        problem, qp = self._now.problem, self._qp
        qp.pose(problem.rows.core, self._now.row_values, self._table_duals, problem.price_scale, self._hard)
        try:
            self._degenerate = self._solve_qp(problem)
        except Stalled as stall:
            raise Stalled(str(stall), self._now) from None
        self.name = "osqp+" * self._osqp + "barrier+" * self._sparse_qp.used_barrier + "active-set"
        parts, self._table_duals, dearest = qp.trial()
        self._is_warm, self._is_giving_way = True, dearest >= self._hard
        trials = [Dispatch(each, *parts[t]) for t, each in enumerate(problem.intervals)]
        is_far = self._began_cold or self._is_giving_way
        if is_far and len(trials[0].limits) > _MANY_LIMITS and self.has_other_start(problem.model):
            raise Stalled(
                _UNMET if self._is_giving_way else "too many limits bind for a cold start", self._now
            )
        if problem.model.is_exact:
            trials = list(map(Stage.within_trust, self._stages, trials))
        return Solution(
            problem,
            tuple(map(with_net_multipliers, trials) if self._degenerate else trials),
            self._table_duals,
        )

    def has_other_start(self, model: Model) -> bool:
        """Whether the search for conflicts is the quicker way to a point where many limits bind."""
        return False

    def accept(self, trial: Solution) -> bool:
        self._given_way = self._given_way + 1 if self._is_giving_way else 0
        if self._given_way > _MOST_PASSES_GIVING_WAY * trial.problem.model.nonlinear:
            raise Stalled(_UNMET, trial)
        patience = 0 if self._is_careful else _MANY_PASSES if trial.problem.model.nonlinear else 2
        if trial.residuals.within(TARGET) if self.passes < patience else acceptable(trial):
            for t, stage in enumerate(self._stages):
                stage.now = trial.dispatches[t]
            return True
        swings = self._is_careful and self._share == 1 and trial.residuals.balance > _SWINGING
        if self.passes >= (_MANY_PASSES if swings else _MOST_PASSES):
            raise Stalled(f"prices were still moving after {self.passes} passes", trial)
        if self._share < 1:
            pairs = zip(self._now.dispatches, trial.dispatches, strict=True)
            short = (
                replace(new, state=old.state + self._share * (new.state - old.state)) for old, new in pairs
            )
            trial = Solution(trial.problem, tuple(short), trial.multipliers)
        self._linearise(trial)
        return False

    def may_be_degenerate(self) -> bool:
        return self._degenerate

    def null_spaces(self, solution: Solution) -> Iterator[tuple[Solution, list[Directions]]]:
        if len(self._stages) > 1 and not solution.problem.model.nonlinear:
            listed, found = with_reached_limits(solution), self._sparse_qp.directions()
            if found is not None and (groups := QpDirections(listed, self._stages).of(found)) is not None:
                yield listed, groups

    def _linearise(self, now: Solution) -> None:
        """Starts a pass."""
        self.passes, self._now, self._table_duals = self.passes + 1, now, now.multipliers
        self._wants_guess = self._osqp
        problem, terms, self._terms = now.problem, self._terms, None
        try:
            are_new = [stage.linearise(now, t, self.passes) for t, stage in enumerate(self._stages)]
        except Stalled as stall:
            raise Stalled(str(stall), now) from None
        if any(are_new) or problem.rows.terms is not terms:
            self._qp = _core.ReducedQp(
                tuple(each.core for each in self._stages), np.array(problem.layout.weights)
            )
            self._take_table(0)
        self._terms = problem.rows.terms

    def _take_table(self, first: int) -> None:
        """Gives the QP the table's rows from this one on."""
        problem, rows = self._now.problem, self._now.problem.rows
        self._terms = rows.terms
        if len(rows):
            used = np.bincount(rows.terms.indices[rows.terms.indptr[first] :]).nonzero()[0]
            pairs = zip(self._now.dispatches, problem.layout.flows, strict=True)
            self._qp.extend(rows.core, [_flow_gradients(each, part, used) for each, part in pairs])

    def _solve_qp(self, problem: Problem) -> bool:
        """Returns whether the multipliers may be degenerate."""
        core, many_rows = self._qp, problem.standing > _MOST_DENSE_ROWS and not problem.model.nonlinear
        guesses, self._wants_guess = self._wants_guess, False
        if (is_sparse := many_rows or len(self._stages) > 1) or guesses:
            if core.take_changed():
                self._rows = core.rows()
            diagonal, gradient, right, lower, upper, left, start = core.vectors()
            ends = list(accumulate(each.reduction.count for each in self._stages))
            qp = Qp(core.hessians(), diagonal, gradient, self._rows, right, lower, upper, left, ends)
            start = osqp_guess(qp, start) if guesses else start
            if is_sparse:
                unknowns, degenerate = self._sparse_qp.solve(qp, start, self._hard, warm=self._is_warm)
                core.set_unknowns(unknowns)
                return degenerate
            core.set_unknowns(start)
        solved, degenerate = core.solve()
        if not solved:
            raise Stalled(NO_EXACT_ANSWER)
        return degenerate


def _flow_gradients(dispatch: Dispatch, part: slice, columns: Ints) -> tuple[Ints, Sparse]:
    """Those of the table's columns that are this interval's flows, and their gradients."""
    own = columns[(columns >= part.start) & (columns < part.stop)]
    if not len(own):
        return own, None
    return own, dispatch.point.gradients(make_limits(FLOW, own - part.start, 1, 0.0, np.inf))


def _flat_start(interval: Interval, price: float) -> Dispatch:
    outputs, _ = merit_order(interval.offers, interval.pd.sum() / interval.model.grid.base)
    return Dispatch(interval, interval.model.flat_state(), outputs, interval.model.flat_prices(price))
