"""From a PowSyBl network to a case."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats import assembly
from lmpcore.formats.matlab import cell_column
from lmpcore.formats.powsybl import units
from lmpcore.formats.powsybl.branches import branches
from lmpcore.formats.powsybl.buses import Topology
from lmpcore.formats.powsybl.frames import Frames, flags, frames_of, numbers


def is_network(source: Any) -> bool:
    return hasattr(type(source), "get_bus_breaker_view_buses")


def read_network(network: Any, name: str = "", source: str = "PowSyBl network") -> CaseData:
    try:
        frames, moved = frames_of(network)
    except Exception as error:  # PowSyBl's own error, or a frame that an older release does not have.
        raise CaseError(f"{source}: PowSyBl could not list its equipment ({error})") from error
    if not len(frames["buses"]):
        raise CaseError(f"{source} has no bus in service, so it is cut off or not a grid")
    buses = Topology(frames)
    branch, branch_ids, boundary = branches(frames, buses)
    units.add_fixed_injections(frames, buses, boundary)
    gen, gen_ids = units.generators(frames, buses)
    dcline, from_ends, to_ends = units.dc_lines(frames, buses)
    slack = np.isin(buses.ids, frames["slackTerminal"]["bus_id"]) & buses.on & ~buses.inner
    buses.table[slack, c.BUS_TYPE] = c.REF
    units.add_slack_power(frames, buses, gen.values)
    ids = {"bus_id": buses.ids, "gen_id": gen_ids, "branch_id": branch_ids}
    extras = {field: cell_column(texts) for field, texts in ids.items() if texts}
    if any(buses.countries):
        extras["area_name"] = np.array(
            [[str(at), each] for at, each in enumerate(buses.countries, 1)], dtype=object
        )
    tables = {"bus": buses.rows, "gen": gen, "branch": branch, "dcline": dcline}
    data = assembly.case_of(name or network.name or network.id, assembly.BASE_MVA, tables, extras=extras)
    bus = np.array(data.bus)
    bus[~data.supplied, c.BUS_TYPE] = c.NONE
    data = assembly.with_voltages_filled_in(data.replace(bus=bus))
    data = assembly.with_reactive_outputs(data, np.zeros(len(data.gen), dtype=bool), from_ends, to_ends)
    assembly.warn_of_gaps(data, source, _left_out(frames), _held(frames, moved))
    return data


def _left_out(frames: Frames) -> dict[str, Any]:
    points = frames["reactive_capability_curve_points"].groupby(level="id").size()
    return {
        "line(s) of a detailed DC grid": len(frames["dc_lines"]),
        "converter(s) of a detailed DC grid": len(frames["voltage_source_converters"]),
        "angle droop control(s) of HVDC lines": flags(frames["hvdcAngleDroopActivePowerControl"], "enabled"),
        "battery energy limit(s)": flags(frames["batteries"], "connected"),
        "bend(s) in capability curves": (points - 2).clip(lower=0),
        "voltage angle limit(s)": len(frames["voltage_angle_limits"]),
        "area interchange schedule(s)": numbers(frames["areas"], "interchange_target", 0.0) != 0,
    }


def _held(frames: Frames, moved: int) -> dict[str, Any]:
    halves = frames["boundary_lines"]
    return {
        "tap changer(s)": flags(frames["ratio_tap_changers"], "regulating"),
        "phase shifter(s)": len(frames["phase_tap_changers"]),
        "switched shunt(s)": flags(frames["shunt_compensators"], "voltage_regulation_on"),
        "control(s) at the solved position and not at the one that is set": moved,
        "exchange(s) over boundary lines": flags(halves, "connected") & ~flags(halves, "paired"),
        "reactive demand(s) of LCC converters": flags(frames["lcc_converter_stations"], "connected"),
    }
