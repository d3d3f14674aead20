"""Which form solves which problem."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from lmpcore.models.base import Model
from lmpcore.models.linear import LinearModel
from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Solution
from lmpcore.network.offers import merit_order
from lmpcore.solvers.loop import Form, Stalled, find
from lmpcore.solvers.reduced import ReducedForm
from lmpcore.solvers.sparse import SparseForm

# A bus costs the sparse form about as much as this many shift factors cost the reduced form.
_FACTORS_PER_BUS = 10


def build_form(model: str, solver: str | None, seed: int | None = None, threads: int = 1) -> Form:
    if solver == "osqp":
        return ReducedForm(osqp=True, threads=threads)
    if model != "ac":
        return _FlatForm(threads)
    if solver == "ipopt":
        from lmpcore.solvers.ipopt import IpoptForm

        return IpoptForm()
    if solver == "genetic":
        from lmpcore.solvers.genetic import GeneticForm

        return GeneticForm(seed)
    return SparseForm(threads)


def solve_relaxation(problem: Problem, threads: int, start: Solution | None) -> tuple[Solution, Form]:
    """The answer to a problem whose limits are all soft, and the form that found it."""
    if _is_sparse_linear(problem.model):
        with suppress(Stalled):
            return find(sparse := SparseForm(threads), problem, None), sparse
    model = problem.model.name
    form = ReducedForm(threads=threads) if model == "linear" else build_form(model, "auto", threads=threads)
    if start is not None and not problem.model.resumable:
        return form.resume(problem, start), form
    return find(form := form.for_problem(problem), problem, None), form


def _is_sparse_linear(model: Model) -> bool:
    return isinstance(model, LinearModel) and model.loss_share is not None


class _FlatForm(ReducedForm):
    """A congested horizon of lossless `dc` keeps its angles as variables, in the sparse form.

    A congested `linear` leaves it to the search for conflicts to find a start, which is in that form too.
    """

    def __init__(self, threads: int) -> None:
        super().__init__(threads=threads)
        self._with_angles = SparseForm(threads)

    def after_stall(self, problem: Problem) -> list[Form]:
        return [self._with_angles, self] if _is_sparse_linear(problem.model) else [self]

    def has_other_start(self, model: Model) -> bool:
        return _is_sparse_linear(model.with_true_slopes())

    def for_problem(self, problem: Problem) -> Form:
        if len(problem.intervals) == 1 or problem.model.name != "dc" or problem.model.nonlinear:
            return self
        peak = max(problem.intervals, key=lambda each: each.pd.sum())
        return self._with_angles if _shift_factors(peak) > _FACTORS_PER_BUS * peak.model.size else self


def _shift_factors(interval: Interval) -> int:
    """The limits that the merit order violates, times the variables that inject power."""
    model, offers = interval.model, interval.offers
    outputs = merit_order(offers, interval.pd.sum() / model.grid.base)[0]
    mismatch = interval.mismatch(model.at(model.flat_state()), outputs)
    mismatch[model.references] = 0.0
    violated = model.at(model.constant_factors.solve(-mismatch)).reached()
    return len(violated) * int(np.count_nonzero(np.diff(offers.columns.indptr)[offers.free]))
