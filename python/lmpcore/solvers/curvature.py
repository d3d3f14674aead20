"""The curvature that steadies the reduced form's passes, and its step control.

All of it multiplies the step, so it changes the way to the fixed point and never the prices there.
"""

from __future__ import annotations

import numpy as np

from lmpcore import _core
from lmpcore.models.base import Model, Point
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Limits, Sparse, cached_property, largest, zero_rows
from lmpcore.solvers.reduction import Reduction

# A constant network's reduced Hessian serves until a price has moved by this share of the mean price, or its
# weights by this share of their sum.
_MOST_DRIFT = 0.1

# Outputs creep if a move repeats this share of the last.
_CREEPING = 0.85
_PASSES_BEFORE_HOLDING = 30


class Curvature:
    """An interval's, from pass to pass."""

    def __init__(self, reduction: Reduction) -> None:
        self._reduction, self._given = reduction, tuple[object, ...]()
        self._hessian: ReducedHessian | None = None

    def begin(self, model: Model, *, warm: bool, careful: bool) -> None:
        """A ``careful`` loop holds the outputs that creep only for as long as they have little to gain."""
        self._damping, self._hessian = Damping(model.first_damping), self._hessian if warm else None
        self._is_careful, self._held = careful, 0

    def observe(self, move: Floats, whole: Solution) -> None:
        trend = self._damping.trend(move)
        if self._is_careful and trend > 0:
            is_near = whole.residuals.optimality < whole.problem.model.accepted_optimality / 2
            if is_near or self._held:
                self._held += (1 if is_near else -1) * (self._damping.ratio > _CREEPING)
                return
        self._damping.follow(trend)

    def give(self, core: _core.Stage, whole: Solution, t: int, passes: int) -> None:
        """Sets the core's curvature for a pass from interval ``t`` of this solution."""
        now, reduction, scale = whole.dispatches[t], self._reduction, whole.problem.price_scale
        model = now.interval.model
        prices = now.prices if now.prices.any() else model.flat_prices(scale)
        if self._hessian is None or not self._hessian.follows(reduction, prices):
            self._hessian = ReducedHessian(reduction, now.point, prices, whole.network_multipliers(t))
        holding = model.holding(
            reduction.columns, self._held if self._is_careful else passes - _PASSES_BEFORE_HOLDING
        )
        if holding is not None and not self._is_careful:
            self._damping = Damping(0.0)
        key = core, self._hessian, self._hessian.factor, self._damping.weight, self._damping.share
        if key != self._given or holding is not None:
            in_state, reduced = self._hessian.with_damping(self._damping)
            core.set_curvature(
                in_state, reduced if holding is None else [*reduced, (scale, np.diag(holding))]
            )
            self._given = key if holding is None else ()


class Damping:
    """More damping when a move undoes the last one, and less when it repeats it.

    ``weight`` is the damper's. Once that is spent, ``share`` takes away from the curvature itself.
    """

    def __init__(self, weight: float) -> None:
        self.weight, self.share, self._last = weight, 1.0, np.zeros(0)
        self.ratio = 0.0  # the length of the last move that had a trend, over the one before
        self._swings = 0  # each one raises the least damping, so that it does not hunt for ever

    def trend(self, move: Floats) -> int:
        """One if a move repeats the last, minus one if it undoes it, and zero if it is far shorter."""
        last, self._last = self._last, move
        if not len(last) or not (size := np.linalg.norm(move)) > 0.5 * (before := np.linalg.norm(last)) > 0:
            return 0
        alignment, self.ratio = move @ last / (size * before), float(size / before)
        return int(alignment > 0.9) - int(alignment < -0.3)

    def follow(self, trend: int) -> None:
        if trend < 0:
            self._swings += 1
            if self.share == 1:
                self.weight = min(max(4 * self.weight, 0.01), 1e3)
            self.share = min(4 * self.share, 1.0)
        elif trend > 0 and self.weight > min(1e-5 * 3.0**self._swings, 0.1):
            self.weight /= 4
        elif trend > 0 and self._swings < 3:
            self.share = max(self.share / 2, 1e-4)


class ReducedHessian:
    """A point's curvature and damper, in the state and in the variables."""

    def __init__(
        self, reduction: Reduction, point: Point, prices: Floats, multipliers: tuple[Limits, Floats]
    ) -> None:
        self._model, self._lu, self._columns = point.model, reduction.lu, reduction.columns
        self._prices, self.factor = prices[: self._model.grid.bus_count], 1.0
        self._weights = self._model.curvature_weights(prices)
        self._own = point.curvature(prices, *multipliers)
        self._damper = point.damper(prices, self._own)

    def follows(self, reduction: Reduction, prices: Floats) -> bool:
        """Whether it serves at these prices, as it is or with another ``factor``."""
        weights = self._model.curvature_weights(prices)
        if weights is None or self._weights is None or reduction.columns is not self._columns:
            return False
        own, size = prices[: len(self._prices)], weights.sum()
        is_near = largest(own - self._prices) <= _MOST_DRIFT * np.abs(self._prices).mean()
        if is_near and np.abs(weights - self.factor * self._weights).sum() <= _MOST_DRIFT * size:
            return True
        self._prices, self.factor = own, size / self._weights.sum() if size else np.nan
        return bool(np.abs(weights - self.factor * self._weights).sum() <= 1e-9 * size)

    @cached_property
    def _own_reduced(self) -> Floats:
        seen = zero_rows(self._columns, np.arange(self._model.loss_rows, self._model.size))
        seen.eliminate_zeros()
        used, reduced = np.flatnonzero(np.diff(seen.indptr)), np.zeros((seen.shape[1], seen.shape[1]))
        reduced[np.ix_(used, used)] = self._lu.reduced_hessian(self._own, seen[:, used])
        return reduced

    @cached_property
    def _damper_reduced(self) -> Floats:
        if self._damper is self._own:
            return self._own_reduced
        return self._lu.reduced_hessian(self._damper, self._columns)

    def with_damping(self, damping: Damping) -> tuple[Sparse, list[tuple[float, Floats]]]:
        """The part that acts on the whole state, and the weighted terms of the whole reduced Hessian."""
        share = damping.share * self.factor
        whole = (share * damping.weight) * self._damper
        if self._model.loss_rows == self._model.size:
            whole = whole + share * self._own
        if self._weights is None:  # It serves for one pass, so its two parts need not be kept apart.
            return whole, [(1.0, self._lu.reduced_hessian(whole, self._columns))]
        damped = [(share * damping.weight, self._damper_reduced)] if damping.weight else []
        return whole, [(share, self._own_reduced), *damped]
