"""A case's generators, bids and DC lines, turned into `Offers`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.case import columns as c
from lmpcore.case.costs import Costs
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.grid import Grid
from lmpcore.network.offers import ACTIVE, DC_FLOW, DC_REACTIVE, LINK, REACTIVE, Offers

# A unit limit of this many MW or more counts as none.
_BOUNDLESS_MW = 1e7


class UnitTerms(NamedTuple):
    """The generators' limits in MW and their active costs, which may differ from the case's own."""

    pmin: Floats
    pmax: Floats
    costs: Costs


def case_terms(grid: Grid) -> UnitTerms:
    return UnitTerms(grid.data.gen[:, c.PMIN], grid.data.gen[:, c.PMAX], grid.data.p_cost)


def build_offers(grid: Grid, terms: UnitTerms, row_count: int, load: float, *, reactive: bool) -> Offers:
    """The variables of a model with ``row_count`` balance rows. Their order does not depend on ``terms``.

    ``load`` is the size of all the load, in MVA.
    """
    builder = _Builder(grid, row_count, _reach(grid, terms, load))
    data, units = grid.data, np.flatnonzero(grid.data.gen_on)
    active = builder.add(ACTIVE, units, terms.pmin[units], terms.pmax[units], terms.costs)
    builder.inject(active, grid.bus_index[data.gen_bus[builder.owners(active)]], 1.0)
    if reactive:
        _add_reactive(builder, units, active)
    if data.dcline_on.any():
        _add_dc_lines(builder, np.flatnonzero(data.dcline_on), reactive)
    return builder.finish()


def _reach(grid: Grid, terms: UnitTerms, load: float) -> float:
    """Ten times all the power that the case mentions, in MW."""
    data = grid.data
    parts = (data.bus[:, c.BS], terms.pmin, terms.pmax)
    sizes = np.abs(np.concatenate([*parts, data.gen[:, c.QMAX], data.dcline[:, c.DC_PMAX]]))
    return 10 * (float(sizes[sizes < _BOUNDLESS_MW].sum()) + load + grid.base)


class _Builder:
    """Collects variables in MW and $/MWh, and hands them over in per unit."""

    def __init__(self, grid: Grid, row_count: int, reach: float) -> None:
        self.grid, self.reach, self.fixed_cost = grid, reach, 0.0
        self.table = np.zeros((6, 0))  # kind, owner, lower, upper, linear, quadratic
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.demand = np.zeros(row_count)
        self.link_demand: list[float] = []
        count = len(grid.data.gen)
        self.pool, self.pool_share, self.pool_offset = np.full(count, -1), np.zeros(count), np.zeros(count)

    def owners(self, variables: Ints) -> Ints:
        return self.table[1, variables].astype(np.intp)

    def clip(self, limits: Floats) -> Floats:
        return np.clip(limits, -self.reach, self.reach)

    def add(self, kind: int, owners: Ints, lower: Floats, upper: Floats, costs: Costs | None = None) -> Ints:
        """Adds the variables of these owners, one each or one per segment, and returns their numbers."""
        table = np.zeros((6, len(owners)))
        table[0], table[1], table[2], table[3] = kind, owners, self.clip(lower), self.clip(upper)
        parts = [table]
        if costs is not None:
            table[4], table[5] = costs.c1[owners], costs.c2[owners]
            self.fixed_cost += float(costs.c0[owners].sum())
            if costs.curves:
                curved = np.isin(owners, list(costs.curves))
                parts = [table[:, ~curved]]
                parts += [self._segments(unit, *costs.curves[int(unit[1])]) for unit in table[:, curved].T]
        first = self.table.shape[1]
        self.table = np.concatenate([self.table, *parts], axis=1)
        return np.arange(first, self.table.shape[1])

    def _segments(self, unit: Floats, x: Floats, y: Floats) -> Floats:
        """The first segment carries the output up to the first kink, and each later one what it adds."""
        slopes, kinks = np.diff(y) / np.diff(x), x[1:-1]
        starts, ends, origins = np.append(-np.inf, kinks), np.append(kinks, np.inf), np.append(0.0, kinks)
        table = np.repeat(unit[:, None], len(slopes), axis=1)
        table[2:4] = np.clip(unit[2:4, None], starts, ends) - origins
        table[4] = slopes
        self.fixed_cost += float(y[0] - slopes[0] * x[0])
        return table

    def inject(self, variables: Ints, rows: Ints | int, weights: Floats | float) -> None:
        self.entries.append((variables, np.zeros_like(variables) + rows, np.zeros(len(variables)) + weights))

    def link(self, terms: list[tuple[Ints, float]], total: float) -> None:
        """Requires that the weighted sum of these groups of variables equals ``total``."""
        for variables, weight in terms:
            self.inject(variables, len(self.demand) + len(self.link_demand), weight)
        self.link_demand.append(total)

    def finish(self) -> Offers:
        base, (kind, owner, lower, upper, linear, quadratic) = self.grid.base, self.table
        variables, rows, weights = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        demand = np.append(self.demand, self.link_demand) / base
        columns = sparse.csc_array((weights, (rows, variables)), shape=(len(demand), len(kind)))
        return Offers(
            kind=kind.astype(np.intp),
            owner=owner.astype(np.intp),
            columns=columns,
            lower=lower / base,
            upper=upper / base,
            linear=linear,
            quadratic=quadratic * base,
            demand=demand,
            fixed_cost=self.fixed_cost,
            reach=self.reach / base,
            pool=self.pool,
            pool_share=self.pool_share,
            pool_offset=self.pool_offset / base,
        )


def _add_reactive(builder: _Builder, units: Ints, active: Ints) -> None:
    grid, costs = builder.grid, builder.grid.data.q_cost
    gen, bus = grid.data.gen, grid.bus_index[grid.data.gen_bus]
    qmin, qmax = builder.clip(gen[:, c.QMIN]), builder.clip(gen[:, c.QMAX])
    follows = (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & ((qmin == 0) != (qmax == 0))
    follows &= (gen[:, c.PMIN] > -_BOUNDLESS_MW) & (qmax - qmin < builder.reach)
    curved = gen[:, c.PC1] < gen[:, c.PC2]
    alone = follows | curved | (costs.c1 != 0) | (costs.c2 != 0) | (costs.c0 != 0)
    alone[list(costs.curves)] = True
    own = units[alone[units]]
    # The link alone bounds a bid's reactive power, so that it never binds twice.
    low, high = np.where(follows, -np.inf, qmin), np.where(follows, np.inf, qmax)
    reactive = builder.add(REACTIVE, own, low[own], high[own], costs)
    builder.inject(reactive, grid.bus_count + bus[builder.owners(reactive)], 1.0)
    _add_pools(builder, units[~alone[units]], qmin, qmax)
    active_owner, reactive_owner = builder.owners(active), builder.owners(reactive)
    for unit in own[(follows | curved)[own]]:
        p, q = active[active_owner == unit], reactive[reactive_owner == unit]
        if follows[unit]:
            builder.link([(q, 1.0), (p, -(qmin[unit] + qmax[unit]) / gen[unit, c.PMIN])], 0.0)
        if curved[unit]:
            _add_capability(builder, unit, p, q)


def _add_pools(builder: _Builder, units: Ints, qmin: Floats, qmax: Floats) -> None:
    """Units on one bus that charge nothing for reactive power share it in proportion to their ranges."""
    grid = builder.grid
    buses, first, group = np.unique(grid.data.gen_bus[units], return_index=True, return_inverse=True)
    low, high = (np.bincount(group, limit[units]).astype(float) for limit in (qmin, qmax))
    pools = builder.add(REACTIVE, units[first], low, high)
    builder.inject(pools, grid.bus_count + grid.bus_index[buses], 1.0)
    share = (qmax - qmin)[units] / np.where(high > low, high - low, 1.0)[group]
    builder.pool[units], builder.pool_share[units] = pools[group], share
    builder.pool_offset[units] = qmin[units] - share * low[group]


def _add_capability(builder: _Builder, unit: int, p: Ints, q: Ints) -> None:
    """Reactive power stays between two lines, each through a point at ``pc1`` and one at ``pc2``."""
    row = builder.grid.data.gen[unit]
    p1, p2, low1, high1, low2, high2 = row[c.PC1 : c.QC2MAX + 1]
    for side, q1, q2, box in ((1.0, high1, high2, row[c.QMAX]), (-1.0, low1, low2, row[c.QMIN])):
        slope = (q2 - q1) / (p2 - p1)
        if slope != 0 or side * q1 < side * box:
            slack = builder.add(LINK, np.array([unit]), np.zeros(1), np.full(1, np.inf))
            builder.link([(q, side), (p, -side * slope), (slack, 1.0)], side * (q1 - slope * p1))


def _add_dc_lines(builder: _Builder, lines: Ints, reactive: bool) -> None:
    """A flow F leaves the from bus, and F - (loss0 + loss1 F) reaches the to bus."""
    grid, table = builder.grid, builder.grid.data.dcline
    start, end = grid.bus_index[grid.data.dcline_from], grid.bus_index[grid.data.dcline_to]
    flows = builder.add(
        DC_FLOW, lines, table[lines, c.DC_PMIN], table[lines, c.DC_PMAX], grid.data.dcline_cost
    )
    owners = builder.owners(flows)
    builder.inject(flows, start[owners], -1.0)
    builder.inject(flows, end[owners], 1 - table[owners, c.DC_LOSS1])
    np.add.at(builder.demand, end[lines], table[lines, c.DC_LOSS0])
    if reactive:
        for buses, low, high in ((start, c.DC_QMINF, c.DC_QMAXF), (end, c.DC_QMINT, c.DC_QMAXT)):
            sources = builder.add(DC_REACTIVE, lines, table[lines, low], table[lines, high])
            builder.inject(sources, grid.bus_count + buses[lines], 1.0)
