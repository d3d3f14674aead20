"""The QP of a pass, the core's dense active-set method for it, and a start from OSQP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.network.arrays import Floats, Sparse
from lmpcore.solvers.loop import Stalled

# OSQP has only to find the active set; its duals are too rough to be prices.
_OSQP_SETTINGS = {"eps_abs": 1e-3, "eps_rel": 1e-3, "max_iter": 100, "polishing": False, "verbose": False}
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
    hessian = sparse.diags_array(qp.diagonal)
    if qp.hessians:
        hessian = hessian + sparse.block_diag([sparse.coo_array(np.triu(block)) for block in qp.hessians])
    identity = sparse.eye_array(height)
    constraints = sparse.vstack(
        [
            sparse.hstack([sparse.csc_array(qp.rows), -identity, identity]),
            sparse.eye_array(count + 2 * height),
        ]
    )
    penalty = np.minimum(np.maximum(qp.upper, -qp.lower)[count:], _OSQP_HIGHEST_PENALTY)
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        _for_osqp(sparse.block_diag([hessian, sparse.csc_array((2 * height, 2 * height))])),
        np.concatenate([qp.gradient, penalty, penalty]),
        _for_osqp(constraints),
        np.concatenate([low, qp.lower[:count], np.zeros(2 * height)]),
        np.concatenate(
            [high, qp.upper[:count], *(np.where(side, np.inf, 0.0) for side in np.isfinite([high, low]))]
        ),
        **_OSQP_SETTINGS,
    )
    solver.warm_start(x=np.append(start[:count], np.zeros(2 * height)))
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


def _for_osqp(matrix: Sparse) -> sparse.csc_matrix:
    result = sparse.csc_matrix(matrix)
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result
