"""The search for dual degeneracy: the directions in which the multipliers can move and stay stationary.

They are the combinations of the constraints at their bounds whose gradients cancel on every variable that is
free to move. The network is eliminated by shift factors. Intervals are taken in order, and each passes on
only the combinations that still have terms in later ones, so the work grows in proportion to the horizon.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from lmpcore import _core
from lmpcore.models.base import TOUCH
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, Sparse
from lmpcore.network.limits import join, keys
from lmpcore.network.offers import interior
from lmpcore.network.rows import entries_in
from lmpcore.solvers.reduction import Reduction

# Rows of unit length that leave less than this after the others are taken out are dependent.
DEPENDENT = 1e-9

# With no unit between its bounds, only the losses tie an island's price down. At their minimum they do
# not, but their slope there is known only to the square root of the balance's error.
_FLAT = 1e-5

# Entries of a direction below this share of its largest are rounding.
_NOISE = 1e-11


class Directions(NamedTuple):
    """Each column of ``basis`` is a direction, and has entries at ``places`` alone.

    Places count through a solution's `duals`, and then through the reduced costs of all its variables.
    """

    places: Ints
    basis: Floats

    @classmethod
    def without_noise(cls, places: Ints, basis: Floats) -> Directions:
        """Each direction is scaled to a largest entry of one."""
        sizes = np.abs(basis)
        largest = np.maximum(sizes.max(axis=0, initial=0.0), 1e-300)
        kept = sizes > _NOISE * largest
        used = kept.any(axis=1)
        return cls(places[used], basis[used] * kept[used] / largest)


def search(
    solution: Solution, reductions: Sequence[Reduction]
) -> Iterator[tuple[Solution, list[Directions]]]:
    """The solution with every reached limit listed, and its directions in groups that share no place.

    If there are two findings, the first is the wider. One reduction may serve several intervals.
    """
    listed = with_reached_limits(solution)
    if solution.problem.model.nonlinear and not all(map(every_balance_can_move, solution.dispatches)):
        yield listed, _directions(listed, reductions, _FLAT)
        if exact := _directions(listed, reductions, DEPENDENT):
            yield listed, exact
    else:
        yield listed, _directions(listed, reductions, DEPENDENT)


def every_balance_can_move(dispatch: Dispatch) -> bool:
    """Whether each island has an output between its bounds for active power, and one for any reactive."""
    offers, model = dispatch.interval.offers, dispatch.interval.model
    grid, halves, columns = model.grid, 1 + model.reactive, offers.columns
    rows = columns.indices[np.repeat(interior(offers, dispatch.outputs, TOUCH), np.diff(columns.indptr))]
    half, bus = np.divmod(rows, grid.bus_count)
    return bool(np.bincount(halves * grid.island[bus] + half, minlength=halves * len(grid.references)).all())


def with_reached_limits(solution: Solution) -> Solution:
    dispatches = tuple(map(_with_reached_limits, solution.dispatches))
    return Solution(solution.problem, dispatches, solution.multipliers)


def _with_reached_limits(dispatch: Dispatch) -> Dispatch:
    limits, values = dispatch.reached
    if not len(limits):
        return dispatch
    own, known = keys(limits), keys(dispatch.limits)
    # Where a band has no width both sides are reached, but they are one equation.
    idle = limits[(values < TOUCH) & ~np.isin(own, known) & ~np.isin(own ^ 1, own)]
    return dispatch.with_limits(
        join(dispatch.limits, idle), np.append(dispatch.multipliers, np.zeros(len(idle)))
    )


def _directions(solution: Solution, reductions: Sequence[Reduction], tolerance: float) -> list[Directions]:
    rows, values, layout = solution.problem.rows, solution.row_values, solution.problem.layout
    active = np.flatnonzero(np.minimum(np.abs(values - rows.upper), np.abs(values - rows.lower)) < TOUCH)
    table, row_places = rows.terms[active].tocsc(), solution.dual_places[-1].start + active
    first, last = np.zeros((2, len(active)), dtype=np.intp)
    touching = [
        np.unique(np.append(*(entries_in(table, part[t])[0] for part in layout[:2])))
        for t in range(len(reductions))
    ]
    for t in range(len(reductions)):
        last[touching[t]], first[touching[-1 - t]] = t, len(reductions) - 1 - t
    touching[0] = np.flatnonzero(first == 0)  # Rows with no terms at all are among these.
    carried, finished, networks = Directions(active[:0], np.zeros((0, 0))), [], dict[int, _Network]()
    for t, reduction in enumerate(reductions):
        part, is_new = _Part(solution, t, reduction, table, touching[t]), first[touching[t]] == t
        fresh = np.append(np.flatnonzero(is_new), np.arange(len(is_new), len(part.rows)))
        # The candidates are the constraints that begin here, and the combinations that are carried over.
        weights = np.zeros((carried.basis.shape[1], len(part.rows)))
        _, here, there = np.intersect1d(
            row_places[touching[t]], carried.places, assume_unique=True, return_indices=True
        )
        weights[:, here] = carried.basis[there].T
        gradients, lengths = part.rows[:, part.movable], np.linalg.norm(part.rows, axis=1)
        lengths = np.maximum(np.append(lengths[fresh], np.abs(weights) @ lengths), 1e-3)
        amounts = _left_null_space(
            np.concatenate([gradients[fresh], weights @ gradients]), lengths, tolerance
        )
        if not amounts.shape[1]:
            carried = Directions(active[:0], np.zeros((0, 0)))
            continue
        of_rows = weights.T @ amounts[len(fresh) :]
        of_rows[fresh] = amounts[: len(fresh)]
        places, entries = part.effects(of_rows)
        networks[t] = part.network
        found = Directions.without_noise(
            np.concatenate([carried.places, row_places[touching[t][is_new]], places]),
            np.concatenate([carried.basis @ amounts[len(fresh) :], of_rows[: len(is_new)][is_new], entries]),
        )
        goes_on = found.basis[np.isin(found.places, row_places[last > t])].any(axis=0)
        carried = Directions.without_noise(found.places, found.basis[:, goes_on])
        if not goes_on.all():
            finished.append(Directions.without_noise(found.places, found.basis[:, ~goes_on]))
    if len(reductions) == 1:
        return [_with_prices(each, networks, 1) for each in finished]
    batches = []
    for places, basis in finished:
        moves_prices = basis[places < 0].any(axis=0)
        for own in (moves_prices, ~moves_prices):
            if own.any():
                batches.append(
                    _with_prices(Directions.without_noise(places, basis[:, own]), networks, len(reductions))
                )
    return grouped(batches)


class _Network(NamedTuple):
    """How amounts of an interval's constraints on its state move its duals.

    Prices are many, so the search carries those amounts instead. That of constraint k in interval t has the
    place -1 - t - k * the number of intervals.
    """

    responses: Floats
    references: Ints
    duals: Ints  # the places of its prices, and then of its limits' multipliers


def _with_prices(found: Directions, networks: dict[int, _Network], intervals: int) -> Directions:
    is_amount = found.places < 0
    places, entries = [found.places[~is_amount]], [found.basis[~is_amount]]
    there, times = np.divmod(-1 - found.places[is_amount], intervals)
    for t in np.unique(times).tolist():
        network = networks[t]
        amounts, count = np.zeros((len(network.responses), found.basis.shape[1])), len(network.references)
        amounts[there[times == t]] = found.basis[is_amount][times == t]
        prices = -network.responses.T @ amounts
        prices[network.references] = amounts[:count]
        places.append(network.duals)
        entries += [prices, amounts[count : count + len(network.duals) - len(prices)]]
    return Directions.without_noise(np.concatenate(places), np.concatenate(entries))


class _Part:
    """One interval's ``rows``, as gradients in its variables: the table's that touch it, then its own."""

    def __init__(
        self, solution: Solution, t: int, reduction: Reduction, table: Sparse, touching: Ints
    ) -> None:
        dispatch, layout, offers = (
            solution.dispatches[t],
            solution.problem.layout,
            solution.dispatches[t].interval.offers,
        )
        reduction.linearise(dispatch.point, offers)
        limits, free = np.flatnonzero(dispatch.values < TOUCH), reduction.free
        of_limits, limit_rows = reduction.of_limits(dispatch.point, dispatch.limits[limits])
        flow_rows, of_flows = reduction.of_flow_terms(dispatch.point, *entries_in(table, layout.flows[t]))
        own = np.arange(len(touching), len(touching) + len(reduction.references) + len(limits))
        self._responding = np.append(own, np.searchsorted(touching, flow_rows))
        rows, variables, weights = entries_in(table, layout.variables[t])
        direct, places = np.zeros((len(touching), reduction.columns.shape[1])), reduction.place[variables]
        direct[np.searchsorted(touching, rows[places >= 0]), places[places >= 0]] = weights[places >= 0]
        direct[self._responding[len(own) :]] += reduction.rows(of_flows)
        self.rows = np.concatenate([direct, reduction.equations, limit_rows])
        self.movable = np.ones(self.rows.shape[1], dtype=bool)
        self.movable[: len(free)] = interior(offers, dispatch.outputs, TOUCH)[free]
        self._weight, self._at_bounds = layout.weights[t], np.flatnonzero(~self.movable)
        duals, places = solution.dual_places, -1 - t - len(layout.weights) * np.arange(len(self._responding))
        self.network = _Network(
            np.concatenate([reduction.balances, of_limits, of_flows]),
            reduction.references,
            duals[t].start + np.append(np.arange(reduction.size), reduction.size + limits),
        )
        self._places = np.append(places, duals[-1].stop + layout.variables[t].start + free[self._at_bounds])

    def effects(self, amounts: Floats) -> tuple[Ints, Floats]:
        """On the interval's network and its reduced costs, of these amounts of each of its rows."""
        costs = self.rows[:, self._at_bounds].T @ amounts
        return self._places, np.concatenate([amounts[self._responding], costs]) / self._weight


def grouped(batches: list[Directions]) -> list[Directions]:
    """Directions are in one group if they share a place."""
    if not batches:
        return []
    firsts = np.cumsum([0, *(each.basis.shape[1] for each in batches)])
    entries = []
    for first, each in zip(firsts, batches, strict=False):
        rows, columns = np.nonzero(each.basis)
        entries.append((each.places[rows], first + columns, each.basis[rows, columns]))
    places, directions, values = map(np.concatenate, zip(*entries, strict=True))
    found = _core.group_directions(sparse.csc_array((values, (places, directions))))
    return list(starmap(Directions, found))


def _left_null_space(rows: Floats, lengths: Floats, tolerance: float) -> Floats:
    """A basis of the combinations of rows that vanish. Each is one dependent row less a few others."""
    part = rows / lengths[:, None]
    if not part.size:
        return np.eye(len(rows))
    triangle, order = linalg.qr(part.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > tolerance).sum())
    basis = np.zeros((len(rows), len(rows) - rank))
    basis[order[rank:]] = np.eye(len(rows) - rank)
    if 0 < rank < len(rows):
        basis[order[:rank]] = -linalg.solve_triangular(
            triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False
        )
    return np.where(np.abs(basis) > _NOISE, basis, 0.0) / lengths[:, None]
