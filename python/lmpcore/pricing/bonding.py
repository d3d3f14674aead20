"""Price-bonding factors (after Vaskovskaya et al.): every price as a weighted sum of the marginal offers.

Hold the rows where an offer is marginal. Every price is then linear in the duals z: the held prices, the
limits' multipliers and the prices of binding links. The weights W of that map come from one factorisation.
The duals in turn are linear in the offers, ``z = Z @ offers``, by three kinds of equation:

    known       a held price is the offer there, and the multiplier of a violated limit is its penalty
    coupled     an offer that acts on several rows (a DC line, shed load, a bid) is paid just its price
    stationary  the optimality equations of the held states, which the `Response` leaves out

The first two kinds hold exactly and the third by least squares; what they leave open takes the least norm.
The factors of a bus are ``W[bus] @ Z``, and limit k's part of them is ``W[bus, k] * Z[k]``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from lmpcore.network.arrays import Floats, Ints, Mask, Sparse, largest, selector
from lmpcore.network.offers import ACTIVE, SHED
from lmpcore.pricing.binding import Binding, indifferent, marginal, places
from lmpcore.pricing.components import Decomposition
from lmpcore.pricing.response import Effects, Response
from lmpcore.pricing.setters import TIE_RULE, Setter, offer_setters, penalty_setter, setting_variables

if TYPE_CHECKING:
    import pandas as pd

NETWORK = "network"

# A singular value below this, or below this share of the largest, is zero.
_DEPENDENT = 1e-9

# Offers that rebuild prices to this share of a typical one leave nothing to the tie rule.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class BondingFactors:
    """``factors`` is causes by offers, and ``(factors @ offers).sum()`` is the price."""

    offers: pd.Series
    factors: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table().to_html(max_rows=60, max_cols=20)

    def _table(self) -> pd.DataFrame:
        table = self.factors.T.assign(total=self.factors.sum()).rename_axis(index=None, columns=None)
        table.insert(0, "offer", self.offers)
        return table


def find_bonds(decomposition: Decomposition, limits: list[Binding]) -> Bonds:
    """Where the marginal offers leave prices open, those at a bound that are paid just their price join."""
    bonds = Bonds(decomposition, limits, marginal(decomposition.solution))
    if bonds.setters and bonds.setters[-1].name == TIE_RULE:
        return Bonds(decomposition, limits, indifferent(decomposition.solution))
    return bonds


class Bonds:
    """``duals`` is Z: its rows are the held prices and then ``limits``, and its columns are ``setters``."""

    def __init__(self, decomposition: Decomposition, limits: list[Binding], chosen: Mask) -> None:
        solution, jacobian = decomposition.solution, decomposition.response.jacobian
        self.solution, self.limits, self._size = solution, limits, solution.model.size
        self._places = places(limits)
        variables, columns, self._links = setting_variables(solution, chosen, self._places)
        self.setters = offer_setters(solution, variables, columns)
        self.held = self._held_rows(variables, columns)
        self._response = Response(solution.model, jacobian, self.held, "bonding factors")
        self._pick_held = selector(self.held, self._size).T
        forces = [(self._pick_held @ jacobian).tocsr(), solution.cause_gradients[self._places]]
        self._forces = sparse.vstack(forces, format="csr")
        self._effects = Effects(self._response, self._forces)
        duals, unsettled = self._solve(variables, columns)
        self.duals = self._with_tie_rule(duals, unsettled)[: self._forces.shape[0]]
        self.prices = np.array([setter.price for setter in self.setters])

    def weights(self, rows: Ints) -> Floats:
        """W for these balance rows."""
        weights = self._effects.at(rows)
        at, column = np.nonzero(rows[:, None] == self.held)
        weights[at, column] = 1.0
        return weights

    def by_cause(self, row: int) -> Floats:
        """The network and then each limit, by setters."""
        weights, count = self.weights(np.array([row]))[0], len(self.held)
        return (
            np.vstack([weights[:count] @ self.duals[:count], weights[count:, None] * self.duals[count:]])
            + 0.0
        )

    def _read(self, readers: Sparse) -> Floats:
        """``readers' @ W``."""
        weights = self._response.readings(self._forces, readers).T
        weights[:, : len(self.held)] += (self._pick_held @ readers).toarray().T
        return weights

    def _held_rows(self, variables: Ints, columns: Sparse) -> Ints:
        """An island where nothing is marginal, in active or in reactive power, holds its reference row."""
        model, kinds = self.solution.model, self.solution.offers.kind[variables]
        own = (np.diff(columns.indptr) == 1) | (kinds == ACTIVE) | (kinds == SHED)
        own &= columns.indices[columns.indptr[:-1]] < self._size
        rows = np.unique(columns.indices[columns.indptr[:-1][own]]).astype(np.intp)
        layer, bus = np.divmod(rows, model.grid.bus_count)
        covered = np.zeros(len(model.references), dtype=bool)
        covered[layer * len(model.grid.references) + model.grid.island[bus]] = True
        return np.union1d(rows, model.references[~covered])

    def _is_single(self, columns: Sparse) -> Mask:
        """The variables that have one price and no other term."""
        return (np.diff(columns.indptr) == 1) & (columns.indices[columns.indptr[:-1]] < self._size)

    def _known(self, variables: Ints, columns: Sparse) -> tuple[Floats, Mask]:
        """Z with only its known rows filled, and which those are. Adds the penalties to the setters."""
        solution = self.solution
        paid = [at for at, row in enumerate(self.limits) if solution.is_paid[row.place]]
        self.setters += [penalty_setter(self.limits[at]) for at in paid]
        duals = np.zeros((self._forces.shape[0] + len(self._links), len(self.setters)))
        single = np.flatnonzero(self._is_single(columns))
        first = columns.indptr[single]
        rows = np.searchsorted(self.held, columns.indices[first])
        # Offers on one bus share its weight as they would share a small change of load.
        slopes = solution.offers.quadratic[variables[single]]
        flat = np.bincount(rows, slopes == 0)[rows] > 0
        ease = np.where(flat, slopes == 0, 1 / np.where(slopes == 0, 1.0, slopes))
        duals[rows, single] = ease / np.bincount(rows, ease)[rows] / columns.data[first]
        for column, at in enumerate(paid, len(variables)):
            multiplier = solution.cause_multipliers[self._places[at]]
            duals[len(self.held) + at, column] = multiplier / self.limits[at].shadow_price
        return duals, np.count_nonzero(duals, axis=1) > 0

    def _equations(self, columns: Sparse, width: int) -> Iterator[tuple[Floats, Floats]]:
        """The coupled equations and then the stationary ones, each as ``left @ Z = right``."""
        count = len(self.setters)
        if len(several := np.flatnonzero(~self._is_single(columns))):
            coupled = columns[:, several]
            left = np.zeros((len(several), width))
            left[:, width - (columns.shape[0] - self._size) :] = coupled[self._size :].T.toarray()
            left[:, : self._forces.shape[0]] += self._read(coupled[: self._size])
            yield left, selector(several, count).T.toarray()
        left, held_states = np.zeros((len(self.held), width)), self._pick_held.T
        through_others = self._response.readings(self._forces, self._response.jacobian @ held_states)
        left[:, : len(through_others)] = ((self._forces @ held_states).toarray() + through_others).T
        yield left, np.zeros((len(left), count))

    def _solve(self, variables: Ints, columns: Sparse) -> tuple[Floats, Floats]:
        """Z, and an orthonormal basis of the changes of z that no equation notices."""
        duals, known = self._known(variables, columns)
        ways = selector(np.flatnonzero(~known), len(duals)).toarray()
        for left, right in () if known.all() else self._equations(columns, len(duals)):
            if ways.shape[1]:
                inverse, unseen = _pseudo_inverse(left @ ways)
                duals += ways @ (inverse @ right - inverse @ left @ duals)
                ways = ways @ unseen
        return duals, ways

    def _with_tie_rule(self, duals: Floats, unsettled: Floats) -> Floats:
        """The tie rule chose what no offer settles. If that moves a price, it stands as one more offer."""
        solution, count = self.solution, self._forces.shape[0]
        actual = [
            solution.prices[self.held],
            solution.cause_multipliers[self._places],
            solution.row_multipliers[self._links],
        ]
        chosen = unsettled @ (unsettled.T @ np.concatenate(actual))
        prices = self._response.to_force(self._forces.T @ chosen[:count])
        prices[self.held] = chosen[: len(self.held)]
        if (size := largest(prices)) <= _NEGLIGIBLE * solution.price_scale:
            return duals
        self.setters.append(Setter(TIE_RULE, size, "$/MWh", is_power=False))
        return np.column_stack([duals, chosen / size])


def _pseudo_inverse(matrix: Floats) -> tuple[Floats, Floats]:
    """Also an orthonormal basis of the null space."""
    left, values, right = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    rank = int((values > _DEPENDENT * max(values[0], 1.0)).sum())
    return (right[:rank].T / values[:rank]) @ left[:, :rank].T, right[rank:].T
