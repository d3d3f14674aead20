"""The sparse form of an AC pass: one Newton step in the state, the outputs and the prices together.

From a cold start, barrier steps find the active set; exact steps then finish on it. From an earlier answer
the exact steps go alone. A pass costs at most one sparse factorisation, however many units are free.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lmpcore import _core
from lmpcore.models.ac import AcModel
from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Problem, Solution
from lmpcore.network.arrays import Floats
from lmpcore.network.limits import NO_LIMITS, join, keys, voltage_band, worst_limits
from lmpcore.solvers.loop import ACCEPTED, TARGET, Stalled, acceptable, run
from lmpcore.solvers.reduction import Reduction
from lmpcore.solvers.ties import Ties, every_balance_can_move, find_ties

# The barrier hands over at each of these gaps in turn, until the exact steps finish.
_GOALS = (1e-5, 1e-7, 1e-9, 1e-11)

# A barrier has stalled if its balance error has not halved in this many passes.
_PATIENCE = 30
_MOST_PASSES = {"quick": 80, "careful": 300, "exact": 12}

# A branch limit is watched once it is within this share of its bound.
_NEAR_ON_PATH, _NEAR_AT_END = 0.2, 0.05

_MOST_OUTAGE_ROUNDS = 30

# Soft limits let voltages sink. An answer below the first is no guide to the next one, which it would hold on
# the power flow's low solution; one below the second is no answer.
_SAGGING, _COLLAPSED = 0.8, 0.05


class _BarrierPass:
    def __init__(self, core: _core.SparseDispatch, *, careful: bool) -> None:
        self.core, self.passes, self.goal = core, 0, _GOALS[0]
        self._least_error, self._at_pass = np.inf, 0
        core.start_barrier(careful)
        core.watch_near(np.inf if careful else _NEAR_ON_PATH)

    def linearise(self) -> None:
        self.core.linearise()

    def solve(self) -> None:
        if not self.core.barrier_step():
            raise Stalled("the Newton system is singular")

    def watch_violated(self) -> bool:
        # A new limit joins the next pass, with a slack that takes up any violation.
        self.core.watch_near(_NEAR_ON_PATH)
        return False

    def update(self) -> bool:
        gap, balance, optimality = self.core.barrier_report()
        if balance < max(self._least_error / 2, 1e-3):
            self._least_error, self._at_pass = balance, self.passes
        if not gap < 1e4 or self.passes > self._at_pass + _PATIENCE:
            raise Stalled("the limits could not all be met")
        return gap <= self.goal and max(balance, optimality / 10) <= 100 * self.goal


class _ExactPass:
    def __init__(self, core: _core.SparseDispatch) -> None:
        self.core, self.passes = core, 0
        self._error, self._reuse, self._at_floor = np.inf, True, 0

    def linearise(self) -> None:
        self.core.linearise()

    def solve(self) -> None:
        if not self.core.exact_step(self._reuse):
            raise Stalled("the active set is too far from the optimum's")

    def watch_violated(self) -> bool:
        self.core.watch_near(_NEAR_AT_END)
        return False

    def update(self) -> bool:
        balance, limits, optimality = self.core.errors()
        error = max(balance, limits, optimality / 10)
        # With a binding rating on a very short branch, rounding alone can hold optimality above its target.
        at_floor = max(balance, limits) <= TARGET and self._error / 2 < error <= ACCEPTED
        self._at_floor = self._at_floor + 1 if at_floor else 0
        # Old factors serve for as long as each pass gains two digits.
        self._reuse, self._error = error < self._error / 100, error
        return error <= TARGET or self._at_floor >= 2


class SparseForm:
    """Kept by a market between calls, with its ordering, its active set and its last factors."""

    def __init__(self, model: AcModel) -> None:
        grid = model.grid
        band = (*voltage_band(grid), model.softness.voltage)
        self.core = _core.SparseDispatch(
            grid.core, model.apparent, grid.references, *band, model.branch_limits
        )
        self.name, self.passes = "active-set", 0
        self._reduction = Reduction(model)
        self._held: Solution | None = None  # the exact answer that the core still holds
        self._pairs = NO_LIMITS  # the contingencies that it watches

    def find(self, problem: Problem, start: Solution | None) -> Solution:
        """Contingencies join in rounds: those violated at each optimum, until none is."""
        self.name, self.passes = "active-set", 0
        if start is not None and _lowest_soft_voltage(start) < _SAGGING:
            start = None
        if not self._holds(start):
            self._held = None
            self._pairs = NO_LIMITS if start is None else start.limits[start.limits["outage"] >= 0]
        for _ in range(_MOST_OUTAGE_ROUNDS):
            start = solution = (start and self._resume(start)) or self._start_cold(problem)
            if problem.model.screen is None or not self._watch_contingencies(solution):
                return solution
        raise Stalled(f"new contingencies were still violated after {_MOST_OUTAGE_ROUNDS} rounds")

    def ties(self, solution: Solution) -> Iterator[Ties]:
        """For the last answer: from the factors at hand, then from fresh ones, then from shift factors."""
        for most_drift in (np.inf, 0.0) if every_balance_can_move(solution) else ():
            if self._held is None or (found := self.core.ties(TOUCH, most_drift)) is None:
                continue
            limits, multipliers, price_ways, limit_ways = found
            yield Ties(limits, multipliers, price_ways[: len(solution.prices)], limit_ways)
        yield from find_ties(solution, self._reduction)

    def _holds(self, start: Solution | None) -> bool:
        """Whether the core is at this start already, so that only the demand has changed."""
        held = self._held
        if start is None or held is None or start.state is not held.state:
            return False
        return start.problem.offers is held.problem.offers and len(self._pairs) <= 4 * len(held.limits) + 500

    def _watch_contingencies(self, solution: Solution) -> bool:
        """Returns whether any is violated."""
        limits, excess = solution.point.reached
        new = (limits["outage"] >= 0) & ~np.isin(keys(limits), keys(self._pairs))
        pairs = worst_limits(limits[new], excess[new], max(200, 4 * len(self._pairs)))
        self.core.watch(pairs)
        self._pairs = join(self._pairs, pairs)
        return bool((excess[new] > TARGET).any())

    def _pose(self, problem: Problem) -> None:
        self._held = None
        self.core.pose(problem.offers.free_core, _demand(problem), problem.price_scale)

    def _resume(self, start: Solution) -> Solution | None:
        if self._holds(start):
            self.core.set_demand(_demand(start.problem))
        else:
            self._pose(start.problem)
            outputs = start.outputs[start.problem.offers.free.numbers]
            self.core.resume(start.state, outputs, _in_pairs(start.prices), start.limits, start.multipliers)
            self.core.watch(self._pairs[~np.isin(keys(self._pairs), keys(start.limits))])
            self.core.watch_near(_NEAR_AT_END)
        return self._finish(start.problem)

    def _finish(self, problem: Problem) -> Solution | None:
        finish, self._held = _ExactPass(self.core), None
        with suppress(Stalled):
            run(finish, _MOST_PASSES["exact"])
            found = self._read(problem, 0.0)
            self._held = None if _lowest_soft_voltage(found) < _COLLAPSED else found
        self.passes += finish.passes
        return self._held

    def _start_cold(self, problem: Problem) -> Solution:
        self.name = "barrier+active-set"
        with suppress(Stalled):
            return self._follow_path(problem, "quick")
        return self._follow_path(problem, "careful")

    def _follow_path(self, problem: Problem, manner: str) -> Solution:
        self._pose(problem)
        path = _BarrierPass(self.core, careful=manner == "careful")
        self.core.watch(self._pairs)
        try:
            for path.goal in _GOALS:
                run(path, _MOST_PASSES[manner] - path.passes)
                self.core.hand_over()
                if solution := self._finish(problem):
                    return solution
                self.core.take_back()
            solution = self._read(problem, 1e-9)
            if acceptable(solution) and _lowest_soft_voltage(solution) >= _COLLAPSED:
                self.name = "barrier"
                return solution
            raise Stalled("the active set would not settle")
        except Stalled as stall:
            stall.last = self._read(problem, 0.0)
            raise
        finally:
            self.passes += path.passes

    def _read(self, problem: Problem, smallest: float) -> Solution:
        state, free_outputs, prices = self.core.iterate()
        outputs = problem.offers.lower.copy()
        outputs[problem.offers.free.numbers] = free_outputs
        return Solution(problem, state, outputs, prices[: len(problem.demand)], *self.core.binding(smallest))


def _lowest_soft_voltage(solution: Solution) -> float:
    model = solution.problem.model
    return solution.state[model.grid.bus_count :].min() if model.softness.voltage < np.inf else np.inf


def _in_pairs(rows: Floats) -> Floats:
    """The core takes links two at a time."""
    return np.append(rows, 0.0) if len(rows) % 2 else rows


def _demand(problem: Problem) -> Floats:
    return _in_pairs(problem.demand - problem.offers.free.fixed_injection)
