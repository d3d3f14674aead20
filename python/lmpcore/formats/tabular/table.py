"""`Table`: a header and rows of cells, whatever they came from."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.errors import CaseError
from lmpcore.formats.tabular.numerals import Style, find_style, parse_number

HeaderTest = Callable[[list[str]], bool]

# The header is looked for in this many rows, not counting empty ones.
TOP_ROWS = 40
_STYLE_CELLS = 20_000
_BLOCK_CELLS = 200_000
_LISTED = 10


def header_key(title: str) -> str:
    """A header in the form in which it is compared: "From bus" and "FROM_BUS" give "from_bus"."""
    if title.isdigit() and title.isascii():
        return title
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", title).strip().casefold())


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def extent(row: Sequence[Any]) -> int:
    """The length of a row without its empty cells at the end."""
    length = len(row)
    while length and not as_text(row[length - 1]):
        length -= 1
    return length


def find_header(top: Sequence[Sequence[Any]], is_header: HeaderTest | None) -> int:
    """Which of the first rows is the header: the first that passes the test, or is as wide as most."""
    if is_header is not None:
        for at, row in enumerate(top):
            if is_header([header_key(as_text(cell)) for cell in row]):
                return at
    extents = [extent(row) for row in top]
    usual = max(Counter(extents).items(), key=lambda pair: pair[::-1])[0]
    return next(at for at, width in enumerate(extents) if width >= usual)


class Table:
    """The rows under a header. Empty rows are gone; titles above the header are kept in ``titles``.

    ``header`` is as typed and ``keys`` as `header_key` gives it. ``lines`` has each row's number in the
    file. Columns are addressed by position, from 0.
    """

    unit = "row"
    customary_decimal = "."

    def __init__(
        self, source: str, header: Sequence[Any], rows: Any, lines: Iterable[int], titles: Sequence[str] = ()
    ) -> None:
        self.source = source
        self.header = [as_text(cell) for cell in header]
        self.keys = [header_key(title) for title in self.header]
        self.lines = np.fromiter(lines, dtype=np.intp)
        self.titles = list(titles)
        self.rows = rows

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """A row's place for a message, such as "loads.csv, line 7"."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def drop_empty_rows(self) -> None:
        """Those of a CSV file or a sheet are gone already. A DataFrame keeps them until this is called."""

    def cells(self, column: int) -> list[Any]:
        """A column as it is stored: text from CSV; numbers, dates and text from the rest. None if empty."""
        cells = (row[column] for row in self._split(slice(None)))
        return [(cell.strip() or None) if isinstance(cell, str) else cell for cell in cells]

    def text(self, column: int) -> list[str]:
        """A column as trimmed text, "" if empty."""
        return [as_text(cell) for cell in self.cells(column)]

    def numbers(self, columns: Iterable[int], empty: float | Sequence[float] = np.nan) -> Floats:
        """Rows × ``columns`` as numbers. An empty cell gives ``empty``: one value, or one per column.

        Raises `CaseError` with the place of each cell that holds anything else.
        """
        columns = list(columns)
        blanks = np.broadcast_to(np.asarray(empty, dtype=np.float64), len(columns)).tolist()
        result = np.empty((len(self), len(columns)))
        faults: list[str] = []
        step = max(1, _BLOCK_CELLS // max(1, len(self.header)))
        for start in range(0, len(self) if columns else 0, step):
            block = slice(start, start + step)
            values = self._plain_numbers(block, columns)
            result[block] = self._typed_numbers(block, columns, blanks, faults) if values is None else values
            if len(faults) > _LISTED:
                break
        if faults:
            more = [f"and more cells like these in {self.source}"] if len(faults) > _LISTED else []
            if len(faults) > 1 and all(fault.startswith(f"{self.where(0)}:") for fault in faults):
                more = [f"if {self.where(0)} holds units or a second header, remove it"]
            raise CaseError("\n".join(faults[:_LISTED] + more), faults)
        return result

    def _split(self, block: slice) -> Iterator[Sequence[Any]]:
        """These rows as sequences of cells, none shorter than the header."""
        return iter(self.rows[block])

    def _plain_numbers(self, block: slice, columns: list[int]) -> Floats | None:
        """The fast way to read a block, or None if some cell needs a closer look."""
        rows = [[row[column] for column in columns] for row in self._split(block)]
        plain = all(set(map(type, row)) <= {int, float} for row in rows)
        return np.array(rows, dtype=np.float64) if plain else None

    def _typed_numbers(
        self, block: slice, columns: list[int], blanks: list[float], faults: list[str]
    ) -> Floats:
        values = []
        known: dict[str, float] = {}
        for at, row in enumerate(self._split(block), block.start):
            for column, value in zip(columns, blanks, strict=True):
                cell = row[column]
                if isinstance(cell, Real) and not isinstance(cell, bool):
                    value = float(cell)
                elif text := as_text(cell):
                    try:
                        value = known[text] if text in known else parse_number(text, self.style)
                        known[text] = value
                    except ValueError as reason:
                        title = self.header[column] or column + 1
                        faults.append(f"{self.where(at)}: column {title} holds {text[:40]!r}, {reason}")
                values.append(value)
        return np.array(values).reshape(-1, len(columns))

    @cached_property
    def style(self) -> Style:
        stride = 1 + len(self) * len(self.header) // _STYLE_CELLS
        cells = (
            cell
            for row in self._split(slice(None, None, stride))
            for key, cell in zip(self.keys, row, strict=False)
            if isinstance(cell, str) and key != "name"
        )
        return find_style(cells, self.customary_decimal)
