"""What injects into a PowSyBl network: generators, batteries, compensators and HVDC lines.

A terminal's p and q are what flows into the element. They are NaN until a load flow has run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.formats.assembly import BASE_MVA, Rows, free_power_factor, rows, stacked
from lmpcore.formats.powsybl.buses import Topology
from lmpcore.formats.powsybl.frames import Frames, flags, names, numbers

_INJECTIONS = (
    "generators",
    "batteries",
    "loads",
    "boundary_lines",
    "vsc_converter_stations",
    "lcc_converter_stations",
)
_TERMINALS = {
    "lines": ["1", "2"],
    "2_windings_transformers": ["1", "2"],
    "3_windings_transformers": ["1", "2", "3"],
}
_TERMINALS |= {kind: [""] for kind in (*_INJECTIONS, "shunt_compensators")}


def generators(frames: Frames, buses: Topology) -> tuple[Rows, list[str]]:
    """The units, with the network's generators first, and their ids."""
    kinds = [frames[kind] for kind in ("generators", "batteries", "static_var_compensators")]
    curves = frames["reactive_capability_curve_points"]
    units = stacked(
        [
            _machines(kinds[0], curves, buses),
            _machines(kinds[1], curves, buses),
            _compensators(kinds[2], buses),
        ]
    )
    free_power_factor(units.values)
    return units, [each for frame in kinds for each in frame.index]


def _output(frame: Any, power: str) -> Floats:
    return -numbers(frame, power, -numbers(frame, f"target_{power}", 0.0))


def _machines(frame: Any, curves: Any, buses: Topology) -> Rows:
    at, on = buses.at(frame)
    is_generator = "target_v" in frame
    machines = rows(
        "gen",
        names(frame),
        bus=at + 1,
        pg=_output(frame, "p"),
        qg=_output(frame, "q"),
        pmin=numbers(frame, "min_p"),
        pmax=numbers(frame, "max_p"),
        qmin=numbers(frame, "min_q", -np.inf),
        qmax=numbers(frame, "max_q", np.inf),
        vg=numbers(frame, "target_v", buses.kv(at)) / buses.kv(at) if is_generator else 1.0,
        mbase=numbers(frame, "rated_s", BASE_MVA) if is_generator else BASE_MVA,
        in_service=on,
    )
    owners = frame.index.get_indexer(curves.index.get_level_values("id"))
    points = np.column_stack([numbers(curves, column) for column in ("p", "min_q", "max_q")])
    order = np.lexsort((points[:, 0], owners))
    for some in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        if len(some) and owners[some[0]] >= 0:
            _set_curve(machines.values[owners[some[0]]], *points[some].T)
    return machines


def _set_curve(unit: Floats, p: Floats, low: Floats, high: Floats) -> None:
    """A case bounds each side by its extreme and by one line: from that extreme to the other end."""

    def line(q: Floats) -> Floats:
        peak = len(q) - 1 - int(np.argmax(q[::-1]))
        first = 0 if peak == len(q) - 1 else peak
        return q[-1] + (q[-1] - q[first]) / (p[-1] - p[first]) * (p[[0, -1]] - p[-1])

    unit[[c.QMIN, c.QMAX]] = low.min(), high.max()
    if np.isfinite([low, high]).all() and (np.diff(p) > 0).all() and (np.ptp(low) or np.ptp(high)):
        unit[[c.PC1, c.PC2]] = p[[0, -1]]
        unit[[c.QC1MIN, c.QC2MIN]], unit[[c.QC1MAX, c.QC2MAX]] = -line(-low), line(high)


def _compensators(frame: Any, buses: Topology) -> Rows:
    """An SVC that regulates has its range at nominal voltage. One that does not keeps its output."""
    at, on = buses.at(frame)
    output, regulating = -numbers(frame, "q", 0.0), flags(frame, "regulating")
    low, high = (
        np.where(regulating, numbers(frame, limit) * buses.kv(at) ** 2, output)
        for limit in ("b_min", "b_max")
    )
    return rows(
        "gen", names(frame), bus=at + 1, qg=output, qmin=low, qmax=high, mbase=BASE_MVA, in_service=on
    )


def add_slack_power(frames: Frames, buses: Topology, gen: Floats) -> None:
    """PowSyBl puts what its slack bus supplies in no unit's output. Give it to a generator there."""
    machines = gen[: len(frames["generators"])]
    for row in np.flatnonzero(buses.table[:, c.BUS_TYPE] == c.REF):
        there = np.flatnonzero((machines[:, c.GEN_BUS] == row + 1) & (machines[:, c.GEN_STATUS] > 0))
        drawn = sum(
            numbers(frames[kind], f"p{side}")[
                (frames[kind][f"bus{side}_id"] == buses.ids[row]).to_numpy()
            ].sum()
            for kind, sides in _TERMINALS.items()
            for side in sides
        )
        if len(there) and np.isfinite(drawn):
            machines[there[0], c.PG] += drawn


def add_fixed_injections(frames: Frames, buses: Topology, boundary: Ints) -> None:
    """Loads, shunts, and the exchange at the far end of each boundary line that has no partner."""
    loads, shunts, halves = frames["loads"], frames["shunt_compensators"], frames["boundary_lines"]
    at, on = buses.at(loads)
    buses.add_load(at, on * (numbers(loads, "p0", 0.0) + 1j * numbers(loads, "q0", 0.0)))
    at, on = buses.at(shunts)
    buses.add_shunt(at, on * (numbers(shunts, "g", 0.0) + 1j * numbers(shunts, "b", 0.0)) * buses.kv(at) ** 2)
    made = frames["boundary_lines_generation"].reindex(halves.index)
    drawn = [numbers(halves, f"{power}0", 0.0) - numbers(made, f"target_{power}", 0.0) for power in "pq"]
    # Where the far end holds its voltage, only the stored flow tells its reactive power.
    reactive = np.where(
        made["voltage_regulator_on"].eq(True), -numbers(halves, "boundary_q", -drawn[1]), drawn[1]
    )
    buses.add_load(boundary, (buses.at(halves)[1] & ~flags(halves, "paired")) * (drawn[0] + 1j * reactive))
    whole = frames["buses"]
    unplaced = numbers(whole, "fictitious_p0", 0.0) + 1j * numbers(whole, "fictitious_q0", 0.0)
    first = {bus: row for row, bus in reversed(list(enumerate(buses.ids)))}
    buses.add_load(
        np.array([first[bus] for bus in whole.index[unplaced != 0]], dtype=np.intp), unplaced[unplaced != 0]
    )


def dc_lines(frames: Frames, buses: Topology) -> tuple[Rows, Mask, Mask]:
    """The lines, and which of their from and to ends hold a voltage with an output that is not stored.

    Each runs from its rectifier, within its rating either way, with the losses of its set point.
    """
    import pandas as pd

    lines = frames["hvdc_lines"]
    if not len(lines):
        return rows("dcline", []), np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
    kinds = [frames[f"{kind}_converter_stations"] for kind in ("vsc", "lcc")]
    columns = dict.fromkeys(column for frame in kinds for column in frame.columns)
    stations = pd.concat([frame for frame in kinds if len(frame)]).reindex(columns=list(columns))
    forward = (lines["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER").to_numpy()
    ids = lines[["converter_station1_id", "converter_station2_id"]].to_numpy()
    start, end = (stations.loc[np.where(forward, *order)] for order in (ids.T, ids.T[::-1]))
    rating, target = numbers(lines, "max_p"), numbers(lines, "target_p", 0.0)
    typical = np.where(target > 0, target, np.where(np.isfinite(rating), rating, 0.0))
    share = 1 - numbers(start, "loss_factor", 0.0) / 100
    share *= 1 - numbers(lines, "r", 0.0) * typical * share / numbers(lines, "nominal_v") ** 2
    share *= 1 - numbers(end, "loss_factor", 0.0) / 100
    sent, received = numbers(start, "p", target), -numbers(end, "p", -target * share)
    allowed = frames["hvdcOperatorActivePowerRange"].reindex(lines.index)
    there, back = (
        np.fmin(rating, numbers(allowed, f"opr_from_{way}")) for way in ("cs1_to_cs2", "cs2_to_cs1")
    )
    ends: dict[str, Any] = {}
    for side, station, power in (("from", start, sent), ("to", end, received)):
        factor = numbers(station, "power_factor")
        classic = np.isfinite(factor)
        idle = np.where(
            classic, np.abs(power) * np.tan(np.arccos(np.abs(factor))), -numbers(station, "target_q", 0.0)
        )
        output = -numbers(station, "q", idle)
        at, on = buses.at(station)
        ends |= {f"{side}_bus": at + 1, f"q_{side}": output, "in_service": on & ends.get("in_service", True)}
        for limit, unlimited in (("min", -np.inf), ("max", np.inf)):
            own = numbers(station, f"{limit}_q", numbers(station, f"{limit}_q_at_target_p", unlimited))
            ends[f"q{limit}_{side}"] = np.where(classic, output, own)
    found = rows(
        "dcline",
        names(lines),
        p_from=sent,
        p_to=received,
        pmin=-np.where(forward, back, there),
        pmax=np.where(forward, there, back),
        loss1=1 - share,
        **ends,
    )
    from_ends, to_ends = (
        np.isnan(numbers(station, "q")) & station["voltage_regulator_on"].eq(True).to_numpy()
        for station in (start, end)
    )
    return found, from_ends, to_ends
