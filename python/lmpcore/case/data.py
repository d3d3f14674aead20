"""The arrays behind a `Case`, in MATPOWER's layout and units."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.costs import Costs, Floats, parse_costs
from lmpcore.case.topology import islands

Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A table by its columns: numbers as an array with NaN for an empty cell, and text as a tuple.
Cells = dict[str, Any]

WIDTHS = {table: len(labels) for table, labels in c.LABELS.items()} | {
    "gencost": c.COST,
    "dclinecost": c.COST,
}


class Origin(NamedTuple):
    """Where a table's rows stand: ``place`` such as "case9.m, line", and one number per row."""

    place: str
    numbers: Ints


def _no_rows() -> Floats:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False, repr=False)
class CaseData:
    """A grid as it was given. It may be invalid; `check.require_valid` says whether it can be priced.

    The tables are read-only and in Fortran order, and are padded with zeros to their full width.
    ``gencost`` has a row per generator, then optionally another per generator for reactive power.
    ``extras`` keeps the fields that no model uses, so that writing the case loses nothing.
    ``series`` has the defaults for ``simulate`` that came with the case, such as a PyPSA network's loads.
    ``tables`` are those of the market, by title and as they were given; `market.market_of` reads them.
    """

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats = field(default_factory=_no_rows)
    dcline: Floats = field(default_factory=_no_rows)
    dclinecost: Floats = field(default_factory=_no_rows)
    bus_names: tuple[str, ...] | None = None
    gen_names: tuple[str, ...] | None = None
    branch_names: tuple[str, ...] | None = None
    coordinates: Floats | None = None
    bus_map: tuple[Ints, Ints] | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    dcline_names: tuple[str, ...] | None = None
    tables: dict[str, Cells] = field(default_factory=dict)
    series: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for table, width in WIDTHS.items():
            object.__setattr__(self, table, _frozen_table(getattr(self, table), width))
        if self.coordinates is not None:
            object.__setattr__(self, "coordinates", _frozen_table(self.coordinates, 2))

    def __reduce__(self) -> tuple[type[CaseData], tuple[Any, ...]]:
        # Through the constructor: the tables come back read-only, and caches are not shipped.
        return CaseData, tuple(getattr(self, each.name) for each in dataclasses.fields(self))

    def replace(self, **changes: Any) -> CaseData:
        return dataclasses.replace(self, **changes)

    def with_tables(self, tables: dict[str, Cells], origins: dict[str, Origin] | None = None) -> CaseData:
        """Each table replaces its namesake. One without rows removes it."""
        if not tables:
            return self
        kept = {
            title: cells for title, cells in (self.tables | tables).items() if any(map(len, cells.values()))
        }
        others = {title: origin for title, origin in self.origins.items() if title not in tables}
        return self.replace(tables=kept, origins=others | (origins or {}))

    def rows_of(self, numbers: Floats) -> Ints:
        """The row of ``bus`` that has each of these numbers in its first column, or -1."""
        return _core.look_up(*self._sorted_buses, numbers)

    @cached_property
    def _sorted_buses(self) -> tuple[Floats, Ints]:
        order = self.bus[:, c.BUS_I].argsort(kind="stable")
        return self.bus[:, c.BUS_I].take(order), order

    @cached_property
    def gen_bus(self) -> Ints:
        return self.rows_of(self.gen[:, c.GEN_BUS])

    @cached_property
    def from_bus(self) -> Ints:
        return self.rows_of(self.branch[:, c.F_BUS])

    @cached_property
    def to_bus(self) -> Ints:
        return self.rows_of(self.branch[:, c.T_BUS])

    @cached_property
    def dcline_from(self) -> Ints:
        return self.rows_of(self.dcline[:, c.DC_F_BUS])

    @cached_property
    def dcline_to(self) -> Ints:
        return self.rows_of(self.dcline[:, c.DC_T_BUS])

    @cached_property
    def bus_on(self) -> Mask:
        return self.bus[:, c.BUS_TYPE] != c.NONE

    @cached_property
    def gen_on(self) -> Mask:
        """Generators that are switched on and stand at a bus in service. Likewise the next two."""
        return (self.gen[:, c.GEN_STATUS] > 0) & self._live(self.gen_bus)

    @cached_property
    def branch_on(self) -> Mask:
        return (self.branch[:, c.BR_STATUS] > 0) & self._live(self.from_bus) & self._live(self.to_bus)

    @cached_property
    def dcline_on(self) -> Mask:
        return (self.dcline[:, c.DC_STATUS] > 0) & self._live(self.dcline_from) & self._live(self.dcline_to)

    @cached_property
    def island(self) -> Ints:
        """The island of each row of ``bus``, by the branches in service."""
        return islands(len(self.bus), self.from_bus[self.branch_on], self.to_bus[self.branch_on])

    @cached_property
    def supplied(self) -> Mask:
        """The buses whose island has a generator or a DC line in service."""
        sources = self.gen_bus[self.gen_on], self.dcline_from[self.dcline_on], self.dcline_to[self.dcline_on]
        has_source = np.zeros(len(self.bus), dtype=bool)
        has_source[self.island.take(np.concatenate(sources))] = True
        return has_source.take(self.island)

    def _live(self, rows: Ints) -> Mask:
        return self._on_or_unknown.take(rows)

    @cached_property
    def _on_or_unknown(self) -> Mask:
        return np.concatenate([self.bus_on, [False]])

    @cached_property
    def bus_labels(self) -> Ints:
        """The numbers of the buses that the user sees, in order."""
        if self.bus_map is not None:
            return self.bus_map[0]
        with np.errstate(invalid="ignore"):
            return self.bus[:, c.BUS_I].astype(np.intp)

    @cached_property
    def bus_rows(self) -> Ints:
        """The row of ``bus`` behind each of `bus_labels`, or -1. Fused buses share a row."""
        return np.arange(len(self.bus)) if self.bus_map is None else self.bus_map[1]

    def to_labels(self, values: Floats, *, additive: bool = False) -> Floats:
        """One value per row of ``bus`` as one per label; NaN where a label has no row.

        An ``additive`` quantity, such as load, is shown at the first of a group of fused buses alone.
        """
        if self.bus_map is None:
            return values
        shown = np.append(values, 0.0 if additive else np.nan)[self.bus_rows]
        if additive:
            repeats = np.ones(len(shown), dtype=bool)
            repeats[np.unique(self.bus_rows, return_index=True)[1]] = False
            shown[repeats] = 0.0
        return shown

    def to_rows(self, values: Floats) -> Floats:
        """An additive quantity per label as one per row of ``bus``: fused buses add up."""
        if self.bus_map is None:
            return values
        present = self.bus_rows >= 0
        return np.bincount(self.bus_rows[present], values[present], len(self.bus)).astype(np.float64)

    @cached_property
    def p_cost(self) -> Costs:
        return parse_costs(self.gencost, len(self.gen))

    @cached_property
    def q_cost(self) -> Costs:
        return parse_costs(self.gencost[len(self.gen) :], len(self.gen))

    @cached_property
    def dcline_cost(self) -> Costs:
        return parse_costs(self.dclinecost, len(self.dcline))

    @cached_property
    def cache(self) -> dict[str, Any]:
        """Where other files keep what they have worked out from these data."""
        return {}


def _frozen_table(values: Floats, width: int) -> Floats:
    frozen = values.flags.f_contiguous and values.flags.owndata and not values.flags.writeable
    if frozen and values.shape[1] >= width and values.dtype == np.float64:
        return values
    table = np.zeros((len(values), max(width, values.shape[1])), order="F")
    table[:, : values.shape[1]] = values
    table.flags.writeable = False
    return table
