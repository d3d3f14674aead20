"""The changes that `Case`'s methods make, from users' arguments to new arrays."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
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
        if (
            np.isscalar(reference)
            and not isinstance(reference, bool | np.bool_)
            and reference in self._by_number
        ):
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


def _is_labelled(values: Any) -> bool:
    """A mapping or a pandas Series, whose keys are numbers or names of elements."""
    return isinstance(values, Mapping) or (hasattr(values, "items") and getattr(values, "ndim", 0) == 1)


def _is_whole_series(data: CaseData, table: str, values: Any) -> bool:
    """A pandas Series of every element in the case's order, whose keys need not be looked up."""
    if not hasattr(values, "to_numpy") or not _is_labelled(values) or values.index.dtype.kind not in "iu":
        return False
    numbers = data.bus_labels if table == "bus" else np.arange(1, len(getattr(data, table)) + 1)
    return np.array_equal(values.index, numbers)


def _numbers(values: Any, argument: str, nan: float | None = None) -> Floats:
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise CaseError(f"{argument} must hold numbers: {error}") from None
    if nan is not None:
        return np.where(np.isnan(numbers), nan, numbers)
    if np.count_nonzero(np.isnan(numbers)):
        raise CaseError(f"{argument} holds NaN or None; give a number for each element")
    return numbers


def merged(
    data: CaseData, table: str, current: Floats, values: Any, argument: str, nan: float | None = None
) -> Floats:
    """``current`` overwritten by one number for all, one per element, or a mapping by element number."""
    if type(values) is float and not math.isnan(values):
        return np.full(len(current), values)
    if _is_whole_series(data, table, values):
        values = values.to_numpy()
    if isinstance(values, np.ndarray) and values.shape == current.shape:
        return _numbers(values, argument, nan)
    result = np.array(current)
    if _is_labelled(values):
        pairs = list(values.items())
        at = positions(data, table, (number for number, _ in pairs))
        numbers = _numbers([value for _, value in pairs], argument, nan)
    else:
        at, numbers = np.arange(len(result)), _numbers(values, argument, nan)
    if numbers.shape not in ((), at.shape):
        raise CaseError(
            f"{argument} has shape {numbers.shape}; give one number, {len(result)} numbers "
            f"(one per {c.ELEMENTS[table]}), or a mapping by {c.ELEMENTS[table]} number"
        )
    result[at] = numbers
    return result


def with_load(data: CaseData, loads: Mapping[int, Any]) -> CaseData:
    """Set the columns PD and QD, which key ``loads``."""
    bus = data.bus.copy()
    for column, values in loads.items():
        if values is not None:
            label = c.LABELS["bus"][column]
            old = data.to_labels(bus[:, column], additive=True)
            new = merged(data, "bus", old, values, label)
            if (lost := (data.bus_rows < 0) & (new != 0)).any():
                raise CaseError(
                    f"{label} puts load at bus {data.bus_labels[lost][0]}, which is out of service"
                )
            seen = data.bus_rows[data.bus_rows >= 0]
            bus[seen, column] = data.to_rows(new)[seen]
    changed = data.replace(bus=bus)
    if "market" in data.cache:  # Nothing in the market's tables depends on the load.
        changed.cache["market"] = data.cache["market"]
    return changed


def with_voltage_band(data: CaseData, limits: Mapping[int, Any]) -> CaseData:
    """Set the columns VMIN and VMAX, which key ``limits``."""
    bus = data.bus.copy()
    for column, values in limits.items():
        if values is not None:
            unset = np.full(len(data.bus_rows), np.nan)
            new = merged(data, "bus", unset, values, c.LABELS["bus"][column])
            given = ~np.isnan(new) & (data.bus_rows >= 0)
            bus[data.bus_rows[given], column] = new[given]
    return data.replace(bus=bus)


def without(data: CaseData, branches: Any, generators: Any) -> CaseData:
    branch = _switched_off(data, "branch", c.BR_STATUS, branches)
    return data.replace(branch=branch, gen=_switched_off(data, "gen", c.GEN_STATUS, generators))


def _switched_off(data: CaseData, table: str, column: int, numbers: Any) -> Floats:
    values = getattr(data, table).copy()
    several = np.iterable(numbers) and not isinstance(numbers, str)
    values[positions(data, table, numbers if several else [numbers]), column] = 0
    return values


def with_costs(data: CaseData, active: Any, reactive: Any) -> CaseData:
    count = len(data.gen)
    rows = [*data.gencost[:count]]
    rows += [np.full(c.COST, np.nan)] * (count - len(rows))
    if reactive is not None or len(data.gencost) > count:
        rows += [*data.gencost[count : 2 * count]]
        rows += [cost_row(0.0, "")] * (2 * count - len(rows))
    for offset, offers, argument in ((0, active, "active"), (count, reactive, "reactive")):
        for row, offer in _offers(data, offers, argument):
            new = cost_row(offer, f"the {argument} cost of generator {row + 1}")
            new[c.STARTUP : c.NCOST] = np.nan_to_num(rows[offset + row][c.STARTUP : c.NCOST])
            rows[offset + row] = new
    origins = {table: origin for table, origin in data.origins.items() if table != "gencost"}
    return data.replace(gencost=stack_costs(rows), origins=origins)


def _offers(data: CaseData, offers: Any, argument: str) -> list[tuple[int, Any]]:
    count = len(data.gen)
    if offers is None:
        return []
    if _is_labelled(offers):
        pairs = list(offers.items())
        rows = positions(data, "gen", (number for number, _ in pairs)).tolist()
        return [(row, offer) for row, (_, offer) in zip(rows, pairs, strict=True)]
    if hasattr(offers, "columns"):
        return _offers(data, dict(zip(offers.index, offers.to_numpy(), strict=True)), argument)
    offers = list(offers) if np.iterable(offers) and not isinstance(offers, str) else [offers] * count
    if len(offers) != count:
        raise CaseError(
            f"{argument} has {len(offers)} costs for {count} generators; "
            "give one each, or a mapping by generator number"
        )
    return list(enumerate(offers))


def cost_row(offer: Any, argument: str) -> Floats:
    """A row of a cost table from a price, from (c2, c1, c0), or from points (MW, $/h)."""
    values = _numbers(offer, argument)
    if values.ndim == 0:
        return np.array([c.POLYNOMIAL, 0, 0, 2, values, 0], dtype=np.float64)
    if values.shape == (3,):
        return np.array([c.POLYNOMIAL, 0, 0, 3, *values], dtype=np.float64)
    if values.ndim == 2 and values.shape[1] == 2:
        return np.array([c.PW_LINEAR, 0, 0, len(values), *values.ravel()], dtype=np.float64)
    raise CaseError(f"{argument} must be a price, three coefficients (c2, c1, c0), or points (MW, $/h)")


def stack_costs(rows: Sequence[Floats]) -> Floats:
    """Cost rows of any lengths as one table, padded with zeros."""
    table = np.zeros((len(rows), max(map(len, rows), default=c.COST)))
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table
