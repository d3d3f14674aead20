"""The search for the cheapest commitment: the relaxation, then its neighbourhood, then the whole program.

The relaxation of a tight formulation is within a few tenths of a per cent of the optimum, and leaves few
units partly on. So the work is to find a good commitment. HiGHS finds one far sooner among the binaries that
move when those units are forced on or off, and searches the whole program only if that misses the gap.
"""

from __future__ import annotations

import heapq
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lmpcore.commitment.flows import Flows
from lmpcore.commitment.formulation import Formulation
from lmpcore.commitment.program import Found, Infeasible, OutOfTime, relative_gap
from lmpcore.commitment.tangents import Tangents
from lmpcore.network.arrays import Floats, Mask

# The share of the gap by which tangents may understate the quadratic costs.
_UNDERSTATED = 0.1

# The relaxation is split this many times, and rounded in this many steps in each direction.
_SPLITS, _STEPS = 3, 4

# A dive takes this many steps for all units at once before it holds those that are off.
_FREE_STEPS = 2

# The neighbourhood is searched to this share of the gap, on this many nodes, in this many rounds of limits.
_NEARBY_GAP, _NEARBY_NODES, _NEARBY_ROUNDS = 0.3, 30, 3


class Candidate(NamedTuple):
    """A commitment, and the cost of its best dispatch under every limit, with the true offers."""

    on: Mask
    cost: float
    found: Found


def _undecided(shares: Floats) -> Floats:
    """How far each share is from 0 or 1."""
    distance = np.minimum(shares, 1 - shares)
    return np.where(distance > 1e-6, distance, 0.0)


class Search:
    """``bound`` is a cost that no commitment is below. It raises `Infeasible` or `OutOfTime`."""

    def __init__(self, formulation: Formulation, gap: float) -> None:
        self.formulation, self.flows, self._tangents = formulation, Flows(formulation), Tangents(formulation)
        self._program, self._switching, self._gap = formulation.program, formulation.switching, gap
        self._best: Candidate | None = None
        self.bound = -np.inf

    def find(self, start: Mask | None = None) -> Candidate:
        """A good commitment for the program as it is now, no dearer than ``start``."""
        self._best, self.bound = None, -np.inf
        if start is not None:
            self._consider(start)
        with suppress(OutOfTime):
            root = self._settled(None)
            self._raise_bound(root.cost)
            if not self.is_done:
                self._search_nearby(root)
        return self._best or self.prove()

    def dive(self, single_steps: int, keeping: Mask | None = None) -> Mask | None:
        """A commitment from relaxations alone, with the units of ``keeping`` on; None at a dead end.

        Each step rounds the undecided shares up and down, and takes the cheaper. The first ``single_steps``
        do so for one unit, and the later ones for all at once.
        """
        switching, fixed = self._switching, np.full(self._switching.shape, np.nan)
        if keeping is None:
            self.bound = (root := self._settled(None)).cost
        else:
            fixed[keeping] = 1.0
            while self._tighten(root := self._program.relax(switching.fixing(fixed, keeping))):
                pass
        shares = switching.shares(root.values)
        while (undecided := _undecided(shares)).any():
            open_, single_steps = undecided > 0, single_steps - 1
            if single_steps >= 0:
                open_ &= np.arange(shares.shape[1]) == self._largest(undecided)
            up, down = open_ & (shares >= 0.6 * shares[open_].max()), open_ & (shares <= 0.6)
            cost, before = np.inf, fixed
            for tried in (np.where(at, side, before) for at, side in ((up, 1), (down, 0)) if at.any()):
                if (solved := self._relaxed(tried, cost)) and solved[0] < cost:
                    (cost, shares), fixed = solved, tried
            if fixed is before:
                return None
            # Small shares that are refused move from unit to unit, unless what is whole is held too.
            if single_steps < -_FREE_STEPS:
                fixed = np.where(np.isnan(fixed) & (shares < 1e-6), 0.0, fixed)
        return shares > 0.5

    def renew_bound(self) -> Floats:
        """After cuts have been added. Returns the relaxation's shares."""
        self.bound = max(self.bound, (root := self._settled(None)).cost)
        return self._switching.shares(root.values)

    def between(self, on: Mask, shares: Floats, most: int) -> Mask:
        """A commitment no dearer than ``on``, among the binaries in which the ``shares`` differ from it.

        That is the neighbourhood of Danna, Rothberg and Le Pape, cut down to the ``most`` that differ most,
        and searched at its root node alone.
        """
        apart = np.abs(shares - on) * self._switching.is_free
        kept = apart < 1e-6
        kept.flat[np.argsort(-apart, axis=None, kind="stable")[most:]] = True
        with suppress(Infeasible):
            found = self._program.branch(
                self._gap, self._settled(on), self._switching.fixing(on, kept), nodes=1
            )
            self._tighten(found)
            return self._switching.shares(found.values) > 0.5
        return on

    def _largest(self, undecided: Floats) -> int:
        return int(np.argmax((undecided * self.formulation.sizes).sum(axis=0)))

    def prove(self) -> Candidate:
        """Goes on until the gap is reached or the time is up."""
        gap = self._gap * (1 - _UNDERSTATED * bool(self.formulation.curvature.any()))
        seen = set[bytes]()
        with suppress(OutOfTime):
            while not self.is_done and self._program.clock.left:
                start = self._best and self._settled(self._best.on)
                found = self._program.branch(gap, start, enough=self._enough(gap))
                self._raise_bound(found.bound)
                was_whole, on = not self._tighten(found), self._switching.shares(found.values) > 0.5
                self._consider(on)
                # A commitment that comes up again has its limits and tangents, up to HiGHS's tolerance.
                if self._best and (was_whole or on.tobytes() in seen):
                    break
                seen.add(on.tobytes())
        if self._best is None:
            raise OutOfTime
        return self._best

    @property
    def gap(self) -> float:
        return np.inf if self._best is None else relative_gap(self._best.cost, self.bound)

    @property
    def is_done(self) -> bool:
        return self.gap <= self._gap

    def _enough(self, gap: float) -> float:
        """The cost at which the gap is reached with the bound as it is."""
        return self.bound + gap * abs(self.bound) / (1 + gap) if np.isfinite(self.bound) else -np.inf

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._program.clock.gap = self.gap if self._best else np.nan

    def _tighten(self, found: Found) -> bool:
        """Adds the limits and the tangents that a solution calls for. Returns whether there were any."""
        allowed = _UNDERSTATED * self._gap * abs(found.cost) / 2
        return self.flows.add_violated(found.values) | self._tangents.refine(found.values, allowed)

    def _settled(self, on: Mask | None) -> Found:
        """The relaxation, or a commitment's dispatch, under every limit. A dispatch ignores the time."""
        fixed = None if on is None else self._switching.fixing(on)
        while self._tighten(found := self._program.relax(fixed, timed=on is None)):
            pass
        return found

    def _consider(self, on: Mask) -> None:
        with suppress(Infeasible):
            found = self._settled(on)
            cost = found.cost + self._tangents.understated(found.values)
            if self._best is None or cost < self._best.cost:
                self._best = Candidate(on, cost, found)
                self._raise_bound(self.bound)

    def _search_nearby(self, root: Found) -> None:
        switching, first = self._switching, self._switching.shares(root.values)
        seen = [first, *self._split(root)]
        for up in (True, False):
            if not self.is_done:
                seen += self._round(first, up=up)
        if self._best:
            seen.append(self._best.on.astype(float))
        kept = np.abs(np.array(seen) - np.round(first)).max(axis=0) < 1e-6
        for _ in range(_NEARBY_ROUNDS):
            if self.is_done:
                return
            try:
                found = self._program.branch(
                    _NEARBY_GAP * self._gap,
                    self._best and self._settled(self._best.on),
                    switching.fixing(first, kept),
                    self._enough(_NEARBY_GAP * self._gap),
                    _NEARBY_NODES,
                )
            except Infeasible:
                return
            was_whole = not self._tighten(found)
            self._consider(switching.shares(found.values) > 0.5)
            if was_whole:
                return

    def _relaxed(self, fixed: Floats, cutoff: float = np.inf) -> tuple[float, Floats] | None:
        """The relaxation's cost and shares, where NaN leaves a unit free."""
        try:
            found = self._program.relax(self._switching.fixing(fixed, ~np.isnan(fixed)), cutoff=cutoff)
        except Infeasible:
            return None
        return found.cost, self._switching.shares(found.values)

    def _partly_fixed(self, fixed: Floats) -> tuple[float, Floats] | None:
        """The same, and shares that come out whole are considered."""
        if (solved := self._relaxed(fixed)) and not _undecided(solved[1]).any():
            self._consider(solved[1] > 0.5)
        return solved

    def _split(self, root: Found) -> list[Floats]:
        """Branches on the largest undecided units, which raises the bound. Returns the shares seen."""
        shares, seen = self._switching.shares(root.values), list[Floats]()
        leaves = [(root.cost, 0, np.full(shares.shape, np.nan), shares)]
        if not _undecided(shares).any():
            self._consider(shares > 0.5)
        for _ in range(_SPLITS):
            if self.is_done or not (undecided := _undecided(leaves[0][3])).any():
                break
            _, _, fixed, _ = heapq.heappop(leaves)
            unit = self._largest(undecided)
            times = np.flatnonzero(undecided[:, unit] > undecided[:, unit].max() - 1e-6)
            for side in (0.0, 1.0):
                branch = fixed.copy()
                branch[times[len(times) // 2], unit] = side
                if solved := self._partly_fixed(branch):
                    seen.append(solved[1])
                    heapq.heappush(leaves, (solved[0], len(seen), branch, solved[1]))
            if not leaves:
                raise Infeasible
            self._raise_bound(leaves[0][0])
        return seen

    def _round(self, shares: Floats, *, up: bool) -> list[Floats]:
        """Fixes the undecided shares in steps, leaning one way. Returns the shares seen."""
        fixed, seen = np.full(shares.shape, np.nan), []
        for _ in range(_STEPS):
            if not (undecided := _undecided(shares) > 0).any():
                break
            chosen = undecided & (shares >= 0.3 if up else shares <= 0.9)
            if chosen.any():
                fixed[chosen] = up
            else:
                fixed[undecided] = not up
            if not (solved := self._partly_fixed(fixed)):
                break
            seen.append(shares := solved[1])
        return seen
