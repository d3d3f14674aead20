"""A table with a row per interval, with its columns sorted into labels, elements and notes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.errors import CaseError, LmpWarning, listed
from lmpcore.formats.files import suffix_of
from lmpcore.formats.tabular import Table, header_key, read_table, read_workbook
from lmpcore.formats.tabular.table import HeaderTest
from lmpcore.studies.simulation.labels import (
    CALENDAR_COLUMNS,
    Calendar,
    Labels,
    matching_rows,
    names_interval,
    read_labels,
)
from lmpcore.studies.simulation.vocabulary import Element, Vocabulary

_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes"), 1) | dict.fromkeys(
    ("0", "0.0", "0,0", "false", "no"), 0
)


class Sheet(NamedTuple):
    """``columns`` are the table's positions of the ``elements``. ``labels`` is None if rows have no names."""

    table: Table
    labels: Labels | None
    columns: list[int]
    elements: list[Element]

    def numbers(self, *, complete: bool) -> Floats:
        """Rows × elements. Unless it must be ``complete``, an empty cell is NaN."""
        values = self.table.numbers(self.columns)
        self.refuse(
            ~np.isfinite(values) if complete else np.isinf(values), "is empty or not finite; give a number"
        )
        return values

    def flags(self, words: dict[str, int], meaning: str) -> Mask:
        """Rows × elements. ``words`` are those that stand for 1 and 0, beside true, yes, false and no."""
        try:
            flags = self.table.numbers(self.columns, empty=words.get("", np.nan))
        except CaseError:
            known = _FLAGS | words
            flags = np.array(
                [[known.get(text.casefold(), -1) for text in self.table.text(at)] for at in self.columns]
            ).T
        self.refuse((flags != 0) & (flags != 1), f"is no flag; write {meaning}")
        return flags == 1

    def refuse(self, wrong: Any, complaint: str) -> None:
        if count := np.count_nonzero(wrong):
            row, column = np.unravel_index(wrong.argmax(), wrong.shape)
            more = f" (like {count - 1} more)" if count > 1 else ""
            raise CaseError(
                f"{self.table.where(int(row))}: the value for {self.elements[column]}{more} {complaint}"
            )

    def rows_for(self, intervals: pd.Index) -> Ints:
        if self.labels is not None:
            return matching_rows(self.labels.values, intervals, self.table.source)
        if len(self.table) != len(intervals):
            raise CaseError(
                f"{self.table.source} has {len(self.table)} rows and the loads have {len(intervals)}; "
                "give a row for each interval"
            )
        return np.arange(len(intervals))


def open_table(
    source: Any, argument: str, vocabulary: Vocabulary, is_header: HeaderTest | None = None
) -> Table:
    """A path, or anything in Python that makes a table."""
    if isinstance(source, str | PathLike):
        path, is_header = Path(source).expanduser(), is_header or vocabulary.is_header
        if suffix_of(path) in (".xlsx", ".xlsm"):
            return _sheet_of_workbook(path, argument, is_header)
        return read_table(path, is_header=is_header)
    frame = _as_frame(source, argument, vocabulary)
    if (
        frame.index.nlevels == 1
        and frame.index.name is None
        and not frame.index.equals(pd.RangeIndex(len(frame)))
    ):
        frame = frame.set_axis(frame.index.rename(""), axis=0)
    table = read_table(frame)
    table.source = argument
    return table


def _sheet_of_workbook(path: Path, argument: str, is_header: HeaderTest) -> Table:
    """The sheet that is named like the argument, or else the only one that holds such a table."""
    sheets = {
        title: table for title, table in read_workbook(path, lambda _: is_header).items() if table is not None
    }
    named = [table for title, table in sheets.items() if header_key(title) == argument]
    found = named or [table for table in sheets.values() if is_header(table.keys) or len(sheets) == 1]
    if not sheets:
        raise CaseError(f"{path.name} is empty; it needs a header and rows")
    if len(found) != 1:
        raise CaseError(
            f"{path.name} has the sheets {listed(list(sheets))}; name the one to use {argument!r}"
        )
    return found[0]


def _as_frame(source: Any, argument: str, vocabulary: Vocabulary) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    scalable, kind = "scale" in vocabulary.kinds, vocabulary.kinds[0]
    try:
        if isinstance(source, pd.Series):
            return source.to_frame("scale" if source.name is None and scalable else source.name)
        if isinstance(source, Mapping):
            return pd.DataFrame(source)
        values, numbers = np.asarray(source, dtype=np.float64), vocabulary.numbers[kind]
    except (TypeError, ValueError) as error:
        raise CaseError(f"{argument} is not a table ({error}); give a path or a DataFrame") from None
    if values.ndim == 1 and scalable:
        return pd.DataFrame({"scale": values})
    if values.shape[1:] != (len(numbers),):
        raise CaseError(
            f"{argument} has shape {values.shape}; give a path, a DataFrame, or an array with a row per "
            f"interval and {len(numbers)} columns, one per {kind}"
        )
    return pd.DataFrame(values, columns=[f"{kind} {number}" for number in numbers], copy=False)


def read_sheet(table: Table, vocabulary: Vocabulary, calendar: Calendar, *, indexed: bool = False) -> Sheet:
    """Sort the columns into labels, elements and notes. ``indexed``: the first is a DataFrame's index."""
    found = [vocabulary.element(key) for key in table.keys]
    dated = CALENDAR_COLUMNS if set(table.keys) >= set(CALENDAR_COLUMNS) else ()
    naming = [
        at for at, key in enumerate(table.keys) if not found[at] and (names_interval(key) or key in dated)
    ]
    others = [at for at, element in enumerate(found) if not element and at not in naming]
    if table.unit == "line" and _is_row_of_values(table.keys, vocabulary):
        raise CaseError(
            f"{table.source} starts with {listed(table.header)}, which may be values; "
            f"it needs a header such as {vocabulary.examples()}"
        )
    if not any(found):
        raise CaseError(
            f"{table.source} has no column such as {vocabulary.examples()}; "
            f"its header reads: {listed([title[:30] for title in table.header])}"
        )
    if dated and table.keys[len(dated) :] == [str(hour) for hour in range(1, 25)]:
        raise CaseError(
            f"{table.source} seems to have a row for each day and a column for each hour; give a row for "
            f"each interval, with Year, Month, Day, Period and columns such as {vocabulary.examples()}"
        )
    if not len(table):
        raise CaseError(f"{table.source} has a header but no rows; give a row for each interval")
    if 0 in others and any(table.text(0)) and (indexed or not table.keys[0] or _can_label(table.text(0))):
        naming.append(others.pop(0))
    _leave_out(table, others, vocabulary)
    columns = [at for at, element in enumerate(found) if element]
    elements = vocabulary.settled([element for element in found if element], table.source)
    return Sheet(table, read_labels(table, naming, calendar) if naming else None, columns, elements)


def _is_quantity(text: str) -> bool:
    return re.fullmatch(r"[+-]?\d*[.,]?\d+(e[+-]?\d+)?", text, re.I) is not None


def _is_row_of_values(keys: list[str], vocabulary: Vocabulary) -> bool:
    """A lone 1 could be the first scale of a file without a header, and must not be taken for bus 1."""
    alone = len(keys) == 1 and "scale" in vocabulary.kinds
    return all(map(_is_quantity, keys)) and (alone or not all(map(vocabulary.element, keys)))


def _can_label(texts: list[str]) -> bool:
    """Text, or a count from 0 or 1. Any other numbers may be values under a misspelt header."""
    counts = ([str(first + row) for row in range(len(texts))] for first in (0, 1))
    return not any(map(_is_quantity, texts)) or texts in counts


def _leave_out(table: Table, columns: list[int], vocabulary: Vocabulary) -> None:
    texts = {table.header[at] or f"number {at + 1}": table.text(at) for at in columns}
    if numeric := [title for title, cells in texts.items() if any(map(_is_quantity, cells))]:
        raise CaseError(
            f"{table.source}: the column {listed([repr(title[:30]) for title in numeric])} names nothing in "
            f"{vocabulary.case}; remove it, or name it like {vocabulary.examples()}, with power in MW"
        )
    if notes := [title for title, cells in texts.items() if any(cells)]:
        warnings.warn(f"{table.source}: the column {listed(notes)} is not used", LmpWarning, stacklevel=2)


def open_sheet(source: Any, argument: str, vocabulary: Vocabulary, calendar: Calendar) -> Sheet:
    table = open_table(source, argument, vocabulary)
    indexed = isinstance(source, pd.DataFrame) and len(table.header) > source.shape[1]
    return read_sheet(table, vocabulary, calendar, indexed=indexed)
