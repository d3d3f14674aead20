"""Linear expressions in the columns of the table of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import sparse

from lmpcore.network.arrays import Floats, Ints, Sparse, no_rows


@dataclass(eq=False, slots=True)
class Terms:
    """A sparse matrix as its entries, which add up where they share a place.

    Families take dozens of steps on small matrices, and SciPy would spend its time checking each.
    """

    rows: Ints
    columns: Ints
    values: Floats
    height: int

    @classmethod
    def of(cls, matrix: Any) -> Terms:
        """From a dense matrix or a sparse one."""
        if isinstance(matrix, Terms):
            return matrix
        if sparse.issparse(matrix):
            own = cast("Sparse", matrix).tocsr()
            rows = np.arange(own.shape[0]).repeat(own.indptr[1:] - own.indptr[:-1])
            return cls(rows, own.indices, own.data, own.shape[0])
        rows, columns = (dense := np.asarray(matrix, dtype=float)).nonzero()
        return cls(rows, columns, dense[rows, columns], len(dense))

    @classmethod
    def ones(cls, rows: Ints, columns: Ints, height: int) -> Terms:
        return cls(rows, columns, np.ones(len(rows)), height)

    def __add__(self, other: Terms) -> Terms:
        rows, columns = np.concatenate([self.rows, other.rows]), np.concatenate([self.columns, other.columns])
        return Terms(rows, columns, np.concatenate([self.values, other.values]), self.height)

    def __rmul__(self, factor: float) -> Terms:
        return Terms(self.rows, self.columns, factor * self.values, self.height)

    def __sub__(self, other: Terms) -> Terms:
        return self + -1.0 * other

    def __rmatmul__(self, matrix: Any) -> Terms:
        left, order = Terms.of(matrix), self.rows.argsort(kind="stable")
        first, end = (self.rows[order].searchsorted(left.columns, side) for side in ("left", "right"))
        counts = end - first
        ahead = (end - counts.cumsum()).repeat(counts)
        at = order[ahead + np.arange(len(ahead))]
        values = left.values.repeat(counts) * self.values[at]
        return Terms(left.rows.repeat(counts), self.columns[at], values, left.height)

    def __matmul__(self, other: Terms) -> Terms:
        return other.__rmatmul__(self)


def stacked(parts: Sequence[Terms], width: int) -> Sparse:
    """One under another, as a CSR matrix that stores no zero."""
    if not parts:
        return no_rows(width)
    firsts = np.cumsum([0, *(part.height for part in parts)])
    places = [(part.rows + first) * width + part.columns for part, first in zip(parts, firsts, strict=False)]
    distinct, at = np.unique(np.concatenate(places), return_inverse=True)
    values = np.bincount(at, np.concatenate([part.values for part in parts])).astype(float)
    rows, columns = np.divmod(distinct[values != 0], width)
    starts = rows.searchsorted(np.arange(firsts[-1] + 1))
    return sparse.csr_array((values[values != 0], columns, starts), shape=(firsts[-1], width))
