"""The commitment of one horizon, and its pricing run. Nothing is kept from one horizon to the next."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from lmpcore.commitment.formulation import Build, Cases, Formulation
from lmpcore.commitment.program import Clock, Infeasible, OutOfTime, Program
from lmpcore.commitment.repair import Repair
from lmpcore.commitment.search import Search
from lmpcore.commitment.settings import Commitment, Progress, Settings, with_commitment
from lmpcore.errors import ConvergenceError, InfeasibleError, LmpWarning
from lmpcore.models.problem import Problem, State
from lmpcore.network.arrays import Mask
from lmpcore.network.sensitivities import thread_count
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.pricer import Inputs, Pricer

# The commitment that violates least is needed only to name the limits in conflict.
_DIAGNOSIS_GAP = 0.05

# Why a search that had time left fell short of the gap, without and with a time limit.
_ENDED = "the repair found no cheaper one, and searches on only with a time_limit", "no cheaper one was found"


def commit_and_clear(
    pricer: Pricer,
    inputs: Sequence[Inputs],
    initial: State,
    kept: int,
    settings: Settings,
    progress: Progress | None = None,
) -> tuple[Commitment, list[Priced]]:
    """The prices are those of the dispatch with the commitment fixed, in the pricer's own model."""

    def build(on: Mask) -> Problem:
        return pricer.horizon(with_commitment(inputs, on), initial, kept)

    clock, cases = Clock(settings.time_limit, progress), Cases.of(build, (len(inputs), len(pricer.data.gen)))
    try:
        commitment, verdict = _commit(build, cases, initial, settings, clock, thread_count(pricer.threads))
    except Infeasible:
        raise ConvergenceError(
            f"{pricer.data.name} was not committed: HiGHS found no commitment even with soft limits. Look "
            "for prices or limits of extreme size"
        ) from None
    except OutOfTime:
        raise ConvergenceError(
            f"{pricer.data.name} was not committed: no commitment was found within the time_limit of "
            f"{settings.time_limit:g} s. Allow more time, or shorten the horizon or the look-ahead"
        ) from None
    try:
        priced = pricer.clear(with_commitment(inputs, commitment.on), initial, kept)
    except InfeasibleError as error:
        raise InfeasibleError(f"{verdict}, {error}", error.constraints) from None
    if not commitment.gap <= settings.mip_gap + 1e-6:
        cause = "the time_limit was reached" if not clock.left else _ENDED[clock.limit < np.inf]
        warnings.warn(
            f"the commitment from {inputs[0].label or 'interval 0'} has a gap of {commitment.gap:.2%}, more "
            f"than the mip_gap of {settings.mip_gap:.2%}: {cause}. Its prices are exact for that commitment",
            LmpWarning,
            stacklevel=5,
        )
    return commitment, priced


def _commit(
    build: Build, cases: Cases, initial: State, settings: Settings, clock: Clock, threads: int
) -> tuple[Commitment, str]:
    """With the words that lead an error if the commitment turns out to have no dispatch."""
    search = Search(Formulation(Program(clock), cases, initial), settings.mip_gap)
    reasons: Any = np.full(search.formulation.switching.shape, "", dtype=object)
    try:
        first = search.find().on
        if search.flows.is_exact:
            return Commitment(search.prove().on, search.gap, reasons), "With the best commitment found"
        repair = Repair(search, build, settings.mip_gap, threads)
        best = repair.mend(first)
    except Infeasible:
        nearest = Search(Formulation(Program(clock), cases, initial, elastic=True), _DIAGNOSIS_GAP)
        verdict = "No commitment meets every limit and minimum time. With the one that comes nearest"
        return Commitment(nearest.find().on, np.inf, reasons), verdict
    cause = "" if clock.left else " within the time_limit"
    verdict = f"No commitment that meets every limit was found{cause}. With the one that came nearest"
    return Commitment(best.on, repair.gap, repair.reasons.of(best.on & ~first)), verdict
