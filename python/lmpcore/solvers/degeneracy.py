"""The rule for multipliers that are not unique, and how far each could move.

When the limits that are reached depend on each other (identical parallel lines, or load that exactly fills
a unit), many sets of multipliers satisfy the optimality conditions. The rule takes the set with the least sum
of squared shadow prices, so that identical lines share equally. What is still open is settled by taking each
island's reference LMP as near as it can be to its dearest offer, which makes it the cost of the next MW, and
its reference RLMP as near as it can be to zero. A family of rows says how its own multipliers count.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lmpcore.models.base import TOUCH
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Mask, Sparse
from lmpcore.network.limits import keys
from lmpcore.network.offers import ACTIVE
from lmpcore.network.rows import split_keys
from lmpcore.solvers.loop import Stalled
from lmpcore.solvers.null_space import DEPENDENT
from lmpcore.solvers.qp import Qp, solve_exactly

# The weight in the rule of a reference price, against one for a shadow price.
_REFERENCE_WEIGHT = 1e-3

# Multipliers this near the rule's, in typical prices, are left as they are.
_SETTLED = 1e-8

# A multiplier that can move this many typical prices has no bound.
_BOUNDLESS = 1e7


class _Group(NamedTuple):
    """Directions that no condition ties to others. Optimality holds while ``falls @ amounts <= room``."""

    directions: Ints
    falls: Floats
    room: Floats


@dataclass(frozen=True, eq=False)
class Degeneracy(LeanPickle):
    """Each column of ``basis``, dense or sparse, is a direction in which the solution's `duals` can move."""

    solution: Solution
    basis: Floats | Sparse

    @cached_property
    def is_open(self) -> Mask:
        """For each of the duals, whether any direction moves it."""
        return abs(self.basis) @ np.ones(self.basis.shape[1]) > 10 * DEPENDENT

    @cached_property
    def open_intervals(self) -> Mask:
        """Those with a price, or a limit's or listed row's shadow price, that is not unique."""
        solution, problem = self.solution, self.solution.problem
        found = np.array([self.is_open[part].any() for part in solution.dual_places[:-1]])
        if len(problem.rows):
            rows = self.is_open[solution.dual_places[-1]] & problem.by_row("is_limit")
            found[split_keys(problem.rows.keys[rows])[1]] = True
        return found

    def settled(self) -> Degeneracy:
        """With the rule's multipliers. Raises `Stalled` if they cannot be found."""
        scale, (places, weights, targets) = self.solution.problem.price_scale, _targets(self.solution)
        terms, off_target = (
            weights[:, None] * self.basis[places],
            weights * (self.solution.duals[places] - targets),
        )
        terms = terms.tocsc() if sparse.issparse(terms) else terms
        slopes = terms.T @ off_target / scale
        unsettled = np.abs(slopes) > _SETTLED * (terms * terms).sum(axis=0)
        if not unsettled.any():
            return self
        amounts = np.zeros(len(slopes))
        for group in self._groups(terms):
            if unsettled[group.directions].any():
                amounts[group.directions] = _nearest(
                    _used_rows(terms, group.directions)[1], slopes[group.directions], group
                )
        return Degeneracy(
            self.solution.with_duals(self.solution.duals + scale * (self.basis @ amounts)), self.basis
        )

    def ranges(self, places: Ints) -> tuple[Floats, Floats]:
        """The least and the largest value that each of these duals has in any optimal set."""
        chosen, found = self.basis[places], np.zeros((2, len(places)))
        chosen = chosen.tocsc() if sparse.issparse(chosen) else chosen
        for group in self._groups(None):
            at, rows = _used_rows(chosen, group.directions)
            lengths = np.abs(rows).max(axis=1, initial=0.0)
            at, rows, lengths = (each[lengths > 10 * DEPENDENT] for each in (at, rows, lengths))
            if len(at):
                distinct, inverse = np.unique(
                    np.round(rows / lengths[:, None], 8), axis=0, return_inverse=True
                )
                ends = np.array([[-_furthest(-row, group), _furthest(row, group)] for row in distinct])
                found[:, at] += ends[inverse.ravel()].T * lengths
        low, high = self.solution.duals[places] + self.solution.problem.price_scale * found
        return low, high

    def _groups(self, terms: Floats | Sparse | None) -> Iterator[_Group]:
        """Two directions are also in one group if they share a row of ``terms``."""
        falls, room = _conditions(self.solution, self.basis)
        labels = np.zeros(self.basis.shape[1], dtype=np.intp)
        if sparse.issparse(falls):
            shared = abs(falls if terms is None else sparse.vstack([falls, terms]))
            labels, falls = connected_components(shared.T @ shared, directed=False)[1], falls.tocsc()
        order = np.argsort(labels, kind="stable")
        for directions in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            at, own = _used_rows(falls, directions)
            yield _Group(directions, own, room[at])


def _used_rows(matrix: Floats | Sparse, columns: Ints) -> tuple[Ints, Floats]:
    """The rows that have an entry in these columns, and those entries. A sparse matrix must be CSC."""
    if not sparse.issparse(matrix):
        at = np.flatnonzero(matrix[:, columns].any(axis=1))
        return at, matrix[at][:, columns]
    spans = [slice(matrix.indptr[j], matrix.indptr[j + 1]) for j in columns.tolist()]
    at = np.unique(np.concatenate([matrix.indices[span] for span in spans]))
    entries = np.zeros((len(at), len(columns)))
    for j, span in enumerate(spans):
        entries[np.searchsorted(at, matrix.indices[span]), j] = matrix.data[span]
    return at, entries


def _nearest(terms: Floats, slopes: Floats, group: _Group) -> Floats:
    """Least squares within the conditions, in coordinates in which it is the distance to a point."""
    to_amounts = np.linalg.pinv(np.linalg.qr(terms, mode="r")) if len(terms) else np.zeros((len(slopes), 0))
    size, falls = to_amounts.shape[1], group.falls @ to_amounts
    lengths = np.maximum(np.abs(falls).max(axis=1, initial=0.0), 1.0)
    lower = np.append(np.full(size, -np.inf), np.zeros(len(lengths)))
    qp = Qp(
        (),
        np.ones(size),
        slopes @ to_amounts,
        falls / lengths[:, None],
        group.room / lengths,
        lower,
        np.full(len(lower), np.inf),
    )
    return to_amounts @ solve_exactly(qp, np.zeros(len(lower))).unknowns[:size]


def _furthest(row: Floats, group: _Group) -> float:
    """The largest ``row @ amounts`` within the conditions. NaN if it cannot be found."""
    size, count = len(row), len(group.room)
    lower, upper = np.repeat([[-_BOUNDLESS, 0.0], [_BOUNDLESS, np.inf]], [size, count], axis=1)
    with suppress(Stalled):
        qp = Qp((), np.zeros(size), -row, group.falls, group.room, lower, upper)
        most = float(row @ solve_exactly(qp, np.zeros(size + count)).unknowns[:size])
        return most if most < _BOUNDLESS / 1e3 else np.inf
    return np.nan


def _targets(solution: Solution) -> tuple[Ints, Floats, Floats]:
    """The places among the duals of those that the rule looks at, their weights, and where it wants them."""
    problem, parts = solution.problem, []
    for dispatch, own in zip(solution.dispatches, solution.dual_places, strict=False):
        model = dispatch.interval.model
        places = np.append(own.start + model.references, np.arange(own.start + model.size, own.stop))
        weights, targets = np.ones(len(places)), np.zeros(len(places))
        weights[: len(model.references)], targets[: len(model.grid.references)] = (
            _REFERENCE_WEIGHT,
            _dearest_offers(dispatch),
        )
        parts.append((places, weights, targets))
    if len(rows := problem.rows):
        most = np.where(rows.upper < np.inf, 1.0, -1.0) * np.minimum(rows.penalty, problem.dearest)
        places = solution.dual_places[-1].start + np.arange(len(rows))
        parts.append((places, problem.by_row("rule_weight"), most * problem.by_row("prefers_largest")))
    places, weights, targets = map(np.concatenate, zip(*parts, strict=True))
    return places, weights, targets


def _dearest_offers(dispatch: Dispatch) -> Floats:
    """By island; for one that has no unit and is fed by a DC line, the dearest anywhere."""
    grid, offers = dispatch.interval.model.grid, dispatch.interval.offers
    units = np.flatnonzero(offers.kind == ACTIVE)
    units = units[dispatch.interval.units.on[offers.owner[units]]]
    prices = offers.marginal_costs(dispatch.outputs)[units]
    dearest = np.full(len(grid.references), -np.inf)
    np.maximum.at(dearest, grid.island[grid.bus_index[grid.data.gen_bus[offers.owner[units]]]], prices)
    return np.where(dearest > -np.inf, dearest, prices.max(initial=0.0))


def _conditions(solution: Solution, basis: Floats | Sparse) -> tuple[Floats | Sparse, Floats]:
    """Every multiplier keeps its sign and stays within its penalty, those of the variables' bounds too."""
    problem, rows, layout = solution.problem, solution.problem.rows, solution.problem.layout
    of_rows, falls, room = basis[solution.dual_places[-1]], [], []
    charges = rows.terms.T.tocsr() @ of_rows if len(rows) else None
    for t, dispatch in enumerate(solution.dispatches):
        own, offers, limits = solution.dual_places[t], dispatch.interval.offers, dispatch.limits
        of_limits = basis[own.stop - len(limits) : own.stop]
        costs = -(offers.columns.T @ basis[own.start : own.stop - len(limits)])
        if charges is not None:
            costs = costs + charges[layout.variables[t]] / layout.weights[t]
        if len(widened := np.flatnonzero(limits["slack"] >= 0)):
            entries = np.ones(len(widened)), (limits["slack"][widened], widened)
            costs = costs - sparse.csr_array(entries, shape=(len(offers.kind), len(limits))) @ of_limits
        # A variable at its upper bound must not cost more at the margin, nor one at its lower bound less.
        side = (dispatch.outputs >= offers.upper - TOUCH) * 1.0 - (dispatch.outputs <= offers.lower + TOUCH)
        falls += [side[:, None] * costs, -of_limits, of_limits]
        room += [
            -side * solution.reduced_costs(t),
            dispatch.multipliers,
            limits["penalty"] - dispatch.multipliers,
        ]
    if len(rows):
        values, y = solution.row_values, solution.multipliers
        falls += [of_rows, -of_rows]
        room += [np.where(values > rows.upper - TOUCH, rows.penalty, 0.0) - y]
        room += [np.where(values < rows.lower + TOUCH, rows.penalty, 0.0) + y]
    space = np.maximum(np.concatenate(room), 0.0) / problem.price_scale
    matters = np.flatnonzero(space < np.inf)
    if sparse.issparse(basis):
        whole = sparse.vstack(falls, format="csr")[matters]
        whole.data[np.abs(whole.data) < 10 * DEPENDENT] = 0.0
        whole.eliminate_zeros()
    else:
        whole = np.concatenate(falls)[matters]
        whole[np.abs(whole) < 10 * DEPENDENT] = 0.0
    return whole, space[matters]


def with_net_multipliers(dispatch: Dispatch) -> Dispatch:
    """Both sides of a band with no width can have a multiplier. They are one equation, and no degeneracy."""
    own = keys(dispatch.limits).tolist()
    by_key = dict(zip(own, dispatch.multipliers, strict=True))
    net = dispatch.multipliers - np.array([by_key.get(key ^ 1, 0.0) for key in own])
    return dispatch if (kept := net > 0).all() else dispatch.with_limits(dispatch.limits[kept], net[kept])
