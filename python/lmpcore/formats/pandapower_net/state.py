"""The results of the last power flow that a saved network holds, as the case's state."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.formats.assembly import with_reactive_outputs, with_voltages_filled_in


def with_results(data: CaseData, net: Any) -> CaseData:
    def results(kind: str, index: Any, *columns: str) -> Any:
        return net[f"res_{kind}"].reindex(index=index, columns=list(columns)).to_numpy(dtype=np.float64)

    voltages = results("bus", data.bus_labels, "vm_pu", "va_degree")
    if not np.isfinite(voltages[data.bus_on[data.bus_rows]]).all():
        return data
    bus, gen, dcline = np.array(data.bus), np.array(data.gen), np.array(data.dcline)
    bus[:, [c.VM, c.VA]] = np.nan
    bus[data.bus_rows, c.VM : c.VA + 1] = voltages
    units = [name.split() for name in data.gen_names or ()]
    for kind in {kind for kind, _ in units}:
        at = [row for row, unit in enumerate(units) if unit[0] == kind]
        index = [int(units[row][1]) for row in at]
        if kind == "xward":
            bus[data.gen_bus[at], c.VM : c.VA + 1] = results(
                kind, index, "vm_internal_pu", "va_internal_degree"
            )
        else:
            sign = -1.0 if kind in ("load", "storage") else 1.0
            gen[np.ix_(at, [c.PG, c.QG])] = sign * np.nan_to_num(results(kind, index, "p_mw", "q_mvar"))
    drawn = np.nan_to_num(
        results("dcline", net.dcline.index, "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
    )
    drawn = np.where(net.dcline.p_mw.to_numpy(dtype=np.float64)[:, None] > 0, drawn, drawn[:, [2, 3, 0, 1]])
    dcline[:, [c.DC_PF, c.DC_QF, c.DC_PT, c.DC_QT]] = drawn * [1, -1, -1, -1]
    data = with_voltages_filled_in(data.replace(bus=bus, gen=gen, dcline=dcline))
    no_ends = np.zeros(len(dcline), dtype=bool)
    return with_reactive_outputs(
        data, np.array([kind == "xward" for kind, _ in units], dtype=bool), no_ends, no_ends
    )
