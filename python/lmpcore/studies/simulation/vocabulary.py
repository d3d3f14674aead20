"""The headers of a table by interval: which bus, area, generator, branch or reserve each stands for."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError, listed
from lmpcore.formats.tabular import header_key
from lmpcore.studies.simulation.labels import (
    names_interval,
)

_KINDS = {
    "bus": "bus", "node": "bus", "area": "area", "zone": "zone",
    "generator": "generator", "gen": "generator", "unit": "generator", "branch": "branch", "line": "branch",
    "reserve": "reserve",
}  # fmt: skip
_NUMBERED = re.compile(rf"(?:({'|'.join(_KINDS)})[_:#.]*)?(\d+)(?:\.0+)?", re.A)
_UNIT = re.compile(r"(.+?)_?(?:[(\[](.*)[)\]]|_(mw|mva|mvar))")
_UNITS = {"", "_", "mw", "mva", "mvar", "pu", "p.u.", "factor"}


class Element(NamedTuple):
    kind: str
    number: int

    def __str__(self) -> str:
        return self.kind if self.kind == "scale" else f"{self.kind} {self.number}"


def bus_groups(data: CaseData, kind: str) -> Floats:
    """The area or the zone of each of the user's buses."""
    return data.to_labels(data.bus[:, c.BUS_AREA if kind == "area" else c.ZONE])


class Vocabulary:
    """The headers that a table may have. A bare number means the first of ``kinds``."""

    def __init__(self, data: CaseData, kinds: Sequence[str]) -> None:
        self.case, self.kinds = data.name, kinds
        self.numbers = {kind: self._numbers(data, kind) for kind in kinds}
        named = [pair for kind in kinds for pair in self._names(data, kind)]
        uses = Counter(key for key, _ in named)
        self._by_name = {key: element for key, element in named if uses[key] == 1 and key}

    @staticmethod
    def _numbers(data: CaseData, kind: str) -> list[int]:
        if kind in ("area", "zone"):
            groups = bus_groups(data, kind)
            return np.unique(groups[np.isfinite(groups)]).astype(int).tolist()
        if kind == "reserve":
            return list(range(1, len(market_of(data).reserves.names) + 1))
        if kind in ("generator", "branch"):
            return list(range(1, len(data.gen if kind == "generator" else data.branch) + 1))
        return data.bus_labels.tolist() if kind == "bus" else [0]

    @staticmethod
    def _names(data: CaseData, kind: str) -> list[tuple[str, Element]]:
        if kind == "bus" and data.bus_names:
            pairs = zip(data.bus_labels.tolist(), data.bus_rows, strict=True)
            return [(header_key(data.bus_names[row]), Element(kind, bus)) for bus, row in pairs if row >= 0]
        names = {"generator": data.gen_names, "branch": data.branch_names}.get(kind) or ()
        names = market_of(data).reserves.names if kind == "reserve" else names
        return [(header_key(name), Element(kind, number)) for number, name in enumerate(names, 1)]

    def element(self, key: str) -> Element | None:
        """What a header names, whether or not the case has it. The kind of a bare number is empty."""
        if key in self._by_name and "reserve" in self.kinds:  # A reserve may be named like a number.
            return self._by_name[key]
        if key.isdigit() and key.isascii():
            return Element("", int(key))
        if match := _NUMBERED.fullmatch(key):
            kind = _KINDS.get(match[1], "")
            if not kind or kind in self.kinds:
                return (
                    self._by_name.get(key, Element(kind, int(match[2])))
                    if kind
                    else Element("", int(match[2]))
                )
        if key in ("scale", "load_scale", "scale_factor") and "scale" in self.kinds:
            return Element("scale", 0)
        if key in self._by_name:
            return self._by_name[key]
        if (match := _UNIT.fullmatch(key)) and (
            (unit := match[2] or match[3] or "") in _UNITS or "/mwh" in unit
        ):
            return self.element(match[1])
        return None

    def is_header(self, keys: list[str]) -> bool:
        found = [self.element(key) for key in keys]
        if any(element and element.kind for element in found) and all(found[1:2]):
            return True
        return any(map(names_interval, keys)) and any(found)

    def examples(self) -> str:
        return " or ".join(repr(str(Element(kind, (self.numbers[kind] or [1])[0]))) for kind in self.kinds)

    def settled(self, elements: Sequence[Element], source: str) -> list[Element]:
        """With bare numbers given a kind, once each is known to be in the case and to occur once."""
        bare, kind = {number for each, number in elements if not each}, self.kinds[0]
        if bare and "area" in self.kinds:
            buses, areas = set(self.numbers["bus"]), set(self.numbers["area"])
            if bare <= areas and not bare <= buses:
                kind = "area"
            elif bare == areas != buses:
                raise CaseError(
                    f"{source}: the columns {listed(sorted(bare))} may be buses or areas of {self.case}; "
                    f"name them like 'bus {min(bare)}' or 'area {min(bare)}'"
                )
        elements = [Element(each or kind, number) for each, number in elements]
        known = {each: set(numbers) for each, numbers in self.numbers.items()}
        if unknown := [element for element in elements if element.number not in known[element.kind]]:
            kind = unknown[0].kind
            raise CaseError(
                f"{source} names {listed(unknown)}, which {self.case} does not have; "
                f"its {kind} numbers are {listed(self.numbers[kind])}"
            )
        if twice := [element for element, count in Counter(elements).items() if count > 1]:
            raise CaseError(f"{source} has more than one column for {listed(twice)}; keep one")
        return elements
