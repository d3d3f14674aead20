"""The sheets of an Excel workbook as tables."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from typing import Any

from lmpcore._extras import require
from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.files import too_large
from lmpcore.formats.tabular.table import TOP_ROWS, HeaderTest, Table, as_text, extent, find_header

# A sheet's rows that hold something, by row number.
Rows = dict[int, list[Any]]

# What XML cannot hold is written as _xHHHH_, as is the underscore of text that looks like that.
_ESCAPED = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF]|D[89A-F][0-9A-F]{2})_", re.I)
_LAST_ROW = 2**20


def load_sheets(content: bytes, source: str, wanted: Callable[[str], bool], limit: int) -> dict[str, Rows]:
    """Every sheet by its title. Those that are not ``wanted`` are left unread, without rows."""
    require("openpyxl", "excel", f"Reading {source}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise too_large(source, limit)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which are not read.
            with _opened(content, values=False) as book:
                sheets = {s.title: _rows(s, source) if wanted(s.title) else {} for s in book.worksheets}
            for title, rows in sheets.items():
                if any(_is_formula(cell) for row in rows.values() for cell in row):
                    with _opened(content, values=True) as book:
                        _fill_in_results(rows, book[title])
    except CaseError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, XML or its own parsing raised.
        raise CaseError(
            f"{source} is damaged, protected by a password, or not an .xlsx workbook ({error}); "
            "open it in a spreadsheet and save it as .xlsx"
        ) from None
    return sheets


def _opened(content: bytes, *, values: bool) -> Any:
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
    from openpyxl.xml.functions import iterparse

    class Reader(ExcelReader):
        def read_strings(self) -> None:
            """As they are stored. openpyxl's own drops the mark that tells "_x000A_" from a line break."""
            if (part := self.package.find(SHARED_STRINGS)) is not None:
                with self.archive.open(part.PartName[1:]) as file:
                    for _, node in iterparse(file):
                        if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                            self.shared_strings.append(Text.from_tree(node).content)
                            node.clear()

    reader = Reader(io.BytesIO(content), read_only=True, data_only=values)
    reader.read()
    return closing(reader.wb)


def _rows(sheet: Any, source: str) -> Rows:
    sheet.reset_dimensions()  # The stored size is often wrong.
    rows, cells = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(row)) > limits.TABLE_CELLS or number > _LAST_ROW:
            raise CaseError(f"{source} has more than {limits.TABLE_CELLS:,} cells, which is the limit")
        if width := extent(row):
            rows[number] = [_unescaped(cell) if isinstance(cell, str) else cell for cell in row[:width]]
    return rows


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text)


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _fill_in_results(rows: Rows, sheet: Any) -> None:
    """Put each formula's stored result in its place. One that has none stays, and is no number."""
    sheet.reset_dimensions()
    for number, results in enumerate(sheet.iter_rows(), 1):
        row = rows.get(number, [])
        for column, (cell, result) in enumerate(zip(row, results, strict=False)):
            if _is_formula(cell) and (result.value is not None or result.data_type == "str"):
                row[column] = result.value
        if number in rows and not extent(row):
            del rows[number]


def sheet_table(rows: Rows, source: str, is_header: HeaderTest | None) -> Table:
    if not rows:
        raise CaseError(f"{source} is empty; it needs a header and rows")
    numbers, cells = list(rows), list(rows.values())
    at = find_header(cells[:TOP_ROWS], is_header)
    width = max(map(len, cells[at:]))
    if width * len(cells) > limits.TABLE_CELLS:
        raise CaseError(f"{source} has more than {limits.TABLE_CELLS:,} cells, which is the limit")
    # A table may start to the right of column A.
    margin = next(
        column for column in range(width) if any(extent(row[column : column + 1]) for row in cells[at:])
    )
    header, *body = (row[margin:] + [None] * (width - len(row)) for row in cells[at:])
    titles = [" ".join(filter(None, map(as_text, row))) for row in cells[:at]]
    return Table(source, header, body, numbers[at + 1 :], titles)
