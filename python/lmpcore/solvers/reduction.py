"""The linear model of a pass, written in the variables alone by means of shift factors.

The variables v are the free outputs and then, if the model has voltages, the magnitude at each reference bus.
With the reference rows of the Jacobian pinned, a change of v moves the state by ``inverse(J) @ columns``.
The reference rows themselves, and the links, remain as equations.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import Model, Point
from lmpcore.network.arrays import Floats, Limits, Sparse, pin, selector, zero_rows
from lmpcore.network.offers import FreeOffers
from lmpcore.solvers.loop import Stalled


class Reduction:
    """Keeps the ordering and the factors from one linearisation to the next, and all else while it holds."""

    lu: _core.SparseLU
    columns: Sparse
    balances: Sparse  # the Jacobian's reference rows
    equations: Floats

    def __init__(self, model: Model) -> None:
        self.model = model
        self.magnitudes = model.references[len(model.grid.references) :]
        self._network: Sparse = None
        self._jacobian: Sparse = None
        self._free: FreeOffers | None = None

    def linearise(self, point: Point, free: FreeOffers) -> bool:
        """Returns whether the shift factors have changed."""
        jacobian = point.jacobian()
        network = self.model.constant_part()
        network = jacobian if network is None else network
        new_network, new_columns = network is not self._network, not _same_columns(free, self._free)
        if new_network:
            self._factorise(network)
        if new_columns:
            self._take_columns(free)
        self._free = free
        if new_network or new_columns or jacobian is not self._jacobian:
            self._jacobian, self.balances = jacobian, jacobian[self.model.references]
            self.equations = -self._direct
            self.equations[: len(self.model.references)] += self.rows(self.balances)
        return new_network or new_columns

    def _factorise(self, network: Sparse) -> None:
        self._network, pinned = None, pin(network, self.model.references)
        try:
            if hasattr(self, "lu"):
                self.lu.refactorise(pinned)
            else:
                self.lu = _core.SparseLU(pinned, twins=self.model.reactive)
        except _core.SingularMatrix as error:
            if network is self.model.constant_part():
                raise self.model.grid.singular() from None
            raise Stalled("the network's equations are singular") from error
        self._network = network

    def _take_columns(self, free: FreeOffers) -> None:
        size, references, columns = self.model.size, self.model.references, free.columns
        self._equation_rows = np.append(references, np.arange(size, columns.shape[0]))
        self._direct = np.zeros((len(self._equation_rows), columns.shape[1] + len(self.magnitudes)))
        self._direct[:, : columns.shape[1]] = columns[self._equation_rows].toarray()
        self.columns = zero_rows(columns if columns.shape[0] == size else columns[:size], references)
        if len(self.magnitudes):
            self.columns = sparse.hstack([self.columns, selector(self.magnitudes, size)], format="csc")

    def rows(self, gradients: Sparse) -> Floats:
        """Gradients in the state as gradients in v."""
        return self.lu.shift_factors(gradients, self.columns)

    def restore(self, mismatch: Floats) -> tuple[Floats, Floats]:
        """The move that clears ``mismatch`` away from the references, and what is left in the equations."""
        away = -mismatch[: self.model.size]
        away[self.model.references] = 0.0
        move, left = self.lu.solve(away), mismatch[self._equation_rows]
        left[: len(self.model.references)] += self.balances @ move
        return move, left

    def move(self, change: Floats) -> Floats:
        return self.lu.solve(self.columns @ change)

    def equation_prices(self, prices: Floats) -> Floats:
        return prices[self._equation_rows]

    def prices(
        self, point: Point, of_equations: Floats, forces: tuple[Limits, Floats], bend: Floats | float
    ) -> Floats:
        """The price in every row, by one transposed solve. ``forces`` are limits and their multipliers."""
        prices = np.zeros(self.model.size + len(of_equations) - len(self.model.references))
        prices[self._equation_rows] = of_equations
        prices[: self.model.size] = self.lu.solve(-(point.lagrangian_gradient(prices, *forces) + bend), True)
        prices[self._equation_rows] = of_equations
        return prices


def _same_columns(free: FreeOffers, other: FreeOffers | None) -> bool:
    if other is None or free is other:
        return free is other
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(free.columns, part), getattr(other.columns, part)) for part in parts)
