"""What binds and what is marginal in a solution, in the user's names and units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmpcore.models.problem import Solution
from lmpcore.network.arrays import Floats, Ints, Mask
from lmpcore.network.limits import bus_name, keys
from lmpcore.network.offers import DC_FLOW, SHED, interior

# Below these shares of a typical price, a gain at the margin and a multiplier are rounding.
_NO_GAIN, _NO_SHADOW_PRICE = 1e-6, 1e-9

# Less than this past a limit, in per unit, is rounding.
_NO_VIOLATION = 1e-9

PRICE_UNITS = {"MW": "$/MWh", "MVA": "$/MVAh", "p.u.": "$/h per p.u.", "degrees": "$/h per degree"}


class Binding(NamedTuple):
    """A row of `Result.constraints`. ``place`` is its position among the solution's limits, or -1."""

    name: str
    kind: str
    element: int
    contingency: float
    limit: float
    value: float
    shadow_price: float
    violation: float
    unit: str
    place: int

    @property
    def price_unit(self) -> str:
        return PRICE_UNITS[self.unit]


def binding_limits(solution: Solution) -> list[Binding]:
    """Network limits with a shadow price, full DC lines and shed load, the highest shadow price first."""
    rows = [*_network_limits(solution), *full_dc_lines(solution), *_shed_rows(solution)]
    return sorted(rows, key=lambda row: -float(f"{row.shadow_price:.9g}"))


def binding_columns(rows: list[Binding]) -> dict[str, Any]:
    """Text as lists and numbers as arrays."""
    columns: dict[str, Any] = {"constraint": [row.name for row in rows]}
    for at, field in enumerate(Binding._fields[1:-1], 1):
        cells = [row[at] for row in rows]
        kind = np.int64 if field == "element" else np.float64
        columns[field] = cells if field in ("kind", "unit") else np.array(cells, dtype=kind)
    return columns


def has_shadow_price(solution: Solution) -> Mask:
    return (solution.multipliers > _NO_SHADOW_PRICE * solution.problem.price_scale) | (
        solution.violations > 0
    )


def _network_limits(solution: Solution) -> list[Binding]:
    model, limits, rows = solution.problem.model, solution.limits, []
    order = np.argsort(keys(limits))
    order = order[has_shadow_price(solution)[order]]
    facts = limits["sign"], limits["bound"], solution.excess, solution.multipliers, solution.violations
    for at, sign, bound, excess, multiplier, violation in zip(
        order.tolist(), *(each[order].tolist() for each in facts), strict=True
    ):
        name, kind, element, outage, unit, scale = model.describe(limits[at])
        # A rating has no sign; a voltage or an angle does.
        signed = scale if kind == "flow" else scale * sign
        amounts = (
            signed * bound,
            signed * (bound + excess),
            multiplier * model.grid.base / scale,
            scale * violation if violation > _NO_VIOLATION else 0.0,
        )
        rows.append(Binding(name, kind, element, np.nan if outage is None else outage, *amounts, unit, at))
    return rows


def dc_line_name(solution: Solution, line: int) -> str:
    start, end = solution.problem.model.grid.data.dcline[line, :2]
    return f"DC line {line + 1} ({start:.0f}-{end:.0f})"


def full_dc_lines(solution: Solution) -> list[Binding]:
    offers, base, rows = solution.problem.offers, solution.problem.model.grid.base, []
    variables = np.flatnonzero(offers.kind == DC_FLOW)
    for line in np.unique(offers.owner[variables]).tolist():
        own = variables[offers.owner[variables] == line]
        flow, gains = solution.outputs[own].sum(), solution.gains[own]
        movable = offers.lower[own] < offers.upper[own]
        gain = float(min(gains[movable] if movable.any() else gains, key=abs))
        bound = (offers.upper if gain > 0 else offers.lower)[own].sum()
        if abs(gain) > _tolerance(solution) and abs(flow - bound) <= 1e-7:
            name = f"{'maximum' if gain > 0 else 'minimum'} flow on {dc_line_name(solution, line)}"
            amounts = float(base * bound), float(base * flow), abs(gain), 0.0
            rows.append(Binding(name, "dc_line", line + 1, np.nan, *amounts, "MW", -1))
    return rows


def _shed_rows(solution: Solution) -> list[Binding]:
    offers, grid, shed = solution.problem.offers, solution.problem.model.grid, shed_load(solution)
    rows, prices = [], offers.linear[offers.kind == SHED]
    for bus in np.flatnonzero(shed).tolist():
        amounts = 0.0, float(shed[bus]), float(prices[bus]), float(shed[bus])
        name = f"load shed at {bus_name(grid, bus)}"
        rows.append(Binding(name, "load_shed", grid.bus_number(bus), np.nan, *amounts, "MW", -1))
    return rows


def shed_load(solution: Solution) -> Floats:
    """In MW by internal bus."""
    offers, grid = solution.problem.offers, solution.problem.model.grid
    shed, variables = np.zeros(grid.bus_count), (offers.kind == SHED) & (solution.outputs > _NO_VIOLATION)
    shed[offers.owner[variables]] = grid.base * solution.outputs[variables]
    return shed


def _tolerance(solution: Solution) -> float:
    return _NO_GAIN * max(solution.problem.price_scale, float(np.abs(solution.prices).max()) / 10)


def indifferent(solution: Solution) -> Mask:
    """The variables with room to move that are paid just their offer."""
    offers = solution.problem.offers
    return (np.abs(solution.gains) <= _tolerance(solution)) & (offers.lower < offers.upper)


def marginal(solution: Solution) -> Mask:
    """The variables between their bounds. A unit at a kink of its curve has none."""
    return interior(solution.problem.offers, solution.outputs) & indifferent(solution)


def places(limits: list[Binding]) -> Ints:
    return np.array([row.place for row in limits], dtype=np.intp)
