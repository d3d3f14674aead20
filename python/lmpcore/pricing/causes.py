"""Each cause's share of each price, and what each binding limit is worth."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case.index import positions
from lmpcore.errors import CaseError
from lmpcore.models.base import Model
from lmpcore.network.arrays import Floats, Ints
from lmpcore.pricing.binding import Binding, binding_columns, places
from lmpcore.pricing.components import Decomposition
from lmpcore.pricing.tables import Columns


def is_reactive(model: Model, price: Any) -> bool:
    """Checks the argument ``price``."""
    if not isinstance(price, str) or price not in ("lmp", "rlmp"):
        raise CaseError(f"price is {price!r}; use 'lmp' or 'rlmp'")
    if price == "rlmp" and not model.reactive:
        raise CaseError(f"model={model.name!r} has no reactive prices; use model='ac' or 'linear'")
    return price == "rlmp"


def bus_position(model: Model, bus: Any) -> int:
    """Where a bus number stands among the user's buses."""
    data = model.grid.data
    found = np.flatnonzero(data.bus_labels == bus) if type(bus) is int else np.zeros(0)
    return int(found[0] if len(found) else positions(data, "bus", [bus])[0])


def balance_rows(model: Model, buses: Ints, *, reactive: bool) -> Ints:
    return buses + model.grid.bus_count if reactive else buses


class Contributions(NamedTuple):
    """``shares`` is internal buses by causes. The limits come first."""

    names: list[str]
    shares: Floats


def contributions(decomposition: Decomposition, limits: list[Binding], *, reactive: bool) -> Contributions:
    others = decomposition.other_causes(reactive=reactive)
    shares = [decomposition.of_each_limit(places(limits), reactive=reactive), *others.values()]
    return Contributions([row.name for row in limits] + list(others), np.vstack(shares).T)


def relief_columns(decomposition: Decomposition, limits: list[Binding], threshold: Any) -> Columns:
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 <= float(threshold) < np.inf:
        raise CaseError(f"threshold is {threshold!r}; give a price of 0 or more, in $/MWh")
    grid, own = decomposition.grid, binding_columns(limits)
    seen = np.flatnonzero(grid.label_index >= 0)
    effects = decomposition.of_each_limit(places(limits)).T
    if decomposition.solution.unsupplied is not None:
        effects[decomposition.solution.unsupplied] = 0.0
    affected, by_label = np.abs(effects) > float(threshold), effects[grid.label_index[seen]]
    strongest, felt = np.abs(by_label).argmax(axis=0), affected.any(axis=0)
    solution, kinds = decomposition.solution, np.array(own["kind"], dtype=str)
    signs = np.append(solution.limits["sign"], np.sign(solution.row_multipliers[solution.flow_rows]))[
        places(limits)
    ]
    carried = own["value"] * np.where(kinds == "flow", 1, signs)
    return {name: own[name] for name in ("constraint", "kind", "shadow_price", "unit")} | {
        "rent": np.where(kinds == "voltage", np.nan, own["shadow_price"] * carried),
        "buses": affected[grid.label_index[seen]].sum(axis=0),
        "load": np.maximum(decomposition.solution.interval.pd, 0.0) @ affected,
        "most_affected": np.where(felt, grid.data.bus_labels[seen[strongest]], np.nan),
        "effect": by_label[strongest, np.arange(len(limits))],
    }
