"""The DC model and its loss schemes.

F is the flow, T the PTDF, p the net injection and r F² a branch's loss.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.models.base import Model
from lmpcore.models.distribution import loss_weights
from lmpcore.models.flat import FlatModel, FlatPoint
from lmpcore.network.arrays import Floats, Ints, Sparse, cached_property, largest, selector
from lmpcore.network.grid import Grid
from lmpcore.network.limits import Softness
from lmpcore.network.outages import OutageScreen

_COUPLER_REACTANCE, _TYPICAL_SUSCEPTANCE = 1e-5, 30.0


class DcModel(FlatModel):
    name = "dc"

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None) -> None:
        super().__init__(grid, softness, screen)
        grid.require_reactance("the dc model")

    @cached_property
    def core(self) -> _core.AcGrid:
        """The lossless network, for the sparse form."""
        return _core.AcGrid.dc(self.grid.core, self.grid.references, self.limits)

    def at(self, state: Floats) -> FlatPoint:
        return FlatPoint(self, state) if self.nonlinear else _LosslessPoint(self, state)

    @cached_property
    def _lossy_couplers(self) -> tuple[Ints, Ints, Floats]:
        """The buses at their ends, the group of each, and a typical susceptance over its own."""
        grid, reactance = self.grid, np.abs(self.grid.dc_x)
        own = np.flatnonzero((reactance < _COUPLER_REACTANCE) & (np.abs(grid.r) > 100 * reactance))
        buses, ends = np.unique(np.append(grid.from_bus[own], grid.to_bus[own]), return_inverse=True)
        scales, joins = np.ones(len(buses)), np.split(ends, 2)
        np.minimum.at(scales, ends, np.tile(_TYPICAL_SUSCEPTANCE * reactance[own], 2))
        return buses, _core.islands(len(buses), *joins), scales

    def stationarity(self, gradient: Floats) -> float:
        """Rounding in a coupler's loss factor is multiplied by its huge susceptance.

        So, as in `ac`, its buses are judged together, and each alone as if that were typical.
        """
        if not self.nonlinear or not len((couplers := self._lossy_couplers)[0]):
            return largest(gradient)
        (buses, groups, scales), alone = couplers, gradient.copy()
        alone[buses] *= scales
        return max(largest(alone), largest(np.bincount(groups, gradient[buses]).astype(float)))


class _LosslessPoint(FlatPoint):
    def balance_responses(self, lu: _core.SparseLU) -> Floats:
        """An island's reference bus takes up all that any other of its buses injects."""
        grid, islands = self.model.grid, np.arange(len(self.model.references))
        responses = np.where(grid.island == islands[:, None], -1.0, 0.0)
        responses[islands, grid.references] = 0.0
        return responses


def island_sums(grid: Grid) -> Sparse:
    """Islands by branches: adds up a quantity over each island's branches."""
    return selector(grid.island[grid.from_bus], len(grid.references))


def at_references(grid: Grid) -> Sparse:
    """The loss distribution that puts each branch's loss on its island's reference bus."""
    return selector(grid.references[grid.island[grid.from_bus]], grid.bus_count)


class DistributedLosses(DcModel):
    """Losses placed by a matrix K (buses by branches) and linearised inside the QP: F = T(p - K r F²)."""

    nonlinear = True

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None, placing: Sparse) -> None:
        super().__init__(grid, softness, screen)
        self.placing = placing

    def loss_demand(self, flows: Floats) -> Floats:
        return self.placing @ (self.grid.r * flows * flows)

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        return self.placing, self.active_flow


class DeliveryFactors(DistributedLosses):
    """Each reference bus takes all its island's losses, so that flows are T p."""

    losses_in_balances = True

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None) -> None:
        super().__init__(grid, softness, screen, at_references(grid))


class VectorLosses(DistributedLosses):
    """Each island's total loss, spread by bus weights (Litvinov).

    That K is dense, so each island's loss is one more entry of the state, with a row that defines it. Without
    ``given`` weights, they follow the load.
    """

    kept_unless = Model.kept_unless | {"_plain": (), "active_flow": (), "network": ("weights",)}

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None, given: Any) -> None:
        padding = sparse.csc_array((grid.bus_count, grid.branch_count))
        super().__init__(grid, softness, screen, sparse.vstack([padding, island_sums(grid)], format="csr"))
        self.weights, self._follows_load = loss_weights(grid, given, grid.bus_column(c.PD)), given is None

    def for_load(self, pd: Floats) -> Self:
        return self.variant(weights=loss_weights(self.grid, None, pd)) if self._follows_load else self

    @cached_property
    def size(self) -> int:
        return self.grid.bus_count + len(self.grid.references)

    @cached_property
    def _plain(self) -> tuple[Sparse, Floats, Sparse, Floats]:
        """The network's parts with a weight of one at every bus, so that all weights have one pattern."""
        grid, count = self.grid, len(self.grid.references)
        balance, balance_offset, flow, flow_offset = grid.core.dc()
        spread = selector(grid.island, count).T
        return (
            sparse.block_array([[balance, spread], [None, -sparse.eye_array(count)]], format="csc"),
            np.append(balance_offset, np.zeros(count)),
            sparse.hstack([flow, sparse.csc_array((grid.branch_count, count))], format="csc"),
            flow_offset,
        )

    @cached_property
    def network(self) -> _core.LinearNetwork:
        balance, offset, flow, flow_offset = self._plain
        balance, first = balance.copy(), balance.indptr[self.grid.bus_count]
        balance.data[first:] *= np.append(self.weights, np.ones(len(self.references)))[
            balance.indices[first:]
        ]
        return _core.LinearNetwork(balance, offset, flow, flow_offset)


class FictitiousDemand(DcModel):
    """Li and Bo: flows are T(p - E), with E half of each adjacent loss; delivery factors come from T p."""

    nonlinear = losses_in_balances = lags = True

    @cached_property
    def _to_references(self) -> Sparse:
        return at_references(self.grid)

    def _undistributed(self, flows: Floats) -> tuple[Floats, Floats]:
        """E, and the flows T p."""
        demand = self.grid.core.fictitious_demand(self.grid.r, flows)
        away = demand.copy()
        away[self.grid.references] = 0.0
        return demand, flows + self.active_flow @ self.constant_factors.solve(away)

    def loss_demand(self, flows: Floats) -> Floats:
        # The balance sum(DF p) + sum(r F²) = 0 makes the total loss 2 r (T p)² - r F².
        demand, plain = self._undistributed(flows)
        return demand + self._to_references @ (2 * self.grid.r * (plain * plain - flows * flows))

    def loss_slopes(self, flows: Floats) -> Floats:
        return 2 * self.grid.r * self._undistributed(flows)[1]

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        return self._to_references, self.active_flow
