"""From the sections of a PSS/E file to a case."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats import assembly
from lmpcore.formats.assembly import Rows, rows, stacked
from lmpcore.formats.matlab import cell_column
from lmpcore.formats.psse import dc_lines
from lmpcore.formats.psse.buses import NumberedBuses, circuit_names, in_service, pair, ratings
from lmpcore.formats.psse.section import REQUIRED, Section
from lmpcore.formats.psse.transformers import transformers

Sections = Mapping[str, Section]


def case_from_sections(found: Sections, name: str, source: str) -> CaseData:
    sections: Sections = defaultdict(lambda: Section(source), found)
    header = sections["caseid"]
    if not len(header) or not len(sections["bus"]):
        raise CaseError(f"{source} has no case identification or no buses, so it is cut off or not a case")
    header.refuse(
        header.numbers("ic") != 0, "IC is not 0, so the file only changes another; save the whole case"
    )
    base = float(header.numbers("sbase", 100)[0])
    header.refuse(np.array([base <= 0]), "SBASE must be above 0")
    buses = NumberedBuses(sections["bus"])
    _add_loads_and_shunts(sections, buses)
    windings, stars = transformers(sections["transformer"], sections["impcor"], buses, base)
    branch = stacked([*(_lines(sections[kind], buses, base) for kind in ("acline", "sysswd")), windings])
    machines = _generators(sections["generator"], buses, base)
    gen = stacked([machines, _compensators(sections["facts"], buses)])
    scheduled = dc_lines.line_commutated(sections["twotermdc"], buses)
    converters, from_ends, to_ends = dc_lines.voltage_sourced(sections["vscdc"], buses)
    series = dc_lines.series_devices(sections["facts"], buses)
    buses.extend(stars)
    tables = {
        "bus": buses.rows,
        "gen": gen,
        "branch": branch,
        "dcline": stacked([scheduled, converters, series]),
    }
    data = assembly.case_of(name, base, tables, header.place.replace("caseid ", ""), extras=_labels(sections))
    first, last = np.zeros(len(scheduled.names), dtype=bool), np.ones(len(series.names), dtype=bool)
    data = assembly.with_reactive_outputs(
        data,
        np.arange(len(gen.names)) >= len(machines.names),
        np.concatenate([first, from_ends, last]),
        np.concatenate([first, to_ends, ~last]),
    )
    assembly.warn_of_gaps(data, source, _left_out(sections), _held(sections, data))
    return data


def _add_loads_and_shunts(sections: Sections, buses: NumberedBuses) -> None:
    loads = sections["load"]
    at, on = buses.at(loads, "ibus"), in_service(loads)
    power = pair(loads, "pl", "ql") + pair(loads, "ip", "iq") * buses.table[at, c.VM]
    buses.add_load(at, on * (power - pair(loads, "dgenp", "dgenq") * (loads.numbers("dgenm") != 0)))
    buses.add_shunt(at, on * pair(loads, "yp", "yq"))
    for shunts, fields in ((sections["fixshunt"], ("gl", "bl")), (sections["swshunt"], ("", "binit"))):
        buses.add_shunt(buses.at(shunts, "ibus"), in_service(shunts) * pair(shunts, *fields))


def _lines(section: Section, buses: NumberedBuses, base: float) -> Rows:
    """Lines or switching devices. The shunts at a line's ends go to ``buses``."""
    starts, ends = buses.at(section, "ibus"), buses.at(section, "jbus")
    live = in_service(section) & buses.on[starts] & buses.on[ends]
    buses.add_shunt(starts, live * base * pair(section, "gi", "bi"))
    buses.add_shunt(ends, live * base * pair(section, "gj", "bj"))
    return rows(
        "branch",
        circuit_names(section, buses.numbers(starts), buses.numbers(ends)),
        section.lines,
        from_bus=buses.numbers(starts),
        to_bus=buses.numbers(ends),
        r=section.numbers("rpu"),
        x=section.numbers("xpu", 1e-4 if "stype" in section.fields else REQUIRED),
        b=section.numbers("bpu"),
        in_service=in_service(section),
        **ratings(section),
    )


def _generators(section: Section, buses: NumberedBuses, base: float) -> Rows:
    number, at = section.numbers, buses.numbers(buses.at(section, "ibus"))
    machines = rows(
        "gen",
        [
            f"{bus:.15g} {machine}"
            for bus, machine in zip(at.tolist(), section.texts("machid", "1"), strict=True)
        ],
        section.lines,
        bus=at,
        pg=number("pg"),
        qg=number("qg"),
        qmax=number("qt", 9999),
        qmin=number("qb", -9999),
        vg=number("vs", 1),
        mbase=number("mbase", base),
        in_service=in_service(section),
        pmax=number("pt", 9999),
        pmin=number("pb", -9999),
    )
    assembly.free_power_factor(machines.values)
    return machines


def _compensators(section: Section, buses: NumberedBuses) -> Rows:
    """A FACTS device with no series element is a STATCOM: a unit of reactive power alone."""
    shunt, size = section.numbers("jbus") == 0, np.abs(section.numbers("shmx", 9999))
    devices = rows(
        "gen",
        [f"STATCOM {name}" for name in section.texts("name")],
        section.lines,
        bus=buses.numbers(buses.at(section, "ibus")),
        qmin=-size,
        qmax=size,
        vg=section.numbers("vset", 1),
        mbase=size,
        in_service=section.numbers("mode", 1) != 0,
    )
    return assembly.picked(devices, np.flatnonzero(shunt))


def _labels(sections: Sections) -> dict[str, Any]:
    """Names that have no column, as fields that writing the case keeps."""
    extras = {}
    for kind, number, name in (("area", "iarea", "arname"), ("zone", "izone", "zoname")):
        if len(section := sections[kind]):
            numbers = [f"{each:.15g}" for each in section.numbers(number)]
            extras[f"{kind}_name"] = np.hstack([cell_column(numbers), cell_column(section.texts(name))])
    return extras


def _left_out(sections: Sections) -> dict[str, Any]:
    facts, classic = sections["facts"], sections["twotermdc"]
    compensated = np.array([classic.numbers("xcapr"), classic.numbers("xcapi")]) != 0
    return {
        "multi-terminal DC line(s)": sections["ntermdc"].numbers("mdc") != 0,
        "series FACTS device(s)": (facts.numbers("jbus") != 0) & (facts.numbers("mode", 1) > 1),
        "induction machine(s)": in_service(sections["indmach"]),
        "GNE device(s)": in_service(sections["gne"]),
        "DC converter capacitor(s)": compensated & (classic.numbers("mdc") != 0),
        "open switching device(s) inside substations": ~in_service(sections["subswd"]),
        "area interchange schedule(s)": sections["area"].numbers("pdes") != 0,
        "inter-area transfer(s)": sections["iatransfer"].numbers("ptran") != 0,
    }


def _held(sections: Sections, data: CaseData) -> dict[str, Any]:
    loads, shunts, units = sections["load"], sections["swshunt"], sections["transformer"]
    controls = np.array([units.numbers(f"cod{winding}") for winding in (1, 2, 3)]) * in_service(units)
    return {
        "switched shunt(s)": in_service(shunts) & (shunts.numbers("modsw", 1) != 0),
        "tap changer(s)": np.isin(controls, (1, 2, 4)),
        "phase shifter(s)": np.isin(controls, (3, 5)),
        "constant-current load(s)": in_service(loads) & (pair(loads, "ip", "iq") != 0),
        "scheduled flow(s) of DC lines or FACTS devices": data.dcline_on
        & (data.dcline[:, c.DC_PMIN] == data.dcline[:, c.DC_PMAX]),
    }
