"""IPOPT through lmpcore's own form, that is, through cyipopt with derivatives from the core."""

from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Inputs, Pricer
from lmpcore.solvers.ipopt import IpoptForm
from lmpcore.solvers.loop import find
from lmpcore.solvers.starts import carry_over
from peers.tables import Answer


class EngineIpopt:
    """With ``warm``, each `solve` after the first starts from the last one's optimum and multipliers."""

    def __init__(self, case, *, warm=False):
        self._pricer, self._last = Pricer(case._data, parse_options({})), None
        self.form = IpoptForm(warm=warm)

    def solve(self, pd=None, qd=None):
        problem = self._pricer.hour(Inputs(pd, qd))[0]
        found = self._last = find(self.form, problem, self._last and carry_over(self._last, problem))
        lmp, rlmp = map(problem.model.grid.to_labels, found.dispatches[0].prices.reshape(2, -1))
        return Answer(self.form.seconds, found.cost(0), lmp, rlmp, self.form.passes)
