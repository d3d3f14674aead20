"""How well the state that a case stores solves its own power flow equations."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.topology import islands

Complexes = NDArray[np.complex128]

# Power flow programs join the ends of a line of no more than this impedance, in p.u., into one bus.
JUMPER = 1.0001e-4


def has_state(data: CaseData) -> bool:
    """False for a flat start, in which every bus has the same angle."""
    angles = data.bus[data.bus_on, c.VA]
    return bool((angles != angles[:1]).any())


def impedances_and_ratios(branch: Floats) -> tuple[Complexes, Complexes]:
    taps = np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP])
    return branch[:, c.BR_R] + 1j * branch[:, c.BR_X], taps * np.exp(1j * np.radians(branch[:, c.SHIFT]))


def surplus(data: CaseData) -> Complexes:
    """What is supplied at each bus, less what is drawn there or flows away, in MW + j MVAr.

    The flow in a jumper does not follow from the rounded voltages at its ends. So buses that jumpers join
    count as one, whose surplus stands at the first of them.
    """
    bus, on = data.bus, data.branch_on
    with np.errstate(all="ignore"):
        voltage = bus[:, c.VM] * np.exp(1j * np.radians(bus[:, c.VA]))
        power = -(bus[:, c.PD] + 1j * bus[:, c.QD]) - (bus[:, c.GS] - 1j * bus[:, c.BS]) * bus[:, c.VM] ** 2
        gen, line = data.gen[data.gen_on], data.dcline[data.dcline_on]
        np.add.at(power, data.gen_bus[data.gen_on], gen[:, c.PG] + 1j * gen[:, c.QG])
        np.add.at(power, data.dcline_from[data.dcline_on], -line[:, c.DC_PF] + 1j * line[:, c.DC_QF])
        np.add.at(power, data.dcline_to[data.dcline_on], line[:, c.DC_PT] + 1j * line[:, c.DC_QT])
        branch, starts, ends = data.branch[on], data.from_bus[on], data.to_bus[on]
        impedance, ratio = impedances_and_ratios(branch)
        near, far = voltage[starts] / ratio, voltage[ends]
        current = np.where(impedance == 0, 0.0, (near - far) / impedance)
        charging = 0.5j * branch[:, c.BR_B]
        np.add.at(power, starts, -data.base_mva * near * np.conj(current + charging * near))
        np.add.at(power, ends, -data.base_mva * far * np.conj(charging * far - current))
    jumpers = (impedance == 0) | ((np.abs(impedance) <= JUMPER) & (near == far))
    group = islands(len(bus), starts[jumpers], ends[jumpers])
    joined = np.zeros(len(bus), dtype=np.complex128)
    np.add.at(joined, np.unique(group, return_index=True)[1][group], np.where(data.bus_on, power, 0.0))
    return joined


def mismatch_text(data: CaseData) -> str:
    """The largest mismatch and its place, as ``lmpcore check`` says it; nothing if there is no state."""
    power = surplus(data)
    if not has_state(data) or not np.isfinite(power).all():
        return ""
    row = int(np.argmax(np.abs(power)))
    name = f" {data.bus_names[row]!r}" if data.bus_names and data.bus_names[row] else ""
    return (
        f"Largest power mismatch at the stored state: {abs(power[row]):.4f} MVA, at bus "
        f"{data.bus[row, c.BUS_I]:.15g}{name} ({power[row].real:+.4f} MW, {power[row].imag:+.4f} MVAr)."
    )
