"""The answer to one pricing call."""

from __future__ import annotations

import numpy as np

from lmpcore.case import Case
from lmpcore.options import Options
from lmpcore.solvers.dispatcher import Dispatch


class Result:
    def __init__(self, case: Case, options: Options, dispatch: Dispatch, seconds: float) -> None:
        self._case, self._options, self._dispatch, self._seconds = case, options, dispatch, seconds
        solution = dispatch.solution
        model = solution.problem.model
        grid, count = model.grid, model.grid.bus_count
        missing = np.full(count, np.nan)
        self.lmp = grid.to_labels(solution.prices[:count].copy())
        self.rlmp = grid.to_labels(solution.prices[count : 2 * count].copy() if model.reactive else missing)
        self.vm = grid.to_labels(solution.state[count : 2 * count].copy() if model.reactive else missing)
        self.cost, self.iterations, self.solver = solution.cost, dispatch.passes, dispatch.solver
        self.residuals = solution.user_residuals()
