"""A commitment for a model with losses or voltages: dispatch it, learn from the multipliers, commit again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from lmpcore.commitment.cuts import Cuts
from lmpcore.commitment.formulation import Build
from lmpcore.commitment.program import OutOfTime, relative_gap
from lmpcore.commitment.reasons import Reasons
from lmpcore.commitment.search import Search
from lmpcore.errors import ConvergenceError
from lmpcore.models.problem import Problem
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Mask
from lmpcore.solvers import diagnosis
from lmpcore.solvers.choice import build_form
from lmpcore.solvers.loop import Stalled, find

_MOST_ROUNDS, _MOST_DIVES, _MOST_SEARCHES = 15, 3, 3

# After the cuts of this many rounds the commitment is made afresh, by a dive with so many single steps.
_FIRST_ROUNDS, _SINGLE_STEPS = 2, 3

# The cuts make branch and bound slow. With more binaries than this and no time limit, it takes them all only
# while no commitment is feasible.
_FEW_BINARIES = 400

# Hard limits give way at this many times the problem's dearest price. That is raised by the factor, up to the
# most, whenever the cuts fail to rule out a commitment that violates them.
_SOFTNESS, _STIFFER, _STIFFEST = 30.0, 30.0, 3e4


class Trial(NamedTuple):
    """A commitment, its cost in the true model with all penalties, and whether it meets the hard limits."""

    on: Mask
    cost: float
    feasible: bool


class Repair:
    def __init__(self, search: Search, build: Build, gap: float, threads: int) -> None:
        self._search, self._build, self._gap, self._threads = search, build, gap, threads
        self._cuts, self.reasons = Cuts(search.formulation), Reasons(search.formulation.problem.intervals)
        self._softness, self._trials = _SOFTNESS, list[Trial]()

    @property
    def best(self) -> Trial:
        """The cheapest feasible commitment; failing any, the one that violates least."""
        return min(self._trials, key=lambda each: (not each.feasible, each.cost))

    @property
    def gap(self) -> float:
        return relative_gap(self.best.cost, self._search.bound)

    def mend(self, on: Mask) -> Trial:
        """From the lossless commitment, which is tried even when the time is up."""
        search, clock = self._search, self._search.formulation.program.clock
        thorough = len(search.formulation.switching.columns) <= _FEW_BINARIES or clock.limit < np.inf
        with suppress(OutOfTime), self._keeping_best():
            self._add_units(on, _MOST_ROUNDS if thorough else _FIRST_ROUNDS)
            for _ in range(_MOST_DIVES):
                if not self._is_done and (found := search.dive(_SINGLE_STEPS)) is not None:
                    self._add_units(found, _MOST_ROUNDS)
                if self.best.feasible:
                    break
            self._improve()
            for _ in range(_MOST_ROUNDS):
                if self._is_done or (self.best.feasible and not thorough) or not self._search_all():
                    break
        return self.best

    @contextmanager
    def _keeping_best(self) -> Iterator[None]:
        """If HiGHS fails, a commitment that meets every limit still stands, with the gap that it has."""
        try:
            yield
        except ConvergenceError:
            if not any(each.feasible for each in self._trials):
                raise

    @property
    def _is_done(self) -> bool:
        return self.best.feasible and self.gap <= self._gap

    def _add_units(self, on: Mask, rounds: int) -> None:
        """Tries a commitment, and switches more units on for as long as it violates a limit."""
        while self._is_worth_trying(on) and self._try(on) and not self._trials[-1].feasible:
            if not (rounds := rounds - 1) or (found := self._search.dive(0, on)) is None:
                return
            on = found

    def _improve(self) -> None:
        """Adding units overshoots. Searches near the best commitment, and again if the cuts misjudged one."""
        shares = self._search.renew_bound()
        for _ in range(_MOST_SEARCHES):
            if self._is_done or not self.best.feasible:
                return
            before = len(self._trials)
            self._add_units(self._search.between(self.best.on, shares, _FEW_BINARIES), _MOST_SEARCHES)
            shares = self._search.renew_bound()
            if all(each.feasible for each in self._trials[before:]):
                return

    def _search_all(self) -> bool:
        """One round with branch and bound. Returns whether another may get further."""
        search, best = self._search, self.best
        found = search.find(best.on if best.feasible else None)
        if self._earlier(found.on) and not self._is_done:
            found = search.prove()
        return not self._is_done and self._is_worth_trying(found.on) and self._try(found.on)

    def _is_worth_trying(self, on: Mask) -> bool:
        """One that violated a limit, yet passes its own cuts, may only have found the violation cheap."""
        if not (earlier := self._earlier(on)):
            return True
        if earlier.feasible or self._softness * _STIFFER > _STIFFEST:
            return False
        self._softness *= _STIFFER
        return True

    def _earlier(self, on: Mask) -> Trial | None:
        return next((each for each in reversed(self._trials) if np.array_equal(each.on, on)), None)

    def _try(self, on: Mask) -> bool:
        """Returns whether the commitment's softened dispatch was found."""
        formulation, problem = self._search.formulation, self._build(on)
        if (solution := self._softened(problem)) is None:
            if self._trials:
                return False
            raise ConvergenceError(
                f"{problem.name} was not committed: the {problem.model.name} dispatch of its lossless "
                "commitment did not converge, even with soft limits. Try a shorter horizon or another model"
            )
        violated = diagnosis.violated_intervals(problem, solution)
        running = sum(solution.cost(t) * hours for t, hours in enumerate(formulation.hours))
        cost = (running + formulation.switching.cost(on)) / formulation.base
        self._trials.append(Trial(on, cost, not violated.any()))
        self._search.flows.correct(solution)
        self._cuts.add(solution, violated)
        self.reasons.note(solution)
        formulation.program.clock.gap = self.gap if self.best.feasible else np.nan
        return True

    def _softened(self, problem: Problem) -> Solution | None:
        soft = diagnosis.softened(problem, self._softness * problem.dearest)
        with suppress(Stalled):
            return find(build_form(problem.model.name, "auto", threads=self._threads), soft, None)
        return None
