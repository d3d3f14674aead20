"""The rule for prices that are not unique.

When the limits that are reached depend on each other (identical parallel lines, or load that exactly fills
a unit), many sets of multipliers satisfy the optimality conditions. The rule takes the set with the least sum
of squared shadow prices, so that identical lines share equally. What is still open is settled by taking each
island's reference LMP as near as it can be to its dearest offer, which makes it the cost of the next MW, and
its reference RLMP as near as it can be to zero.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Solution
from lmpcore.network.arrays import Floats, Limits, Mask
from lmpcore.network.limits import join, keys
from lmpcore.network.offers import ACTIVE, interior
from lmpcore.solvers.qp import Qp, solve_exactly
from lmpcore.solvers.reduction import Reduction

# Rows of unit length that leave less than this after the others are taken out are dependent.
_DEPENDENT = 1e-9

# With no unit between its bounds, only the losses tie an island's price down. At their minimum they do
# not, but their slope there is known only to the square root of the balance's error.
_FLAT = 1e-5

# The weight in the rule of a reference price or a link's multiplier, against one for a shadow price.
_REFERENCE_WEIGHT = 1e-6

# Multipliers this near the rule's, in typical prices, are left as they are.
_SETTLED = 1e-8


class Ties(NamedTuple):
    """The limits at their bounds, and by columns the ways in which prices and multipliers can move."""

    limits: Limits
    multipliers: Floats
    price_ways: Floats
    limit_ways: Floats


def find_ties(solution: Solution, reduction: Reduction) -> Iterator[Ties]:
    """From the shift factors of the limits at their bounds, for the variables that are free to move."""
    if solution.problem.model.curved and not every_balance_can_move(solution):
        yield _dependent(solution, reduction, _FLAT)
        if (exact := _dependent(solution, reduction, _DEPENDENT)).price_ways.size:
            yield exact
    else:
        yield _dependent(solution, reduction, _DEPENDENT)


def _dependent(solution: Solution, reduction: Reduction, tolerance: float) -> Ties:
    point, offers = solution.point, solution.problem.offers
    limits, multipliers = _reached_limits(solution)
    reduction.linearise(point, offers.free)
    rows = np.concatenate([reduction.equations, reduction.rows(point.gradients(limits))])
    movable = np.ones(rows.shape[1], dtype=bool)
    movable[: len(offers.free.numbers)] = interior(offers, solution.outputs, TOUCH)[offers.free.numbers]
    ways, count = _left_null_space(rows, movable, tolerance), len(reduction.equations)
    prices = [reduction.prices(point, way[:count], (limits, way[count:]), 0.0) for way in ways.T]
    return Ties(limits, multipliers, np.reshape(prices, (-1, len(solution.prices))).T, ways[count:])


def every_balance_can_move(solution: Solution) -> bool:
    """Whether each island has an output between its bounds for active power, and one for any reactive."""
    offers, model = solution.problem.offers, solution.problem.model
    grid, halves = model.grid, 1 + model.reactive
    columns = offers.columns
    rows = columns.indices[np.repeat(interior(offers, solution.outputs, TOUCH), np.diff(columns.indptr))]
    half, bus = np.divmod(rows[rows < halves * grid.bus_count], grid.bus_count)
    return bool(np.bincount(halves * grid.island[bus] + half, minlength=halves * len(grid.references)).all())


def settle_ties(solution: Solution, ties: Ties) -> Solution:
    """The solution with the rule's multipliers."""
    scale = solution.problem.price_scale
    amounts = _choose(solution, ties) * scale
    if not amounts.any():
        return solution
    multipliers = np.minimum(ties.multipliers + ties.limit_ways @ amounts, ties.limits["penalty"])
    binding, violated = multipliers > 1e-11 * scale, solution.excess >= TOUCH
    return Solution(
        solution.problem,
        solution.state,
        solution.outputs,
        solution.prices + ties.price_ways @ amounts,
        join(ties.limits[binding], solution.limits[violated]),
        np.append(multipliers[binding], solution.multipliers[violated]),
    ).seen_at(solution.point)


def with_net_multipliers(solution: Solution) -> Solution:
    """Both sides of a band with no width can push. They are one equation, and no tie."""
    own = keys(solution.limits).tolist()
    pushes = dict(zip(own, solution.multipliers, strict=True))
    net = solution.multipliers - np.array([pushes.get(key ^ 1, 0.0) for key in own])
    if (kept := net > 0).all():
        return solution
    netted = dataclasses.replace(solution, limits=solution.limits[kept], multipliers=net[kept])
    return netted.seen_at(solution.point)


def _reached_limits(solution: Solution) -> tuple[Limits, Floats]:
    """The limits whose multiplier may vary: all that are at their bound, with a multiplier or not."""
    held = solution.excess < TOUCH
    limits, excess = solution.point.reached
    own, known = keys(limits), keys(solution.limits)
    # Where a band has no width both sides are reached, but they are one equation.
    idle = limits[(excess < TOUCH) & ~np.isin(own, known) & ~np.isin(own ^ 1, own)]
    return join(solution.limits[held], idle), np.append(solution.multipliers[held], np.zeros(len(idle)))


def _left_null_space(rows: Floats, columns: Mask, tolerance: float) -> Floats:
    """An orthonormal basis of the combinations of rows that vanish on these columns."""
    length = np.maximum(np.linalg.norm(rows, axis=1), 1e-3)
    part = rows[:, columns] / length[:, None]
    if not part.size:
        return np.eye(len(rows))
    triangle, order = linalg.qr(part.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > tolerance).sum())
    ways = np.zeros((len(rows), len(rows) - rank))
    if rank == len(rows):
        return ways
    ways[order[rank:]] = np.eye(len(rows) - rank)
    ways[order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    return np.linalg.qr(ways / length[:, None])[0]


def _dearest_offers(solution: Solution) -> Floats:
    """By island; for one that has no unit and is fed by a DC line, the dearest anywhere."""
    grid, offers = solution.problem.model.grid, solution.problem.offers
    units = offers.kind == ACTIVE
    prices = offers.marginal_costs(solution.outputs)[units]
    dearest = np.full(len(grid.references), -np.inf)
    np.maximum.at(dearest, grid.island[grid.bus_index[grid.data.gen_bus[offers.owner[units]]]], prices)
    return np.where(dearest > -np.inf, dearest, prices.max(initial=0.0))


def _choose(solution: Solution, ties: Ties) -> Floats:
    """How far to go along each way, in typical prices, while every multiplier keeps its sign."""
    model, offers, scale = solution.problem.model, solution.problem.offers, solution.problem.price_scale
    rows = np.append(model.references, np.arange(model.size, len(solution.prices)))
    off_target = solution.prices[rows]
    off_target[: len(model.grid.references)] -= _dearest_offers(solution)
    # Least squares, in coordinates in which it is the distance to a point.
    weight = np.sqrt(_REFERENCE_WEIGHT)
    ways = np.concatenate([weight * ties.price_ways[rows], ties.limit_ways])
    pull = np.append(weight * off_target, ties.multipliers) @ ways / scale
    if (np.abs(pull) <= _SETTLED * (ways * ways).sum(axis=0)).all():
        return np.zeros(ways.shape[1])
    to_amounts = np.linalg.pinv(np.linalg.qr(ways, mode="r"))
    gradient, size = pull @ to_amounts, to_amounts.shape[1]
    # A variable at its upper bound must not lose at the margin, nor one at its lower bound gain.
    side = (solution.outputs >= offers.upper - TOUCH) * 1.0 - (solution.outputs <= offers.lower + TOUCH)
    falls = np.concatenate(
        [-side[:, None] * (offers.rows @ ties.price_ways), -ties.limit_ways, ties.limit_ways]
    )
    room = np.concatenate(
        [side * solution.gains, ties.multipliers, ties.limits["penalty"] - ties.multipliers]
    )
    falls[np.abs(falls) < 10 * _DEPENDENT] = 0.0
    matters = falls.any(axis=1) & (room < np.inf)
    falls, room = falls[matters] @ to_amounts, np.maximum(room[matters], 0.0) / scale
    lower = np.append(np.full(size, -np.inf), np.zeros(len(room)))
    qp = Qp(None, np.ones(size), gradient, falls, room, lower, np.full(len(lower), np.inf))
    return to_amounts @ solve_exactly(qp, np.zeros(len(lower))).unknowns[:size]
