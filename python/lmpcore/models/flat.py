"""What `dc` and `linear` share: a constant network matrix, with a loss scheme on top."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import Model, Point
from lmpcore.network.arrays import Floats, Ints, Limits, Sparse, pin, selector
from lmpcore.network.limits import ANGLE, FLOW, VOLTAGE, angle_limits, join, rating_limits, voltage_limits


class FlatNetwork(NamedTuple):
    """Lossless injections ``balance @ x + balance_offset`` and flows ``flow @ x + flow_offset``."""

    balance: Sparse
    balance_offset: Floats
    flow: Sparse
    flow_offset: Floats


class FlatModel(Model):
    """The lossless model. A loss scheme overrides `loss_demand` and `loss_jacobian`."""

    curved = False

    @abstractmethod
    def _build_network(self) -> FlatNetwork: ...

    @cached_property
    def network(self) -> FlatNetwork:
        return self._build_network()

    @cached_property
    def balance_transposed(self) -> Sparse:
        return self.network.balance.T

    @cached_property
    def active_flow(self) -> Sparse:
        """Branches by states."""
        flow = self.network.flow.tocsr()
        return flow[: self.grid.branch_count] if self.reactive else flow

    @cached_property
    def lossless_lu(self) -> _core.SparseLU:
        return _core.SparseLU(pin(self.network.balance, self.references))

    def _list_limits(self) -> Limits:
        grid, soft = self.grid, self.softness
        limits = join(rating_limits(grid, soft.flow, at_both_ends=False), angle_limits(grid, soft.angle))
        return join(limits, voltage_limits(grid, soft.voltage)) if self.reactive else limits

    def quantity_rows(self, limits: Limits) -> Ints:
        """Where each limit's quantity stands in [flows; angle differences; magnitudes]."""
        assert (FLOW, ANGLE, VOLTAGE) == (0, 1, 2)
        return limits["kind"] * np.intp(self.grid.branch_count) + limits["element"]

    @cached_property
    def own_rows(self) -> tuple[Ints, Floats, Floats]:
        return self.quantity_rows(self.limits), self.limits["sign"] * 1.0, self.limits["bound"].copy()

    @cached_property
    def quantities(self) -> Sparse:
        """The map from the state to [flows; angle differences; magnitudes]."""
        grid, count = self.grid, self.grid.branch_count
        ends = np.column_stack([grid.from_bus, grid.to_bus]).ravel()
        parts = np.tile([1.0, -1.0], count), ends, np.arange(0, 2 * count + 1, 2)
        blocks = [sparse.csr_array(self.active_flow), sparse.csr_array(parts, shape=(count, self.size))]
        if self.reactive:
            blocks.append(selector(grid.bus_count + np.arange(grid.bus_count), self.size).T)
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def quantities_transposed(self) -> Sparse:
        return self.quantities.T

    def loss_demand(self, flows: Floats) -> Floats | float:
        """What the losses add to each balance row."""
        return 0.0

    def loss_jacobian(self, flows: Floats) -> Sparse:
        """The part of the derivative of `loss_demand` that a pass sees. Only a curved model has one."""
        raise TypeError("a lossless model has no loss Jacobian")

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        return curvature

    def loss_curvature(self, prices: Floats) -> Sparse:
        """The Hessian of the active losses, valued at the prices of each branch's ends.

        Without it, a unit with a linear offer flips between its limits from pass to pass (correction 4).
        """
        size = np.abs(prices[: self.grid.bus_count])
        size = np.maximum(size, 0.1 * size.mean())
        weights = np.abs(self.grid.r) * (size[self.grid.from_bus] + size[self.grid.to_bus])
        return self.active_flow.T @ (sparse.diags_array(weights) @ self.active_flow)

    def at(self, state: Floats) -> FlatPoint:
        return FlatPoint(self, state)


class FlatPoint(Point):
    model: FlatModel

    def __init__(self, model: FlatModel, state: Floats) -> None:
        super().__init__(model, state)
        network, count = model.network, model.grid.branch_count
        self._quantities = model.quantities @ state
        self._quantities[:count] += network.flow_offset[:count]
        self.consumption = network.balance @ state + network.balance_offset
        if model.curved:
            self.consumption += model.loss_demand(self.flows())

    def flows(self) -> Floats:
        return self._quantities[: self.model.grid.branch_count]

    def branch_flows(self) -> Floats:
        """The model's one flow, which is the one that is limited, enters at the from end; the loss comes off it."""
        model, p = self.model, self.flows()
        square = p * p if model.curved else np.zeros(len(p))
        if model.reactive:
            q = (model.network.flow @ self.state + model.network.flow_offset)[len(p) :]
        else:
            q = np.full(len(p), np.nan)
        return np.array([p, q, model.grid.r * square - p, model.grid.x * square - q])

    def excess(self, limits: Limits) -> Floats:
        return self._excess_at(self._quantities, limits)

    def excess_after(self, limits: Limits, move: Floats) -> Floats:
        return self._excess_at(self._quantities + self.model.quantities @ move, limits)

    def _excess_at(self, quantities: Floats, limits: Limits) -> Floats:
        values = quantities[self.model.quantity_rows(limits)]
        if self.model.screen is not None:
            values = values + limits["factor"] * quantities[limits["outage"]]
        return limits["sign"] * values - limits["bound"]

    def _own_excess(self) -> Floats:
        rows, signs, bounds = self.model.own_rows
        return signs * self._quantities[rows] - bounds

    @cached_property
    def _jacobian(self) -> Sparse:
        balance = self.model.network.balance
        return (balance + self.model.loss_jacobian(self.flows())).tocsc() if self.model.curved else balance

    def jacobian(self) -> Sparse:
        return self._jacobian

    def _terms(self, limits: Limits) -> tuple[Ints, Floats]:
        """Two quantities for each limit, and their weights."""
        rows = np.column_stack([self.model.quantity_rows(limits), np.maximum(limits["outage"], 0)])
        return rows, np.column_stack([limits["sign"], limits["sign"] * limits["factor"]])

    def gradients(self, limits: Limits) -> Sparse:
        rows, weights = self._terms(limits)
        shape = len(limits), len(self._quantities)
        picks = sparse.csr_array((weights.ravel(), rows.ravel(), np.arange(0, rows.size + 1, 2)), shape=shape)
        return picks @ self.model.quantities

    def curvature(self, prices: Floats, limits: Limits, multipliers: Floats) -> Sparse:
        return self.model.loss_curvature(prices)

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        return self.model.damper(prices, curvature)

    def lagrangian_gradient(self, prices: Floats, limits: Limits, multipliers: Floats) -> Floats:
        model = self.model
        gradient = (self._jacobian.T if model.curved else model.balance_transposed) @ prices[: model.size]
        if len(limits):
            rows, weights = self._terms(limits)
            forces = np.bincount(rows.ravel(), (weights * multipliers[:, None]).ravel(), len(self._quantities))
            gradient += model.quantities_transposed @ forces
        return gradient
