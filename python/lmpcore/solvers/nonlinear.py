"""An AC problem as a general nonlinear programme, with the callbacks that cyipopt asks for.

    minimise    (the weighted cost of the outputs + penalties' * slacks) / price_scale
    subject to  consumption(state) + demand - columns @ outputs = 0, in each interval
                value(state) <= slack, for each limit; a hard limit has no slack
                lower <= terms @ [outputs; flows(state)] - slack above + slack below <= upper, for each row

The unknowns are each interval's state, then every output, then the slacks. Hard voltage limits are bounds on
the state, and the two sides of a hard angle limit share one row. Ratings are squared unless they are soft, as
a penalty is per MVA.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.ac import AcModel
from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, Limits, Sparse, selector
from lmpcore.network.limits import ANGLE, FLOW, join, keys, make_limits, voltage_band, voltage_limits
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


class _Network:
    """One interval's nonlinear part: its balances and limits, and the table's terms on its flows."""

    def __init__(
        self, interval: Interval, limits: Limits, flow_terms: Sparse, first_state: int, first_row: int
    ) -> None:
        model = interval.model
        assert isinstance(model, AcModel)
        self.interval, self.model, self.soft_band = interval, model, model.softness.voltage < np.inf
        voltages = voltage_limits(model.grid, model.softness.voltage)
        self.band = voltages[: 0 if self.soft_band else None]
        self.limits, self.mirrors, self.mirrored = _pair_sides(
            join(limits, voltages) if self.soft_band else limits
        )
        self.terms = flow_terms.tocoo()
        self.flows = make_limits(FLOW, self.terms.col, 1, 0.0, np.inf)
        self.states, self.balances = (slice(first, first + model.size) for first in (first_state, first_row))
        self.own_rows = slice(self.balances.stop, self.balances.stop + len(self.limits))
        self._state, self._with_flows = model.flat_state(), join(self.limits, self.flows)
        squared = model.softness.flow == np.inf and not model.softness.overload
        self.point = _core.AcPoint(model.grid.core, self._state, model.apparent, squared)

    def at(self, x: Floats) -> _core.AcPoint:
        if not np.array_equal(state := x[self.states], self._state):
            self._state = state.copy()
            self.point.move_to(self._state)
        return self.point

    def lay_out(self, first_table_row: int) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """The entries of the Jacobian, and of the Hessian's lower triangle."""
        pattern, (_, own, columns) = self.model.pattern.tocoo(), self.point.limit_gradients(self._with_flows)
        self._table_rows, self._triangle = (
            first_table_row + self.terms.row,
            np.flatnonzero(pattern.row >= pattern.col),
        )
        self._weights = np.append(np.ones(len(self.limits)), self.terms.data)[own]
        rows = np.append(np.arange(self.own_rows.start, self.own_rows.stop), self._table_rows)[own]
        first = self.states.start
        jacobian = np.append(self.balances.start + pattern.row, rows), first + np.append(pattern.col, columns)
        return jacobian, (first + pattern.row[self._triangle], first + pattern.col[self._triangle])

    def add_values(self, x: Floats, values: Floats) -> None:
        point = self.at(x)
        values[self.balances] += point.consumption() + self.interval.demand
        values[self.own_rows] += point.values(self.limits)
        np.add.at(values, self._table_rows, self.terms.data * point.values(self.flows))

    def jacobian(self, x: Floats) -> Floats:
        point = self.at(x)
        return np.append(
            self.model.matrices.jacobian(point), self._weights * point.limit_gradients(self._with_flows)[0]
        )

    def hessian(self, x: Floats, duals: Floats) -> Floats:
        multipliers = np.append(duals[self.own_rows], self.terms.data * duals[self._table_rows])
        return self.model.matrices.hessian(
            self.at(x), duals[self.balances], self._with_flows, multipliers, False
        )[self._triangle]

    def bounds(self) -> Floats:
        """Of the state."""
        grid = self.model.grid
        turn = np.full(grid.bus_count, np.inf)
        turn[grid.references] = 0.0
        low, high = (
            (np.zeros(len(turn)), np.full(len(turn), np.inf)) if self.soft_band else voltage_band(grid)
        )
        return np.array([np.append(-turn, np.maximum(low, _LOWEST_VOLTAGE)), np.append(turn, high)])

    def row_bounds(self) -> Floats:
        lower = np.full(len(self.limits), -np.inf)
        lower[self.mirrored] = -self.mirrors["bound"] - self.limits["bound"][self.mirrored]
        return np.array([np.append(np.zeros(self.model.size), lower), np.zeros(self.model.size + len(lower))])


class NonlinearProgram:
    """``limits`` are each interval's limits on branches that take part."""

    def __init__(self, problem: Problem, limits: Sequence[Limits]) -> None:
        self.problem, self.networks, rows, layout = problem, [], problem.rows, problem.layout
        self._live = np.flatnonzero((rows.lower > -np.inf) | (rows.upper < np.inf))
        table, states, height = rows.terms[self._live].tocsc(), 0, 0
        for interval, own, flows in zip(problem.intervals, limits, layout.flows, strict=True):
            self.networks.append(network := _Network(interval, own, table[:, flows], states, height))
            states, height = network.states.stop, network.own_rows.stop
        offers = [each.offers for each in problem.intervals]
        self._lower, self._upper, linear, quadratic = (
            np.concatenate([getattr(each, part) for each in offers])
            for part in ("lower", "upper", "linear", "quadratic")
        )
        self._free = np.flatnonzero(self._lower < self._upper)
        self._outputs, self._table = (
            slice(states, states + len(self._free)),
            slice(height, height + len(self._live)),
        )
        weights = (
            np.repeat(layout.weights, [len(each.kind) for each in offers])[self._free] / problem.price_scale
        )
        slacks, penalties = self._slacks()
        self._linear = np.concatenate(
            [np.zeros(states), weights * linear[self._free], penalties / problem.price_scale]
        )
        self._quadratic = np.zeros(len(self._linear))
        self._quadratic[self._outputs] = weights * quadratic[self._free]
        self._lay_out(table[:, : layout.flows[0].start], slacks)

    def _slacks(self) -> tuple[Sparse, Floats]:
        """Their columns and their penalties."""
        rows, parts = self.problem.rows[self._live], []
        for network, weight in zip(self.networks, self.problem.layout.weights, strict=True):
            soft = np.flatnonzero(network.limits["penalty"] < np.inf)
            parts.append(
                (network.own_rows.start + soft, -np.ones(len(soft)), weight * network.limits["penalty"][soft])
            )
        for sign, bound in ((-1.0, rows.upper), (1.0, rows.lower)):
            soft = np.flatnonzero((rows.penalty < np.inf) & np.isfinite(bound))
            parts.append((self._table.start + soft, np.full(len(soft), sign), rows.penalty[soft]))
        places, signs, penalties = map(np.concatenate, zip(*parts, strict=True))
        return selector(places, self._table.stop) @ sparse.diags_array(signs), penalties

    def _lay_out(self, on_outputs: Sparse, slacks: Sparse) -> None:
        blocks = []
        for network in self.networks:
            columns, slack = network.interval.offers.columns, network.limits["slack"]
            widened = np.flatnonzero(slack >= 0)
            entries = np.ones(len(widened)), (widened, slack[widened])
            blocks.append(
                -sparse.vstack([columns, sparse.csc_array(entries, shape=(len(slack), columns.shape[1]))])
            )
        whole = sparse.vstack([sparse.block_diag(blocks), on_outputs], format="csc")
        self._fixed = whole @ np.where(self._lower < self._upper, 0.0, self._lower)
        self._constant = sparse.hstack([whole[:, self._free], slacks], format="coo")
        self._curved = np.flatnonzero(self._quadratic)
        jacobians, hessians = zip(*(each.lay_out(self._table.start) for each in self.networks), strict=True)
        constant = self._constant.row, self._outputs.start + self._constant.col
        self._jacobian_entries = tuple(map(np.concatenate, zip(*jacobians, constant, strict=True)))
        self._hessian_entries = tuple(
            map(np.concatenate, zip(*hessians, (self._curved, self._curved), strict=True))
        )

    def bounds(self) -> Floats:
        slacks = np.zeros((2, len(self._linear) - self._outputs.stop)) + [[0.0], [np.inf]]
        outputs = np.array([self._lower, self._upper])[:, self._free]
        return np.hstack([*(each.bounds() for each in self.networks), outputs, slacks])

    def row_bounds(self) -> Floats:
        table = np.array([self.problem.rows.lower, self.problem.rows.upper])[:, self._live]
        return np.hstack([*(each.row_bounds() for each in self.networks), table])

    def flat_start(self) -> Iterate:
        """Level voltages, even outputs and a typical price everywhere."""
        x, rows = np.zeros(len(self._linear)), np.zeros(self._table.stop)
        x[self._outputs] = np.concatenate([even_outputs(each) for each in self.problem.intervals])[self._free]
        for network, weight in zip(self.networks, self.problem.layout.weights, strict=True):
            x[network.states] = level_state(network.model)
            rows[network.balances][: network.model.grid.bus_count] = weight
        return Iterate(x, rows, np.ones(len(x)), np.ones(len(x)))

    def objective(self, x: Floats) -> float:
        return float(((self._linear + self._quadratic * x) * x).sum())

    def gradient(self, x: Floats) -> Floats:
        return self._linear + 2 * self._quadratic * x

    def constraints(self, x: Floats) -> Floats:
        values = self._fixed + self._constant @ x[self._outputs.start :]
        for network in self.networks:
            network.add_values(x, values)
        return values

    def jacobianstructure(self) -> tuple[Ints, ...]:
        return self._jacobian_entries

    def jacobian(self, x: Floats) -> Floats:
        return np.concatenate([*(each.jacobian(x) for each in self.networks), self._constant.data])

    def hessianstructure(self) -> tuple[Ints, ...]:
        return self._hessian_entries

    def hessian(self, x: Floats, multipliers: Floats, cost_weight: float) -> Floats:
        own = 2 * cost_weight * self._quadratic[self._curved]
        return np.concatenate([*(each.hessian(x, multipliers) for each in self.networks), own])

    def solution(self, found: Iterate) -> Solution:
        """An interior point leaves every limit some room and some multiplier. The smaller is noise."""
        problem, scale, outputs = self.problem, self.problem.price_scale, self._lower.copy()
        values, low, high = found.x[self._outputs], self._lower[self._free], self._upper[self._free]
        values = np.where(values - low < np.minimum(found.lower[self._outputs], _SNAP), low, values)
        outputs[self._free] = np.where(
            high - values < np.minimum(found.upper[self._outputs], _SNAP), high, values
        )
        parts = []
        for network, own, weight in zip(
            self.networks, problem.layout.variables, problem.layout.weights, strict=True
        ):
            of_rows, lift = found.rows[network.own_rows], (found.upper - found.lower)[network.states]
            lift = lift[len(lift) // 2 :]
            acting = np.concatenate(
                [of_rows, -of_rows[network.mirrored], np.append(lift, -lift)[: len(network.band)]]
            )
            limits, prices = (
                join(network.limits, network.mirrors, network.band),
                found.rows[network.balances] * scale,
            )
            state = found.x[network.states].copy()
            parts.append(
                Dispatch(network.interval, state, outputs[own], prices / weight, limits, acting / weight)
            )
        duals, rows = np.zeros(len(problem.rows)), problem.rows
        duals[self._live] = found.rows[self._table]
        values = Solution(problem, tuple(parts), duals).row_values
        past = np.where(duals > 0, values - rows.upper, rows.lower - values)
        # A limit that only just binds is left with some of both. It goes if the answer can do without it.
        for most_room in (TOUCH, np.inf):
            dispatches = []
            for each in parts:
                multipliers = _rounded(
                    each.multipliers, each.values, each.limits["penalty"], scale, most_room
                )
                dispatches.append(
                    each.with_limits(each.limits[multipliers > 0], multipliers[multipliers > 0])
                )
            of_table = np.sign(duals) * _rounded(np.abs(duals), past, rows.penalty, scale, most_room)
            is_equation = (rows.lower == rows.upper) & (rows.penalty == np.inf)
            solution = Solution(problem, tuple(dispatches), np.where(is_equation, scale * duals, of_table))
            if acceptable(solution):
                break
        return solution


def _rounded(
    multipliers: Floats, values: Floats, penalties: Floats, scale: float, most_room: float
) -> Floats:
    """From typical prices to $/MWh: each is zero, between, or at its penalty."""
    binding = (multipliers > 1e-10) & (values > -np.minimum(multipliers, most_room))
    return np.where(
        binding, np.where(values > penalties / scale - multipliers, penalties, multipliers * scale), 0.0
    )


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
