"""Open a table of any kind."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore._extras import require
from lmpcore.case.costs import Floats
from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.files import decode, read_bytes, suffix_of
from lmpcore.formats.tabular.delimited import parse_delimited
from lmpcore.formats.tabular.table import HeaderTest, Table, header_key
from lmpcore.formats.tabular.workbook import load_sheets, sheet_table

_ZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"

# A Parquet file with more columns than this is read so many at a time.
_COLUMNS_AT_ONCE = 200


def read_table(
    source: Any,
    *,
    is_header: HeaderTest | None = None,
    limit: int = limits.TABLE_BYTES,
    name: str = "the table",
) -> Table:
    """Read a DataFrame, or a CSV, Parquet or one-sheet Excel file; its content tells which.

    ``is_header`` gets a row's cells as `header_key` gives them and says whether that row is the header.
    If it is left out or passes no row, the header is the first row that is as wide as most.
    A DataFrame's index becomes its first column, unless it is an unnamed count. Messages call it ``name``.
    """
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        return _FrameTable(source, name)
    if not isinstance(source, str | os.PathLike):
        raise CaseError(f"{name} must be a path or a pandas DataFrame, not {type(source).__name__}")
    path = Path(os.path.expanduser(source))
    if suffix_of(path) == path.suffix == ".parquet" and (wide := _WideParquet.of(path, limit)):
        return wide
    content = read_bytes(path, limit)
    if content.startswith(_PARQUET) or suffix_of(path) == ".parquet":
        frame = _parquet(content, path.name)
        del content
        return _FrameTable(frame, path.name)
    if not content.startswith((_ZIP, _OLD_EXCEL)) and suffix_of(path) not in (".xlsx", ".xlsm"):
        text = decode(content, path.name)
        del content
        return parse_delimited(text, path.name, is_header)
    sheets = {title: rows for title, rows in load_sheets(content, path.name, bool, limit).items() if rows}
    if len(sheets) > 1:
        raise CaseError(
            f"{path.name} has the sheets {', '.join(sheets)}; keep the table in a file of its own"
        )
    return sheet_table(next(iter(sheets.values()), {}), path.name, is_header)


def read_workbook(
    path: Path, header_test: Callable[[str], HeaderTest | None], limit: int = limits.TABLE_BYTES
) -> dict[str, Table | None]:
    """Each sheet by its title. ``header_test`` gets a title's `header_key`, and gives None to skip it.

    Sheets that are skipped or empty come back as None.
    """
    content = read_bytes(path, limit)
    sheets = load_sheets(content, path.name, lambda title: bool(header_test(header_key(title))), limit)
    return {
        title: sheet_table(rows, f"{path.name}, sheet {title}", header_test(header_key(title)))
        if rows
        else None
        for title, rows in sheets.items()
    }


def _parquet(content: bytes, name: str) -> Any:
    parquet = require("pyarrow.parquet", "parquet", f"Reading {name}")
    arrow = require("pyarrow", "parquet", f"Reading {name}")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns <= limits.TABLE_CELLS:
            return file.read(use_pandas_metadata=True).to_pandas(self_destruct=True)
    except Exception as error:  # Arrow's own errors, and whatever damaged pandas metadata raises.
        raise CaseError(f"{name} is damaged or not a Parquet file ({error})") from None
    raise CaseError(f"{name} has more than {limits.TABLE_CELLS:,} cells, which is the limit")


class _FrameTable(Table):
    def __init__(self, frame: Any, source: str) -> None:
        index, header = frame.index, list(frame.columns)
        is_repeated = header.count(index.name) == 1 and frame[index.name].tolist() == index.tolist()
        if not is_repeated and (
            any(name is not None for name in index.names) or index.dtype.kind not in "iu"
        ):
            header = [*index.names, *header]
            frame = frame.copy(deep=False)  # Shares the numbers, and leaves the user's frame as it is.
            frame.columns = range(frame.shape[1])
            frame.reset_index(allow_duplicates=True, inplace=True)
        super().__init__(source, header, frame, range(1, len(frame) + 1))

    def drop_empty_rows(self) -> None:
        filled = np.zeros(len(self), dtype=bool)
        for column in range(len(self.header)):
            if not filled.all():
                filled |= np.array([cell is not None for cell in self.cells(column)])
        self.rows, self.lines = self.rows[filled], self.lines[filled]

    def cells(self, column: int) -> list[Any]:
        values = self.rows.iloc[:, column]
        cells = [None if gone else cell for cell, gone in zip(values.tolist(), values.isna(), strict=True)]
        return [(cell.strip() or None) if isinstance(cell, str) else cell for cell in cells]

    def numbers(self, columns: Any, empty: float | Sequence[float] = np.nan) -> Floats:
        columns = list(columns)
        part = self.rows.iloc[:, columns]
        if not all(kind.kind in "fiu" for kind in part.dtypes):
            return super().numbers(columns, empty)
        values = np.array(part.to_numpy(dtype=np.float64, na_value=np.nan), order="C")
        np.copyto(values, np.asarray(empty, dtype=np.float64), where=np.isnan(values))
        return values

    def _split(self, block: slice) -> Iterator[Sequence[Any]]:
        part = self.rows.iloc[block]
        return iter(np.where(part.isna().to_numpy(), np.array(None), part.to_numpy(dtype=object)).tolist())


class _WideParquet(Table):
    """A file with a column for each bus, whose numbers pass through memory a few columns at a time."""

    def __init__(self, path: Path, facts: Any, index: _FrameTable, names: list[str]) -> None:
        super().__init__(path.name, [*index.header, *names], None, range(1, facts.num_rows + 1))
        self._path, self._facts, self._index, self._names = path, facts, index, names

    @classmethod
    def of(cls, path: Path, limit: int) -> _WideParquet | None:
        """None for any other file, and for one with a fault, which reading it whole then names."""
        parquet = require("pyarrow.parquet", "parquet", f"Reading {path.name}")
        with suppress(Exception), parquet.ParquetFile(path) as file:
            facts, schema = file.metadata, file.schema_arrow
            indexes = (schema.pandas_metadata or {}).get("index_columns", ())
            names = [name for name in schema.names if name not in indexes]
            small = path.stat().st_size <= limit and facts.num_rows * facts.num_columns <= limits.TABLE_CELLS
            if small and len(names) == len(set(names)) > _COLUMNS_AT_ONCE:
                first = file.read(names[:1], use_pandas_metadata=True).to_pandas()
                return cls(path, facts, _FrameTable(first.iloc[:, :0], path.name), names)
        return None

    def _piece(self, columns: Sequence[int]) -> _FrameTable:
        """These columns, of which none is the index's."""
        parquet = require("pyarrow.parquet", "parquet", f"Reading {self.source}")
        names = [self._names[column - len(self._index.header)] for column in columns]
        try:
            with parquet.ParquetFile(self._path, metadata=self._facts) as file:
                frame = file.read(names).replace_schema_metadata().to_pandas()
        except Exception as error:
            raise CaseError(f"{self.source} is damaged or not a Parquet file ({error})") from None
        return _FrameTable(frame, self.source)

    def cells(self, column: int) -> list[Any]:
        return (
            self._index.cells(column) if column < len(self._index.header) else self._piece([column]).cells(0)
        )

    def numbers(self, columns: Any, empty: float | Sequence[float] = np.nan) -> Floats:
        columns = np.array(list(columns), dtype=np.intp)
        values, blanks = np.empty((len(self), len(columns))), np.broadcast_to(empty, len(columns))
        if len(at := np.flatnonzero(columns < len(self._index.header))):
            values[:, at] = self._index.numbers(columns[at], blanks[at].tolist())
        stored = np.flatnonzero(columns >= len(self._index.header))
        for first in range(0, len(stored), _COLUMNS_AT_ONCE):
            at = stored[first : first + _COLUMNS_AT_ONCE]
            place = slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at  # A slice is far quicker.
            values[:, place] = self._piece(columns[at].tolist()).numbers(range(len(at)), blanks[at].tolist())
        return values
