"""What a table calls its rows: times, numbers or text. And which of its rows goes with which interval."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmpcore.case.data import Ints
from lmpcore.errors import CaseError
from lmpcore.formats.tabular import Table
from lmpcore.formats.tabular.table import as_text
from lmpcore.studies.simulation.dates import ORDERS, looks_like_date, read_dates

# Headers of columns that name the interval, the most telling first.
_STAMPS = ("interval_start", "start", "start_time", "timestamp", "time_stamp", "datetime", "date_time")
_HOURS = {"hour_ending": 1, "he": 1, "hour_beginning": 0, "hb": 0, "hour": None}
_ENDS = ("interval_end", "end", "end_time", "hour_ending")
_OTHERS = ("interval", "snapshot", "timestep", "period", "step", "t", "index", "scenario", "day")
_NAMES = (*_STAMPS, "date", "time", *_HOURS, *_OTHERS, *_ENDS)
# Together, these give a date.
CALENDAR_COLUMNS = ("year", "month", "day")

_ZONE_IN_HEADER = re.compile(r"_?(?:[(\[](?:utc|gmt|local)[)\]]|(?<=_)(?:utc|gmt|local))$")
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?", re.A)
_SPREADSHEET_ZERO = dt.datetime(1899, 12, 30)

Where = Callable[[int], str]


@dataclass(frozen=True)
class Calendar:
    """How times are read: the order of day, month and year, the zone of the clock, and a period's length."""

    date_order: str | None = None
    timezone: Any = None
    hours: float | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *ORDERS):
            raise CaseError(f"date_order is {self.date_order!r}; use 'dmy', 'mdy' or 'ymd'")
        if self.timezone is not None and not isinstance(self.timezone, dt.tzinfo):
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, OSError, TypeError, ValueError):
                raise CaseError(
                    f"there is no time zone {self.timezone!r}; give a name such as 'America/New_York'"
                ) from None


class Labels(NamedTuple):
    """``offsets`` are the seconds east of UTC that times were written with, if no one zone holds them."""

    values: pd.Index
    offsets: Ints | None = None

    def part(self, rows: Any) -> Labels:
        return Labels(self.values[rows], None if self.offsets is None else self.offsets[rows])

    def as_names(self) -> list[str]:
        """For a sentence: a time without seconds that are 0, and a number as "interval 7"."""
        kind, written = kind_of(self.values), self.as_written()
        if kind == "numbers":
            return [f"interval {each}" for each in written]
        return (
            written if kind == "text" else [re.sub(r"(?<= \d\d:\d\d):00(?!\.)", "", each) for each in written]
        )

    def as_written(self) -> list[str]:
        if self.offsets is None:
            return [str(label) for label in self.values]
        zones = (dt.timezone(dt.timedelta(seconds=offset)) for offset in self.offsets.tolist())
        return [str(time.tz_convert(zone)) for time, zone in zip(self.values, zones, strict=True)]


def _name(key: str) -> str:
    return _ZONE_IN_HEADER.sub("", key).replace("/", "_")


def names_interval(key: str) -> bool:
    return _name(key) in _NAMES


def read_labels(table: Table, columns: Sequence[int], calendar: Calendar) -> Labels:
    """From the most telling of these columns, or from a date with its time or hour."""
    by_name = {_name(table.keys[column]): column for column in reversed(columns)}
    if by_name.keys() >= set(CALENDAR_COLUMNS) and not by_name.keys() & {*_STAMPS, "date"}:
        times, offsets = _from_calendar_columns(table, by_name, calendar)
        return Labels(times.rename("Interval Start"), offsets)

    def rank(name: str) -> tuple[bool, int]:
        dated = name not in _ENDS and looks_like_date(table.cells(by_name[name])[0])
        return not dated, _NAMES.index(name if name in _NAMES else "index")

    name = min(by_name, key=rank) if len(by_name) > 1 else next(iter(by_name))
    column = by_name[name]
    cells = _filled(table, column)
    if name in ("date", *_STAMPS) and name not in ("start", "start_time"):
        cells = _dates_of_numbers(cells)
    if not any(looks_like_date(cell) or isinstance(cell, pd.Period) for cell in cells):
        return Labels(_plain_labels(cells, table.where).rename(table.header[column] or None))
    if name in _ENDS:
        raise CaseError(
            f"{table.source}: {table.header[column]} marks the end of each interval, and prices are listed "
            "by its start; add a column 'Interval Start'"
        )
    cells = [cell.start_time if isinstance(cell, pd.Period) else cell for cell in cells]
    moments = read_dates(cells, calendar.date_order, table.where)
    if name == "date" and all(moment.time() == dt.time() for moment in moments):
        moments = _with_time_of_day(table, by_name, moments)
    if table.keys[column].rstrip(")]").endswith(("utc", "gmt")):
        moments = [moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC) for moment in moments]
    times, offsets = zoned(moments, calendar.timezone, table.where)
    return Labels(times.rename(table.header[column] or None), offsets)


def _from_calendar_columns(table: Table, by_name: dict[str, int], calendar: Calendar) -> Labels:
    """Year, month and day, with a time, an hour, or a period that counts from 1 through the day."""
    days = []
    for row, date in enumerate(table.numbers([by_name[name] for name in CALENDAR_COLUMNS]).tolist()):
        try:
            if date[0] < 1000 or not all(each.is_integer() for each in date):
                raise ValueError
            days.append(dt.datetime(int(date[0]), int(date[1]), int(date[2])))
        except (ValueError, OverflowError):
            shown = ", ".join(f"{name} {each:g}" for name, each in zip(CALENDAR_COLUMNS, date, strict=True))
            raise CaseError(f"{table.where(row)}: {shown} is no date; correct it, with a full year") from None
    if "period" not in by_name or by_name.keys() & {"time", *_HOURS}:
        return zoned(_with_time_of_day(table, by_name, days), calendar.timezone, table.where)
    periods = table.numbers([by_name["period"]])[:, 0]
    if len(wrong := np.flatnonzero(~((periods >= 1) & (periods <= 90_000) & (periods == np.rint(periods))))):
        raise CaseError(f"{table.where(wrong[0])}: period {periods[wrong[0]]:g} is not a whole number from 1")
    hours = calendar.hours or _period_hours(periods.max(), table.source)
    # Periods count the time since midnight, so that a day has more or fewer when the clocks change.
    unique, place = np.unique(np.array(days, "datetime64[ns]"), return_inverse=True)
    midnights, ends = (
        pd.DatetimeIndex(unique + np.timedelta64(later, "D")).tz_localize(
            calendar.timezone, ambiguous=np.ones(len(unique), bool), nonexistent="shift_forward"
        )[place]
        for later in (0, 1)
    )
    times = midnights + pd.to_timedelta(np.rint((periods - 1) * hours * 3600), unit="s")
    if len(late := np.flatnonzero(times >= ends)):
        raise CaseError(
            f"{table.where(late[0])}: period {periods[late[0]]:g} of {60 * hours:g} minutes lies past the "
            "end of its day; give interval (--interval) for another length, timezone (--timezone) if the "
            "clocks change, or no timezone if they do not"
        )
    return Labels(times)


def _period_hours(highest: float, source: str) -> float:
    """From the number of periods in the longest day, which may have 25 hours."""
    for each_hour in (1, 2, 4, 6, 12, 60):
        if (each_hour == 1 or 23 * each_hour <= highest) and highest <= 25 * each_hour:
            return 1 / each_hour
    raise CaseError(
        f"{source}: the periods count to {highest:g}, which does not tell their length; "
        "give it with interval (--interval), such as '30min'"
    )


def _filled(table: Table, column: int) -> list[Any]:
    cells = table.cells(column)
    for row, cell in enumerate(cells):
        if cell is None:
            title = table.header[column] or "the first column"
            raise CaseError(f"{table.where(row)}: {title} is empty; fill it in, or remove the row")
    return cells


def _dates_of_numbers(cells: list[Any]) -> list[Any]:
    """20250131, or a spreadsheet's count of days if that gives a year from 1954 to 2119."""
    texts = [as_text(cell) for cell in cells]
    if all(re.fullmatch(r"(19|20)\d{6}", text) for text in texts):
        return [f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
    if all(re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text) for text in texts):
        seconds = (round(86_400 * float(text.replace(",", "."))) for text in texts)
        return [_SPREADSHEET_ZERO + dt.timedelta(seconds=each) for each in seconds]
    return cells


def _plain_labels(cells: Sequence[Any], where: Where) -> pd.Index:
    texts = [as_text(cell) for cell in cells]
    numeric = [
        isinstance(cell, float) or bool(_NUMBER.fullmatch(text))
        for cell, text in zip(cells, texts, strict=True)
    ]
    if all(numeric):
        return pd.Index(pd.to_numeric([text.replace(",", ".") for text in texts]))
    if numeric[0] or texts[-1].casefold() in ("total", "sum", "mean", "average"):
        row = numeric.index(False) if numeric[0] else len(texts) - 1
        raise CaseError(
            f"{where(row)}: {texts[row][:40]!r} is not an interval like the others; remove the row"
        )
    return pd.Index(texts)


def _with_time_of_day(table: Table, by_name: dict[str, int], days: list[dt.datetime]) -> list[dt.datetime]:
    name = next((each for each in ("time", *_HOURS) if each in by_name), None)
    if name is None:
        return days
    cells = _filled(table, by_name[name])
    if any(":" in str(cell) for cell in cells):
        if all(map(looks_like_date, cells)):
            return read_dates(cells, None, table.where)
        stamps = [f"{day:%Y-%m-%d} {cell}" for day, cell in zip(days, cells, strict=True)]
        early = dt.timedelta(hours=_HOURS.get(name) or 0)
        return [moment - early for moment in read_dates(stamps, None, table.where)]
    hours, first = table.numbers([by_name[name]])[:, 0], _HOURS.get(name)
    if first is None:
        if hours.min() > 0 and hours.max() < 24:
            raise CaseError(
                f"{table.source}: the hours may count from 0 or from 1; "
                f"name the column {table.header[by_name[name]]} 'hour beginning' or 'hour ending'"
            )
        first = int(hours.min() > 0)
    if len(wrong := np.flatnonzero(~((hours >= first) & (hours < first + 24)))):
        raise CaseError(
            f"{table.where(wrong[0])}: hour {hours[wrong[0]]:g} is not from {first} to {first + 23}; "
            "give one column of times, such as 2025-11-02 01:00-05:00"
        )
    return [day + dt.timedelta(hours=hour - first) for day, hour in zip(days, hours, strict=True)]


def zoned(moments: Sequence[dt.datetime], timezone: Any, where: Where) -> Labels:
    """Times in the given zone; failing that, in their own, or in UTC if their offsets differ."""
    aware = [moment.tzinfo is not None for moment in moments]
    if any(aware) and not all(aware):
        raise CaseError(
            f"{where(aware.index(not aware[0]))}: some times have an offset from UTC and some have none; "
            "give one for all, or for none"
        )
    try:
        times = pd.DatetimeIndex(pd.to_datetime(list(moments), utc=all(aware)))
    except ValueError as error:
        raise CaseError(f"{where(0)} or below: a date is out of range ({error}); correct its year") from None
    if not any(aware):
        return Labels(times if timezone is None else _localized(times, timezone, where))
    if timezone is not None or len({str(moment.tzinfo) for moment in moments}) == 1:
        return Labels(times.tz_convert(timezone or moments[0].tzinfo))
    offsets = [(moment.utcoffset() or dt.timedelta()).total_seconds() for moment in moments]
    return Labels(times, np.array(offsets, dtype=np.intp))


def _localized(times: pd.DatetimeIndex, timezone: Any, where: Where) -> pd.DatetimeIndex:
    """Of a time that the clock shows twice, the first row is taken for the earlier."""
    local = times.tz_localize(timezone, ambiguous=~times.duplicated(), nonexistent="NaT")
    if len(skipped := np.flatnonzero(local.isna())):
        raise CaseError(
            f"{where(skipped[0])}: the clocks of {timezone} skip {times[skipped[0]]}; "
            "if the table is in standard time all year, give a fixed zone such as 'Etc/GMT+5', or none"
        )
    return local


def kind_of(labels: pd.Index) -> str:
    if isinstance(labels, pd.DatetimeIndex):
        return "local times" if labels.tz is None else "times with a zone"
    return "numbers" if labels.dtype.kind in "iuf" else "text"


def require_comparable(labels: pd.Index, intervals: pd.Index, source: str) -> None:
    own, wanted = kind_of(labels), kind_of(intervals)
    if own != wanted:
        remedy = ", or give timezone (--timezone)" if "times" in own and "times" in wanted else ""
        raise CaseError(
            f"{source} names intervals by {own} and the loads by {wanted}; use the same in both{remedy}"
        )


def matching_rows(labels: pd.Index, intervals: pd.Index, source: str) -> Ints:
    """The row for each interval. A label that repeats, as an hour does in autumn, is matched in order."""
    require_comparable(labels, intervals, source)

    def numbered(index: pd.Index) -> pd.MultiIndex:
        index = index.tz_convert("UTC") if isinstance(index, pd.DatetimeIndex) and index.tz else index
        return pd.MultiIndex.from_arrays([index, pd.Series(0, index).groupby(level=0).cumcount().to_numpy()])

    rows = numbered(labels).get_indexer(numbered(intervals))
    if len(missing := np.flatnonzero(rows < 0)):
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise CaseError(
            f"{source} has no row for the interval {intervals[missing[0]]}{more}; add one for each"
        )
    if len(spare := np.setdiff1d(np.flatnonzero(labels.isin(labels[rows])), rows)):
        raise CaseError(
            f"{source} has more rows for {labels[spare[0]]} than the loads have; remove the extra"
        )
    return rows
