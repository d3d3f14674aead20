"""A horizon's AC OPF in CasADi, as one problem for its IPOPT, tuned as `CasadiIpopt` is."""

import time

import casadi as ca
import numpy as np
from scipy import sparse

from lmpcore.case import columns as c
from lmpcore.solvers.ipopt import QUICK
from peers.casadi_ac import network, usual
from peers.market import MarketRows
from peers.tables import Answer, PeerFailed, Tables


def _constant(matrix):
    return ca.DM(sparse.csc_matrix(matrix))


class CasadiDay:
    """Only the ratings of the ``limited`` branches take part, and `solve` fails if another is passed.

    The time that it reports is IPOPT's own. That of CasADi's functions is left out, as if they were free.
    """

    def __init__(self, case, count, limited, **settings):
        t = self.tables = Tables(case)
        market = self._market = MarketRows(t, count)
        self._count, self._limited = count, np.tile(np.asarray(limited)[t.data.branch_on], 2)
        state = ca.MX.sym("state", 2 * t.count)
        active, reactive, sizes, _, flows = network(t, state[: t.count], state[t.count :])
        parts = [
            active,
            reactive,
            sizes[np.flatnonzero(self._limited).tolist(), 0],
            _constant(market.interfaces) @ flows,
        ]
        self._sizes = ca.Function("sizes", [state], [sizes]).map(count)
        drawn = ca.Function("drawn", [state], [ca.vertcat(*parts)]).expand().map(count)
        sources = sparse.hstack([t.at_unit.T, market.at_store.T])
        supply = sparse.block_diag(
            [market.injections, sources, sparse.csr_array((drawn.size1_out(0) - 2 * t.count, 0))]
        )
        self._sizes_of = [2 * t.count, len(market.linear), sources.shape[1]]
        states, own, q = (
            ca.MX.sym(name, size, count) for name, size in zip("xuq", self._sizes_of, strict=True)
        )
        self._scale = t.base * max(np.median(np.abs(t.costs()[1])) / t.base, 1.0)
        programme = {
            "x": ca.vertcat(*map(ca.vec, (states, own, q))),
            "f": ca.sum2(ca.DM(market.linear).T @ own + ca.DM(market.quadratic).T @ own**2) / self._scale,
            "g": ca.vertcat(
                ca.vec(drawn(states) - _constant(supply) @ ca.vertcat(own, q)),
                _constant(market.rows) @ ca.vec(own),
            ),
        }
        self._solver = ca.nlpsol(
            "day", "ipopt", programme, {"print_time": False, "ipopt": usual(QUICK) | settings}
        )

    def solve(self, hours):
        """``hours`` has the ``pd`` and ``qd`` of each interval. The prices are intervals by buses."""
        t, market, count = self.tables, self._market, self._count
        turn = np.full(t.count, np.inf)
        turn[t.references] = 0.0
        states = np.array([np.append(-turn, t.bus[:, c.VMIN]), np.append(turn, t.bus[:, c.VMAX])])
        sources = np.hstack([t.gen[:, [c.QMIN, c.QMAX]].T / t.base, market.reactive_bounds])
        lower, upper = np.hstack([np.tile(states, count), market.bounds, np.tile(sources, count)])
        squares = np.tile(t.rating**2, 2)
        limits = np.hstack(
            [[np.full(self._limited.sum(), -np.inf), squares[self._limited]], market.interface_bounds]
        )
        own = [np.hstack([np.tile(-np.concatenate(t.loads(**hour)), (2, 1)), limits]) for hour in hours]
        low, high = np.hstack([*own, [market.lower, market.upper]])
        x, duals = (np.clip(lower, -100, 100) + np.clip(upper, -100, 100)) / 2, np.zeros(len(low))
        x[: 2 * t.count * count].reshape(count, 2, -1)[:, 1] = np.median(x[t.count : 2 * t.count])
        duals[: own[0].shape[1] * count].reshape(count, -1)[:, : t.count] = 1.0
        started = time.process_time()
        found = self._solver(x0=x, lam_g0=duals, lbx=lower, ubx=upper, lbg=low, ubg=high)
        seconds, facts = time.process_time() - started, self._solver.stats()
        if facts["return_status"] != "Solve_Succeeded":
            raise PeerFailed(f"IPOPT through CasADi ended with {facts['return_status']}")
        sizes = self._sizes(ca.reshape(found["x"][: 2 * t.count * count], -1, count)).full()
        if (sizes[~self._limited] > squares[~self._limited, None]).any():
            raise PeerFailed("a rating that was left out is passed")
        seconds -= sum(value for name, value in facts.items() if name.startswith("t_proc_nlp"))
        prices = found["lam_g"].full()[: own[0].shape[1] * count].reshape(count, -1) * self._scale / t.base
        lmp, rlmp = (
            np.array([t.by_case_row(each) for each in part])
            for part in np.hsplit(prices[:, : 2 * t.count], 2)
        )
        return Answer(
            seconds, float(found["f"]) * self._scale + count * market.constant, lmp, rlmp, facts["iter_count"]
        )
