"""Lay tables over a case. In the grid's own tables, an empty cell leaves the value as it is."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData, Ints, Origin
from lmpcore.case.index import index_of
from lmpcore.errors import CaseError
from lmpcore.formats.fields import with_other_fields
from lmpcore.formats.matlab import cell_column, is_text_column
from lmpcore.formats.sheets import layout
from lmpcore.formats.sheets.columns import Columns
from lmpcore.formats.sheets.finding import overlay_tables
from lmpcore.formats.sheets.market import read_market, read_unit_columns
from lmpcore.formats.sheets.offers import change_costs, replace_offers
from lmpcore.formats.sheets.reading import in_per_unit, read_extras, read_settings

# Fused buses share a row, in which these add up.
_ADDITIVE = (c.PD, c.QD, c.GS, c.BS)


def overlay(data: CaseData, source: Any) -> CaseData:
    """``source`` is a folder, a workbook, one table's file, or a mapping from titles to tables."""
    found = overlay_tables(source)
    if "case" in found and read_settings(found["case"]).get("basemva", data.base_mva) != data.base_mva:
        raise CaseError(
            f"{found['case'].source} has another base_mva than the {data.base_mva:g} of {data.name}, on "
            "which its impedances stand; give the same, or leave that table out"
        )
    data = data.with_tables({title: {} for title, table in found.items() if not len(table)})
    tables = {
        title: Columns(title, table, overlay=True)
        for title, table in found.items()
        if title != "case" and len(table)
    }
    for table, title in layout.TITLES.items():
        if title in tables:
            data = _changed(data, table, tables[title])
    if "offers" in tables:
        data = replace_offers(tables["offers"], data)
    if "extras" in tables:
        data = with_other_fields(data, read_extras(tables["extras"]), tables["extras"].table.source)
    return read_market(data, tables)


def _changed(data: CaseData, table: str, columns: Columns) -> CaseData:
    numbering = layout.NUMBERING.get(table, "bus")
    at = _matched(data, table, columns, numbering)
    rows = data.bus_rows[at] if table == "bus" else at
    data = _with_numbers(data, table, columns, at, rows)
    if table == "branch":
        data = in_per_unit(data, columns, rows)
    if table == "gen":
        data = change_costs(columns, read_unit_columns(data, columns, rows), rows)
    if table == "bus" and ("x" in columns or "y" in columns):
        places = np.full((len(data.bus), 2), np.nan) if data.coordinates is None else data.coordinates.copy()
        values, filled = columns.given(["x", "y"])
        live = rows >= 0
        places[rows[live]] = np.where(filled, values, places[rows])[live]
        data = data.replace(coordinates=places)
    return _with_texts(data, table, columns, rows, rename=numbering in columns)


def _matched(data: CaseData, table: str, columns: Columns, numbering: str) -> Ints:
    """Where the element of each row stands in `Case`'s table."""
    noun, index = c.ELEMENTS[table], index_of(data, table)
    if numbering not in columns and "name" not in columns:
        raise CaseError(
            f"{columns.table.source} has no column {numbering} or name, so its rows cannot be matched; add "
            f"one with the number or name of each {noun}, or call a DataFrame's index {numbering!r}"
        )
    found: dict[int, int] = {}
    faults, loads = [], columns.numbers([c.LABELS["bus"][column] for column in _ADDITIVE], 0.0)
    for row, (number, name) in enumerate(zip(columns.text(numbering), columns.text("name"), strict=True)):
        try:
            if not (number or name):
                raise CaseError(f"it names no {noun}; give its number or name")
            at = index.read(number) if number else index.find(name)
            if table == "bus" and data.bus_rows[at] < 0 and any(np.nan_to_num(loads[row])):
                raise CaseError(f"bus {data.bus_labels[at]} is not part of the grid; move its load or shunt")
            if (first := found.setdefault(at, row)) != row:
                raise CaseError(f"this {noun} is also in {columns.table.where(first)}; give it one row")
        except CaseError as error:
            faults.append(f"{columns.table.where(row)}: {error}")
    if faults:
        raise CaseError("\n".join(faults[:10]), faults)
    return np.array(list(found), dtype=np.intp)


def _with_numbers(data: CaseData, table: str, columns: Columns, at: Ints, rows: Ints) -> CaseData:
    labels = columns.labels(table)
    own = getattr(data, table)
    values = np.zeros((len(own), max(own.shape[1], len(labels))))
    values[:, : own.shape[1]] = own
    for column, label in enumerate(labels):
        if label not in columns or (table, column) == ("bus", c.BUS_I):
            continue
        new, filled = (part[:, 0] for part in _given(data, columns, label))
        filled &= rows >= 0
        if table == "bus" and column in _ADDITIVE and data.bus_map is not None:
            shown = data.to_labels(values[:, column], additive=True)
            shown[at[filled]] = new[filled]
            values[rows[filled], column] = data.to_rows(shown)[rows[filled]]
        else:
            values[rows[filled], column] = new[filled]
    if table == "bus" and "in_service" in columns:
        states, filled = (part[rows >= 0, 0] for part in columns.given(["in_service"]))
        kinds = values[live := rows[rows >= 0], c.BUS_TYPE]
        changed = np.where(states > 0, np.where(kinds == c.NONE, c.PQ, kinds), c.NONE)
        values[live, c.BUS_TYPE] = np.where(filled, changed, kinds)
    if np.array_equal(values, own, equal_nan=True):
        return data
    lines = np.zeros(len(own), dtype=np.intp)
    lines[rows[rows >= 0]] = columns.table.lines[rows >= 0]
    return data.replace(
        **{table: values}, origins=data.origins | {table: Origin(columns.origin().place, lines)}
    )


def _given(data: CaseData, columns: Columns, label: str) -> tuple[Any, Any]:
    """A column's values and where it has one. The bus of an element may be given by its name."""
    if label not in ("bus", "from_bus", "to_bus"):
        return columns.given([label])
    numbers, index = np.full((len(columns), 1), np.nan), index_of(data, "bus")
    for row, cell in enumerate(columns.text(label)):
        try:
            if cell and (at := data.bus_rows[index.read(cell)]) < 0:
                raise CaseError(f"bus {cell} is not part of the grid; choose another")
        except CaseError as error:
            raise CaseError(f"{columns.table.where(row)}: {error}") from None
        if cell:
            numbers[row] = data.bus[at, c.BUS_I]
    return numbers, ~np.isnan(numbers)


def _with_texts(data: CaseData, table: str, columns: Columns, rows: Ints, *, rename: bool) -> CaseData:
    """Names, and the user's own columns."""
    count = len(getattr(data, table))

    def merged(old: Any, new: list[str]) -> list[str]:
        cells = [""] * count if old is None else list(old)
        for row, cell in zip(rows.tolist(), new, strict=True):
            if cell and row >= 0:
                cells[row] = cell
        return cells

    changes: dict[str, Any] = {"extras": dict(data.extras)}
    if rename and any(names := columns.text("name")):
        changes[f"{table}_names"] = tuple(merged(getattr(data, f"{table}_names"), names))
    for field, texts in columns.own_fields(table).items():
        old = data.extras.get(field, cell_column([""] * count))
        if is_text_column(old) and len(old) == count:
            changes["extras"][field] = cell_column(merged(old[:, 0], texts))
    return data.replace(**changes)
