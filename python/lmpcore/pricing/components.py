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

import numpy as np
from scipy import sparse

from lmpcore.models.flat import FlatModel
from lmpcore.network.arrays import Floats, Ints, Sparse, cached_property
from lmpcore.network.limits import VOLTAGE
from lmpcore.network.offers import DC_REACTIVE, REACTIVE, STORE_REACTIVE
from lmpcore.network.variables import has_power_factor
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.reference import island_weights
from lmpcore.pricing.response import Response

PARTS = ("energy", "congestion", "voltage", "loss")
SUPPORT, SHUNTS = "reactive support", "shunts"


class _Reference:
    """What is held: the price at an anchor in each island, and the reactive prices that are a reference."""

    def __init__(self, solution: Solved, given: Floats | None, *, local: bool) -> None:
        grid, self.given = solution.model.grid, given
        self.weights = island_weights(grid, given)
        # The references are active alone, or active and reactive.
        self.layers = 2 if solution.model.reactive and not local else 1
        self.anchors, whole = grid.references.copy(), np.flatnonzero(self.weights == 1)
        self.anchors[grid.island[whole]] = whole
        self.is_spread = len(whole) < len(grid.references)
        self.sources = _reactive_sources(solution, self.anchors) if local else np.zeros(0, dtype=np.intp)
        held = [self.anchors + layer * grid.bus_count for layer in range(self.layers)]
        self.held = np.concatenate([*held, self.sources])


class Decomposition:
    """Vectors run over the model's balance rows: active by internal bus, then any reactive ones."""

    def __init__(self, solution: Solved, given_weights: Floats | None, *, local: bool) -> None:
        self.solution, self.model, self.grid, self.local = (
            solution,
            solution.model,
            solution.model.grid,
            local,
        )
        cache, name = solution.offers.cache, f"reference, local={local}"
        if (own := cache.get(name)) is None or own.given is not given_weights:
            own = cache[name] = _Reference(solution, given_weights, local=local)
        self.weights, self.anchors, self._sources = own.weights, own.anchors, own.sources
        self._layers, self._spread = own.layers, own.is_spread
        self.response = Response(solution, own.held, "components")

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
        units, at = np.zeros((self._layers, size)), (np.arange(size), self._row_islands)
        for layer, unit in enumerate(units):
            unit[self.anchors + layer * grid.bus_count] = 1.0
        units += self.response.to_forces(np.array([self.response.force_of(unit) for unit in units]))
        blocks = [sparse.csr_array((prices, at), shape=(size, islands)) for prices in units]
        free = sparse.hstack(blocks, format="csr")
        return free @ sparse.csr_array(np.linalg.inv((self._means.T @ free).toarray()))

    @cached_property
    def _row_islands(self) -> Ints:
        """Rows past the buses' define each island's total loss."""
        island = np.tile(self.grid.island, 2 if self.model.reactive else 1)
        return np.append(island, np.arange(self.model.size - len(island)))

    def _referred(self, prices: Floats) -> Floats:
        """Each row of ``prices``, moved so that the reference sees none of it."""
        return prices - (prices @ self._means) @ self._shifts.T if self._spread else prices

    @cached_property
    def _energy(self) -> Floats:
        grid, count, energy = self.grid, self.grid.bus_count, np.zeros(self.model.size)
        for first in range(0, self._layers * count, count):
            prices = self.solution.prices[first : first + count]
            means = np.bincount(grid.island, self.weights * prices) if self._spread else prices[self.anchors]
            energy[first : first + count] = means.take(grid.island)
        if not self.model.reactive:
            energy[count:] = means[: len(energy) - count]
        return energy

    @property
    def _other_cause(self) -> str | None:
        """The name of the part of the voltage component that is no limit's."""
        if self.local:
            return SUPPORT
        return SHUNTS if isinstance(self.model, FlatModel) and self.model.reactive else None

    @cached_property
    def _effects(self) -> Floats:
        """Those of the limits on flows, the limits on voltages, losses and the other cause, by rows."""
        model, solution, forces = self.model, self.solution, np.zeros((4, self.model.size))
        limits, multipliers = solution.whole.network_multipliers(solution.index)
        is_voltage, support = limits["kind"] == VOLTAGE, np.zeros(model.size)
        for force, chosen in zip(forces, (~is_voltage, is_voltage), strict=False):
            if chosen.any():
                force[:] = solution.point.lagrangian_gradient(support, limits[chosen], multipliers[chosen])
        if not isinstance(model, FlatModel):
            forces[2] = self.response.force_of(self._energy)
        elif model.nonlinear:
            forces[2] = self._energy @ (solution.jacobian - model.balance)
        if self.local:
            support[self._sources] = solution.prices[self._sources]
            forces[3] = self.response.force_of(support)
        elif isinstance(model, FlatModel) and model.reactive:
            forces[3] = self._energy @ model.balance
        effects = self.response.to_forces(forces)
        effects[3] += support
        effects = self._referred(effects)
        effects += 0.0  # No negative zeros.
        return effects

    @cached_property
    def parts(self) -> Floats:
        """`PARTS` by rows."""
        parts, other = np.concatenate([self._energy[None] + 0.0, self._effects[:3]]), self._effects[3]
        # Nearby reactive supply is a voltage effect in an LMP, and the energy of an RLMP.
        split = self.grid.bus_count if self.local else len(other)
        parts[2, :split] += other[:split]
        parts[0, split:] += other[split:]
        return parts

    def of_moving_limits(self, limits: Ints, *, reactive: bool = False) -> tuple[Ints, Floats]:
        """The places among these of the interval's causes that move a price, and those by internal buses."""
        solution, count = self.solution, self.grid.bus_count
        if not len(limits):
            return limits, np.zeros((0, count))
        (values, causes, states), end = solution.cause_entries(), count * (1 + reactive)
        place = np.full(len(solution.cause_multipliers), -1)
        place[limits] = np.arange(len(limits))
        kept = place[causes] >= 0
        forces = (values * solution.cause_multipliers[causes])[kept], place[causes[kept]], states[kept]
        moving, effects = self.response.to_sparse_forces(forces, self.model.size if self._spread else end)
        return moving, self._referred(effects)[:, end - count : end]

    def of_each_limit(self, limits: Ints, *, reactive: bool = False) -> Floats:
        """These of the interval's causes, by internal buses."""
        moving, effects = self.of_moving_limits(limits, reactive=reactive)
        found = np.zeros((len(limits), self.grid.bus_count))
        found[moving] = effects
        found += 0.0
        return found

    def other_causes(self, *, reactive: bool) -> dict[str, Floats]:
        """What the limits leave of the voltage component, by name and internal bus."""
        if self._other_cause is None or (reactive and self.local):
            return {}
        return {self._other_cause: self._effects[3, self.grid.bus_count * reactive :][: self.grid.bus_count]}


def _reactive_sources(solution: Solved, anchors: Ints) -> Ints:
    """The reactive rows of the buses with a reactive range; in an island without one, the anchor's."""
    grid, offers = solution.model.grid, solution.offers
    if (rows := offers.cache.get("source rows")) is None:
        entries = offers.columns.indptr[_with_reactive_range(solution)]
        rows = offers.cache["source rows"] = np.unique(offers.columns.indices[entries])
    served = np.bincount(grid.island[rows - grid.bus_count], minlength=len(grid.references)) > 0
    return np.append(rows, grid.bus_count + anchors[~served])


def _with_reactive_range(solution: Solved) -> Ints:
    """The reactive variables that can move on their own: not those of a bid at a fixed power factor."""
    offers = solution.offers
    movable = np.isin(offers.kind, (REACTIVE, DC_REACTIVE, STORE_REACTIVE)) & (offers.lower < offers.upper)
    bids = np.flatnonzero(has_power_factor(solution.model.grid.data))
    return np.flatnonzero(movable & ~((offers.kind == REACTIVE) & np.isin(offers.owner, bids)))
