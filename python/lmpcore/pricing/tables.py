"""A result's tables as plain columns, the index first. pandas is needed only to make a DataFrame of one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.network.arrays import Floats, Mask
from lmpcore.network.grid import Grid
from lmpcore.network.limits import FLOW, FROM_END, TO_END
from lmpcore.network.offers import ACTIVE, DC_FLOW, DC_REACTIVE, SHED, SURPLUS
from lmpcore.pricing.binding import has_shadow_price, shed_load, spilt_supply
from lmpcore.pricing.components import PARTS, Decomposition
from lmpcore.pricing.interval import Solved

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]


def frame(columns: Columns) -> pd.DataFrame:
    """A DataFrame that shares nothing with ``columns``, indexed by the first of them."""
    import pandas as pd

    (name, index), *rest = columns.items()
    return pd.DataFrame(dict(rest), index=pd.Index(index, name=name, copy=True), copy=True)


def by_bus(solution: Solved, values: Floats, *, reactive: bool = False) -> Floats:
    """One half of a vector over balance rows or states, by the user's buses. NaN if the model lacks it.

    Like the next two, it may return a view of what it was given.
    """
    model = solution.model
    grid, count = model.grid, model.grid.bus_count
    if reactive and not model.reactive:
        return grid.no_values
    return grid.to_labels(values[count : 2 * count] if reactive else values[:count])


def prices_by_bus(solution: Solved, values: Floats, *, reactive: bool = False) -> Floats:
    """`by_bus`, with NaN in the islands that have no supply."""
    if solution.unsupplied is not None:
        count = len(solution.unsupplied) * (1 + solution.model.reactive)
        values = np.where(np.resize(solution.unsupplied, count), np.nan, values[:count])
    return by_bus(solution, values, reactive=reactive)


def amounts_by_bus(grid: Grid, amounts: Floats) -> Floats:
    """An additive quantity by the user's buses: NaN where there is no price, and once for fused buses."""
    if grid.keeps_labels:
        return amounts
    by_row = np.zeros(len(grid.data.bus))
    by_row[grid.buses] = amounts
    return np.where(grid.label_index < 0, np.nan, grid.data.to_labels(by_row, additive=True))


def component_columns(decomposition: Decomposition) -> Columns:
    solution, parts = decomposition.solution, decomposition.parts
    return {
        prefix + name: prices_by_bus(solution, part, reactive=bool(prefix))
        for prefix in ("", "rlmp_")
        for name, part in zip(PARTS, parts, strict=True)
    }


def bus_columns(solution: Solved, components: Columns) -> Columns:
    problem, grid = solution.interval, solution.model.grid
    angles, shed = solution.state[: grid.bus_count], shed_load(solution)
    turns = grid.data.bus[grid.buses[grid.references], c.VA]
    # One island's reference serves every bus as it is.
    island = grid.island if len(turns) > 1 else 0
    if SHED in solution.offers.kinds:
        shed = np.minimum(shed, np.maximum(problem.pd, 0.0))
    columns = {"bus": grid.data.bus_labels, "lmp": prices_by_bus(solution, solution.prices)}
    columns |= {name: components[name] for name in PARTS}
    columns["rlmp"] = prices_by_bus(solution, solution.prices, reactive=True)
    columns |= components
    columns |= {
        "vm": by_bus(solution, solution.state, reactive=True),
        "va": grid.to_labels(np.degrees(angles - angles[grid.references][island]) + turns[island]),
        "pd": amounts_by_bus(grid, problem.pd),
        "qd": amounts_by_bus(grid, problem.qd),
        "shed": amounts_by_bus(grid, shed),
    }
    if SURPLUS in solution.offers.kinds:
        columns["surplus"] = amounts_by_bus(grid, spilt_supply(solution))
    if problem.cut_off is not None:
        cut_off = grid.data.to_labels(problem.cut_off, additive=True)
        columns |= {name: np.where(cut_off > 0, cut_off, columns[name]) for name in ("pd", "shed")}
    return columns


def generator_columns(solution: Solved, marginal: Mask) -> Columns:
    """``marginal`` is by variable. No output is shown past its limit by rounding."""
    model, offers, units = solution.model, solution.offers, solution.interval.units
    gen, base = model.grid.data.gen, model.grid.base
    p, q = offers.unit_outputs(solution.outputs)
    setting = np.zeros(len(p), dtype=bool)
    setting[offers.owner[marginal & (offers.kind == ACTIVE)]] = True

    def within(outputs: Floats, low: Floats, high: Floats) -> Floats:
        return np.where(units.on, np.minimum(np.maximum(base * outputs, low), high), 0.0) + 0.0

    return {
        "generator": np.arange(1, len(p) + 1),
        "bus": gen[:, c.GEN_BUS].astype(np.int64),
        "p": within(p, units.pmin, units.pmax),
        "q": within(q, gen[:, c.QMIN], gen[:, c.QMAX]) if model.reactive else np.full(len(p), np.nan),
        "marginal": setting,
        "in_service": units.on,
    }


def _by_branch(grid: Grid, flows: Floats) -> Floats:
    """In MW or MVAr by the case's branches, along the last axis."""
    data = grid.data
    found = np.zeros((*flows.shape[:-1], len(data.branch)))
    found.T[grid.branches] = (grid.base * flows + 0.0).T
    if len(grid.branches) < np.count_nonzero(data.branch_on):
        found[..., data.branch_on & (data.from_bus == data.to_bus)] = np.nan  # Priced as a shunt.
    return found


def from_end_flows(solution: Solved) -> Floats:
    return _by_branch(solution.model.grid, solution.point.branch_flows()[0])


def branch_columns(solution: Solved) -> Columns:
    model, limits = solution.model, solution.limits
    grid, data = model.grid, model.grid.data
    flows, shadow = _by_branch(grid, solution.point.branch_flows()), np.zeros(len(data.branch))
    if not model.reactive:
        flows[1::2] = np.nan
    own = np.isin(limits["kind"], (FLOW, FROM_END, TO_END)) & has_shadow_price(solution)
    np.add.at(shadow, grid.branches[limits["element"][own]], solution.multipliers[own])
    rating = data.branch[:, c.RATE_A].copy()
    if not np.array_equal(model.ratings, grid.ratings(rating)):
        rating[grid.branches] = grid.base * model.ratings
    return {
        "branch": np.arange(1, len(data.branch) + 1),
        "from_bus": data.branch[:, c.F_BUS].astype(np.int64),
        "to_bus": data.branch[:, c.T_BUS].astype(np.int64),
        **dict(zip(("p_from", "q_from", "p_to", "q_to"), flows, strict=True)),
        "loss": flows[0] + flows[2],
        "rating": np.where((rating > 0) & (rating < np.inf), rating, np.nan),
        "shadow_price": shadow,
        "in_service": data.branch_on,
    }


def dc_line_columns(solution: Solved) -> Columns:
    """Signs are those of branches: power into the line at each end."""
    model, offers = solution.model, solution.offers
    data, power = model.grid.data, model.grid.base * solution.outputs
    lines, on = data.dcline, data.dcline_on
    flows = offers.kind == DC_FLOW
    sent = np.bincount(offers.owner[flows], power[flows], len(lines)).astype(float)
    sent = np.where(on, np.clip(sent, lines[:, c.DC_PMIN], lines[:, c.DC_PMAX]), 0.0) + 0.0
    lost = -offers.columns[:, np.flatnonzero(flows)].sum(axis=0) * power[flows]
    loss = np.where(on, lines[:, c.DC_LOSS0] + np.bincount(offers.owner[flows], lost, len(lines)), 0.0)
    reactive = np.full((2, len(lines)), 0.0 if model.reactive else np.nan)
    if model.reactive:
        reactive[:, on] -= power[offers.kind == DC_REACTIVE].reshape(2, -1)
    return {
        "dc_line": np.arange(1, len(lines) + 1),
        "from_bus": lines[:, c.DC_F_BUS].astype(np.int64),
        "to_bus": lines[:, c.DC_T_BUS].astype(np.int64),
        "p_from": sent,
        "q_from": reactive[0],
        "p_to": loss - sent,
        "q_to": reactive[1],
        "loss": loss,
        "in_service": on,
    }
