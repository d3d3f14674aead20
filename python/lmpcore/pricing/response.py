"""How prices respond to a force on the state when some of them are held.

Optimality reads ``J' prices + force = 0``, where the force of the limits is ``G' multipliers``. Hold the
prices of a set m of balance rows, and leave out the equations of the matching states. The rest, t, follow:
``prices_t = -inverse(J_tt)' (J_mt' prices_m + force_t)``. Components and bonding factors differ in their m.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np

from lmpcore import _core
from lmpcore.errors import LmpError
from lmpcore.models.base import Model
from lmpcore.network.arrays import Floats, Ints, Sparse, pin, zero_rows


class _Factors:
    """One factorisation, which keeps its ordering from one result of a model to the next."""

    lu: _core.SparseLU

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._jacobian: Sparse = None
        self._pinned: Sparse = None
        self._held = self._in_held_rows = np.zeros(0, dtype=np.intp)

    def take(self, jacobian: Sparse, held: Ints) -> None:
        same_rows = self._jacobian is not None and np.array_equal(held, self._held)
        if same_rows and jacobian is self._jacobian:
            return
        self._jacobian = None
        if not same_rows or not _same_pattern(jacobian, self._pinned):
            self._pinned, self._held = pin(jacobian, held), held
            self._in_held_rows = np.flatnonzero(np.isin(self._pinned.indices, held, kind="table"))
            self.lu = _core.SparseLU(self._pinned)
        else:
            identity = self._pinned.data[self._in_held_rows]
            self._pinned.data[:] = jacobian.data
            self._pinned.data[self._in_held_rows] = identity
            self.lu.refactorise(self._pinned)
        self._jacobian = jacobian


def _same_pattern(one: Sparse, other: Sparse) -> bool:
    same_layout = one.format == other.format and np.array_equal(one.indptr, other.indptr)
    return same_layout and np.array_equal(one.indices, other.indices)


_shared: WeakKeyDictionary[Model, dict[str, _Factors]] = WeakKeyDictionary()


class Response:
    """Results of one model share a factorisation for each ``purpose``, and take turns at it."""

    def __init__(self, model: Model, jacobian: Sparse, held: Ints, purpose: str) -> None:
        self.jacobian, self.held, self._purpose = jacobian, held, purpose
        self._factors = _shared.setdefault(model, {}).setdefault(purpose, _Factors())

    @contextmanager
    def _lu(self) -> Iterator[_core.SparseLU]:
        with self._factors.lock:
            try:
                self._factors.take(self.jacobian, self.held)
            except _core.SingularMatrix:
                raise LmpError(
                    f"the prices stand, but they have no {self._purpose}: the network's equations are "
                    "singular at this dispatch. Look for branches whose reactances cancel"
                ) from None
            yield self._factors.lu

    def to_force(self, force: Floats) -> Floats:
        """The price in every row, with the held ones at zero."""
        if not force.any():
            return np.zeros(len(force))
        with self._lu() as lu:
            prices = lu.solve(-force, True)
        prices[self.held] = 0.0
        return prices

    def to_prices(self, prices: Floats) -> Floats:
        """The price in every row, given ``prices`` that are zero outside the held rows."""
        return prices + self.to_force(self.jacobian.T @ prices)

    def readings(self, forces: Sparse, readers: Sparse) -> Floats:
        """Entry (k, i) is ``readers[:, i] @ to_force(forces[k])``. It solves along the shorter side."""
        if not forces.shape[0] or not readers.shape[1]:
            return np.zeros((forces.shape[0], readers.shape[1]))
        with self._lu() as lu:
            return lu.shift_factors(-forces, zero_rows(readers, self.held))
