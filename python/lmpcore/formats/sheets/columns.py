"""Match a user's headers to the known columns, and read those in the right unit."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.errors import CaseError
from lmpcore.formats.sheets.layout import EXTRA_COLUMN, LAYOUTS, OHM, TERM, UNITS
from lmpcore.formats.tabular import Table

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
_TRUTH = dict.fromkeys(("true", "yes", "y", "on", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "off", "falsch", "faux"), 0.0
)


def identify(title: str, key: str) -> tuple[str, str] | None:
    """The column of the table ``title`` that a header stands for, and the unit that it states."""
    readings = [(key, "")]
    if bracketed := _BRACKETED.fullmatch(key):
        readings.append((bracketed[1], _CURRENCY.sub("", re.sub(r"^in_|[._^]", "", bracketed[2]))))
    stem, _, last = key.rpartition("_")
    if last.replace(".", "") in _BARE_UNITS:
        readings.append((stem, last.replace(".", "")))
    layout = LAYOUTS[title]
    names = {column: column for column in layout.columns} | layout.aliases
    known = {name.replace("_", ""): column for name, column in names.items()}
    for name, unit in readings:
        if column := known.get(name.replace("_", "")):
            return column, unit
    open_ended = TERM if title == "offers" else EXTRA_COLUMN
    return (key, "") if open_ended.fullmatch(key) else None


class Columns:
    """One table of a case. ``unknown`` has the position of each column that is not part of the layout."""

    def __init__(self, title: str, table: Table) -> None:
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
            if unit and column in UNITS and title + column != "busesx":
                self.factors[column] = self._factor(column, unit)
        self._refuse_misspelt()
        if missing := [column for column in self.layout.required if column not in self]:
            raise CaseError(
                f"{table.source} has no column {', '.join(missing)}; "
                f"its header reads {', '.join(table.header)[:200]!r}"
            )

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def __len__(self) -> int:
        return len(self.table)

    def _factor(self, column: str, unit: str) -> float:
        if unit not in UNITS[column]:
            raise CaseError(
                f"{self.table.source}: the unit in the header {self.table.header[self.positions[column]]!r} "
                f"is not read; convert the column to one of: {', '.join(UNITS[column]) or 'currency'}"
            )
        return UNITS[column][unit]

    def _refuse_misspelt(self) -> None:
        """A limit under a misspelt header would be left out of every price."""
        absent = [column for column in self.layout.columns if column not in self and len(column) > 3]
        absent = [column for column in absent if column not in ("name", "type", "rating_b", "rating_c")]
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
        given = [at for at, column in enumerate(columns) if column in self and column != "in_service"]
        read = self.table.numbers(
            (self.positions[columns[at]] for at in given), blanks[given] / factors[given]
        )
        values[:, given] = read * factors[given]
        if "in_service" in columns and "in_service" in self:
            values[:, columns.index("in_service")] = self._states()
        return values

    def in_ohms(self, column: str) -> bool:
        return self.factors.get(column) == OHM

    def _states(self) -> list[float]:
        states = []
        for row, text in enumerate(self.text("in_service")):
            try:
                states.append(
                    _TRUTH[text.lower()] if text.lower() in _TRUTH else float(text.replace(",", ".") or 1)
                )
            except ValueError:
                where = self.table.where(row)
                raise CaseError(
                    f"{where}: in_service is {text[:40]!r}; use 1 or 0, or true or false"
                ) from None
        return states
