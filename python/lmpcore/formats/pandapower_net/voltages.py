"""The voltage band of each bus.

The converter keeps the band of only one of the buses that closed switches join, lets a generator's empty
limit wipe out that of its bus, and looks up an ext_grid's set point by position. So bands are set here.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.errors import listed
from lmpcore.formats.pandapower_net.cautions import is_controllable

# The converter's width on either side of a set point.
_MARGIN = 1e-10


def prepare(net: Any) -> None:
    """Leave the converter nothing to do but copy each bus's band."""
    net["gen"] = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    net.ext_grid["controllable"] = True


def set_bands(original: Any, net: Any, bus: Floats) -> list[str]:
    """Narrow each row of ``bus`` to all the limits that stand at it, or else hold it at its set point."""
    lookup = net._pd2ppc_lookups["bus"]
    gens, grids = (original[kind][net._is_elements[kind]] for kind in ("gen", "ext_grid"))
    buses = original.bus[original.bus.in_service.astype(bool)]
    before = bus[:, [c.VMIN, c.VMAX]].copy()
    _narrow(bus, lookup[buses.index.to_numpy(dtype=np.intp)], buses)
    narrowed = (bus[:, [c.VMIN, c.VMAX]] != before).any(axis=1)
    _narrow(bus, lookup[gens.bus.to_numpy(dtype=np.intp)], gens)
    held: dict[int, float] = {}
    clashes = []
    for table, default in ((grids, False), (gens, True)):
        fixed = table[~is_controllable(table, default)]
        for label, setting in zip(fixed.bus.tolist(), fixed.vm_pu.tolist(), strict=True):
            row = int(lookup[int(label)])
            clashes += [label] if abs(held.get(row, setting) - setting) > 1e-8 else []
            held[row], narrowed[row] = setting, False
            bus[row, [c.VMIN, c.VMAX]] = setting - _MARGIN, setting + _MARGIN
    notes = []
    if joined := buses.index[narrowed[lookup[buses.index.to_numpy(dtype=np.intp)]]].tolist():
        notes.append(
            f"closed switches join bus {listed(joined)}, whose voltage bands differ; all of them are kept, "
            "where runopp keeps only one"
        )
    if clashes:
        notes.append(f"bus {listed(clashes)} has several voltage set points; as in runopp, the last is held")
    return notes


def _narrow(bus: Floats, rows: Any, table: Any) -> None:
    for name, column, tighter in (("min_vm_pu", c.VMIN, np.fmax), ("max_vm_pu", c.VMAX, np.fmin)):
        if name in table:
            tighter.at(bus[:, column], rows, table[name].to_numpy(dtype=np.float64, na_value=np.nan))
