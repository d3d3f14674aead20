"""The QP of a pass, the core's dense active-set method for it, and a start from OSQP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.network.arrays import Floats, Sparse, by_columns
from lmpcore.solvers.loop import Stalled

# OSQP has only to find the active set; its duals are too rough to be prices.
_OSQP_SETTINGS = {
    "eps_abs": 1e-3,
    "eps_rel": 1e-3,
    "max_iter": 100,
    "check_termination": 5,
    "polishing": False,
    "verbose": False,
}
_OSQP_HIGHEST_PENALTY = 100.0
_NO_HESSIAN = np.zeros((0, 0))

NO_EXACT_ANSWER = "the active-set method found no exact answer to the QP of a pass"


class Qp(NamedTuple):
    """Minimise ½ v'(H + diag(diagonal))v + gradient'v with ``rows @ v`` between ``left`` and ``right``.

    The unknowns are v and then one multiplier for each row, between ``lower`` and ``upper``. A multiplier is
    positive at ``right`` and negative at ``left``, which by default is the same. So a row whose multiplier
    cannot be negative is an upper limit. A row gives way once its multiplier reaches a bound, so the QP
    always has an answer. The variables of each interval stop at ``ends``, and H has a block for each in
    ``hessians``, or none.
    """

    hessians: Sequence[Floats]
    diagonal: Floats
    gradient: Floats
    rows: Floats | Sparse
    right: Floats
    lower: Floats
    upper: Floats
    left: Floats | None = None
    ends: Sequence[int] = ()

    def ranges(self) -> tuple[Floats, Floats]:
        """Of the rows, infinite on a side that has no multiplier."""
        count, left = len(self.gradient), self.right if self.left is None else self.left
        return np.where(self.lower[count:] < 0, left, -np.inf), np.where(
            self.upper[count:] > 0, self.right, np.inf
        )


class QpAnswer(NamedTuple):
    """Unless it is ``degenerate``, its multipliers are the only ones."""

    unknowns: Floats
    degenerate: bool


def solve_exactly(qp: Qp, start: Floats) -> QpAnswer:
    """For dense rows that are equations or upper limits."""
    hessian, constant = (*qp.hessians, _NO_HESSIAN)[0], np.concatenate([qp.gradient, qp.right])
    answer, solved, degenerate, _ = _core.solve_active_set(
        hessian, qp.diagonal, qp.rows, constant, qp.lower, qp.upper, start
    )
    if not solved:
        raise Stalled(NO_EXACT_ANSWER)
    return QpAnswer(answer, degenerate)


def osqp_guess(qp: Qp, start: Floats) -> Floats:
    """OSQP's answer, rounded to an active set. Each row gets a slack in either direction."""
    import osqp

    count, height, (low, high) = len(qp.gradient), len(qp.right), qp.ranges()
    if not count:
        return start
    blocks = [_upper_triangle(block) for block in qp.hessians] or [sparse.csc_array((count, count))]
    hessian = blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csc")
    hessian = hessian + sparse.diags_array(qp.diagonal, format="csc")
    hessian.resize((count + 2 * height,) * 2)
    # Under the rows stand the bounds of the variables and of the slacks.
    rows, slacks = sparse.coo_array(qp.rows), np.arange(2 * height)
    bounded = np.arange(count + 2 * height)
    constraints = by_columns(
        np.concatenate([rows.data, np.repeat([-1.0, 1.0], height), np.ones(len(bounded))]),
        np.concatenate([rows.row, np.tile(slacks[:height], 2), height + bounded]),
        np.concatenate([rows.col, count + slacks, bounded]),
        (height + len(bounded), len(bounded)),
    )
    penalty = np.minimum(np.maximum(qp.upper, -qp.lower)[count:], _OSQP_HIGHEST_PENALTY)
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        _for_osqp(hessian),
        np.concatenate([qp.gradient, penalty, penalty]),
        _for_osqp(constraints),
        np.concatenate([low, qp.lower[:count], np.zeros(2 * height)]),
        np.concatenate(
            [high, qp.upper[:count], *(np.where(side, np.inf, 0.0) for side in np.isfinite([high, low]))]
        ),
        **_OSQP_SETTINGS,
    )
    duals = np.clip(start[count:], -penalty, penalty)
    pull = qp.gradient + (qp.diagonal * start[:count]) + qp.rows.T @ duals
    for block, end in zip(qp.hessians, qp.ends, strict=False):
        pull[end - len(block) : end] += block @ start[end - len(block) : end]
    at_bound = np.where(pull > 0, start[:count] <= qp.lower[:count], start[:count] >= qp.upper[:count])
    solver.warm_start(
        x=np.append(start[:count], np.zeros(2 * height)),
        y=np.concatenate([duals, -pull * at_bound, duals - penalty, -duals - penalty]),
    )
    answer, status = solver.solve(raise_error=False), osqp.SolverStatus
    if answer.info.status_val == status.OSQP_SIGINT:
        raise KeyboardInterrupt
    # Under any other status the vectors hold a large placeholder, not an iterate.
    if answer.info.status_val not in (
        status.OSQP_SOLVED,
        status.OSQP_SOLVED_INACCURATE,
        status.OSQP_MAX_ITER_REACHED,
    ):
        return start
    values, duals = answer.x[:count], answer.y[:height]
    found = qp.rows @ values
    slack = np.where(low == high, 0.0, np.maximum(np.minimum(high - found, found - low), 0.0))
    duals = np.sign(duals) * np.maximum(np.abs(duals) - slack, 0.0)
    return np.clip(np.append(values + answer.y[height : height + count], duals), qp.lower, qp.upper)


def _upper_triangle(block: Floats) -> Sparse:
    """Of a symmetric matrix, by columns."""
    kept = np.tri(len(block), dtype=bool) & (block != 0)
    starts = np.append(0, np.cumsum(kept.sum(axis=1)))
    return sparse.csc_array((block[kept], kept.nonzero()[1], starts), shape=block.shape)


def _for_osqp(matrix: Sparse) -> sparse.csc_matrix:
    result = sparse.csc_matrix(matrix)
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result
