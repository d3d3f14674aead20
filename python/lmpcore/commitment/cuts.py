"""What a dispatch of the true model teaches the commitment: one cut on the injections of each interval.

At a solution J'λ + G'μ = 0, so as far as the network is convex, any other dispatch that meets its limits has

    λ · (its injections - these injections) >= μ · (the violations here).

That is a Benders cut. Where limits are violated, λ is large at the buses whose active or reactive power would
mend them, and the cut rules the commitment out. Where none is, the cut says what losses and congestion cost.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore.commitment.formulation import Formulation
from lmpcore.commitment.program import scaled, total
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Mask
from lmpcore.network.limits import VOLTAGE
from lmpcore.network.rows import split_keys

# A cut asks for this share more than the violation, since the violation shrinks more slowly than its tangent.
_OVERSHOOT = 0.02

# A coefficient below this share of the cut's largest is left out.
_NEGLIGIBLE = 1e-7


def _on_flows(solution: Solution) -> Mask:
    problem = solution.problem
    return np.diff(problem.rows.terms[:, problem.layout.flows[0].start :].indptr) > 0


def network_values(solution: Solution) -> list[Floats]:
    """For each interval, what one more of each variable is worth to the network, in $/MWh."""
    problem = solution.problem
    charges, values = (solution.multipliers * _on_flows(solution)) @ problem.rows.terms, []
    for own, at, weight in zip(
        solution.dispatches, problem.layout.variables, problem.layout.weights, strict=True
    ):
        worth, widened = (
            own.prices @ own.interval.offers.columns - charges[at] / weight,
            own.limits["slack"] >= 0,
        )
        np.add.at(worth, own.limits["slack"][widened], own.multipliers[widened])
        values.append(worth)
    return values


class Cuts:
    """Penalties that the user has put on the network's limits are one variable in each interval."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, count = formulation, len(formulation.hours)
        self._paid = formulation.program.add_variables(0.0, np.full(count, np.inf), formulation.hours)

    def add(self, solution: Solution, violated: Mask) -> None:
        """``solution`` is the softened problem's, and has ``violated`` hard limits in some intervals."""
        formulation, count = self._formulation, len(violated)
        past, shares = self._violations(solution)
        rows, least, sizes = [], np.zeros(count), np.ones(count)
        for t, (own, worth) in enumerate(zip(solution.dispatches, network_values(solution), strict=True)):
            kept = len(formulation.problem.intervals[t].offers.kind)
            # The variables after those are the slacks of the balances, which have to come down to zero.
            lacking = past[t] + worth[kept:] @ own.outputs[kept:]
            sizes[t] = np.abs(worth[:kept]).max(initial=0.0) or 1.0
            weights = np.where(np.abs(worth[:kept]) > _NEGLIGIBLE * sizes[t], worth[:kept], 0.0)
            least[t] = weights @ own.outputs[:kept] + lacking * (1 + _OVERSHOOT * violated[t])
            rows.append(sparse.csr_array(weights[None, :]))
        cuts = total(sparse.block_diag(rows, format="csr") @ formulation.outputs, scaled(shares, self._paid))
        formulation.program.add_rows(scaled(1 / sizes, cuts), least / sizes, penalty=formulation.last_resort)

    def _violations(self, solution: Solution) -> tuple[Floats, Floats]:
        """By interval: μ · violations, and the largest share of a user's penalty that any μ reaches."""
        problem, given = solution.problem, self._formulation.problem
        times, weights = split_keys(problem.rows.keys)[1], np.array(problem.layout.weights)
        sizes, softness = np.abs(solution.multipliers) * _on_flows(solution), given.model.softness
        added = np.full(len(problem.rows) - given.standing, softness.flow) * weights[times[given.standing :]]
        past = np.bincount(times, sizes * solution.row_violations, len(weights)) / weights
        shares = np.zeros(len(weights))
        np.maximum.at(shares, times, sizes / np.append(given.standing_rows.penalty, added))
        for t, own in enumerate(solution.dispatches):
            past[t] += own.multipliers @ own.violations
            penalties = np.where(own.limits["kind"] == VOLTAGE, softness.voltage, softness.flow)
            shares[t] = (own.multipliers / penalties).max(initial=shares[t])
        return past, shares
