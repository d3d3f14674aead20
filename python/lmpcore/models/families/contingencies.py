"""Ratings after a contingency. There are too many to list, so a row is made once its limit is reached.

A row's owner holds its contingency, its branch and the direction of the flow.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Interval, Problem, RowFamily
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.limits import Description, branch_name
from lmpcore.network.offers import ACTIVE
from lmpcore.network.outages import OutageScreen
from lmpcore.network.rows import Keys, Rows, row_keys, split_keys, stack_rows

CODE = 0


def _screen(interval: Interval) -> OutageScreen:
    assert interval.model.screen is not None
    return interval.model.screen


def pairs(interval: Interval, owners: Ints) -> tuple[Ints, Ints, Ints]:
    """The contingencies, the internal branches and the signs."""
    return *np.divmod(owners // 2, interval.model.grid.branch_count), 2 * (owners % 2) - 1


class ContingencyLimits(RowFamily):
    kind = "flow"

    def describe(self, interval: Interval, owner: int, upper: bool) -> Description:
        grid, screen = interval.model.grid, _screen(interval)
        lost, branch, _ = map(int, pairs(interval, np.array(owner)))
        name, number = f"{branch_name(grid, branch)} {screen.condition(lost)}", int(grid.branches[branch]) + 1
        return Description(name, self.kind, number, "MW", grid.base, *screen.identity(lost))


def reached(interval: Interval, t: int, flows: Floats, outputs: Floats) -> tuple[Keys, Floats]:
    """The keys of the limits that these flows and variables reach or violate, and their values."""
    model, screen, units = interval.model, _screen(interval), interval.units
    ratings = screen.emergency_ratings(model.ratings)
    covered = ratings >= model.ratings
    if model.softness.overload:
        ratings = ratings + outputs[: len(flows)]
    power = interval.offers.totals(ACTIVE, outputs, len(units.on))
    lost, branches, after = screen.near(flows, power, units.capacity, ratings, covered, TOUCH)
    owners = 2 * (lost.astype(np.int64) * len(flows) + branches) + (after > 0)
    return row_keys(CODE, t, owners), np.abs(after) - ratings[branches]


def build_rows(problem: Problem, keys: Keys) -> Rows:
    """For these keys, by interval."""
    _, intervals, owners = split_keys(keys)
    tables = [_rows_of(problem, t, owners[intervals == t]) for t in np.unique(intervals).tolist()]
    return stack_rows(tables or [problem.rows[:0]])


def _rows_of(problem: Problem, t: int, owners: Ints) -> Rows:
    interval, layout = problem.intervals[t], problem.layout
    model, offers, screen = interval.model, interval.offers, _screen(interval)
    lost, branches, signs = pairs(interval, owners)
    on_flows, on_units = screen.terms(lost, branches, interval.units.capacity)
    parts = [(signs[on_flows.row] * on_flows.data, on_flows.row, layout.flows[t].start + on_flows.col)]
    if on_units.nnz:
        active = np.flatnonzero(offers.kind == ACTIVE)
        segments = sparse.csr_array(
            (np.ones(len(active)), (offers.owner[active], active)),
            shape=(on_units.shape[1], len(offers.kind)),
        )
        own = (on_units @ segments).tocoo()
        parts.append((signs[own.row] * own.data, own.row, layout.variables[t].start + own.col))
    if model.softness.overload:
        parts.append((-np.ones(len(owners)), np.arange(len(owners)), layout.variables[t].start + branches))
    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    terms = sparse.csr_array((values, (rows, columns)), shape=(len(owners), layout.flows[-1].stop))
    upper = screen.emergency_ratings(model.ratings)[branches]
    penalty = np.full(len(owners), model.softness.flow * layout.weights[t])
    return Rows(row_keys(CODE, t, owners), np.full(len(owners), -np.inf), upper, penalty, terms)


def has_same_rows(old: Interval, new: Interval) -> bool:
    """Whether a row that was made for one interval serves the other too."""
    screen = _screen(new)
    same_pickup = not screen.loses_units or np.array_equal(old.units.capacity, new.units.capacity)
    return old.model.screen is screen and old.model.ratings is new.model.ratings and same_pickup
