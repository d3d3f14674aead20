"""Everything that one interval's dispatch can move, as bounded variables with convex costs.

A variable injects into the balances through its column: active power by bus, then reactive power if the model
has any. A piecewise-linear offer is one variable per segment. Costs are in $/h divided by the MVA base, so
that a variable's marginal cost is in $/MWh.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Mask, Sparse, cached_property, largest

# What a variable is, and below each what owns it.
ACTIVE, REACTIVE = 0, 1  # a row of the generators
DC_FLOW, DC_REACTIVE = 2, 3  # a row of the DC lines
CHARGE, DISCHARGE, LEVEL, STORE_REACTIVE = 4, 5, 6, 7  # a store
AWARD = 8  # a reserve offer
SHED, SURPLUS = 9, 10  # an internal bus
OVERLOAD = 11  # an internal branch, which is also the variable's number
IMBALANCE = 12  # a balance


@dataclass(frozen=True, eq=False)
class Offers(LeanPickle):
    """``demand`` is the DC lines' standing losses, by balance, and ``fixed_cost`` is in $/h.

    ``big_m`` stands in for an infinite bound. Free reactive sources on one bus are pooled into one variable;
    ``pool`` is that variable for each generator, or -1, and the generator's output is
    ``pool_offset + pool_share * variable``.
    """

    kind: Ints
    owner: Ints
    columns: Sparse
    lower: Floats
    upper: Floats
    linear: Floats
    quadratic: Floats
    demand: Floats
    fixed_cost: float
    big_m: float
    pool: Ints
    pool_share: Floats
    pool_offset: Floats

    @cached_property
    def free(self) -> Ints:
        """The variables that have room to move."""
        return self.is_free.nonzero()[0]

    @cached_property
    def is_free(self) -> Mask:
        return self.lower < self.upper

    @cached_property
    def supplies(self) -> Ints:
        """The variables of units and stores that can give active power."""
        return ((self.upper > 0) & ((self.kind == ACTIVE) | (self.kind == DISCHARGE))).nonzero()[0]

    @cached_property
    def core(self) -> _core.Offers:
        return _core.Offers(self.columns, self.lower, self.upper, self.linear, self.quadratic)

    def release_core(self) -> None:
        """The core's copy is half of what a kept result holds. It is made again on use."""
        vars(self).pop("core", None)

    @cached_property
    def kinds(self) -> list[int]:
        """Those that any variable has."""
        return np.bincount(self.kind).nonzero()[0].tolist()

    @cached_property
    def has_demand(self) -> bool:
        return largest(self.demand) > 0

    @cached_property
    def dearest(self) -> float:
        return largest(self.linear)

    @cached_property
    def boundless(self) -> Ints:
        """The outputs whose bound stands in for an infinite one."""
        if not self.has_big_m:
            return self.kind[:0]
        far = np.maximum(-self.lower, self.upper) >= self.big_m * (1 - 1e-9)
        return np.flatnonzero(far & (self.kind <= DC_REACTIVE))

    @cached_property
    def has_big_m(self) -> bool:
        return max(largest(self.lower), largest(self.upper)) >= self.big_m * (1 - 1e-9)

    def marginal_costs(self, outputs: Floats) -> Floats:
        return self.linear + 2 * self.quadratic * outputs

    def totals(self, kind: int, values: Floats, count: int) -> Floats:
        """The sum of ``values`` over the variables of one kind, for each of ``count`` owners."""
        own = self.kind == kind
        return np.bincount(self.owner[own], values[own], count).astype(float)

    def unit_outputs(self, outputs: Floats) -> tuple[Floats, Floats]:
        """The active and reactive output of each generator of the case."""
        p, q = (self.totals(kind, outputs, len(self.pool)) for kind in (ACTIVE, REACTIVE))
        return p, np.where(self.pool >= 0, self.pool_offset + self.pool_share * outputs[self.pool], q)

    def extended(self, kind: int, owner: Ints, columns: Sparse, upper: Floats, price: float) -> Offers:
        """With more variables, each running from zero to ``upper`` at one price."""
        zeros = np.zeros(len(owner))
        return dataclasses.replace(
            self,
            kind=np.append(self.kind, np.full(len(owner), kind)),
            owner=np.append(self.owner, owner),
            columns=sparse.hstack([self.columns, columns], format="csc"),
            lower=np.append(self.lower, zeros),
            upper=np.append(self.upper, upper),
            linear=np.append(self.linear, zeros + price),
            quadratic=np.append(self.quadratic, zeros),
        )


def interior(offers: Offers, outputs: Floats, tolerance: float = 1e-7) -> Mask:
    """The variables that are clear of both bounds."""
    return (outputs > offers.lower + tolerance) & (outputs < offers.upper - tolerance)


def merit_order(offers: Offers, load: float) -> tuple[Floats, float]:
    """Outputs that meet ``load`` (per unit) from the cheapest active offers, and a typical price."""
    return offers.core.merit_order((offers.kind == ACTIVE).nonzero()[0], load, offers.big_m)
