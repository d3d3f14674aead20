"""What a pandapower network holds that prices leave out, or take otherwise than its own solver does."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lmpcore.case.data import Mask
from lmpcore.errors import listed

# The kinds of unit, and whether one that does not say is controllable.
UNITS = {"gen": True, "sgen": False, "load": False, "storage": False}

_INJECTIONS = (*UNITS, "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
_MODELLED = {
    *_INJECTIONS, "bus", "ext_grid", "shunt", "line", "trafo", "trafo3w", "impedance", "switch", "dcline",
}  # fmt: skip
# Options of the power flow that change the network, with the values that runopp takes.
_OPTIONS = {
    "trafo_model": "t", "trafo3w_losses": "hv", "switch_rx_ratio": 2, "consider_line_temperature": False,
    "tdpf": False, "neglect_open_switch_branches": False, "calculate_voltage_angles": True,
}  # fmt: skip


def is_controllable(table: Any, default: bool) -> Mask:
    if "controllable" not in table:
        return np.full(len(table), default)
    return np.where(table.controllable.isna(), default, table.controllable.eq(True).fillna(False)).astype(
        bool
    )


def of_network(net: Any) -> list[str]:
    notes = []
    if found := list(_left_out(net)):
        notes.append(f"not modelled, so prices leave out: {', '.join(found)}")
    if phased := [kind for kind in ("asymmetric_load", "asymmetric_sgen") if len(_live(net, kind))]:
        notes.append(
            f"each {' and '.join(phased)} counts with the sum of its phases, as in runpp; "
            "runopp and rundcopp leave them out"
        )
    for kind, default in UNITS.items():
        table = _live(net, kind)
        scaled, free = _differs(table, "scaling", 1.0), is_controllable(table, default)
        if kind == "gen" and (scaled & ~free).any():
            notes.append(
                f"gen {listed(table.index[scaled & ~free])} is fixed at p_mw times scaling, as in runpp; "
                "runopp and rundcopp leave out its scaling"
            )
        if (scaled & free).any():
            notes.append(
                f"{kind} {listed(table.index[scaled & free])} is controllable, so as in runopp its limits "
                "hold as they are written and its scaling has no effect"
            )
    return notes


def _live(net: Any, kind: str) -> Any:
    table = net[kind]
    return table[table.in_service.astype(bool)]


def _differs(table: Any, pattern: str, usual: float) -> Mask:
    """The rows that have another number than the usual one in a column whose name matches."""
    values = table.filter(regex=f"^(?:{pattern})$").to_numpy(dtype=np.float64, na_value=np.nan)
    return (np.isfinite(values) & (values != usual)).any(axis=1)


def _left_out(net: Any) -> Iterator[str]:
    for kind, table in net.items():
        is_equipment = "in_service" in getattr(table, "columns", ()) and not kind.startswith(("res_", "_"))
        if is_equipment and kind not in _MODELLED and table.in_service.astype(bool).any():
            yield kind
    if _differs(_live(net, "load"), "const_[zi]_.*", 0.0).any():
        yield "the voltage dependence of loads"
    if len(net.get("q_capability_characteristic", ())):
        yield "q_capability_characteristic, except at each unit's present p_mw"
    stores = _live(net, "storage")
    if (limited := is_controllable(stores, False) & _differs(stores, "max_e_mwh", np.inf)).any():
        yield f"the energy limits of storage {listed(stores.index[limited])}"
    switches = net.switch[net.switch.closed.astype(bool)]
    if (rated := _differs(switches, "in_ka", 0.0)).any():
        yield f"the rated current of switch {listed(switches.index[rated])}"
    lines = _live(net, "line")
    if (warm := _differs(lines, "temperature_degree_celsius", 20.0)).any():
        yield f"the temperature of line {listed(lines.index[warm])}"
    if _differs(_live(net, "dcline"), "min_p_mw", 0.0).any():
        yield "the min_p_mw of DC lines"
    if _differs(net.poly_cost, "redispatch_.*", 0.0).any():
        yield "the redispatch costs"
    options = net.get("user_pf_options") or {}
    if other := [name for name, usual in _OPTIONS.items() if options.get(name, usual) not in (usual, "auto")]:
        yield f"{' and '.join(other)} of user_pf_options"


def of_cut_off_buses(net: Any, off: Mask) -> list[str]:
    """pandapower switches off the buses that reach no slack. Say so if anything stands at them."""
    stranded = net.bus.index[off & net.bus["in_service"].to_numpy(dtype=bool)]
    tables = (_live(net, kind) for kind in _INJECTIONS)
    if not (buses := sorted({bus for table in tables for bus in table.bus[table.bus.isin(stranded)]})):
        return []
    loads = net.load[net.load.in_service & net.load.bus.isin(stranded)]
    return [
        f"no ext_grid or slack gen can be reached from bus {listed(buses)}, so these have no price, "
        f"and their units and {(loads.p_mw * loads.scaling).sum():g} MW of load are left out"
    ]
