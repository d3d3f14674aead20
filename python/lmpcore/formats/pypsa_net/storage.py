"""Storage units and stores.

A case's storage has no inflow. So a storage unit with inflow becomes a reservoir: a bus of its own with the
store and a free generator for the inflow, which may be spilt, and a DC line each for turbine and pump.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.formats.assembly import Buses, Rows, picked, rows, stacked
from lmpcore.formats.pypsa_net.components import Component, Components
from lmpcore.formats.pypsa_net.units import Units, polynomials


class Stores(NamedTuple):
    table: dict[str, Any]
    inflows: Units
    lines: Rows
    line_costs: Floats


def stores(found: Components, buses: Buses, hours: Floats) -> Stores:
    units, plain = found["storage_units"], found["stores"]
    for part in (units, plain):
        part.refuse(part.on & (part.first("sign") != 1), "a sign other than 1 is not modelled")
    size, fed, inflow = units.first("p_nom"), units.given("inflow"), units.series("inflow")
    energy, grid = size * units.first("max_hours"), units.buses(found["buses"]) + 1
    out, into = size * units.first("p_max_pu"), -size * units.first("p_min_pu")
    gain, keep, price = (
        units.first(each) for each in ("efficiency_store", "efficiency_dispatch", "marginal_cost")
    )
    own = len(buses.table) + np.cumsum(fed)
    at = np.flatnonzero(fed)
    buses.extend(picked(rows("bus", [f"{name} reservoir" for name in units.names], bus=own), at))
    unlimited = energy / hours.min() + inflow.max(axis=0) + into + out / keep
    capacity = plain.first("e_nom") * plain.first("e_max_pu")
    parts = [
        {
            "bus": np.where(fed, own, grid),
            "pmax": np.where(fed, unlimited, out),
            "charge_max": np.where(fed, unlimited, into),
            "charge_efficiency": np.where(fed, 1.0, gain),
            "discharge_efficiency": np.where(fed, 1.0, keep),
            "price": price * ~fed,
            **_levels(units, "state_of_charge", "cyclic_state_of_charge", 0 * energy, energy, hours[0]),
        },
        {
            "bus": plain.buses(found["buses"]) + 1,
            **dict.fromkeys(("pmax", "charge_max"), capacity / hours.min()),
            **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), np.ones(len(plain))),
            "price": np.zeros(len(plain)),
            **_levels(
                plain, "e", "e_cyclic", plain.first("e_nom") * plain.first("e_min_pu"), capacity, hours[0]
            ),
        },
    ]
    on = np.concatenate([units.on, plain.on])
    table: dict[str, Any] = {label: np.concatenate([part[label] for part in parts])[on] for label in parts[0]}
    names = units.names + [f"{name} store" if name in units.static.index else name for name in plain.names]
    table |= {"name": tuple(np.array(names, dtype=object)[on]), "bus": tuple(map(str, table["bus"]))}
    water = picked(rows("gen", [f"{name} inflow" for name in units.names], bus=own, pmax=inflow[0]), at)
    free = np.zeros((1, len(at)))
    turbines = rows(
        "dcline",
        [f"{name} turbine" for name in units.names],
        from_bus=own,
        to_bus=grid,
        pmax=out / keep,
        loss1=1 - keep,
    )
    pumps = rows(
        "dcline",
        [f"{name} pump" for name in units.names],
        from_bus=grid,
        to_bus=own,
        pmax=into,
        loss1=1 - gain,
    )
    pumping = np.flatnonzero(fed & (into > 0))
    return Stores(
        table if on.any() else {},
        Units(water, polynomials(free[0]), free, inflow[:, at], free),
        stacked([picked(turbines, at), picked(pumps, pumping)]),
        polynomials(np.append((price * keep)[at], np.zeros(len(pumping)))),
    )


def _levels(
    part: Component, level: str, flag: str, least: Floats, most: Floats, hours: float
) -> dict[str, Floats]:
    """A cyclic store starts and ends where PyPSA's last solution left it, or else half full."""
    loss, cyclic, solved = part.first("standing_loss"), part.flags(flag), part.series(level)[-1]
    # PyPSA spares the initial level the first snapshot's standing loss.
    given = part.first(f"{level}_initial") / np.maximum(1 - loss, 1e-9) ** hours
    initial = np.clip(
        np.where(cyclic, np.where(np.isnan(solved), (least + most) / 2, solved), given), least, most
    )
    final = np.where(cyclic, initial, least)
    return {"energy": most, "energy_min": least, "initial": initial, "final": final, "standing_loss": loss}
