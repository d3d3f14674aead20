"""Dates and times as people write them. A column is read as a whole: 13/02 settles what 01/02 means."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from lmpcore.errors import CaseError

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip

_CLOCK = r"""(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?
    \s*(?:(?P<half>[ap])\.?m\.?)?
    \s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<east>\d\d?)(?::?(?P<east_minutes>\d\d))?)?"""
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
    (?P<a>\d{{1,4}}|[a-z]{{3,9}})(?:st|nd|rd|th)?[-/.,\s]+
    (?P<b>\d{{1,2}}|[a-z]{{3,9}})(?:st|nd|rd|th)?[-/.,\s]+(?P<c>\d{{1,4}})\.?
    (?:(?:t|_|,?\s+(?:at\s+)?){_CLOCK})?""",
    re.X | re.A,
)
_STARTS_AS_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d|\d{8}t\d", re.A | re.I)
_SIGNS = str.maketrans("\u2212\u2013\u2011年月日", "----- ")
_EXAMPLE = "write it as 2025-01-31 14:00, or with its offset as 2025-01-31 14:00-05:00"


class _Stamp(NamedTuple):
    """``dates`` has the date under each order that gives one, and ``clock`` the time since midnight."""

    dates: dict[str, dt.datetime]
    clock: dt.timedelta


def looks_like_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return _STARTS_AS_DATE.match(cell) is not None or _split(cell) is not None
    return isinstance(cell, dt.date)


def read_dates(cells: Sequence[Any], order: str | None, where: Callable[[int], str]) -> list[dt.datetime]:
    """Every cell as a date and time. ``order`` applies to dates that do not start with a four-digit year."""
    stamps = []
    for row, cell in enumerate(cells):
        if (stamp := _split(cell)) is None or not stamp.dates:
            remedy = _EXAMPLE if any(map(str.isdigit, str(cell))) else "if it is no interval, remove the row"
            raise CaseError(f"{where(row)}: {str(cell)[:40]!r} cannot be read as a date and time; {remedy}")
        stamps.append(stamp)
    orders = [order] if order else list(ORDERS)
    for row, stamp in enumerate(stamps):
        if not (left := [each for each in orders if each in stamp.dates]):
            cause = f"date_order={order!r}" if order else "the order of day and month in the rows above"
            raise CaseError(f"{where(row)}: {cells[row]!r} does not fit {cause}; {_EXAMPLE}")
        orders = left
    for row, stamp in enumerate(stamps):
        if len(readings := {stamp.dates[each]: each for each in reversed(orders)}) > 1:
            choices = " or ".join(f"{day:%d %B %Y} ({each})" for day, each in reversed(readings.items()))
            raise CaseError(
                f"{where(row)}: the date {cells[row]!r} is ambiguous: it may be {choices}; "
                "say which with date_order (--date-order), or write dates as 2025-01-31"
            )
    return [
        stamp.dates[orders[0]] + stamp.clock if stamp.clock else stamp.dates[orders[0]] for stamp in stamps
    ]


def _settled(moment: dt.datetime, clock: dt.timedelta = dt.timedelta()) -> _Stamp:
    return _Stamp(dict.fromkeys(ORDERS, moment), clock)


def _split(cell: Any) -> _Stamp | None:
    if isinstance(cell, dt.date):
        return _settled(cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time()))
    if not isinstance(cell, str):
        return None
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
    if not text.isdigit():
        with suppress(ValueError):
            return _settled(dt.datetime.fromisoformat(text))
    if (match := _STAMP.fullmatch(text.lower())) is None:
        return None
    fields = match["a"], match["b"], match["c"]
    if any(field.isalpha() and not _month(field) for field in fields):
        return None
    try:
        clock, zone = _clock(match)
    except ValueError:
        return _Stamp({}, dt.timedelta())
    dates = _readings(fields, zone)
    if len(dates) == 1 and (len(fields[0]) == 4 or not "".join(fields).isdigit()):
        return _settled(dates.popitem()[1], clock)
    return _Stamp(dates, clock)


def _month(field: str) -> int:
    if field.isdigit():
        return int(field)
    return next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(field)), 0)


def _readings(fields: Sequence[str], zone: dt.tzinfo | None) -> dict[str, dt.datetime]:
    dates = {}
    for order in ORDERS:
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        # 31-Jan-25 is how spreadsheets show a date; none puts a two-digit year before a month's name.
        if len(year) == 4 or (len(year) == 2 and not (order == "ymd" and month.isalpha())):
            with suppress(ValueError):
                century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
                dates[order] = dt.datetime(century + int(year), _month(month), int(day), tzinfo=zone)
    return dates


def _clock(match: re.Match[str]) -> tuple[dt.timedelta, dt.tzinfo | None]:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or (match["half"] and hour > 12):
        raise ValueError("no time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    zone = None
    if match["utc"] or match["sign"]:
        east = dt.timedelta(hours=int(match["east"] or 0), minutes=int(match["east_minutes"] or 0))
        zone = dt.timezone(-east if match["sign"] == "-" else east)
    return dt.timedelta(hours=hour, minutes=minute, seconds=second), zone
