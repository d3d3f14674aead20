"""Financial transmission rights: the user's table, checked and paid."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats.tabular import Table, read_table
from lmpcore.network.arrays import Floats, Ints, Mask
from lmpcore.pricing.tables import Columns

_COLUMNS = ["source", "sink", "mw"]
_FORMS = "give a DataFrame or a table file with the columns source, sink and mw, or a list of such triples"


def payouts(data: CaseData, hedged: Floats, ftrs: Any) -> Columns:
    """``hedged`` is the part of the price that a right pays on, by the user's buses."""
    rights, source, sink = read_rights(data, ftrs, ~np.isnan(hedged))
    spread = hedged[sink] - hedged[source]
    return rights | {"price": spread, "payout": rights["mw"] * spread + 0.0}


def read_rights(data: CaseData, ftrs: Any, priced: Mask) -> tuple[Columns, Ints, Ints]:
    """The table, and the positions of its sources and sinks, which must be among the ``priced`` buses."""
    ftrs = ftrs if isinstance(ftrs, str | os.PathLike) else _as_frame(ftrs)
    table = read_table(ftrs, is_header=lambda keys: set(_COLUMNS) <= set(keys))
    if wrong := [name for name in _COLUMNS if table.keys.count(name) != 1]:
        fault = "repeats the" if wrong[0] in table.keys else "has no"
        raise CaseError(f"ftrs {fault} column {wrong[0]}; {_FORMS}")
    values = table.numbers([table.keys.index(name) for name in _COLUMNS])
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise CaseError(f"ftrs, {table.where(row)}: {_COLUMNS[column]} is empty or infinite; give a number")
    source, sink = (_buses(data, priced, table, values[:, at], _COLUMNS[at]) for at in (0, 1))
    own = getattr(ftrs, "columns", None) is not None
    index = {ftrs.index.name or "ftr": ftrs.index.to_flat_index()} if own else {"ftr": np.arange(len(table))}
    if index.keys() & {*_COLUMNS, "price", "payout"}:
        index = {"ftr": np.arange(len(table))}
    ends = {name: values[:, at].astype(np.int64) for at, name in enumerate(_COLUMNS[:2])}
    return index | ends | {"mw": values[:, 2]}, source, sink


def _as_frame(ftrs: Any) -> Any:
    import pandas as pd

    if isinstance(ftrs, pd.DataFrame):
        return ftrs
    try:
        rows = ftrs if isinstance(ftrs, Mapping) else list(ftrs)
        named = isinstance(rows, Mapping) or any(isinstance(row, Mapping) for row in rows)
        return pd.DataFrame(rows, columns=None if named else _COLUMNS)
    except (TypeError, ValueError, AttributeError):
        raise CaseError(f"ftrs is no table; {_FORMS}") from None


def _buses(data: CaseData, priced: Mask, table: Table, numbers: Floats, column: str) -> Ints:
    internal = dict(
        zip(data.bus_labels.tolist(), np.where(priced, np.arange(len(priced)), -1).tolist(), strict=True)
    )
    found = np.array([internal.get(number, -2) for number in numbers.tolist()], dtype=np.intp)
    for row in np.flatnonzero(found < 0)[:1]:
        fault = "has no price" if found[row] == -1 else f"is not in {data.name}"
        raise CaseError(
            f"ftrs, {table.where(row)}: the {column}, bus {numbers[row]:.15g}, {fault}; "
            "correct or remove that right"
        )
    return found
