"""Two-terminal DC lines. Voltages are in kV, currents in kA and resistances in ohms, so powers are in MW."""

from __future__ import annotations

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Mask
from lmpcore.formats.assembly import Rows, picked, rows
from lmpcore.formats.psse.buses import NumberedBuses
from lmpcore.formats.psse.section import Section


def line_commutated(section: Section, buses: NumberedBuses) -> Rows:
    """The file gives no rating, so each line is held at its schedule, with the reactive power of that."""
    number, mode = section.numbers, section.codes("mdc", (0, 1, 2), 0)
    resistance, compounding, order, voltage = number("rdc"), number("rcomp"), number("setvl"), number("vschd")
    section.refuse((mode != 0) & (order != 0) & (voltage <= 0), "VSCHD of this DC line must be above 0")
    # VSCHD is the inverter's voltage plus RCOMP times the current. An order below 0 is the inverter's.
    by_power = _current(np.abs(order), voltage, np.where(order > 0, resistance, 0.0) - compounding)
    current = np.where(mode == 1, by_power, np.abs(order) / 1000) * (mode != 0)
    section.refuse(np.isnan(current), "this DC line cannot carry SETVL at the voltage VSCHD")
    far = voltage - compounding * current
    sent, drawn_from = _bridge(section, buses, "r", far + resistance * current, current)
    received, drawn_to = _bridge(section, buses, "i", far, current)
    return rows(
        "dcline",
        section.texts("name"),
        section.lines,
        from_bus=buses.numbers(buses.at(section, "ipr")),
        to_bus=buses.numbers(buses.at(section, "ipi")),
        in_service=mode != 0,
        loss1=np.divide(sent - received, sent, np.zeros(len(sent)), where=sent != 0),
        p_to=received,
        **dict.fromkeys(("p_from", "pmin", "pmax"), sent),
        **dict.fromkeys(("q_from", "qmin_from", "qmax_from"), -drawn_from),
        **dict.fromkeys(("q_to", "qmin_to", "qmax_to"), -drawn_to),
    )


def _current(power: Floats, voltage: Floats, resistance: Floats) -> Floats:
    """Solves (voltage + resistance · I) · I = power."""
    with np.errstate(all="ignore"):
        return np.where(power == 0, 0.0, 2 * power / (voltage + np.sqrt(voltage**2 + 4 * resistance * power)))


def _bridge(
    section: Section, buses: NumberedBuses, end: str, voltage: Floats, current: Floats
) -> tuple[Floats, Floats]:
    """A converter's MW at its AC bus and the MVAr that it draws, by the equations of a six-pulse bridge."""
    number, sign = section.numbers, 1.0 if end == "r" else -1.0
    bridges, reactance = number(f"nb{end}", 1), number(f"xc{end}")
    drop = sign * 2 * number(f"rc{end}") * current
    power = (voltage + bridges * drop) * current
    with np.errstate(all="ignore"):
        supply = buses.table[buses.at(section, f"ip{end}"), c.VM] * number(f"ebas{end}")
        ideal = 3 * np.sqrt(2) / np.pi * supply * number(f"tr{end}", 1) / number(f"tap{end}", 1)
        commutation = 3 / np.pi * reactance * current / ideal
        # A state that is not solved may ask for more voltage than the bridge has.
        delay = np.arccos(np.clip((voltage / bridges + drop) / ideal + commutation, 0.0, 1.0))
        extinction = np.arccos(np.clip(np.cos(delay) - 2 * commutation, -1.0, 1.0))
        lag = (2 * (extinction - delay) + np.sin(2 * delay) - np.sin(2 * extinction)) / (
            np.cos(2 * delay) - np.cos(2 * extinction)
        )
        reactive = np.where(current == 0, 0.0, power * np.where(reactance > 0, lag, np.tan(delay)))
    section.refuse(~np.isfinite(reactive), "the converters of this DC line need NB, EBAS, TR and TAP above 0")
    return power, reactive


def voltage_sourced(section: Section, buses: NumberedBuses) -> tuple[Rows, Mask, Mask]:
    """The lines, from the end that sends, and which of their from and to ends hold an AC voltage.

    A line is dispatched within the smaller rating of its converters. With none, it keeps its schedule.
    """

    def both(field: str, default: float = 0.0) -> Floats:
        return np.array([section.numbers(f"{field}{end}", default) for end in (1, 2)])

    kind, setting, resistance = both("type"), both("dcset"), section.numbers("rdc")
    on = (section.numbers("mdc", 1) != 0) & (kind != 0).all(axis=0)
    holds = kind == 1
    voltage, order = (setting * holds).sum(axis=0), (setting * ~holds).sum(axis=0) * on
    section.refuse(
        on & ((holds.sum(axis=0) != 1) | (voltage <= 0)),
        "one converter of this DC line must hold a DC voltage (TYPE 1), and the other the power (TYPE 2)",
    )
    idle, rising, least = both("aloss") / 1000, both("bloss"), both("minloss") / 1000
    current = np.zeros(len(section))  # Toward the converter that holds the power.
    for _ in range(8):
        losses = np.maximum(idle + rising * np.abs(current), least) * on
        current = _current(order + (losses * ~holds).sum(axis=0), voltage, -resistance)
    section.refuse(np.isnan(current), "this DC line cannot carry DCSET at its voltage")
    fed = np.where(holds, -voltage * current - losses, order)
    regulating, factor = both("mode", 1) == 1, both("acset", 1)
    fixed = fed * np.sign(factor) * np.tan(np.arccos(np.clip(np.abs(factor), 1e-3, 1))) * ~regulating
    low, high = (np.where(regulating, both(*limit), fixed) for limit in (("minq", -9999), ("maxq", 9999)))
    numbers = np.array([buses.numbers(buses.at(section, f"ibus{end}")) for end in (1, 2)])
    turned = fed[0] > fed[1]
    numbers, fed, fixed, low, high, regulating = (
        np.where(turned, each[::-1], each) for each in (numbers, fed, fixed, low, high, regulating)
    )
    sent, standing = -fed[0], np.maximum(idle, least).sum(axis=0) * on
    rating = np.where(both("smax") > 0, both("smax"), np.inf).min(axis=0)
    rated = np.isfinite(rating)
    lines = rows(
        "dcline",
        section.texts("name"),
        section.lines,
        from_bus=numbers[0],
        to_bus=numbers[1],
        in_service=on,
        p_from=sent,
        p_to=fed[1],
        q_from=fixed[0],
        q_to=fixed[1],
        pmin=np.where(rated, -rating, sent),
        pmax=np.where(rated, rating, sent),
        qmin_from=low[0],
        qmax_from=high[0],
        qmin_to=low[1],
        qmax_to=high[1],
        loss0=standing,
        loss1=np.divide(sent - fed[1] - standing, sent, np.zeros(len(sent)), where=sent > 0),
    )
    return lines, regulating[0], regulating[1]


def series_devices(section: Section, buses: NumberedBuses) -> Rows:
    """A FACTS device in series that holds its flow acts as a DC line without losses, at its schedule.

    Its shunt element lets the reactive power at the sending end vary.
    """
    number = section.numbers
    chosen = (number("jbus") != 0) & (number("mode", 1) == 1)
    reactive, shunt = number("qdes"), np.abs(number("shmx", 9999))
    devices = rows(
        "dcline",
        [f"FACTS {name}" for name in section.texts("name")],
        section.lines,
        from_bus=buses.numbers(buses.at(section, "ibus")),
        to_bus=buses.numbers(buses.at(section, "jbus", chosen)),
        qmin_from=-reactive - shunt,
        qmax_from=-reactive + shunt,
        **dict.fromkeys(("p_from", "p_to", "pmin", "pmax"), number("pdes")),
        **dict.fromkeys(("q_to", "qmin_to", "qmax_to"), reactive),
    )
    return picked(devices, np.flatnonzero(chosen))
