"""The option `reference`: the weights whose mean price is the energy component."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any

import numpy as np

from lmpcore.case.edits import merged
from lmpcore.case.index import positions
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.network.arrays import Floats
from lmpcore.network.grid import Grid

_FORMS = "give 'load', a bus number or name, or bus weights such as {1: 0.5, 4: 0.5}"


def given_weights(grid: Grid, reference: Any, pd: Floats) -> Floats | None:
    """The option as weights of any total by internal bus, or None for the case's own reference buses."""
    if reference is None:
        return None
    if isinstance(reference, str) and reference == "load":
        return np.maximum(pd, 0.0)
    known = grid.cache.get("weights")  # A market asks for the same on every call.
    if known is None or known[0] is not reference:
        known = grid.cache["weights"] = reference, _by_internal_bus(grid, _by_label(grid, reference))
    return known[1]


def island_weights(grid: Grid, given: Floats | None) -> Floats:
    """Weights that add up to one in each island. An island that was given none keeps its reference bus."""
    weights = np.zeros(grid.bus_count) if given is None else given.copy()
    weights[grid.references] += np.bincount(grid.island, weights) == 0
    return weights / np.bincount(grid.island, weights)[grid.island]


def _by_label(grid: Grid, reference: Any) -> Floats:
    data, weights = grid.data, np.zeros(len(grid.label_index))
    if isinstance(reference, Real | str) and not isinstance(reference, bool):
        try:
            weights[positions(data, "bus", [reference])] = 1.0
        except CaseError as error:
            raise CaseError(f"reference: {error}; {_FORMS}") from None
        return weights
    if isinstance(reference, bytes) or not np.iterable(reference):
        raise CaseError(f"reference is {reference!r}; {_FORMS}")
    weights = merged(data, "bus", weights, reference, "reference")
    if len(wrong := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        bus, weight = data.bus_labels[wrong[0]], weights[wrong[0]]
        raise CaseError(f"reference gives bus {bus} the weight {weight:g}; use finite weights of 0 or more")
    if not weights.any():
        raise CaseError("reference gives every bus the weight 0; give at least one a positive weight")
    return weights / weights.max()


def _by_internal_bus(grid: Grid, weights: Floats) -> Floats:
    live = grid.label_index >= 0
    if len(dead := grid.data.bus_labels[~live & (weights > 0)]):
        others = f" (like {len(dead) - 1} more)" if len(dead) > 1 else ""
        fact = f"reference bus {dead[0]}{others} is out of service or has no supply, so it has no price"
        if not weights[live].any():
            raise CaseError(f"{fact}; choose another")
        warnings.warn(f"{fact}; its weight is left out", LmpWarning, stacklevel=2)
    return np.bincount(grid.label_index[live], weights[live], grid.bus_count).astype(np.float64)
