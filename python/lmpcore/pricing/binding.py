"""What binds and what is marginal in a solution, in the user's names and units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.models.problem import Interval
from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Ints, Mask
from lmpcore.network.limits import Description, bus_name, keys
from lmpcore.network.offers import DC_FLOW, OVERLOAD, SHED, SURPLUS
from lmpcore.network.rows import split_keys
from lmpcore.pricing.interval import Solved

# Below this share of a typical price, a multiplier is rounding.
_NO_SHADOW_PRICE = 1e-9

# Less than this past a limit, in per unit, is rounding.
NO_VIOLATION = 1e-9

PRICE_UNITS = {
    "MW": "$/MWh",
    "MWh": "$/MWh",
    "MVA": "$/MVAh",
    "p.u.": "$/h per p.u.",
    "MVAr": "$/MVArh",
    "degrees": "$/h per degree",
}


def price_unit(unit: str) -> str:
    """That of the shadow price of a limit in ``unit``."""
    return PRICE_UNITS.get(unit, f"$/h per {unit}")


class Binding(NamedTuple):
    """A row of `Result.constraints`. ``place`` is its position among the interval's causes, or -1."""

    name: str
    kind: str
    element: int
    contingency: float
    limit: float
    value: float
    shadow_price: float
    violation: float
    unit: str
    contingency_name: str = ""
    place: int = -1

    @property
    def price_unit(self) -> str:
        return price_unit(self.unit)


def binding_limits(solution: Solved) -> list[Binding]:
    """Limits and rows with a shadow price, full DC lines and shed load, the highest shadow price first."""
    rows = [
        *_network_limits(solution),
        *_table_rows(solution),
        *full_dc_lines(solution),
        *_shed_rows(solution),
    ]
    return sorted(rows, key=lambda row: -float(f"{row.shadow_price:.9g}"))


def binding_columns(rows: list[Binding]) -> dict[str, Any]:
    """Text as lists and numbers as arrays."""
    columns: dict[str, Any] = {}
    by_field = zip(*rows, strict=True) if rows else [()] * len(Binding._fields)
    for field, cells in zip(("constraint", *Binding._fields[1:-1]), by_field, strict=False):
        is_text = field in ("constraint", "kind", "unit", "contingency_name")
        kind = np.int64 if field == "element" else np.float64
        columns[field] = list(cells) if is_text else np.array(cells, dtype=kind)
    return columns


def has_shadow_price(solution: Solved) -> Mask:
    return (solution.multipliers > _NO_SHADOW_PRICE * solution.price_scale) | (
        solution.dispatch.violations > 0
    )


def price_scale(interval: Interval, about: Description) -> float:
    """A limit's shadow price for each unit of its multiplier."""
    return interval.model.grid.base / about.scale * (interval.hours if about.unit == "MWh" else 1.0)


def _binding(interval: Interval, about: Description, amounts: Sequence[float], place: int) -> Binding:
    """``amounts`` are the bound, the value, the multiplier and the violation, in per unit."""
    (bound, value, multiplier, violation), scale = amounts, about.scale
    past = scale * violation if violation > NO_VIOLATION else 0.0
    found = scale * bound + 0.0, scale * value + 0.0, multiplier * price_scale(interval, about), past
    lost = np.nan if about.contingency is None else about.contingency
    return Binding(
        about.name, about.kind, about.element, lost, *found, about.unit, about.contingency_name, place
    )


def row_binding(whole: Solution, row: int, overload: float = 0.0, place: int = -1) -> tuple[Binding, int]:
    """A row of the table, and its interval. ``overload`` is by how much its branch's rating is widened."""
    problem, multiplier = whole.problem, whole.multipliers[row]
    time, about = problem.describe(row, bool(multiplier > 0))
    amounts = (
        (problem.rows.upper if multiplier > 0 else problem.rows.lower)[row],
        whole.row_values[row] + overload,
        abs(multiplier) / problem.layout.weights[time],
        whole.row_violations[row] + overload,
    )
    return _binding(problem.intervals[time], about, list(map(float, amounts)), place), time


def _network_limits(solution: Solved) -> list[Binding]:
    limits, dispatch, rows = solution.limits, solution.dispatch, []
    order = np.argsort(own_keys := keys(limits))
    order = order[has_shadow_price(solution)[order]]
    overloads = np.where(limits["slack"] >= 0, solution.outputs[limits["slack"]], 0.0)
    facts = (
        own_keys,
        limits["sign"],
        limits["bound"],
        dispatch.values + overloads,
        solution.multipliers,
        dispatch.violations + overloads,
    )
    # Most limits that bind in one interval bind in the next.
    known: dict[int, Description] = solution.model.cache.setdefault("descriptions", {})
    for at, key, sign, bound, past, multiplier, violation in zip(
        order.tolist(), *(each[order].tolist() for each in facts), strict=True
    ):
        about = known.get(key) or known.setdefault(key, solution.model.describe(limits[at]))
        sign = 1 if about.kind == "flow" else sign  # A rating has no sign; a voltage or an angle does.
        rows.append(
            _binding(
                solution.interval, about, (sign * bound, sign * (bound + past), multiplier, violation), at
            )
        )
    return rows


def _table_rows(solution: Solved) -> list[Binding]:
    whole, problem = solution.whole, solution.whole.problem
    if not len(solution.rows):
        return []
    places = np.full(len(solution.rows), -1)
    places[solution.flow_rows] = len(solution.limits) + np.arange(len(solution.flow_rows))
    overloads = -solution.row_terms @ np.where(solution.offers.kind == OVERLOAD, solution.outputs, 0.0)
    keys, multipliers = problem.rows.keys[solution.rows], solution.row_multipliers
    listed = problem.by_row("is_limit")[solution.rows] & (split_keys(keys)[1] == solution.index) | (
        places >= 0
    )
    listed &= np.abs(multipliers) > _NO_SHADOW_PRICE * solution.price_scale
    return [
        row_binding(whole, int(solution.rows[at]), overloads[at], int(places[at]))[0]
        for at in sorted(np.flatnonzero(listed).tolist(), key=keys.__getitem__)
    ]


def dc_line_name(solution: Solved, line: int) -> str:
    start, end = solution.model.grid.data.dcline[line, :2]
    return f"DC line {line + 1} ({start:.0f}-{end:.0f})"


def full_dc_lines(solution: Solved) -> list[Binding]:
    offers, base, rows = solution.offers, solution.model.grid.base, []
    if DC_FLOW not in offers.kinds:
        return []
    variables = np.flatnonzero(offers.kind == DC_FLOW)
    for line in np.unique(offers.owner[variables]).tolist():
        own = variables[offers.owner[variables] == line]
        flow, gains = solution.outputs[own].sum(), -solution.reduced_costs[own]
        movable = offers.lower[own] < offers.upper[own]
        gain = float(min(gains[movable] if movable.any() else gains, key=abs))
        bound = (offers.upper if gain > 0 else offers.lower)[own].sum()
        if abs(gain) > solution.tolerance and abs(flow - bound) <= 1e-7:
            name = f"{'maximum' if gain > 0 else 'minimum'} flow on {dc_line_name(solution, line)}"
            amounts = float(base * bound), float(base * flow), abs(gain), 0.0
            rows.append(Binding(name, "dc_line", line + 1, np.nan, *amounts, "MW"))
    return rows


def _shed_rows(solution: Solved) -> list[Binding]:
    """Load that is shed, cut off or not, and supply that is spilt."""
    offers, grid, cut_off, rows = solution.offers, solution.model.grid, solution.interval.cut_off, []
    for variable, kind, name in ((SHED, "load_shed", "load shed"), (SURPLUS, "surplus", "surplus")):
        if variable not in offers.kinds:
            continue
        amounts, prices = _amounts(solution, variable), offers.linear[offers.kind == variable]
        places = [
            (bus_name(grid, bus), grid.bus_number(bus), amounts[bus])
            for bus in np.flatnonzero(amounts).tolist()
        ]
        if variable == SHED and cut_off is not None:
            numbers = grid.data.bus[cut_off > 0, c.BUS_I].astype(int).tolist()
            places += [
                (f"bus {n}, which is cut off", n, mw)
                for n, mw in zip(numbers, cut_off[cut_off > 0], strict=True)
            ]
        for place, number, mw in places:
            figures = 0.0, float(mw), float(prices[0]), float(mw)
            rows.append(Binding(f"{name} at {place}", kind, number, np.nan, *figures, "MW"))
    return rows


def _amounts(solution: Solved, kind: int) -> Floats:
    if kind not in solution.offers.kinds:
        return np.zeros(solution.model.grid.bus_count)
    amounts = solution.amounts(kind, solution.model.grid.bus_count)
    return np.where(amounts > NO_VIOLATION * solution.model.grid.base, amounts, 0.0)


def spilt_supply(solution: Solved) -> Floats:
    """In MW by internal bus."""
    return _amounts(solution, SURPLUS)


def shed_load(solution: Solved) -> Floats:
    """In MW by internal bus."""
    return _amounts(solution, SHED)


def causes_among(limits: list[Binding]) -> list[Binding]:
    """Those that act on the network."""
    return [row for row in limits if row.place >= 0]


def places(limits: list[Binding]) -> Ints:
    return np.array([row.place for row in limits], dtype=np.intp)
