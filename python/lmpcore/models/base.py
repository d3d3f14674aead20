"""What the loop asks of a network model.

A model has a state x and as many balance rows. At a state, the network draws ``consumption(x)`` from the
rows, and the dispatch must meet ``consumption(x) + demand = columns @ outputs``. Prices are the multipliers
of those rows. With limit gradients G and their multipliers they satisfy ``J' prices + G' multipliers = 0``.
J is the model's own Jacobian: where a paper holds a term fixed during a pass, J leaves it out.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Limits, Mask, Sparse, cached_property, largest
from lmpcore.network.grid import Grid
from lmpcore.network.limits import NO_LIMITS, Description, Softness, describe, keys
from lmpcore.network.outages import OutageScreen

# A limit this close to its bound, in per unit, counts as reached.
TOUCH = 1e-8


class Model(ABC, LeanPickle):
    """The state is [angles; magnitudes if ``reactive``; anything else], and the rows follow suit."""

    name: str
    reactive = False
    apparent = False  # whether ratings are in MVA
    nonlinear = True  # whether the Jacobian depends on the state
    is_exact = False  # whether these are the AC equations themselves
    lags = False  # whether a pass holds a part of the losses fixed
    resumable = True  # whether every start leads to the same prices
    accepted_optimality = 1e-6  # the largest error in optimality that an answer may have, in typical prices
    first_damping = 0.0  # the weight of `Point.damper` in the first pass

    # What a `variant` keeps of the set-up, unless one of these attributes has changed.
    kept_unless: ClassVar[dict[str, tuple[str, ...]]] = {"references": (), "limits": ("softness", "ratings")}

    def __init__(self, grid: Grid, softness: Softness, screen: OutageScreen | None) -> None:
        self.grid, self.softness, self.screen = grid, softness, screen
        self.ratings = grid.ratings(grid.data.branch[:, c.RATE_A])

    def variant(self, **changes: Any) -> Self:
        """The model with other values of some attributes, on the same matrices and factors."""
        other = copy.copy(self)  # It leaves the cached properties behind.
        kept = (name for name, causes in self.kept_unless.items() if changes.keys().isdisjoint(causes))
        vars(other).update({name: getattr(self, name) for name in kept} | changes)
        return other

    def with_true_slopes(self) -> Model:
        """A model that draws the same power, and whose Jacobian leaves nothing out if that can be had."""
        return self

    def for_load(self, pd: Floats) -> Self:
        """The model itself, unless it depends on the load."""
        return self

    @property
    def loss_rows(self) -> int:
        """`Point.curvature` applies to injections in this many rows, from the first."""
        return self.size

    def curvature_weights(self, prices: Floats) -> Floats | None:
        """By branch, if `Point.curvature` is a weighted sum of the same matrices at every state."""
        return None

    def holding(self, columns: Sparse, level: int) -> Floats | None:
        """A curvature, in typical prices, that brings these variables to rest. Each level doubles it."""
        return None

    @cached_property
    def dearest_penalty(self) -> float:
        return max((penalty for penalty in self.softness[:3] if penalty < np.inf), default=0.0)

    @cached_property
    def soft(self) -> bool:
        return self.dearest_penalty > 0

    @cached_property
    def size(self) -> int:
        return self.grid.bus_count * (2 if self.reactive else 1)

    @cached_property
    def references(self) -> Ints:
        """The rows of each island's reference bus: the active ones, then any reactive ones."""
        buses = self.grid.references
        return np.append(buses, self.grid.bus_count + buses) if self.reactive else buses

    @cached_property
    def limits(self) -> Limits:
        """Every limit of the intact grid."""
        return self._list_limits()

    def same_limits(self, limits: Limits) -> tuple[Limits, Mask]:
        """Another model's limits with this one's bounds and penalties, and which of them it has."""
        if not len(limits) or not len(self.limits):
            return limits[:0], np.zeros(len(limits), dtype=bool)
        own, wanted = keys(self.limits), keys(limits)
        order = np.argsort(own, kind="stable")
        at = order[np.minimum(np.searchsorted(own, wanted, sorter=order), len(own) - 1)]
        return self.limits[at[own[at] == wanted]], own[at] == wanted

    def flat_state(self) -> Floats:
        state = np.zeros(self.size)
        if self.reactive:
            state[self.grid.bus_count : 2 * self.grid.bus_count] = 1.0
        return state

    def flat_prices(self, price: float) -> Floats:
        prices = np.zeros(self.size)
        prices[: self.grid.bus_count] = price
        return prices

    def describe(self, limit: np.void) -> Description:
        return describe(self.grid, limit, apparent=self.apparent)

    @property
    def has_constant_factors(self) -> bool:
        """Whether the Jacobian is the same at every state, but for its reference rows."""
        return False

    @cached_property
    def constant_factors(self) -> _core.SparseLU:
        """Those of the lossless network, with the reference rows pinned."""
        raise TypeError(f"the {self.name} model has no constant factors")

    @abstractmethod
    def _list_limits(self) -> Limits: ...

    @abstractmethod
    def at(self, state: Floats) -> Point: ...


class Point(ABC):
    """A model at one state."""

    consumption: Floats

    def __init__(self, model: Model, state: Floats) -> None:
        self.model, self.state = model, state

    @abstractmethod
    def branch_flows(self) -> Floats:
        """Rows: active and reactive power into each branch at its from end, then at its to end."""

    def flows(self) -> Floats:
        """The active flow that rows have terms on."""
        return self.branch_flows()[0]

    @abstractmethod
    def values(self, limits: Limits) -> Floats:
        """``sign * quantity - bound``: positive for a violated limit, and exact near the bound."""

    def step_length(self, move: Floats) -> float:
        """The share of a move of the state over which the linearisation can be trusted."""
        return 1.0

    def stationarity(self, gradient: Floats) -> float:
        """The size of a `lagrangian_gradient`."""
        return largest(gradient)

    @abstractmethod
    def jacobian(self) -> Sparse: ...

    def balance_gradients(self) -> Floats:
        """The reference rows of the Jacobian."""
        rows = np.zeros((len(self.model.references), self.model.size))
        for row, reference in zip(rows, self.model.references, strict=True):
            row[reference] = 1.0
            row[:] = self.lagrangian_gradient(row, NO_LIMITS, row[:0])
        return rows

    def balance_responses(self, lu: _core.SparseLU) -> Floats:
        """Those rows times the inverse of the pinned Jacobian, which has these factors."""
        return np.array([lu.solve(each, True) for each in self.balance_gradients()])

    @abstractmethod
    def gradients(self, limits: Limits) -> Sparse:
        """Limits by states."""

    @abstractmethod
    def curvature(self, prices: Floats, limits: Limits, multipliers: Floats) -> Sparse:
        """A positive semidefinite matrix that damps the step. It has no effect at a fixed point."""

    def damper(self, prices: Floats, curvature: Sparse) -> Sparse:
        """More of the same, for every injection. The loop turns it up when passes swing to and fro."""
        return curvature

    @abstractmethod
    def lagrangian_gradient(self, prices: Floats, limits: Limits, multipliers: Floats) -> Floats:
        """``J' prices + G' multipliers``."""

    @abstractmethod
    def reached(self) -> Limits:
        """The model's limits that are within `TOUCH` of their bounds or past them."""
