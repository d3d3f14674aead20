"""Write a case as tables."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.market_data import SCHEMAS, TITLES
from lmpcore.errors import CaseError
from lmpcore.formats.fields import other_fields
from lmpcore.formats.files import replacing, stem_of
from lmpcore.formats.matlab import assignments, is_text_column
from lmpcore.formats.sheets import layout
from lmpcore.formats.sheets.columns import header_test
from lmpcore.formats.sheets.finding import is_foreign, table_files, title_of
from lmpcore.formats.sheets.offers import blank_offers, offer_columns
from lmpcore.formats.tabular import read_table, write_csv, write_workbook

# Columns that are left out while they hold nothing but zeros.
_RARE = {*c.LABELS["gen"][c.PC1 :], "rating_b", "rating_c"}


def write_sheets(data: CaseData, path: Path, *, workbook: bool) -> None:
    fields = other_fields(data)
    tables = {title: _columns(data, table, fields) for table, title in layout.TITLES.items()}
    tables["offers"] = offer_columns(data)
    for title, schema in SCHEMAS.items():
        cells = data.tables.get(title) or dict.fromkeys(schema.texts[:2] + schema.required, ())
        tables[title] = tables.get(title, {}) | {
            label: column if isinstance(column, tuple) else _cells(column, None)
            for label, column in cells.items()
        }
    settings = {"format_version": layout.VERSION if data.tables else 1, "base_mva": data.base_mva}
    tables["case"] = {"key": list(settings), "value": _cells(np.array(list(settings.values()), dtype=float))}
    lines = [(field, line) for field, value in fields.items() for line in assignments(f"mpc.{field}", value)]
    tables["extras"] = {"field": [field for field, _ in lines], "matlab": [line.strip() for _, line in lines]}
    empty = {"dc_lines": not len(data.dcline), "extras": not lines}
    empty |= {title: title not in data.tables for title in TITLES}
    if workbook:
        write_workbook(path, {title: table for title, table in tables.items() if not empty.get(title)})
        return
    files = _files_in(path, data)
    with ExitStack() as finished:
        for title, table in tables.items():
            # A table left from an earlier case must not become part of this one.
            if title in files or not empty.get(title):
                write_csv(finished.enter_context(replacing(files.get(title, path / f"{title}.csv"))), table)


def write_template(data: CaseData, path: Path) -> Path:
    """Write only the table `offers`, with empty prices, to a workbook or into a folder. Gives the file."""
    file = path if path.suffix.lower() in (".xlsx", ".csv") else path / "offers.csv"
    if file.suffix.lower() == ".csv" and title_of(stem_of(file)) != "offers":
        raise CaseError(
            f"{file.name} would not be taken for the table offers; give a folder or an .xlsx file"
        )
    if file.exists():
        raise CaseError(f"{file} exists, and its prices would be lost; move it, or choose another name")
    if file.suffix.lower() == ".xlsx":
        write_workbook(file, {"offers": blank_offers(data)})
    else:
        with replacing(file) as scratch:
            write_csv(scratch, blank_offers(data))
    return file


def _files_in(folder: Path, data: CaseData) -> dict[str, Path]:
    """The files that writing will replace."""
    if folder.is_file():
        raise CaseError(f"{folder} is a file, so it cannot be a folder of tables; choose another name")
    files: dict[str, Path] = {}
    for file in table_files(folder) if folder.is_dir() else ():
        if title := title_of(stem_of(file)):
            foreign = title in TITLES and is_foreign(title, read_table(file, is_header=header_test(title)))
            if foreign and title not in data.tables:
                continue
            if foreign or file.suffix.lower() != ".csv" or title in files:
                raise CaseError(f"{file} would clash with {title}.csv; move it, or choose another folder")
            files[title] = file
    if files and not files.keys() & {"case", "offers"}:
        raise CaseError(
            f"{folder} holds tables that are not a case's, perhaps results; choose another folder"
        )
    return files


def _columns(data: CaseData, table: str, fields: dict[str, Any]) -> dict[str, Any]:
    """One table. The text columns that it takes from ``fields`` are removed there."""
    values, labels = getattr(data, table), c.LABELS[table]
    labels += tuple(f"column_{number}" for number in range(len(labels) + 1, values.shape[1] + 1))
    columns: dict[str, Any] = {layout.NUMBERING.get(table, "bus"): list(range(1, len(values) + 1))}
    if names := getattr(data, f"{table}_names", None):
        columns["name"] = names
    for label, column in zip(labels, values.T, strict=True):
        if label not in _RARE or column.any():
            columns[label] = _cells(column)
    if table == "bus" and data.coordinates is not None:
        columns["x"], columns["y"] = data.coordinates.T
    for (owner, label), field in layout.TEXT_FIELDS.items():
        texts = fields.get(field)
        if owner == table and is_text_column(texts) and len(fields[field]) == len(values):
            cells = fields[field][:, 0].tolist()
            if any(cells) and all(cell == cell.strip() for cell in cells):
                columns[label] = cells
                del fields[field]
    return columns


def _cells(values: Floats, nan: str | None = "NaN") -> list[Any]:
    """Whole numbers without ".0", and NaN spelt out where an empty cell would stand for a default."""
    return [
        int(value) if value.is_integer() and abs(value) < 1e15 else value if value == value else nan
        for value in values.tolist()
    ]
