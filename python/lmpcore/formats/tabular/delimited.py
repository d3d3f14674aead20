"""CSV and its relatives. Rows stay whole strings until asked for, so that large tables are quick."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.files import Text, warn_of_code_page
from lmpcore.formats.tabular.table import TOP_ROWS, HeaderTest, Table, extent, find_header, header_key

# In order of preference: a file with semicolons is often full of commas too.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*', re.I)
_EMPTY = re.compile(r'[\s,;|"\ufeff]*')
_LONE_NUMBER = re.compile(r"[+-]?\d+(,\d+)?")

# Text that a spreadsheet would run as a formula is written behind an apostrophe, as is text that
# looks as if it had been. Reading takes one apostrophe off again.
FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


class DelimitedTable(Table):
    unit = "line"
    separator = ","
    guessed_encoding = False

    def cells(self, column: int) -> list[Any]:
        cells = [
            (_cells(row, self.separator) if '"' in row else row.split(self.separator, column + 1))[column]
            for row in self.rows
        ]
        if self.guessed_encoding:
            warn_of_code_page(self.source, cells)
        return [_unguarded(cell.strip()) or None for cell in cells]

    def _split(self, block: slice) -> Iterator[Sequence[Any]]:
        return (_cells(row, self.separator) for row in self.rows[block])

    def _plain_numbers(self, block: slice, columns: list[int]) -> Floats | None:
        rows = self.rows[block]
        if self.style.decimal != ".":
            # A point may group thousands here: spoil it, so that such a cell gets the closer look.
            rows = [row.replace(".", "?") for row in rows]
            if self.style.decimal == "," and self.separator != ",":
                rows = [row.replace(",", ".") for row in rows]
        try:
            return np.loadtxt(
                rows, delimiter=self.separator, usecols=columns, quotechar='"', comments=None, ndmin=2
            )
        except ValueError:
            return None


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def _cells(row: str, separator: str) -> list[str]:
    if '"' not in row:
        return row.split(separator)
    return next(csv.reader([row], delimiter=separator, skipinitialspace=True))


def parse_delimited(content: Text, source: str, is_header: HeaderTest | None) -> Table:
    text = content.text
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0] = ""
    long = (line for line in lines if len(line) > limits.TABLE_COLUMNS)
    if any(max(map(line.count, _SEPARATORS)) > limits.TABLE_COLUMNS for line in long):
        raise CaseError(f"{source} has a row of more than {limits.TABLE_COLUMNS:,} cells, which is the limit")
    try:
        separator = (
            declared[1] if declared and declared[1] in _SEPARATORS else _find_separator(lines, is_header)
        )
        rows, numbers = _records(lines, separator, source)
        if not rows:
            raise CaseError(f"{source} is empty; it needs a header and rows")
        at = find_header([_cells(row, separator) for row in rows[:TOP_ROWS]], is_header)
        header = [_unguarded(cell.strip()) for cell in _cells(rows[at], separator)]
        table = DelimitedTable(source, header[: extent(header)], rows[at + 1 :], numbers[at + 1 :], rows[:at])
        table.separator, table.guessed_encoding = separator, content.guessed
        table.customary_decimal = "," if separator == ";" else "."
        _check_widths(table, rows[at + 1 :], separator)
    except csv.Error as error:
        raise CaseError(f"{source} is not a table that can be read: {error}") from None
    return table


def _find_separator(lines: list[str], is_header: HeaderTest | None) -> str:
    """The separator that reveals the header, and cuts most of the first lines into equally many cells."""
    top = [line for line in lines[: 10 * TOP_ROWS] if not _EMPTY.fullmatch(line)][:TOP_ROWS]
    if top[1:] and "," not in top[0] and all(_LONE_NUMBER.fullmatch(line.strip()) for line in top[1:]):
        return ";"  # One column, perhaps with decimal commas.

    def agreement(separator: str) -> int:
        widths = Counter(len(_cells(line, separator)) for line in top if separator in line)
        return max((count for width, count in widths.items() if width > 1), default=0)

    def shows_header(separator: str) -> bool:
        rows = ([header_key(cell) for cell in _cells(line, separator)] for line in top if separator in line)
        return is_header is not None and any(map(is_header, rows))

    candidates = [separator for separator in _SEPARATORS if agreement(separator)]
    return max(candidates, key=lambda each: (shows_header(each), agreement(each)), default=",")


def _records(lines: list[str], separator: str, source: str) -> tuple[list[str], list[int]]:
    """The rows that hold something, and the line on which each starts. A quoted cell may span lines."""
    mark = re.escape(separator)
    quoted = re.compile(rf'(?:^|(?<={mark})) *+"(?:[^"]|"")*+("?)')
    rows, numbers = [], []
    following = enumerate(lines, 1)
    for number, line in following:
        parts, rest = [line], line
        while '"' in rest and not all(quoted.findall(rest)):
            if (upcoming := next(following, None)) is None:
                raise CaseError(f"{source}, line {number}: a quotation mark is never closed; is it cut off?")
            parts.append(upcoming[1])
            rest = '"' + upcoming[1]
        if not _EMPTY.fullmatch(row := "\n".join(parts)):
            rows.append(row)
            numbers.append(number)
    return rows, numbers


def _check_widths(table: Table, rows: list[str], separator: str) -> None:
    """A row with a cell too many or too few would put its numbers under the wrong headers."""
    width = len(table.header)
    for at, row in enumerate(rows):
        if '"' not in row and row.count(separator) + 1 == width:
            continue
        cells = _cells(row, separator)
        if len(cells) < width:
            raise CaseError(
                f"{table.where(at)} has {len(cells)} of the header's {width} cells; "
                "complete the row or remove it, and see that the file is not cut off"
            )
        if extent(cells) > width:
            hint = "; a decimal comma needs quotes or semicolons between cells" if separator == "," else ""
            raise CaseError(f"{table.where(at)} has {extent(cells)} cells, but the header has {width}{hint}")
