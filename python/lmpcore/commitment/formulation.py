"""The dispatch's own variables and rows, with bounds that follow whether each unit is on.

No family of rows is named here. The dispatch's problem is built for four commitments, in which every unit
stays on, stays off, starts or stops in every interval. A bound that differs among them becomes the sum of
its four values, each times the binary of its case. For a ramp that is the two-period inequality of
Damcı-Kurt et al. Costs are in $ divided by the MVA base.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.case.market import market_of
from lmpcore.commitment.program import Program, constant, evaluate, scaled, total
from lmpcore.commitment.switching import Switching
from lmpcore.models.families.ramps import Ramps
from lmpcore.models.problem import Interval, Problem, State
from lmpcore.network.arrays import Floats, Ints, Mask, Sparse
from lmpcore.network.offers import ACTIVE, AWARD, REACTIVE
from lmpcore.network.rows import split_keys
from lmpcore.network.variables import standing_costs

# The price of violating a limit that should be hard, in the dearest price of the problem.
LAST_RESORT = 1e3

# The dispatch's problem for a commitment, intervals by generators.
Build = Callable[[Mask], Problem]


class Cases(NamedTuple):
    """The problem with every unit on, off, on in the even intervals, and on in the odd ones."""

    on: Problem
    off: Problem
    even: Problem
    odd: Problem

    @classmethod
    def of(cls, build: Build, shape: tuple[int, int]) -> Cases:
        off = build(np.zeros(shape, dtype=bool))
        units = [each.units for each in off.intervals]
        able = np.array([each.available & (each.pmin <= each.pmax) for each in units])
        even = np.arange(shape[0])[:, None] % 2 == 0
        return cls(build(able), off, build(able & even), build(able & ~even))


def joined(problem: Problem, field: str) -> Floats:
    """A field of the offers, for the variables of every interval."""
    return np.concatenate([getattr(each.offers, field) for each in problem.intervals])


def _largest_values(terms: Sparse, problem: Problem) -> Floats:
    """Of rows with these terms, within the bounds of the problem's variables."""
    return terms.maximum(0) @ joined(problem, "upper") + terms.minimum(0) @ joined(problem, "lower")


def _holders(interval: Interval, of_offers: Ints) -> Ints:
    """The generator that each variable belongs to alone, or -1."""
    offers = interval.offers
    holders = np.where((offers.kind == ACTIVE) | (offers.kind == REACTIVE), offers.owner, -1)
    holders[offers.kind == AWARD] = of_offers[offers.owner[offers.kind == AWARD]]
    holders[offers.pool[offers.pool >= 0]] = -1
    return holders


def _pool_ranges(interval: Interval) -> Floats:
    """The least and the most that each generator adds to its bus's pool of reactive power."""
    offers = interval.offers
    ends = np.array([offers.lower[offers.pool], offers.upper[offers.pool]])
    return np.where(offers.pool >= 0, offers.pool_offset + offers.pool_share * ends, 0.0)


class Formulation:
    """``outputs`` is the dispatch's variables as an expression. If ``elastic``, every limit can give way."""

    def __init__(self, program: Program, cases: Cases, initial: State, *, elastic: bool = False) -> None:
        self.program, self.problem, self._cases, self._elastic = program, cases.on, cases, elastic
        problem, intervals = cases.on, cases.on.intervals
        data, self.base = problem.model.grid.data, problem.model.grid.base
        self.hours, market = np.array([each.hours for each in intervals]), market_of(data)
        self.last_resort = LAST_RESORT * problem.dearest * self.hours.mean()
        self.times = np.repeat(np.arange(len(intervals)), [len(each.offers.kind) for each in intervals])
        holders = np.concatenate([_holders(each, market.reserve_offers.generator) for each in intervals])
        self._places = np.where(holders >= 0, self.times * len(data.gen) + holders, -1)
        self._lower, self._upper = joined(problem, "lower"), joined(problem, "upper")
        self._ranges = np.array([_pool_ranges(each) for each in intervals])
        standing = standing_costs(data.p_cost) + problem.model.reactive * standing_costs(data.q_cost)
        able = np.array([each.units.on for each in intervals])
        harmless = self._can_idle(able) & (standing <= 0)
        self.switching = Switching(
            program, market.units, initial.hours, self.hours, able, harmless, self._ramped(), self.base
        )
        program.add_cost(np.outer(self.hours, standing / self.base).ravel(), self.switching.on)
        program.add_cost(self.hours, constant(np.array([_other_costs(each) for each in cases.off.intervals])))
        # What is at stake when a unit is switched in an interval, in $.
        pmin = np.array([np.abs(np.where(each.units.on, each.units.pmin, 0.0)) for each in intervals])
        self.sizes = pmin * problem.price_scale + np.abs(standing) + np.abs(market.units.startup) / 4 + 1e-9
        self._add_outputs()
        self._add_rows()

    def _can_idle(self, able: Mask) -> Mask:
        """The units that can be on and do nothing, by their bounds and by their rows."""
        busy = np.zeros(able.size + 1, dtype=bool)
        busy[self._places[(self._lower > 0) | (self._upper < 0)]] = True
        rows = self.problem.rows
        busy[self._row_places()[self._varying() & ((rows.lower > 0) | (rows.upper < 0))]] = True
        pooled = (self._ranges[:, 0] > 0) | (self._ranges[:, 1] < 0)
        return np.count_nonzero(busy[:-1].reshape(able.shape) | pooled, axis=0) == 0

    def _ramped(self) -> Mask:
        """The units with a row whose bounds depend on whether they were on in the interval before."""
        count = len(self.problem.model.grid.data.gen)
        lower, upper = (
            self._by_case(lambda each: each.rows.lower),
            self._by_case(lambda each: each.rows.upper),
        )
        differs = ((lower[:2] != lower[2:]) | (upper[:2] != upper[2:])).any(axis=0)
        return np.isin(np.arange(count), self._row_places()[differs] % count)

    def _varying(self) -> Mask:
        """The rows whose bounds depend on the commitment."""
        own = self.problem.rows
        return np.any(
            [(own.lower != e.rows.lower) | (own.upper != e.rows.upper) for e in self._cases], axis=0
        )

    def _row_places(self) -> Ints:
        """For a row whose bounds depend on the commitment, its owner is the generator."""
        _, times, owners = split_keys(self.problem.rows.keys)
        return times * len(self.problem.model.grid.data.gen) + owners

    def _add_outputs(self) -> None:
        """Each is its least amount times its unit's binary, and the rest (Morales-España et al.)."""
        program, switching, owned = self.program, self.switching, self._places >= 0
        origin, places = np.clip(0.0, self._lower, self._upper), np.maximum(self._places, 0)
        self.active = total(scaled(owned, switching.on[places]), constant(~owned))
        always = np.flatnonzero(np.diff(self.active.indptr) == 0)
        self.least, self.most = self._lower - origin, self._upper - origin
        self.least[always] = self.most[always] = 0.0
        pools = self._pools()
        self.rest = program.add_variables(
            np.where(pools[0], -np.inf, self.least), np.where(pools[0], np.inf, self.most)
        )
        self.outputs = total(self.rest, scaled(origin, self.active))
        linear, quadratic = (
            joined(self.problem, n) * self.hours[self.times] for n in ("linear", "quadratic")
        )
        program.add_cost(linear + 2 * quadratic * origin, self.rest)
        program.add_cost((linear + quadratic * origin) * origin, self.active)
        self.curvature = np.where(self.least < self.most, quadratic, 0.0)
        switched = owned & switching.is_free.ravel()[places]
        program.add_rows(total(self.rest, -scaled(self.least, self.active))[switched & (self.least < 0)], 0.0)
        unusable = self._beyond_start_and_stop()
        ceiling = total(self.rest, -scaled(self.most, self.active), unusable)
        program.add_rows(ceiling[switched & (self.most > 0)], upper=0.0)
        program.add_rows(total(self.outputs, -pools[1])[pools[0]], lower=0.0)
        program.add_rows(total(self.outputs, -pools[2])[pools[0]], upper=0.0)

    def _pools(self) -> tuple[Mask, Sparse, Sparse]:
        """Which variables are pools that switching changes, and each variable's bounds as a pool."""
        parts = zip(self.problem.intervals, self.problem.layout.variables, strict=True)
        pool = np.concatenate([np.where(e.offers.pool >= 0, at.start + e.offers.pool, -1) for e, at in parts])
        members, shape = np.flatnonzero(pool >= 0), (len(self._lower), len(pool))
        low, high = (
            sparse.csr_array((self._ranges[:, side].ravel()[members], (pool[members], members)), shape=shape)
            @ self.switching.on
            for side in (0, 1)
        )
        return np.isin(np.arange(shape[0]), pool[members]), low, high

    def _beyond_start_and_stop(self) -> Sparse:
        """The part of each segment that a unit cannot reach as it starts, or before it stops.

        Segments fill in order, so each can be cut back by its own part (Knueven, Ostrowski and Watson).
        """
        switching, families = self.switching, self.problem.families
        count, size = switching.shape[1], switching.is_free.size
        codes, times, _ = split_keys(self.problem.rows.keys)
        ramps = np.flatnonzero(np.array([isinstance(each, Ramps) for each in families])[codes])
        to_start, to_stop = np.full((2, size + count), np.inf)
        places, later = self._row_places()[ramps], times[ramps] > 0
        to_start[places] = self._by_case(lambda each: each.rows.upper)[2, ramps]
        to_stop[places[later] - count] = -self._by_case(lambda each: each.rows.lower)[3, ramps[later]]
        # A unit that can start and stop in the same interval would be cut back twice.
        to_stop[:size][~switching.outlasts_start.ravel()] = np.inf
        segments = np.flatnonzero(joined(self.problem, "kind") == ACTIVE)
        segments = segments[np.argsort(self._places[segments], kind="stable")]
        own, widths = self._places[segments], (self._upper - self._lower)[segments]
        filled = np.cumsum(widths)
        tops = (
            filled
            - (filled - widths)[np.searchsorted(own, own)]
            + np.bincount(own, self._lower[segments])[own]
        )
        parts = []
        for reach, events, lag in ((to_start, switching.starts, 0), (to_stop, switching.stops, count)):
            beyond = np.clip(tops - reach[own], 0.0, self.most[segments])
            entries = beyond, (segments, np.minimum(own + lag, size - 1))
            parts.append(sparse.csr_array(entries, shape=(len(self._lower), size)) @ events)
        return total(*parts)

    def _by_case(self, value: Callable[[Problem], Floats]) -> Floats:
        """By row, for a unit that stays on, stays off, starts and stops in the row's interval."""
        on, off, even, odd = map(value, self._cases)
        is_even = split_keys(self.problem.rows.keys)[1] % 2 == 0
        return np.array([on, off, np.where(is_even, even, odd), np.where(is_even, odd, even)])

    def penalties(self, own: Floats, weights: Floats | float = 1.0) -> Floats:
        """The program's, for rows that have these in the problem."""
        prices = own * self.hours.mean()
        return np.minimum(prices, self.last_resort * weights) if self._elastic else prices

    def _add_rows(self) -> None:
        """All but those on flows, which are added as they are violated."""
        rows, switching, count = self.problem.rows, self.switching, len(self._lower)
        terms, varying = rows.terms[:, :count], self._varying()
        values = terms @ self.outputs
        penalty = self.penalties(rows.penalty, self.problem.by_row("violation_weight"))
        plain = ~varying & (np.diff(rows.terms[:, count:].indptr) == 0)
        plain &= np.isfinite(rows.lower) | np.isfinite(rows.upper)
        self.program.add_rows(values[plain], rows.lower[plain], rows.upper[plain], penalty[plain])
        places = self._row_places()[varying]
        on, starts, stops = (each[places] for each in (switching.on, switching.starts, switching.stops))
        binaries = total(on, -starts), total(constant(np.ones(len(places))), -on, -stops), starts, stops
        for sign, side in ((1, "upper"), (-1, "lower")):
            reach = self._by_case(partial(_largest_values, sign * terms))[:, varying]
            bounds = sign * self._by_case(attrgetter(f"rows.{side}"))[:, varying]
            allowed = map(scaled, -np.minimum(bounds, reach), binaries)
            matters = (bounds < reach - 1e-9).any(axis=0)
            excess = total(sign * values[varying], *allowed)
            self.program.add_rows(excess[matters], upper=0.0, penalty=penalty[varying][matters])

    def dispatch(self, values: Floats) -> Floats:
        return evaluate(self.outputs, values)


def _other_costs(interval: Interval) -> float:
    """What an interval costs in an hour with every unit off and every variable at zero."""
    offers, cut_off = interval.offers, interval.cut_off
    shed = 0.0 if cut_off is None else offers.linear[-1] * cut_off.sum()
    return (offers.fixed_cost + shed) / interval.model.grid.base
