"""Who pays and who is paid at the nodal prices, in $/h."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.network.arrays import Floats
from lmpcore.network.offers import ACTIVE, REACTIVE
from lmpcore.network.variables import standing_costs
from lmpcore.pricing.binding import shed_load
from lmpcore.pricing.components import PARTS, Decomposition
from lmpcore.pricing.explanation import money
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.rights import payouts
from lmpcore.pricing.tables import Columns, amounts_by_bus, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Settlement:
    """Money in $/h, active and reactive together. ``surplus`` is what loads pay less what generators get.

    ``totals`` splits those three into active and reactive, and ``components`` splits the surplus. ``loads``
    is by bus and ``generators`` by unit. ``congestion_rent`` is what funds transmission rights; ``ftrs``,
    ``ftr_payout`` and ``revenue_adequate`` are None unless a table of rights was given.
    """

    load_payment: float
    generator_revenue: float
    surplus: float
    congestion_rent: float
    totals: pd.DataFrame
    components: pd.DataFrame
    loads: pd.DataFrame
    generators: pd.DataFrame
    ftrs: pd.DataFrame | None = None
    ftr_payout: float | None = None
    revenue_adequate: bool | None = None

    def __repr__(self) -> str:
        # A simulation's tables may have a row for each period.
        totals, parts = (
            each["total"].groupby(level=-1, sort=False).sum(min_count=1)
            for each in (self.totals, self.components)
        )
        rows = [(str(name).replace("_", " "), value) for name, value in totals.items()]
        rows += [(f"  {name}".replace("dc_", "DC "), value) for name, value in parts.items()]
        title, more = self._title_and_more_rows()
        rows += more + ([] if self.ftr_payout is None else [("FTR payout", self.ftr_payout)])
        lines = [title, *(f"  {name:<18}{money(value):>16}" for name, value in rows)]
        if self.ftr_payout is not None:
            short = f"falls {money(self.ftr_payout - self.congestion_rent)} short of"
            lines.append(f"The congestion rent {'covers' if self.revenue_adequate else short} the payout.")
        return "\n".join(lines)

    def _title_and_more_rows(self) -> tuple[str, list[tuple[str, float]]]:
        return "Settlement in $/h", []

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Accounts(NamedTuple):
    """One interval's money in $/h, as the tables of a `Settlement`. A simulation adds these up."""

    totals: Columns
    components: Columns
    loads: Columns
    generators: Columns


# The components of the surplus that make up the congestion rent.
RENT = ("congestion", "dc_lines")


def accounts_of(decomposition: Decomposition, generators: Columns, dc_lines: Columns) -> Accounts:
    """Arrays here have a row for active power and, if the model has it, one for reactive power."""
    solution, grid = decomposition.solution, decomposition.grid
    data, count, layers = grid.data, grid.bus_count, 2 if decomposition.model.reactive else 1
    prices = solution.prices[: layers * count].reshape(layers, count)
    parts = decomposition.parts[:, : layers * count].reshape(len(PARTS), layers, count)

    def at_buses(rows: np.ndarray, on: np.ndarray, table: Columns, names: tuple[str, str]) -> Floats:
        buses = grid.bus_index[rows[on]]
        return np.array([np.bincount(buses, table[name][on], count) for name in names[:layers]], dtype=float)

    load, supply = _served_load(solution), at_buses(data.gen_bus, data.gen_on, generators, ("p", "q"))
    converted = at_buses(data.dcline_from, data.dcline_on, dc_lines, ("p_from", "q_from"))
    converted += at_buses(data.dcline_to, data.dcline_on, dc_lines, ("p_to", "q_to"))
    outputs = np.array([generators["p"], generators["q"]])[:layers]
    revenues = np.where(data.gen_on, prices[:, grid.bus_index[data.gen_bus]] * outputs, 0.0) + 0.0
    paid, earned = (prices * load).sum(axis=1), revenues.sum(axis=1)
    surplus = dict(zip(PARTS, (parts * (load - supply + converted)).sum(axis=2), strict=True))
    if data.dcline_on.any():
        surplus["dc_lines"] = -(prices * converted).sum(axis=1)
    payments = np.array([amounts_by_bus(grid, row) for row in prices * load + 0.0])
    return Accounts(
        _money_table("amount", {"load_payment": paid, "generator_revenue": earned, "surplus": paid - earned}),
        _money_table("component", surplus),
        {"bus": data.bus_labels} | _split(payments, "payment"),
        _unit_table(solution, generators, revenues),
    )


def settle(accounts: Accounts, decomposition: Decomposition, ftrs: Any) -> Settlement:
    components, grid = accounts.components, decomposition.grid
    rent = float(components["total"][np.isin(components["component"], RENT)].sum())
    rights: tuple[Any, ...] = ()
    if ftrs is not None:
        table = payouts(
            grid.data, grid.to_labels(decomposition.parts[:2, : grid.bus_count].sum(axis=0)), ftrs
        )
        owed = float(table["payout"].sum())
        rights = frame(table), owed, covers(rent, owed, accounts.loads["payment"])
    paid, earned, surplus = accounts.totals["total"].tolist()
    totals, parts, loads, units = map(frame, accounts)
    return Settlement(paid, earned, surplus, rent, totals, parts, loads, units, *rights)


def covers(rent: float, owed: float, payments: Floats) -> bool:
    """Whether the congestion rent funds the rights, to within the rounding in the loads' ``payments``."""
    return bool(owed <= rent + 1e-7 * np.nansum(np.abs(payments)) + 1e-9)


def _served_load(solution: Solved) -> Floats:
    """Shed load pays nothing. The dc model counts shunt conductance as load."""
    problem, shed = solution.interval, shed_load(solution)
    if not problem.model.reactive:
        return np.array([problem.pd - shed + problem.model.grid.bus_column(c.GS)])
    served = 1 - np.divide(shed, problem.pd, out=np.zeros(len(shed)), where=shed > 0)
    return np.array([problem.pd, problem.qd]) * served


def _split(amounts: Floats, total: str) -> Columns:
    reactive = amounts[1] if len(amounts) > 1 else np.full(amounts.shape[1], np.nan)
    return {"active": amounts[0], "reactive": reactive, total: amounts.sum(axis=0)}


def _money_table(index: str, rows: dict[str, Floats]) -> Columns:
    return {index: list(rows)} | _split(np.array(list(rows.values())).T + 0.0, "total")


def _unit_table(solution: Solved, generators: Columns, revenues: Floats) -> Columns:
    offers, model, outputs = solution.offers, solution.model, solution.outputs
    data, own = model.grid.data, (offers.kind == ACTIVE) | (offers.kind == REACTIVE)
    variable = model.grid.base * (offers.linear + offers.quadratic * outputs) * outputs
    fixed = standing_costs(data.p_cost) + (standing_costs(data.q_cost) if model.reactive else 0.0)
    cost = np.bincount(offers.owner[own], variable[own], len(data.gen)) + np.where(
        solution.interval.units.on, fixed, 0.0
    )
    columns = {name: generators[name] for name in ("generator", "bus")} | _split(revenues, "revenue")
    return columns | {"cost": cost, "profit": columns["revenue"] - cost}
