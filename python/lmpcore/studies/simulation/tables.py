"""What a simulation keeps of each interval: its tables, their columns, and where those come from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.commitment.settings import Commitment
from lmpcore.formats.contingencies import Contingencies
from lmpcore.pricing.binding import places
from lmpcore.pricing.components import PARTS
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.pricer import State
from lmpcore.pricing.tables import from_end_flows
from lmpcore.studies.simulation.parts import Columns, Lists
from lmpcore.studies.simulation.study import Study

Layout = dict[str, list[str]]

OK, INFEASIBLE, NOT_CONVERGED, BAD_INPUT, ERROR, PENDING = (
    "ok", "infeasible", "not converged", "bad input", "error", "pending",
)  # fmt: skip

PRICES = ("lmp", *PARTS, "rlmp", *(f"rlmp_{name}" for name in PARTS), "vm")
STORAGE = ("charge", "discharge", "p", "q", "level", "value")
SUPPLIERS_MONEY = ("revenue_active", "revenue_reactive", "cost", "reserve_revenue")

VERSION_1: Layout = {
    "prices": ["bus", *PRICES],
    "dispatch": ["generator", "bus", "p", "q", "marginal"],
    "constraints": [
        "constraint", "kind", "element", "contingency", "limit", "value", "shadow_price", "violation", "unit",
    ],
    "status": ["status", "reason", "cost", "iterations", "solver"],
}  # fmt: skip

# What an optimal commitment adds. A state has the commitment of its horizon and of the look-ahead.
_CHOSEN = {"status": "gap", "dispatch": "runs_for", "states": "commitment"}

# Any other column holds floats.
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("interval", "bus", "generator", "branch", "element", "iterations"), np.int64),
    **dict.fromkeys(("marginal", "in_service"), np.bool_),
    **dict.fromkeys(("constraint", "kind", "unit", "status", "reason", "solver", "cause", "item"), object),
    **dict.fromkeys(("contingency_name", "reserve", "storage", "runs_for"), object),
}

# A cause's effects on the prices are kept as whole numbers up to this size, which is to nine digits.
_STEPS = 2**30

# From this many rows, Arrow takes a piece of a column in less time than a copy would take.
_LONG_PIECE = 1000


def layout_for(study: Study) -> Layout:
    """The tables of a study, each with its columns after ``interval``."""
    market, coupled = market_of(study.data), study.timeline.horizons is not None
    starts, named = ["start_cost"] * study.committed, isinstance(study.options.contingencies, Contingencies)
    money = SUPPLIERS_MONEY[: None if len(market.reserve_offers.mw) else -1]
    layout = {
        "prices": [*VERSION_1["prices"], "pd", "shed", "payment_active", "payment_reactive"],
        "dispatch": [*VERSION_1["dispatch"], "in_service", *money, *starts],
        "constraints": VERSION_1["constraints"] + ["contingency_name"] * named,
        "status": VERSION_1["status"] + starts,
        "flows": ["branch", "p_from"],
        "surplus": ["item", "active", "reactive"],
        "causes": ["cause", "scale", "effects"],
        "reserves": ["reserve", "mw", "met", "shortage", "price"] * bool(market.reserves.names),
        "storage": ["storage", *STORAGE, *money] * (coupled and bool(market.storage.names)),
        "states": list(State._fields) * coupled,
    }
    if study.search:
        for table, name in _CHOSEN.items():
            layout[table].append(name)
    return {table: columns for table, columns in layout.items() if columns}


class Interval(NamedTuple):
    """One interval's outcome. ``priced`` is None if it failed.

    ``before`` is positive for the units that were on before it, negative for those that were off, and NaN
    where that is open. The last interval of a horizon has the ``final`` state that the next starts from.
    It is interval ``t`` of the commitment that was ``chosen`` for its horizon, if one was.
    """

    position: int
    data: CaseData
    priced: Priced | None
    before: Floats
    final: State | None = None
    status: str = OK
    reason: str = ""
    chosen: Commitment | None = None
    t: int = 0


def _start_costs(interval: Interval) -> Floats:
    """In $ by generator, for starting or for stopping."""
    if interval.priced is None:
        return np.full(len(interval.before), np.nan)
    units, on = market_of(interval.data).units, interval.priced.generators["in_service"]
    return np.where(on, units.startup * (interval.before < 0), units.shutdown * (interval.before > 0))


def _status(interval: Interval) -> Columns:
    priced = interval.priced
    facts = (priced.cost, priced.iterations, priced.solver) if priced else (np.nan, 0, "")
    values = interval.status, interval.reason, *facts
    return {name: [value] for name, value in zip(VERSION_1["status"], values, strict=True)}


def _chosen(interval: Interval, table: str) -> Any:
    chosen = interval.chosen
    if table == "status":
        return [chosen.gap if chosen else np.nan]
    if table == "dispatch":
        return chosen.reasons[interval.t] if chosen else [""] * len(interval.before)
    return [chosen.on.ravel() if chosen else np.zeros(0, dtype=bool)] * bool(interval.final)


def _money(columns: Columns, name: str) -> Columns:
    return columns | {f"{name}_{part}": columns[part] for part in ("active", "reactive")}


def _causes(priced: Priced) -> Columns:
    """Each cause that moves a price: its effect on the LMP of each bus is ``scale * effects``."""
    decomposition, limits = priced.decomposition, priced.limits
    moving, of_limits = decomposition.of_moving_limits(places(limits))
    _ = decomposition.parts  # They need the same factors, which the next interval replaces.
    others = decomposition.other_causes(reactive=False)
    names = [limits[at].name for at in moving.tolist()] + list(others)
    columns: Columns = {"cause": [], "scale": [], "effects": []}
    for name, own in zip(names, (*of_limits, *others.values()), strict=True):
        scale, effects = _core.whole_steps(priced.grid.to_labels(own, 0.0), _STEPS)
        if scale:
            columns["cause"].append(name)
            columns["scale"].append(scale)
            columns["effects"].append(effects)
    return columns


# For each table, what gives its columns, the cheapest first.
_SOURCES: dict[str, tuple[Callable[[Priced], Columns], ...]] = {
    "prices": (
        lambda priced: {"bus": priced.data.bus_labels, "lmp": priced.lmp, "rlmp": priced.rlmp},
        lambda priced: priced.buses,
        lambda priced: _money(priced.accounts.loads, "payment"),
    ),
    "dispatch": (
        lambda priced: priced.generators,
        lambda priced: _money(priced.accounts.generators, "revenue"),
    ),
    "constraints": (lambda priced: priced.constraints,),
    "flows": (lambda priced: _elements(priced.data, "flows") | {"p_from": from_end_flows(priced.solution)},),
    "surplus": (
        lambda priced: priced.accounts.components | {"item": priced.accounts.components["component"]},
    ),
    "causes": (_causes,),
    "reserves": (lambda priced: priced.reserves,),
    "storage": (
        lambda priced: priced.storage,
        lambda priced: _money(priced.accounts.storage or {}, "revenue"),
    ),
}


def _elements(data: CaseData, table: str) -> Columns:
    """The rows that a failed interval has too."""
    if table == "dispatch":
        return {"generator": np.arange(1, len(data.gen) + 1), "bus": data.gen[:, c.GEN_BUS]}
    if table == "flows":
        return {"branch": np.arange(1, len(data.branch) + 1)}
    if table in ("reserves", "storage"):
        return {table.removesuffix("s"): getattr(market_of(data), table).names}
    return {"bus": data.bus_labels if table == "prices" else ()}


def rows_of(interval: Interval, table: str, names: Sequence[str]) -> Columns:
    """These columns of a table in one interval, with ``interval`` among them."""
    found: Columns = {}
    if table == "status":
        found = _status(interval)
    elif table == "states":
        found = {name: [getattr(interval.final, name)] if interval.final else [] for name in State._fields}
    elif interval.priced is None:
        found = _elements(interval.data, table)
        blank = np.full(len(next(iter(found.values()))), np.nan)
        found = {name: np.zeros(len(blank)) if name in _TYPES else blank for name in names} | found
    else:
        for source in _SOURCES[table]:
            if not found or not found.keys() >= set(names) - {"interval", "runs_for"}:
                found = source(interval.priced) | found
    if "start_cost" in names:
        found["start_cost"] = (
            _start_costs(interval) if table == "dispatch" else [_start_costs(interval).sum()]
        )
    if _CHOSEN.get(table) in names:
        found[_CHOSEN[table]] = _chosen(interval, table)
    count, position = len(next(iter(found.values()))), np.array(interval.position, np.int64)
    found["interval"] = np.ndarray(count, np.int64, position, strides=0)  # It takes no memory.
    return {name: found[name] for name in ("interval", *names)}


def stacked(pieces: Sequence[Columns], names: Sequence[str], *, for_file: bool = False) -> Columns:
    """Pieces of a table one below the other. With no pieces, its columns are empty but keep their types.

    In a table ``for_file``, a column of numbers in long pieces is the list of those, which spares a copy.
    """
    columns: Columns = {}
    is_long = for_file and len(pieces[0]["interval"]) >= _LONG_PIECE
    for name in names:
        if name == "effects":
            columns[name] = _without_repeats(pieces)
        elif name in (*State._fields, "commitment"):
            rows = [row for each in pieces for row in each[name]]
            columns[name] = Lists.of(rows, np.int8 if name == "commitment" else np.float64)
        else:
            kind = _TYPES.get(name, np.float64)
            cells = [np.asarray(each[name], kind) for each in pieces]
            stays = is_long and name != "interval" and kind in (np.float64, np.int64)
            columns[name] = cells if stays else np.concatenate([np.zeros(0, kind), *cells])
    return columns


def _without_repeats(pieces: Sequence[Columns]) -> Lists:
    """Effects that are those of the same cause's last row, as they are in a lossless model, are left out."""
    last: dict[str, bytes] = {}
    rows = []
    for piece in pieces:
        for cause, effects in zip(piece["cause"], piece["effects"], strict=True):
            content = effects.tobytes()
            rows.append(effects[:0] if content == last.get(cause) else effects)
            last[cause] = content
    return Lists.of(rows, np.int32)
