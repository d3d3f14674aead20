"""The full AC optimal power flow by IPOPT: the benchmark, and a reference that shares no solver with the rest.

A quick attempt uses Mehrotra's steps and takes in branch limits only as they come near. If it fails, a careful
one uses IPOPT's line search with every branch limit. Contingencies join both in rounds. The answer is
checked against all limits either way.
"""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from lmpcore._extras import require
from lmpcore.models.ac import AcModel
from lmpcore.models.problem import Problem, Solution
from lmpcore.network.arrays import Limits
from lmpcore.network.limits import NO_LIMITS, join, keys
from lmpcore.solvers.loop import ACCEPTED, TARGET, Stalled
from lmpcore.solvers.nonlinear import Iterate, NonlinearProgram
from lmpcore.solvers.reduced import worst_limits

_Settings = dict[str, Any]

# Prices need a small complementarity: a limit with no margin either way keeps its square root as a multiplier.
CAREFUL: _Settings = {
    "option_file_name": "",
    "print_level": 0,
    "sb": "yes",
    "acceptable_iter": 0,
    "max_iter": 500,
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "dual_inf_tol": 1e-7,
    "compl_inf_tol": 1e-13,
    "bound_relax_factor": 1e-10,
    "mumps_pivot_order": 6,
    "mumps_mem_percent": 100,
}


def _given_start(push: float) -> _Settings:
    """Start from the given multipliers too, and at least this far inside the bounds."""
    names = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    return {"warm_start_init_point": "yes"} | {f"warm_start_{name}": push for name in names}


_MEHROTRA = CAREFUL | {"mehrotra_algorithm": "yes", "fast_step_computation": "yes", "mu_min": 1e-14}
QUICK = _MEHROTRA | _given_start(0.1) | {"max_iter": 80}
WARM = _MEHROTRA | _given_start(1e-2) | {"warm_start_mult_bound_push": 1e-4, "max_iter": 30}

_SOLVED, _STOPPED = 0, 5
_REASONS = {
    -1: "it reached its limit of iterations",
    -2: "it could not restore feasibility",
    1: "it came only within its loose tolerances",
    2: "the limits could not all be met",
    3: "its steps became too small",
    4: "its iterates diverged",
}

# A branch limit is taken in when less than this share of it is left. After this many rounds all are.
_NEAR = 0.3
_MOST_BRANCH_ROUNDS = 3
_MOST_ROUNDS = 40

# Once the balances and the barrier parameter are below these, a limit that is violated will likely stay so.
_SETTLED_BALANCE, _SETTLED_BARRIER = 0.1, 1e-3


class IpoptEngine:
    """``seconds`` is the time that the last call spent inside IPOPT, callbacks included.

    Every call starts flat unless ``warm`` is set, in which case it starts from the last call's optimum.
    """

    name = "ipopt"
    maybe_tied = True

    def __init__(self, model: AcModel, *, warm: bool = False) -> None:
        self._cyipopt = require("cyipopt", "ipopt", 'solver="ipopt"')
        self.model, self.warm, self.passes, self.seconds = model, warm, 0, 0.0
        self._last: tuple[Problem, Limits, Iterate] | None = None

    def find(self, problem: Problem, start: Solution | None) -> Solution:
        self.passes, self.seconds = 0, 0.0
        if self.warm and self._last and self._last[0].offers is problem.offers:
            with suppress(Stalled):
                return self._rounds(problem, QUICK, *self._last[1:])
        with suppress(Stalled):
            return self._rounds(problem, QUICK, NO_LIMITS)
        return self._rounds(problem, CAREFUL, self.model.branch_limits)

    def _rounds(
        self, problem: Problem, settings: _Settings, limits: Limits, start: Iterate | None = None
    ) -> Solution:
        every = self.model.branch_limits
        for turn in range(_MOST_ROUNDS):
            run = _Run(self.model, problem, limits, every[~np.isin(keys(every), keys(limits))])
            status, found = self._solve(run, settings if start is None else WARM, start)
            start, solution = None, run.solution(found)
            if status not in (_SOLVED, _STOPPED):
                raise _stall(_REASONS.get(status, f"it ended with status {status}"), solution)
            excess = solution.point.excess(run.left_out)
            if status == _STOPPED or (excess > TARGET).any():
                near = (excess > -_NEAR * np.abs(run.left_out["bound"])) | (turn >= _MOST_BRANCH_ROUNDS - 1)
                limits = join(limits, run.left_out[near])
            elif len(pairs := _violated_contingencies(solution, limits)):
                limits = join(limits, pairs)
            elif solution.residuals.within(ACCEPTED):
                self._last = problem, limits, found
                return solution
            else:
                raise _stall("its answer fails the optimality check", solution)
        raise _stall(f"new contingencies were still violated after {_MOST_ROUNDS} rounds", solution)

    def _solve(self, run: _Run, settings: _Settings, start: Iterate | None) -> tuple[int, Iterate]:
        (lower, upper), (row_lower, row_upper) = run.bounds(), run.row_bounds()
        solver = self._cyipopt.Problem(len(lower), len(row_lower), run, lower, upper, row_lower, row_upper)
        try:
            for name, value in settings.items():
                solver.add_option(name, value)
            start, started = start or run.flat_start(), time.perf_counter()
            with _held_interrupts(run.interrupts), np.errstate(all="ignore"):
                x, facts = solver.solve(*start)
            self.seconds += time.perf_counter() - started
        finally:
            solver.close()
        self.passes += run.iterations
        return facts["status"], Iterate(x, facts["mult_g"], facts["mult_x_L"], facts["mult_x_U"])


class _Run(NonlinearProgram):
    """Stops IPOPT on Ctrl-C, and as soon as it is plain that a limit in ``left_out`` is needed."""

    def __init__(self, model: AcModel, problem: Problem, limits: Limits, left_out: Limits) -> None:
        super().__init__(model, problem, limits)
        self.left_out, self.iterations = left_out, 0
        self.interrupts: list[Any] = []

    def intermediate(
        self, _: int, count: int, cost: float, balance: float, dual: float, mu: float, *rest: Any
    ) -> bool:
        self.iterations = count
        settled = count > 0 and balance < _SETTLED_BALANCE and mu < _SETTLED_BARRIER
        return not (self.interrupts or (settled and (self.point.excess(self.left_out) > 0).any()))


@contextmanager
def _held_interrupts(received: list[Any]) -> Iterator[None]:
    """Notes Ctrl-C and handles it afterwards. Raised inside a callback, it would leave IPOPT with unset values."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])


def _violated_contingencies(solution: Solution, watched: Limits) -> Limits:
    limits, excess = solution.point.reached
    new = (limits["outage"] >= 0) & (excess > TARGET) & ~np.isin(keys(limits), keys(watched))
    return worst_limits(limits[new], excess[new], max(200, 2 * len(watched)))


def _stall(reason: str, last: Solution) -> Stalled:
    stall = Stalled(reason)
    stall.last = last
    return stall
