"""Starts warm where it can, and lets no unchecked answer out."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from itertools import starmap
from typing import NamedTuple

import numpy as np

from lmpcore.errors import CaseError, ConvergenceError
from lmpcore.models.problem import Problem
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, largest
from lmpcore.network.offers import ACTIVE, REACTIVE
from lmpcore.network.variables import one_way
from lmpcore.solvers import diagnosis, null_space
from lmpcore.solvers.choice import solve_relaxation
from lmpcore.solvers.degeneracy import Degeneracy
from lmpcore.solvers.loop import Form, Stalled, acceptable, find
from lmpcore.solvers.reduction import Reduction
from lmpcore.solvers.starts import carry_over


class Answer(NamedTuple):
    """A checked solution. ``unique`` says for each interval whether no other multipliers would be optimal.

    ``degeneracy`` says which would, unless all are unique or the search for them failed.
    """

    solution: Solution
    passes: int
    solver: str
    unique: tuple[bool, ...]
    degeneracy: Degeneracy | None = None
    search_history: Floats | None = None


class Dispatcher:
    """Solves one problem after another."""

    def __init__(self, form: Form, threads: int = 1) -> None:
        self.form = self._given = form
        self._threads = threads
        self._reductions: dict[int, Reduction] = {}

    def solve(self, problem: Problem, previous: Solution | None) -> Answer:
        self.form = self._given.for_problem(problem)
        solution = self._find_or_explain(problem, previous and carry_over(previous, problem))
        while (fitted := _fitted_scale(solution)) is not None:
            problem = dataclasses.replace(problem, price_scale=fitted)
            solution = self._find_or_explain(problem, None)
        while (directed := _directed(problem, solution)) is not None:
            problem = directed
            solution = self._find_or_explain(problem, carry_over(solution, problem))
        _require_bounded(solution)
        solution, unique, degeneracy = self._settle(solution)
        self._check(solution)
        return Answer(
            solution, self.form.passes, self.form.name, unique, degeneracy, self.form.search_history
        )

    def _find_or_explain(self, problem: Problem, start: Solution | None) -> Solution:
        try:
            return find(self.form, problem, start)
        except Stalled as stall:
            return self._rescue(problem, stall)

    def _settle(self, solution: Solution) -> tuple[Solution, tuple[bool, ...], Degeneracy | None]:
        """Applies the rule for multipliers that are not unique. If it fails they stand, flagged."""
        count, found = len(solution.dispatches), None
        if not self.form.may_be_degenerate():
            return solution, (True,) * count, None
        try:
            for found in self._degeneracies(solution):
                if not found.groups:
                    return solution, (True,) * count, None
                with suppress(Stalled, np.linalg.LinAlgError):
                    settled = found.settled()
                    if acceptable(
                        chosen := solution if settled is found else settled.solution.without_idle_limits()
                    ):
                        return chosen, tuple((~settled.open_intervals).tolist()), settled
        except (Stalled, np.linalg.LinAlgError):
            return solution, (False,) * count, None
        return solution, (True,) * count if found is None else tuple((~found.open_intervals).tolist()), found

    def _degeneracies(self, solution: Solution) -> Iterator[Degeneracy]:
        yield from starmap(Degeneracy, self.form.null_spaces(solution))
        models = {id(each.model.grid): each.model for each in solution.problem.intervals}
        self._reductions = {
            key: self._reductions.get(key) or Reduction(model) for key, model in models.items()
        }
        reductions = [self._reductions[id(each.model.grid)] for each in solution.problem.intervals]
        yield from starmap(Degeneracy, null_space.search(solution, reductions))

    def _check(self, solution: Solution) -> None:
        if not acceptable(solution):
            facts = ", ".join(f"{name} {value:.2g}" for name, value in solution.user_residuals().items())
            raise ConvergenceError(
                f"the answer for {solution.problem.name} fails the optimality check "
                f"({facts}), so its prices are withheld. Try another solver or model.",
                self.form.passes,
                solution.user_residuals(),
            )

    def _rescue(self, problem: Problem, stall: Stalled) -> Solution:
        """Raises the error that explains a stall, unless the search for a conflict leads to an answer."""
        passes, name, others = self.form.passes, self.form.name, self.form.after_stall(problem)
        is_feasible, answer, unmet = False, None, ""
        for relaxed in diagnosis.relaxations(problem):
            has_losses = relaxed.model.nonlinear == problem.model.nonlinear
            if is_feasible and not has_losses:
                break
            try:
                answer, form = solve_relaxation(
                    relaxed, self._threads, answer and diagnosis.as_start(relaxed, answer)
                )
            except Stalled as soft:
                unmet = diagnosis.still_violated(problem, soft.last) if is_feasible and soft.last else ""
                continue
            if error := diagnosis.infeasibility(problem, answer):
                raise error from None
            is_feasible = has_losses
            for other in others:
                try:
                    solution = other.resume(problem, diagnosis.as_start(problem, answer))
                except Stalled as later:
                    stall, passes = (later, passes + other.passes) if is_feasible else (stall, passes)
                    continue
                if acceptable(solution):
                    self.form, other.passes = other, other.passes + passes + form.passes
                    other.name = other.name if name.startswith("osqp") else form.name
                    return solution
        verdict = "Whether it has a feasible dispatch could not be settled"
        verdict = f"It does have a feasible dispatch{unmet}" if is_feasible else verdict
        raise _not_priced(problem, name, passes, stall, verdict) from None


def _not_priced(problem: Problem, solver: str, passes: int, stall: Stalled, verdict: str) -> ConvergenceError:
    residuals = stall.last.user_residuals() if stall.last else {}
    facts = "".join(f", {name} error {value:.2g}" for name, value in residuals.items())
    other = "losses='matrix', another model" if problem.model.lags else "another solver or model"
    return ConvergenceError(
        f"{problem.name} was not priced: {solver} stopped because {stall} "
        f"(pass {passes}{facts}). {verdict}. Try {other}, or give penalties.",
        passes,
        residuals,
    )


def _fitted_scale(solution: Solution) -> float | None:
    """A smaller price scale, if prices came out so far below the guess that its tolerances are loose."""
    guess, parts = solution.problem.price_scale, solution.dispatches
    if (
        abs(parts[0].prices[0]) >= guess / 100
        or (found := max(largest(each.prices) for each in parts)) >= guess / 100
    ):
        return None
    offered = (each.interval.offers for each in parts)
    paid = np.abs(np.concatenate([offers.marginal_costs(offers.upper)[offers.free] for offers in offered]))
    fitted = max(found, float(paid[paid > 0].min(initial=guess)))
    return fitted if fitted < guess / 100 else None


def _directed(problem: Problem, solution: Solution) -> Problem | None:
    """Where wasting power pays, a lossy DC line would run both ways at once. This holds it to one."""
    if not len(problem.model.grid.data.dcline):
        return None
    held = [one_way(each.interval.offers, each.outputs) for each in solution.dispatches]
    if not any(held):
        return None
    pairs = zip(problem.intervals, held, strict=True)
    intervals = tuple(dataclasses.replace(each, offers=offers or each.offers) for each, offers in pairs)
    return dataclasses.replace(problem, intervals=intervals)


def _require_bounded(solution: Solution) -> None:
    """An infinite limit is a far one inside; a variable that is pressed against it has no optimum."""
    for t, dispatch in enumerate(solution.dispatches):
        offers = dispatch.interval.offers
        if not len(offers.boundless):
            continue
        pressed = np.abs(solution.reduced_costs(t)) > 1e-6 * solution.problem.price_scale
        pressed &= np.abs(dispatch.outputs) >= offers.big_m * (1 - 1e-9)
        for variable in offers.boundless[pressed[offers.boundless]].tolist():
            noun = "generator" if offers.kind[variable] in (ACTIVE, REACTIVE) else "DC line"
            raise CaseError(
                f"the cost has no minimum: {noun} {offers.owner[variable] + 1} has no limit and gains from "
                "ever more output; give it a finite limit or correct its offer"
            )
