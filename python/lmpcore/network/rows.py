"""The one table of linear constraints: ``lower <= terms @ [variables; flows] <= upper``, in per unit.

The columns are the variables of every interval, then the from-end active flows of every interval. A row's key
holds its family, the interval that it is reported in, and its owner. Its multiplier is positive at the upper
bound and negative at the lower, and is never larger than its penalty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from lmpcore import _core
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Limits, Mask, Sparse, cached_property
from lmpcore.network.limits import FLOW, make_limits

Keys = NDArray[np.int64]

_OWNER_BITS, _INTERVAL_BITS = 40, 17

_NO_TABLE = _core.Table(sparse.csc_array((0, 0)), *np.zeros((3, 0)))


def row_keys(family: int, intervals: ArrayLike, owners: ArrayLike) -> Keys:
    places = (family << _INTERVAL_BITS) + np.asarray(intervals, dtype=np.int64)
    return (places << _OWNER_BITS) + np.asarray(owners, dtype=np.int64)


def split_keys(keys: Keys) -> tuple[Ints, Ints, Ints]:
    """The families, the intervals and the owners."""
    places, owners = np.divmod(keys, 1 << _OWNER_BITS)
    return *np.divmod(places, 1 << _INTERVAL_BITS), owners


@dataclass(frozen=True, eq=False)
class Rows(LeanPickle):
    """A row whose bounds are both infinite is switched off. It keeps its place and its terms."""

    keys: Keys
    lower: Floats
    upper: Floats
    penalty: Floats
    terms: Sparse

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, chosen: slice | Ints) -> Rows:
        return Rows(*(part[chosen] for part in self.parts))

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.keys, self.lower, self.upper, self.penalty, self.terms

    @cached_property
    def core(self) -> _core.Table:
        return _core.Table(self.terms.T, self.lower, self.upper, self.penalty) if len(self) else _NO_TABLE

    @cached_property
    def _has_terms(self) -> Mask:
        return np.bincount(self.terms.indices) > 0

    @cached_property
    def _flows(self) -> dict[int, tuple[Ints, Limits]]:
        return {}

    def flows_in(self, part: slice) -> tuple[Ints, Limits]:
        """Of one interval's flows, the columns that have terms, and each of those flows as a limit."""
        if part.start not in self._flows:
            columns = self._has_terms[part].nonzero()[0]
            self._flows[part.start] = part.start + columns, make_limits(FLOW, columns, 1, 0.0, np.inf)
        return self._flows[part.start]

    @cached_property
    def least_penalty(self) -> float:
        return float(self.penalty.min(initial=np.inf))

    @cached_property
    def dearest_penalty(self) -> float:
        return float(self.penalty.max(where=self.penalty < np.inf, initial=0.0))


def stack_rows(tables: Sequence[Rows]) -> Rows:
    if len(filled := [table for table in tables if len(table)]) <= 1:
        return (filled or tables)[0]
    *vectors, terms = zip(*(table.parts for table in filled), strict=True)
    keys, lower, upper, penalty = map(np.concatenate, vectors)
    return Rows(keys, lower, upper, penalty, sparse.vstack(terms, format="csr"))


def entries_in(by_columns: Sparse, part: slice) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of a CSC matrix's entries in some columns, counted from the first."""
    starts = by_columns.indptr[part.start : part.stop + 1]
    own = slice(starts[0], starts[-1])
    columns = np.searchsorted(starts, np.arange(own.start, own.stop), side="right") - 1
    return by_columns.indices[own], columns, by_columns.data[own]
