"""What `dc` and `linear` share: a constant network matrix, with a loss scheme on top."""

from __future__ import annotations

import numpy as np

from lmpcore import _core
from lmpcore.models.base import TOUCH, Model, Point
from lmpcore.network.arrays import (
    Floats,
    Ints,
    Limits,
    Sparse,
    cached_property,
    largest,
    scaled_rows,
)
from lmpcore.network.limits import angle_limits, join, rating_limits, voltage_limits


class FlatModel(Model):
    """The lossless model. A loss scheme overrides `loss_demand`, `loss_slopes` and `loss_sides`.

    The part of the derivative of `loss_demand` that a pass sees is ``left @ diag(slopes) @ right``.
    """

    nonlinear = False
    kept_unless = (
        Model.kept_unless
        | dict.fromkeys(("network", "constant_factors"), ())
        | {"equations": ("softness", "ratings")}
    )
    losses_in_balances = False  # whether ``left`` has entries in the reference rows alone

    @property
    def has_constant_factors(self) -> bool:
        return self.losses_in_balances or not self.nonlinear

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

    def loss_slopes(self, flows: Floats) -> Floats:
        return 2 * self.grid.r * flows

    def loss_sides(self) -> tuple[Sparse, Sparse]:
        raise TypeError("a lossless model has no loss Jacobian")

    @cached_property
    def transposed_sides(self) -> list[Sparse]:
        return [side.T.tocsr() for side in self.loss_sides()]

    def reactive_flows(self, state: Floats) -> tuple[Floats, Floats]:
        """Into each branch at its two ends, without the loss."""
        missing = np.full(self.grid.branch_count, np.nan)
        return missing, missing

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        return curvature

    def curvature_weights(self, prices: Floats) -> Floats:
        """Each branch's loss is valued at the prices of the rows that see it."""
        size = np.abs(prices[: self.grid.bus_count])
        size = np.maximum(size, 1e-3 * size.mean())
        if self.losses_in_balances:
            return 2 * np.abs(self.grid.r) * size[self._branch_references]
        least = 2e-3 * size.mean() * np.abs(self.grid.r)
        unit_slopes = self.loss_slopes(np.ones(self.grid.branch_count))
        return np.maximum(unit_slopes * (self.transposed_sides[0] @ prices), least)

    @cached_property
    def _branch_references(self) -> Ints:
        return self.grid.references[self.grid.island[self.grid.from_bus]]

    def loss_curvature(self, prices: Floats) -> Sparse:
        """The convex part of the losses' Hessian.

        Without it, a unit with a linear offer flips between its limits from pass to pass (correction 4).
        """
        return self.network.curvature(self.curvature_weights(prices))

    def stationarity(self, gradient: Floats) -> float:
        return largest(gradient)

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

    def stationarity(self, gradient: Floats) -> float:
        return self.model.stationarity(gradient)

    def reached(self) -> Limits:
        return self.model.equations.reached(self._quantities, TOUCH)

    @cached_property
    def loss_slopes(self) -> Floats:
        return self.model.loss_slopes(self.flows())

    def jacobian(self) -> Sparse:
        if not self.model.nonlinear:
            return self.model.balance
        left, right = self.model.loss_sides()
        return (self.model.balance + left @ scaled_rows(self.loss_slopes, right)).tocsc()

    def gradients(self, limits: Limits) -> Sparse:
        return self.model.equations.gradients(limits)

    def curvature(self, prices: Floats, limits: Limits, multipliers: Floats) -> Sparse:
        return self.model.loss_curvature(prices)

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        return self.model.damper(prices, curvature)

    def lagrangian_gradient(self, prices: Floats, limits: Limits, multipliers: Floats) -> Floats:
        gradient = self.model.equations.lagrangian_gradient(prices, limits, multipliers)
        if self.model.nonlinear:
            left, right = self.model.transposed_sides
            gradient += right @ (self.loss_slopes * (left @ prices))
        return gradient
