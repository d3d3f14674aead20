"""Chooses the form and the engine, starts warm where it can, and lets no unchecked answer out."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from lmpcore.errors import CaseError, ConvergenceError
from lmpcore.models.ac import AcModel
from lmpcore.models.base import Model
from lmpcore.models.problem import Problem, Solution, fitted_scale
from lmpcore.network.arrays import Floats
from lmpcore.network.limits import renumbered
from lmpcore.network.offers import ACTIVE, REACTIVE
from lmpcore.solvers import diagnosis
from lmpcore.solvers.loop import Stalled, acceptable
from lmpcore.solvers.qp import solve_after_osqp, solve_exactly
from lmpcore.solvers.reduced import ReducedForm
from lmpcore.solvers.sparse import SparseForm
from lmpcore.solvers.ties import Ties, settle_ties


class Dispatch(NamedTuple):
    """A checked answer. ``unique`` is false if other multipliers would be optimal too."""

    solution: Solution
    passes: int
    solver: str
    unique: bool
    search_history: Floats | None = None


class Engine(Protocol):
    """Finds a solution or raises `Stalled`. The attributes describe its last call."""

    name: str
    passes: int

    def find(self, problem: Problem, start: Solution | None) -> Solution: ...

    def ties(self, solution: Solution) -> Iterator[Ties]:
        """Searches for the last answer's ties, the quickest first; none if it surely has no ties."""


def build_engine(model: Model, solver: str | None, seed: int | None = None) -> Engine:
    if solver == "osqp":
        return ReducedForm(model, solve_after_osqp, "osqp+active-set")
    if not isinstance(model, AcModel):
        return ReducedForm(model, solve_exactly, "active-set")
    if solver == "ipopt":
        from lmpcore.solvers.ipopt import IpoptEngine

        return IpoptEngine(model)
    if solver == "genetic":
        from lmpcore.solvers.genetic import GeneticEngine

        return GeneticEngine(model, seed)
    return SparseForm(model)


class Dispatcher:
    """Solves one problem after another on one model."""

    def __init__(self, model: Model, solver: str | None, seed: int | None) -> None:
        self.engine = build_engine(model, solver, seed)

    def solve(self, problem: Problem, start: Solution | None) -> Dispatch:
        solution = self._find_or_explain(problem, start)
        while (fitted := fitted_scale(solution)) is not None:
            solution = self._find_or_explain(dataclasses.replace(problem, price_scale=fitted), None)
        _require_bounded(solution)
        solution, unique = self._break_ties(solution)
        self._check(solution)
        history = getattr(self.engine, "search_history", None)
        return Dispatch(solution, self.engine.passes, self.engine.name, unique, history)

    def _find_or_explain(self, problem: Problem, start: Solution | None) -> Solution:
        try:
            return self.engine.find(problem, start)
        except Stalled as stall:
            return self._rescue(problem, stall)

    def _break_ties(self, solution: Solution) -> tuple[Solution, bool]:
        """Also returns whether the multipliers were unique. If the rule fails they stand, flagged."""
        unique = True
        try:
            for ties in self.engine.ties(solution):
                if unique := not ties.price_ways.size:
                    break
                with suppress(Stalled):
                    if acceptable(settled := settle_ties(solution, ties)):
                        return settled, False
        except Stalled:
            unique = False
        return solution, unique

    def _check(self, solution: Solution) -> None:
        if not acceptable(solution):
            facts = ", ".join(f"{name} {value:.2g}" for name, value in solution.user_residuals().items())
            raise ConvergenceError(
                f"the answer for {solution.problem.model.grid.data.name} fails the optimality check "
                f"({facts}), so its prices are withheld. Try another solver or model.",
                self.engine.passes,
                solution.user_residuals(),
            )

    def _rescue(self, problem: Problem, stall: Stalled) -> Solution:
        """Raises the error that explains a stall, unless the search for a conflict leads to an answer."""
        passes, verdict = self.engine.passes, "Whether it has a feasible dispatch could not be settled"
        for relaxed in diagnosis.relaxations(problem):
            with suppress(Stalled):
                engine = build_engine(relaxed.model, "auto")
                answer = engine.find(relaxed, None)
                if error := diagnosis.infeasibility(problem, answer):
                    raise error from None
                if relaxed.model.curved == problem.model.curved:
                    verdict = "It does have a feasible dispatch"
                if isinstance(self.engine, SparseForm):
                    solution = self.engine.find(problem, diagnosis.as_start(problem, answer))
                    self.engine.passes += passes + engine.passes
                    self.engine.name = engine.name
                    return solution
                break
        residuals = stall.last.user_residuals() if stall.last else {}
        facts = "".join(f", {name} error {value:.2g}" for name, value in residuals.items())
        raise ConvergenceError(
            f"{problem.model.grid.data.name} was not priced: {self.engine.name} stopped because {stall} "
            f"(pass {passes}{facts}). {verdict}. Try another solver or model, or give penalties.",
            passes,
            residuals,
        ) from None


def _require_bounded(solution: Solution) -> None:
    """An infinite limit is a far one inside; a variable that is pressed against it has no optimum."""
    offers = solution.problem.offers
    for variable in offers.boundless.tolist():
        pressed = abs(solution.gains[variable]) > 1e-6 * solution.problem.price_scale
        if pressed and abs(solution.outputs[variable]) >= offers.reach * (1 - 1e-9):
            noun = "generator" if offers.kind[variable] in (ACTIVE, REACTIVE) else "DC line"
            raise CaseError(
                f"the cost has no minimum: {noun} {offers.owner[variable] + 1} has no limit and gains from "
                "ever more output; give it a finite limit or correct its offer"
            )


def carry_over(previous: Solution, problem: Problem) -> Solution | None:
    """An earlier answer as the start of a new problem, if they have the same buses and variables."""
    old = previous.problem
    outputs, limits, multipliers = previous.outputs, previous.limits, previous.multipliers
    if problem.offers is not old.offers:
        if problem.offers.columns.shape != old.offers.columns.shape:
            return None
        lower, upper = problem.offers.lower, problem.offers.upper
        # A variable stays at its bound when the bound moves.
        at_upper = (outputs >= old.offers.upper) & ((outputs > old.offers.lower) | (previous.gains > 0))
        outputs = np.where(
            at_upper, upper, np.where(outputs <= old.offers.lower, lower, np.clip(outputs, lower, upper))
        )
        outputs = np.where(
            np.abs(outputs) >= problem.offers.reach, np.clip(previous.outputs, lower, upper), outputs
        )
    start = Solution(problem, previous.state, outputs, previous.prices, limits, multipliers)
    if problem.model is old.model:
        return start.seen_at(previous.point)
    if (
        not np.array_equal(problem.model.grid.buses, old.model.grid.buses)
        or problem.model.grid.base != old.model.grid.base
    ):
        return None
    if not np.array_equal(problem.model.references, old.model.references):
        return None
    limits, kept = renumbered(limits, old.model.grid, problem.model.grid)
    return dataclasses.replace(start, limits=limits, multipliers=multipliers[kept])
