"""Build a case from its tables."""

from __future__ import annotations

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.fields import with_other_fields
from lmpcore.formats.files import stem_of
from lmpcore.formats.matlab import cell_column, evaluate
from lmpcore.formats.sheets import layout
from lmpcore.formats.sheets.columns import Columns
from lmpcore.formats.sheets.finding import find_tables
from lmpcore.formats.sheets.market import read_market, read_unit_columns, renumbered
from lmpcore.formats.sheets.offers import change_costs, read_offers, reference_key
from lmpcore.formats.tabular import Table, header_key

_DEFAULT_BASE = 100.0


def read_sheets(path: Path) -> CaseData:
    """Read a folder of tables or a workbook."""
    name = path.resolve().name if path.is_dir() else stem_of(path)
    found = find_tables(path)
    base = _base_mva(found.get("case"), name)
    tables = {title: Columns(title, table) for title, table in found.items() if title != "case"}
    grid = {table: tables[title] for table, title in layout.TITLES.items() if title in tables}
    arrays: dict[str, Any] = {table: _array(table, columns) for table, columns in grid.items()}
    origins = {table: columns.origin() for table, columns in grid.items()}
    data = CaseData(name, base, origins=origins, **arrays)
    data = in_per_unit(data, tables["branches"], np.arange(len(data.branch)))
    data = read_unit_columns(read_market(data, tables), tables["generators"], np.arange(len(data.gen)))
    if data.tables:
        data = renumbered(
            data, {t: _references(t, each) for t, each in grid.items() if _is_renumbered(t, each)}
        )
    data = _with_costs(data, tables)
    fields = read_extras(tables.get("extras"))
    for table, columns in grid.items():
        fields |= _text_fields(table, columns)
    if "x" in tables["buses"] and "y" in tables["buses"]:
        fields["bus_xy"] = tables["buses"].numbers(["x", "y"], np.nan)
    return with_other_fields(data, fields, path.name)


def read_settings(table: Table) -> dict[str, float]:
    """Read the table `case`, and with it the version of the layout."""
    columns, settings = Columns("case", table), {}
    keys = [header_key(key).replace("_", "") for key in columns.text("key")]
    for row, (key, value) in enumerate(zip(keys, columns.numbers(["value"])[:, 0], strict=True)):
        if not 0 < value < np.inf:
            raise CaseError(f"{table.where(row)}: the value must be a positive number")
        if key == "formatversion" and value not in range(1, layout.VERSION + 1):
            raise CaseError(
                f"{table.where(row)}: the tables are in format {value:g}, "
                f"and this lmpcore reads formats up to {layout.VERSION}; upgrade lmpcore"
            )
        if key not in ("formatversion", "basemva") or key in settings:
            raise CaseError(f"{table.where(row)}: the keys are format_version and base_mva, once each")
        settings[key] = float(value)
    return settings


def _base_mva(table: Table | None, name: str) -> float:
    settings = {} if table is None else read_settings(table)
    if "basemva" not in settings:
        message = f"{name} has no table case with a base_mva, so impedances are taken as per unit of 100 MVA"
        warnings.warn(message, LmpWarning, stacklevel=2)
    return settings.get("basemva", _DEFAULT_BASE)


def _array(table: str, columns: Columns) -> Floats:
    values = columns.numbers(columns.labels(table))
    if table == "bus" and "in_service" in columns:
        values[columns.numbers(["in_service"])[:, 0] <= 0, c.BUS_TYPE] = c.NONE
    return values


def in_per_unit(data: CaseData, branches: Columns, rows: Ints) -> CaseData:
    """Convert the impedances whose header says ohms. The table holds these ``rows`` of the case."""
    if not (ohmic := [column for column in (c.BR_R, c.BR_X) if branches.in_ohms(c.LABELS["branch"][column])]):
        return data
    voltages = np.append(data.bus[:, c.BASE_KV], np.nan)
    start, end = voltages[data.from_bus[rows]], voltages[data.to_bus[rows]]
    filled = branches.given([c.LABELS["branch"][column] for column in ohmic])[1]
    if (unclear := filled.any(axis=1) & ~((start > 0) & (start == end))).any():
        raise CaseError(
            f"{branches.table.where(int(np.argmax(unclear)))}: ohms can be converted only between two known "
            "buses of the same base_kv; give that, or give r and x per unit"
        )
    branch = data.branch.copy()
    branch[rows[:, None], ohmic] /= np.where(filled, (start**2 / data.base_mva)[:, None], 1.0)
    return data.replace(branch=branch)


def _with_costs(data: CaseData, tables: dict[str, Columns]) -> CaseData:
    generators, offers = tables["generators"], tables.get("offers")
    inline = [column for column in layout.COST_COLUMNS if column in generators]
    if not offers:
        return read_offers(generators, data, None) if inline else data
    if prices := [column for column in inline if column not in ("startup", "shutdown")]:
        raise CaseError(
            f"{generators.table.source} has costs ({', '.join(prices)}), "
            f"and so has {offers.table.source}; keep them in one place"
        )
    if twice := [column for column in inline if column in offers]:
        raise CaseError(f"{generators.table.source} and {offers.table.source} both have {twice[0]}; keep one")
    rows = {table: _references(table, tables.get(layout.TITLES[table])) for table in ("gen", "dcline")}
    return change_costs(generators, read_offers(offers, data, rows), np.arange(len(data.gen)))


def _references(table: str, columns: Columns | None) -> dict[str, int]:
    """The row behind each name, and behind each entry of the numbering column or else each row number."""
    if columns is None:
        return {}
    numbering = layout.NUMBERING[table]
    numbers = columns.text(numbering) if numbering in columns else map(str, range(1, len(columns) + 1))
    rows: dict[str, int] = {}
    for texts in (columns.text("name"), numbers):
        keys = [reference_key(text) for text in texts]
        counts = Counter(keys)
        rows |= {key: row for row, key in enumerate(keys) if key and counts[key] == 1}
    return rows


def _is_renumbered(table: str, columns: Columns) -> bool:
    """Whether the numbering column says anything but 1, 2, ..."""
    given = columns.text(numbering) if (numbering := layout.NUMBERING.get(table, "")) in columns else []
    return any(reference_key(text) != repr(float(number)) for number, text in enumerate(given, 1))


def _text_fields(table: str, columns: Columns) -> dict[str, Any]:
    """Names and the user's own columns, under the names that they have in a MATPOWER struct."""
    names = columns.text("name")
    if _is_renumbered(table, columns):
        # The rows are numbered by their position whatever this column says, so keep what it says.
        given = columns.text(numbering := layout.NUMBERING[table])
        names = [name or text for name, text in zip(names, given, strict=True)]
        if any(text.isdigit() for text in given):
            message = f"{columns.table.source}: results number these rows 1, 2, ... and not by {numbering}"
            warnings.warn(message, LmpWarning, stacklevel=2)
    fields = ({f"{table}_name": names} if any(names) else {}) | columns.own_fields(table)
    return {field: cell_column(texts) for field, texts in fields.items()}


def read_extras(columns: Columns | None) -> dict[str, Any]:
    """The fields that fit no table, kept as lines of MATLAB."""
    if columns is None:
        return {}
    source = columns.table.source
    fields = evaluate("\n".join(["", *columns.text("matlab"), ""]), source).variables.get("mpc", {})
    if not isinstance(fields, dict):
        raise CaseError(f"{source} may only set fields of mpc")
    if taken := fields.keys() & {"baseMVA", "version", "gencost", "dclinecost", *layout.TITLES}:
        raise CaseError(f"{source} sets {', '.join(sorted(taken))}, which belongs in the other tables")
    return fields
