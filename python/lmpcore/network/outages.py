"""Line outage distribution factors, and the search for flows that an outage would push past a rating."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Limits, Mask, Sparse, selector, zero_rows
from lmpcore.network.grid import Grid
from lmpcore.network.limits import NO_LIMITS, join, ratings

# Factors are found for this many outages at a time, and kept if all of them fit in this many bytes.
_BLOCK = 512
_MOST_KEPT_BYTES = 400e6

# An outage that moves less than this share of its flow onto a branch does not affect it.
_NEGLIGIBLE_FACTOR = 1e-7


def bridges(grid: Grid) -> Mask:
    """The branches whose loss splits an island: those on no loop. One depth-first search."""
    ends = np.concatenate([grid.from_bus, grid.to_bus])
    order = np.argsort(ends, kind="stable")
    start = np.searchsorted(ends[order], np.arange(grid.bus_count + 1)).tolist()
    far = np.concatenate([grid.to_bus, grid.from_bus])[order].tolist()
    branch = (order % max(grid.branch_count, 1)).tolist()
    cursor, depth, reach = start[:-1], [-1] * grid.bus_count, [0] * grid.bus_count
    found = np.zeros(grid.branch_count, dtype=bool)
    for root in grid.references.tolist():
        path, depth[root] = [(root, -1)], 0
        while path:
            bus, entered_by = path[-1]
            if (at := cursor[bus]) == start[bus + 1]:
                path.pop()
                if path:
                    found[entered_by] = reach[bus] == depth[bus]
                    reach[path[-1][0]] = min(reach[path[-1][0]], reach[bus])
                continue
            cursor[bus] += 1
            if depth[far[at]] < 0:
                depth[far[at]] = reach[far[at]] = len(path)
                path.append((far[at], branch[at]))
            elif branch[at] != entered_by:
                reach[bus] = min(reach[bus], depth[far[at]])
    return found


class DcFactors:
    """The DC network, factorised with each island's reference bus as its slack."""

    def __init__(self, grid: Grid, purpose: str) -> None:
        grid.require_reactance(purpose)
        self.grid = grid
        balance, _, self.flow, _ = grid.core.dc()
        self.lu = grid.factorise(balance, grid.references)

    def injections(self, buses: Ints) -> Sparse:
        return zero_rows(selector(buses, self.grid.bus_count), self.grid.references)

    def transfers(self, branches: Ints) -> Sparse:
        """A unit sent from one end of each branch to the other."""
        return self.injections(self.grid.from_bus[branches]) - self.injections(self.grid.to_bus[branches])

    def outage_factors(self, outages: Ints, threads: int = 1) -> Floats:
        """Row i: the share of the flow of ``outages[i]``, which is no bridge, that each branch takes over."""
        factors = self.lu.shift_factors(self.flow, self.transfers(outages), threads).T
        own = np.arange(len(outages)), outages
        if (np.abs(1 - factors[own]) < 1e-12).any():
            raise self.grid.singular()
        factors /= 1 - factors[own][:, None]
        factors[own] = -1.0
        return np.ascontiguousarray(factors)


class OutageScreen(LeanPickle):
    """``outages`` are the internal branches that are secured; ``skipped`` are those that split the grid."""

    def __init__(self, grid: Grid, outages: Ints, penalty: float) -> None:
        grid.require_reactance("the screening of contingencies")
        splits = bridges(grid)[outages]
        self.grid, self.penalty = grid, penalty
        self.outages, self.skipped = outages[~splits], outages[splits]
        normal, emergency = ratings(grid), ratings(grid, c.RATE_C)
        self.ratings = np.where(emergency < np.inf, emergency, normal)
        self._covered = (self.ratings >= normal).astype(np.intp)

    def at_penalty(self, penalty: float) -> OutageScreen:
        """The same screen, with the factors found so far, for limits that give way at another price."""
        other = copy.copy(self)
        other.penalty, other._kept = penalty, self._kept
        return other

    @cached_property
    def _network(self) -> DcFactors:
        return DcFactors(self.grid, "the screening of contingencies")

    @cached_property
    def _kept(self) -> dict[int, Floats]:
        return {}

    def _blocks(self) -> Iterator[tuple[Ints, Floats]]:
        keep = 8.0 * len(self.outages) * self.grid.branch_count <= _MOST_KEPT_BYTES
        for first in range(0, len(self.outages), _BLOCK):
            outages = self.outages[first : first + _BLOCK]
            factors = self._kept.get(first)
            if factors is None:
                factors = self._network.outage_factors(outages)
            if keep:
                self._kept[first] = factors
            yield outages, factors

    def near(self, flows: Floats, margin: float) -> tuple[Limits, Floats]:
        """The pairs that come within ``margin`` of their rating or pass it, and the excess of each."""
        limits, excess = [NO_LIMITS], [np.zeros(0)]
        for outages, factors in self._blocks():
            found, over = _core.screen_outages(
                factors, outages, flows, self.ratings, self._covered, _NEGLIGIBLE_FACTOR, margin
            )
            found["penalty"] = self.penalty
            limits.append(found)
            excess.append(over)
        return join(*limits), np.concatenate(excess)
