"""Array types and small sparse-matrix helpers."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lmpcore import _core
from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask

__all__ = [
    "Floats",
    "Ints",
    "LeanPickle",
    "Limits",
    "Mask",
    "Sparse",
    "by_columns",
    "cached_property",
    "closed",
    "largest",
    "no_rows",
    "pin",
    "scaled_rows",
    "selector",
    "zero_rows",
]

# A range narrower than this, in per unit, is one value: the solvers could not tell its two ends apart.
_NARROW = 4e-8

Limits = NDArray[np.void]
Sparse = Any  # a SciPy sparse array or matrix


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):  # noqa: N801
        """Without the lock of Python 3.11's, which all instances share, and which a warm hour would feel."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            object.__setattr__(instance, self.attrname, value := self.func(instance))
            return value


class LeanPickle:
    """Leaves cached properties, and so the core's objects, out of a pickle. They are rebuilt on use."""

    @cached_property
    def cache(self) -> dict[str, Any]:
        """What other files work out from this object. A weak dictionary's callbacks would lose a Ctrl-C."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        own = type(self)
        return {
            k: v
            for k, v in vars(self).items()
            if not isinstance(getattr(own, k, None), functools.cached_property)
        }


# The largest magnitude: zero for no values, and infinite if any is not finite.
largest = _core.largest


def closed(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The ranges, with both ends of each very narrow one at its middle."""
    if not np.count_nonzero(narrow := (upper < lower + _NARROW) & (lower != upper)):
        return lower, upper
    lower, upper = lower.copy(), upper.copy()
    lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
    return lower, upper


def by_columns(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """The CSC matrix with these entries. SciPy's own way, through COO, takes several times as long."""
    places = columns * shape[0] + rows
    order = places.argsort(kind="stable")
    places, starts = places.take(order), columns.take(order).searchsorted(np.arange(shape[1] + 1))
    matrix = sparse.csc_array((values.take(order), rows.take(order), starts), shape=shape)
    matrix.has_canonical_format = not np.count_nonzero(places[1:] == places[:-1])
    return matrix


@functools.lru_cache(8)
def no_rows(width: int) -> Sparse:
    """Shared, so only read it."""
    return sparse.csr_array((0, width))


def selector(rows: Ints, size: int) -> Sparse:
    """The matrix whose column k is the unit vector ``rows[k]``."""
    return sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape=(size, len(rows)))


def scaled_rows(factors: Floats, matrix: Sparse) -> Sparse:
    rows = matrix.tocsr()
    values = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def zero_rows(matrix: Sparse, rows: Ints) -> Sparse:
    """A copy with zeros in these rows, on the same pattern."""
    kept = np.ones(matrix.shape[0])
    kept[rows] = 0.0
    result = matrix.tocsc(copy=True)
    result.data *= kept[result.indices]
    return result


def pin(matrix: Sparse, rows: Ints) -> Sparse:
    """The square matrix with these rows replaced by the identity's, so that a solve sets those unknowns."""
    result = zero_rows(matrix, rows)
    starts, counts = result.indptr[rows], np.diff(result.indptr)[rows]
    entries = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
    diagonal = entries[result.indices[entries] == np.repeat(rows, counts)]
    if len(diagonal) != len(rows):
        unit = selector(rows, matrix.shape[0])
        return (result + unit @ unit.T).tocsc()
    result.data[diagonal] = 1.0
    return result
