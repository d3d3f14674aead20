"""What `dc` and `linear` share: a constant network matrix, with a loss scheme on top."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import TOUCH, Model, Point
from lmpcore.network.arrays import Floats, Limits, Sparse
from lmpcore.network.limits import angle_limits, join, rating_limits, voltage_limits


class FlatModel(Model):
    """The lossless model. A loss scheme overrides `loss_demand` and `loss_jacobian`."""

    nonlinear = False
    kept_unless = (
        Model.kept_unless
        | dict.fromkeys(("network", "constant_factors"), ())
        | {"equations": ("softness", "ratings")}
    )
    losses_in_balances = False  # whether `loss_jacobian` has entries in the reference rows alone

    def constant_part(self) -> Sparse | None:
        return self.balance if self.losses_in_balances or not self.nonlinear else None

    @cached_property
    def constant_factors(self) -> _core.SparseLU:
        try:
            return self.network.factorise(self.references, self.reactive)
        except _core.SingularMatrix:
            raise self.grid.singular() from None

    @cached_property
    def network(self) -> _core.LinearNetwork:
        return _core.LinearNetwork(self.grid.core, self.reactive)

    @cached_property
    def balance(self) -> Sparse:
        """The derivative of the lossless injections in the state."""
        return self.network.balance

    @cached_property
    def flow(self) -> Sparse:
        """That of the active flows, and then of any reactive ones."""
        return self.network.flow.tocsr()

    @cached_property
    def active_flow(self) -> Sparse:
        return self.flow[: self.grid.branch_count] if self.reactive else self.flow

    def _list_limits(self) -> Limits:
        grid, soft = self.grid, self.softness
        limits = join(rating_limits(self.ratings, soft, at_both_ends=False), angle_limits(grid, soft.angle))
        return join(limits, voltage_limits(grid, soft.voltage)) if self.reactive else limits

    @cached_property
    def equations(self) -> _core.FlatEquations:
        return _core.FlatEquations(self.grid.core, self.network, self.reactive, self.limits)

    def loss_demand(self, flows: Floats) -> Floats | float:
        """What the losses add to each balance row."""
        return 0.0

    def loss_jacobian(self, flows: Floats) -> Sparse:
        """The part of the derivative of `loss_demand` that a pass sees. Only a nonlinear model has one."""
        raise TypeError("a lossless model has no loss Jacobian")

    def reactive_flows(self, state: Floats) -> tuple[Floats, Floats]:
        """Into each branch at its two ends, without the loss."""
        missing = np.full(self.grid.branch_count, np.nan)
        return missing, missing

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        return curvature

    def loss_curvature(self, prices: Floats) -> Sparse:
        """The Hessian of the active losses, valued at the prices of the rows that see them.

        Without it, a unit with a linear offer flips between its limits from pass to pass (correction 4).
        """
        size = np.abs(prices[: self.grid.bus_count])
        size = np.maximum(size, 1e-3 * size.mean())
        if self.losses_in_balances:
            size = size[self.grid.references[self.grid.island]]
        weights = np.abs(self.grid.r) * (size[self.grid.from_bus] + size[self.grid.to_bus])
        return self.active_flow.T @ (sparse.diags_array(weights) @ self.active_flow)

    def at(self, state: Floats) -> FlatPoint:
        return FlatPoint(self, state)


class FlatPoint(Point):
    model: FlatModel

    def __init__(self, model: FlatModel, state: Floats) -> None:
        super().__init__(model, state)
        self._quantities, self.consumption = model.equations.evaluate(state)
        if model.nonlinear:
            self.consumption += model.loss_demand(self.flows())

    def flows(self) -> Floats:
        return self._quantities[: self.model.grid.branch_count]

    def branch_flows(self) -> Floats:
        """The flow that is limited enters at the from end, and the loss comes off it."""
        model, p = self.model, self.flows()
        square = p * p if model.nonlinear else np.zeros(len(p))
        q_from, q_to = model.reactive_flows(self.state)
        return np.array([p, q_from, model.grid.r * square - p, q_to + model.grid.x * square])

    def values(self, limits: Limits) -> Floats:
        return self.model.equations.values(self._quantities, limits) if len(limits) else np.zeros(0)

    def reached(self) -> Limits:
        return self.model.equations.reached(self._quantities, TOUCH)

    @cached_property
    def _loss_jacobian(self) -> Sparse:
        return self.model.loss_jacobian(self.flows())

    def jacobian(self) -> Sparse:
        balance = self.model.balance
        return (balance + self._loss_jacobian).tocsc() if self.model.nonlinear else balance

    def gradients(self, limits: Limits) -> Sparse:
        return self.model.equations.gradients(limits)

    def curvature(self, prices: Floats, limits: Limits, multipliers: Floats) -> Sparse:
        return self.model.loss_curvature(prices)

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        return self.model.damper(prices, curvature)

    def lagrangian_gradient(self, prices: Floats, limits: Limits, multipliers: Floats) -> Floats:
        gradient = self.model.equations.lagrangian_gradient(prices, limits, multipliers)
        return gradient + prices @ self._loss_jacobian if self.model.nonlinear else gradient
