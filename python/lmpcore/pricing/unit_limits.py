"""The multipliers of each unit's own limits: the saving in $/h for each MW or MVAr that one is widened by."""

from __future__ import annotations

import numpy as np

from lmpcore.models.families.reserves import Headroom
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.offers import ACTIVE, REACTIVE
from lmpcore.network.rows import split_keys
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.tables import Columns


def multiplier_columns(solution: Solved) -> Columns:
    """None is negative. A unit that is off has zeros, and one in an island without prices has NaN."""
    grid, on = solution.model.grid, solution.interval.units.on
    active, reactive = _of_bounds(solution, ACTIVE), np.full((2, len(on)), np.nan)
    for place in range(2):
        rows = solution.rows_of(Headroom, place)
        units, multipliers = (
            split_keys(solution.whole.problem.rows.keys[rows])[2],
            solution.multipliers_of(rows),
        )
        active[:, units] += np.maximum([-multipliers, multipliers], 0.0)
    if solution.model.reactive:
        reactive, pool = _of_bounds(solution, REACTIVE), solution.offers.pool
        reactive[:, pool >= 0] = reactive[:, solution.offers.owner[pool[pool >= 0]]]
    found = np.vstack([active, reactive]) * on + 0.0
    if solution.unsupplied is not None:
        found[:, on & solution.unsupplied[grid.bus_index[grid.data.gen_bus]]] = np.nan
    return dict(zip(("mu_pmin", "mu_pmax", "mu_qmin", "mu_qmax"), found, strict=True))


def _of_bounds(solution: Solved, kind: int) -> Floats:
    """Those of the lower and the upper limit, by generator. Each is that of the limit's own segment."""
    offers, outputs, count = solution.offers, solution.outputs, len(solution.offers.pool)
    own, found = np.flatnonzero(offers.kind == kind), np.zeros((2, count))

    def last_of(variables: Ints, otherwise: Ints) -> Ints:
        chosen = otherwise.copy()
        chosen[offers.owner[variables]] = variables
        return chosen

    first = last_of(own[::-1], np.full(count, -1))
    top = last_of(own[offers.upper[own] > 0], first)
    bottom = last_of(own[offers.lower[own] < offers.upper[own]][::-1], top)
    for row, (variables, side, bounds) in enumerate(((bottom, 1, offers.lower), (top, -1, offers.upper))):
        at = variables[first >= 0]
        is_there = side * (outputs[at] - bounds[at]) <= 1e-7
        found[row, first >= 0] = np.maximum(side * solution.reduced_costs[at], 0.0) * is_there
    return found
