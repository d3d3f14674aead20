"""Tables to CSV and Excel, so that numbers keep every digit and text never becomes a formula.

A table is a mapping from headers to columns, or a DataFrame, whose index is written first if it has a
name. NaN and None become empty cells.
"""

from __future__ import annotations

import csv
import datetime
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from lmpcore._extras import require
from lmpcore.errors import CaseError
from lmpcore.formats.files import replacing
from lmpcore.formats.tabular.delimited import FORMULA

_BLOCK_CELLS = 500_000
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 2**20, 2**14, 32_767
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=[xX][0-9A-Fa-f]{4})")


def write_csv(target: str | os.PathLike[str] | TextIO, table: Any) -> None:
    """Write to a path or an open stream. Text such as ``=1+1`` gets an apostrophe, which reading removes."""
    header, columns = _columns(table)
    if not isinstance(target, str | os.PathLike):
        _write_rows(target, header, columns)
        return
    texts = (cell for column in [header, *columns] if not _is_numeric(column) for cell in column)
    # Excel needs the byte-order mark to see UTF-8, but other programs trip over it.
    plain = all(cell.isascii() for cell in texts if isinstance(cell, str))
    encoding = "utf-8" if plain else "utf-8-sig"
    with (
        replacing(Path(target)) as path,
        path.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        _write_rows(file, header, columns)


def _write_rows(file: TextIO, header: list[Any], columns: list[Any]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(guarded, header))
    for block in _blocks(columns):
        safe = (
            cells if _is_numeric(column) else map(guarded, cells)
            for column, cells in zip(columns, block, strict=True)
        )
        writer.writerows(zip(*safe, strict=True))


def guarded(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # A bare CR would go unquoted and end the row.
    return "'" + cell if FORMULA.match(cell) else cell


def write_workbook(path: str | os.PathLike[str], tables: Mapping[str, Any]) -> None:
    """Write one sheet per table."""
    openpyxl = require("openpyxl", "excel", f"Writing {Path(path).name}")
    sheets = {title: _columns(table) for title, table in tables.items()}
    for title, (header, columns) in sheets.items():
        texts = (cell for column in columns if not _is_numeric(column) for cell in column)
        longest = max((len(cell) for cell in texts if isinstance(cell, str)), default=0)
        rows = max(map(len, columns), default=0)
        if len(header) > _SHEET_COLUMNS or rows >= _SHEET_ROWS or longest > _CELL_CHARACTERS:
            raise CaseError(f"the table {title} is too large for an Excel sheet; write CSV instead")
    with replacing(Path(path)) as scratch, scratch.open("wb") as file:
        book = openpyxl.Workbook(write_only=True)
        for title, (header, columns) in sheets.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2"
            sheet.append([_excel_cell(openpyxl, sheet, cell) for cell in header])
            for block in _blocks(columns):
                for row in zip(*block, strict=True):
                    sheet.append([_excel_cell(openpyxl, sheet, cell) for cell in row])
        book.save(file)


def _excel_cell(openpyxl: Any, sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isfinite(value):
        if float(f"{value:.16g}") == value:
            return value
        text, kind = repr(value), "n"  # Left to itself, openpyxl drops the seventeenth digit.
    elif value is None or isinstance(value, int) or _is_local_date(value):
        return value
    else:
        text, kind = _UNSAFE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value)), "s"
    cell = openpyxl.cell.WriteOnlyCell(sheet, text)
    cell.data_type = kind
    return cell


def _is_local_date(value: Any) -> bool:
    """Excel has no time zones, so a time that has one is written as text."""
    return isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None


def _columns(table: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(table, Mapping):
        return list(table), list(table.values())
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    columns = [
        series.to_numpy()
        if _is_numeric(series)
        else series.astype(object).where(series.notna(), None).tolist()
        for _, series in table.items()
    ]
    return list(table.columns), columns


def _is_numeric(column: Any) -> bool:
    dtype = getattr(column, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _blocks(columns: Sequence[Any]) -> Iterator[list[list[Any]]]:
    """The columns a few rows at a time, as lists of plain Python values."""
    step = max(1, _BLOCK_CELLS // max(1, len(columns)))
    for start in range(0, max(map(len, columns), default=0), step):
        yield [_plain(column[start : start + step]) for column in columns]


def _plain(cells: Any) -> list[Any]:
    if _is_numeric(cells) and not np.isnan(cells).any():
        return cells.tolist()
    values = (cell.item() if isinstance(cell, np.number | np.bool_) else cell for cell in cells)
    return [None if isinstance(value, float) and math.isnan(value) else value for value in values]
