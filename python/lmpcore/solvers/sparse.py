"""The sparse form of an AC pass: one Newton step in the state, the outputs and the prices together.

From a cold start, barrier steps find the active set; exact steps then finish on it. From an earlier answer
the exact steps go alone. Either way a pass costs one sparse factorisation, however many units are free.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.ac import AcModel
from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Problem, Solution
from lmpcore.network.arrays import Limits
from lmpcore.network.limits import NO_LIMITS, join, keys, voltage_band, worst_limits
from lmpcore.solvers.loop import ACCEPTED, TARGET, Stalled, run
from lmpcore.solvers.ties import Ties

import os, json
K = dict(pull=0.1, mu0=0.1, inset=0.1, lam0=1, dear=50, floor=0.1, zmax=1e9, viol=0, power=3, sigmin=0, sigmax=1, feas=0, corr=1, corrpow=0,
  gondzio=0, kappa=10, mupow=1.5, least=1e-9, grow=10, halvings=6, tau=0.99, vturn=1, turn=1, cap=0, lamdual=0, reset=0, round=1, prox=1e-7, stiff=1e8, stiffrow=1e11, batch=30, squared=0,
  near=0.2, tight=1e12, lop=1, sigdamp=0.3, gap=1e-5, bal=1e-3, fastmax=80, careful=0, changes=400)
K.update(json.loads(os.environ.get("K", "{}")))
for k, v in K.items(): _core.knob(k, v)
TRACE = os.environ.get("TRACE")

_MOST_OUTAGE_ROUNDS = 30


class _BarrierPass:
    def __init__(self, core: _core.SparseDispatch, *, careful: bool) -> None:
        self.core, self.careful, self.passes, self.goal = core, careful, 0, 0.0
        core.start_barrier(careful)
        core.watch_near(np.inf if careful else K["near"])

    def linearise(self) -> None:
        self.core.linearise()

    def solve(self) -> None:
        if not self.core.barrier_solve():
            raise Stalled("the Newton system is singular")
        self.core.barrier_advance()

    def watch_violated(self) -> bool:
        # A limit that has come near joins the next pass, with a slack that takes up any violation.
        self.core.watch_near(K["near"])
        return False

    def update(self) -> bool:
        gap, balance, optimality, primal, dual, damping = self.core.barrier_report()
        if TRACE: print("b%3d gap %.1e bal %.1e opt %.1e  %.3f %.3f damp %.0e" % (self.passes, gap, balance, optimality, primal, dual, damping))
        self._short = self._short + 1 if primal < 1e-3 else 0
        if not gap < 1e8 or self._short > 8:
            raise Stalled("the limits could not all be met")
        return gap <= self.goal and max(balance, optimality / 10) <= K["bal"] / K["gap"] * self.goal

    _short = 0


class _ExactPass:
    def __init__(self, core: _core.SparseDispatch) -> None:
        self.core, self.passes = core, 0
        core.watch_near(0.05)

    def linearise(self) -> None:
        self.core.linearise()

    def solve(self) -> None:
        solved, self._changes, size, damping = self.core.exact_step(int(K["changes"]))
        if TRACE: print("e%3d" % self.passes, solved, self._changes, "size %.1e damp %.0e" % (size, damping), "%.1e %.1e %.1e" % self.core.errors())
        if not solved or size > 1:
            raise Stalled("the active set is too far from the optimum's")

    def watch_violated(self) -> bool:
        self.core.watch_near(0.05)
        return False

    def update(self) -> bool:
        balance, limits, optimality = self.core.errors()
        return max(balance, limits, optimality / 10) <= TARGET


class SparseForm:
    """Kept by a market between calls, with its ordering and pattern."""

    def __init__(self, model: AcModel) -> None:
        grid = model.grid
        band = (*voltage_band(grid), model.softness.voltage)
        self.core = _core.SparseDispatch(grid.core, model.apparent, grid.references, *band, model.branch_limits)
        self.name, self.passes, self.maybe_tied = "active-set", 0, True

    def find(self, problem: Problem, start: Solution | None) -> Solution:
        """Contingencies join in rounds: those violated at each optimum, until none is."""
        self.passes, self.name = 0, "active-set"
        pairs = NO_LIMITS if start is None else start.limits[start.limits["outage"] >= 0]
        for _ in range(_MOST_OUTAGE_ROUNDS):
            start = solution = (start and self._resume(start, pairs)) or self._start_cold(problem, pairs)
            if problem.model.screen is None:
                return solution
            limits, excess = solution.point.reached
            new = (limits["outage"] >= 0) & ~np.isin(keys(limits), keys(pairs))
            if not (excess[new] > TARGET).any():
                self.core.watch(limits[new])
                return solution
            pairs = join(pairs, worst_limits(limits[new], excess[new], max(200, 4 * len(pairs))))
        raise Stalled(f"new contingencies were still violated after {_MOST_OUTAGE_ROUNDS} rounds")

    def ties(self, solution: Solution) -> Ties | None:
        """For the last answer, from the last factors. None if they cannot tell."""
        if not self._exact or (found := self.core.ties(TOUCH)) is None:
            return None
        limits, multipliers, price_ways, limit_ways = found
        # The row that pads the links to a whole pair is not the problem's.
        return Ties(limits, multipliers, price_ways[: len(solution.prices)], limit_ways)

    def _pose(self, problem: Problem) -> None:
        free = problem.offers.free
        columns, demand = free.columns, problem.demand - free.fixed_injection
        if len(demand) % 2:
            columns, demand = sparse.vstack([columns, sparse.csc_array((1, columns.shape[1]))]), np.append(demand, 0)
        self.core.pose(columns, free.lower, free.upper, free.linear, free.quadratic, demand, problem.price_scale)

    def _resume(self, start: Solution, pairs: Limits) -> Solution | None:
        self._pose(start.problem)
        outputs = start.outputs[start.problem.offers.free.index]
        prices = np.append(start.prices, np.zeros(len(start.prices) % 2))
        self.core.resume(start.state, outputs, prices, start.limits, start.multipliers)
        if len(pairs):
            self.core.watch(pairs[~np.isin(keys(pairs), keys(start.limits))])
        return self._finish(start.problem)

    def _finish(self, problem: Problem) -> Solution | None:
        finish = _ExactPass(self.core)
        try:
            run(finish, 12)
        except Stalled:
            return None
        finally:
            self.passes += finish.passes
        self._exact = True
        return self._read(problem, 0.0)

    def _start_cold(self, problem: Problem, pairs: Limits) -> Solution:
        if not K["careful"]:
          with suppress(Stalled):
            return self._follow_path(problem, pairs, careful=False)
        return self._follow_path(problem, pairs, careful=True)

    def _follow_path(self, problem: Problem, pairs: Limits, *, careful: bool) -> Solution:
        self._pose(problem)
        path = _BarrierPass(self.core, careful=careful)
        self.core.watch(pairs)
        self.name = "barrier+active-set"
        self.log = getattr(self, "log", "") + ("C" if careful else "F")
        try:
            for path.goal in (K["gap"], 1e-7, 1e-9, 1e-11):
                run(path, (300 if careful else int(K["fastmax"])) - path.passes)
                self.core.hand_over()
                self.log += "%d" % path.passes
                if solution := self._finish(problem):
                    return solution
                self.log += "x"
                self.core.take_back()
        except Stalled as stall:
            stall.last = self._read(problem, 0.0)
            raise
        finally:
            self.passes += path.passes
        solution, self._exact = self._read(problem, 1e-12), False
        if not solution.residuals.within(ACCEPTED):
            raise Stalled("the active set would not settle")
        return solution

    def _read(self, problem: Problem, smallest: float) -> Solution:
        state, free_outputs, prices = self.core.iterate()
        outputs = problem.offers.lower.copy()
        outputs[problem.offers.free.index] = free_outputs
        return Solution(problem, state, outputs, prices[: len(problem.demand)], *self.core.binding(smallest))
