"""One interval's part of the reduced form: its rows of the QP, and the way back to its state and prices."""

from __future__ import annotations

import numpy as np

from lmpcore import _core
from lmpcore.models.solution import Dispatch
from lmpcore.network.arrays import Floats, Ints, Limits
from lmpcore.network.limits import NO_LIMITS, join, keys
from lmpcore.solvers.curvature import Damping, ReducedHessian
from lmpcore.solvers.reduction import Reduction

# Limits that have no multiplier are forgotten when the shift factors change, unless they are this near
# (p.u.).
_NEAR = 0.005


class Stage:
    """Its own rows are the equations and then the monitored limits. Rows of the table may use its flows.

    ``responses`` has those of the own rows, and ``flow_responses`` those of the table's rows ``flow_rows``.
    """

    now: Dispatch
    damping: Damping

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, self.limits = reduction, NO_LIMITS
        self._place: dict[int, int] = {}
        self._versions = (-1, -1)
        self._constant: _core.ConstantPass | None = None
        self._reduced_hessian: ReducedHessian | None = None
        self.forget_table()

    def begin(self, start: Dispatch, *, warm: bool) -> None:
        model = start.interval.model
        if not warm or len(self.limits) > 4 * len(start.limits) + 200:
            self._set_limits(NO_LIMITS)
        elif len(self.limits) and model.limits is not self.now.interval.model.limits:
            self._set_limits(model.same_limits(self.limits)[0])
        self.now, self.damping = start, Damping(model.first_damping)
        self._reduced_hessian = self._reduced_hessian if warm else None
        if len(start.limits):
            new = [at for at, key in enumerate(keys(start.limits).tolist()) if key not in self._place]
            if new:
                self._set_limits(join(self.limits, start.limits[new]))

    def _set_limits(self, limits: Limits) -> None:
        self.limits, self._versions, self._constant = limits, (-1, -1), None
        self._place = {key: at for at, key in enumerate(keys(limits).tolist())}

    def forget_table(self) -> None:
        self.flow_rows: Ints = np.zeros(0, dtype=np.intp)
        self.flow_responses, self._table_size = np.zeros((0, self.reduction.size)), 0

    def linearise(self) -> bool:
        """After its reduction has been. Returns whether its rows have changed."""
        now, reduction, count = self.now, self.reduction, len(self.reduction.references)
        versions = reduction.network_version, reduction.version
        if changed := versions != self._versions:
            if versions[0] != self._versions[0]:
                self._set_limits(
                    self.limits[(self.multipliers() > 0) | (now.values_of(self.limits) > -_NEAR)]
                )
                responses, rows = reduction.of_limits(now.point, self.limits)
                self.forget_table()
            else:
                responses, rows = self.responses[count:], self.rows[count:]
            self.responses: Floats = np.concatenate([reduction.balances, responses])
            self.rows: Floats = np.concatenate([reduction.equations, rows])
            self._versions, self._constant = versions, None
        # The injections that clear the mismatch away from the references.
        mismatch = now.interval.mismatch(now.point, now.outputs)
        self.clearing, self._left = -mismatch, mismatch[reduction.references]
        self.clearing[reduction.references] = 0.0
        self.values = np.concatenate([now.outputs[reduction.free], now.state[reduction.magnitudes]])
        return changed

    def monitor(self, limits: Limits) -> None:
        versions, (responses, rows) = self._versions, self.reduction.of_limits(self.now.point, limits)
        self.responses, self.rows = (
            np.concatenate([self.responses, responses]),
            np.concatenate([self.rows, rows]),
        )
        self._set_limits(join(self.limits, limits))
        self._versions = versions

    def take_table(self, size: int, rows: Ints, branches: Ints, weights: Floats) -> None:
        """From the terms on this interval's flows, those of the table's rows that it has not yet taken."""
        new = rows >= self._table_size
        used, responses = self.reduction.of_flow_terms(self.now.point, rows[new], branches[new], weights[new])
        self.flow_rows, self._table_size = np.append(self.flow_rows, used), size
        self.flow_responses = np.concatenate([self.flow_responses, responses])

    def right_sides(self) -> Floats:
        own = np.concatenate([self._left, self.now.values_of(self.limits)])
        return self.rows @ self.values - own - self.responses @ self.clearing

    def multipliers(self) -> Floats:
        """The current dispatch's, by monitored limit."""
        multipliers = np.zeros(len(self.limits))
        if len(self.now.limits):
            multipliers[[self._place[key] for key in keys(self.now.limits).tolist()]] = self.now.multipliers
        return multipliers

    def curvature(
        self, prices: Floats, acting: tuple[Limits, Floats], passes: int, scale: float
    ) -> tuple[Floats, Floats]:
        """The reduced Hessian of a nonlinear model, and what it adds to the gradient in v."""
        reduction, model = self.reduction, self.now.interval.model
        if self._reduced_hessian is None or not self._reduced_hessian.serves(reduction, prices):
            self._reduced_hessian = ReducedHessian(reduction, self.now.point, prices, acting)
        if (holding := model.holding(reduction.columns, passes)) is not None:
            self.damping = Damping(0.0)
        self._curvature, hessian = self._reduced_hessian.with_damping(self.damping)
        if holding is not None:
            hessian = hessian + np.diag(holding * scale)
        pulled = reduction.lu.solve(self._curvature @ reduction.lu.solve(self.clearing), True)
        return hessian, reduction.columns.T @ pulled - hessian @ self.values

    def trial(self, values: Floats, duals: Floats, of_table: Floats) -> Dispatch:
        """Where the QP's answer leads, given the multipliers of its own rows and of the table's."""
        now, reduction, model = self.now, self.reduction, self.now.interval.model
        move = reduction.lu.solve(self.clearing + reduction.columns @ (values - self.values))
        length, count = now.point.step_length(move), len(reduction.references)
        prices = -duals @ self.responses
        if len(self.flow_rows):
            prices -= of_table[self.flow_rows] @ self.flow_responses
        if model.nonlinear:
            prices -= reduction.lu.solve(self._curvature @ move, True)
        prices[reduction.references] = duals[:count]
        outputs, binding = now.outputs.copy(), duals[count:] > 0
        outputs[reduction.free] = values[: len(reduction.free)]
        if length < 1:
            move, outputs = length * move, now.outputs + length * (outputs - now.outputs)
        return Dispatch(
            now.interval, now.state + move, outputs, prices, self.limits[binding], duals[count:][binding]
        )

    def constant_pass(self, scale: float, hard: float) -> tuple[Dispatch, bool] | None:
        """A lossless pass as one call into the core, since Python's part would be most of its time.

        Returns the trial and whether it is degenerate, or None if the rows are stale or one gives way.
        """
        now, own, interval = self.now, self.reduction, self.now.interval
        own.linearise(now.point, interval.offers)
        if self._versions != (own.network_version, own.version):
            return None
        if self._constant is None:
            variables = own.references, own.free, own.magnitudes, own.columns
            self._constant = _core.ConstantPass(own.lu, *variables, self.rows, self.responses, self.limits)
        given = now.point.consumption, interval.demand, now.values_of(self.limits)
        start = now.state, now.outputs, now.prices, self.multipliers()
        found = self._constant.run(interval.offers.core, scale, hard, *given, *start)
        return found and (Dispatch(interval, *found[:5]), found[5])

    def move_to(self, trial: Dispatch) -> None:
        if trial.interval.model.nonlinear:
            self.damping.observe(trial.state - self.now.state)
        self.now = trial
