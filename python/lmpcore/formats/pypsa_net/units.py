"""Generators and links, with their ramps, their commitment and their limits on energy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Mask
from lmpcore.errors import CaseError
from lmpcore.formats.assembly import Rows, rows
from lmpcore.formats.pypsa_net.components import Component, Components


class Units(NamedTuple):
    """Rows of a case's table and of its costs, and their limits and prices by snapshot, or in one row."""

    rows: Rows
    costs: Floats
    lower: Floats
    upper: Floats
    prices: Floats


def polynomials(c1: Floats, c2: Any = 0.0, c0: Any = 0.0, startup: Any = 0.0, shutdown: Any = 0.0) -> Floats:
    return np.column_stack(np.broadcast_arrays(c.POLYNOMIAL, startup, shutdown, 3, c2, c1, c0)) + 0.0


def _ranges(part: Component, attribute: Any) -> tuple[Floats, Floats]:
    """In MW. A set point, where there is one, takes the place of both limits."""
    size, fixed = part.first("p_nom"), attribute("p_set")
    with np.errstate(invalid="ignore"):
        low, high = (
            np.where(share == 0, 0.0, share * size) for share in map(attribute, ("p_min_pu", "p_max_pu"))
        )
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)


def generators(found: Components) -> Units:
    own = found["generators"]
    sign, committed = own.first("sign"), own.flags("committable")
    own.refuse(sign == 0, "its sign is 0")
    low, high = _ranges(own, own.series)
    lower, upper = np.where(sign > 0, low, high) * sign, np.where(sign > 0, high, low) * sign
    prices = own.series("marginal_cost") / sign
    fixed = (committed * own.first(cost) for cost in ("stand_by_cost", "start_up_cost", "shut_down_cost"))
    table = rows(
        "gen",
        own.names,
        bus=own.buses(found["buses"]) + 1,
        pmin=lower[0],
        pmax=upper[0],
        qmin=-np.inf,
        qmax=np.inf,
        mbase=own.first("p_nom"),
        in_service=own.on,
    )
    costs = polynomials(prices[0], own.first("marginal_cost_quadratic") / sign**2, *fixed)
    return Units(table, costs, lower, upper, prices)


def links(found: Components) -> tuple[Rows, Floats]:
    own = found["links"]
    low, high = _ranges(own, own.first)
    table = rows(
        "dcline",
        own.names,
        from_bus=own.buses(found["buses"], "bus0") + 1,
        to_bus=own.buses(found["buses"], "bus1") + 1,
        pmin=low,
        pmax=high,
        loss1=1 - own.first("efficiency"),
        in_service=own.on,
    )
    return table, polynomials(own.first("marginal_cost"), own.first("marginal_cost_quadratic"))


def coupling(own: Component, hours: Floats) -> dict[str, Floats]:
    """The columns of ramps and commitment. PyPSA counts both by snapshot, and a case by the hour."""
    sign, committed = own.first("sign"), own.on & own.flags("committable")
    up, down = (own.first(f"ramp_limit_{way}") * own.first("p_nom") * abs(sign) for way in ("up", "down"))
    up, down = np.where(sign > 0, up, down), np.where(sign > 0, down, up)
    ramped = own.on & (np.isfinite(up) | np.isfinite(down))
    least_up, least_down, before = (
        own.first(time) for time in ("min_up_time", "min_down_time", "up_time_before")
    )
    own.refuse(
        (ramped | (committed & (np.maximum(least_up, least_down) > 1))) & (np.ptp(hours) > 0),
        "ramps and minimum times count snapshots, which must then have equal weightings",
    )
    columns: dict[str, Any] = {}
    if ramped.any():
        start = np.where(before > 0, own.first("p_init") * sign, np.nan)
        columns |= {"ramp_up": up / hours[0], "ramp_down": down / hours[0], "initial_p": start}
    if committed.any():
        # A unit that was neither up nor down for any time is off, and free to start.
        idle = np.where(own.first("down_time_before") > 0, own.first("down_time_before"), least_down + 1)
        times = {
            "min_up": least_up,
            "min_down": least_down,
            "initial_hours": np.where(before > 0, before, -idle),
        }
        columns |= {label: np.where(committed, count * hours[0], np.nan) for label, count in times.items()}
        columns["must_run"] = 1.0 * ~committed
    return columns


def other_start_ramps(own: Component) -> Mask:
    """Here a unit starts to, and stops from, the larger of its minimum and one ramp."""
    differs = np.zeros(len(own), dtype=bool)
    for way, change in (("up", "start_up"), ("down", "shut_down")):
        ramp, limit = (np.nan_to_num(own.first(f"ramp_limit_{each}"), nan=1.0) for each in (way, change))
        differs |= ~np.isclose(
            np.minimum(np.maximum(ramp, own.series("p_min_pu")[0]), 1), np.minimum(limit, 1)
        )
    return own.on & own.flags("committable") & differs


def budgets(found: Components, scale: Floats) -> dict[str, Any]:
    """Limits on generators' energy and emissions. ``scale`` is their weighting over the interval's length."""
    own, limits = found["generators"], found["global_constraints"]
    sums: list[tuple[str, Floats, float, float]] = []
    least, most = own.first("e_sum_min"), own.first("e_sum_max")
    for row in np.flatnonzero(own.on & (np.isfinite(least) | np.isfinite(most))):
        sums.append(
            (f"energy of {own.names[row]}", 1.0 * (np.arange(len(own)) == row), least[row], most[row])
        )
    for name, limit in limits.static.iterrows():
        if limit["type"] not in ("primary_energy", "operational_limit"):
            continue
        weights = [_weights(found, kind, limit) for kind in ("generators", "storage_units", "stores")]
        if weights[1].any() or weights[2].any():
            raise CaseError(f"its global constraint {name!r} counts storage, which is not modelled")
        if limit["type"] == "primary_energy":
            weights[0] = weights[0] / own.first("efficiency")
        bounds = {"<=": (-np.inf, limit["constant"]), ">=": (limit["constant"], np.inf)}
        sums.append((str(name), weights[0], *bounds.get(limit["sense"], (limit["constant"],) * 2)))
    members = [
        (name, row, weight, low, high)
        for name, weights, low, high in sums
        for row, weight in zip(
            np.flatnonzero(weights), (weights / own.first("sign"))[weights != 0], strict=True
        )
    ]
    if not members:
        return {}
    if np.ptp(scale) > 1e-9:
        raise CaseError("its weightings of generators and of the objective must be in proportion")
    names, units, *numbers = zip(*members, strict=True)
    weight, low, high = np.where(np.isinf(numbers), np.nan, numbers)
    return {
        "budget": names,
        "generator": tuple(str(row + 1) for row in units),
        "weight": weight * scale[0],
        "min": low,
        "max": high,
    }


def _weights(found: Components, kind: str, limit: Any) -> Floats:
    part, attribute = found[kind], limit["carrier_attribute"]
    counts = part.on & ~part.flags("cyclic_state_of_charge") & ~part.flags("e_cyclic")
    if limit["type"] == "operational_limit":
        return 1.0 * (counts & (part.static["carrier"] == attribute).to_numpy(dtype=bool))
    factors = found["carriers"].static[attribute].reindex(part.static["carrier"])
    return counts * factors.fillna(0.0).to_numpy(dtype=np.float64)
