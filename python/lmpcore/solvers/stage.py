"""One interval's part of the reduced form: its monitored limits, and the core's rows for them."""

from __future__ import annotations

import numpy as np

from lmpcore import _core
from lmpcore.models.base import Model
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Limits
from lmpcore.network.limits import NO_LIMITS, join, keys
from lmpcore.solvers.curvature import Curvature
from lmpcore.solvers.reduction import Reduction

# Limits with no multiplier are forgotten when the shift factors change, unless they are this near (p.u.).
_NEAR = 0.005


class Stage:
    """``core`` is replaced whenever the shift factors change, or the limits do other than grow."""

    now: Dispatch
    core: _core.Stage

    def __init__(self, model: Model) -> None:
        self.reduction, self.limits = Reduction(model), NO_LIMITS
        self._curvature = Curvature(self.reduction)
        self._version = -1  # of the reduction, as the core has it

    def begin(self, start: Dispatch, *, warm: bool, careful: bool) -> None:
        model, limits = start.interval.model, self.limits
        if not warm or len(limits) > 4 * len(start.limits) + 200:
            limits = NO_LIMITS
        elif len(limits) and model.limits is not self.now.interval.model.limits:
            limits = model.same_limits(limits)[0]
        if len(start.limits) and (
            limits is not self.limits or not len(limits) or start.limits is not self.now.limits
        ):
            limits = join(limits, start.limits[~np.isin(keys(start.limits), keys(limits))])
        if limits is not self.limits:
            self.limits, self._version = limits, -1
        self.now = start
        if model.nonlinear:
            self._curvature.begin(model, warm=warm, careful=careful)

    def linearise(self, whole: Solution, t: int, passes: int) -> bool:
        """At interval ``t`` of a solution. Returns whether the core is a new one."""
        now, reduction = whole.dispatches[t], self.reduction
        point, interval, before, self.now = now.point, now.interval, self.now, now
        reduction.factorise(point, interval.offers)
        if is_new := self._version != reduction.version:
            limits, self.limits, self._version = self.limits, NO_LIMITS, reduction.version
            variables = reduction.references, reduction.magnitudes, reduction.free
            self.core = _core.Stage(reduction.lu, *variables, interval.offers.core)
            if len(limits):
                self.monitor(
                    limits[(now.values_of(limits) > -_NEAR) | np.isin(keys(limits), keys(now.limits))]
                )
        if is_new or interval.model.nonlinear:
            self.core.set_balances(point.balance_responses(reduction.lu))
        if interval.model.nonlinear:
            self._curvature.observe(now.state - before.state, whole)
            self._curvature.give(self.core, whole, t, passes)
        values = now.values_of(self.limits)
        self.core.move_to(
            interval.offers.core,
            point.consumption,
            interval.demand,
            values,
            now.state,
            now.outputs,
            now.prices,
            now.limits,
            now.multipliers,
        )
        return is_new

    def monitor(self, limits: Limits) -> None:
        if len(limits):
            self.core.add_limits(limits, self.now.point.gradients(limits), self.now.values_of(limits))
            self.limits = join(self.limits, limits)

    def within_trust(self, trial: Dispatch) -> Dispatch:
        """The trial, or as much of the way there as the linearisation can be trusted."""
        now, move = self.now, trial.state - self.now.state
        if (length := now.point.step_length(move)) >= 1:
            return trial
        outputs = now.outputs + length * (trial.outputs - now.outputs)
        return Dispatch(
            now.interval, now.state + length * move, outputs, trial.prices, trial.limits, trial.multipliers
        )
