"""The network in the commitment: a balance for each island, and limits on DC flows once they are violated.

Ratings, angle limits, limits after contingencies and the table's rows on flows all take one form, that of
`Rows`. Shift factors turn their terms on flows into terms on the variables.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.commitment.formulation import Formulation, joined
from lmpcore.commitment.program import constant, scaled, total
from lmpcore.models.families import contingencies
from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Ints, Mask, Sparse, selector, zero_rows
from lmpcore.network.grid import Grid
from lmpcore.network.limits import angle_limits, rating_limits
from lmpcore.network.rows import Keys, Rows, row_keys, split_keys, stack_rows

# A limit is violated when it is passed by this much, in per unit.
_VIOLATED = 1e-7

# A round adds at most this many limits of each kind to an interval, the worst first.
_BATCH = 12

# Losses may be this share above their estimate. The cuts of `repair` settle how much they are.
_LOSS_ROOM = 0.5

# A limit after the loss of a unit is rewritten for this many commitments, and after that added to.
_MOST_REWRITES = 3


class _DcGrid:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.islands = grid, selector(grid.island, len(grid.references)).tocsr()
        balance, self.shunts, flow, self.shifts = grid.core.dc()
        self.flow, self._lu = sparse.csr_array(flow), grid.factorise(balance, grid.references)
        self.susceptances = 1 / (grid.dc_x * grid.tap)

    def flows(self, injections: Floats) -> Floats:
        """Each reference bus takes up what its island's injections leave over."""
        net = injections - self.shunts
        net[self.grid.references] = 0.0
        return self.flow @ self._lu.solve(net) + self.shifts

    def shift_factors(self, weights: Sparse, columns: Sparse) -> Floats:
        """Of weighted sums of flows, for each of the ``columns`` of injections."""
        return self._lu.shift_factors(weights @ self.flow, zero_rows(columns, self.grid.references))


class _Monitored(NamedTuple):
    """Rows of the program, their terms on flows, and their bounds before any correction of the flows."""

    numbers: Ints
    on_flows: Sparse
    lower: Floats
    upper: Floats
    is_soft: Mask


class Flows:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._program, self._problem = (
            formulation,
            formulation.program,
            formulation.problem,
        )
        problem, intervals = self._problem, self._problem.intervals
        grids = {id(each.model.grid): each.model.grid for each in intervals}
        networks = {key: _DcGrid(grid) for key, grid in grids.items()}
        self._networks = [networks[id(each.model.grid)] for each in intervals]
        self._columns = [each.offers.columns[: len(each.pd)].tocsc() for each in intervals]
        self._loads = [each.demand[: len(each.pd)] for each in intervals]
        self._count = problem.layout.variables[-1].stop
        self._at_rest = self._dc_flows(np.zeros(self._count))
        self._corrections, self._is_corrected = np.zeros(len(self._at_rest)), False
        # The DC network only stands in for another model's, so its limits must not rule a commitment out.
        self.is_exact = not (problem.model.nonlinear or problem.model.reactive)
        on_flows = np.flatnonzero(np.diff(problem.rows.terms[:, self._count :].indptr))
        weighted = formulation.penalties(problem.rows.penalty, problem.by_row("violation_weight"))
        own = dataclasses.replace(problem.rows, penalty=weighted)[on_flows]
        self._listed = stack_rows([own, *(self._branch_limits(t) for t in range(len(intervals)))])
        self._monitored: list[_Monitored] = []
        self._waiting = np.ones(len(self._listed), dtype=bool)
        self._outage_rows: dict[int, tuple[int, bytes, int]] = {}  # row, its units' capacities, rewrites
        self._dropped: list[int] = []
        self._balances = self._add_balances(None)

    def _dc_flows(self, outputs: Floats) -> Floats:
        parts = zip(self._networks, self._columns, self._loads, self._problem.layout.variables, strict=True)
        return np.concatenate([grid.flows(columns @ outputs[at] - load) for grid, columns, load, at in parts])

    def _branch_limits(self, t: int) -> Rows:
        problem, network = self._problem, self._networks[t]
        model, layout = problem.intervals[t].model, problem.layout
        ratings = rating_limits(model.ratings, model.softness, at_both_ends=False)
        angles = angle_limits(model.grid, model.softness.angle)
        # The angle across a branch is its flow, less that of its phase shift, over its susceptance.
        lines = angles["element"]
        per_flow = angles["sign"] / network.susceptances[lines]
        widened = np.flatnonzero(ratings["slack"] >= 0)
        count = len(ratings) + len(angles)
        values = np.concatenate([ratings["sign"], per_flow, -np.ones(len(widened))])
        columns = layout.flows[t].start + np.append(ratings["element"], lines)
        columns = np.append(columns, layout.variables[t].start + ratings["slack"][widened])
        entries = values, (np.append(np.arange(count), widened), columns)
        upper = np.append(ratings["bound"], angles["bound"] + per_flow * network.shifts[lines])
        penalty = np.append(ratings["penalty"], angles["penalty"]) * layout.weights[t]
        return Rows(
            row_keys(len(problem.families), t, np.arange(count)),
            np.full(count, -np.inf),
            upper,
            self._formulation.penalties(penalty),
            sparse.csr_array(entries, shape=(count, layout.flows[-1].stop)),
        )

    def _add_balances(self, solution: Solution | None) -> Ints:
        """With a ``solution``, its losses are allowed for, and how they change with each injection."""
        formulation, weights, wanted, rooms = self._formulation, [], [], []
        for t, network in enumerate(self._networks):
            own = (network.islands @ self._columns[t]).toarray()
            load, losses = network.islands @ (self._loads[t] + network.shunts), np.zeros(len(own))
            if solution is not None:
                dispatch, grid = solution.dispatches[t], network.grid
                outputs, flows = dispatch.outputs[: own.shape[1]], dispatch.point.flows()
                drawn = dispatch.point.consumption[: grid.bus_count]
                losses = network.islands @ (drawn - network.shunts)
                marginal = scaled(2 * grid.r * flows, selector(grid.island[grid.from_bus], len(own)).T).T
                factors = network.shift_factors(marginal, self._columns[t])
                own, load = own - factors, load + losses - factors @ outputs
            weights.append(sparse.csr_array(own))
            wanted.append(load)
            rooms.append(np.abs(losses))
        terms, load = sparse.block_diag(weights, format="csr"), np.concatenate(wanted)
        hard = np.full(len(load), np.inf)
        penalty = formulation.penalties(hard, 30.0) if self.is_exact else formulation.last_resort
        rows = self._program.add_rows(
            terms @ formulation.outputs, load, load + _LOSS_ROOM * np.concatenate(rooms), penalty
        )
        return np.append(rows, self._add_capacities(terms, load, penalty))

    def _add_capacities(self, terms: Sparse, load: Floats, penalty: Floats | float) -> Ints:
        """The units that are on can meet the load. It is implied, but HiGHS finds cuts in this form."""
        formulation = self._formulation
        lower, upper = (joined(self._problem, side) for side in ("lower", "upper"))
        most = (terms.maximum(0) * upper + terms.minimum(0) * lower) @ formulation.active
        return self._program.add_rows(most, lower=load, penalty=penalty)

    def correct(self, solution: Solution) -> None:
        """Makes the flows and the losses agree with this solution of the true model, at its outputs.

        From then on the cuts charge for limits that have a penalty, and so those limits are left out here.
        """
        parts = zip(solution.dispatches, self._columns, strict=True)
        outputs = np.concatenate([each.outputs[: columns.shape[1]] for each, columns in parts])
        flows = np.concatenate([each.point.flows() for each in solution.dispatches])
        self._corrections = flows - self._dc_flows(outputs)
        self._is_corrected = True
        for numbers, on_flows, lower, upper, is_soft in self._monitored:
            moved = on_flows @ self._corrections
            self._program.set_bounds(numbers, lower - moved, upper - moved)
            self._program.set_bounds(numbers[is_soft])
        self._program.set_bounds(np.append(self._balances, np.unique(self._dropped)).astype(np.intp))
        self._balances = self._add_balances(solution)

    def add_violated(self, values: Floats) -> bool:
        """Returns whether a solution violates any limit that the program does not have."""
        outputs = self._formulation.dispatch(values)
        point, rows = np.append(outputs, self._dc_flows(outputs) + self._corrections), self._listed
        found = rows.terms @ point
        excess = np.where(self._waiting, np.maximum(found - rows.upper, rows.lower - found), 0.0)
        chosen = _worst(rows.keys, excess)
        if len(chosen):
            self._waiting[chosen] = False
            self._monitor(rows[chosen], approximate=False)
        # Most limits after contingencies are met once those of the intact grid are.
        return bool(len(chosen)) or (self._problem.model.screen is not None and self._secure(values, point))

    def _secure(self, values: Floats, point: Floats) -> bool:
        problem, shares = self._problem, self._formulation.switching.shares(values)
        loses_units = any(each.model.screen and each.model.screen.loses_units for each in problem.intervals)
        if loses_units:
            problem = _with_units_on(problem, shares > 1e-6)
        keys, pickups = [], [each.units.capacity.tobytes() for each in problem.intervals]
        for t, interval in enumerate(problem.intervals):
            own = point[problem.layout.flows[t]], point[problem.layout.variables[t]]
            reached, excess = contingencies.reached(interval, t, *own)
            reached, excess = reached[excess > _VIOLATED], excess[excess > _VIOLATED]
            new = [self._outage_rows.get(key, (0, b""))[1] != pickups[t] for key in reached.tolist()]
            reached, excess = reached[new], excess[new]
            # The worst contingency for each branch is often the only one that matters.
            order = np.argsort(-excess, kind="stable")
            branches = contingencies.pairs(interval, split_keys(reached)[2][order])[1]
            first = order[np.unique(branches, return_index=True)[1]]
            keys.append(reached[first[_worst(reached[first], excess[first])]])
        if not any(map(len, keys)):
            return False
        rows = contingencies.build_rows(problem, np.concatenate(keys))
        rows = dataclasses.replace(rows, penalty=self._formulation.penalties(rows.penalty))
        numbers = self._monitor(rows, approximate=loses_units)
        for key, t, number in zip(rows.keys.tolist(), split_keys(rows.keys)[1], numbers, strict=True):
            old, _, rewrites = self._outage_rows.get(key, (-1, b"", 0))
            if old >= 0 and rewrites <= _MOST_REWRITES:
                self._dropped.append(old)
                self._program.set_bounds(np.array([old]))
            self._outage_rows[key] = number, pickups[t], rewrites + 1
        return True

    def _monitor(self, rows: Rows, *, approximate: bool) -> Ints:
        layout, on_flows = self._problem.layout, rows.terms[:, self._count :]
        blocks = []
        for network, columns, at in zip(self._networks, self._columns, layout.flows, strict=True):
            own = rows.terms[:, at]
            used = np.flatnonzero(np.diff(own.indptr))
            factors = (
                network.shift_factors(own[used], columns) if len(used) else np.zeros((0, columns.shape[1]))
            )
            blocks.append(selector(used, len(rows)) @ sparse.csr_array(factors))
        terms = rows.terms[:, : self._count] + sparse.hstack(blocks, format="csr")
        values = total(terms @ self._formulation.outputs, constant(on_flows @ self._at_rest))
        penalty, moved = rows.penalty, on_flows @ self._corrections
        if approximate or not self.is_exact:
            penalty = np.minimum(penalty, self._formulation.last_resort / 30)
        numbers = self._program.add_rows(values, rows.lower - moved, rows.upper - moved, penalty)
        is_soft = np.isfinite(rows.penalty)
        self._program.set_bounds(numbers[is_soft & self._is_corrected])
        self._monitored.append(_Monitored(numbers, on_flows, rows.lower, rows.upper, is_soft))
        return numbers


def _worst(keys: Keys, excess: Floats) -> Ints:
    """The places of the largest violations in each interval."""
    violated = np.flatnonzero(excess > _VIOLATED)
    times = split_keys(keys[violated])[1]
    order = np.lexsort((-excess[violated], times))
    rank = np.arange(len(order)) - np.searchsorted(times[order], times[order])
    return np.sort(violated[order[rank < _BATCH]])


def _with_units_on(problem: Problem, on: Mask) -> Problem:
    """Only the units that are on pick up a lost unit's output."""
    intervals: list[Interval] = [
        dataclasses.replace(each, units=each.units._replace(on=own))
        for each, own in zip(problem.intervals, on, strict=True)
    ]
    return dataclasses.replace(problem, intervals=tuple(intervals))
