"""Finds a case's elements by their numbers or names."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData, Ints
from lmpcore.errors import CaseError

# "1.000" may be a thousand, so it is no number of an element.
_WHOLE = re.compile(r"\+?(\d{1,18})(?:[.,]0{0,2}|[.,]0{4,})?")
_EXPONENT = re.compile(r"\d(\.\d+)?[eE]\+\d\d?", re.ASCII)


class Index:
    """Finds an element of one kind by its number or its name.

    The elements of ``owner`` are numbered from 1, unless ``numbers`` are given.
    """

    def __init__(
        self, noun: str, owner: str, names: Sequence[str] = (), numbers: Sequence[float] | None = None
    ) -> None:
        self._noun, self._owner, self._names = noun, owner, names
        self._numbers = range(1, len(names) + 1) if numbers is None else numbers
        self._by_number: dict[Any, int] = dict(zip(self._numbers, range(len(self._numbers)), strict=True))

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for at, name in enumerate(self._names):
            if name:
                found.setdefault(name_key(name), []).append(at)
        return found

    def named(self, name: str) -> list[int]:
        """Those of this name. Letter case and spacing count only where they tell elements apart."""
        found = self._by_name.get(name_key(name), [])
        return [at for at in found if self._names[at] == name] or found

    def knows(self, cell: str) -> bool:
        return self._typed(cell) in self._by_number or bool(self.named(cell))

    def read(self, cell: str) -> int:
        """`find` for a cell or a flag, where all is text. A number comes before a name that reads alike."""
        if len(cell) < 19 and cell.isdecimal() and int(cell) in self._by_number:
            return self._by_number[int(cell)]
        return self.find(self._typed(cell))

    def _typed(self, cell: str) -> int | str:
        cell = cell.strip()
        whole = _WHOLE.fullmatch(f"{float(cell):.17g}" if _EXPONENT.fullmatch(cell) else cell)
        return int(whole[1]) if whole and (int(whole[1]) in self._by_number or not self.named(cell)) else cell

    def find(self, reference: Any) -> int:
        """The position of the element with this number, or with this name if it is text."""
        is_number = type(reference) is int or (
            np.isscalar(reference) and not isinstance(reference, bool | np.bool_)
        )
        if is_number and reference in self._by_number:
            return self._by_number[reference]
        is_text = isinstance(reference, str)
        if len(found := self.named(reference) if is_text else []) == 1:
            return found[0]
        shown = repr(str(reference)) if is_text else reference
        if found:
            numbers = ", ".join(str(self._numbers[at]) for at in found[:5]) + ", ..." * (len(found) > 5)
            raise CaseError(
                f"{self._owner} has more than one {self._noun} named {shown}; give its number: {numbers}"
            )
        raise CaseError(f"{self._owner} has no {self._noun} {shown}; {self._remedy(reference)}")

    def _remedy(self, reference: Any) -> str:
        if not len(self._numbers):
            return "it has none, so add one or remove the reference"
        if isinstance(reference, str):
            for close in difflib.get_close_matches(name_key(reference), self._by_name, n=1):
                return f"did you mean {self._names[self._by_name[close][0]]!r}?"
        if isinstance(self._numbers, range):
            return f"they are numbered from 1 to {len(self._numbers)}"
        return (
            f"give one of its numbers, which lie from {min(self._numbers):.15g} to {max(self._numbers):.15g}"
        )


def name_key(name: str) -> str:
    """The form in which names are compared: without letter case, spacing or a closing full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".") or name


def index_of(data: CaseData, table: str) -> Index:
    """For the rows of one of `Case`'s tables. The name of fused buses leads to the first of them."""
    if (key := f"index of {table}") not in data.cache:
        names: Sequence[str] = getattr(data, f"{table}_names") or ()
        numbers = data.bus_labels.tolist() if table == "bus" else range(1, len(getattr(data, table)) + 1)
        if table == "bus" and names and data.bus_map is not None:
            left = dict(enumerate(names))
            names = [left.pop(row, "") for row in data.bus_rows.tolist()]
        data.cache[key] = Index(c.ELEMENTS[table], data.name, names, numbers)
    return data.cache[key]


def positions(data: CaseData, table: str, references: Iterable[Any]) -> Ints:
    """Where the elements with these numbers or names stand in `Case`'s tables."""
    return np.fromiter(map(index_of(data, table).find, references), dtype=np.intp)
