"""The one loop behind every model and solver: solve, add the limits that are violated, and solve again."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lmpcore.models.families import contingencies
from lmpcore.models.problem import Problem
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Ints, Limits
from lmpcore.network.limits import keys
from lmpcore.network.rows import Keys, split_keys
from lmpcore.solvers import log

# The residuals at which a loop stops (see `Residuals.within`), and the largest that an answer may have.
TARGET = 3e-9
ACCEPTED = 1e-7

_MOST_ROUNDS = 60


def acceptable(solution: Solution) -> bool:
    balance, limits, optimality = solution.residuals
    return max(balance, limits) <= ACCEPTED and optimality <= solution.problem.model.accepted_optimality


class Stalled(Exception):
    """A loop cannot go on. The message says why, in words that follow "it stopped because"."""

    def __init__(self, reason: str, last: Solution | None = None) -> None:
        super().__init__(reason)
        self.last = last  # where it had got to


class Form(ABC):
    """One way to write and solve a problem under the limits that are monitored so far.

    ``name`` and ``passes`` describe its last call. A market keeps it between calls, with its factors.
    """

    name: str
    passes = 0
    search_history: Floats | None = None

    # If not, the loop logs each answer of `solve` as a pass.
    logs_its_passes = False

    # A round adds at most this many limits to an interval, or more once it has many.
    first_batch = 200

    def for_problem(self, problem: Problem) -> Form:
        """This form, or one that suits the problem better."""
        return self

    def after_stall(self, problem: Problem) -> list[Form]:
        """The forms that may finish from the answer to a relaxed problem, in the order to try them."""
        return []

    def resume(self, problem: Problem, feasible: Solution) -> Solution:
        return find(self, problem, feasible)

    def starts(self, problem: Problem, warm: Solution | None) -> Iterator[Solution | None]:
        """Called once for each problem: the starts to try in turn. None is a cold one."""
        self.passes = 0
        if warm is not None and problem.model.resumable:
            yield warm
        yield None

    @abstractmethod
    def begin(self, problem: Problem, start: Solution | None) -> None: ...

    @abstractmethod
    def solve(self) -> Solution:
        """The optimum under the monitored limits, or a pass towards it."""

    def monitored(self, trial: Solution, t: int) -> Limits:
        """The limits of an interval that need not be added. By default the form takes them on by itself."""
        return trial.dispatches[t].reached[0]

    def monitor(self, problem: Problem, limits: Sequence[Limits]) -> None:
        """Takes on the rows that ``problem`` has gained, and these limits for each interval."""
        raise Stalled("its answer violates a limit that it cannot take on")

    def accept(self, trial: Solution) -> bool:
        """Moves to a trial that violates nothing new. Returns whether it is the optimum."""
        return True

    def may_be_degenerate(self) -> bool:
        """False if the last answer's multipliers are surely unique."""
        return True

    def null_spaces(self, solution: Solution) -> Iterator[tuple[Solution, list[Any]]]:
        """What `null_space.search` finds for the last answer, if the form's own factors can give it."""
        return iter(())


def find(form: Form, problem: Problem, warm: Solution | None) -> Solution:
    """Tries the form's starts in turn. Raises the last `Stalled` if none leads to an optimum."""
    *first, last = form.starts(problem, warm)
    for start in first:
        try:
            return run(form, problem, start)
        except Stalled as stall:
            log.note("that start is given up, because %s", stall)
    return run(form, problem, last)


def run(form: Form, problem: Problem, start: Solution | None) -> Solution:
    form.begin(problem if start is None else start.problem, start)
    rounds, lines = 0, log.PassLog() if log.is_on() else None
    if lines:
        log.note("%s, model %s: %s start", problem.name, problem.model.name, "warm" if start else "cold")
    while rounds < _MOST_ROUNDS:
        trial = form.solve()
        if lines and not form.logs_its_passes:
            lines.write(form.passes, form.name, trial, trial.residuals)
        if _add_violated(form, trial):
            rounds += 1
        elif form.accept(trial):
            return trial
        else:
            rounds = 0
    raise Stalled(f"new limits were still violated after {_MOST_ROUNDS} rounds", trial)


def _add_violated(form: Form, trial: Solution) -> bool:
    """Returns whether there were any. A limit that is just reached counts: it may have a multiplier."""
    limits = [_new_limits(form, trial, t) for t in range(len(trial.dispatches))]
    problem, (missing, values) = trial.problem, trial.missing_rows
    if len(missing):
        problem = problem.with_rows(
            contingencies.build_rows(problem, _new_rows(form, problem, missing, values))
        )
    elif not any(map(len, limits)):
        return False
    form.monitor(problem, limits)
    return True


def _new_limits(form: Form, trial: Solution, t: int) -> Limits:
    limits, values = trial.dispatches[t].reached
    if not len(limits) or (monitored := form.monitored(trial, t)) is limits:
        return limits[:0]
    own, known = keys(limits), np.sort(keys(monitored))
    new = np.flatnonzero(known.searchsorted(own, "right") == known.searchsorted(own))
    if not len(new):
        return limits[:0]
    relative = values[new] / np.maximum(np.abs(limits["bound"][new]), 0.01)
    most = max(form.first_batch, len(trial.dispatches[t].limits), len(monitored) // 4)
    return limits[new[_worst(own[new] >> 1, relative, most)]]


def _new_rows(form: Form, problem: Problem, missing: Keys, values: Floats) -> Keys:
    _, intervals, owners = split_keys(missing)
    known = np.bincount(
        split_keys(problem.rows.keys[problem.standing :])[1], minlength=len(problem.intervals)
    )
    chosen = []
    for t in np.unique(intervals).tolist():
        at, interval = np.flatnonzero(intervals == t), problem.intervals[t]
        branches = contingencies.pairs(interval, owners[at])[1]
        relative = values[at] / np.clip(interval.model.ratings[branches], 0.01, 1e3)
        chosen.append(at[_worst(branches, relative, max(form.first_batch, known[t]))])
    return missing[np.concatenate(chosen)]


def _worst(elements: Ints, values: Floats, most: int) -> Ints:
    """Up to ``most`` places: first the worst on each element, then the second worst, and so on."""
    if len(values) <= most:
        return np.arange(len(values))
    order = np.lexsort((-values, elements))
    rank = np.arange(len(order)) - np.searchsorted(elements[order], elements[order])
    return order[np.lexsort((-values[order], rank))[:most]]
