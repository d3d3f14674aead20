"""Outage distribution factors, and the search for flows that a contingency would push past a rating.

A contingency's *sources* are the flows of the branches that it takes out, and then the outputs of the units.
Each has a row of factors: what every branch gains, once all of them are lost, for each MW of that source.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core, errors
from lmpcore.case import columns as c
from lmpcore.case.topology import bridges, islands
from lmpcore.formats.contingencies import Contingencies
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Mask, Sparse, selector, zero_rows
from lmpcore.network.grid import Grid
from lmpcore.network.limits import branch_name, unit_name

# Factors are found for this many contingencies at a time, and kept if all of them fit in this many bytes.
_BLOCK = 512
_MOST_KEPT_BYTES = 400e6

# A contingency that moves less than this share of its sources onto a branch does not affect it.
_NEGLIGIBLE_FACTOR = 1e-7

SPLITS, NO_PICKUP = "would split the grid", "leaves no other unit in its island to pick up the lost output"
_PURPOSE = "the screening of contingencies"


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

    def flows_for(self, injections: Sparse) -> Floats:
        """A row of branch flows for each column of injections."""
        return self.lu.shift_factors(self.flow, injections).T


class Skipped(NamedTuple):
    """A contingency that is not secured against. ``branch`` is its number, if it loses one branch alone."""

    name: str
    branch: int | None
    reason: str


class OutageScreen(LeanPickle):
    """Contingency k has the sources from ``starts[k]`` up to the next: internal branches, or the branch count
    plus a row of the generators. What is out of service already has nothing to lose.
    """

    def __init__(self, grid: Grid, listed: Contingencies) -> None:
        grid.require_reactance(_PURPOSE)
        self.grid, self._listed, self.skipped = grid, listed, list[Skipped]()
        index, on, count = grid.branch_index.tolist(), grid.data.gen_on.tolist(), grid.branch_count
        is_bridge, self._unit_island = (
            bridges(grid.bus_count, grid.from_bus, grid.to_bus).tolist(),
            grid.island[grid.bus_index[grid.data.gen_bus]],
        )
        self._places, sources, starts = [], [], [0]
        for k, (branches, generators) in enumerate(zip(listed.branches, listed.generators, strict=True)):
            lines, units = (
                sorted({index[row] for row in branches} - {-1}),
                sorted({row for row in generators if on[row]}),
            )
            if any(is_bridge[line] for line in lines) or (len(lines) > 1 and self._splits(lines)):
                self.skipped.append(Skipped(listed.names[k], self._lone_branch(k), SPLITS))
            elif units and not self._can_pick_up(units):
                self.skipped.append(Skipped(listed.names[k], None, NO_PICKUP))
            elif lines or units:
                sources += [*lines, *(count + unit for unit in units)]
                self._places.append(k)
                starts.append(len(sources))
        self._sources, self._starts = np.array(sources, dtype=np.intp), np.array(starts)
        self.loses_units = bool((self._sources >= count).any())
        self._emergency = grid.ratings(grid.data.branch[:, c.RATE_C])

    def _splits(self, lines: list[int]) -> bool:
        grid = self.grid
        return islands(
            grid.bus_count, *(np.delete(ends, lines) for ends in (grid.from_bus, grid.to_bus))
        ).max() >= len(grid.references)

    def _can_pick_up(self, units: list[int]) -> bool:
        others = self.grid.data.gen_on & (self.grid.data.gen[:, c.PMAX] > 0)
        others[units] = False
        return bool(
            np.bincount(self._unit_island[others], minlength=len(self.grid.references))[
                self._unit_island[units]
            ].all()
        )

    def _lone_branch(self, place: int) -> int | None:
        branches = self._listed.branches[place]
        return branches[0] + 1 if len(branches) == 1 and not self._listed.generators[place] else None

    def notices(self) -> Iterator[str]:
        """A sentence for each reason for which contingencies are skipped."""
        for reason in (SPLITS, NO_PICKUP):
            if skipped := [each for each in self.skipped if each.reason == reason]:
                numbered = all(each.name == f"branch {each.branch}" for each in skipped)
                names = [str(each.branch) if numbered else each.name for each in skipped]
                shown = errors.listed(names)
                yield f"{'the loss of branch' if numbered else 'contingency'} {shown} {reason} and is skipped"

    def identity(self, k: int) -> tuple[int | None, str]:
        """A contingency's branch, if it loses one alone, and its name."""
        return self._lone_branch(self._places[k]), self._listed.names[self._places[k]]

    def condition(self, k: int) -> str:
        """As it follows the name of a limit."""
        (branch, name), first = self.identity(k), int(self._sources[self._starts[k]])
        if branch is not None and name == f"branch {branch}":
            return f"if {branch_name(self.grid, first)} is lost"
        if name == f"generator {first - self.grid.branch_count + 1}":
            return f"if {unit_name(self.grid.data, first - self.grid.branch_count)} is lost"
        return f"after contingency {name}"

    def emergency_ratings(self, normal: Floats) -> Floats:
        return np.where(self._emergency < np.inf, self._emergency, normal)

    @cached_property
    def _network(self) -> DcFactors:
        return DcFactors(self.grid, _PURPOSE)

    @cached_property
    def _kept(self) -> dict[int, tuple[Floats | None, Floats]]:
        """By block: the capacities that its factors depend on, if any, and the factors."""
        return {}

    def _factors(self, block: int, capacity: Floats) -> Floats:
        if (kept := self._kept.get(block)) and (kept[0] is None or np.array_equal(kept[0], capacity)):
            return kept[1]
        starts, count = self._starts[block * _BLOCK : (block + 1) * _BLOCK + 1], self.grid.branch_count
        sources, starts = self._sources[starts[0] : starts[-1]], starts - starts[0]
        factors, is_line = np.empty((len(sources), count)), sources < count
        factors[is_line] = self._network.flows_for(self._network.transfers(sources[is_line]))
        if not is_line.all():
            owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            factors[~is_line] = self._pickups(sources[~is_line] - count, owners[~is_line], capacity)
        sizes = np.diff(starts)
        self._lose_single_lines(factors, sources, starts[:-1][(sizes == 1) & is_line[starts[:-1]]])
        for first, end in zip(starts[:-1][sizes > 1], starts[1:][sizes > 1], strict=True):
            self._lose_together(factors[first:end], sources[first:end][is_line[first:end]])
        if 8.0 * len(self._sources) * count <= _MOST_KEPT_BYTES:
            self._kept[block] = None if is_line.all() else capacity, factors
        return factors

    def _pickups(self, units: Ints, owners: Ints, capacity: Floats) -> Floats:
        """The intact grid's flows when the island's other units replace each of these, by capacity."""
        grid, island, buses = self.grid, self._unit_island, self.grid.bus_index[self.grid.data.gen_bus]
        own, able = self._network.flows_for(self._network.injections(buses[units])), np.flatnonzero(capacity)
        by_island = selector(island[able], len(grid.references)).T * capacity[able, None]
        of_all = self._network.flows_for(self._network.injections(buses[able]) @ by_island)[island[units]]
        groups = selector(
            np.unique(owners * len(grid.references) + island[units], return_inverse=True)[1], len(units)
        )
        lost = groups.T @ groups * capacity[units]
        left = np.ravel(by_island.sum(axis=0))[island[units]] - np.ravel(lost.sum(axis=1))
        # With every other unit off, the output has nowhere to go, and the flows are left as they are.
        return ((of_all - lost @ own) / np.maximum(left, 1e-9)[:, None] - own) * (left > 1e-9)[:, None]

    def _lose_single_lines(self, factors: Floats, sources: Ints, at: Ints) -> None:
        scale = np.ones(len(factors))
        scale[at] -= factors[at, sources[at]]
        if (np.abs(scale) < 1e-12).any():
            raise self.grid.singular()
        factors /= scale[:, None]
        factors[at, sources[at]] = -1.0

    def _lose_together(self, factors: Floats, lines: Ints) -> None:
        count = len(lines)
        try:
            factors[:count] = np.linalg.solve(np.eye(count) - factors[:count, lines], factors[:count])
        except np.linalg.LinAlgError:
            raise self.grid.singular() from None
        factors[:count, lines] = -np.eye(count)
        factors[count:] += factors[count:, lines] @ factors[:count]

    def near(
        self, flows: Floats, power: Floats, capacity: Floats, ratings: Floats, covered: Mask, margin: float
    ) -> tuple[Ints, Ints, Floats]:
        """The contingencies and branches whose flow comes within ``margin`` of its rating, and those flows.

        ``power`` and ``capacity`` are by generator. A branch is ``covered`` if its own rating is the tighter.
        """
        amounts = np.append(flows, power)[self._sources]
        found: list[tuple[Any, ...]] = [(self._sources[:0], self._sources[:0], flows[:0])]
        for block, first in enumerate(range(0, len(self._places), _BLOCK)):
            starts = self._starts[first : first + _BLOCK + 1]
            own = self._factors(block, capacity), starts - starts[0], amounts[starts[0] : starts[-1]]
            lost, *rest = _core.screen_outages(
                *own, flows, ratings, covered.astype(np.intc), _NEGLIGIBLE_FACTOR, margin
            )
            found.append((first + lost, *rest))
        lost, branches, after = map(np.concatenate, zip(*found, strict=True))
        return lost.astype(np.intp), branches, after

    def terms(self, lost: Ints, branches: Ints, capacity: Floats) -> tuple[Sparse, Sparse]:
        """The flow on each branch after its contingency, as sums of flows and of generators' outputs."""
        sizes, count = np.diff(self._starts)[lost], self.grid.branch_count
        rows = np.repeat(np.arange(len(lost)), sizes)
        sources = self._starts[lost][rows] + np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        weights, blocks = np.zeros(len(rows)), lost[rows] // _BLOCK
        for block in np.unique(blocks).tolist():
            at = blocks == block
            weights[at] = self._factors(block, capacity)[
                sources[at] - self._starts[block * _BLOCK], branches[rows[at]]
            ]
        places = np.append(np.arange(len(lost)), rows), np.append(branches, self._sources[sources])
        whole = sparse.csc_array(
            (np.append(np.ones(len(lost)), weights), places), shape=(len(lost), count + len(capacity))
        )
        return whole[:, :count].tocoo(), whole[:, count:]
