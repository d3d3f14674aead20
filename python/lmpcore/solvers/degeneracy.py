"""The rule for multipliers that are not unique, and how far each could move.

When the limits that are reached depend on each other (identical parallel lines, or load that exactly fills
a unit), many sets of multipliers satisfy the optimality conditions. The rule takes the set with the least sum
of squared shadow prices, so that identical lines share equally. What is still open is settled by taking each
island's reference LMP as near as it can be to its dearest offer, which makes it the cost of the next MW, and
its reference RLMP as near as it can be to zero. A family of rows says how its own multipliers count.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmpcore.models.base import TOUCH
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Mask, cached_property
from lmpcore.network.limits import keys
from lmpcore.network.offers import ACTIVE
from lmpcore.network.rows import split_keys
from lmpcore.solvers.loop import Stalled
from lmpcore.solvers.null_space import Directions
from lmpcore.solvers.qp import Qp, solve_exactly

# The weight in the rule of a reference price, against one for a shadow price.
_REFERENCE_WEIGHT = 1e-3

# Multipliers this near the rule's, in typical prices, are left as they are.
_SETTLED = 1e-8

# An entry of a direction below this share of its largest moves nothing.
_SMALL = 1e-8

# A multiplier that can move this many typical prices has no bound.
_BOUNDLESS = 1e7


class _Conditions(NamedTuple):
    """Amounts of a group's directions keep the solution optimal while ``falls @ amounts <= room``."""

    falls: Floats
    room: Floats


@dataclass(frozen=True, eq=False)
class Degeneracy(LeanPickle):
    """The directions in which a solution's `duals` can move, in groups that are independent of each other."""

    solution: Solution
    groups: list[Directions]

    @cached_property
    def _moved(self) -> list[Directions]:
        """Each group without the places that none of its directions moves."""
        kept = (np.abs(group.basis).max(axis=1) > _SMALL for group in self.groups)
        return [
            Directions(places[at], basis[at]) for (places, basis), at in zip(self.groups, kept, strict=True)
        ]

    @cached_property
    def is_open(self) -> Mask:
        """For each of the duals, whether any direction moves it."""
        found = np.zeros(self.solution.dual_places[-1].stop, dtype=bool)
        for places, _ in self._moved:
            found[places[places < len(found)]] = True
        return found

    @cached_property
    def open_intervals(self) -> Mask:
        """Those with a price, or a limit's or listed row's shadow price, that is not unique."""
        solution, problem = self.solution, self.solution.problem
        found = np.array([self.is_open[part].any() for part in solution.dual_places[:-1]])
        if len(problem.rows):
            rows = self.is_open[solution.dual_places[-1]] & (problem.by_row("is_limit") > 0)
            found[split_keys(problem.rows.keys[rows])[1]] = True
        return found

    def settled(self) -> Degeneracy:
        """With the rule's multipliers. Raises `Stalled` if they cannot be found."""
        solution, scale = self.solution, self.solution.problem.price_scale
        weights, targets = _targets(solution, self.groups)
        duals, has_moved = solution.duals.copy(), False
        for group in self.groups:
            own = group.places < len(duals)
            places, basis = group.places[own], group.basis[own]
            at, terms = places[weights[places] > 0], (weights[places, None] * basis)[weights[places] > 0]
            slopes = weights[at] * (duals[at] - targets[at]) @ terms / scale
            if (np.abs(slopes) > _SETTLED * (terms * terms).sum(axis=0)).any():
                duals[places] += scale * basis @ _nearest(terms, slopes, self._conditions(group))
                has_moved = True
        return Degeneracy(solution.with_duals(duals), self.groups) if has_moved else self

    def ranges(self, places: Ints) -> tuple[Floats, Floats]:
        """The least and the largest value that each of these duals has in any optimal set."""
        found = np.zeros((2, len(places)))
        for group in self._moved:
            _, at, own = np.intersect1d(places, group.places, return_indices=True)
            if len(at):
                rows, conditions = group.basis[own], self._conditions(group)
                lengths = np.abs(rows).max(axis=1)
                distinct, inverse = np.unique(
                    np.round(rows / lengths[:, None], 8), axis=0, return_inverse=True
                )
                ends = np.array(
                    [[-_furthest(-row, conditions), _furthest(row, conditions)] for row in distinct]
                )
                found[:, at] = ends[inverse.ravel()].T * lengths
        low, high = self.solution.duals[places] + self.solution.problem.price_scale * found
        return low, high

    @cached_property
    def _room(self) -> Floats:
        return _room(self.solution)

    def _conditions(self, group: Directions) -> _Conditions:
        basis = np.where(np.abs(group.basis) > _SMALL, group.basis, 0.0)
        room = np.maximum(self._room[:, group.places], 0.0) / self.solution.problem.price_scale
        matters = (room < np.inf) & basis.any(axis=1)
        return _Conditions(np.concatenate([-basis[matters[0]], basis[matters[1]]]), room[matters])


def _nearest(terms: Floats, slopes: Floats, conditions: _Conditions) -> Floats:
    """Least squares within the conditions, in coordinates in which it is the distance to a point."""
    if len(slopes) == 1:
        falls, room = conditions.falls[:, 0], conditions.room
        low, high = ((room[side] / falls[side]) for side in (falls < 0, falls > 0))
        return np.clip(-slopes / (terms * terms).sum(), low.max(initial=-np.inf), high.min(initial=np.inf))
    to_amounts = np.linalg.pinv(np.linalg.qr(terms, mode="r"))
    size, falls = to_amounts.shape[1], conditions.falls @ to_amounts
    lengths = np.maximum(np.abs(falls).max(axis=1, initial=0.0), 1.0)
    lower = np.append(np.full(size, -np.inf), np.zeros(len(lengths)))
    rows, right = falls / lengths[:, None], conditions.room / lengths
    qp = Qp((), np.ones(size), slopes @ to_amounts, rows, right, lower, np.full(len(lower), np.inf))
    return to_amounts @ solve_exactly(qp, np.zeros(len(lower))).unknowns[:size]


def _furthest(row: Floats, conditions: _Conditions) -> float:
    """The largest ``row @ amounts`` within the conditions. NaN if it cannot be found."""
    size, count = len(row), len(conditions.room)
    lower, upper = np.repeat([[-_BOUNDLESS, 0.0], [_BOUNDLESS, np.inf]], [size, count], axis=1)
    with suppress(Stalled):
        qp = Qp((), np.zeros(size), -row, *conditions, lower, upper)
        most = float(row @ solve_exactly(qp, np.zeros(size + count)).unknowns[:size])
        return most if most < _BOUNDLESS / 1e3 else np.inf
    return np.nan


def _targets(solution: Solution, groups: list[Directions]) -> Floats:
    """For each of the duals that these groups move, its weight in the rule and where the rule wants it."""
    problem, found = solution.problem, np.zeros((2, solution.dual_places[-1].stop))
    moved = np.zeros(found.shape[1] + problem.layout.variables[-1].stop, dtype=bool)
    for places, _ in groups:
        moved[places] = True
    for dispatch, own in zip(solution.dispatches, solution.dual_places, strict=False):
        model = dispatch.interval.model
        found[0, own.start + model.size : own.stop] = 1.0
        if moved[own.start + model.references].any():
            found[0, own.start + model.references] = _REFERENCE_WEIGHT
            found[1, own.start + model.grid.references] = _dearest_offers(dispatch)
    if len(rows := problem.rows):
        most = np.where(rows.upper < np.inf, 1.0, -1.0) * np.minimum(rows.penalty, problem.dearest)
        found[:, solution.dual_places[-1]] = (
            problem.by_row("rule_weight"),
            most * problem.by_row("prefers_largest"),
        )
    return found


def _dearest_offers(dispatch: Dispatch) -> Floats:
    """By island; for one that has no unit and is fed by a DC line, the dearest anywhere."""
    grid, offers = dispatch.interval.model.grid, dispatch.interval.offers
    units = np.flatnonzero(offers.kind == ACTIVE)
    units = units[dispatch.interval.units.on[offers.owner[units]]]
    prices = offers.marginal_costs(dispatch.outputs)[units]
    dearest = np.full(len(grid.references), -np.inf)
    np.maximum.at(dearest, grid.island[grid.bus_index[grid.data.gen_bus[offers.owner[units]]]], prices)
    return np.where(dearest > -np.inf, dearest, prices.max(initial=0.0))


def _room(solution: Solution) -> Floats:
    """How far each of the duals, and each reduced cost, may fall and may rise."""
    rows, count, variables = (
        solution.problem.rows,
        solution.dual_places[-1].stop,
        solution.problem.layout.variables,
    )
    room = np.full((2, count + variables[-1].stop), np.inf)
    for t, dispatch in enumerate(solution.dispatches):
        end, offers, costs = solution.dual_places[t].stop, dispatch.interval.offers, solution.reduced_costs(t)
        room[:, end - len(dispatch.limits) : end] = (
            dispatch.multipliers,
            dispatch.limits["penalty"] - dispatch.multipliers,
        )
        # A variable at its lower bound must not gain at the margin, nor one at its upper bound lose.
        low, high = dispatch.outputs <= offers.lower + TOUCH, dispatch.outputs >= offers.upper - TOUCH
        room[:, count:][:, variables[t]] = np.where([low & ~high, high & ~low], [costs, -costs], np.inf)
    if len(rows):
        values, y = solution.row_values, solution.multipliers
        is_reached = [values < rows.lower + TOUCH, values > rows.upper - TOUCH]
        room[:, solution.dual_places[-1]] = np.where(is_reached, rows.penalty, 0.0) + [y, -y]
    return room


def with_net_multipliers(dispatch: Dispatch) -> Dispatch:
    """Both sides of a band with no width can have a multiplier. They are one equation, and no degeneracy."""
    own = keys(dispatch.limits).tolist()
    by_key = dict(zip(own, dispatch.multipliers, strict=True))
    net = dispatch.multipliers - np.array([by_key.get(key ^ 1, 0.0) for key in own])
    return dispatch if (kept := net > 0).all() else dispatch.with_limits(dispatch.limits[kept], net[kept])
