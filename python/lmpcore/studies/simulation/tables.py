"""What a simulation keeps of each interval: its tables, their columns, and where those come from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.pricing.causes import contributions
from lmpcore.pricing.components import PARTS
from lmpcore.pricing.priced import Priced
from lmpcore.studies.simulation.parts import Columns, Lists
from lmpcore.studies.simulation.study import Study

Layout = dict[str, list[str]]

OK, INFEASIBLE, NOT_CONVERGED, BAD_INPUT, ERROR, PENDING = (
    "ok", "infeasible", "not converged", "bad input", "error", "pending",
)  # fmt: skip

PRICES = ("lmp", *PARTS, "rlmp", *(f"rlmp_{name}" for name in PARTS), "vm")

VERSION_1: Layout = {
    "prices": ["bus", *PRICES],
    "dispatch": ["generator", "bus", "p", "q", "marginal"],
    "constraints": [
        "constraint", "kind", "element", "contingency", "limit", "value", "shadow_price", "violation", "unit",
    ],
    "status": ["status", "reason", "cost", "iterations", "solver"],
}  # fmt: skip

# Any other column holds floats.
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("interval", "bus", "generator", "branch", "element", "iterations"), np.int64),
    **dict.fromkeys(("marginal", "in_service"), np.bool_),
    **dict.fromkeys(("constraint", "kind", "unit", "status", "reason", "solver", "cause", "item"), object),
}

# A cause's effects on the prices are kept as whole numbers up to this size, which is to nine digits.
_STEPS = 2**30


def layout_for(study: Study) -> Layout:
    """The tables of a study, each with its columns after ``interval``."""
    return VERSION_1 | {
        "prices": [*VERSION_1["prices"], "pd", "shed", "payment_active", "payment_reactive"],
        "dispatch": [*VERSION_1["dispatch"], "in_service", "revenue_active", "revenue_reactive", "cost"],
        "flows": ["branch", "p_from"],
        "surplus": ["item", "active", "reactive"],
        "causes": ["cause", "scale", "effects"],
    }


class Interval(NamedTuple):
    """One interval's outcome. ``priced`` is None if it failed."""

    position: int
    data: CaseData
    priced: Priced | None
    status: str = OK
    reason: str = ""


def _status(interval: Interval) -> Columns:
    priced = interval.priced
    facts = (priced.cost, priced.iterations, priced.solver) if priced else (np.nan, 0, "")
    values = interval.status, interval.reason, *facts
    return {name: [value] for name, value in zip(VERSION_1["status"], values, strict=True)}


def _money(columns: Columns, name: str) -> Columns:
    return {f"{name}_{part}": columns[part] for part in ("active", "reactive")}


def _causes(priced: Priced) -> Columns:
    """Each cause that moves a price: its effect on the LMP of each bus is ``scale * effects``."""
    names, shares = contributions(priced.decomposition, priced.limits, reactive=False)
    effects = priced.grid.to_labels(shares, 0.0).T
    scales = np.maximum(effects.max(axis=1), -effects.min(axis=1)) / _STEPS
    felt = np.flatnonzero(scales)
    steps = np.rint(effects[felt] / scales[felt, None]).astype(np.int32)
    return {"cause": [names[at] for at in felt], "scale": scales[felt], "effects": steps}


# For each table, what gives its columns, the cheapest first.
_SOURCES: dict[str, tuple[Callable[[Priced], Columns], ...]] = {
    "prices": (
        lambda priced: {"bus": priced.data.bus_labels, "lmp": priced.lmp, "rlmp": priced.rlmp},
        lambda priced: priced.buses,
        lambda priced: _money(priced.accounts.loads, "payment"),
    ),
    "dispatch": (
        lambda priced: priced.generators,
        lambda priced: priced.accounts.generators | _money(priced.accounts.generators, "revenue"),
    ),
    "constraints": (lambda priced: priced.constraints,),
    "flows": (lambda priced: priced.branches,),
    "surplus": (
        lambda priced: priced.accounts.components | {"item": priced.accounts.components["component"]},
    ),
    "causes": (_causes,),
}


def _elements(data: CaseData, table: str) -> Columns:
    """The rows that a failed interval has too."""
    if table == "dispatch":
        return {"generator": np.arange(1, len(data.gen) + 1), "bus": data.gen[:, c.GEN_BUS]}
    if table == "flows":
        return {"branch": np.arange(1, len(data.branch) + 1)}
    return {"bus": data.bus_labels if table == "prices" else ()}


def rows_of(interval: Interval, table: str, names: Sequence[str]) -> Columns:
    """These columns of a table in one interval, with ``interval`` among them."""
    found: Columns = {}
    if table == "status":
        found = _status(interval)
    elif interval.priced is None:
        found = _elements(interval.data, table)
        blank = np.full(len(next(iter(found.values()))), np.nan)
        found = {name: np.zeros(len(blank)) if name in _TYPES else blank for name in names} | found
    else:
        for source in _SOURCES[table]:
            if not found or not found.keys() >= set(names) - {"interval"}:
                found = source(interval.priced) | found
    found["interval"] = np.full(len(next(iter(found.values()))), interval.position)
    return {name: found[name] for name in ("interval", *names)}


def stacked(pieces: Sequence[Columns], names: Sequence[str]) -> Columns:
    """Pieces of a table one below the other. With no pieces, its columns are empty but keep their types."""
    columns: Columns = {}
    for name in names:
        if name == "effects":
            columns[name] = _without_repeats(pieces)
        else:
            kind = _TYPES.get(name, np.float64)
            columns[name] = np.concatenate(
                [np.zeros(0, kind), *(np.asarray(each[name], kind) for each in pieces)]
            )
    return columns


def _without_repeats(pieces: Sequence[Columns]) -> Lists:
    """Effects that are those of the same cause's last row, as they are in a lossless model, are left out."""
    last: dict[str, Any] = {}
    rows = []
    for piece in pieces:
        for cause, effects in zip(piece["cause"], piece["effects"], strict=True):
            same = cause in last and np.array_equal(effects, last[cause])
            rows.append(effects[:0] if same else effects)
            last[cause] = effects
    return Lists.of(rows, np.int32)
