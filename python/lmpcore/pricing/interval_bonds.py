"""One interval's bonding factors (after Vaskovskaya et al.), given the rows that join it to other intervals.

Hold the rows where an offer is marginal. Every price is then linear in the duals z: the held prices, the
limits' multipliers and those of the table's rows within the interval. The weights W of that map come from one
factorisation. The duals in turn are linear in the offers, ``z = Z @ offers``, by three kinds of equation:

    known       a held price is the offer there, and the multiplier of a violated limit is its penalty
    coupled     a variable that acts on several rows (a DC line, a bid, a store) is paid just its offer
    stationary  the optimality equations of the held states, which the `Response` leaves out

The first two kinds hold exactly and the third by least squares; what they leave open takes the least norm.
The factors of a bus are ``W[bus] @ Z``, and limit k's part of them is ``W[bus, k] * Z[k]``.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from lmpcore.network.arrays import Floats, Ints, Mask, Sparse, selector
from lmpcore.network.offers import DC_FLOW
from lmpcore.pricing.binding import Binding, places, row_binding
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.marginal import Marginal
from lmpcore.pricing.response import Effects, Response
from lmpcore.pricing.setters import offer_setters, penalty_setter

# A singular value below this, or below this share of the largest, is zero.
_DEPENDENT = 1e-9


class IntervalBonds:
    """``duals`` is Z. Its rows are the ``held`` prices, the ``limits``, and the rows within the interval.

    Its columns are the ``setters``, and then the multipliers of the ``shared`` rows, which span intervals.
    """

    def __init__(self, solution: Solved, limits: list[Binding], marginal: Marginal) -> None:
        self.solution, self.limits, self._size = solution, limits, solution.model.size
        self._places, self._variables = places(limits), np.flatnonzero(marginal.setting[solution.columns])
        self.setters = offer_setters(solution, self._variables)
        self._paid = [at for at, row in enumerate(limits) if solution.is_paid[row.place]]
        self.setters += [penalty_setter(limits[at], solution.index) for at in self._paid]
        self._columns = solution.offers.columns[:, self._variables]
        self._columns.eliminate_zeros()
        self._links = self.shared = self._variables[:0]
        self._given = np.zeros((len(self._variables), 0))
        if len(solution.rows) or solution.model.softness.overload:
            self._add_rows(marginal)
        self._columns.sort_indices()
        counts = np.diff(self._columns.indptr)
        self._first = np.where(
            counts > 0, np.append(self._columns.indices, 0)[self._columns.indptr[:-1]], self._size
        )
        self._has_one_price = (counts == 1) & (self._first < self._size)
        self._is_single = self._has_one_price & ~self._given.any(axis=1)
        self.held = self._held_rows()
        self._response = Response(solution, self.held, "bonding factors")
        self._pick_held = selector(self.held, self._size).T
        forces = [(self._pick_held @ solution.jacobian).tocsr(), solution.cause_gradients[self._places]]
        self._forces = sparse.vstack(forces, format="csr")
        self._effects = Effects(self._response, self._forces)
        self.duals, self._unsettled = self._solve()

    def _add_rows(self, marginal: Marginal) -> None:
        """A column also gets what its variable earns from each limit, and from each row within the interval.

        ``_given`` has its terms in the rows that are paid for, which join the setters, and the shared ones.
        """
        solution, (first, last) = self.solution, marginal.spans
        terms = solution.row_terms[:, self._variables]
        used = np.setdiff1d(np.flatnonzero(np.diff(terms.indptr)), solution.flow_rows)
        rows = solution.rows[used]
        is_paid, is_shared = marginal.is_paid[rows], first[rows] < last[rows]
        self._links, self.shared = used[~is_paid & ~is_shared], rows[is_shared]
        of_limits = solution.cause_terms[self._places][:, self._variables]
        self._columns = sparse.vstack([self._columns, -of_limits, -terms[self._links]], format="csc")
        fines = [penalty_setter(*row_binding(solution.whole, row)) for row in rows[is_paid].tolist()]
        scales = solution.multipliers_of(rows[is_paid]) / [each.price for each in fines]
        weight = solution.whole.problem.layout.weights[solution.index]
        self._given = np.hstack(
            [terms[used[is_paid]].T.toarray() * scales, terms[used[is_shared]].T.toarray() / weight]
        )
        self.setters += fines

    def weights(self, rows: Ints) -> Floats:
        """W for these balance rows."""
        weights = self._effects.at(rows)
        at, column = np.nonzero(rows[:, None] == self.held)
        weights[at, column] = 1.0
        return weights

    def prices_for(self, duals: Floats) -> Floats:
        """``W @ duals``, for every balance row."""
        prices = self._response.to_force(self._forces.T @ duals[: self._forces.shape[0]])
        prices[self.held] = duals[: len(self.held)]
        return prices

    def open_part(self) -> Floats:
        """The part of the actual duals that no equation settles."""
        solution = self.solution
        actual = (
            solution.prices[self.held],
            solution.cause_multipliers[self._places],
            solution.row_multipliers[self._links],
        )
        return self._unsettled @ (self._unsettled.T @ np.concatenate(actual))

    def conditions(self) -> Floats:
        """What the equations still ask of Z's columns: each row, times their actual values, is zero."""
        return np.vstack(
            [
                (left @ self.duals - right) / np.abs(left).max(axis=1, initial=1.0)[:, None]
                for left, right in self._equations
            ]
        )

    def _read(self, readers: Sparse) -> Floats:
        """``readers' @ W``."""
        weights = self._response.readings(self._forces, readers).T
        weights[:, : len(self.held)] += (self._pick_held @ readers).toarray().T
        return weights

    def _held_rows(self) -> Ints:
        """An island where nothing is marginal, in active or in reactive power, holds its reference row."""
        model, kinds = self.solution.model, self.solution.offers.kind[self._variables]
        own = self._has_one_price | ((self._first < model.grid.bus_count) & (kinds != DC_FLOW))
        rows = np.unique(self._first[own]).astype(np.intp)
        layer, bus = np.divmod(rows, model.grid.bus_count)
        covered = np.zeros(len(model.references), dtype=bool)
        covered[layer * len(model.grid.references) + model.grid.island[bus]] = True
        return np.union1d(rows, model.references[~covered])

    @property
    def _shape(self) -> tuple[int, int]:
        return self._forces.shape[0] + len(self._links), len(self.setters) + len(self.shared)

    def _known(self) -> tuple[Floats, Mask]:
        """Z with only its known rows filled, and which those are."""
        solution, duals, single = self.solution, np.zeros(self._shape), np.flatnonzero(self._is_single)
        rows = np.searchsorted(self.held, self._first[single])
        # Offers on one bus share its weight as they would share a small change of load.
        slopes = solution.offers.quadratic[self._variables[single]]
        flat = np.bincount(rows, slopes == 0)[rows] > 0
        ease = np.where(flat, slopes == 0, 1 / np.where(slopes == 0, 1.0, slopes))
        duals[rows, single] = (
            ease / np.bincount(rows, ease)[rows] / self._columns.data[self._columns.indptr[single]]
        )
        for column, at in enumerate(self._paid, len(self._variables)):
            multiplier = solution.cause_multipliers[self._places[at]]
            duals[len(self.held) + at, column] = multiplier / self.limits[at].shadow_price
        return duals, np.count_nonzero(duals, axis=1) > 0

    @cached_property
    def _equations(self) -> list[tuple[Floats, Floats]]:
        """The coupled equations and then the stationary ones, each as ``left @ Z = right``."""
        (width, count), found = self._shape, []
        if len(several := np.flatnonzero(~self._is_single)):
            coupled = self._columns[:, several]
            left, right = np.zeros((len(several), width)), selector(several, count).T.toarray()
            left[:, width - (coupled.shape[0] - self._size) :] = coupled[self._size :].T.toarray()
            left[:, : self._forces.shape[0]] += self._read(coupled[: self._size])
            right[:, count - self._given.shape[1] :] = self._given[several]
            found.append((left, right))
        left, held_states = np.zeros((len(self.held), width)), self._pick_held.T
        through_others = self._response.readings(self._forces, self.solution.jacobian @ held_states)
        left[:, : len(through_others)] = ((self._forces @ held_states).toarray() + through_others).T
        return [*found, (left, np.zeros((len(left), count)))]

    def _solve(self) -> tuple[Floats, Floats]:
        """Z, and an orthonormal basis of the changes of z that no equation notices."""
        duals, known = self._known()
        ways = selector(np.flatnonzero(~known), len(duals)).toarray()
        for left, right in () if known.all() else self._equations:
            if ways.shape[1]:
                inverse, unseen = _pseudo_inverse(left @ ways)
                duals += ways @ (inverse @ right - inverse @ left @ duals)
                ways = ways @ unseen
        return duals, ways


def _pseudo_inverse(matrix: Floats) -> tuple[Floats, Floats]:
    """Also an orthonormal basis of the null space."""
    left, values, right = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    rank = int((values > _DEPENDENT * max(values[0], 1.0)).sum())
    return (right[:rank].T / values[:rank]) @ left[:, :rank].T, right[rank:].T
