"""The marginal variables of a whole solution, and the rows of the table that join them."""

from __future__ import annotations

from functools import cached_property
from typing import Any
from weakref import ref

import numpy as np

from lmpcore.models.base import TOUCH
from lmpcore.network.arrays import Ints, Mask
from lmpcore.network.offers import DC_REACTIVE, interior
from lmpcore.pricing.interval import Solved


class Marginal:
    """Variables are numbered as the columns of the table of rows.

    ``free`` are those that are paid just their effective offer and are between their bounds, or with
    ``at_bounds``, anywhere. If a binding row has a term in only one of them, the row holds it in place, and
    its multiplier is that variable's profit. ``setting`` are the free variables that no row holds.
    """

    def __init__(self, solution: Solved, *, at_bounds: bool) -> None:
        whole, self.at_bounds = solution.whole, at_bounds
        self.whole, self.layout = whole, whole.problem.layout
        # A single interval is not shared, and may keep what its result has worked out.
        count = len(whole.dispatches)
        self.intervals = [solution] if count == 1 else [Solved(whole, t) for t in range(count)]
        self.free = np.concatenate([_free(each, at_bounds=at_bounds) for each in self.intervals])
        self.setting = self._not_held() if len(whole.multipliers) else self.free
        self.joined: dict[range, Any] = {}  # for the bonding factors of each run of intervals that rows join

    def interval_of(self, variables: Ints | int) -> Ints:
        return np.searchsorted([part.stop for part in self.layout.variables], variables, side="right")

    @cached_property
    def is_paid(self) -> Mask:
        """The rows whose multiplier is their penalty."""
        if self.at_bounds:
            return np.abs(self.whole.multipliers) >= self.whole.problem.rows.penalty * (1 - 1e-6)
        return self.whole.row_violations > 1e-9 if len(self.whole.multipliers) else np.zeros(0, dtype=bool)

    @cached_property
    def _entries(self) -> tuple[Ints, Ints]:
        """The free variables' terms in rows that are not paid and have no terms on flows."""
        terms = self.whole.problem.rows.terms
        rows, is_flow = (
            np.repeat(np.arange(terms.shape[0]), np.diff(terms.indptr)),
            terms.indices >= len(self.free),
        )
        left_out = self.is_paid.copy()
        left_out[rows[is_flow]] = True
        rows, variables = rows[~left_out[rows]], terms.indices[~left_out[rows]]
        return rows[self.free[variables]], variables[self.free[variables]]

    def _not_held(self) -> Mask:
        table, values, (rows, variables) = self.whole.problem.rows, self.whole.row_values, self._entries
        binds, setting = (self.whole.multipliers != 0) | (table.lower == table.upper), self.free.copy()
        if not self.at_bounds:
            binds |= (values > table.upper - TOUCH) | (values < table.lower + TOUCH)
        rows, variables = rows[binds[rows]], variables[binds[rows]]
        while (alone := np.bincount(rows)[rows] == 1).any():
            setting[variables[alone]] = False
            rows, variables = rows[setting[variables]], variables[setting[variables]]
        return setting

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """For each row, the first and the last interval in which it joins variables that set prices."""
        count, (rows, variables) = len(self.whole.multipliers), self._entries
        first, last, kept = np.full(count, len(self.intervals)), np.full(count, -1), self.setting[variables]
        times = self.interval_of(variables[kept])
        np.minimum.at(first, rows[kept], times)
        np.maximum.at(last, rows[kept], times)
        return first, last


def _free(solution: Solved, *, at_bounds: bool) -> Mask:
    offers = solution.offers
    free = (np.abs(solution.reduced_costs) <= solution.tolerance) & (offers.lower < offers.upper)
    if not at_bounds:
        free &= interior(offers, solution.outputs)
    if solution.unsupplied is not None:
        free &= abs(offers.columns[: len(solution.unsupplied)]).T @ solution.unsupplied == 0
    # Segments of one curve that are marginal together have one price, and count once.
    at = np.flatnonzero(free)
    kinds, owners = offers.kind[at], offers.owner[at]
    free[at[1:][(kinds[1:] == kinds[:-1]) & (owners[1:] == owners[:-1]) & (kinds[1:] != DC_REACTIVE)]] = False
    return free


def marginal_of(solution: Solved, *, at_bounds: bool = False) -> Marginal:
    """The results of one horizon share it for as long as any of them holds it."""
    if len(solution.whole.dispatches) == 1:
        return Marginal(solution, at_bounds=at_bounds)
    shared = solution.whole.cache.setdefault("marginal", {})
    if (found := shared[at_bounds]() if at_bounds in shared else None) is None:
        shared[at_bounds] = ref(found := Marginal(solution, at_bounds=at_bounds))
    return found
