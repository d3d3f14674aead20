"""A lossless model's warm pass as one call into the core, since Python's part would be most of its time."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import Point
from lmpcore.models.problem import Solution
from lmpcore.network.arrays import Floats, Limits
from lmpcore.solvers.reduction import Reduction

# Each row keeps a dense response as long as the state, so this bounds the memory and the time of a pass.
MOST_ROWS = 64


class ConstantPass:
    """Serves for as long as the watched limits and their rows stay the same."""

    def __init__(self, reduction: Reduction, point: Point, watched: Limits, rows: Floats) -> None:
        self._watched = watched
        model, identity = reduction.model, sparse.eye_array(reduction.model.size, format="csc")
        responses = [
            reduction.lu.shift_factors(reduction.balances, identity),
            np.zeros((len(reduction.equations) - len(model.references), model.size)),
            reduction.lu.shift_factors(point.gradients(watched), identity),
        ]
        self._core = _core.ConstantPass(
            reduction.lu,
            model.references,
            reduction.magnitudes,
            reduction.columns,
            np.concatenate([reduction.equations, rows]),
            np.concatenate(responses),
            watched,
        )

    def run(self, start: Solution, multipliers: Floats, hard: float) -> tuple[Solution, bool] | None:
        """The optimum under the watched limits and whether it is degenerate; None if the QP has failed."""
        problem, point = start.problem, start.point
        found = self._core.run(
            problem.offers.core,
            problem.price_scale,
            hard,
            point.consumption,
            problem.demand,
            point.excess(self._watched),
            start.state,
            start.outputs,
            start.prices,
            multipliers,
        )
        return found and (Solution(problem, *found[:5]), found[5])
