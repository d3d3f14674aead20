"""Between a market's tables in files and their columns in a case."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore.case.data import CaseData, Cells, Origin
from lmpcore.case.market import entries
from lmpcore.case.market_data import SCHEMAS, TITLES
from lmpcore.errors import CaseError
from lmpcore.formats.sheets.columns import Columns
from lmpcore.formats.sheets.offers import reference_key
from lmpcore.formats.tabular.table import as_text

_REFERENCES = {"generator": "gen", "generators": "gen", "branch": "branch", "dc_line": "dcline"}


def read_market(data: CaseData, tables: Mapping[str, Columns]) -> CaseData:
    """Each of the market's tables replaces its namesake."""
    given = {title: tables[title] for title in TITLES if title in tables}
    origins = {title: columns.origin() for title, columns in given.items()}
    return data.with_tables({title: _cells(title, columns) for title, columns in given.items()}, origins)


def _cells(title: str, columns: Columns) -> Cells:
    """The user's own columns are kept as text, under names that MATLAB can hold."""
    cells: Cells = {}
    for column, at in columns.positions.items():
        if column in SCHEMAS[title].numbers:
            cells[column] = columns.numbers([column], np.nan)[:, 0]
        else:
            cells[column] = tuple(map(_text, columns.table.cells(at)))
    for at in columns.unknown:
        key = re.sub(r"\W", "_", columns.table.keys[at], flags=re.ASCII)[:60]
        if any(texts := columns.table.text(at)):
            taken = key in (*cells, *columns.layout.columns)
            cells[key if key[:1].isalpha() and not taken else f"unnamed_{at + 1}"] = tuple(texts)
    columns.warn_of_unused(columns.unknown)
    return cells


def _text(cell: Any) -> str:
    """A DataFrame may hold a list as a list."""
    several = isinstance(cell, list | tuple | set | range | np.ndarray)
    return ";".join(map(as_text, cell)) if several else as_text(cell)


def read_unit_columns(data: CaseData, columns: Columns, rows: Any) -> CaseData:
    """Ramps, minimum times and the initial state, for the generators in these ``rows`` of the case."""
    if not (names := [name for name in SCHEMAS["generators"].numbers if name in columns]):
        return data
    table, (values, filled) = dict(data.tables.get("generators", {})), columns.given(names)
    for name, new, given in zip(names, values.T, filled.T, strict=True):
        table[name] = np.array(table.get(name, np.full(len(data.gen), np.nan)))
        table[name][rows[given]] = new[given]
    lines = np.zeros(len(data.gen), dtype=np.intp)
    lines[rows] = columns.table.lines
    table = {name: cells for name, cells in table.items() if not np.isnan(cells).all()}
    return data.with_tables({"generators": table}, {"generators": Origin(columns.origin().place, lines)})


def renumbered(data: CaseData, rows: Mapping[str, Mapping[str, int]]) -> CaseData:
    """Where a table numbers its rows in its own way, the other tables refer to those numbers.

    ``rows`` has the row behind each reference to such a table.
    """

    def number(title: str, row: int, table: str, reference: str) -> str:
        if (key := reference_key(reference)) in rows[table]:
            return str(rows[table][key] + 1)
        if key != reference.casefold():
            place, lines = data.origins[title]
            raise CaseError(
                f"{place} {lines[row]}: no row, or more than one, is numbered {reference}; correct it"
            )
        return reference

    tables = {title: dict(cells) for title, cells in data.tables.items()}
    for title, cells in tables.items():
        for column in cells.keys() & _REFERENCES.keys() & set(SCHEMAS[title].texts):
            if (table := _REFERENCES[column]) in rows:
                split = entries if column == "generators" else lambda cell: [cell] if cell else []
                cells[column] = tuple(
                    ";".join(number(title, row, table, entry) for entry in split(cell))
                    for row, cell in enumerate(cells[column])
                )
    return data.replace(tables=tables)
