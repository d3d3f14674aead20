"""A case's tables as DataFrames."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case import columns as c
from lmpcore.case.costs import Costs
from lmpcore.case.data import CaseData

_WHOLE = ("bus", "from_bus", "to_bus", "type", "area", "zone")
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
    return _frame("bus", columns, names, pd.Index(data.bus_labels.copy(), name="bus"))


def generators(data: CaseData) -> pd.DataFrame:
    columns = _columns(data, "gen") | _cost_columns(data.p_cost, len(data.gencost), "")
    if len(data.gencost) > len(data.gen):
        columns |= _cost_columns(data.q_cost, len(data.gencost) - len(data.gen), "q_")
    return _frame("gen", columns, data.gen_names, pd.RangeIndex(1, len(data.gen) + 1, name="generator"))


def branches(data: CaseData) -> pd.DataFrame:
    columns = _columns(data, "branch")
    for label in ("rating", "rating_b", "rating_c"):
        columns[label] = np.where(columns[label] == 0, np.nan, columns[label])
    return _frame("branch", columns, data.branch_names, pd.RangeIndex(1, len(data.branch) + 1, name="branch"))


def dc_lines(data: CaseData) -> pd.DataFrame:
    return _frame(
        "dcline", _columns(data, "dcline"), None, pd.RangeIndex(1, len(data.dcline) + 1, name="dc_line")
    )


def _columns(data: CaseData, table: str) -> dict[str, Any]:
    columns = dict(zip(c.LABELS[table], getattr(data, table).T, strict=False))
    return columns | {"in_service": getattr(data, f"{table}_on")}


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
