"""Numbers as people type them: decimal commas, grouped thousands, typographic minus signs.

"1,234" and "1.234" can each mean two things. They are read only when the rest of the table settles it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

_PLAIN = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.I)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u221e": "inf"}
) | {wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)}  # The full-width digits and signs.
_CURRENCY = re.compile(r"^([+-]?)[$€£] ?| ?[$€£]$")
_LONGEST = 400
_OTHER = {".": ",", ",": "."}


class Style(NamedTuple):
    """The marks that a table is known to use for decimals, and for thousands."""

    decimal: str
    thousands: str = ""


def _bare(cell: str) -> str:
    if cell.isascii() and "$" not in cell:
        return cell.strip()
    return _CURRENCY.sub(r"\1", cell.translate(_TYPOGRAPHY).strip(), count=1)


def find_style(cells: Iterable[str], customary: str) -> Style:
    """Judge by the cells that can be read in one way only; failing those, by the ``customary`` mark."""
    decimal: set[str] = set()
    thousands: set[str] = set()
    for cell in cells:
        text = _bare(cell)
        if len(text) > _LONGEST or _TWO_WAYS.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            decimal.update(mark for mark in ".," if mark in text)
        elif grouped := _GROUPED.fullmatch(text):
            thousands.add(grouped[1])
            decimal.add(grouped[2] or _OTHER.get(grouped[1], ""))
    decimal.discard("")
    if len(decimal) > 1:
        return Style("")
    mark = decimal.pop() if decimal else customary
    return Style(mark, _OTHER[mark] if _OTHER.get(mark) in thousands else "")


def parse_number(cell: str, style: Style) -> float:
    """The value of a cell. The `ValueError` for any other text ends a sentence about the cell."""
    text = _bare(cell)
    if two_ways := _TWO_WAYS.fullmatch(text):
        mark = two_ways[1]
        if mark == style.thousands:
            return float(text.replace(mark, ""))
        if mark != style.decimal:
            raise ValueError(f"which can be read in two ways; write {text.replace(mark, '')} or {text}0")
    if len(text) <= _LONGEST:
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
    if text.startswith("="):
        raise ValueError("a formula without a stored value; open the file in a spreadsheet and save it")
    raise ValueError("which is not a number; give a plain number, without a unit")
