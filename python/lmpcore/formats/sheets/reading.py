"""Build a case from its tables."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Origin
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.fields import with_other_fields
from lmpcore.formats.files import stem_of
from lmpcore.formats.matlab import cell_column, evaluate
from lmpcore.formats.sheets import layout
from lmpcore.formats.sheets.columns import Columns
from lmpcore.formats.sheets.finding import find_tables
from lmpcore.formats.sheets.offers import read_offers, reference_key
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
    origins = {
        t: Origin(f"{each.table.source}, {each.table.unit}", each.table.lines) for t, each in grid.items()
    }
    data = _in_per_unit(CaseData(name, base, origins=origins, **arrays), tables["branches"])
    data = _with_costs(data, tables)
    fields = _extras(tables.get("extras"))
    for table, columns in grid.items():
        fields |= _text_fields(table, columns)
    if "x" in tables["buses"] and "y" in tables["buses"]:
        fields["bus_xy"] = tables["buses"].numbers(["x", "y"], np.nan)
    if "offers" in tables:
        _warn_of_unused(tables["offers"], tables["offers"].unknown)
    return with_other_fields(data, fields, path.name)


def _base_mva(table: Table | None, name: str) -> float:
    """Read the table `case`, and with it the version of the layout."""
    settings = {}
    if table is not None:
        columns = Columns("case", table)
        keys = [header_key(key).replace("_", "") for key in columns.text("key")]
        for row, (key, value) in enumerate(zip(keys, columns.numbers(["value"])[:, 0], strict=True)):
            if not 0 < value < np.inf:
                raise CaseError(f"{table.where(row)}: the value must be a positive number")
            if key == "formatversion" and value != layout.VERSION:
                raise CaseError(
                    f"{table.where(row)}: the tables are in format {value:g}, "
                    f"and this lmpcore reads format {layout.VERSION}; upgrade lmpcore"
                )
            if key not in ("formatversion", "basemva") or key in settings:
                raise CaseError(f"{table.where(row)}: the keys are format_version and base_mva, once each")
            settings[key] = float(value)
    if "basemva" not in settings:
        message = f"{name} has no table case with a base_mva, so impedances are taken as per unit of 100 MVA"
        warnings.warn(message, LmpWarning, stacklevel=2)
    return settings.get("basemva", _DEFAULT_BASE)


def _array(table: str, columns: Columns) -> Floats:
    labels = list(c.LABELS[table])
    extra = [int(found[1]) for name in columns.positions if (found := layout.EXTRA_COLUMN.fullmatch(name))]
    if inside := [number for number in extra if number <= len(labels)]:
        raise CaseError(
            f"{columns.table.source}: call column_{inside[0]} by its name, {labels[inside[0] - 1]}"
        )
    labels += [f"column_{number}" for number in range(len(labels) + 1, max(extra, default=0) + 1)]
    values = columns.numbers(labels)
    if table == "bus" and "in_service" in columns:
        values[columns.numbers(["in_service"])[:, 0] <= 0, c.BUS_TYPE] = c.NONE
    return values


def _in_per_unit(data: CaseData, branches: Columns) -> CaseData:
    """Convert the impedances whose header says ohms."""
    if not (ohmic := [column for column in (c.BR_R, c.BR_X) if branches.in_ohms(c.LABELS["branch"][column])]):
        return data
    voltages = np.append(data.bus[:, c.BASE_KV], np.nan)
    start, end = voltages[data.from_bus], voltages[data.to_bus]
    if (unclear := ~((start > 0) & (start == end))).any():
        raise CaseError(
            f"{branches.table.where(int(np.argmax(unclear)))}: ohms can be converted only between two known "
            "buses of the same base_kv; give that, or give r and x per unit"
        )
    branch = data.branch.copy()
    branch[:, ohmic] /= (start**2 / data.base_mva)[:, None]
    return data.replace(branch=branch)


def _with_costs(data: CaseData, tables: dict[str, Columns]) -> CaseData:
    generators, offers = tables["generators"], tables.get("offers")
    if inline := [column for column in layout.COST_COLUMNS if column in generators]:
        if offers:
            raise CaseError(
                f"{generators.table.source} has costs ({', '.join(inline)}), "
                f"and so has {offers.table.source}; keep them in one place"
            )
        return read_offers(generators, data, None)
    if not offers:
        return data
    rows = {table: _references(table, tables.get(layout.TITLES[table])) for table in ("gen", "dcline")}
    return read_offers(offers, data, rows)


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


def _text_fields(table: str, columns: Columns) -> dict[str, Any]:
    """Names and the user's own columns, under the names that they have in a MATPOWER struct."""
    names = columns.text("name")
    if (numbering := layout.NUMBERING.get(table, "")) in columns:
        # The rows are numbered by their position whatever this column says, so keep what it says.
        given = columns.text(numbering)
        if any(reference_key(text) != repr(float(number)) for number, text in enumerate(given, 1)):
            names = [name or text for name, text in zip(names, given, strict=True)]
            if any(text.isdigit() for text in given):
                message = (
                    f"{columns.table.source}: results number these rows 1, 2, ... and not by {numbering}"
                )
                warnings.warn(message, LmpWarning, stacklevel=2)
    fields = {f"{table}_name": cell_column(names)} if any(names) else {}
    unused = []
    for at in columns.unknown:
        key = re.sub(r"\W", "_", columns.table.keys[at], flags=re.ASCII)
        field = layout.TEXT_FIELDS.get((table, key), f"{table}_{key}")
        if not key or field in (*fields, "bus_xy", "bus_map"):
            field = f"{table}_unnamed_{at + 1}"
        if any(texts := columns.table.text(at)):
            fields[field] = cell_column(texts)
            unused += [at] if field not in layout.TEXT_FIELDS.values() else []
    _warn_of_unused(columns, unused)
    return fields


def _warn_of_unused(columns: Columns, positions: list[int]) -> None:
    table = columns.table
    if titles := [table.header[at] or f"number {at + 1}" for at in positions if any(table.text(at))]:
        message = f"{table.source}: not modelled, so prices leave out the columns: {', '.join(titles)}"
        warnings.warn(message, LmpWarning, stacklevel=2)


def _extras(columns: Columns | None) -> dict[str, Any]:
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
