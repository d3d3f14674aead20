"""A PowSyBl network's data frames, in physical units and at the tap positions of its stored state."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lmpcore.case.costs import Floats

_KINDS = (
    "substations", "voltage_levels", "bus_breaker_view_buses", "buses", "switches", "lines",
    "2_windings_transformers", "3_windings_transformers", "boundary_lines", "boundary_lines_generation",
    "generators", "batteries", "static_var_compensators", "reactive_capability_curve_points", "loads",
    "shunt_compensators", "hvdc_lines", "vsc_converter_stations", "lcc_converter_stations", "loading_limits",
    "dc_lines", "voltage_source_converters", "voltage_angle_limits", "areas",
)  # fmt: skip
# For each kind of control, the position that is set and the one that the last load flow reached.
_POSITIONS = {
    "ratio_tap_changers": ("tap", "solved_tap_position"),
    "phase_tap_changers": ("tap", "solved_tap_position"),
    "shunt_compensators": ("section_count", "solved_section_count"),
}
_EXTENSIONS = ("slackTerminal", "hvdcOperatorActivePowerRange", "hvdcAngleDroopActivePowerControl")
# IIDM writes the largest double for a limit that is not given.
_UNLIMITED = 1e30

Frames = dict[str, Any]


def frames_of(network: Any) -> tuple[Frames, int]:
    """The frames, and how many controls are not at their set position. The network is left as it is."""
    per_unit, network.per_unit = network.per_unit, False
    try:
        controls = {kind: getattr(network, f"get_{kind}")(all_attributes=True) for kind in _POSITIONS}
        moved = 0
        for kind, (chosen, solved) in _POSITIONS.items():
            reached = numbers(controls[kind], solved)
            moved += int(((np.abs(reached) < 9999) & (reached != numbers(controls[kind], chosen))).sum())
        with _at_solved_positions(network, moved > 0):
            found = {kind: getattr(network, f"get_{kind}")(all_attributes=True) for kind in _KINDS}
        return controls | found | {name: network.get_extensions(name) for name in _EXTENSIONS}, moved
    finally:
        network.per_unit = per_unit


@contextmanager
def _at_solved_positions(network: Any, needed: bool) -> Iterator[None]:
    if not needed:
        yield
        return
    own, scratch = network.get_working_variant_id(), uuid.uuid4().hex
    network.clone_variant(own, scratch)
    try:
        network.set_working_variant(scratch)
        network.apply_solved_tap_position_and_section_count_values()
        yield
    finally:
        network.set_working_variant(own)
        network.remove_variant(scratch)


def numbers(frame: Any, column: str, default: Any = np.nan) -> Floats:
    """A column, with ``default`` where it has no value and infinity where it has no limit."""
    values = frame[column].to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.where(np.abs(values) > _UNLIMITED, np.copysign(np.inf, values), values)
    return np.where(np.isnan(values), default, values)


def flags(frame: Any, column: str) -> Any:
    return frame[column].to_numpy(dtype=bool)


def names(frame: Any) -> list[str]:
    """Each element's name, or its id where the name is empty or is not its alone."""
    name = frame["name"].astype(str).str.strip()
    return name.where(
        (name != "") & ~name.duplicated(keep=False), frame.index.astype(str).str.strip()
    ).tolist()
