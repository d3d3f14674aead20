"""Transformers of two and of three windings.

PSS/E has an ideal transformer at each winding, with the impedance between them, and the magnetising
admittance at the first bus. A case has one ratio, t1 / t2 at the from end, so the impedance is taken
times t2². Three windings become three branches to a new bus, their star point.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Mask
from lmpcore.formats.assembly import WIDE_BAND, Rows, picked, rows, stacked
from lmpcore.formats.psse.buses import NumberedBuses, circuit_names, pair, ratings
from lmpcore.formats.psse.section import REQUIRED, Section

# The status that leaves only this winding out of service.
_ONLY_OFF = {1: 4, 2: 2, 3: 3}
_PAIRS = ("1_2", "2_3", "3_1")


def transformers(section: Section, tables: Section, buses: NumberedBuses, base: float) -> tuple[Rows, Rows]:
    """The branches, in the order of the file, and the star points. Magnetising goes to ``buses``."""
    three = section.numbers("kbus") != 0
    used = [np.ones(len(section), dtype=bool)] * 2 + [three]
    at = [
        buses.at(section, field, needed) for field, needed in zip(("ibus", "jbus", "kbus"), used, strict=True)
    ]
    ends = [buses.numbers(each) * needed for each, needed in zip(at, used, strict=True)]
    status = section.codes("stat", range(5), 1)
    on = [
        (status != 0) & (~three | (status != _ONLY_OFF[n])) & buses.on[at[n - 1]] & used[n - 1]
        for n in (1, 2, 3)
    ]
    on[0] &= three | on[1]
    taps = [_ratio(section, n, buses.table[at[n - 1], c.BASE_KV], used[n - 1]) for n in (1, 2, 3)]
    shifts = [section.numbers(f"ang{n}") for n in (1, 2, 3)]
    factors = [_correction(section, tables, n, taps[n - 1], shifts[n - 1]) for n in (1, 2, 3)]
    between = [
        _impedance(section, each, base, needed)
        for each, needed in zip(_PAIRS, (used[0], three, three), strict=True)
    ]
    by_pair = section.numbers("zcod") == 1
    corrected = [z * np.where(by_pair, factor, 1) for z, factor in zip(between, factors, strict=True)]
    legs = [
        (sum(corrected) / 2 - corrected[(n + 1) % 3]) * np.where(by_pair, 1, factors[n]) for n in range(3)
    ]
    buses.add_shunt(at[0], on[0] * _magnetising(section, buses.table[at[0], c.BASE_KV], base))
    stars = buses.table[:, c.BUS_I].max() + np.cumsum(three)
    names = circuit_names(section, *ends)
    parts = []
    for n in range(3):
        z = np.where(three, legs[n], between[0] * factors[0] * taps[1] ** 2)
        # A winding that equals the other two in series leaves only rounding.
        z = np.where(three & (np.abs(z) < 1e-12 * np.abs(between[0])), 0, z)
        parts.append(
            rows(
                "branch",
                [
                    f"{name} winding {n + 1}" if star else name
                    for name, star in zip(names, three, strict=True)
                ],
                section.lines,
                from_bus=ends[n],
                to_bus=np.where(three, stars, ends[1]),
                r=z.real,
                x=z.imag,
                tap=taps[n] / np.where(three, 1, taps[1]),
                shift=shifts[n],
                in_service=on[n],
                **ratings(section, f"wdg{n + 1}"),
            )
        )
    points = rows(
        "bus",
        [f"{name} star" for name in names],
        section.lines,
        bus=stars,
        type=np.where(on[0] | on[1] | on[2], c.PQ, c.NONE),
        area=buses.table[at[0], c.BUS_AREA],
        zone=buses.table[at[0], c.ZONE],
        vm=section.numbers("vmstar", 1),
        va=section.numbers("anstar"),
        **WIDE_BAND,
    )
    places = np.arange(3 * len(section)).reshape(3, -1).T[np.column_stack([used[0], three, three])]
    return picked(stacked(parts), places), picked(points, np.flatnonzero(three))


def _ratio(section: Section, winding: int, base_kv: Floats, used: Mask) -> Floats:
    """In p.u. of the bus's base voltage. CW is 1 for that, 2 for kV, and 3 for p.u. of the winding's own."""
    code, nominal = section.codes("cw", (1, 2, 3), 1), section.numbers(f"nomv{winding}")
    value = section.numbers(f"windv{winding}")
    value = np.where(value == 0, np.where(code == 2, base_kv, 1.0), value)
    kv = np.where(code == 2, 1.0, np.where(code == 3, nominal, 0.0))
    section.refuse(used & (kv != 0) & (base_kv <= 0), f"winding {winding} is in kV, so give its bus a BASKV")
    section.refuse(used & (value <= 0), f"WINDV{winding} of this transformer must be above 0")
    return np.where(used, value * np.divide(kv, base_kv, np.ones(len(kv)), where=used & (kv != 0)), 1.0)


def _own_base(section: Section, windings: str, base: float) -> Floats:
    own = section.numbers(f"sbase{windings}", base)
    return np.where(own > 0, own, base)


def _impedance(section: Section, windings: str, base: float, used: Mask) -> Any:
    """CZ is 1 for p.u. on the system's base, 2 on the winding's, and 3 for load loss in W and |Z|."""
    code, own = section.codes("cz", (1, 2, 3), 1), _own_base(section, windings, base)
    r, x = section.numbers(f"r{windings}"), section.numbers(f"x{windings}", np.where(used, REQUIRED, 0.0))
    r = np.where(code == 3, r * 1e-6 / own, r)
    section.refuse(
        used & (code == 3) & (np.abs(r) > np.abs(x)), "the load loss is more than its impedance allows"
    )
    x = np.where(code == 3, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
    return (r + 1j * x) * np.where(code == 1, 1.0, base / own)


def _magnetising(section: Section, base_kv: Floats, base: float) -> Any:
    """In MW + j MVAr at 1 p.u. CM is 1 for p.u., and 2 for no-load loss in W and exciting current."""
    given, nominal = pair(section, "mag1", "mag2"), section.numbers("nomv1")
    loss, size = given.real * 1e-6, given.imag * _own_base(section, "1_2", base)
    measured = loss - 1j * np.sqrt(np.maximum(size**2 - loss**2, 0.0))
    scale = np.divide(base_kv, nominal, np.ones(len(nominal)), where=(nominal > 0) & (base_kv > 0)) ** 2
    return np.where(section.codes("cm", (1, 2), 1) == 2, measured * scale, given * base)


def _correction(section: Section, tables: Section, winding: int, taps: Floats, shifts: Floats) -> Any:
    """The factor on a winding's impedance at its ratio, or at its angle if the table cannot be of ratios."""
    wanted, factors = section.numbers(f"tab{winding}"), np.ones(len(section), dtype=np.complex128)
    numbers, settings, values = (
        tables.numbers("itable"),
        tables.numbers("tap"),
        pair(tables, "refact", "imfact"),
    )
    for number in np.unique(wanted[wanted != 0]):
        users, points = wanted == number, np.flatnonzero((numbers == number) & (values != 0))
        section.refuse(users & (not len(points)), f"the file has no impedance correction table {number:g}")
        points = points[np.argsort(settings[points])]
        by_angle = settings[points[0]] < 0.5 or settings[points[-1]] > 1.5
        factors[users] = np.interp((shifts if by_angle else taps)[users], settings[points], values[points])
    return factors
