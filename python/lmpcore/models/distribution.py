"""Where losses are placed: the user's `loss_distribution`, checked and put in internal numbering."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from lmpcore.case.edits import merged
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, Sparse, selector
from lmpcore.network.grid import Grid

_NAME = "loss_distribution"


def _gather(grid: Grid) -> Sparse:
    """Internal buses by the user's buses."""
    seen = np.flatnonzero(grid.label_index >= 0)
    entries = np.ones(len(seen)), (grid.label_index[seen], seen)
    return sparse.csr_array(entries, shape=(grid.bus_count, len(grid.label_index)))


def loss_weights(grid: Grid, given: Any, pd: Floats) -> Floats:
    """Bus weights that add up to one in each island. By default they follow the load ``pd``."""
    if given is None:
        weights = np.maximum(pd, 0.0)
        weights[grid.references] += np.bincount(grid.island, weights) == 0
    else:
        by_label = merged(grid.data, "bus", np.zeros(len(grid.label_index)), given, _NAME)
        if len(wrong := np.flatnonzero(~np.isfinite(by_label) | (by_label < 0))):
            bus, weight = grid.data.bus_labels[wrong[0]], by_label[wrong[0]]
            raise CaseError(f"{_NAME} gives bus {bus} the weight {weight:g}; use finite weights of 0 or more")
        if len(dead := np.flatnonzero((by_label > 0) & (grid.label_index < 0))):
            raise CaseError(
                f"{_NAME} weights bus {grid.data.bus_labels[dead[0]]}, which is out of service; give it 0"
            )
        weights = _gather(grid) @ by_label
    totals = np.bincount(grid.island, weights)
    if len(empty := grid.references[totals == 0]):
        raise CaseError(
            f"{_NAME} has no weight in the island of bus {grid.bus_number(empty[0])}; give one there"
        )
    return weights / totals[grid.island]


def loss_matrix(grid: Grid, given: Any) -> Sparse:
    """K, buses by branches, from a from-end share (one for all, or by branch) or the matrix itself."""
    given = 0.5 if given is None else given
    if isinstance(given, Real) or not (sparse.issparse(given) or np.ndim(given) == 2):
        shares = merged(grid.data, "branch", np.full(len(grid.data.branch), 0.5), given, _NAME)[grid.branches]
        if len(wrong := np.flatnonzero((shares < 0) | (shares > 1))):
            branch, share = grid.branches[wrong[0]] + 1, shares[wrong[0]]
            raise CaseError(f"{_NAME} gives branch {branch} the from-end share {share:g}; use 0 to 1")
        at_from, at_to = selector(grid.from_bus, grid.bus_count), selector(grid.to_bus, grid.bus_count)
        return at_from @ sparse.diags_array(shares) + at_to @ sparse.diags_array(1 - shares)
    shape = len(grid.label_index), len(grid.data.branch)
    if np.shape(given) != shape:
        raise CaseError(
            f"{_NAME} has shape {np.shape(given)}; give {shape}, buses by branches, or a from-end share"
        )
    try:
        values: Sparse = given if sparse.issparse(given) else np.asarray(given, dtype=float)
        whole = sparse.csc_array(values).astype(float)
    except (TypeError, ValueError) as error:
        raise CaseError(f"{_NAME} must hold numbers: {error}") from None
    return _checked(grid, whole[:, grid.branches])


def _checked(grid: Grid, matrix: Sparse) -> Sparse:
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    island = np.append(grid.island, -1)[grid.label_index[entries.row]]
    faults = (
        (~(entries.data >= 0), "use shares of 0 or more"),
        (island != grid.island[grid.from_bus[entries.col]], "that bus is not in the branch's island"),
    )
    for wrong, remedy in faults:
        if len(at := np.flatnonzero(wrong)):
            bus, branch = grid.data.bus_labels[entries.row[at[0]]], grid.branches[entries.col[at[0]]] + 1
            raise CaseError(
                f"{_NAME} puts {entries.data[at[0]]:g} of branch {branch}'s loss on bus {bus}; {remedy}"
            )
    totals = matrix.sum(axis=0)
    if len(wrong := np.flatnonzero(~(np.abs(totals - 1) <= 1e-6))):
        branch, total = grid.branches[wrong[0]] + 1, totals[wrong[0]]
        raise CaseError(
            f"the column of branch {branch} in {_NAME} adds up to {total:g}; make each add up to 1"
        )
    return _gather(grid) @ matrix @ sparse.diags_array(1 / totals)
