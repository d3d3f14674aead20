"""Why the repair runs a unit that the lossless commitment leaves off.

The evidence is in the softened dispatches of the commitments that were tried. A unit that was off there, and
whose power would have been worth more than any offer, mends what was wrong in that interval.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from lmpcore.case import columns as c
from lmpcore.models.problem import Interval
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, Mask
from lmpcore.network.limits import VOLTAGE
from lmpcore.network.offers import ACTIVE, IMBALANCE
from lmpcore.network.rows import split_keys

NAMES = np.array(["", "losses", "flow", "voltage"], dtype=object)
_LOSSES, _FLOW, _VOLTAGE = 1, 2, 3

# A unit mends a limit if a MW of it is worth this many of the dearest offer.
_PREMIUM = 2.0


class Reasons:
    """``intervals`` have every unit on."""

    def __init__(self, intervals: tuple[Interval, ...]) -> None:
        self._intervals = intervals
        self._found = np.zeros((len(intervals), len(intervals[0].units.on)), dtype=np.intp)

    def note(self, solution: Solution) -> None:
        problem = solution.problem
        on_flows = problem.rows.terms[:, problem.layout.flows[0].start :]
        strained = np.flatnonzero(solution.row_violations > 1e-6)
        times = split_keys(problem.rows.keys[strained])[1]
        for t, (whole, own) in enumerate(zip(self._intervals, solution.dispatches, strict=True)):
            first = problem.layout.flows[t].start - problem.layout.flows[0].start
            found = _mending(whole, own, on_flows[strained[times == t]].indices - first)
            self._found[t] = np.where(
                own.interval.units.on, self._found[t], np.maximum(self._found[t], found)
            )

    def of(self, added: Mask) -> NDArray[np.object_]:
        """For the ``added`` units and intervals. A reason holds for all the added intervals in a row."""
        found = self._found * added
        for order in (range(1, len(found)), range(len(found) - 2, -1, -1)):
            for t in order:
                found[t] = np.where(found[t] > 0, found[t], found[t - order.step] * added[t])
        return NAMES[found]


def _mending(whole: Interval, own: Dispatch, strained: Ints) -> Ints:
    """What each unit would mend, if anything. ``strained`` are the branches of rows that are violated."""
    grid, offers, count = whole.model.grid, whole.offers, len(whole.pd)
    gen, buses = grid.data.gen, grid.bus_index[grid.data.gen_bus]
    dearest = np.abs(offers.marginal_costs(offers.upper)[offers.kind == ACTIVE]).max(initial=0.0)
    active, pmax = own.prices[:count], np.clip(whole.units.pmax, 0.0, offers.big_m * grid.base)
    lowest = np.full(len(grid.references), np.inf)
    np.minimum.at(lowest, grid.island, active)
    local, size = (active - np.maximum(lowest[grid.island], 0.0))[buses] * pmax, pmax
    if whole.model.reactive:
        ends = np.clip(gen[:, [c.QMIN, c.QMAX]], -offers.big_m * grid.base, offers.big_m * grid.base)
        local = local + (own.prices[count + buses, None] * ends).max(axis=1)
        size = np.maximum(pmax, np.abs(ends).max(axis=1))
    short = (lowest[grid.island[buses]] > dearest) & (pmax > 0)
    is_local = local > _PREMIUM * dearest * size
    if not is_local.any():
        return _LOSSES * short
    nearest = _nearest_limits(own, strained, dearest)[buses]
    return np.where(
        is_local & (nearest > 0) & ~(short & (local < lowest[grid.island[buses]] * size)),
        nearest,
        _LOSSES * short,
    )


def _nearest_limits(own: Dispatch, strained: Ints, dearest: float) -> Ints:
    """For each bus, the kind of the nearest violated limit; failing any, of the nearest that binds dearly."""
    grid, offers = own.interval.model.grid, own.interval.offers
    kinds, count = np.zeros(grid.bus_count, dtype=np.intp), grid.bus_count
    slack: Floats = offers.columns @ np.where(offers.kind == IMBALANCE, own.outputs, 0.0)
    lacking, limits = (
        np.flatnonzero(np.abs(slack[count : 2 * count]) > 1e-6),
        own.limits[own.violations > 1e-6],
    )
    if not len(lacking) + len(limits) + len(strained):
        limits = own.limits[own.multipliers > dearest]
    at_bus = limits["kind"] == VOLTAGE
    branches = np.append(limits["element"][~at_bus], strained).astype(np.intp)
    kinds[grid.from_bus[branches]] = kinds[grid.to_bus[branches]] = _FLOW
    kinds[lacking] = kinds[limits["element"][at_bus]] = _VOLTAGE
    if not kinds.any():
        return kinds
    lengths = sparse.csr_matrix(
        (np.hypot(grid.r, grid.x), (grid.from_bus, grid.to_bus)), shape=(count, count)
    )
    sources = csgraph.dijkstra(
        lengths, directed=False, indices=np.flatnonzero(kinds), return_predecessors=True, min_only=True
    )[2]
    return np.where(sources >= 0, kinds[np.maximum(sources, 0)], 0)
