"""A candidate answer to a problem, and the check of the optimality conditions."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lmpcore.models.base import TOUCH, Point
from lmpcore.models.families import contingencies
from lmpcore.models.problem import Interval, Problem
from lmpcore.network.arrays import Floats, LeanPickle, Limits, cached_property, largest
from lmpcore.network.limits import NO_LIMITS, join, keys
from lmpcore.network.rows import Keys, split_keys

_NOTHING, _NO_KEYS = np.zeros(0), np.zeros(0, dtype=np.int64)


class Residuals(NamedTuple):
    """The largest errors: in a balance and past a limit in per unit, and in optimality in typical prices."""

    balance: float
    limits: float
    optimality: float

    def within(self, tolerance: float) -> bool:
        return self.balance <= tolerance and self.limits <= tolerance and self.optimality <= 10 * tolerance


@dataclass(eq=False)
class Dispatch(LeanPickle):
    """One interval of a solution. Prices are in $/MWh by balance, and each of ``limits`` has a multiplier."""

    interval: Interval
    state: Floats
    outputs: Floats
    prices: Floats
    limits: Limits = field(default_factory=lambda: NO_LIMITS)
    multipliers: Floats = field(default_factory=lambda: _NOTHING)

    @cached_property
    def point(self) -> Point:
        return self.interval.model.at(self.state)

    def seen_at(self, point: Point) -> Dispatch:
        """Spares evaluating the model again when ``point`` is already at this state."""
        self.point = point
        return self

    def values_of(self, limits: Limits) -> Floats:
        """Positive for a violated limit. A rating with a slack is widened by its branch's overload."""
        if not len(limits):
            return _NOTHING
        values = self.point.values(limits)
        if self.interval.model.softness.overload:
            values -= np.where(limits["slack"] >= 0, self.outputs[limits["slack"]], 0.0)
        return values

    @cached_property
    def values(self) -> Floats:
        return self.values_of(self.limits)

    @cached_property
    def reached(self) -> tuple[Limits, Floats]:
        """Every limit of the intact grid that is reached or violated, and its value."""
        limits = self.point.reached()
        values = self.values_of(limits)
        if self.interval.model.softness.overload:
            return limits[values > -TOUCH], values[values > -TOUCH]
        return limits, values

    @cached_property
    def violations(self) -> Floats:
        """By how much each of ``limits`` is exceeded at its penalty."""
        paid = self.multipliers >= self.limits["penalty"] * (1 - 1e-6)
        return np.where(paid, np.maximum(self.values, 0.0), 0.0)

    def with_limits(self, limits: Limits, multipliers: Floats, prices: Floats | None = None) -> Dispatch:
        """The same dispatch with other multipliers. What depends on the dispatch alone is kept."""
        prices = self.prices if prices is None else prices
        other = Dispatch(self.interval, self.state, self.outputs, prices, limits, multipliers)
        other.point, other.reached = self.point, self.reached
        return other


@dataclass(eq=False)
class Solution(LeanPickle):
    """``multipliers`` has one for each of the problem's rows, times the weight of the row's interval."""

    problem: Problem
    dispatches: tuple[Dispatch, ...]
    multipliers: Floats

    @cached_property
    def duals(self) -> Floats:
        """Each interval's prices and its limits' multipliers, and then the rows' multipliers."""
        parts = (part for each in self.dispatches for part in (each.prices, each.multipliers))
        return np.concatenate([*parts, self.multipliers])

    @cached_property
    def dual_places(self) -> list[slice]:
        """Where each interval's stand among the `duals`, and last where the rows' do."""
        sizes = [len(each.prices) + len(each.limits) for each in self.dispatches]
        ends = list(accumulate([0, *sizes, len(self.multipliers)]))
        return list(map(slice, ends, ends[1:]))

    def with_duals(self, duals: Floats) -> Solution:
        """A multiplier that rounding has put just past zero or its penalty is put there."""
        dispatches, least = [], 1e-11 * self.problem.price_scale
        for each, place in zip(self.dispatches, self.dual_places, strict=False):
            prices, found = duals[place][: len(each.prices)], duals[place][len(each.prices) :]
            multipliers = np.where(found > least, np.minimum(found, each.limits["penalty"]), 0.0)
            dispatches.append(each.with_limits(each.limits, multipliers, prices))
        found, most = duals[self.dual_places[-1]], self.problem.rows.penalty
        return Solution(
            self.problem, tuple(dispatches), np.where(np.abs(found) > least, np.clip(found, -most, most), 0.0)
        )

    def without_idle_limits(self) -> Solution:
        kept = [each.multipliers > 0 for each in self.dispatches]
        pairs = zip(self.dispatches, kept, strict=True)
        dispatches = tuple(each.with_limits(each.limits[own], each.multipliers[own]) for each, own in pairs)
        return Solution(self.problem, dispatches, self.multipliers)

    @cached_property
    def row_values(self) -> Floats:
        rows, parts = self.problem.rows, self.dispatches
        if not len(rows):
            return _NOTHING
        return rows.core.values(
            np.concatenate([each.outputs for each in parts] + [each.point.flows() for each in parts])
        )

    @cached_property
    def row_violations(self) -> Floats:
        """By how much each row is exceeded at its penalty."""
        rows, values = self.problem.rows, self.row_values
        past = np.where(self.multipliers > 0, values - rows.upper, rows.lower - values)
        return np.where(np.abs(self.multipliers) >= rows.penalty * (1 - 1e-6), np.maximum(past, 0.0), 0.0)

    @cached_property
    def _row_charges(self) -> Floats:
        """What the rows charge for one more of each variable and each flow."""
        return self.problem.rows.core.charges(self.multipliers)

    def reduced_costs(self, t: int) -> Floats:
        """Each variable's marginal cost with its rows' charges, less its price: zero between its bounds."""
        own, layout = self.dispatches[t], self.problem.layout
        costs = own.interval.offers.core.reduced_costs(own.prices, own.outputs)
        if len(self.multipliers):
            costs += self._row_charges[layout.variables[t]] / layout.weights[t]
        if own.interval.model.softness.overload:
            widened = own.limits["slack"] >= 0
            np.subtract.at(costs, own.limits["slack"][widened], own.multipliers[widened])
        return costs

    def network_multipliers(self, t: int) -> tuple[Limits, Floats]:
        """All that acts on an interval's state: its limits, then the flows that rows have terms on."""
        own, layout = self.dispatches[t], self.problem.layout
        if not len(self.multipliers):
            return own.limits, own.multipliers
        columns, flows = self.problem.rows.flows_in(layout.flows[t])
        charges = self._row_charges[columns] / layout.weights[t]
        if not len(own.limits):
            return flows, charges
        return join(own.limits, flows), np.concatenate([own.multipliers, charges])

    def cost(self, t: int) -> float:
        """An interval's in $/h: the offers, shed load and the penalties for violated limits and rows."""
        own = self.dispatches[t]
        offers, model = own.interval.offers, own.interval.model
        variable = offers.core.cost(own.outputs)
        if model.soft:
            variable += float(own.multipliers @ own.violations)
        if len(self.multipliers) and largest(self.multipliers) >= self.problem.rows.least_penalty / 2:
            variable += self._row_penalties[t] / self.problem.layout.weights[t]
        if own.interval.cut_off is not None:
            variable += offers.linear[-1] * own.interval.cut_off.sum() / model.grid.base
        return float(offers.fixed_cost + model.grid.base * variable)

    @cached_property
    def _row_penalties(self) -> Floats:
        paid, intervals = (
            np.abs(self.multipliers) * self.row_violations,
            split_keys(self.problem.rows.keys)[1],
        )
        return np.bincount(intervals, paid, len(self.dispatches)).astype(float)

    @cached_property
    def missing_rows(self) -> tuple[Keys, Floats]:
        """The limits after contingencies that are reached but are not yet rows, and their values."""
        if self.problem.model.screen is None:
            return _NO_KEYS, _NOTHING
        found = [
            contingencies.reached(each.interval, t, each.point.flows(), each.outputs)
            for t, each in enumerate(self.dispatches)
        ]
        found_keys, values = (np.concatenate(part) for part in zip(*found, strict=True))
        new = ~np.isin(found_keys, self.problem.rows.keys[self.problem.standing :])
        return found_keys[new], values[new]

    def user_residuals(self) -> dict[str, float]:
        """`residuals` with the balance in MW and MVAr."""
        balance, limits, optimality = self.residuals
        return {"balance": balance * self.problem.model.grid.base, "limits": limits, "optimality": optimality}

    @cached_property
    def residuals(self) -> Residuals:
        """Recomputed from the answer alone, in every interval, against every limit, monitored or not."""
        scale = self.problem.price_scale
        for each in self.dispatches:
            scale = max(scale, largest(each.prices) / 10)
        found = [self._interval_errors(t, scale) for t in range(len(self.dispatches))]
        if len(self.multipliers) or self.problem.model.screen is not None:
            found.append(self._row_errors(scale))
        return Residuals(*map(max, *found)) if len(found) > 1 else found[0]

    def _interval_errors(self, t: int, scale: float) -> Residuals:
        own = self.dispatches[t]
        interval, point, (reached, unpaid) = own.interval, own.point, own.reached
        if interval.model.soft and own.violations.any():
            unpaid = unpaid[~np.isin(keys(reached), keys(own.limits[own.violations > 0]))]
        variables = own.outputs, interval.demand, point.consumption, self.reduced_costs(t)
        limits = own.limits, own.multipliers, own.values, unpaid
        balance, beyond, optimality = interval.offers.core.check(*variables, *limits, scale)
        gradient = point.lagrangian_gradient(own.prices, *self.network_multipliers(t))
        return Residuals(balance, beyond, max(optimality, point.stationarity(gradient) / scale))

    def _row_errors(self, scale: float) -> Residuals:
        _, beyond, optimality = self.problem.rows.core.check(self.row_values, self.multipliers, scale)
        missing = self.missing_rows[1]
        if len(missing):
            beyond = max(beyond, largest(np.maximum(missing, 0.0)))
        return Residuals(0.0, beyond, optimality)
