"""An AC problem as a general nonlinear programme, with the callbacks that cyipopt asks for.

    minimise    (cost of the outputs + penalties' * slacks) / price_scale
    subject to  consumption(state) + demand - columns @ outputs = 0
                excess(state) <= slack, for each limit; a hard limit has no slack

The unknowns are [state; free outputs; slacks]. Hard voltage limits are bounds on the state, and the two sides
of a hard angle limit share one row. Ratings are squared unless they are soft, as a penalty is per MVA.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmpcore import _core
from lmpcore.models.ac import AcModel
from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Problem, Solution
from lmpcore.network.arrays import Floats, Ints, Limits
from lmpcore.network.limits import ANGLE, join, keys, voltage_band, voltage_limits
from lmpcore.solvers.loop import acceptable
from lmpcore.solvers.starts import even_outputs, level_state

# Magnitudes stay above this even where the band is soft or open: the polar equations are singular at zero.
_LOWEST_VOLTAGE = 1e-3

# An output that is pressed against a bound is put on it if it is this near, in per unit.
_SNAP = 2e-8


class Iterate(NamedTuple):
    """The unknowns, and the multipliers of the rows, the lower bounds and the upper bounds."""

    x: Floats
    rows: Floats
    lower: Floats
    upper: Floats


class NonlinearProgram:
    """``limits`` are the limits on branches that take part, contingencies included."""

    def __init__(self, model: AcModel, problem: Problem, limits: Limits) -> None:
        self.model, self.problem, self._free = model, problem, problem.offers.free
        voltages = voltage_limits(model.grid, model.softness.voltage)
        self._soft_band = model.softness.voltage < np.inf
        self._band = voltages[: 0 if self._soft_band else None]
        self.limits, self._mirrors, self._mirrored = _pair_sides(
            join(limits, voltages) if self._soft_band else limits
        )
        self._soft = np.flatnonzero(self.limits["penalty"] < np.inf)
        self._demand = problem.demand - self._free.fixed_injection
        self._outputs = slice(model.size, model.size + len(self._free.numbers))
        scale, states, slacks = problem.price_scale, np.zeros(model.size), np.zeros(len(self._soft))
        self._linear = np.concatenate([states, self._free.linear, self.limits["penalty"][self._soft]]) / scale
        self._quadratic = np.concatenate([states, self._free.quadratic, slacks]) / scale
        self._curved = np.flatnonzero(self._quadratic)
        self._state = model.flat_state()
        self.point = _core.AcPoint(
            model.grid.core, self._state, model.apparent, model.softness.flow == np.inf
        )
        self._lay_out()

    def _lay_out(self) -> None:
        network, offers = self.model.pattern.tocoo(), self._free.columns.tocoo()
        _, rows, columns = self.point.limit_gradients(self.limits)
        first, slacks = len(self._demand), self._outputs.stop + np.arange(len(self._soft))
        self._jacobian_entries: tuple[Ints, Ints] = (
            np.concatenate([network.row, first + rows, offers.row, first + self._soft]),
            np.concatenate([network.col, columns, self._outputs.start + offers.col, slacks]),
        )
        self._constants = np.append(-offers.data, np.full(len(slacks), -1.0))
        self._triangle = at = np.flatnonzero(network.row >= network.col)
        self._hessian_entries = (
            np.append(network.row[at], self._curved),
            np.append(network.col[at], self._curved),
        )

    def bounds(self) -> tuple[Floats, Floats]:
        grid, slacks = self.model.grid, np.zeros(len(self._soft))
        turn = np.full(grid.bus_count, np.inf)
        turn[grid.references] = 0.0
        low, high = (
            (np.zeros(len(turn)), np.full(len(turn), np.inf)) if self._soft_band else voltage_band(grid)
        )
        lower = np.concatenate([-turn, np.maximum(low, _LOWEST_VOLTAGE), self._free.lower, slacks])
        return lower, np.concatenate([turn, high, self._free.upper, slacks + np.inf])

    def row_bounds(self) -> tuple[Floats, Floats]:
        lower = np.full(len(self.limits), -np.inf)
        lower[self._mirrored] = -self._mirrors["bound"] - self.limits["bound"][self._mirrored]
        return np.append(np.zeros(len(self._demand)), lower), np.zeros(len(self._demand) + len(lower))

    def flat_start(self) -> Iterate:
        """Level voltages, even outputs and a typical price everywhere."""
        grid, outputs = self.model.grid, even_outputs(self.problem)[self._free.numbers]
        state, rows = level_state(self.model), np.zeros(len(self._demand) + len(self.limits))
        rows[: grid.bus_count] = 1.0
        x = np.concatenate([state, outputs, np.zeros(len(self._soft))])
        return Iterate(x, rows, np.ones(len(x)), np.ones(len(x)))

    def objective(self, x: Floats) -> float:
        return float(((self._linear + self._quadratic * x) * x).sum())

    def gradient(self, x: Floats) -> Floats:
        return self._linear + 2 * self._quadratic * x

    def constraints(self, x: Floats) -> Floats:
        point = self._at(x)
        balance = self._demand - self._free.columns @ x[self._outputs]
        balance[: self.model.size] += point.consumption()
        excess = point.excess(self.limits)
        excess[self._soft] -= x[self._outputs.stop :]
        return np.append(balance, excess)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_entries

    def jacobian(self, x: Floats) -> Floats:
        point = self._at(x)
        of_limits = point.limit_gradients(self.limits)[0]
        return np.concatenate([self.model.matrices.jacobian(point), of_limits, self._constants])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian_entries

    def hessian(self, x: Floats, multipliers: Floats, cost_weight: float) -> Floats:
        prices, of_limits = multipliers[: self.model.size], multipliers[len(self._demand) :]
        values = self.model.matrices.hessian(self._at(x), prices, self.limits, of_limits, False)
        return np.append(values[self._triangle], 2 * cost_weight * self._quadratic[self._curved])

    def _at(self, x: Floats) -> _core.AcPoint:
        if not np.array_equal(state := x[: self.model.size], self._state):
            self._state = state.copy()
            self.point.move_to(self._state)
        return self.point

    def solution(self, found: Iterate) -> Solution:
        """An interior point leaves every limit some room and some multiplier. The smaller is noise."""
        problem, free, scale = self.problem, self._free, self.problem.price_scale
        state, values = found.x[: self.model.size].copy(), found.x[self._outputs]
        values = np.where(
            values - free.lower < np.minimum(found.lower[self._outputs], _SNAP), free.lower, values
        )
        values = np.where(
            free.upper - values < np.minimum(found.upper[self._outputs], _SNAP), free.upper, values
        )
        outputs = problem.offers.lower.copy()
        outputs[free.numbers] = values
        prices, of_rows = np.split(found.rows, [len(self._demand)])
        lift = (found.upper - found.lower)[self.model.grid.bus_count : self.model.size]
        limits = join(self.limits, self._mirrors, self._band)
        forces = np.concatenate(
            [of_rows, -of_rows[self._mirrored], np.append(lift, -lift)[: len(self._band)]]
        )
        point = self.model.at(state)
        excess = point.excess(limits)
        multipliers = np.where(excess > limits["penalty"] / scale - forces, limits["penalty"], forces * scale)
        # A limit that only just binds is left with some of both. It goes if the answer can do without it.
        for room in (np.minimum(forces, TOUCH), forces):
            binding = (forces > 1e-10) & (excess > -room)
            solution = Solution(
                problem, state, outputs, prices * scale, limits[binding], multipliers[binding]
            )
            if acceptable(solution.seen_at(point)):
                break
        return solution


def _pair_sides(limits: Limits) -> tuple[Limits, Limits, Ints]:
    """The limits that need a row, the lower angle limits that can share one, and the row of each of those."""
    own = keys(limits)
    hard_angle = (limits["kind"] == ANGLE) & (limits["penalty"] == np.inf)
    shares = hard_angle & (limits["sign"] < 0) & np.isin(own ^ 1, own[hard_angle])
    order = np.argsort(own[~shares])
    return (
        limits[~shares],
        limits[shares],
        order[np.searchsorted(own[~shares], own[shares] ^ 1, sorter=order)],
    )
