"""The full AC network, linearised afresh at every state."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import TOUCH, Model, Point
from lmpcore.network.arrays import Floats, Limits, Sparse, cached_property
from lmpcore.network.grid import Grid
from lmpcore.network.limits import (
    NO_LIMITS,
    Softness,
    angle_limits,
    join,
    rating_limits,
    voltage_band,
    voltage_limits,
)
from lmpcore.network.outages import OutageScreen


class AcModel(Model):
    name = "ac"
    reactive = is_exact = True
    first_damping = 1e-3

    def __init__(
        self, grid: Grid, softness: Softness, screen: OutageScreen | None, *, apparent: bool
    ) -> None:
        super().__init__(grid, softness, screen)
        self.apparent = apparent

    @cached_property
    def branch_limits(self) -> Limits:
        ratings = rating_limits(self.ratings, self.softness, at_both_ends=True)
        return join(ratings, angle_limits(self.grid, self.softness.angle))

    def _list_limits(self) -> Limits:
        return join(self.branch_limits, voltage_limits(self.grid, self.softness.voltage))

    @cached_property
    def limit_list(self) -> _core.LimitList:
        return _core.LimitList(self.grid.core, self.limits)

    @cached_property
    def matrices(self) -> _core.AcMatrices:
        return _core.AcMatrices(self.grid.core)

    @cached_property
    def pattern(self) -> Sparse:
        return self.matrices.pattern()

    def on_pattern(self, values: Floats) -> Sparse:
        return sparse.csc_array((values, self.pattern.indices, self.pattern.indptr), shape=self.pattern.shape)

    @cached_property
    def core(self) -> _core.AcGrid:
        grid, band = self.grid, (*voltage_band(self.grid), self.softness.voltage)
        return _core.AcGrid(grid.core, self.apparent, grid.references, *band, self.branch_limits)

    def at(self, state: Floats) -> AcPoint:
        return AcPoint(self, state)


class AcPoint(Point):
    model: AcModel

    def __init__(self, model: AcModel, state: Floats) -> None:
        super().__init__(model, state)
        self.core = _core.AcPoint(model.grid.core, state, model.apparent)
        self.consumption = self.core.consumption()

    def branch_flows(self) -> Floats:
        return self.core.flows()

    def flows(self) -> Floats:
        return self._flows[0]

    @cached_property
    def _flows(self) -> Floats:
        return self.core.flows()

    def values(self, limits: Limits) -> Floats:
        return self.core.values(limits)

    def step_length(self, move: Floats) -> float:
        return 1 / max(1.0, self.core.step_size(move))

    def stationarity(self, gradient: Floats) -> float:
        return self.core.stationarity(gradient)

    def reached(self) -> Limits:
        return self.core.reached(self.model.limit_list, TOUCH)

    def jacobian(self) -> Sparse:
        return self.model.on_pattern(self.model.matrices.jacobian(self.core))

    def gradients(self, limits: Limits) -> Sparse:
        values, rows, columns = self.core.limit_gradients(limits)
        return sparse.csr_array((values, (rows, columns)), shape=(len(limits), self.model.size))

    def curvature(self, prices: Floats, limits: Limits, multipliers: Floats) -> Sparse:
        return self.hessian(prices, limits, multipliers, convex=True)

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        """Adds a share of the reactive losses, so that branches without resistance are damped too."""
        size = np.abs(prices[: self.model.grid.bus_count]).mean() * np.repeat(
            [0.0, 0.1], self.model.grid.bus_count
        )
        return curvature + self.curvature(size, NO_LIMITS, np.zeros(0))

    def hessian(self, prices: Floats, limits: Limits, multipliers: Floats, *, convex: bool = False) -> Sparse:
        values = self.model.matrices.hessian(self.core, prices, limits, multipliers, convex)
        return self.model.on_pattern(values)

    def lagrangian_gradient(self, prices: Floats, limits: Limits, multipliers: Floats) -> Floats:
        return self.core.lagrangian_gradient(prices, limits, np.asarray(multipliers))
