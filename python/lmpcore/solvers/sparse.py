"""The sparse form: Newton steps in the state, the outputs and the prices of all intervals together.

It serves `ac`, lossless `dc`, and the search for conflicts in `linear`. A pass costs at most one sparse
factorisation for each interval, however many units are free.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import starmap

import numpy as np

from lmpcore.models.ac import AcModel
from lmpcore.models.base import TOUCH
from lmpcore.models.dc import DcModel
from lmpcore.models.linear import LinearModel
from lmpcore.models.problem import Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Limits
from lmpcore.solvers import log
from lmpcore.solvers.loop import Form, Stalled, acceptable
from lmpcore.solvers.newton import Newton
from lmpcore.solvers.null_space import Directions, every_balance_can_move

# Soft limits let voltages sink. An answer below the first is no guide to the next one, which it would hold on
# the power flow's low solution; one below the second is no answer.
_SAGGING, _COLLAPSED = 0.8, 0.05

# Ratings that share an overload border the factors, so even a careful barrier takes only those this near.
_NEAR_WITH_OVERLOAD = 0.5


class SparseForm(Form):
    logs_its_passes = True

    def __init__(self, threads: int = 1) -> None:
        self.name, self.newton, self._threads = "active-set", Newton(), threads
        self._at: Solution | None = None  # the exact answer that the core is still at

    def starts(self, problem: Problem, warm: Solution | None) -> Iterator[Solution | None]:
        self.name, self.newton.passes = "active-set", 0
        return super().starts(
            problem, None if warm is None or _lowest_soft_voltage(warm) < _SAGGING else warm
        )

    def after_stall(self, problem: Problem) -> list[Form]:
        return [self]

    def begin(self, problem: Problem, start: Solution | None) -> None:
        self._problem, self._start, self._is_first = problem, start, True
        self.newton.observe = partial(self._observe, log.PassLog()) if log.is_on() else None

    def _observe(self, lines: log.PassLog, kind: str, residuals: tuple[float, ...], gap: float) -> None:
        lines.write(self.newton.passes, kind, self._read(np.sqrt(gap)), residuals, gap)

    def monitor(self, problem: Problem, limits: Sequence[Limits]) -> None:
        added = np.zeros(len(problem.rows) - len(self._last.multipliers))
        self._problem = problem
        self._start = Solution(problem, self._last.dispatches, np.append(self._last.multipliers, added))

    def solve(self) -> Solution:
        """An optimum that new rows have moved too far is found again from a cold start."""
        try:
            found = self._start and self._resume(self._start)
            if found is None and self._start is not None and self._is_first:
                raise Stalled("the active set is too far from the optimum's")
            self._last, self._is_first = found or self._start_cold(), False
        finally:
            self.passes = self.newton.passes
        return self._last

    def null_spaces(self, solution: Solution) -> Iterator[tuple[Solution, list[Directions]]]:
        """From the factors at hand, then from fresh ones."""
        if self._at is None or not all(map(every_balance_can_move, solution.dispatches)):
            return
        for most_drift in (np.inf, 0.0):
            if found := self.newton.core.null_space(TOUCH, most_drift):
                pairs = zip(solution.dispatches, found[0], strict=True)
                listed = tuple(each.with_limits(*limits) for each, limits in pairs)
                yield (
                    Solution(solution.problem, listed, solution.multipliers),
                    list(starmap(Directions, found[1])),
                )

    def _pose(self) -> None:
        problem, rows, self._at = self._problem, self._problem.rows, None
        intervals = []
        for each, weight in zip(problem.intervals, problem.layout.weights, strict=True):
            assert isinstance(each.model, AcModel | DcModel | LinearModel)
            intervals.append((each.model.core, each.offers.core, each.demand, weight))
        self._scale = problem.price_scale
        self.newton.core.pose(
            intervals, rows.terms, rows.lower, rows.upper, rows.penalty, self._scale, self._threads
        )

    def _is_at(self, start: Solution) -> bool:
        """Whether the core is at this start already, on the same structure, so that its factors serve."""
        if self._at is None or start.dispatches[0].state is not self._at.dispatches[0].state:
            return False
        old, new = self._at.problem, start.problem
        if new.rows.terms is not old.rows.terms or not 0.5 < new.price_scale / self._scale < 2:
            return False
        return all(one.model is other.model for one, other in zip(old.intervals, new.intervals, strict=True))

    def _take(self, start: Solution) -> None:
        """Puts the core at the start."""
        core, problem, rows = self.newton.core, start.problem, start.problem.rows
        if self._at is not None and self._is_at(start):
            changed = rows is not self._at.problem.rows
            for t, (old, new) in enumerate(zip(self._at.problem.intervals, problem.intervals, strict=True)):
                core.set_demand(t, new.demand)
                if new.offers is not old.offers:
                    core.set_offers(t, new.offers.core)
                    changed = True
            if not changed:
                return
            core.set_row_bounds(rows.lower, rows.upper, rows.penalty)
        else:
            self._pose()
            for t, each in enumerate(start.dispatches):
                core.resume(t, each.state, each.prices, each.limits, each.multipliers)
        core.restart(np.concatenate([each.outputs for each in start.dispatches]), start.multipliers)

    def _resume(self, start: Solution) -> Solution | None:
        self._take(start)
        self._at = None
        if self.newton.finish(self._is_sound):
            return self._at
        if len(start.dispatches) > 1:
            self._take(start)
            with suppress(Stalled):
                return self._follow_path("warm")
        return None

    def _start_cold(self) -> Solution:
        for manner in ("quick", "centre_first"):
            try:
                self._pose()
                return self._follow_path(manner)
            except Stalled as stall:
                if not self.newton.core.barrier_is_quick():
                    raise  # A careful barrier would take the same steps.
                log.note("the barrier starts again more carefully, because %s", stall)
        self._pose()
        return self._follow_path("careful")

    def _follow_path(self, manner: str) -> Solution:
        self.name = "barrier+active-set"
        near = _NEAR_WITH_OVERLOAD if self._problem.model.softness.overload else np.inf
        follow = partial(self.newton.follow_path, coupled=len(self._problem.intervals) > 1, near=near)
        try:
            if follow(manner, sound=self._is_sound) and self._at is not None:
                return self._at
        except Stalled as stall:
            raise Stalled(str(stall), self._read(0.0)) from None
        solution = self._read(1e-9)
        if not acceptable(solution) or _lowest_soft_voltage(solution) < _COLLAPSED:
            raise Stalled("the active set would not settle", solution)
        self.name = "barrier"
        return solution

    def _is_sound(self) -> bool:
        found = self._read(0.0)
        self._at = None if _lowest_soft_voltage(found) < _COLLAPSED else found
        return self._at is not None

    def _read(self, smallest: float) -> Solution:
        parts, multipliers = self.newton.core.answer(smallest)
        dispatches = (
            Dispatch(each, *part) for each, part in zip(self._problem.intervals, parts, strict=True)
        )
        return Solution(self._problem, tuple(dispatches), multipliers)


def _lowest_soft_voltage(solution: Solution) -> float:
    if solution.problem.model.softness.voltage == np.inf or not solution.problem.model.is_exact:
        return np.inf
    return min(each.state[len(each.state) // 2 :].min() for each in solution.dispatches)
