"""Price-bonding factors: every price as a weighted sum of the marginal offers, of any interval.

`IntervalBonds` gives an interval's duals from its own offers and the multipliers y of the rows that it shares
with other intervals. What its equations leave unmet are conditions ``A y + B offers = 0``. Those of all the
intervals that are joined give y from the offers, by least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from lmpcore.network.arrays import Floats, Ints, largest, selector
from lmpcore.network.offers import LEVEL
from lmpcore.pricing.binding import Binding, binding_limits, causes_among
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.interval_bonds import IntervalBonds
from lmpcore.pricing.marginal import Marginal, marginal_of
from lmpcore.pricing.setters import TIE_RULE, Setter

if TYPE_CHECKING:
    import pandas as pd

NETWORK = "network"

# Offers that rebuild prices to this share of a typical one leave nothing to the tie rule.
_NEGLIGIBLE = 1e-8

# A factor below this is rounding.
_NOISE = 1e-10

# The least squares across intervals take a singular value below this for zero, and are refined this often.
_REGULARISATION, _REFINEMENTS = 1e-6, 3


@dataclass(frozen=True, eq=False, repr=False)
class BondingFactors:
    """A price as a weighted sum of the marginal offers: it equals ``(factors @ offers).sum()``.

    Attributes:
        offers: A Series of their prices by name, in $/MWh or $/MVArh.
        factors: A DataFrame with a column for each offer, a row ``network``, and a row for each binding
            limit.
    """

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


def find_bonds(solution: Solved, limits: list[Binding], marginal: Marginal) -> Bonds:
    """Where the marginal offers leave prices open, those at a bound that are paid just their price join."""
    bonds = Bonds(solution, limits, marginal)
    if bonds.setters and bonds.setters[-1].name == TIE_RULE:
        return Bonds(solution, limits, marginal_of(solution, at_bounds=True))
    return bonds


class Bonds:
    """``duals`` has a row for each held price and each of ``limits``, and a column for each setter."""

    def __init__(self, solution: Solved, limits: list[Binding], marginal: Marginal) -> None:
        self.solution, self.limits, self.marginal = solution, limits, marginal
        own = IntervalBonds(solution, limits, marginal)
        self.held, self.weights, self.setters = own.held, own.weights, list(own.setters)
        self.duals = own.duals[: len(own.held) + len(limits)]
        left_open, least = own.open_part()[: len(self.duals)], _NEGLIGIBLE * solution.price_scale
        if len(own.shared):
            left_open, least = left_open + self._follow_shared_rows(own), solution.tolerance
        self._tidy()
        # The tie rule chose what no offer settles. If that moves a price, it stands as one more offer.
        unexplained = own.prices_for(left_open)
        if solution.unsupplied is not None:
            unexplained[np.resize(solution.unsupplied, len(unexplained))] = 0.0
        if (size := largest(unexplained)) > least:
            self.setters.append(Setter(TIE_RULE, size, "$/MWh", solution.index))
            self.duals = np.column_stack([self.duals, left_open / size])
        self.prices = np.array([setter.price for setter in self.setters])

    def _follow_shared_rows(self, own: IntervalBonds) -> Floats:
        """Replaces their multipliers by offers, and returns the part of the duals that those leave open."""
        joined = _joined_with(self.marginal, self.solution.index)
        others, factors = joined.setters, joined.factors(own.shared)
        of_offers, of_rows = np.split(self.duals, [len(self.setters)], axis=1)
        through_rows = of_rows @ factors
        bears = [
            bool(each.price) or each.unit != "$/MVArh" or each.time == own.solution.index for each in others
        ]
        kept = np.flatnonzero((np.abs(through_rows).max(axis=0) > _NOISE) & bears)
        self.setters += [others[at] for at in kept]
        self.duals = np.hstack([of_offers, through_rows[:, kept]])
        return of_rows @ (
            self.solution.whole.multipliers[own.shared] - factors @ [each.price for each in others]
        )

    def _tidy(self) -> None:
        """An offer has one column, and says its time if that is another. A store's level makes no offer."""
        columns: dict[tuple[str, int], list[int]] = {}
        for at, setter in enumerate(self.setters):
            if setter.kind != LEVEL:
                columns.setdefault((setter.name, setter.time), []).append(at)
        if len(columns) < len(self.setters):
            self.setters = [self.setters[first] for first, *_ in columns.values()]
            sums = [self.duals[:, same].sum(axis=1) for same in columns.values()]
            self.duals = np.reshape(sums, (len(sums), len(self.duals))).T
        for at, setter in enumerate(self.setters):
            if when := self.solution.when(setter.time):
                self.setters[at] = setter._replace(name=f"{setter.name},{when}")

    def by_cause(self, row: int) -> Floats:
        """The network and then each limit, by setters."""
        weights, count = self.weights(np.array([row]))[0], len(self.held)
        return (
            np.vstack([weights[:count] @ self.duals[:count], weights[count:, None] * self.duals[count:]])
            + 0.0
        )


class _Joined:
    """A run of intervals that shared rows join, with the offers of all of them."""

    def __init__(self, marginal: Marginal, times: range) -> None:
        from scipy.sparse.linalg import splu

        self.setters: list[Setter] = []
        of_offers, of_rows, count = [], [], len(marginal.whole.multipliers)
        for solution in marginal.intervals[times.start : times.stop]:
            bonds = IntervalBonds(solution, causes_among(binding_limits(solution)), marginal)
            conditions, width = bonds.conditions(), len(bonds.setters)
            conditions[np.abs(conditions) < _NOISE] = 0.0
            conditions = conditions[conditions[:, width:].any(axis=1)]
            of_offers.append(sparse.csr_array(conditions[:, :width]))
            of_rows.append(sparse.csr_array(conditions[:, width:]) @ selector(bonds.shared, count).T)
            self.setters += bonds.setters
        self._of_offers, self._of_rows = (
            sparse.block_diag(of_offers, format="csr"),
            sparse.vstack(of_rows, format="csc"),
        )
        first, last = marginal.spans
        self._rows = np.flatnonzero((first < last) & (first >= times.start) & (last < times.stop))
        matrix = self._of_rows = self._of_rows[:, self._rows]
        above, below = (_REGULARISATION * sparse.eye_array(size) for size in matrix.shape)
        self._lu = splu(sparse.block_array([[above, matrix], [matrix.T, -below]], format="csc"))

    def factors(self, rows: Ints) -> Floats:
        """These shared rows' multipliers, by setters."""
        wanted = selector(np.searchsorted(self._rows, rows), len(self._rows)).toarray()
        weights = np.zeros((self._of_rows.shape[0], len(rows)))
        for _ in range(_REFINEMENTS):
            lacking = np.vstack([np.zeros(weights.shape), wanted - self._of_rows.T @ weights])
            weights += self._lu.solve(lacking)[: len(weights)]
        return -np.asarray(weights.T @ self._of_offers)


def _joined_with(marginal: Marginal, time: int) -> _Joined:
    (first, last), count = marginal.spans, len(marginal.intervals)
    begun, ended = (np.bincount(each[first < last], minlength=count) for each in (first, last))
    ends = np.append(-1, np.flatnonzero(np.cumsum(begun - ended) == 0)) + 1
    times = range(ends[ends <= time][-1], ends[ends > time][0])
    if times not in marginal.joined:
        marginal.joined[times] = _Joined(marginal, times)
    return marginal.joined[times]
