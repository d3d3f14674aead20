"""A case's tables as DataFrames."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case import columns as c
from lmpcore.case.costs import Costs
from lmpcore.case.data import CaseData
from lmpcore.case.index import index_of
from lmpcore.case.market import market_of
from lmpcore.case.market_data import SCHEMAS
from lmpcore.case.state import surplus

_WHOLE = ("bus", "from_bus", "to_bus", "type", "area", "zone")
_REFERENCES = ("bus", "branch", "dc_line", "generator", "area")
_LEADING = {
    "bus": ("pd", "qd", "vmin", "vmax"),
    "gen": ("bus", "pmin", "pmax", "qmin", "qmax", "in_service"),
    "branch": ("from_bus", "to_bus", "r", "x", "b", "rating", "in_service"),
    "dcline": ("from_bus", "to_bus", "pmin", "pmax", "in_service"),
}


def buses(data: CaseData) -> pd.DataFrame:
    columns = {
        label: data.to_labels(data.bus[:, column], additive=column in (c.PD, c.QD, c.GS, c.BS))
        for column, label in enumerate(c.LABELS["bus"])
        if column != c.BUS_I
    }
    if data.coordinates is not None:
        columns["x"], columns["y"] = (data.to_labels(axis) for axis in data.coordinates.T)
    names = data.bus_names and [data.bus_names[row] if row >= 0 else "" for row in data.bus_rows]
    columns |= _ids(data, "bus") if data.bus_map is None else {}
    return _frame("bus", columns, names, pd.Index(data.bus_labels.copy(), name="bus"))


def generators(data: CaseData) -> pd.DataFrame:
    columns = _columns(data, "gen") | _cost_columns(data.p_cost, len(data.gencost), "")
    if len(data.gencost) > len(data.gen):
        columns |= _cost_columns(data.q_cost, len(data.gencost) - len(data.gen), "q_")
    if len(data.gencost):
        units = market_of(data).units
        columns |= {"startup": units.startup, "shutdown": units.shutdown}
    for label, cells in data.tables.get("generators", {}).items():
        columns[label] = cells == 1 if label == "must_run" else cells
    return _frame("gen", columns, data.gen_names, pd.RangeIndex(1, len(data.gen) + 1, name="generator"))


def branches(data: CaseData) -> pd.DataFrame:
    columns = _columns(data, "branch")
    for label in ("rating", "rating_b", "rating_c"):
        columns[label] = np.where(columns[label] == 0, np.nan, columns[label])
    return _frame("branch", columns, data.branch_names, pd.RangeIndex(1, len(data.branch) + 1, name="branch"))


def dc_lines(data: CaseData) -> pd.DataFrame:
    return _frame(
        "dcline",
        _columns(data, "dcline"),
        data.dcline_names,
        pd.RangeIndex(1, len(data.dcline) + 1, name="dc_line"),
    )


def mismatch(data: CaseData) -> pd.DataFrame:
    power = surplus(data)
    p, q = (data.to_labels(part, additive=True) for part in (power.real, power.imag))
    return pd.DataFrame({"p": p, "q": q, "mva": np.hypot(p, q)}, pd.Index(data.bus_labels.copy(), name="bus"))


def market_table(data: CaseData, title: str) -> pd.DataFrame:
    """Every column, with its defaults filled in. What has none is NaN, or "" among names."""
    schema, given = SCHEMAS[title], data.tables.get(title, {})
    size = len(next(iter(given.values()), ()))
    columns = {label: _references(given.get(label, ("",) * size), label) for label in schema.texts}
    columns |= {label: given.get(label, np.full(size, np.nan)) for label in schema.numbers}
    columns |= {label: list(cells) for label, cells in given.items() if label not in columns}
    if title == "storage":
        stores = market_of(data).storage
        columns |= {label: getattr(stores, label) for label in schema.numbers}
        if columns["bus"].dtype == object and (stores.bus >= 0).all():
            columns["bus"] = data.bus_labels[[index_of(data, "bus").read(cell) for cell in given["bus"]]]
    for label, default in (("weight", 1.0), ("price", 0.0)):
        if label in schema.numbers:
            columns[label] = np.where(np.isnan(columns[label]), default, columns[label])
    if title == "reserves":
        for label, defaults in (("products", columns["reserve"]), ("direction", "up")):
            columns[label] = np.where(columns[label] == "", defaults, columns[label])
    frame = pd.DataFrame(columns, copy=True)
    return frame.set_index(schema.texts[0]) if title in ("reserves", "storage") else frame


def _references(cells: tuple[str, ...], label: str) -> Any:
    """Elements that are all given by number come as numbers."""
    if label in _REFERENCES and all(re.fullmatch(r"|0|[1-9][0-9]{0,14}", cell) for cell in cells):
        return np.array([cell or np.nan for cell in cells], dtype=np.int64 if all(cells) else np.float64)
    return np.array(cells, dtype=object)


def _columns(data: CaseData, table: str) -> dict[str, Any]:
    columns = dict(zip(c.LABELS[table], getattr(data, table).T, strict=False))
    return columns | {"in_service": getattr(data, f"{table}_on")} | _ids(data, table)


def _ids(data: CaseData, table: str) -> dict[str, Any]:
    """The column ``id``, if the case came from a program that knows its elements by one."""
    cells = data.extras.get(f"{table}_id")
    fits = isinstance(cells, np.ndarray) and cells.shape == (len(getattr(data, table)), 1)
    return {"id": data.extras[f"{table}_id"][:, 0]} if fits else {}


def _cost_columns(costs: Costs, given: int, prefix: str) -> dict[str, Any]:
    """The coefficients, NaN where a cost is no valid polynomial; and the points of curves, if any."""
    polynomial = np.arange(len(costs.c0)) < given
    polynomial[[*costs.curves, *costs.faults]] = False
    columns = {
        prefix + term: np.where(polynomial, getattr(costs, term), np.nan) for term in ("c2", "c1", "c0")
    }
    if costs.curves:
        columns[prefix + "curve"] = points = np.full(len(polynomial), None)
        for row, (x, y) in costs.curves.items():
            points[row] = list(zip(x.tolist(), y.tolist(), strict=True))
    return columns


def _frame(table: str, columns: dict[str, Any], names: Any, index: pd.Index) -> pd.DataFrame:
    for label in columns.keys() & _WHOLE:
        if ((columns[label] == np.rint(columns[label])) & (np.abs(columns[label]) <= 2**53)).all():
            columns[label] = columns[label].astype(np.int64)
    ordered = {label: columns[label] for label in _LEADING[table]} | columns
    if names:
        ordered["name"] = list(names)
    return pd.DataFrame(ordered, index=index, copy=True)
