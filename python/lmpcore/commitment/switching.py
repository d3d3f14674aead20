"""Whether each unit is on, starts or stops in each interval, and its minimum times.

These are the three binaries of Garver, with the inequalities of Rajan and Takriti, which describe the convex
hull of a unit's schedules. Arrays are intervals by generators, and expressions list them in that order.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore.case.market_data import Units
from lmpcore.commitment.program import Program, constant, evaluate, total
from lmpcore.network.arrays import Floats, Ints, Mask, Sparse

# Lengths of time that differ by less than this many hours are equal.
_INSTANT = 1e-6


def forced(units: Units, before: Floats, hours: Floats, able: Mask, wanted: Mask) -> tuple[Mask, Mask]:
    """Where a unit has to be on, and where it may be. ``before`` are the hours of the initial state.

    A unit that is ``wanted`` is on whenever it is able and has been off for long enough.
    """
    must, may = np.zeros_like(able), np.zeros_like(able)
    run_left = np.where(before > 0, units.min_up - before, 0.0)
    rest_left = np.where(before < 0, units.min_down + before, 0.0)
    was_on = before > 0
    for t, length in enumerate(hours):
        rest_left = np.where(was_on & ~able[t], units.min_down, rest_left)
        run_left = np.where(able[t], run_left, 0.0)
        may[t] = able[t] & (rest_left < _INSTANT)
        was_on = must[t] = may[t] & (wanted | (run_left >= _INSTANT))
        run_left, rest_left = run_left - length, rest_left - length
    return must, may


class Switching:
    """``harmless`` units lose nothing by being on, and ``ramped`` ones have rows on their starts or stops.

    A unit whose starts and stops neither cost nor limit anything has none. Costs are divided by ``base``.
    """

    def __init__(
        self,
        program: Program,
        units: Units,
        before: Floats,
        hours: Floats,
        able: Mask,
        harmless: Mask,
        ramped: Mask,
        base: float,
    ) -> None:
        self.shape, count = able.shape, able.shape[1]
        self._units, self._before, self._hours = units, before, hours
        never_starts = ~(before < 0) & able.all(axis=0)
        free_to_switch = (units.startup == 0) & (units.shutdown == 0)
        must, may = forced(
            units, before, hours, able, units.must_run | (harmless & (never_starts | free_to_switch))
        )
        self.is_free = may & ~must
        self.on = program.add_variables(must, may, integer=True)
        self.columns: Ints = self.on[self.is_free.ravel()].indices

        # A unit with no initial state was as it is in the first interval.
        known = np.zeros(self.shape, dtype=bool)
        known[1:], known[0] = True, ~np.isnan(before)
        timed = np.maximum(units.min_up, units.min_down) > hours.min() + _INSTANT
        tracked = self.is_free.any(axis=0) & (timed | ramped | ~free_to_switch)
        known &= timed | ramped | ~free_to_switch
        was_must, was_may = (np.vstack([before > 0, each[:-1]]) for each in (must, may))
        self.starts = program.add_variables(known & must & ~was_may, known & may & ~was_must, integer=True)
        self.stops = program.add_variables(known & was_must & ~may, known & was_may & ~must, integer=True)
        for prices, events in ((units.startup, self.starts), (units.shutdown, self.stops)):
            program.add_cost(np.tile(prices / base, len(hours)), events)
        earlier = sparse.eye_array(able.size, k=-count, format="csr") @ self.on
        at_first = constant(np.append(before > 0, np.zeros(able.size - count)))
        open_ = known & (self.is_free | (was_may & ~was_must))
        change = total(self.on, -earlier, -at_first, -self.starts, self.stops)
        program.add_rows(change[open_.ravel()], 0.0, 0.0)

        up, down = self._windows(units.min_up, able), self._windows(units.min_down, np.ones_like(able))
        program.add_rows(total(up @ self.starts, -self.on)[(self.is_free & tracked).ravel()], upper=0.0)
        program.add_rows(total(down @ self.stops, self.on)[(may & tracked).ravel()], upper=1.0)
        # Whether a unit that starts in an interval is sure to be on in the next.
        self.outlasts_start = (units.min_up > hours[:, None] + _INSTANT) & np.roll(able, -1, axis=0)

    def _windows(self, least: Floats, unbroken: Mask) -> Sparse:
        """For each interval, sums the events that are less than ``least`` hours old, back to any break."""
        begins, count = np.cumsum(self._hours) - self._hours, self.shape[1]
        places = np.arange(unbroken.size).reshape(self.shape)
        rows, columns, inside = [places.ravel()], [places.ravel()], unbroken
        for lag in range(1, self.shape[0]):
            recent = (begins[lag:] - begins[:-lag])[:, None] < least - _INSTANT
            inside = inside[1:] & unbroken[:-lag] & recent
            if not inside.any():
                break
            rows.append(places[lag:][inside])
            columns.append(places[lag:][inside] - lag * count)
        entries = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(entries[0])), entries), shape=(unbroken.size, unbroken.size))

    def shares(self, values: Floats) -> Floats:
        """How far each unit is on in a solution, from 0 to 1."""
        return evaluate(self.on, values).reshape(self.shape)

    def fixing(self, shares: Floats | Mask, where: Mask | None = None) -> tuple[Ints, Floats]:
        """The columns that decide these units and intervals, or all, and their values when rounded."""
        chosen = slice(None) if where is None else where[self.is_free]
        return self.columns[chosen], np.round(shares[self.is_free][chosen].astype(float))

    def cost(self, on: Mask) -> float:
        """The starts and stops of a commitment, in $."""
        first = np.where(np.isnan(self._before), on[0], self._before > 0)
        change = np.diff(np.vstack([first, on]).astype(float), axis=0)
        return float(((change > 0) @ self._units.startup + (change < 0) @ self._units.shutdown).sum())
