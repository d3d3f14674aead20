"""The AC OPF in polar form, written afresh in CasADi and solved by the IPOPT that CasADi ships."""

import time

import casadi as ca
import numpy as np

from lmpcore.case import columns as c
from lmpcore.solvers.ipopt import QUICK, WARM
from peers.tables import Answer, PeerFailed, Tables

QUIET = {"print_level": 0, "sb": "yes", "option_file_name": "", "acceptable_iter": 0}

# With the tuned settings, a branch's limits are kept if it is loaded past this share at the optimum.
_LOADED = 0.9


class CasadiIpopt:
    """Build once, which takes seconds, then `solve` from a flat start at IPOPT's default settings.

    ``tuned`` gives IPOPT every advantage: the settings of lmpcore's own IPOPT engine at IPOPT's usual
    tolerances, and only the branch limits that an untimed first solve finds to matter. The time of CasADi's
    functions, about a fifth, is then left out, so that no better model of the problem could be faster.
    With ``warm`` as well, each solve after the first starts from the last one's optimum and multipliers.
    """

    def __init__(self, case, *, tuned=False, warm=False):
        t = self.tables = Tables(case)
        self._tuned, self._warm, self._last = tuned, warm, None
        angle, size = ca.MX.sym("angle", t.count), ca.MX.sym("size", t.count)
        p, q = ca.MX.sym("p", len(t.gen)), ca.MX.sym("q", len(t.gen))
        active, reactive, sizes, across, _ = network(t, angle, size)
        at_unit = ca.DM(t.at_unit.T.tocsc())
        self._balances = ca.vertcat(active - at_unit @ p, reactive - at_unit @ q)
        self._limited = ca.vertcat(sizes, across)
        low, high = t.angle_bounds()
        self._low = np.append(np.full(2 * len(low), -np.inf), low)
        self._high = np.append(np.tile(t.rating**2, 2), high)
        self._x = ca.vertcat(angle, size, p, q)
        self._measure = ca.Function("measure", [self._x], [self._limited])
        self._scale = t.base * max(np.median(np.abs(t.costs()[1])) / t.base, 1.0) if tuned else 1.0
        costs = ((p, t.costs()), (q, t.costs(reactive=True)))
        self._cost = sum(ca.sum1((x * c2 + c1) * x + c0) for x, (c2, c1, c0) in costs) / self._scale
        self._watch((np.isfinite(self._low) | np.isfinite(self._high)) & (not tuned))

    def _watch(self, watched):
        self._watched, self._last = watched, None
        rows = ca.vertcat(self._balances, self._limited[np.flatnonzero(watched).tolist(), 0])
        programme = {"x": self._x, "f": self._cost, "g": rows}
        choices = [usual(QUICK), usual(WARM)][: 1 + self._warm] if self._tuned else [QUIET]
        common = {"expand": True, "print_time": False}
        self._solvers = [ca.nlpsol("opf", "ipopt", programme, common | {"ipopt": each}) for each in choices]

    def solve(self, pd=None, qd=None):
        t, balance = self.tables, -np.concatenate(self.tables.loads(pd, qd))
        lower, upper = self._bounds()
        bounds = {"lbx": lower, "ubx": upper}
        bounds |= {"lbg": np.append(balance, self._low[self._watched])}
        bounds |= {"ubg": np.append(balance, self._high[self._watched])}
        solver = self._solvers[-1 if self._last else 0]
        start, started = self._last or self._flat_start(lower, upper), time.perf_counter()
        found = solver(**start, **bounds)
        seconds, facts = time.perf_counter() - started, solver.stats()
        seconds -= self._tuned * sum(value for name, value in facts.items() if name.startswith("t_wall_nlp"))
        if facts["return_status"] != "Solve_Succeeded" and self._last:
            self._last = None
            cold = self.solve(pd, qd)
            return cold._replace(
                seconds=seconds + cold.seconds, iterations=facts["iter_count"] + cold.iterations
            )
        if facts["return_status"] != "Solve_Succeeded":
            raise PeerFailed(f"IPOPT through CasADi ended with {facts['return_status']}")
        values = self._measure(found["x"]).full().ravel()
        if (((values > self._high) | (values < self._low)) & ~self._watched).any():
            self._watch(self._watched | (values > _LOADED**2 * self._high) | (values < _LOADED * self._low))
            return self.solve(pd, qd)
        if self._warm:
            self._last = {f"{name}0": found[name] for name in ("x", "lam_x", "lam_g")}
        prices = found["lam_g"].full()[: 2 * t.count].reshape(2, -1) * self._scale / t.base
        return Answer(
            seconds, float(found["f"]) * self._scale, *map(t.by_case_row, prices), facts["iter_count"]
        )

    def _bounds(self):
        t = self.tables
        turn = np.full(t.count, np.inf)
        turn[t.references] = 0.0
        lower = np.concatenate(
            [-turn, t.bus[:, c.VMIN], t.gen[:, c.PMIN] / t.base, t.gen[:, c.QMIN] / t.base]
        )
        upper = np.concatenate([turn, t.bus[:, c.VMAX], t.gen[:, c.PMAX] / t.base, t.gen[:, c.QMAX] / t.base])
        return lower, upper

    def _flat_start(self, lower, upper):
        count = self.tables.count
        x = (np.clip(lower, -100, 100) + np.clip(upper, -100, 100)) / 2
        x[count : 2 * count] = np.median(x[count : 2 * count])
        return {"x0": x, "lam_g0": 1.0 * (np.arange(2 * count + self._watched.sum()) < count)}


def network(t, angle, size):
    """What each bus draws, P and Q; then by branch |S|² at both ends, the angle and the active flow."""
    across, (ff, ft, tf, tt) = angle[t.start] - angle[t.end], t.admittances()
    p_from, q_from = _power(size[t.start], size[t.end], across, ff, ft)
    p_to, q_to = _power(size[t.end], size[t.start], -across, tt, tf)
    at_from, at_to = (ca.DM(picker.T.tocsc()) for picker in (t.at_from, t.at_to))
    active = at_from @ p_from + at_to @ p_to + size**2 * t.shunt.real
    reactive = at_from @ q_from + at_to @ q_to - size**2 * t.shunt.imag
    return active, reactive, ca.vertcat(p_from**2 + q_from**2, p_to**2 + q_to**2), across, p_from


def usual(settings):
    """The settings without their tight tolerances."""
    return {name: value for name, value in settings.items() if not name.endswith("tol")}


def _power(near, far, across, own, mutual):
    """The active and reactive power into a branch at the end whose magnitude is ``near``."""
    cos, sin = near * far * ca.cos(across), near * far * ca.sin(across)
    return (
        near**2 * own.real + cos * mutual.real + sin * mutual.imag,
        -(near**2) * own.imag + sin * mutual.real - cos * mutual.imag,
    )
