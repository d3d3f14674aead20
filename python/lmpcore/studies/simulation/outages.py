"""The table of outages: a flag per interval and element, or a list of elements with a start and an end."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case.data import CaseData, Mask
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.tabular import Table, header_key
from lmpcore.studies.simulation.columns import open_table, read_sheet
from lmpcore.studies.simulation.dates import looks_like_date, read_dates
from lmpcore.studies.simulation.labels import Calendar, kind_of, require_comparable, zoned
from lmpcore.studies.simulation.schedule import Outages
from lmpcore.studies.simulation.vocabulary import Element, Vocabulary

_KINDS = ("branch", "generator")


def _is_list(keys: list[str]) -> bool:
    return any(kind in keys for kind in _KINDS)


def read_outages(data: CaseData, source: Any, calendar: Calendar, intervals: pd.Index) -> Outages:
    vocabulary = Vocabulary(data, _KINDS)
    table = open_table(
        source, "outages", vocabulary, lambda keys: _is_list(keys) or vocabulary.is_header(keys)
    )
    out = (_from_list if _is_list(table.keys) else _from_flags)(table, vocabulary, calendar, intervals)
    elements = sorted(out)
    branches, generators = (
        np.array([number for each, number in elements if each == kind], dtype=np.intp) for kind in _KINDS
    )
    flags = np.array([out[element] for element in elements], dtype=bool).reshape(-1, len(intervals))
    return Outages(np.ascontiguousarray(flags.T), branches, generators)


def _from_flags(
    table: Table, vocabulary: Vocabulary, calendar: Calendar, intervals: pd.Index
) -> dict[Element, Mask]:
    sheet = read_sheet(table, vocabulary, calendar)
    flags = sheet.flags({"out": 1, "x": 1, "in": 0, "": 0}, "1 for out of service and 0 for in service")
    return dict(zip(sheet.elements, flags[sheet.rows_for(intervals)].T, strict=True))


def _from_list(
    table: Table, vocabulary: Vocabulary, calendar: Calendar, intervals: pd.Index
) -> dict[Element, Mask]:
    if missing := [key for key in ("start", "end") if key not in table.keys]:
        raise CaseError(
            f"{table.source} lists outages but has no column {' or '.join(missing)}; it needs start, "
            "end, and branch or generator"
        )
    if kind_of(intervals) == "text":
        raise CaseError(
            f"{table.source} gives a start and an end, but the loads name intervals by text, which has no "
            "order; give a row per interval with columns like 'branch 1'"
        )
    periods = _periods(table, calendar, intervals)
    cells = {kind: table.text(table.keys.index(kind)) for kind in _KINDS if kind in table.keys}
    out: dict[Element, Mask] = {}
    for row, during in enumerate(periods):
        if not any(texts[row] for texts in cells.values()):
            raise CaseError(f"{table.where(row)} names no branch or generator; name one, or remove the row")
        for kind, texts in cells.items():
            if texts[row]:
                element = _element(vocabulary, kind, texts[row], table.where(row))
                out[element] = out.get(element, False) | during
    if periods and not any(during.any() for during in periods):
        message = f"{table.source}: no outage falls between {intervals.min()} and {intervals.max()}"
        warnings.warn(message, LmpWarning, stacklevel=2)
    return out


def _element(vocabulary: Vocabulary, kind: str, text: str, place: str) -> Element:
    element = vocabulary.element(header_key(text))
    if element is None or element.kind not in ("", kind) or text.startswith("-"):
        raise CaseError(f"{place}: {vocabulary.case} has no {kind} {text[:40]!r}; give one number to a row")
    element = Element(kind, element.number)
    if not 1 <= element.number <= (count := len(vocabulary.numbers[kind])):
        raise CaseError(f"{place}: {vocabulary.case} has no {element}; they are numbered from 1 to {count}")
    return element


def _periods(table: Table, calendar: Calendar, intervals: pd.Index) -> list[Mask]:
    """For each row, the intervals that start at or after its start and before its end."""
    bounds, periods = _bounds(table, calendar, intervals), []
    for row in range(len(table)):
        start, end = bounds.get(row), bounds.get(row + len(table))
        if start is not None and end is not None and not start < end:
            raise CaseError(
                f"{table.where(row)}: the end, {end}, is not after the start, {start}; "
                "the end is the first interval in which the element is back"
            )
        during = np.ones(len(intervals), dtype=bool) if start is None else intervals >= start
        periods.append(during if end is None else during & (intervals < end))
    return periods


def _bounds(table: Table, calendar: Calendar, intervals: pd.Index) -> dict[int, Any]:
    """The cells that are not empty, by their place in the column of starts followed by that of ends."""
    columns = [table.keys.index(key) for key in ("start", "end")]
    cells = [cell for column in columns for cell in table.cells(column)]
    given = [at for at, cell in enumerate(cells) if cell is not None]
    if not isinstance(intervals, pd.DatetimeIndex) and not any(map(looks_like_date, cells)):
        return dict(zip(given, table.numbers(columns).T.ravel()[given], strict=True))
    places = [table.where(at % len(table)) for at in given]
    moments = read_dates([cells[at] for at in given], calendar.date_order, places.__getitem__)
    bounds = {}
    # One by one: a time that two rows share is the same moment, even in the hour that repeats.
    for at, moment, place in zip(given, moments, places, strict=True):
        time = zoned([moment], calendar.timezone, [place].__getitem__).values
        require_comparable(time, intervals, place)
        bounds[at] = time[0]
    return bounds
