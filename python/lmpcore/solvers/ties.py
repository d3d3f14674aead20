"""The rule for prices that are not unique.

When the limits that are reached depend on each other (identical parallel lines, or load that exactly fills
a unit), many sets of multipliers satisfy the optimality conditions. The rule takes the set with the least sum
of squared shadow prices, so that identical lines share equally. What is still open is settled by taking each
island's reference LMP as near as it can be to the dearest offer, which makes it the cost of the next MW, and
its reference RLMP as near as it can be to zero.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg

from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Solution
from lmpcore.network.arrays import Floats, Limits
from lmpcore.network.limits import join, keys
from lmpcore.network.offers import ACTIVE, interior
from lmpcore.solvers.qp import Qp, solve_exactly
from lmpcore.solvers.reduction import Reduction

# Rows of unit length that leave less than this after the others are taken out are dependent.
_DEPENDENT = 1e-9

# The weight of the reference prices in the rule, against one for shadow prices.
_REFERENCE_WEIGHT = 1e-6


def settle_ties(solution: Solution, reduction: Reduction) -> Solution | None:
    """The solution with the rule's multipliers, or None if its own are the only ones."""
    problem, free = solution.problem, solution.problem.offers.free
    limits, multipliers = _reached_limits(solution)
    reduction.linearise(solution.point, free)
    rows = np.concatenate([reduction.equations, reduction.rows(solution.point.gradients(limits))])
    inside = np.append(interior(problem.offers, solution.outputs, TOUCH)[free.index], [True] * len(reduction.magnitudes))
    ways = _left_null_space(rows, inside.astype(bool))
    if not ways.shape[1]:
        return None
    duals = np.append(reduction.equation_prices(solution.prices), multipliers)
    change = ways @ _choose(solution, limits, duals, ways, rows) * problem.price_scale
    count = len(reduction.equations)
    prices = solution.prices + reduction.prices(solution.point, change[:count], (limits, change[count:]), 0.0)
    multipliers = np.minimum(multipliers + change[count:], limits["penalty"])
    binding, violated = multipliers > 1e-11 * problem.price_scale, solution.excess >= TOUCH
    return dataclasses.replace(
        solution,
        prices=prices,
        limits=join(limits[binding], solution.limits[violated]),
        multipliers=np.append(multipliers[binding], solution.multipliers[violated]),
    ).seen_at(solution.point)


def _reached_limits(solution: Solution) -> tuple[Limits, Floats]:
    """The limits whose multiplier may vary: those with one that are not violated, and others at their bound."""
    held = solution.excess < TOUCH
    limits, excess = solution.point.reached
    own, known = keys(limits), keys(solution.limits)
    # Where a band has no width both sides are reached, but they are one equation.
    idle = limits[(excess < TOUCH) & ~np.isin(own, known) & ~np.isin(own ^ 1, own)]
    return join(solution.limits[held], idle), np.append(solution.multipliers[held], np.zeros(len(idle)))


def _left_null_space(rows: Floats, columns: np.ndarray) -> Floats:
    """An orthonormal basis of the combinations of rows that vanish on these columns."""
    length = np.maximum(np.linalg.norm(rows, axis=1), 1e-3)
    part = rows[:, columns] / length[:, None]
    if not part.size:
        return np.eye(len(rows))
    triangle, order = linalg.qr(part.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > _DEPENDENT).sum())
    ways = np.zeros((len(rows), len(rows) - rank))
    if rank == len(rows):
        return ways
    ways[order[rank:]] = np.eye(len(rows) - rank)
    ways[order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    return np.linalg.qr(ways / length[:, None])[0]


def _choose(solution: Solution, limits: Limits, duals: Floats, ways: Floats, rows: Floats) -> Floats:
    """How far to go along each way, in typical prices, while every multiplier keeps its sign."""
    problem, offers, scale = solution.problem, solution.problem.offers, solution.problem.price_scale
    free, count, size = offers.free, len(duals) - len(limits), ways.shape[1]
    targets, weights = np.zeros(len(duals)), np.ones(len(duals))
    dearest = offers.marginal_costs(solution.outputs)[offers.kind == ACTIVE]
    targets[: len(problem.model.grid.references)] = dearest.max() if len(dearest) else 0.0
    weights[:count] = _REFERENCE_WEIGHT
    # A variable at its upper bound must not lose at the margin, nor one at its lower bound gain.
    outputs = solution.outputs[free.index]
    side = np.where(outputs >= free.upper - TOUCH, 1.0, np.where(outputs <= free.lower + TOUCH, -1.0, 0.0))
    falls = np.concatenate([side[:, None] * (rows[:, : len(side)].T @ ways), -ways[count:], ways[count:]])
    room = np.concatenate([side * solution.gains[free.index], duals[count:], limits["penalty"] - duals[count:]])
    matters = (np.abs(falls).max(axis=1) > 10 * _DEPENDENT) & (room < np.inf)
    falls, room = falls[matters], np.maximum(room[matters], 0.0) / scale
    weighted = ways.T * (weights / np.sqrt(_REFERENCE_WEIGHT))
    lower = np.append(np.full(size, -np.inf), np.zeros(len(room)))
    qp = Qp(weighted @ ways, np.zeros(size), weighted @ (duals - targets) / scale, falls, room, lower, np.full(len(lower), np.inf))
    return solve_exactly(qp, np.zeros(len(lower)))[:size]
