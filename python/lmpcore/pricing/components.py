"""Prices split into energy, congestion, voltage and loss: one decomposition for every model.

Let e be the energy price in every row of its island, and R(f) the `Response` of prices to a force f, moved so
that the reference sees none of it. Each part is then one solve, and none is a remainder:

    energy       e
    loss         R(L' e), where L is the part of the Jacobian J that comes from losses (in `ac`, all of it)
    limit k      R(G_k' mu_k)
    shunts       R((J - L)' e), in `linear`
    support      s + R(J' s), where s are the reactive prices at the buses with a reactive range

Only the local reactive reference has the last, and its e has no reactive part.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from lmpcore.models.flat import FlatModel
from lmpcore.network.arrays import Floats, Ints, Sparse, selector
from lmpcore.network.limits import VOLTAGE
from lmpcore.network.offers import DC_REACTIVE, REACTIVE, STORE_REACTIVE
from lmpcore.network.variables import has_power_factor
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.reference import island_weights
from lmpcore.pricing.response import Response

PARTS = ("energy", "congestion", "voltage", "loss")
SUPPORT, SHUNTS = "reactive support", "shunts"


class Decomposition:
    """Vectors run over the model's balance rows: active by internal bus, then any reactive ones."""

    def __init__(self, solution: Solved, given_weights: Floats | None, *, local: bool) -> None:
        self.solution, self.model, self.local = solution, solution.model, local
        grid = self.grid = self.model.grid
        self.weights = island_weights(grid, given_weights)
        # The references are active alone, or active and reactive.
        self._layers = 2 if self.model.reactive and not local else 1
        self.anchors, whole = grid.references.copy(), np.flatnonzero(self.weights == 1)
        self.anchors[grid.island[whole]] = whole
        self._spread = len(whole) < len(grid.references)
        held = [self.anchors + layer * grid.bus_count for layer in range(self._layers)]
        self._sources = self._reactive_sources() if local else np.zeros(0, dtype=np.intp)
        self.response = Response(
            self.model, solution.jacobian, np.concatenate([*held, self._sources]), "components"
        )

    def _reactive_sources(self) -> Ints:
        """The reactive rows of the buses with a reactive range; in an island without one, the reference's."""
        grid, offers = self.grid, self.solution.offers
        rows = np.unique(offers.columns.indices[offers.columns.indptr[_with_reactive_range(self.solution)]])
        served = np.bincount(grid.island[rows - grid.bus_count], minlength=len(grid.references)) > 0
        return np.append(rows, grid.bus_count + self.anchors[~served])

    @cached_property
    def _means(self) -> Sparse:
        """Rows by references: column ``layer * islands + island`` takes that island's weighted mean."""
        grid, islands = self.grid, len(self.grid.references)
        columns = np.concatenate([grid.island + layer * islands for layer in range(self._layers)])
        entries = np.tile(self.weights, self._layers), (np.arange(len(columns)), columns)
        return sparse.csc_array(entries, shape=(self.model.size, self._layers * islands))

    @cached_property
    def _shifts(self) -> Sparse:
        """Rows by references: prices that need no force and have a mean of one at that reference alone."""
        grid, size, islands = self.grid, self.model.size, len(self.grid.references)
        island, blocks = self._row_islands, []
        for layer in range(self._layers):
            unit = np.zeros(size)
            unit[self.anchors + layer * grid.bus_count] = 1.0
            entries = self.response.to_prices(unit), (np.arange(size), island)
            blocks.append(sparse.csr_array(entries, shape=(size, islands)))
        free = sparse.hstack(blocks, format="csr")
        return free @ sparse.csr_array(np.linalg.inv((self._means.T @ free).toarray()))

    @cached_property
    def _row_islands(self) -> Ints:
        """Rows past the buses' define each island's total loss."""
        island = np.tile(self.grid.island, 2 if self.model.reactive else 1)
        return np.append(island, np.arange(self.model.size - len(island)))

    def _referred(self, prices: Floats) -> Floats:
        return prices - self._shifts @ (self._means.T @ prices) if self._spread else prices

    def _effect(self, force: Floats) -> Floats:
        return self._referred(self.response.to_force(force))

    @cached_property
    def _energy(self) -> Floats:
        grid, count, prices = self.grid, self.grid.bus_count, self.solution.prices
        energy = np.bincount(grid.island, self.weights * prices[:count]).astype(float)[self._row_islands]
        if self.local:
            energy[count:] = 0.0
        elif self.model.reactive:
            energy[count:] = np.bincount(grid.island, self.weights * prices[count : 2 * count])[grid.island]
        return energy

    @cached_property
    def _other_cause(self) -> tuple[str, Floats] | None:
        """The part of the voltage component that is no limit's."""
        if self.local:
            prices = np.zeros(self.model.size)
            prices[self._sources] = self.solution.prices[self._sources]
            return SUPPORT, self._referred(self.response.to_prices(prices))
        if isinstance(self.model, FlatModel) and self.model.reactive:
            return SHUNTS, self._effect(self._energy @ self.model.balance)
        return None

    def _loss(self) -> Floats:
        model = self.model
        if not model.nonlinear:
            return np.zeros(model.size)
        losses = self.response.jacobian
        if isinstance(model, FlatModel):
            losses = losses - model.balance
        return self._effect(losses.T @ self._energy)

    def _of_limits(self, *, voltage: bool) -> Floats:
        limits, multipliers = self.solution.whole.network_multipliers(self.solution.index)
        chosen, nothing = (limits["kind"] == VOLTAGE) == voltage, np.zeros(self.model.size)
        if not chosen.any():
            return nothing
        return self._effect(
            self.solution.point.lagrangian_gradient(nothing, limits[chosen], multipliers[chosen])
        )

    @cached_property
    def parts(self) -> Floats:
        """`PARTS` by rows."""
        parts = np.array(
            [self._energy, self._of_limits(voltage=False), self._of_limits(voltage=True), self._loss()]
        )
        if self._other_cause is not None:
            other = self._other_cause[1]
            # Nearby reactive supply is a voltage effect in an LMP, and the energy of an RLMP.
            split = self.grid.bus_count if self.local else len(other)
            parts[2, :split] += other[:split]
            parts[0, split:] += other[split:]
        return parts + 0.0  # No negative zeros.

    def of_each_limit(self, limits: Ints, rows: Ints) -> Floats:
        """Rows by these of the interval's causes."""
        if not len(limits):
            return np.zeros((len(rows), 0))
        effects = self.response.readings(self.solution.cause_gradients, selector(rows, self.model.size)).T
        if self._spread:
            effects -= (
                self._shifts[rows] @ self.response.readings(self.solution.cause_gradients, self._means).T
            )
        effects = effects.T[limits]
        effects *= self.solution.cause_multipliers[limits, None]
        effects += 0.0
        return effects.T

    def other_causes(self, *, reactive: bool) -> dict[str, Floats]:
        """What the limits leave of the voltage component, by name."""
        if self._other_cause is None or (reactive and self.local):
            return {}
        return {self._other_cause[0]: self._other_cause[1] + 0.0}


def _with_reactive_range(solution: Solved) -> Ints:
    """The reactive variables that can move on their own: not those of a bid at a fixed power factor."""
    offers = solution.offers
    movable = np.isin(offers.kind, (REACTIVE, DC_REACTIVE, STORE_REACTIVE)) & (offers.lower < offers.upper)
    bids = np.flatnonzero(has_power_factor(solution.model.grid.data))
    return np.flatnonzero(movable & ~((offers.kind == REACTIVE) & np.isin(offers.owner, bids)))
