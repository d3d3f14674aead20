"""What the readers of other programs' grids share: tables built by column, and warnings that count."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints, Mask, Origin
from lmpcore.case.state import has_state, impedances_and_ratios, surplus
from lmpcore.errors import LmpWarning

# The power base of a case whose source is in physical units.
BASE_MVA = 100.0
_DEFAULTS: dict[str, dict[str, float]] = {
    "bus": {"type": c.PQ, "area": 1, "zone": 1, "vm": 1, "vmin": 0.9, "vmax": 1.1},
    "gen": {"vg": 1, "in_service": 1},
    "branch": {"in_service": 1, "angle_min": -360, "angle_max": 360},
    "dcline": {"in_service": 1, "v_from": 1, "v_to": 1},
}
# The star point of a three-winding transformer, or an open end, is no busbar and has no limits of its own.
WIDE_BAND = {"vmin": 0.5, "vmax": 1.5}
# What PSS/E and UCTE files hold for a limit that nobody has entered.
_PLACEHOLDER = 9999.0
_ALMOST_ZERO = 1e-10


class Rows(NamedTuple):
    """Rows of one of a case's tables, with the name of each and the line of the file that it comes from."""

    values: Floats
    names: list[str]
    lines: Ints


def rows(table: str, names: Sequence[str], lines: Any = 0, /, **columns: Any) -> Rows:
    """A row for each name. The columns are named as in `Case`; each is an array, or one value for all."""
    values = np.zeros((len(names), len(c.LABELS[table])))
    for label, column in (_DEFAULTS[table] | columns).items():
        values[:, c.LABELS[table].index(label)] = column
    return Rows(values + 0.0, list(names), np.zeros(len(names), dtype=np.intp) + lines)


def stacked(parts: Sequence[Rows]) -> Rows:
    values, names, lines = zip(*parts, strict=True)
    return Rows(np.vstack(values), [name for some in names for name in some], np.concatenate(lines))


def picked(every: Rows, places: Ints) -> Rows:
    return Rows(every.values[places], [every.names[at] for at in places.tolist()], every.lines[places])


def case_of(
    name: str, base_mva: float, parts: Mapping[str, Rows], place: str = "", **fields: Any
) -> CaseData:
    """``place`` is such as "grid.raw, line", if the rows know their lines."""
    for table, part in parts.items():
        fields |= {table: part.values, f"{table}_names": tuple(part.names) if any(part.names) else None}
    origins = {table: Origin(place, part.lines) for table, part in parts.items() if place}
    return CaseData(name, base_mva, origins=origins, **fields)


class Buses:
    """A table of buses at which loads and shunts gather while a grid is read."""

    def __init__(self, buses: Rows) -> None:
        self.rows = buses

    @property
    def table(self) -> Floats:
        return self.rows.values

    @property
    def on(self) -> Mask:
        return self.table[:, c.BUS_TYPE] != c.NONE

    def extend(self, more: Rows) -> None:
        self.rows = stacked([self.rows, more])

    def add_load(self, at: Ints, power: Any) -> None:
        """``power`` is in MW + j MVAr."""
        np.add.at(self.table[:, c.PD], at, power.real)
        np.add.at(self.table[:, c.QD], at, power.imag)

    def add_shunt(self, at: Ints, admittance: Any) -> None:
        """``admittance`` is G + j B, in MW and MVAr at 1 p.u."""
        np.add.at(self.table[:, c.GS], at, admittance.real)
        np.add.at(self.table[:, c.BS], at, admittance.imag)


def free_power_factor(gen: Floats) -> None:
    """A pmax of exactly 0 makes a consumer with one-sided reactive limits a bid of constant power factor."""
    one_sided = (gen[:, c.QMIN] == 0) != (gen[:, c.QMAX] == 0)
    gen[one_sided & (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0), c.PMAX] = _ALMOST_ZERO


def with_voltages_filled_in(data: CaseData) -> CaseData:
    """Give each bus whose voltage is NaN the one at which it draws nothing, as at a star point.

    Where the voltage of a neighbour is unknown too, there is no state, and a bus gets 1 p.u. at no angle.
    """
    bus, on = np.array(data.bus), data.branch_on
    voltage = bus[:, c.VM] * np.exp(1j * np.radians(bus[:, c.VA]))
    branch, starts, ends = data.branch[on], data.from_bus[on], data.to_bus[on]
    impedance, ratio = impedances_and_ratios(branch)
    series = 1 / np.where(impedance == 0, 1e-12, impedance)
    own, pulled = (bus[:, c.GS] + 1j * bus[:, c.BS]) / data.base_mva, np.zeros(len(bus), dtype=np.complex128)
    np.add.at(own, starts, (series + 0.5j * branch[:, c.BR_B]) / np.abs(ratio) ** 2)
    np.add.at(own, ends, series + 0.5j * branch[:, c.BR_B])
    with np.errstate(all="ignore"):
        np.add.at(pulled, starts, series / np.conj(ratio) * voltage[ends])
        np.add.at(pulled, ends, series / ratio * voltage[starts])
        found = np.where(np.isfinite(pulled / own) & (pulled != 0), pulled / own, 1.0)
    unknown = ~np.isfinite(voltage)
    bus[unknown, c.VM], bus[unknown, c.VA] = np.abs(found[unknown]), np.degrees(np.angle(found[unknown]))
    return data.replace(bus=bus)


def with_reactive_outputs(data: CaseData, units: Mask, from_ends: Mask, to_ends: Mask) -> CaseData:
    """Give these units and ends of DC lines, which hold a voltage, the output that the state implies."""
    if not has_state(data) or not (units.any() or from_ends.any() or to_ends.any()):
        return data
    gen, dcline, lacking = np.array(data.gen), np.array(data.dcline), -np.nan_to_num(surplus(data).imag)
    for table, chosen, buses, (output, low, high) in (
        (gen, units & data.gen_on, data.gen_bus, (c.QG, c.QMIN, c.QMAX)),
        (dcline, from_ends & data.dcline_on, data.dcline_from, (c.DC_QF, c.DC_QMINF, c.DC_QMAXF)),
        (dcline, to_ends & data.dcline_on, data.dcline_to, (c.DC_QT, c.DC_QMINT, c.DC_QMAXT)),
    ):
        for row in np.flatnonzero(chosen):
            wanted = table[row, output] + lacking[buses[row]]
            table[row, output] = np.clip(wanted, table[row, low], table[row, high])
            lacking[buses[row]] = wanted - table[row, output]
    return data.replace(gen=gen, dcline=dcline)


def counted(counts: Mapping[str, Any]) -> str:
    """Such as "2 lines, 1 shunt", from counts keyed by words in which "(s)" marks the plural."""
    found = {words: int(np.sum(count)) for words, count in counts.items()}
    return ", ".join(
        f"{count:,} {words.replace('(s)', '' if count == 1 else 's')}"
        for words, count in found.items()
        if count
    )


def warn_of_gaps(data: CaseData, source: str, left_out: Mapping[str, Any], held: Mapping[str, Any]) -> None:
    """Count what is not modelled, what cannot move as it would in its own program, and limits not entered."""
    limits = np.abs(data.gen[:, [c.PMIN, c.PMAX]])
    unlimited = data.gen_on & ((limits == _PLACEHOLDER) | (limits > 10 * _PLACEHOLDER)).any(axis=1)
    for counts, sentence in (
        (left_out, "not modelled, so prices leave out: {}"),
        (held, "held at the stored state, so prices do not move: {}"),
        (
            {"generator(s)": unlimited},
            "no real active limits for {}; give pmin and pmax in a table generators",
        ),
    ):
        if text := counted(counts):
            warnings.warn(f"{source}: {sentence.format(text)}", LmpWarning, stacklevel=3)
