"""The curvature that steadies the reduced form's passes, and its step control.

All of it multiplies the step, so it changes the way to the fixed point and never the prices there.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lmpcore.models.base import Point
from lmpcore.network.arrays import Floats, Limits, Sparse, largest, zero_rows
from lmpcore.solvers.reduction import Reduction

# A constant network's reduced Hessian serves until a price has moved by this share of the mean price.
_MOST_PRICE_DRIFT = 0.1


class Damping:
    """More damping when a move undoes the last one, and less when it repeats it.

    ``weight`` is the damper's. Once that is spent, ``share`` takes away from the curvature itself.
    """

    def __init__(self, weight: float) -> None:
        self.weight, self.share, self._last = weight, 1.0, np.zeros(0)
        self._swings = 0  # each one raises the least damping, so that it does not hunt for ever

    def observe(self, move: Floats) -> None:
        last, self._last = self._last, move
        if not len(last) or not (size := np.linalg.norm(move)) > 0.5 * (before := np.linalg.norm(last)) > 0:
            return
        alignment = move @ last / (size * before)
        if alignment < -0.3:
            self._swings += 1
            if self.share == 1:
                self.weight = min(max(4 * self.weight, 0.01), 1e3)
            self.share = min(4 * self.share, 1.0)
        elif alignment > 0.9 and self.weight > min(1e-5 * 3.0**self._swings, 0.1):
            self.weight /= 4
        elif alignment > 0.9 and self._swings < 3:
            self.share = max(self.share / 2, 1e-4)


class ReducedHessian:
    """A point's curvature and damper, in the state and in the variables."""

    def __init__(
        self, reduction: Reduction, point: Point, prices: Floats, multipliers: tuple[Limits, Floats]
    ) -> None:
        self._model, self._lu, self._columns = point.model, reduction.lu, reduction.columns
        self._prices = prices[: self._model.grid.bus_count]
        self._own = point.curvature(prices, *multipliers)
        self._damper = point.damper(prices, self._own)
        unseen = np.arange(self._model.loss_rows, self._model.size)
        self._own_reduced = self._lu.reduced_hessian(self._own, zero_rows(self._columns, unseen))

    def serves(self, reduction: Reduction, prices: Floats) -> bool:
        if self._model.is_exact or reduction.columns is not self._columns:
            return False
        drift = largest(prices[: len(self._prices)] - self._prices)
        return bool(drift <= _MOST_PRICE_DRIFT * np.abs(self._prices).mean())

    @cached_property
    def _damper_reduced(self) -> Floats:
        if self._damper is self._own:
            return self._own_reduced
        return self._lu.reduced_hessian(self._damper, self._columns)

    def with_damping(self, damping: Damping) -> tuple[Sparse, Floats]:
        """The part that acts on the whole state, and the reduced Hessian of everything."""
        whole = damping.weight * self._damper
        if self._model.loss_rows == self._model.size:
            whole = whole + self._own
        return damping.share * whole, damping.share * (
            self._own_reduced + damping.weight * self._damper_reduced
        )
