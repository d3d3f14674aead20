"""The full AC optimal power flow by IPOPT: the benchmark, and a reference independent of our own solvers.

A quick attempt uses Mehrotra's steps and takes in branch limits only as they come near. If it fails, a
careful one uses IPOPT's line search with every branch limit. Contingencies join both in rounds. The answer
is checked against all limits either way.
"""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from lmpcore._extras import require
from lmpcore.models.ac import AcModel
from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Limits
from lmpcore.network.limits import join, keys
from lmpcore.solvers.loop import TARGET, Form, Stalled, acceptable
from lmpcore.solvers.nonlinear import Iterate, NonlinearProgram

_Settings = dict[str, Any]

# Complementarity must be small: a limit that only just binds keeps its square root as an error.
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

# IPOPT crashes the process if its restoration phase takes Mehrotra's step without a predictor.
_MEHROTRA["resto.mehrotra_algorithm"] = "no"

QUICK = _MEHROTRA | _given_start(0.1) | {"max_iter": 80}
WARM = _MEHROTRA | _given_start(1e-2) | {"warm_start_mult_bound_push": 1e-4, "max_iter": 30}

# IPOPT's statuses. A run that we stop ourselves is given the one that fits.
_SOLVED, _LOST, _INTERRUPTED = 0, 4, 5
_REASONS = {
    -1: "it reached its limit of iterations",
    -2: "it could not restore feasibility",
    1: "it came only within its loose tolerances",
    2: "the limits could not all be met",
    3: "its steps became too small",
    _LOST: "its iterates diverged",
}

# A branch limit is taken in when less than this share of it is left. After this many rounds all are.
_NEAR = 0.3
_MOST_BRANCH_ROUNDS = 3

# Once the balances and the barrier parameter are below these, a limit that is violated will likely stay so.
_SETTLED_BALANCE, _SETTLED_BARRIER = 0.1, 1e-3

# A quick run is given up if its barrier parameter is still above 1 after this many iterations.
_PATIENCE = 25

# With large multipliers, rounding alone keeps complementarity above its tolerance. A run ends after this many
# iterations that meet every other tolerance with room to spare, and the optimality check judges it.
_MOST_IDLE = 3


def load_cyipopt() -> ModuleType:
    return require("cyipopt", "ipopt", 'solver="ipopt"')


class IpoptForm(Form):
    """``seconds`` is the time that the last call spent inside IPOPT, callbacks included.

    Every call starts flat unless ``warm`` is set, in which case it starts from the last call's optimum.
    """

    name = "ipopt"

    def __init__(self, *, warm: bool = False) -> None:
        self._cyipopt = load_cyipopt()
        self.warm, self.seconds = warm, 0.0
        self._optimum: Iterate | None = None

    def starts(self, problem: Problem, warm: Solution | None) -> Iterator[Solution | None]:
        self.passes, self.seconds, self._attempts = 0, 0.0, [QUICK, CAREFUL]
        if (
            self.warm
            and warm is not None
            and self._optimum is not None
            and _same_shape(warm.problem, self._problem)
        ):
            self._attempts.insert(0, QUICK)
            yield warm
        yield from (None, None)

    def begin(self, problem: Problem, start: Solution | None) -> None:
        self._problem, self._settings, self._rounds = problem, self._attempts.pop(0), 0
        self._start, self._optimum = None if start is None else self._optimum, None
        if start is None:
            self._limits = [
                _branch_limits(each)[: None if self._settings is CAREFUL else 0] for each in problem.intervals
            ]

    def solve(self) -> Solution:
        self._run = _Run(self._problem, self._limits, careful=self._settings is CAREFUL)
        self._status, self._found = self._solve(
            self._run, self._settings if self._start is None else WARM, self._start
        )
        self._start, self._trial = None, self._run.solution(self._found)
        if self._status not in (_SOLVED, _INTERRUPTED):
            raise Stalled(_REASONS.get(self._status, f"it ended with status {self._status}"), self._trial)
        return self._trial

    def monitored(self, trial: Solution, t: int) -> Limits:
        reached = trial.dispatches[t].reached[0]
        return reached[~np.isin(keys(reached), keys(self._run.left_out[t]))]

    def monitor(self, problem: Problem, limits: Sequence[Limits]) -> None:
        """With a violated branch limit come all that are near."""
        self._problem = problem
        if self._status == _SOLVED and not any(map(len, limits)):
            return
        self._rounds += 1
        for t, left_out in enumerate(self._run.left_out):
            near = self._trial.dispatches[t].point.values(left_out) > -_NEAR * np.abs(left_out["bound"])
            self._limits[t] = join(self._limits[t], left_out[near | (self._rounds >= _MOST_BRANCH_ROUNDS)])

    def accept(self, trial: Solution) -> bool:
        if self._status == _INTERRUPTED:
            self.monitor(self._problem, ())
            return False
        if not acceptable(trial):
            raise Stalled("its answer fails the optimality check", trial)
        self._optimum = self._found
        return True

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
        status = facts["status"] if run.stop is None else run.stop
        return status, Iterate(x, facts["mult_g"], facts["mult_x_L"], facts["mult_x_U"])


class _Run(NonlinearProgram):
    """One call of IPOPT. It is stopped as soon as it is plain that a limit in ``left_out`` is needed."""

    def __init__(self, problem: Problem, limits: Sequence[Limits], *, careful: bool) -> None:
        super().__init__(problem, limits)
        pairs = zip(map(_branch_limits, problem.intervals), limits, strict=True)
        self.left_out = [every[~np.isin(keys(every), keys(own))] for every, own in pairs]
        self.iterations, self._idle, self._careful = 0, 0, careful
        self.stop: int | None = None
        self.interrupts: list[Any] = []

    def intermediate(self, _: int, count: int, *report: float) -> bool:
        balance, optimality, barrier = report[1:4]
        self.iterations = count
        self._idle = self._idle + 1 if max(balance, optimality / 100, barrier * 1000) < TARGET else 0
        if self.interrupts:
            self.stop = _INTERRUPTED
        elif count > _PATIENCE and barrier > 1 and not self._careful:
            self.stop = _LOST
        elif self._idle > _MOST_IDLE:
            self.stop = _SOLVED
        elif count and balance < _SETTLED_BALANCE and barrier < _SETTLED_BARRIER:
            pairs = zip(self.networks, self.left_out, strict=True)
            self.stop = (
                _INTERRUPTED if any((own.point.values(limits) > 0).any() for own, limits in pairs) else None
            )
        return self.stop is None


@contextmanager
def _held_interrupts(received: list[Any]) -> Iterator[None]:
    """Handles Ctrl-C afterwards: raised inside a callback, it would leave IPOPT with unset values."""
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


def _branch_limits(interval: Interval) -> Limits:
    assert isinstance(interval.model, AcModel)
    return interval.model.branch_limits


def _same_shape(one: Problem, other: Problem) -> bool:
    pairs = zip(one.intervals, other.intervals, strict=False)
    return one.rows is other.rows and all(a.offers is b.offers and a.model is b.model for a, b in pairs)
