"""A QP with many rows or many intervals, by the core's sparse Newton steps on intervals that have no buses.

The core's costs are separable. So a block L L' of the Hessian becomes variables w with the cost w'w / 2, and
the equations w = L'v.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from itertools import starmap

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import TOUCH
from lmpcore.network.arrays import Floats, Sparse
from lmpcore.network.limits import NO_LIMITS
from lmpcore.solvers.loop import Stalled
from lmpcore.solvers.newton import Newton
from lmpcore.solvers.null_space import Directions
from lmpcore.solvers.qp import Qp, QpAnswer

_NOTHING = np.zeros(0)

# Directions in which a Hessian has less than this share of its largest curvature count as flat.
_FLAT = 1e-12


@cache
def _no_grid() -> _core.AcGrid:
    nobody = np.zeros(0, dtype=np.intp)
    network = _core.Network(nobody, nobody, *[_NOTHING] * 8)
    return _core.AcGrid(network, True, nobody, _NOTHING, _NOTHING, np.inf, NO_LIMITS)


@cache
def _no_columns(count: int) -> Sparse:
    return sparse.csc_array((0, count))


class SparseQp:
    """It keeps its factors for as long as the QP's rows are the same object."""

    def __init__(self, threads: int) -> None:
        self._newton, self._threads, self.used_barrier = Newton(), threads, False
        self._posed: Sparse = None
        self._is_exact = False

    def solve(self, qp: Qp, start: Floats, hard: float, *, warm: bool) -> QpAnswer:
        """A row that would give way at ``hard`` does not: the QP then stalls."""
        if not qp.hessians:
            return self._solve_separable(qp, start, hard, warm)
        separable, own, lifted = _separable(qp, start, hard)
        unknowns, degenerate = self._solve_separable(separable, lifted, hard, warm)
        return QpAnswer(unknowns[own], degenerate)

    def _solve_separable(self, qp: Qp, start: Floats, hard: float, warm: bool) -> QpAnswer:
        newton, count, coupled = self._newton, len(qp.gradient), len(qp.ends) > 1
        is_exact = False
        for manner in ["exact", *["warm"] * coupled] * warm + ["quick", "careful"]:
            self._pose(qp, hard, keep=manner == "exact")
            if manner in ("exact", "warm"):
                newton.core.restart(start[:count], start[count:])
            if manner == "exact":
                is_exact = newton.finish()
            elif manner == "careful":
                is_exact = newton.follow_path(manner, coupled=coupled)
            else:
                self.used_barrier = True
                with suppress(Stalled):
                    is_exact = newton.follow_path(manner, coupled=coupled)
            if is_exact:
                break
        parts, duals = newton.core.answer(0.0 if is_exact else 1e-9)
        self._is_exact = is_exact
        unique = not coupled and self.directions() == []
        return QpAnswer(np.concatenate([*(part[1] for part in parts), duals]), not unique)

    def directions(self) -> list[Directions] | None:
        """Those in which the last answer's multipliers can move, or None if the factors cannot tell."""
        found = self._newton.core.null_space(TOUCH, np.inf) if self._is_exact else None
        return None if found is None else list(starmap(Directions, found[1]))

    def _pose(self, qp: Qp, hard: float, *, keep: bool) -> None:
        core, count = self._newton.core, len(qp.gradient)
        penalty = np.maximum(qp.upper[count:], -qp.lower[count:])
        bounds = *qp.ranges(), np.where((penalty > 0) & (penalty < hard), penalty, np.inf)
        offers = [
            _core.Offers(
                _no_columns(end - at),
                qp.lower[at:end],
                qp.upper[at:end],
                qp.gradient[at:end],
                qp.diagonal[at:end] / 2,
            )
            for at, end in zip((0, *qp.ends), qp.ends, strict=False)
        ]
        if keep and qp.rows is self._posed:
            for t, each in enumerate(offers):
                core.set_offers(t, each)
            core.set_row_bounds(*bounds)
        else:
            core.pose(
                [(_no_grid(), each, _NOTHING, 1.0) for each in offers], qp.rows, *bounds, 1.0, self._threads
            )
        self._posed = qp.rows


def _separable(qp: Qp, start: Floats, hard: float) -> tuple[Qp, np.ndarray, Floats]:
    """The QP with w after each interval's v, the places of the old unknowns in the new, and the start."""
    count, roots = len(qp.gradient), []
    for block in qp.hessians:
        values, vectors = np.linalg.eigh(block)
        kept = values > _FLAT * values.max(initial=0.0)
        roots.append((vectors[:, kept] * np.sqrt(values[kept])).T)
    root = sparse.block_diag(roots, format="csc")
    ranks = [len(each) for each in roots]
    added, ones = sum(ranks), np.ones(sum(ranks))
    # A stable sort by interval puts each w after its v.
    intervals = [np.repeat(np.arange(len(ranks)), sizes) for sizes in (np.diff([0, *qp.ends]), ranks)]
    order = np.argsort(np.concatenate(intervals), kind="stable")

    def lifted(of_v: Floats, of_w: Floats, *of_rows: Floats) -> Floats:
        return np.concatenate([np.append(of_v, of_w)[order], *of_rows])

    rows = sparse.block_array([[qp.rows, None], [root, -sparse.eye_array(added)]], format="csc")[:, order]
    right, left = (np.append(side, 0 * ones) for side in (qp.right, qp.right if qp.left is None else qp.left))
    lower = lifted(qp.lower[:count], -np.inf * ones, qp.lower[count:], -hard * ones)
    upper = lifted(qp.upper[:count], np.inf * ones, qp.upper[count:], hard * ones)
    costs = lifted(qp.diagonal, ones), lifted(qp.gradient, 0 * ones)
    separable = Qp((), *costs, rows, right, lower, upper, left, (qp.ends + np.cumsum(ranks)).tolist())
    own, w = (
        np.append(np.argsort(order)[:count], count + added + np.arange(len(qp.right))),
        root @ start[:count],
    )
    return separable, own, lifted(start[:count], w, start[count:], w)
