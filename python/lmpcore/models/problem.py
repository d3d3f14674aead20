"""One dispatch problem, a candidate answer to it, and the check of the optimality conditions."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.models.base import Model, Point
from lmpcore.network.arrays import Floats, LeanPickle, Limits, largest
from lmpcore.network.limits import NO_LIMITS, keys
from lmpcore.network.offers import ACTIVE, SHED, Offers


@dataclass(frozen=True, eq=False)
class Problem:
    """``pd`` and ``qd`` are in MW and MVAr by internal bus. ``price_scale`` is a typical price."""

    model: Model
    offers: Offers
    pd: Floats
    qd: Floats
    price_scale: float

    @cached_property
    def demand(self) -> Floats:
        """By balance row and link, in per unit."""
        loads = np.concatenate([self.pd, self.qd]) if self.model.reactive else self.pd
        demand = loads / self.model.grid.base
        if len(demand) < len(self.offers.demand):
            demand = np.append(demand, np.zeros(len(self.offers.demand) - len(demand)))
        return demand + self.offers.demand if self.offers.has_demand else demand

    @property
    def dearest(self) -> float:
        """The largest price that the problem names, penalties included."""
        return max(self.price_scale, self.offers.dearest, self.model.dearest_penalty)

    def mismatch(self, point: Point, outputs: Floats) -> Floats:
        return self.offers.core.mismatch(point.consumption, self.demand, outputs)


def with_shedding(model: Model, offers: Offers, pd: Floats, qd: Floats, price: float) -> Offers:
    """One more variable for each bus, which sheds its load at constant power factor."""
    count = len(pd)
    buses = np.arange(count)
    parts = [(np.ones(count), buses)]
    if model.reactive:
        parts.append((np.divide(qd, pd, out=np.zeros(count), where=pd > 0), count + buses))
    weights, rows = (np.concatenate(part) for part in zip(*parts, strict=True))
    columns = sparse.csc_array(
        (weights, (rows, np.tile(buses, len(parts)))), shape=(len(offers.demand), count)
    )
    return offers.extended(SHED, buses, columns, np.maximum(pd, 0.0) / model.grid.base, price)


def merit_order(offers: Offers, load: float) -> tuple[Floats, float]:
    """Outputs that meet ``load`` (per unit) from the cheapest active offers, and a typical price."""
    outputs = np.clip(0.0, offers.lower, offers.upper)
    units = np.flatnonzero((offers.kind == ACTIVE) & (offers.lower < offers.upper))
    if not len(units):
        return outputs, 1.0
    low = np.where(offers.lower[units] > -offers.reach, offers.lower[units], outputs[units])
    outputs[units] = low
    room = offers.upper[units] - low
    prices = offers.linear[units] + offers.quadratic[units] * (2 * low + np.minimum(room, abs(load)))
    order = np.argsort(prices, kind="stable")
    wanted = load - outputs[offers.kind == ACTIVE].sum() - (np.cumsum(room[order]) - room[order])
    filled = np.where(wanted >= room[order], offers.upper[units[order]], low[order] + np.maximum(wanted, 0.0))
    outputs[units[order]] = filled
    marginal = abs(prices[order[max(int((wanted > 0).sum()) - 1, 0)]])
    paid = np.sort(np.abs(prices[prices != 0]))
    if not len(paid):
        return outputs, 1.0
    # Where most offers are next to nothing, congestion still calls on dear ones, if not on a backstop.
    typical = max(marginal, paid[(len(paid) - 1) // 2])
    return outputs, float(max(typical, 0.1 * paid[paid < 1e5 * typical].mean()))


def fitted_scale(solution: Solution) -> float | None:
    """A smaller price scale, if prices came out so far below the guess that its tolerances are loose."""
    offers, guess = solution.problem.offers, solution.problem.price_scale
    if abs(solution.prices[0]) >= guess / 100 or (found := largest(solution.prices)) >= guess / 100:
        return None
    paid = np.abs(offers.marginal_costs(offers.upper)[offers.free.numbers])
    fitted = max(found, float(paid[paid > 0].min(initial=guess)))
    return fitted if fitted < guess / 100 else None


class Residuals(NamedTuple):
    """The largest errors: in a balance and past a limit in per unit, and in optimality in typical prices."""

    balance: float
    limits: float
    optimality: float

    def within(self, tolerance: float) -> bool:
        return self.balance <= tolerance and self.limits <= tolerance and self.optimality <= 10 * tolerance


@dataclass(frozen=True, eq=False)
class Solution(LeanPickle):
    """A candidate answer. Prices are in $/MWh by balance row and link; ``limits`` all have a multiplier."""

    problem: Problem
    state: Floats
    outputs: Floats
    prices: Floats
    limits: Limits = field(default_factory=lambda: NO_LIMITS)
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def point(self) -> Point:
        return self.problem.model.at(self.state)

    def seen_at(self, point: Point) -> Solution:
        """Spares evaluating the model again when ``point`` is already at this state."""
        vars(self)["point"] = point
        return self

    @cached_property
    def excess(self) -> Floats:
        return self.point.excess(self.limits)

    @cached_property
    def violations(self) -> Floats:
        """By how much each of ``limits`` is exceeded at its penalty."""
        paid = self.multipliers >= self.limits["penalty"] * (1 - 1e-6)
        return np.where(paid, np.maximum(self.excess, 0.0), 0.0)

    @property
    def cost(self) -> float:
        """In $/h: the offers, shed load and the penalties for violated limits."""
        offers = self.problem.offers
        variable = offers.core.cost(self.outputs)
        if self.problem.model.soft:
            variable += float(self.multipliers @ self.violations)
        return float(offers.fixed_cost + self.problem.model.grid.base * variable)

    @cached_property
    def gains(self) -> Floats:
        """What each variable earns at the margin, less its marginal cost: zero between its bounds."""
        return self.problem.offers.core.gains(self.prices, self.outputs)

    def user_residuals(self) -> dict[str, float]:
        """`residuals` with the balance in MW and MVAr."""
        balance, limits, optimality = self.residuals
        return {"balance": balance * self.problem.model.grid.base, "limits": limits, "optimality": optimality}

    @cached_property
    def residuals(self) -> Residuals:
        """Recomputed from the answer alone, against every limit, watched or not."""
        problem, point = self.problem, self.point
        reached, unpaid = point.reached
        if problem.model.soft and self.violations.any():
            unpaid = unpaid[~np.isin(keys(reached), keys(self.limits[self.violations > 0]))]
        gradient = point.lagrangian_gradient(self.prices, self.limits, self.multipliers)
        own = self.outputs, self.prices, problem.demand, point.consumption, gradient
        limits = self.limits, self.multipliers, self.excess, unpaid
        return Residuals(*problem.offers.core.check(*own, *limits, problem.price_scale))
