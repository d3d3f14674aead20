"""A result's interfaces, reserves, awards, stores and ranges as text, for a terminal and the report."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lmpcore.network.limits import unit_name
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.ranges import range_columns
from lmpcore.pricing.tables import Columns


class Column(NamedTuple):
    """A column without a unit holds text."""

    title: str
    unit: str | None
    cells: list[str]


def amounts(values: Any, digits: int = 2) -> list[str]:
    return ["–" if math.isnan(value) else f"{value:z,.{digits}f}" for value in np.asarray(values).tolist()]


def _figures(table: Columns, unit: str, **titles: str) -> list[Column]:
    return [
        Column(title, unit, amounts(table[key], 2 if "$" in unit else 1)) for key, title in titles.items()
    ]


def interfaces(result: Priced) -> list[Column]:
    table = result.interfaces
    return [
        Column("Interface", None, table["interface"]),
        *_figures(table, "MW", mw="Flow", min="Min", max="Max"),
        *_figures(table, "$/MWh", shadow_price="Shadow price"),
        *_figures(table, "MW", violation="Past it by") * bool(table["violation"].any()),
    ]


def reserves(result: Priced) -> list[Column]:
    table = result.reserves
    return [
        Column("Reserve", None, table["reserve"]),
        *_figures(table, "MW", mw="Required", met="Met"),
        *_figures(table, "MW", shortage="Short") * bool(table["shortage"].any()),
        *_figures(table, "$/MWh", price="Price"),
    ]


def awards(result: Priced) -> list[Column]:
    """Those that are not zero, the largest first."""
    table = result.awards
    order = [at for at in np.argsort(-table["mw"].round(6), kind="stable").tolist() if table["mw"][at] > 1e-6]
    table = {name: [cells[at] for at in order] for name, cells in table.items()}
    holders = [
        each if isinstance(each, str) else unit_name(result.data, each - 1) for each in table["generator"]
    ]
    return [
        Column("Award to", None, holders),
        Column("Product", None, table["product"]),
        *_figures(table, "MW", mw="Held"),
        *_figures(table, "$/MWh", price="Price"),
    ]


def storage(result: Priced) -> list[Column]:
    table = result.storage
    return [
        Column("Store", None, table["storage"]),
        Column("Bus", "", list(map(str, table["bus"].tolist()))),
        *_figures(table, "MW", charge="Charge", discharge="Discharge"),
        *_figures(table, "MWh", level="Level"),
        *_figures(table, "$/MWh", value="Value"),
    ]


def ranges(result: Priced) -> list[Column]:
    table = range_columns(result.ranges or [])
    figures = [Column(key.title(), "", amounts(table[key], 4)) for key in ("value", "low", "high")]
    return [Column("Price", None, table["price"]), *figures, Column("Unit", None, table["unit"])]


def skipped(result: Priced) -> list[Column]:
    table = result.skipped
    return [Column("Contingency", None, table["contingency"]), Column("Reason", None, table["reason"])]


# By key: a title, and what makes the table.
MARKET = {
    "interfaces": ("Interfaces", interfaces),
    "reserves": ("Reserves", reserves),
    "awards": ("Reserve awards", awards),
    "storage": ("Storage", storage),
}
CAVEATS = {"ranges": ("Prices that are not unique", ranges), "skipped": ("Skipped contingencies", skipped)}
