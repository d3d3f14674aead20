"""A horizon's lossless DC OPF as one LP through highspy, on one thread."""

import time

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lmpcore.case import columns as c
from peers.highs_dc import SETTINGS
from peers.market import MarketRows
from peers.tables import Answer, PeerFailed, Tables


class HighsDay:
    """Only the ratings of the ``limited`` branches take part. The time that it reports is HiGHS's own.

    With ``shift_factors`` the network is eliminated beforehand, and that work is not counted.
    """

    def __init__(self, case, count, limited, *, shift_factors, **options):
        t = self.tables = Tables(case)
        market = self._market = MarketRows(t, count)
        if market.quadratic.any() or len(t.references) > 1:
            raise PeerFailed(f"{case.name} has quadratic offers or islands, which this peer does not model")
        across, susceptance = t.at_from - t.at_to, 1 / (t.branch[:, c.BR_X] * t.tap)
        flow, shifted, limited = (
            sparse.diags(susceptance) @ across,
            -susceptance * t.shift,
            np.asarray(limited)[t.data.branch_on],
        )
        sums = sparse.vstack([sparse.eye_array(len(limited), format="csr")[limited], market.interfaces])
        self._limits = (
            np.hstack([[-t.rating[limited], t.rating[limited]], market.interface_bounds]) - sums @ shifted
        )
        others, balance = np.delete(np.arange(t.count), t.references), (across.T @ flow).tocsc()
        self._standing, self._count, self._options, self._factors = (
            across.T @ shifted + t.shunt.real,
            count,
            options,
            None,
        )
        if shift_factors:
            self._factors = np.zeros((1 + sums.shape[0], t.count))
            self._factors[0], self._factors[1:, others] = (
                1.0,
                splu(balance[others][:, others]).solve((sums @ flow)[:, others].toarray().T).T,
            )
            own, angles = (
                sparse.csr_array(self._factors @ market.injections),
                sparse.csr_array((len(self._factors), 0)),
            )
        else:
            own = sparse.vstack([market.injections, sparse.csr_array((sums.shape[0], len(market.linear)))])
            angles = sparse.vstack([-balance, sums @ flow], format="csc")[:, others]
        every = sparse.eye_array(count)
        self._matrix = sparse.block_array(
            [[sparse.kron(every, own), sparse.kron(every, angles)], [market.rows, None]], format="csc"
        )
        self._matrix.eliminate_zeros()

    def solve(self, hours):
        t, market, lp, highs = self.tables, self._market, highspy.HighsLp(), highspy.Highs()
        loads = [t.loads(hour["pd"])[0] + self._standing for hour in hours]
        if self._factors is None:
            own = [np.hstack([[load, load], self._limits]) for load in loads]
        else:
            own = [np.hstack([np.zeros((2, 1)), self._limits]) + self._factors @ load for load in loads]
        free = np.full(self._matrix.shape[1] - market.bounds.shape[1], np.inf)
        lp.num_row_, lp.num_col_ = self._matrix.shape
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            self._matrix.indptr,
            self._matrix.indices,
            self._matrix.data,
        )
        lp.col_cost_ = np.append(np.tile(market.linear, self._count), np.zeros(len(free))) / t.base
        lp.col_lower_, lp.col_upper_ = np.hstack([market.bounds, [-free, free]])
        lp.row_lower_, lp.row_upper_ = np.hstack([*own, [market.lower, market.upper]])
        for name, value in (SETTINGS | self._options).items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        started = time.process_time()
        highs.run()
        seconds, facts = time.process_time() - started, highs.getInfo()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise PeerFailed(f"HiGHS ended with {highs.modelStatusToString(highs.getModelStatus())}")
        duals = np.reshape(highs.getSolution().row_dual[: own[0].shape[1] * self._count], (self._count, -1))
        prices = duals[:, : t.count] if self._factors is None else duals @ self._factors
        cost = facts.objective_function_value * t.base + self._count * market.constant
        return Answer(
            seconds,
            cost,
            np.array([t.by_case_row(each) for each in prices]),
            None,
            facts.simplex_iteration_count,
        )
