"""How prices respond to a force on the state when some of them are held.

Optimality reads ``J' prices + force = 0``, where the force of the limits is ``G' multipliers``. Hold the
prices of a set m of balance rows, and leave out the equations of the matching states. The rest, t, follow:
``prices_t = -inverse(J_tt)' (J_mt' prices_m + force_t)``. Components and bonding factors differ in their m.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.errors import LmpError
from lmpcore.models.ac import AcPoint
from lmpcore.network.arrays import Floats, Ints, Sparse, pin, selector, zero_rows
from lmpcore.network.grid import Grid
from lmpcore.network.limits import NO_LIMITS
from lmpcore.pricing.interval import Entries, Solved

# After this many requests for a few rows, all rows are found and kept, if they fit in this many bytes.
_REQUESTS, _MOST_KEPT_BYTES = 3, 100e6


class _Factors:
    """One factorisation. Held rows keep their pattern, so one ordering serves every Jacobian and held set."""

    lu: _core.SparseLU

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._jacobian: Sparse = None
        self._pinned: Sparse = None
        self._held: Ints | None = None

    def take(self, jacobian: Sparse, held: Ints) -> None:
        if jacobian is self._jacobian and self._holds(held):
            return
        self._jacobian, pinned = None, self._pin(jacobian.tocsc(), held)
        if hasattr(self, "lu"):
            self.lu.refactorise(pinned)
        else:
            self.lu = _core.SparseLU(pinned)
        self._jacobian = jacobian

    def _holds(self, held: Ints) -> bool:
        return self._held is not None and np.array_equal(held, self._held)

    def _pin(self, jacobian: Sparse, held: Ints) -> Sparse:
        """`pin`, in place where the pattern allows it."""
        if self._pinned is None or not _same_pattern(jacobian, self._pinned):
            self._pinned, self._held = jacobian.copy(), None
        if not self._holds(held):
            is_held = np.zeros(jacobian.shape[0], dtype=bool)
            is_held[held] = True
            self._entries = np.flatnonzero(is_held.take(jacobian.indices))
            columns = np.searchsorted(jacobian.indptr, self._entries, side="right") - 1
            self._on_diagonal, self._held = jacobian.indices[self._entries] == columns, held
        if np.count_nonzero(self._on_diagonal) != len(held):
            return pin(jacobian, held)
        self._pinned.data[:] = jacobian.data
        self._pinned.data[self._entries] = self._on_diagonal
        return self._pinned


def _same_pattern(one: Sparse, other: Sparse) -> bool:
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)


class _BlockFactors:
    """The core's factorisation of the AC equations by buses, which needs no Jacobian to be built."""

    def __init__(self, grid: Grid) -> None:
        self.lock, self.core = threading.Lock(), _core.AcResponse(grid.core)
        self._point: _core.AcPoint | None = None
        self._held: Ints | None = None
        self._is_stable = False

    def take(self, point: _core.AcPoint, held: Ints) -> bool:
        """Returns whether the factors can be used."""
        if point is not self._point or held is not self._held:
            self._point = None
            self._is_stable = self.core.factorise(point, held)
            self._point, self._held = point, held
        return self._is_stable


class Response:
    """Results of one model share a factorisation, and take turns at it. ``purpose`` is for messages."""

    def __init__(self, solution: Solved, held: Ints, purpose: str) -> None:
        self._solution, self.held, self._purpose = solution, held, purpose

    @contextmanager
    def _lu(self) -> Iterator[_core.SparseLU]:
        cache = self._solution.model.cache
        factors = cache.get("factors") or cache.setdefault("factors", _Factors())
        with factors.lock:
            try:
                factors.take(self._solution.jacobian, self.held)
            except _core.SingularMatrix:
                raise LmpError(
                    f"the prices stand, but they have no {self._purpose}: the network's equations are "
                    "singular at this dispatch. Look for branches whose reactances cancel"
                ) from None
            yield factors.lu

    @contextmanager
    def _blocks(self) -> Iterator[_core.AcResponse | None]:
        """None outside `ac`, and where the equations need an LU that exchanges rows."""
        point, grid = self._solution.point, self._solution.model.grid
        if not isinstance(point, AcPoint):
            yield None
            return
        factors = grid.cache.get("blocks") or grid.cache.setdefault("blocks", _BlockFactors(grid))
        with factors.lock:
            yield factors.core if factors.take(point.core, self.held) else None

    def force_of(self, prices: Floats) -> Floats:
        """``J' prices``."""
        return self._solution.point.lagrangian_gradient(prices, NO_LIMITS, np.zeros(0))

    def to_force(self, force: Floats) -> Floats:
        """The price in every row, with the held ones at zero."""
        if not force.any():
            return np.zeros(len(force))
        with self._lu() as lu:
            prices = lu.solve(-force, True)
        prices[self.held] = 0.0
        return prices

    def to_forces(self, forces: Floats) -> Floats:
        """`to_force` for each row."""
        with self._blocks() as blocks:
            if blocks:
                return blocks.to_dense_forces(forces)
        return np.array([self.to_force(force) for force in forces])

    def to_sparse_forces(self, forces: Entries, count: int) -> tuple[Ints, Floats]:
        """The rows that move any price, and the first ``count`` prices of `to_force` for each of those."""
        is_free = np.ones(self._solution.model.size, dtype=bool)
        is_free[self.held] = False
        values, rows, columns = forces
        kept = is_free[columns]
        values, columns = values[kept], columns[kept]
        moving = np.bincount(rows[kept]).nonzero()[0]
        rows = moving.searchsorted(rows[kept])
        if not len(moving):
            return moving, np.zeros((0, count))
        with self._blocks() as blocks:
            if blocks:
                return moving, blocks.to_sparse_forces(values, rows, columns, len(moving), count)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(moving), len(is_free)))
        return moving, self.readings(matrix, selector(np.arange(count), len(is_free)))

    def readings(self, forces: Sparse, readers: Sparse) -> Floats:
        """Entry (k, i) is ``readers[:, i] @ to_force(forces[k])``. It solves along the shorter side."""
        if not forces.shape[0] or not readers.shape[1]:
            return np.zeros((forces.shape[0], readers.shape[1]))
        with self._lu() as lu:
            return -lu.shift_factors(forces, zero_rows(readers, self.held))


class Effects:
    """The `Response` to each row of ``forces``, found for the balance rows that are asked for."""

    def __init__(self, response: Response, forces: Sparse) -> None:
        self._response, self._forces, self._requests = response, forces, 0
        self._whole: Floats | None = None

    def at(self, rows: Ints) -> Floats:
        """A new array, rows by forces."""
        count, size = self._forces.shape
        self._requests += 1
        if self._whole is None and self._requests > _REQUESTS and 8.0 * count * size <= _MOST_KEPT_BYTES:
            self._whole = self._response.readings(self._forces, selector(np.arange(size), size)).T
        if self._whole is not None:
            return self._whole[rows]
        return self._response.readings(self._forces, selector(rows, size)).T
