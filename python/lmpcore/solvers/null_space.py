"""The search for dual degeneracy: the directions in which the multipliers can move and stay stationary.

They are the combinations of the constraints at their bounds whose gradients cancel on every variable that is
free to move. The network is eliminated by shift factors. Intervals are taken in order, and each passes on
only the combinations that still have terms in later ones, so the work grows in proportion to the horizon.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from lmpcore.models.base import TOUCH
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Ints, Sparse
from lmpcore.network.limits import join, keys
from lmpcore.network.offers import interior
from lmpcore.solvers.reduction import Reduction

# Rows of unit length that leave less than this after the others are taken out are dependent.
DEPENDENT = 1e-9

# With no unit between its bounds, only the losses tie an island's price down. At their minimum they do
# not, but their slope there is known only to the square root of the balance's error.
_FLAT = 1e-5

# Entries of a direction below this share of its largest are rounding.
_NOISE = 1e-11


def search(solution: Solution, reductions: Sequence[Reduction]) -> Iterator[tuple[Solution, Sparse]]:
    """The solution with every reached limit listed, and a basis whose rows follow its `duals`.

    If there are two, the first is the wider. One reduction may serve several intervals.
    """
    listed = Solution(
        solution.problem, tuple(map(_with_reached_limits, solution.dispatches)), solution.multipliers
    )
    if solution.problem.model.nonlinear and not all(map(every_balance_can_move, solution.dispatches)):
        yield listed, _basis(listed, reductions, _FLAT)
        if (exact := _basis(listed, reductions, DEPENDENT)).shape[1]:
            yield listed, exact
    else:
        yield listed, _basis(listed, reductions, DEPENDENT)


def every_balance_can_move(dispatch: Dispatch) -> bool:
    """Whether each island has an output between its bounds for active power, and one for any reactive."""
    offers, model = dispatch.interval.offers, dispatch.interval.model
    grid, halves, columns = model.grid, 1 + model.reactive, offers.columns
    rows = columns.indices[np.repeat(interior(offers, dispatch.outputs, TOUCH), np.diff(columns.indptr))]
    half, bus = np.divmod(rows, grid.bus_count)
    return bool(np.bincount(halves * grid.island[bus] + half, minlength=halves * len(grid.references)).all())


def _with_reached_limits(dispatch: Dispatch) -> Dispatch:
    limits, values = dispatch.reached
    own, known = keys(limits), keys(dispatch.limits)
    # Where a band has no width both sides are reached, but they are one equation.
    idle = limits[(values < TOUCH) & ~np.isin(own, known) & ~np.isin(own ^ 1, own)]
    return dispatch.with_limits(
        join(dispatch.limits, idle), np.append(dispatch.multipliers, np.zeros(len(idle)))
    )


def _basis(solution: Solution, reductions: Sequence[Reduction], tolerance: float) -> Sparse:
    problem, rows, values = solution.problem, solution.problem.rows, solution.row_values
    active = np.flatnonzero(np.minimum(np.abs(values - rows.upper), np.abs(values - rows.lower)) < TOUCH)
    table = rows.terms[active].tocsc()
    parts = [_Part(solution, t, reductions[t], table) for t in range(len(problem.intervals))]
    # Constraints are numbered: the active rows of the table, then each interval's equations and limits.
    ends = np.cumsum([len(active), *(len(part.responses) - len(part.flow_rows) for part in parts)])
    last = np.append(np.zeros(len(active), dtype=np.intp), np.repeat(np.arange(len(parts)), np.diff(ends)))
    first = np.append(np.full(len(active), -1), last[len(active) :])
    for t, part in enumerate(parts):
        last[part.table_rows] = t
        first[part.table_rows[first[part.table_rows] < 0]] = t
    carried, finished = sparse.csr_array((ends[-1], 0)), []
    for t, part in enumerate(parts):
        involved = np.append(part.table_rows, np.arange(ends[t], ends[t + 1]))
        new = np.flatnonzero(np.maximum(first, 0) == t)
        fresh = sparse.csc_array(
            (np.ones(len(new)), new, np.arange(len(new) + 1)), shape=(ends[-1], len(new))
        )
        candidates = sparse.hstack([fresh, carried], format="csr")
        weights = candidates[involved].T
        lengths = np.maximum(abs(weights) @ part.lengths, 1e-3)
        found = candidates @ _sparse_columns(_left_null_space(weights @ part.gradients, lengths, tolerance))
        goes_on = (last > t) @ abs(found) > 0
        carried = found[:, np.flatnonzero(goes_on)]
        finished.append(found[:, np.flatnonzero(~goes_on)])
    found = sparse.hstack(finished, format="csr")
    blocks = []
    for t, (part, weight) in enumerate(zip(parts, problem.layout.weights, strict=True)):
        blocks.append(part.duals(found[np.append(np.arange(ends[t], ends[t + 1]), part.flow_rows)]) / weight)
    spread = sparse.csc_array(
        (np.ones(len(active)), active, np.arange(len(active) + 1)), shape=(len(rows), len(active))
    )
    basis = sparse.vstack([*blocks, spread @ found[: len(active)]], format="csc")
    if not basis.shape[1]:
        return basis
    return basis @ sparse.diags_array(1 / abs(basis).max(axis=0).toarray().ravel())


class _Part:
    """One interval's ``gradients`` on its free variables: of the table's rows that touch it, then of its own.

    ``lengths`` are their norms on all its variables.
    """

    def __init__(self, solution: Solution, t: int, reduction: Reduction, table: Sparse) -> None:
        dispatch, layout = solution.dispatches[t], solution.problem.layout
        offers, self._references, self._limit_count = (
            dispatch.interval.offers,
            reduction.references,
            len(dispatch.limits),
        )
        reduction.linearise(dispatch.point, offers)
        self._limits = np.flatnonzero(dispatch.values < TOUCH)
        of_limits, limit_rows = reduction.of_limits(dispatch.point, dispatch.limits[self._limits])
        self.flow_rows, of_flows = reduction.of_flow_terms(dispatch.point, table[:, layout.flows[t]].tocsr())
        self.responses = np.concatenate([reduction.balances, of_limits, of_flows])
        direct = table[:, layout.variables[t].start + reduction.free]
        self.table_rows: Ints = np.union1d(direct.indices, self.flow_rows).astype(np.intp)
        rows = np.zeros((len(self.table_rows), reduction.columns.shape[1]))
        rows[:, : len(reduction.free)] = direct.tocsr()[self.table_rows].toarray()
        rows[np.searchsorted(self.table_rows, self.flow_rows)] += reduction.rows(of_flows)
        rows = np.concatenate([rows, reduction.equations, limit_rows])
        movable = np.ones(rows.shape[1], dtype=bool)
        movable[: len(reduction.free)] = interior(offers, dispatch.outputs, TOUCH)[reduction.free]
        self.gradients, self.lengths = rows[:, movable], np.linalg.norm(rows, axis=1)

    def duals(self, amounts: Sparse) -> Sparse:
        """The prices and the limits' multipliers, for these amounts of each of its `responses`."""
        used, count = np.unique(amounts.indices), len(self._references)
        dense, size = amounts[:, used].toarray(), self.responses.shape[1]
        duals = np.zeros((size + self._limit_count, len(used)))
        duals[:size] = -self.responses.T @ dense
        duals[self._references], duals[size + self._limits] = (
            dense[:count],
            dense[count : count + len(self._limits)],
        )
        own = _sparse_columns(duals).tocoo()
        return sparse.csr_array((own.data, (own.row, used[own.col])), shape=(len(duals), amounts.shape[1]))


def _sparse_columns(matrix: Floats) -> Sparse:
    sizes = np.abs(matrix)
    return sparse.csc_array(np.where(sizes > _NOISE * sizes.max(axis=0, initial=0.0), matrix, 0.0))


def _left_null_space(rows: Floats, lengths: Floats, tolerance: float) -> Floats:
    """A basis of the combinations of rows that vanish. Each is one dependent row less a few others."""
    part = rows / lengths[:, None]
    if not part.size:
        return np.eye(len(rows))
    triangle, order = linalg.qr(part.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > tolerance).sum())
    basis = np.zeros((len(rows), len(rows) - rank))
    basis[order[rank:]] = np.eye(len(rows) - rank)
    if 0 < rank < len(rows):
        basis[order[:rank]] = -linalg.solve_triangular(
            triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False
        )
    basis /= lengths[:, None]
    return basis / np.abs(basis).max(axis=0, initial=0.0)
