"""The dense QP of a pass, and its two engines: the core's active-set method, alone or after OSQP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.network.arrays import Floats, Sparse
from lmpcore.solvers.loop import Stalled

# OSQP has only to find the active set; its duals are too rough to be prices.
_OSQP_SETTINGS = {"eps_abs": 1e-3, "eps_rel": 1e-3, "max_iter": 1000, "polishing": False, "verbose": False}
_OSQP_HIGHEST_PENALTY = 100.0
_NO_HESSIAN = np.zeros((0, 0))


class Qp(NamedTuple):
    """Minimise ½ v'(hessian + diag(diagonal))v + gradient'v with ``rows @ v`` against ``right``.

    The unknowns are v and then one multiplier for each row, between ``lower`` and ``upper``. A row whose
    multiplier may be negative is an equation, and any other is an upper limit. A row gives way once its
    multiplier reaches a bound, so the QP always has an answer.
    """

    hessian: Floats | None
    diagonal: Floats
    gradient: Floats
    rows: Floats
    right: Floats
    lower: Floats
    upper: Floats


class QpAnswer(NamedTuple):
    """Unless it is ``degenerate``, its multipliers are the only ones."""

    unknowns: Floats
    degenerate: bool


def solve_exactly(qp: Qp, start: Floats) -> QpAnswer:
    hessian = _NO_HESSIAN if qp.hessian is None else qp.hessian
    constant = np.concatenate([qp.gradient, qp.right])
    answer, solved, degenerate, _ = _core.solve_active_set(
        hessian, qp.diagonal, qp.rows, constant, qp.lower, qp.upper, start
    )
    if not solved:
        raise Stalled("the active-set method found no exact answer to the QP of a pass")
    return QpAnswer(answer, degenerate)


def solve_after_osqp(qp: Qp, start: Floats) -> QpAnswer:
    return solve_exactly(qp, _osqp_guess(qp, start))


def _osqp_guess(qp: Qp, start: Floats) -> Floats:
    """OSQP's answer, rounded to an active set. Each row gets a slack in either direction."""
    import osqp

    count, height = len(qp.gradient), len(qp.right)
    if not count:
        return start
    hessian = sparse.diags_array(qp.diagonal) + (
        0 if qp.hessian is None else sparse.csc_array(np.triu(qp.hessian))
    )
    identity, equation = sparse.eye_array(height), qp.lower[count:] < 0
    constraints = sparse.vstack(
        [
            sparse.hstack([sparse.csc_array(qp.rows), -identity, identity]),
            sparse.eye_array(count + 2 * height),
        ]
    )
    penalty = np.minimum(qp.upper[count:], _OSQP_HIGHEST_PENALTY)
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        _for_osqp(sparse.block_diag([hessian, sparse.csc_array((2 * height, 2 * height))])),
        np.concatenate([qp.gradient, penalty, penalty]),
        _for_osqp(constraints),
        np.concatenate([np.where(equation, qp.right, -np.inf), qp.lower[:count], np.zeros(2 * height)]),
        np.concatenate(
            [qp.right, qp.upper[:count], np.full(height, np.inf), np.where(equation, np.inf, 0.0)]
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
    values, push = answer.x[:count], answer.y[height : height + count]
    slack = np.where(equation, 0.0, np.maximum(qp.right - qp.rows @ values, 0.0))
    return np.clip(np.append(values + push, answer.y[:height] - slack), qp.lower, qp.upper)


def _for_osqp(matrix: Sparse) -> sparse.csc_matrix:
    result = sparse.csc_matrix(matrix)
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result
