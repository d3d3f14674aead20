"""Limits of the intact network as records: ``sign * quantity <= bound``, in per unit and radians.

The fields are those of the core's ``network/limit.hpp``: kind, element, sign, slack, bound and penalty.
A multiplier is in $/h per unit of the quantity, divided by the MVA base: for a flow, $/MWh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.network.arrays import Floats, Limits, closed
from lmpcore.network.grid import Grid

FLOW, ANGLE, VOLTAGE, FROM_END, TO_END = range(5)

NO_LIMITS: Limits = np.zeros(0, dtype=_core.LIMIT)
_RAW = np.dtype(f"V{_core.LIMIT.itemsize}")

# Twice a key is kind << 41 | element << 2 | (sign + 1).
_KEY_WEIGHTS = np.array([1 << 41, 4, 1], dtype=np.int64)

# Stands in for no upper voltage limit.
_HIGHEST_VOLTAGE = 10.0


class Softness(NamedTuple):
    """The multiplier at which each kind of limit gives way. Infinite means hard.

    With ``overload``, all the ratings of a branch are widened by one variable, which has the price.
    """

    flow: float = np.inf
    voltage: float = np.inf
    angle: float = np.inf
    overload: bool = False


class Description(NamedTuple):
    """A limit or a row in the user's terms. A quantity in per unit times ``scale`` is in ``unit``.

    One that guards against a contingency has its name, and its branch's number if it loses one branch alone.
    """

    name: str
    kind: str
    element: int
    unit: str
    scale: float
    contingency: int | None = None
    contingency_name: str = ""


def make_limits(
    kind: int, elements: NDArray[np.intp], sign: int, bounds: ArrayLike, penalty: float
) -> Limits:
    limits = np.zeros(len(elements), dtype=_core.LIMIT)
    limits["kind"], limits["element"], limits["slack"] = kind, elements, -1
    limits["sign"], limits["bound"], limits["penalty"] = sign, bounds, penalty
    return limits


def join(*parts: Limits) -> Limits:
    """`np.concatenate` as raw bytes, which spares NumPy a slow comparison of fields."""
    if len(filled := [part for part in parts if len(part)]) <= 1:
        return (filled or parts)[0]
    return np.concatenate([part.view(_RAW) for part in filled]).view(_core.LIMIT)


def keys(limits: Limits) -> NDArray[np.int64]:
    """One integer that identifies each limit, and sorts them by kind, element and side."""
    fields = np.ascontiguousarray(limits).view(np.int32).reshape(-1, _core.LIMIT.itemsize // 4)
    return (fields[:, :3] @ _KEY_WEIGHTS + 1) >> 1


def rating_limits(ratings: Floats, softness: Softness, *, at_both_ends: bool) -> Limits:
    """Either the size of the flow at each end, or one lossless flow in each direction."""
    sides = ((FROM_END, 1), (TO_END, 1)) if at_both_ends else ((FLOW, 1), (FLOW, -1))
    return _core.list_limits([(*side, ratings, softness.flow) for side in sides], softness.overload)


def angle_limits(grid: Grid, penalty: float) -> Limits:
    low, high = grid.angle_band
    return _core.list_limits([(ANGLE, 1, high, penalty), (ANGLE, -1, -low, penalty)], False)


def voltage_band(grid: Grid) -> tuple[Floats, Floats]:
    return closed(
        np.maximum(grid.bus_column(c.VMIN), 0.0), np.minimum(grid.bus_column(c.VMAX), _HIGHEST_VOLTAGE)
    )


def voltage_limits(grid: Grid, penalty: float) -> Limits:
    low, high = voltage_band(grid)
    return _core.list_limits([(VOLTAGE, 1, high, penalty), (VOLTAGE, -1, -low, penalty)], False)


def renumbered(limits: Limits, old: Grid, new: Grid) -> Limits:
    """For a grid with other branches in service. A limit on one that is now out has the element -1."""
    on_branch, moved = limits["kind"] != VOLTAGE, limits.copy()
    moved["element"][on_branch] = new.branch_index[old.branches[limits["element"][on_branch]]]
    return moved


def unit_name(data: CaseData, unit: int) -> str:
    names = data.gen_names
    return f"generator {unit + 1}" + (f" ({names[unit]})" if names and names[unit] else "")


def bus_name(grid: Grid, bus: int) -> str:
    names = grid.data.bus_names
    own = names[grid.buses[bus]] if names else ""
    return f"bus {grid.bus_number(bus)}" + (f" ({own})" if own else "")


def branch_name(grid: Grid, branch: int) -> str:
    row, names = grid.branches[branch], grid.data.branch_names
    ends = f"{grid.bus_number(grid.from_bus[branch])}-{grid.bus_number(grid.to_bus[branch])}"
    return f"line {row + 1} ({names[row] if names and names[row] else ends})"


def describe(grid: Grid, limit: np.void, *, apparent: bool) -> Description:
    """``apparent`` says whether ratings at the ends of a branch are in MVA."""
    kind, element, side = limit["kind"], int(limit["element"]), "maximum" if limit["sign"] > 0 else "minimum"
    if kind == VOLTAGE:
        name = f"{side} voltage at {bus_name(grid, element)}"
        return Description(name, "voltage", grid.bus_number(element), "p.u.", 1.0)
    line, number = branch_name(grid, element), int(grid.branches[element]) + 1
    if kind == ANGLE:
        return Description(f"{side} angle across {line}", "angle", number, "degrees", 180 / np.pi)
    if kind == FLOW:
        return Description(line, "flow", number, "MW", grid.base)
    end = grid.bus_number((grid.from_bus if kind == FROM_END else grid.to_bus)[element])
    return Description(f"{line} at bus {end}", "flow", number, "MVA" if apparent else "MW", grid.base)
