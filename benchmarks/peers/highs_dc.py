"""The lossless DC OPF in angle form, through highspy on one thread."""

import time

import highspy
import numpy as np
from scipy import sparse

from lmpcore.case import columns as c
from peers.tables import Answer, PeerFailed, Tables

# Dual simplex with Devex weights and no scaling is the fastest here, both cold and warm.
SETTINGS = {
    "output_flag": False,
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class HighsDc:
    """The first `solve` is cold. Later ones change only the balances' bounds and keep the basis."""

    def __init__(self, case, **options):
        t = self.tables = Tables(case)
        across = t.at_from - t.at_to
        susceptance = 1 / (t.branch[:, c.BR_X] * t.tap)
        flow, shifted = sparse.diags(susceptance) @ across, -susceptance * t.shift
        self._standing = across.T @ shifted + t.shunt.real
        # A rating and an angle limit bound the same difference, so one row holds both.
        ends = np.sort(susceptance * np.array(t.angle_bounds()), axis=0)
        low, high = np.maximum(ends[0], -t.rating - shifted), np.minimum(ends[1], t.rating - shifted)
        limited = np.isfinite(low) | np.isfinite(high)
        matrix = sparse.bmat([[-across.T @ flow, t.at_unit.T], [flow[limited], None]], format="csc")
        self.highs = highspy.Highs()
        for name, value in (SETTINGS | options).items():
            self.highs.setOptionValue(name, value)
        self.highs.passModel(self._model(matrix, low[limited], high[limited]))

    def _model(self, matrix, low, high):
        t, model = self.tables, highspy.HighsModel()
        lp, zeros, turn = model.lp_, np.zeros(t.count), np.full(t.count, np.inf)
        turn[t.references] = 0.0
        c2, c1, c0 = t.costs()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        lp.col_cost_, lp.offset_ = np.append(zeros, c1 / t.base), c0.sum() / t.base
        lp.col_lower_ = np.append(-turn, t.gen[:, c.PMIN] / t.base)
        lp.col_upper_ = np.append(turn, t.gen[:, c.PMAX] / t.base)
        lp.row_lower_, lp.row_upper_ = np.append(zeros, low), np.append(zeros, high)
        if c2.any():
            square, hessian = sparse.diags(np.append(zeros, 2 * c2 / t.base)).tocsc(), model.hessian_
            hessian.dim_, hessian.start_ = lp.num_col_, square.indptr
            hessian.index_, hessian.value_ = square.indices, square.data
        return model

    def solve(self, pd=None, qd=None):
        t, highs = self.tables, self.highs
        demand = t.loads(pd)[0] + self._standing
        highs.changeRowsBounds(t.count, np.arange(t.count, dtype=np.int32), demand, demand)
        started = time.perf_counter()
        highs.run()
        seconds, facts = time.perf_counter() - started, highs.getInfo()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise PeerFailed(f"HiGHS ended with {highs.modelStatusToString(highs.getModelStatus())}")
        lmp = t.by_case_row(highs.getSolution().row_dual[: t.count])
        steps = facts.simplex_iteration_count + facts.ipm_iteration_count + facts.qp_iteration_count
        return Answer(seconds, facts.objective_function_value * t.base, lmp, None, steps)
