"""Lines, transformers and boundary lines.

In IIDM each is an ideal transformer at side 1, of ratio rho and angle alpha, then a pi in ohms and siemens.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.formats.assembly import BASE_MVA, Rows, rows, stacked
from lmpcore.formats.powsybl.buses import Topology
from lmpcore.formats.powsybl.frames import Frames, flags, names, numbers

_SIDES = {1: "ONE", 2: "TWO", 3: "THREE"}

End = tuple[Ints, Mask]


class _Pi(NamedTuple):
    impedance: Any
    near: Any
    far: Any = 0j
    rho: Any = 1.0
    alpha: Any = 0.0


def branches(frames: Frames, buses: Topology) -> tuple[Rows, list[str], Ints]:
    """The branches, their ids, and the row of the bus at the far end of each boundary line."""
    limits = _Limits(frames["loading_limits"])
    lines, pairs, triples, halves = (
        frames[kind]
        for kind in ("lines", "2_windings_transformers", "3_windings_transformers", "boundary_lines")
    )
    parts = []
    for frame, pi in (
        (lines, _Pi(_pair(lines, "r", "x"), _pair(lines, "g1", "b1"), _pair(lines, "g2", "b2"))),
        (pairs, _winding(pairs, "")),
    ):
        start, end = buses.at(frame, 1), buses.at(frame, 2)
        ratings = limits.of(frame, {"ONE": buses.kv(start[0]), "TWO": buses.kv(end[0])})
        parts.append(_branches(names(frame), pi, start, end, buses, ratings))
    legs = {side: buses.at(triples, side) for side in _SIDES}
    live = np.sum([on for _, on in legs.values()], axis=0) > 0
    labels = names(triples)
    stars = buses.add(
        [f"{name} star" for name in labels], legs[1][0], live, base_kv=numbers(triples, "rated_u0")
    )
    for side, leg in legs.items():
        ratings = limits.of(triples, {_SIDES[side]: buses.kv(leg[0])})
        windings = [f"{name} winding {side}" for name in labels]
        parts.append(_branches(windings, _winding(triples, side), leg, (stars, live), buses, ratings))
    start = buses.at(halves)
    boundary = _boundary_buses(halves, start, buses)
    pi = _Pi(_pair(halves, "r", "x"), _pair(halves, "g", "b"))
    ratings = limits.of(halves, {"NONE": buses.kv(start[0])})
    parts.append(_branches(names(halves), pi, start, (boundary, buses.on[boundary]), buses, ratings))
    switches, near = buses.rated_switches, buses.of_switches(1)
    parts.append(
        rows(
            "branch",
            names(switches),
            from_bus=near + 1,
            to_bus=buses.of_switches(2) + 1,
            rating=_mva(numbers(switches, "amperes"), buses.kv(near)),
            in_service=~flags(switches, "open"),
        )
    )
    ids = [each for frame in (lines, pairs, *[triples] * 3, halves, switches) for each in frame.index]
    return stacked(parts), ids, boundary


def _pair(frame: Any, real: str, imaginary: str) -> Any:
    return numbers(frame, real, 0.0) + 1j * numbers(frame, imaginary, 0.0)


def _winding(frame: Any, side: Any) -> _Pi:
    r, x, g, b = (f"{letter}{side}_at_current_tap" for letter in "rxgb")
    return _Pi(
        _pair(frame, r, x),
        _pair(frame, g, b),
        0j,
        numbers(frame, f"rho{side}"),
        numbers(frame, f"alpha{side}"),
    )


def _branches(
    labels: list[str], pi: _Pi, start: End, end: End, buses: Topology, ratings: dict[str, Floats]
) -> Rows:
    """What is not charging alike at both ends becomes a shunt, as does a branch that is open at one end."""
    (near_bus, near_on), (far_bus, far_on) = start, end
    ohms = buses.kv(far_bus) ** 2 / BASE_MVA
    z, near, far = pi.impedance / ohms, pi.near * ohms, pi.far * ohms
    tap, on = buses.kv(far_bus) / (pi.rho * buses.kv(near_bus)), near_on & far_on
    half = np.where(
        near.imag * far.imag > 0, np.sign(far.imag) * np.minimum(abs(near.imag), abs(far.imag)), 0.0
    )
    buses.add_shunt(
        near_bus, BASE_MVA * near_on * np.where(on, near - 1j * half, near + far / (1 + z * far)) / tap**2
    )
    buses.add_shunt(far_bus, BASE_MVA * far_on * np.where(on, far - 1j * half, far + near / (1 + z * near)))
    return rows(
        "branch",
        labels,
        from_bus=near_bus + 1,
        to_bus=far_bus + 1,
        r=z.real,
        x=z.imag,
        b=2 * half,
        tap=np.where(np.isscalar(pi.rho) & (tap == 1), 0.0, tap),
        shift=-pi.alpha,
        in_service=on,
        **ratings,
    )


def _boundary_buses(halves: Any, start: End, buses: Topology) -> Ints:
    """A bus at the border for each tie line, and for each boundary line that has no partner."""
    paired = flags(halves, "paired")
    owners = np.where(paired, "tie " + halves["tie_line_id"].astype(object), halves.index).astype(str)
    _, first, point = np.unique(owners, return_index=True, return_inverse=True)
    chosen, beside = halves.iloc[first], start[0][first]
    keys = chosen["pairing_key"].astype(object)
    labels = names(chosen.assign(name=keys.where(keys != "", chosen["name"].astype(object) + " boundary")))
    kv, alone = buses.kv(beside), ~paired[first]
    added = buses.add(
        labels,
        beside,
        np.bincount(point, start[1], len(first)) > 0,
        base_kv=kv,
        vm=np.where(alone, numbers(chosen, "boundary_v_mag") / kv, np.nan),
        va=np.where(alone, numbers(chosen, "boundary_v_angle"), np.nan),
    )
    return added[point]


def _mva(amperes: Floats, kv: Floats) -> Floats:
    return np.sqrt(3) * kv * amperes / 1000


class _Limits:
    """Of each side's selected limits: the permanent one, and the temporary one that may last longest."""

    def __init__(self, frame: Any) -> None:
        every = frame.reset_index()
        every = every[np.isfinite(numbers(every, "value")) & flags(every, "selected")]
        self._every = every.sort_values("acceptable_duration")

    def of(self, elements: Any, sides: dict[str, Floats]) -> dict[str, Floats]:
        """The tightest over these sides, each at its nominal voltage, in MVA."""
        normal, emergency = np.full((2, len(elements)), np.inf)
        for (side, kind), limits in self._every.groupby(["side", "type"]):
            if side not in sides:
                continue
            permanent = limits["acceptable_duration"] < 0
            lasting, passing = (
                numbers(
                    some.drop_duplicates("element_id", keep="last")
                    .set_index("element_id")
                    .reindex(elements.index),
                    "value",
                )
                for some in (limits[permanent], limits[~permanent])
            )
            scale = _mva(np.ones(len(elements)), sides[side]) if kind == "CURRENT" else 1.0
            normal = np.fmin(normal, lasting * scale)
            emergency = np.fmin(emergency, np.fmax(lasting, passing) * scale)
        return {
            "rating": np.where(np.isinf(normal), 0.0, normal),
            "rating_c": np.where(np.isinf(emergency) | (emergency == normal), 0.0, emergency),
        }
