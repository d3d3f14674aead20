"""A case's units, bids, DC lines, stores and reserve offers as variables.

`Variables` is their structure, built once. `Variables.offers` fills in the bounds and prices of an interval.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmpcore.case import columns as c
from lmpcore.case.costs import Costs
from lmpcore.case.data import CaseData
from lmpcore.case.market_data import MarketData
from lmpcore.network import offers as kinds
from lmpcore.network.arrays import Floats, Ints, Mask, by_columns, closed
from lmpcore.network.grid import Grid
from lmpcore.network.offers import Offers
from lmpcore.options import Penalties

# A unit limit of this many MW or more counts as none.
BOUNDLESS_MW = 1e7

# A unit that offers reserve is held to its limit by a row. Its own bound is widened by this share of its
# range, so that the two never bind together.
_WIDENING = 0.1

_NO_KINKS = np.zeros(0)


class UnitTerms(NamedTuple):
    """By generator: its limits in MW, the first price of its offer, and whether it is on.

    One that is not ``available`` is out of service. It is then off too, and has stopped at once.
    """

    pmin: Floats
    pmax: Floats
    prices: Floats
    on: Mask
    available: Mask

    @property
    def capacity(self) -> Floats:
        return np.where(self.on, np.clip(self.pmax, 0.0, BOUNDLESS_MW), 0.0)

    def can_move(self, base: float) -> Mask:
        return self.on & (self.pmax > self.pmin + 1e-6 * base)


def first_prices(costs: Costs) -> Floats:
    """The $/MWh term of each cost; for a piecewise-linear one, the price of its first segment."""
    prices = costs.c1.copy()
    for row, (x, y) in costs.curves.items():
        prices[row] = (y[1] - y[0]) / (x[1] - x[0])
    return prices


def standing_costs(costs: Costs) -> Floats:
    """Each cost at no output. A curve's first segment is extended there."""
    standing = costs.c0.copy()
    for row, (x, y) in costs.curves.items():
        standing[row] = y[0] - x[0] * (y[1] - y[0]) / (x[1] - x[0])
    return standing


def case_terms(data: CaseData) -> UnitTerms:
    return UnitTerms(
        data.gen[:, c.PMIN], data.gen[:, c.PMAX], first_prices(data.p_cost), data.gen_on, data.gen_on
    )


def has_power_factor(data: CaseData) -> Mask:
    """The demand bids whose reactive power follows their active power, as in MATPOWER."""
    pmin, pmax, qmin, qmax = (data.gen[:, column] for column in (c.PMIN, c.PMAX, c.QMIN, c.QMAX))
    bounded = (pmin > -BOUNDLESS_MW) & (qmax < BOUNDLESS_MW) & (qmin > -BOUNDLESS_MW)
    return data.gen_on & (pmin < 0) & (pmax == 0) & ((qmin == 0) != (qmax == 0)) & bounded


def has_capability_curve(data: CaseData) -> Mask:
    return data.gen_on & (data.gen[:, c.PC1] < data.gen[:, c.PC2])


def offering(market: MarketData, direction: int, *, stores: bool = False) -> Ints:
    """The generators, or the stores, that offer reserve in this direction."""
    offers = market.reserve_offers
    owners = offers.storage if stores else offers.generator
    if not len(owners):
        return owners
    return np.bincount(owners[(owners >= 0) & (offers.direction == direction) & (offers.mw > 0)]).nonzero()[0]


class Variables:
    """For a model with ``size`` balances. Stores take part only in a ``coupled`` horizon.

    A variable is the part of its owner's amount between ``start`` and ``end``, counted from ``origin``.
    """

    def __init__(
        self,
        grid: Grid,
        market: MarketData,
        size: int,
        penalties: Penalties,
        *,
        reactive: bool,
        coupled: bool,
    ) -> None:
        data = grid.data
        self._grid, self._market, self._reactive = grid, market, reactive
        self._table = np.zeros((9, 0))  # kind, owner, low, high, linear, quadratic, start, end, origin
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._demand, self._pool = np.zeros(size), np.full(len(data.gen), -1)
        self._standing, self._dc_line_costs = standing_costs(data.p_cost), 0.0
        if penalties.overload:
            self._add(kinds.OVERLOAD, np.arange(grid.branch_count), 0.0, np.inf, penalties.overload)
        units = data.gen_on.nonzero()[0]
        self._active = self._add_curves(kinds.ACTIVE, units, 0.0, 0.0, data.p_cost)
        self._inject(self._active, grid.bus_index[data.gen_bus], 1.0)
        self._switched, self._switched_by = self._active, self._owners(self._active)
        if reactive:
            self._add_reactive(units)
        if data.dcline_on.any():
            self._add_dc_lines(np.flatnonzero(data.dcline_on))
        stores = np.flatnonzero(grid.bus_index[market.storage.bus] >= 0) if coupled else units[:0]
        if len(stores):
            self._add_stores(stores)
        self._add_awards(stores)
        self._add_scarcity(penalties)
        self._finish(size)

    def _owners(self, variables: Ints) -> Ints:
        return self._table[1].take(variables).astype(np.intp)

    def _append(self, table: Floats) -> Ints:
        first, self._table = self._table.shape[1], np.concatenate([self._table, table], axis=1)
        return np.arange(first, self._table.shape[1])

    def _add(self, kind: int, owners: Ints, low: ArrayLike, high: ArrayLike, price: ArrayLike = 0.0) -> Ints:
        """One variable for each owner, in MW and $/MWh. Returns their numbers."""
        return self._append(_plain(kind, owners, low, high, price))

    def _add_curves(
        self,
        kind: int,
        owners: Ints,
        low: ArrayLike,
        high: ArrayLike,
        costs: Costs,
        split: Mask | None = None,
    ) -> Ints:
        """One variable for each segment of each owner's cost. Those in ``split`` get a kink at zero."""
        table = _plain(kind, owners, low, high, costs.c1[owners])
        table[5], whole = costs.c2[owners], np.ones(len(owners), dtype=bool) if split is None else ~split
        if costs.curves:
            whole &= ~np.isin(owners, list(costs.curves))
        parts = [table.compress(whole, axis=1)]
        for at in (~whole).nonzero()[0].tolist():
            parts.append(
                _segments(table[:, at], costs.curves.get(int(owners[at])), split is not None and split[at])
            )
        return self._append(np.concatenate(parts, axis=1))

    def _inject(self, variables: Ints, balances: Ints, weights: Floats | float) -> None:
        """``balances`` is by owner."""
        self._entries.append(
            (variables, balances[self._owners(variables)], np.zeros(len(variables)) + weights)
        )

    def _add_reactive(self, units: Ints) -> None:
        """Units on one bus that charge nothing for reactive power share one variable."""
        data, costs = self._grid.data, self._grid.data.q_cost
        follows, balances = has_power_factor(data), self._grid.bus_count + self._grid.bus_index[data.gen_bus]
        alone = follows | has_capability_curve(data) | (costs.c1 != 0) | (costs.c2 != 0) | (costs.c0 != 0)
        alone[list(costs.curves)] = True
        own, self._pooled = units[alone[units]], units[~alone[units]]
        # Its row alone bounds a bid's reactive power, so that it never binds twice.
        low, high = np.where(follows, [[-np.inf], [np.inf]], data.gen[:, [c.QMIN, c.QMAX]].T)[:, own]
        reactive = self._add_curves(kinds.REACTIVE, own, low, high, costs)
        _, first, self._group = np.unique(data.gen_bus[self._pooled], return_index=True, return_inverse=True)
        self._pools = self._add(kinds.REACTIVE, self._pooled[first], 0.0, 0.0)
        self._inject(np.append(reactive, self._pools), balances, 1.0)
        self._pool[self._pooled], self._standing = (
            self._pools[self._group],
            self._standing + standing_costs(costs),
        )
        self._switched = np.append(self._switched, reactive)
        self._switched_by = self._owners(self._switched)

    def _add_dc_lines(self, lines: Ints) -> None:
        """A flow is taken at the from end. The end that receives gets loss1 less than the other sends."""
        grid, data, table = self._grid, self._grid.data, self._grid.data.dcline
        start, end, kept = (
            grid.bus_index[data.dcline_from],
            grid.bus_index[data.dcline_to],
            1 - table[:, c.DC_LOSS1],
        )
        low, high = table[lines, c.DC_PMIN], table[lines, c.DC_PMAX]
        two_way = (low < 0) & (kept[lines] != 1) & (kept[lines] > 0)
        flows = self._add_curves(kinds.DC_FLOW, lines, low, high, data.dcline_cost, two_way)
        owners = self._owners(flows)
        backwards = np.isin(owners, lines[two_way]) & (self._table[7, flows] <= 0)
        self._inject(flows, start, -1.0)
        self._inject(flows, end, kept[owners] ** np.where(backwards, -1.0, 1.0))
        np.add.at(self._demand, end[lines], table[lines, c.DC_LOSS0] / grid.base)
        self._dc_line_costs = float(standing_costs(data.dcline_cost)[lines].sum())
        for buses, *columns in ((start, c.DC_QMINF, c.DC_QMAXF), (end, c.DC_QMINT, c.DC_QMAXT))[
            : 2 * self._reactive
        ]:
            self._inject(
                self._add(kinds.DC_REACTIVE, lines, *table[lines][:, columns].T), grid.bus_count + buses, 1.0
            )

    def _add_stores(self, stores: Ints) -> None:
        own, buses = self._market.storage, self._grid.bus_index[self._market.storage.bus]
        self._inject(self._add(kinds.CHARGE, stores, 0.0, own.charge_max[stores]), buses, -1.0)
        self._inject(self._add(kinds.DISCHARGE, stores, 0.0, own.pmax[stores], own.price[stores]), buses, 1.0)
        self._add(kinds.LEVEL, stores, own.energy_min[stores], own.energy[stores])
        if self._reactive:
            sources = self._add(kinds.STORE_REACTIVE, stores, own.qmin[stores], own.qmax[stores])
            self._inject(sources, self._grid.bus_count + buses, 1.0)

    def _add_awards(self, stores: Ints) -> None:
        offers = self._market.reserve_offers
        self._awards = self._holders = stores[:0]
        self._reserved: list[tuple[int, Mask]] = []
        if len(offers.mw):
            able = (offers.generator >= 0) | (len(stores) > 0 and np.isin(offers.storage, stores))
            awards = self._add(
                kinds.AWARD, np.arange(len(able)), 0.0, np.where(able, offers.mw, 0.0), offers.price
            )
            self._awards, self._holders = (
                awards[offers.generator >= 0],
                offers.generator[offers.generator >= 0],
            )
            owners = self._owners(self._active)
            self._reserved = [
                (side, np.bincount(offering(self._market, side), minlength=len(self._pool))[owners] > 0)
                for side in (1, -1)
            ]

    def _add_scarcity(self, penalties: Penalties) -> None:
        """Load is shed at constant power factor, and a surplus can be spilt at any bus."""
        buses = np.arange(self._grid.bus_count)
        if penalties.surplus:
            self._inject(self._add(kinds.SURPLUS, buses, 0.0, np.inf, penalties.surplus), buses, -1.0)
        if penalties.load_shed:
            shed = self._add(kinds.SHED, buses, 0.0, 0.0, penalties.load_shed)
            for half in range(1 + self._reactive):
                self._inject(shed, half * len(buses) + buses, 1.0)

    def _finish(self, size: int) -> None:
        data, (variables, rows, weights) = (
            self._grid.data,
            map(np.concatenate, zip(*self._entries, strict=True)),
        )
        self._kind, self._owner = self._table[:2].astype(np.intp)
        self._columns = by_columns(weights, rows, variables, (size, len(self._kind)))
        self._units = self._owner[self._active]
        self._steps = self._table[4].take(self._active) - first_prices(data.p_cost)[self._units]
        self._fixed_cost = float(self._standing[data.gen_on].sum()) + self._dc_line_costs
        self._quadratic = self._table[5] * self._grid.base
        others = (
            data.bus[:, c.BS],
            data.gen[:, c.QMAX],
            data.dcline[:, c.DC_PMAX],
            self._market.storage.energy,
        )
        self._size = _finite_size(*others) + self._grid.base

    def offers(self, terms: UnitTerms, load: float) -> Offers:
        """``load`` is the size of all the load, in MVA. Big M is ten times all the power named."""
        base, big_m = self._grid.base, 10 * (self._size + _finite_size(terms.pmin, terms.pmax) + load)
        amounts, linear, start, end, origin = self._table[2:4].copy(), self._table[4].copy(), *self._table[6:]
        active = slice(self._active[0], self._active[-1] + 1) if len(self._active) else self._active
        amounts[0, active], amounts[1, active] = terms.pmin[self._units], terms.pmax[self._units]
        linear[active] = terms.prices[self._units] + self._steps
        amounts, shares = np.minimum(np.maximum(amounts, -big_m), big_m), np.zeros((2, len(terms.on)))
        if self._reactive:
            self._share_pools(terms.on, big_m, amounts, shares)
        bounds = np.minimum(np.maximum(amounts, start), end) - origin
        if self._reserved:
            self._leave_to_rows(terms, amounts, bounds)
        fixed_cost = self._fixed_cost
        if terms.on is not self._grid.data.gen_on:
            bounds[:, self._switched[~terms.on[self._switched_by]]] = 0.0
            fixed_cost = float(self._standing[terms.on].sum()) + self._dc_line_costs
        values = (
            *closed(bounds[0] / base, bounds[1] / base),
            linear,
            self._quadratic,
            self._demand,
            fixed_cost,
            big_m / base,
        )
        return Offers(
            self._kind, self._owner, self._columns, *values, self._pool, shares[0], shares[1] / base
        )

    def _share_pools(self, on: Mask, big_m: float, amounts: Floats, shares: Floats) -> None:
        """The units of a pool share its output in proportion to their ranges."""
        gen, units, group = self._grid.data.gen, self._pooled, self._group
        qmin, qmax = (np.clip(gen[units, column], -big_m, big_m) * on[units] for column in (c.QMIN, c.QMAX))
        low, high = amounts[:, self._pools] = [
            np.bincount(group, limit, len(self._pools)) for limit in (qmin, qmax)
        ]
        shares[0, units] = (qmax - qmin) / np.where(high > low, high - low, 1.0)[group]
        shares[1, units] = qmin - shares[0, units] * low[group]

    def _leave_to_rows(self, terms: UnitTerms, amounts: Floats, bounds: Floats) -> None:
        """Widens the segment in which a limit lies, for each unit whose reserve row holds that limit."""
        able, (low, high), (start, end) = (
            terms.can_move(self._grid.base),
            amounts[:, self._active],
            self._table[6:8, self._active],
        )
        bounds[1, self._awards[~able[self._holders]]] = 0.0
        margin = np.maximum(_WIDENING * (high - low), 1e-4 * self._grid.base) * able[self._units]
        for side, offers in self._reserved:
            if side > 0:
                holds = (start < high) & (high <= end) & (terms.pmax[self._units] < BOUNDLESS_MW)
            else:
                holds = (start <= low) & (low < end) & (terms.pmin[self._units] > -BOUNDLESS_MW)
            bounds[int(side > 0), self._active] += side * margin * (offers & holds)


def _finite_size(*parts: Floats) -> float:
    sizes = np.abs(np.concatenate(parts))
    return float(sizes[sizes < BOUNDLESS_MW].sum())


def _plain(kind: int, owners: Ints, low: ArrayLike, high: ArrayLike, price: ArrayLike) -> Floats:
    table = np.zeros((9, len(owners)))
    table[0], table[1], table[2], table[3], table[4], table[6], table[7] = (
        kind,
        owners,
        low,
        high,
        price,
        -np.inf,
        np.inf,
    )
    return table


def _segments(whole: Floats, curve: tuple[Floats, Floats] | None, split: bool) -> Floats:
    """The first segment carries the amount up to the first kink, and each later one what it adds."""
    kinks, slopes = (
        (_NO_KINKS, whole[4:5]) if curve is None else (curve[0][1:-1], np.diff(curve[1]) / np.diff(curve[0]))
    )
    if split and 0 not in kinks:
        at = int(np.searchsorted(kinks, 0.0))
        kinks, slopes = np.insert(kinks, at, 0.0), np.insert(slopes, at, slopes[at])
    table = np.repeat(whole[:, None], len(slopes), axis=1)
    table[4], table[6, 1:], table[7, :-1], table[8, 1:] = slopes, kinks, kinks, kinks
    return table


def with_sheddable(offers: Offers, pd: Floats, qd: Floats, base: float) -> Offers:
    """The last variables are those that shed each bus's load. These are given this load."""
    count, upper, columns = len(pd), offers.upper.copy(), offers.columns
    upper[-count:] = np.maximum(pd, 0.0) / base
    if columns.indptr[-1] - columns.indptr[-2] > 1:
        columns = columns.copy()
        columns.data[1 - 2 * count :: 2] = np.divide(qd, pd, out=np.zeros(count), where=pd > 0)
    lower, upper = closed(offers.lower, upper)
    return dataclasses.replace(offers, columns=columns, lower=lower, upper=upper)


def one_way(offers: Offers, outputs: Floats) -> Offers | None:
    """With each lossy DC line that runs both ways held to its net direction; None if none does."""
    flows = (offers.kind == kinds.DC_FLOW).nonzero()[0]
    if min(outputs[flows].tolist(), default=0.0) >= 0 or len(set(offers.owner[flows].tolist())) == len(flows):
        return None
    lower, upper, delivered = offers.lower.copy(), offers.upper.copy(), offers.columns[:, flows].sum(axis=0)
    for line in np.unique(offers.owner[flows]).tolist():
        own = offers.owner[flows] == line
        backwards, forwards = flows[own & (delivered > 0)], flows[own & (delivered < 0)]
        back, forth = outputs[backwards].sum(), outputs[forwards].sum()
        if back < -1e-7 and forth > 1e-7:
            if forth + back >= 0:
                lower[backwards] = upper[backwards]
            else:
                upper[forwards] = lower[forwards]
    same = np.array_equal(lower, offers.lower) and np.array_equal(upper, offers.upper)
    return None if same else dataclasses.replace(offers, lower=lower, upper=upper)
