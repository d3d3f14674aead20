"""Everything that the dispatch can move, as bounded variables with convex costs.

A variable injects into balance rows through its column. The rows are the model's own (active power by bus,
then reactive power if it has any) followed by links: equations among the variables of one unit, for a
capability curve or a fixed power factor. A piecewise-linear offer is one variable per segment. Costs are in
$/h divided by the MVA base, so that a variable's marginal cost is in $/MWh.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Mask, Sparse, largest

# What a variable is. Its owner is a row of the generators, a row of the DC lines, an internal bus, or for
# IMBALANCE a balance row. A LINK is the slack of its generator's capability curve.
ACTIVE, REACTIVE, LINK, DC_FLOW, DC_REACTIVE, SHED, IMBALANCE = range(7)


class FreeOffers(NamedTuple):
    """The variables that have room to move, and what the others inject."""

    numbers: Ints
    columns: Sparse
    lower: Floats
    upper: Floats
    linear: Floats
    quadratic: Floats
    fixed_injection: Floats


@dataclass(frozen=True, eq=False)
class Offers(LeanPickle):
    """``demand`` is the fixed part of each row: DC lines' standing losses and the right side of links.

    ``reach`` stands in for an infinite bound. ``fixed_cost`` is in $/h. Free reactive sources on one bus are
    pooled into one variable; ``pool`` is that variable for each generator, or -1, and the generator's output
    is ``pool_offset + pool_share * variable``.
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
    reach: float
    pool: Ints
    pool_share: Floats
    pool_offset: Floats

    @cached_property
    def free(self) -> FreeOffers:
        movable = self.lower < self.upper
        at = np.flatnonzero(movable)
        fixed = self.columns @ np.where(movable, 0.0, self.lower)
        parts = (self.lower[at], self.upper[at], self.linear[at], self.quadratic[at])
        return FreeOffers(at, self.columns[:, at], *parts, fixed)

    @cached_property
    def core(self) -> _core.Offers:
        return _core.Offers(self.columns, self.lower, self.upper, self.linear, self.quadratic)

    @cached_property
    def free_core(self) -> _core.Offers:
        """The free variables alone, on an even number of rows."""
        free, columns = self.free, self.free.columns
        if columns.shape[0] % 2:
            columns = sparse.vstack([columns, sparse.csc_array((1, columns.shape[1]))])
        return _core.Offers(columns, free.lower, free.upper, free.linear, free.quadratic)

    @cached_property
    def has_demand(self) -> bool:
        return bool(self.demand.any())

    @cached_property
    def dearest(self) -> float:
        return largest(self.linear)

    @cached_property
    def boundless(self) -> Ints:
        """The outputs whose bound stands in for an infinite one."""
        far = (self.lower <= -self.reach * (1 - 1e-9)) | (self.upper >= self.reach * (1 - 1e-9))
        return np.flatnonzero(far & np.isin(self.kind, (ACTIVE, REACTIVE, DC_FLOW, DC_REACTIVE)))

    @cached_property
    def rows(self) -> Sparse:
        """The transpose of ``columns``."""
        return self.columns.T

    def marginal_costs(self, outputs: Floats) -> Floats:
        return self.linear + 2 * self.quadratic * outputs

    def unit_outputs(self, outputs: Floats) -> tuple[Floats, Floats]:
        """The active and reactive output of each generator of the case."""
        p, q = (
            np.bincount(self.owner[self.kind == kind], outputs[self.kind == kind], len(self.pool))
            for kind in (ACTIVE, REACTIVE)
        )
        pooled = self.pool >= 0
        return p.astype(float), np.where(pooled, self.pool_offset + self.pool_share * outputs[self.pool], q)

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
    """The variables that are clear of both bounds, and so set prices."""
    return (outputs > offers.lower + tolerance) & (outputs < offers.upper - tolerance)
