"""The columns of a market's tables, and the arrays that the solvers make of them.

The arrays are in MW, MWh and $. Elements are rows of the case's tables, from 0, in service or not.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask


class Schema(NamedTuple):
    """``noun`` is what one row is called. Names, references and lists are ``texts``."""

    noun: str
    texts: tuple[str, ...]
    numbers: tuple[str, ...]
    required: tuple[str, ...] = ()


_BOUNDED = ("weight", "min", "max", "penalty")
SCHEMAS = {
    "generators": Schema(
        "generator",
        (),
        ("ramp_up", "ramp_down", "initial_p", "min_up", "min_down", "initial_hours", "must_run"),
    ),
    "interfaces": Schema(
        "interface", ("interface", "branch", "dc_line", "generator"), _BOUNDED, ("interface",)
    ),
    "reserves": Schema(
        "reserve",
        ("reserve", "products", "direction", "generators", "area"),
        ("mw", "shortage_price"),
        ("reserve", "mw"),
    ),
    "reserve_offers": Schema(
        "reserve offer", ("generator", "storage", "product"), ("mw", "price"), ("product",)
    ),
    "storage": Schema(
        "store",
        ("name", "bus"),
        (
            "pmax", "charge_max", "energy", "energy_min", "initial", "final",
            "charge_efficiency", "discharge_efficiency", "standing_loss", "price", "qmin", "qmax",
        ),
        ("name", "bus", "pmax", "energy"),
    ),
    "budgets": Schema("budget", ("budget", "generator"), _BOUNDED, ("budget", "generator")),
}  # fmt: skip

# The tables that stand by themselves. `generators` only adds columns to the grid's own table.
TITLES = tuple(title for title in SCHEMAS if title != "generators")


def matrix_of(entries: dict[tuple[int, int], float], rows: int, columns: int) -> sparse.csr_array:
    places = sorted(entries)
    at, among = np.array(places, dtype=np.intp).reshape(-1, 2).T
    values = np.array([entries[place] for place in places], dtype=float)
    return sparse.csr_array((values, among.copy(), at.searchsorted(np.arange(rows + 1))), (rows, columns))


class Sums(NamedTuple):
    """Interfaces or budgets: lower ≤ weighted sum ≤ upper, which gives way at ``penalty``.

    For each kind of member, ``members`` has the weights by sum and element, and ``widths`` counts elements.
    """

    names: tuple[str, ...]
    members: dict[str, dict[tuple[int, int], float]]
    widths: dict[str, int]
    lower: Floats
    upper: Floats
    penalty: Floats

    @property
    def branches(self) -> Any:
        """A sparse matrix of sums by elements. Likewise the next two."""
        return self._weights("branch")

    @property
    def dc_lines(self) -> Any:
        return self._weights("dc_line")

    @property
    def generators(self) -> Any:
        return self._weights("generator")

    def _weights(self, kind: str) -> Any:
        return matrix_of(self.members.get(kind, {}), len(self.names), self.widths[kind])


class Reserves(NamedTuple):
    """``direction`` is 1 or -1. ``counts`` is sparse, reserves × offers, with 1 where an award counts."""

    names: tuple[str, ...]
    mw: Floats
    direction: Ints
    shortage_price: Floats
    counts: Any


class ReserveOffers(NamedTuple):
    """Of ``generator`` and ``storage``, one is -1. An offer that no reserve asks for has an ``mw`` of 0."""

    generator: Ints
    storage: Ints
    product: tuple[str, ...]
    direction: Ints
    mw: Floats
    price: Floats


class Storage(NamedTuple):
    """``standing_loss`` is the share of the level that is lost in an hour."""

    names: tuple[str, ...]
    bus: Ints
    pmax: Floats
    charge_max: Floats
    energy: Floats
    energy_min: Floats
    initial: Floats
    final: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    standing_loss: Floats
    price: Floats
    qmin: Floats
    qmax: Floats


class Units(NamedTuple):
    """By generator. Ramps are per hour. ``initial_p`` and ``initial_hours`` are NaN where they are free."""

    ramp_up: Floats
    ramp_down: Floats
    initial_p: Floats
    min_up: Floats
    min_down: Floats
    initial_hours: Floats
    must_run: Mask
    startup: Floats
    shutdown: Floats


class Finding(NamedTuple):
    """What is wrong with a row. ``needs`` names the table that would mend it by being added, if one would."""

    title: str
    row: int
    message: str
    needs: str = ""


class MarketData(NamedTuple):
    """A bound that is not given is infinite, as is the penalty of a hard one.

    The arrays mean something only if there are no ``faults``.
    """

    interfaces: Sums
    budgets: Sums
    reserves: Reserves
    reserve_offers: ReserveOffers
    storage: Storage
    units: Units
    faults: list[Finding]
    cautions: list[Finding]
