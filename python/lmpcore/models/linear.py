"""The linear model of Yu et al., with voltages and reactive power, and its loss schemes.

Losses are r P² and x P² for a branch's active flow P (equation 10). The four corrections to the paper are
marked where they apply, and docs/study.md gives their reasons. Correction 3 holds throughout: the magnitude
at the reference bus is a variable, and both of that bus's rows are the balances.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.distribution import loss_matrix
from lmpcore.models.flat import FlatModel, FlatPoint
from lmpcore.network.arrays import Floats, Ints, Limits, Sparse, cached_property, selector
from lmpcore.network.grid import Grid
from lmpcore.network.limits import NO_LIMITS, VOLTAGE, Softness, voltage_band
from lmpcore.network.outages import OutageScreen


class LinearModel(FlatModel):
    name = "linear"
    reactive = True
    first_damping = 1e-3

    @property
    def loss_share(self) -> float | None:
        """Each end's share of its branch's loss, if that and the true slopes say all about the model."""
        return None if self.nonlinear else 0.0

    @cached_property
    def core(self) -> _core.AcGrid:
        """For the sparse form, which needs a `loss_share`."""
        assert self.loss_share is not None
        grid, on_branches = self.grid, self.limits[self.limits["kind"] != VOLTAGE]
        band = *voltage_band(grid), self.softness.voltage
        return _core.AcGrid.linear(grid.core, self.loss_share, grid.references, *band, on_branches)

    def reactive_flows(self, state: Floats) -> tuple[Floats, Floats]:
        """Equation 7, plus the branch's part of the shunt at each end: charging, and what a tap leaves."""
        grid = self.grid
        through = (self.flow @ state + self.network.flow_offset)[grid.branch_count :]
        series, tap, magnitudes = -grid.x / (grid.r**2 + grid.x**2), grid.tap, state[grid.bus_count :]
        own = series + grid.charging / 2
        at_from, at_to = own / tap**2 - series / tap, own - series / tap
        return through - at_from * magnitudes[grid.from_bus], -through - at_to * magnitudes[grid.to_bus]

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        """Adds the losses that reactive flows would cause: the tie-break among free reactive sources."""
        grid = self.grid
        reactive = np.abs(prices[: grid.bus_count]).mean() * (2 * np.abs(grid.r) + 0.01 * np.abs(grid.x))
        return self.network.curvature(np.append(self.curvature_weights(prices), reactive))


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

    def holding(self, columns: Sparse, level: int) -> Floats | None:
        """Reactive outputs can circle for ever among dispatches with almost equal prices. This stops them."""
        if level <= 0:
            return None
        active, reactive = (
            np.ravel(abs(part).sum(axis=0)) for part in (columns[: self.loss_rows], columns[self.loss_rows :])
        )
        return np.where((active == 0) & (reactive > 0), min(1e-3 * 2.0**level, 1e4), 0.0)

    def loss_demand(self, flows: Floats) -> Floats:
        # Corrections 1 and 2: both kinds of loss are demand.
        core = self.grid.core
        return np.append(
            core.fictitious_demand(self.grid.r, flows), core.fictitious_demand(self.grid.x, flows)
        )

    def loss_slopes(self, flows: Floats) -> Floats:
        """Equation 11: active losses respond to active injections, and reactive losses to reactive ones."""
        active, reactive = (
            self.constant_factors.solve(self.equations.flow_gradient(2 * weights * flows), True)
            for weights in (self.grid.r, self.grid.x)
        )
        active[self.grid.bus_count :] = reactive[self.grid.bus_count :]
        active[self.references] = 0.0
        return active

    @cached_property
    def own_references(self) -> Ints:
        """For each balance, the reference row of its island and kind."""
        own = self.grid.references[self.grid.island]
        return np.append(own, self.grid.bus_count + own)

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        return selector(self.own_references, self.size), self.balance

    @cached_property
    def lossless_responses(self) -> tuple[Floats, Floats]:
        """Those of the reference rows, and for each a one at the balances whose losses it sees."""
        units = np.arange(self.size) == self.references[:, None]
        rows = (self.equations.lagrangian_gradient(each, NO_LIMITS, np.zeros(0)) for each in 1.0 * units)
        responses = np.array([self.constant_factors.solve(each, True) for each in rows])
        return responses, 1.0 * (self.own_references == self.references[:, None])

    def at(self, state: Floats) -> _LossFactorPoint:
        return _LossFactorPoint(self, state)


class _LossFactorPoint(FlatPoint):
    """The slopes are by injection, so they join the prices and the responses without a solve."""

    model: LinearWithLossFactors

    def balance_responses(self, lu: _core.SparseLU) -> Floats:
        lossless, is_own = self.model.lossless_responses
        return lossless + is_own * self.loss_slopes

    def lagrangian_gradient(self, prices: Floats, limits: Limits, multipliers: Floats) -> Floats:
        seen = prices + self.loss_slopes * prices[self.model.own_references]
        return self.model.equations.lagrangian_gradient(seen, limits, multipliers)


class LinearWithLossMatrix(LinearModel):
    """Jahnavi: a matrix K (buses by branches) places both kinds of loss, linearised inside the QP."""

    nonlinear = True

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None, placing: Sparse) -> None:
        super().__init__(grid, softness, screen)
        self.placing = sparse.vstack(
            [placing @ sparse.diags_array(w) for w in (grid.r, grid.x)], format="csr"
        )
        self._by_bus = placing

    @property
    def loss_share(self) -> float | None:
        is_halves = self.nonlinear and not (self._by_bus != loss_matrix(self.grid, 0.5)).nnz
        return 0.5 if is_halves else super().loss_share

    def loss_demand(self, flows: Floats) -> Floats:
        return self.placing @ (flows * flows)

    def loss_slopes(self, flows: Floats) -> Floats:
        return 2 * flows

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        return self.placing, self.active_flow
