"""The buses of a PSS/E case, and the loads and shunts that gather at them."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints
from lmpcore.formats.assembly import Buses, rows
from lmpcore.formats.psse.section import REQUIRED, Section


class NumberedBuses(Buses):
    def __init__(self, section: Section) -> None:
        number = section.numbers
        buses = rows(
            "bus",
            section.texts("name"),
            section.lines,
            bus=np.abs(number("ibus", REQUIRED)),
            type=np.abs(section.codes("ide", (1, 2, 3, 4, -2), 1)),
            gs=number("gl"),
            bs=number("bl"),
            area=number("area", 1),
            zone=number("zone", 1),
            vm=number("vm", 1),
            va=number("va"),
            base_kv=number("baskv"),
            vmin=number("nvlo", 0.9),
            vmax=np.where(number("nvhi") == 0, 1.1, number("nvhi")),
        )
        super().__init__(buses)
        self._order = np.argsort(self.table[:, c.BUS_I], kind="stable")
        self._sorted = self.table[self._order, c.BUS_I]

    def at(self, section: Section, field: str, needed: Any = True) -> Ints:
        """The row of the bus that each record names. A minus sign only marks the metered end."""
        numbers = np.abs(section.numbers(field))
        at = np.minimum(np.searchsorted(self._sorted, numbers), len(self._sorted) - 1)
        if (unknown := needed & (self._sorted[at] != numbers)).any():
            message = (
                f"bus {numbers[np.argmax(unknown)]:.15g} is not in the bus data; add it or correct the number"
            )
            section.refuse(unknown, message)
        return self._order[at]

    def numbers(self, at: Ints) -> Floats:
        return self.table[at, c.BUS_I]


def pair(section: Section, real: str, imaginary: str) -> Any:
    return section.numbers(real) + 1j * section.numbers(imaginary)


def in_service(section: Section) -> Any:
    return section.numbers("stat", 1) != 0


def circuit_names(section: Section, *ends: Floats) -> list[str]:
    """Each branch's own name, or else such as "101-102 1", of its buses and its circuit."""
    buses = ("-".join(f"{bus:.15g}" for bus in each if bus) for each in np.column_stack(ends).tolist())
    circuits = zip(section.texts("name"), buses, section.texts("ckt", "1"), strict=True)
    return [name or f"{joined} {circuit}" for name, joined, circuit in circuits]


def ratings(section: Section, prefix: str = "") -> dict[str, Floats]:
    labels = ("rating", "rating_b", "rating_c")
    return {label: section.numbers(f"{prefix}rate{number}") for number, label in enumerate(labels, 1)}
