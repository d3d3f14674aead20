"""The linear model of Yu et al., with voltages and reactive power, and its loss schemes.

Losses are r P² and x P² for a branch's active flow P (equation 10). The four corrections to the paper are
marked where they apply, and docs/study.md gives their reasons. Correction 3 holds throughout: the magnitude
at the reference bus is a variable, and both of that bus's rows are the balances.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from lmpcore.models.distribution import loss_matrix
from lmpcore.models.flat import FlatModel
from lmpcore.network.arrays import Floats, Sparse, selector
from lmpcore.network.grid import Grid
from lmpcore.network.limits import Softness
from lmpcore.network.outages import OutageScreen

_PASSES_BEFORE_HOLDING = 30


class LinearModel(FlatModel):
    name = "linear"
    reactive = True
    first_damping = 1e-3

    def reactive_flows(self, state: Floats) -> tuple[Floats, Floats]:
        """Equation 7, plus the branch's part of the shunt at each end: charging, and what a tap leaves."""
        grid = self.grid
        through = (self.flow @ state + self.network.flow_offset)[grid.branch_count :]
        series, tap, magnitudes = -grid.x / (grid.r**2 + grid.x**2), grid.tap, state[grid.bus_count :]
        own = series + grid.charging / 2
        at_from, at_to = own / tap**2 - series / tap, own - series / tap
        return through - at_from * magnitudes[grid.from_bus], -through - at_to * magnitudes[grid.to_bus]

    @cached_property
    def _reactive_curvature(self) -> Sparse:
        flow = self.flow[self.grid.branch_count :]
        return flow.T @ (sparse.diags_array(2 * np.abs(self.grid.r) + 0.01 * np.abs(self.grid.x)) @ flow)

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        """Adds the losses that reactive flows would cause: the tie-break among free reactive sources."""
        return curvature + np.abs(prices[: self.grid.bus_count]).mean() * self._reactive_curvature


class LinearWithLossFactors(LinearModel):
    """The paper's LMP-L: fictitious nodal demand in the flows, and loss factors in the two balances."""

    nonlinear = losses_in_balances = lags = True
    # Where reactive power is free, nothing in the model fixes it, yet it moves the losses a little.
    resumable = False
    accepted_optimality = 1e-4

    @property
    def loss_rows(self) -> int:
        # The loss factors tie active losses to active injections alone; curvature elsewhere only slows.
        return self.grid.bus_count

    def with_true_slopes(self) -> LinearWithLossMatrix:
        halves = LinearWithLossMatrix(self.grid, self.softness, self.screen, loss_matrix(self.grid, 0.5))
        return halves.variant(ratings=self.ratings)

    def holding(self, columns: Sparse, passes: int) -> Floats | None:
        """Reactive outputs can circle for ever among dispatches with almost equal prices. This stops them."""
        if passes <= _PASSES_BEFORE_HOLDING:
            return None
        active, reactive = (
            np.ravel(abs(part).sum(axis=0)) for part in (columns[: self.loss_rows], columns[self.loss_rows :])
        )
        return np.where(
            (active == 0) & (reactive > 0), min(1e-3 * 2.0 ** (passes - _PASSES_BEFORE_HOLDING), 1e4), 0.0
        )

    def loss_demand(self, flows: Floats) -> Floats:
        # Corrections 1 and 2: both kinds of loss are demand.
        core = self.grid.core
        return np.append(
            core.fictitious_demand(self.grid.r, flows), core.fictitious_demand(self.grid.x, flows)
        )

    def loss_slopes(self, flows: Floats) -> Floats:
        """Equation 11: active losses respond to active injections, and reactive losses to reactive ones."""
        active, reactive = (
            self.constant_factors.solve(self._into_state @ (2 * weights * flows), True)
            for weights in (self.grid.r, self.grid.x)
        )
        active[self.grid.bus_count :] = reactive[self.grid.bus_count :]
        active[self.references] = 0.0
        return active

    @cached_property
    def _into_state(self) -> Sparse:
        return self.active_flow.T

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        own = self.grid.references[self.grid.island]
        return selector(np.append(own, self.grid.bus_count + own), self.size), self.balance


class LinearWithLossMatrix(LinearModel):
    """Jahnavi: a matrix K (buses by branches) places both kinds of loss, linearised inside the QP."""

    nonlinear = True

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None, placing: Sparse) -> None:
        super().__init__(grid, softness, screen)
        self.placing = sparse.vstack(
            [placing @ sparse.diags_array(w) for w in (grid.r, grid.x)], format="csr"
        )

    def loss_demand(self, flows: Floats) -> Floats:
        return self.placing @ (flows * flows)

    def loss_slopes(self, flows: Floats) -> Floats:
        return 2 * flows

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        return self.placing, self.active_flow
