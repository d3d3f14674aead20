"""One kind of record of a PSS/E file, by column."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.case.data import Mask
from lmpcore.errors import CaseError

REQUIRED = math.nan


@dataclass
class Section:
    """Records with the fields that RAWX names. "" is a field that was left to its default.

    ``place`` is such as "grid.raw, line", and ``lines`` has the number that follows it for each record.
    """

    place: str
    fields: Sequence[str] = ()
    records: list[Sequence[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.records)

    def refuse(self, faulty: Mask, message: str) -> None:
        """Raise `CaseError` for the first of these records, if there is one."""
        if faulty.any():
            raise CaseError(f"{self.place} {self.lines[int(np.argmax(faulty))]}: {message}")

    def _cells(self, name: str) -> list[Any]:
        if name not in self.fields:
            return [""] * len(self)
        at = self.fields.index(name)
        return [record[at] for record in self.records]

    def numbers(self, name: str, default: float | Floats = 0.0) -> Floats:
        """A field's values. With the default `REQUIRED`, every record must have one."""
        cells = self._cells(name)
        try:
            values = np.array([math.nan if cell == "" else float(cell) for cell in cells])
        except (TypeError, ValueError, OverflowError):
            values = np.array([_number(cell) for cell in cells])
        for row in np.flatnonzero(~np.isfinite(values)).tolist() if cells.count("") != len(cells) else ():
            if cells[row] != "":
                raise CaseError(
                    f"{self.place} {self.lines[row]}: {name.upper()} is {str(cells[row])[:40]!r}, which is "
                    "not a number; is a field missing, or the file of another revision than it says?"
                )
        values = np.where(np.isnan(values), default, values)
        self.refuse(np.isnan(values), f"{name.upper()} is missing, and has no default")
        return values

    def codes(self, name: str, allowed: Sequence[int], default: int) -> Floats:
        values = self.numbers(name, default)
        faulty = ~np.isin(values, allowed)
        if faulty.any():
            choices = ", ".join(map(str, allowed))
            self.refuse(
                faulty, f"{name.upper()} is {values[np.argmax(faulty)]:g}; it must be one of {choices}"
            )
        return values

    def texts(self, name: str, default: str = "") -> list[str]:
        return [_unquoted(str(cell)).strip() or default for cell in self._cells(name)]


def _number(cell: Any) -> float:
    """Fortran writes an exponent with D as well, and some programs put numbers in quotation marks."""
    try:
        return float(_unquoted(str(cell)).lower().replace("d", "e"))
    except ValueError:
        return math.nan


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] in "'\"" and text[-1] == text[0] else text
