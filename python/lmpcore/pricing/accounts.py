"""One interval's money in $/h, as plain columns.

Arrays here have a row for active power and, if the model has it, one for reactive power.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.market import market_of
from lmpcore.network.arrays import Floats, Ints, Mask
from lmpcore.network.offers import ACTIVE, REACTIVE, SHED, SURPLUS
from lmpcore.network.variables import standing_costs
from lmpcore.pricing.binding import shed_load, spilt_supply
from lmpcore.pricing.components import PARTS, Decomposition
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.markets import offer_awards, storage_columns
from lmpcore.pricing.tables import Columns, amounts_by_bus


class Accounts(NamedTuple):
    """The tables of a `Settlement`. A simulation adds these up."""

    totals: Columns
    components: Columns
    loads: Columns
    generators: Columns
    storage: Columns | None
    reserve_payment: float


def accounts_of(decomposition: Decomposition, generators: Columns, dc_lines: Columns) -> Accounts:
    solution, grid = decomposition.solution, decomposition.grid
    data, count, layers = grid.data, grid.bus_count, 2 if decomposition.model.reactive else 1
    prices = solution.prices[: layers * count].reshape(layers, count)
    parts = decomposition.parts[:, : layers * count].reshape(len(PARTS), layers, count)
    if solution.unsupplied is not None:
        prices, parts = prices * ~solution.unsupplied, parts * ~solution.unsupplied

    def at_buses(rows: Ints, on: Mask | slice, table: Columns, end: str = "") -> Floats:
        buses = grid.bus_index[rows[on]]
        return np.array([np.bincount(buses, table[name + end][on], count) for name in "pq"[:layers]], float)

    def revenues(rows: Ints, table: Columns) -> Floats:
        return prices.take(grid.bus_index[rows], axis=1) * np.array([table["p"], table["q"]])[:layers] + 0.0

    load, supply = _served_load(solution), at_buses(data.gen_bus, data.gen_on, generators)
    earned, stores = revenues(data.gen_bus, generators), None
    payments = prices * load
    payments += 0.0
    amounts = {"load_payment": payments.sum(axis=1), "generator_revenue": earned.sum(axis=1)}
    if "storage" in data.tables and len((table := storage_columns(solution))["bus"]):
        own = market_of(data).storage
        supply, sold = supply + at_buses(own.bus, slice(None), table), revenues(own.bus, table)
        stores = _profits(solution, "storage", table, sold, own.price * table["discharge"])
        amounts["storage_revenue"] = sold.sum(axis=1)
    amounts["surplus"] = amounts["load_payment"] - sum(list(amounts.values())[1:])
    others = {}  # What else is taken from the buses, and pays no one.
    if data.dcline_on.any():
        ends = (data.dcline_from, "_from"), (data.dcline_to, "_to")
        others["dc_lines"] = sum(at_buses(rows, data.dcline_on, dc_lines, end) for rows, end in ends)
    if SURPLUS in solution.offers.kinds and (spilt := spilt_supply(solution)).any():
        others["spilt"] = np.array([spilt, np.zeros(count)])[:layers]
    withdrawn = sum(others.values(), load - supply)
    surplus = dict(zip(PARTS, np.einsum("plb,lb->pl", parts, withdrawn), strict=True))
    surplus |= {name: -(prices * taken).sum(axis=1) for name, taken in others.items()}
    if solution.unsupplied is not None:
        payments[:, solution.unsupplied] = np.nan
    if not grid.keeps_labels:
        payments = np.array([amounts_by_bus(grid, row) for row in payments])
    units = _profits(solution, "generator", generators, earned, _unit_costs(solution))
    return Accounts(
        _money_table("amount", amounts),
        _money_table("component", surplus),
        {"bus": data.bus_labels} | _split(payments, "payment"),
        units,
        stores,
        float(
            sum(each["reserve_revenue"].sum() for each in (units, stores or {}) if "reserve_revenue" in each)
        ),
    )


def _served_load(solution: Solved) -> Floats:
    """Shed load pays nothing. The dc model counts shunt conductance as load."""
    problem, shed = solution.interval, shed_load(solution)
    if not problem.model.reactive:
        return np.array([problem.pd - shed + problem.model.grid.bus_column(c.GS)])
    load = np.array([problem.pd, problem.qd])
    if SHED in solution.offers.kinds:
        load *= 1 - np.divide(shed, problem.pd, out=np.zeros(len(shed)), where=shed > 0)
    return load


def _split(amounts: Floats, total: str) -> Columns:
    reactive = amounts[1] if len(amounts) > 1 else np.full(amounts.shape[1], np.nan)
    return {"active": amounts[0], "reactive": reactive, total: amounts.sum(axis=0)}


def _money_table(index: str, rows: dict[str, Floats]) -> Columns:
    return {index: list(rows)} | _split(np.array(list(rows.values())).T + 0.0, "total")


def _unit_costs(solution: Solved) -> Floats:
    offers, model, outputs = solution.offers, solution.model, solution.outputs
    data, own = model.grid.data, (offers.kind == ACTIVE) | (offers.kind == REACTIVE)
    variable = model.grid.base * (offers.linear + offers.quadratic * outputs) * outputs
    fixed = standing_costs(data.p_cost) + (standing_costs(data.q_cost) if model.reactive else 0.0)
    running = np.bincount(offers.owner[own], variable[own], len(data.gen)).astype(float)
    return running + np.where(solution.interval.units.on, fixed, 0.0)


def _profits(solution: Solved, holder: str, table: Columns, revenues: Floats, cost: Floats) -> Columns:
    """``holder`` is "generator" or "storage". The cost of an award is its offer."""
    columns = {name: table[name] for name in (holder, "bus")} | _split(revenues, "revenue")
    data, income = solution.model.grid.data, columns["revenue"]
    if data.tables and len((offers := market_of(data).reserve_offers).mw):
        owners, (mw, prices) = getattr(offers, holder), offer_awards(solution)
        columns["reserve_revenue"], offered = (
            np.bincount(owners + 1, mw * each, len(cost) + 1)[1:] for each in (prices, offers.price)
        )
        income, cost = income + columns["reserve_revenue"], cost + offered
    return columns | {"cost": cost, "profit": income - cost}
