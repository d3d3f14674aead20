"""Network limits as records: ``sign * quantity <= bound``, in per unit and radians.

The fields are those of ``cpp/include/lmpcore/limit.hpp``: kind, element, outage, sign, factor, bound and
penalty. A multiplier is in $/h per unit of the quantity, divided by the MVA base: for a flow, $/MWh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.network.arrays import Floats, Limits, Mask
from lmpcore.network.grid import Grid

FLOW, ANGLE, VOLTAGE, FROM_END, TO_END = range(5)

NO_LIMITS: Limits = np.zeros(0, dtype=_core.LIMIT)

# Twice a key is kind << 59 | element << 31 | (outage + 1) << 2 | (sign + 1).
_KEY_WEIGHTS = np.array([1 << 59, 1 << 31, 4, 1], dtype=np.int64)

# Stands in for no upper voltage limit.
_HIGHEST_VOLTAGE = 10.0


class Softness(NamedTuple):
    """The multiplier at which each kind of limit gives way. Infinite means hard."""

    flow: float = np.inf
    voltage: float = np.inf
    angle: float = np.inf


class Description(NamedTuple):
    """A limit in the user's terms. A quantity in per unit times ``scale`` is in ``unit``."""

    name: str
    kind: str
    element: int
    contingency: int | None
    unit: str
    scale: float


def make_limits(
    kind: int, elements: NDArray[np.intp], sign: int, bounds: ArrayLike, penalty: float
) -> Limits:
    limits = np.zeros(len(elements), dtype=_core.LIMIT)
    limits["kind"], limits["element"], limits["outage"] = kind, elements, -1
    limits["sign"], limits["bound"], limits["penalty"] = sign, bounds, penalty
    return limits


def join(*parts: Limits) -> Limits:
    """`np.concatenate` as raw bytes, which spares NumPy a slow comparison of fields."""
    raw = f"V{_core.LIMIT.itemsize}"
    return np.concatenate([part.view(raw) for part in parts]).view(_core.LIMIT)


def keys(limits: Limits) -> NDArray[np.int64]:
    """One integer that identifies each limit, and sorts them by kind, element, outage and side."""
    fields = np.ascontiguousarray(limits).view(np.int32).reshape(-1, _core.LIMIT.itemsize // 4)
    return (fields[:, :4] @ _KEY_WEIGHTS + 5) >> 1


def worst_limits(limits: Limits, excess: Floats, most: int) -> Limits:
    """Up to ``most`` of these limits: first the worst on each element, then the second worst, and so on."""
    if len(limits) <= most:
        return limits
    element = keys(limits) >> 30
    order = np.lexsort((-excess, element))
    rank = np.arange(len(order)) - np.searchsorted(element[order], element[order])
    relative = excess[order] / np.maximum(np.abs(limits["bound"][order]), 0.01)
    return limits[order[np.lexsort((-relative, rank))[:most]]]


def ratings(grid: Grid, column: int = c.RATE_A) -> Floats:
    """Infinite where a branch has none."""
    rating = grid.branch_column(column) / grid.base
    return np.where(rating > 0, rating, np.inf)


def rating_limits(grid: Grid, penalty: float, *, at_both_ends: bool) -> Limits:
    """Either the size of the flow at each end, or one lossless flow in each direction."""
    rating = ratings(grid)
    rated = np.flatnonzero(rating < np.inf)
    sides = ((FROM_END, 1), (TO_END, 1)) if at_both_ends else ((FLOW, 1), (FLOW, -1))
    return join(*(make_limits(kind, rated, sign, rating[rated], penalty) for kind, sign in sides))


def angle_limits(grid: Grid, penalty: float) -> Limits:
    """As in MATPOWER, a side at 360 degrees or more is open, and so are both if both are 0."""
    low, high = grid.branch_column(c.ANGMIN), grid.branch_column(c.ANGMAX)
    parts = []
    for sign, bound in ((1, high), (-1, -low)):
        limited = np.flatnonzero((bound < 360) & ((low != 0) | (high != 0)))
        parts.append(make_limits(ANGLE, limited, sign, np.radians(bound[limited]), penalty))
    return join(*parts)


def voltage_band(grid: Grid) -> tuple[Floats, Floats]:
    return np.maximum(grid.bus_column(c.VMIN), 0.0), np.minimum(grid.bus_column(c.VMAX), _HIGHEST_VOLTAGE)


def voltage_limits(grid: Grid, penalty: float) -> Limits:
    low, high = voltage_band(grid)
    buses = np.arange(grid.bus_count)
    return join(make_limits(VOLTAGE, buses, 1, high, penalty), make_limits(VOLTAGE, buses, -1, -low, penalty))


def renumbered(limits: Limits, old: Grid, new: Grid) -> tuple[Limits, Mask]:
    """The limits of the intact grid that outlive a change of branches, and which ones they were."""
    on_branch, moved = limits["kind"] != VOLTAGE, limits.copy()
    moved["element"][on_branch] = new.branch_index[old.branches[limits["element"][on_branch]]]
    kept = (moved["element"] >= 0) & ((moved["outage"] < 0) | (old is new))
    return moved[kept], kept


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
    kind, element, outage, upper = (
        limit["kind"],
        int(limit["element"]),
        int(limit["outage"]),
        limit["sign"] > 0,
    )
    side = "maximum" if upper else "minimum"
    if kind == VOLTAGE:
        name = f"{side} voltage at {bus_name(grid, element)}"
        return Description(name, "voltage", grid.bus_number(element), None, "p.u.", 1.0)
    line, number = branch_name(grid, element), int(grid.branches[element]) + 1
    if kind == ANGLE:
        return Description(f"{side} angle across {line}", "angle", number, None, "degrees", 180 / np.pi)
    if outage >= 0:
        name = f"{line} if {branch_name(grid, outage)} is lost"
        return Description(name, "flow", number, int(grid.branches[outage]) + 1, "MW", grid.base)
    if kind == FLOW:
        return Description(line, "flow", number, None, "MW", grid.base)
    end = grid.bus_number((grid.from_bus if kind == FROM_END else grid.to_bus)[element])
    return Description(f"{line} at bus {end}", "flow", number, None, "MVA" if apparent else "MW", grid.base)
