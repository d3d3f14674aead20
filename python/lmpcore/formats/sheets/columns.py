"""Match a user's headers to the known columns, and read those in the right unit."""

from __future__ import annotations

import difflib
import re
import warnings
from collections.abc import Sequence

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Mask, Origin
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.sheets.layout import (
    EXTRA_COLUMN,
    LAYOUTS,
    MARKET_UNITS,
    OHM,
    TERM,
    TEXT_FIELDS,
    TITLES,
    UNIT_COLUMNS,
    UNITS,
    units_of,
)
from lmpcore.formats.tabular import Table
from lmpcore.formats.tabular.table import HeaderTest

_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]]")
_CURRENCY = re.compile(r"^(?:[$€£¥]|[a-z]{3}(?=/)|usd|eur|gbp)")
_BARE_UNITS = {unit for units in UNITS.values() for unit in units} | {
    "w",
    "v",
    "a",
    "ka",
    "%",
    "percent",
    "rad",
}
_SWITCHES = ("in_service", "must_run")
_TRUTH = dict.fromkeys(("true", "yes", "y", "on", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "off", "falsch", "faux"), 0.0
)


def identify(title: str, key: str) -> tuple[str, str] | None:
    """The column of the table ``title`` that a header stands for, and the unit that it states."""
    readings = [(key, "")]
    if bracketed := _BRACKETED.fullmatch(key):
        readings.append((bracketed[1], _CURRENCY.sub("", re.sub(r"^in_|[._^]", "", bracketed[2]))))
    stem, _, last = key.rpartition("_")
    if last.replace(".", "") in _BARE_UNITS or last in MARKET_UNITS.get(stem, ()):
        readings.append((stem, last.replace(".", "")))
    layout = LAYOUTS[title]
    names = {column: column for column in layout.columns} | layout.aliases
    known = {name.replace("_", ""): column for name, column in names.items()}
    for name, unit in readings:
        if column := known.get(name.replace("_", "")):
            return column, unit
    open_ended = TERM if title == "offers" else EXTRA_COLUMN if title in TITLES.values() else None
    return (key, "") if open_ended and open_ended.fullmatch(key) else None


def header_test(title: str) -> HeaderTest:
    return lambda keys: sum(identify(title, key) is not None for key in keys[:200]) >= 2


class Columns:
    """One table of a case. ``unknown`` has the position of each column that is not part of the layout.

    An ``overlay`` of one of the grid's own tables needs no particular column.
    """

    def __init__(self, title: str, table: Table, *, overlay: bool = False) -> None:
        self.table, self.layout = table, LAYOUTS[title]
        self.positions: dict[str, int] = {}
        self.factors: dict[str, float] = {}
        self.unknown: list[int] = []
        for at, key in enumerate(table.keys):
            if (found := identify(title, key)) is None:
                self.unknown.append(at)
                continue
            column, unit = found
            if column in self.positions:
                first = table.header[self.positions[column]]
                raise CaseError(
                    f"{table.source} has {column} twice, as {first!r} and {table.header[at]!r}; keep one"
                )
            self.positions[column] = at
            if unit and (units := units_of(title, column)):
                self.factors[column] = self._factor(column, unit, units)
        # A case may have come with columns of its own whose names are close to those of version 2.
        self._refuse_misspelt(() if overlay else UNIT_COLUMNS)
        required = () if overlay and title in TITLES.values() else self.layout.required
        if missing := [column for column in required if column not in self]:
            raise CaseError(
                f"{table.source} has no column {', '.join(missing)}; "
                f"its header reads {', '.join(table.header)[:200]!r}"
            )

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def __len__(self) -> int:
        return len(self.table)

    def _factor(self, column: str, unit: str, units: dict[str, float]) -> float:
        if unit not in units:
            raise CaseError(
                f"{self.table.source}: the unit in the header {self.table.header[self.positions[column]]!r} "
                f"is not read; convert the column to one of: {', '.join(units) or 'currency'}"
            )
        return units[unit]

    def _refuse_misspelt(self, spared: Sequence[str]) -> None:
        """A limit under a misspelt header would be left out of every price."""
        absent = [column for column in self.layout.columns if column not in self and len(column) > 3]
        absent = [
            column for column in absent if column not in ("name", "type", "rating_b", "rating_c", *spared)
        ]
        for at in self.unknown:
            if close := difflib.get_close_matches(self.table.keys[at], absent, n=1, cutoff=0.8):
                raise CaseError(
                    f"{self.table.source} has the unknown column {self.table.header[at]!r}; "
                    f"call it {close[0]} if that is meant, or else something less like it"
                )

    def text(self, column: str) -> list[str]:
        return self.table.text(self.positions[column]) if column in self else [""] * len(self)

    def numbers(self, columns: Sequence[str], empty: float | None = None) -> Floats:
        """Rows × columns. What is not given is ``empty``, or else the layout's default. Ohms stay ohms."""
        defaults = dict.fromkeys(self.layout.required, np.nan) | self.layout.defaults
        blanks = np.array([defaults.get(column, 0.0) if empty is None else empty for column in columns])
        factors = np.array([1.0 if self.in_ohms(each) else self.factors.get(each, 1.0) for each in columns])
        values = np.tile(blanks, (len(self), 1))
        given = [at for at, column in enumerate(columns) if column in self and column not in _SWITCHES]
        read = self.table.numbers(
            (self.positions[columns[at]] for at in given), blanks[given] / factors[given]
        )
        values[:, given] = read * factors[given]
        for at, column in enumerate(columns):
            if column in _SWITCHES and column in self:
                values[:, at] = self._states(column, blanks[at])
        return values

    def given(self, columns: Sequence[str]) -> tuple[Floats, Mask]:
        """Rows × columns, and which cells are filled in. One that says "NaN" is."""
        values = self.numbers(columns, 0.0)
        return values, np.isnan(values) | ~np.isnan(self.numbers(columns, np.nan))

    def labels(self, table: str) -> list[str]:
        """The columns of MATPOWER's ``table``, up to the last extra one that is given."""
        labels = list(c.LABELS[table])
        extra = [int(found[1]) for name in self.positions if (found := EXTRA_COLUMN.fullmatch(name))]
        if inside := [number for number in extra if number <= len(labels)]:
            raise CaseError(
                f"{self.table.source}: call column_{inside[0]} by its name, {labels[inside[0] - 1]}"
            )
        return labels + [f"column_{number}" for number in range(len(labels) + 1, max(extra, default=0) + 1)]

    def origin(self) -> Origin:
        return Origin(f"{self.table.source}, {self.table.unit}", self.table.lines)

    def own_fields(self, table: str) -> dict[str, list[str]]:
        """The user's own columns, under the names that they have in a MATPOWER struct."""
        fields, unused = dict[str, list[str]](), []
        for at in self.unknown:
            key = re.sub(r"\W", "_", self.table.keys[at], flags=re.ASCII)
            field = TEXT_FIELDS.get((table, key), f"{table}_{key}")
            if not key or field in (*fields, f"{table}_name", "bus_xy", "bus_map"):
                field = f"{table}_unnamed_{at + 1}"
            if any(texts := self.table.text(at)):
                fields[field] = texts
                unused += [at] if field not in TEXT_FIELDS.values() else []
        self.warn_of_unused(unused)
        return fields

    def warn_of_unused(self, positions: list[int]) -> None:
        table = self.table
        if titles := [table.header[at] or f"number {at + 1}" for at in positions if any(table.text(at))]:
            message = f"{table.source}: not modelled, so prices leave out the columns: {', '.join(titles)}"
            warnings.warn(message, LmpWarning, stacklevel=2)

    def in_ohms(self, column: str) -> bool:
        return self.factors.get(column) == OHM

    def _states(self, column: str, empty: float) -> list[float]:
        states = []
        for row, text in enumerate(self.text(column)):
            try:
                states.append(
                    _TRUTH[text.lower()] if text.lower() in _TRUTH else float(text.replace(",", ".") or empty)
                )
            except ValueError:
                where = self.table.where(row)
                raise CaseError(f"{where}: {column} is {text[:40]!r}; use 1 or 0, or true or false") from None
        return states
