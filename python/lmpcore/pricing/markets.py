"""A result's tables of interfaces, reserves, awards and stores. Each has the same rows in every interval."""

from __future__ import annotations

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.market import market_of
from lmpcore.models.families.interfaces import Interfaces
from lmpcore.models.families.reserves import Requirements
from lmpcore.models.families.storage import Levels
from lmpcore.network.arrays import Floats
from lmpcore.network.offers import AWARD, CHARGE, DISCHARGE, LEVEL, STORE_REACTIVE
from lmpcore.pricing.binding import NO_VIOLATION
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.tables import Columns


def _violations(solution: Solved, rows: slice) -> Floats:
    past = solution.whole.row_violations[rows]
    return np.where(past > NO_VIOLATION, solution.model.grid.base * past, 0.0)


def interface_columns(solution: Solved) -> Columns:
    table, rows = market_of(solution.model.grid.data).interfaces, solution.rows_of(Interfaces)
    flows, past = solution.model.grid.base * solution.whole.row_values[rows], _violations(solution, rows)
    return {
        "interface": list(table.names),
        "mw": np.where(past > 0, flows, np.clip(flows, table.lower, table.upper)) + 0.0,
        "min": np.where(table.lower > -np.inf, table.lower, np.nan),
        "max": np.where(table.upper < np.inf, table.upper, np.nan),
        "shadow_price": np.abs(solution.multipliers_of(rows)),
        "violation": past,
    }


def reserve_prices(solution: Solved) -> Floats:
    return np.maximum(-solution.multipliers_of(solution.rows_of(Requirements)), 0.0) + 0.0


def offer_awards(solution: Solved) -> tuple[Floats, Floats]:
    """By reserve offer: its award in MW, and the sum of the prices of the reserves that it counts toward."""
    market = market_of(solution.model.grid.data)
    most = market.reserve_offers.mw
    prices = reserve_prices(solution) @ market.reserves.counts if len(most) else most
    return np.clip(solution.amounts(AWARD, len(most)), 0.0, most) + 0.0, prices


def reserve_columns(solution: Solved) -> Columns:
    table, given = market_of(solution.model.grid.data).reserves, solution.interval.requirements
    rows, wanted = solution.rows_of(Requirements), table.mw if given is None else given
    met, short = solution.model.grid.base * solution.whole.row_values[rows], _violations(solution, rows)
    return {
        "reserve": list(table.names),
        "mw": wanted,
        "met": np.maximum(met, np.where(short > 0, 0.0, wanted)) + 0.0,
        "shortage": np.minimum(short, wanted),
        "price": reserve_prices(solution),
    }


def award_columns(solution: Solved) -> Columns:
    """A row for each holder and product that has an offer. Its steps are added up."""
    market = market_of(solution.model.grid.data)
    offers, (mw, prices) = market.reserve_offers, offer_awards(solution)
    owners = zip(offers.generator.tolist(), offers.storage.tolist(), strict=True)
    holders = [unit + 1 if unit >= 0 else market.storage.names[store] for unit, store in owners]
    rows: dict[tuple[int | str, str], int] = {}
    pairs = zip(holders, offers.product, strict=True)
    places = np.array([rows.setdefault(pair, len(rows)) for pair in pairs], dtype=np.intp)
    price = np.zeros(len(rows))
    price[places] = prices
    return {
        "generator": [holder for holder, _ in rows],
        "product": [product for _, product in rows],
        "mw": np.bincount(places, mw, len(rows)).astype(float),
        "price": price,
    }


def storage_columns(solution: Solved) -> Columns:
    """It has no rows outside a horizon, where stores take no part."""
    data, rows = solution.model.grid.data, solution.rows_of(Levels)
    table, count = market_of(data).storage, rows.stop - rows.start
    charge, discharge, level, q = (
        np.clip(solution.amounts(kind, count), low[:count], high[:count]) + 0.0
        for kind, low, high in (
            (CHARGE, np.zeros(count), table.charge_max),
            (DISCHARGE, np.zeros(count), table.pmax),
            (LEVEL, table.energy_min, table.energy),
            (STORE_REACTIVE, table.qmin, table.qmax),
        )
    )
    return {
        "storage": list(table.names[:count]),
        "bus": data.bus[table.bus[:count], c.BUS_I].astype(np.int64),
        "charge": charge,
        "discharge": discharge,
        "p": discharge - charge,
        "q": q if solution.model.reactive else np.full(count, np.nan),
        "level": level,
        "value": solution.multipliers_of(rows) + 0.0,
    }
