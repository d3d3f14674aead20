"""IPOPT through lmpcore's own engine, that is, through cyipopt with derivatives from the core."""

from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Topology
from lmpcore.solvers.ipopt import IpoptEngine
from peers.tables import Answer


class EngineIpopt:
    """With ``warm``, each `solve` after the first starts from the last one's optimum and multipliers."""

    def __init__(self, case, *, warm=False):
        self._topology = Topology(case._data, parse_options({}))
        self.engine = IpoptEngine(self._topology.model, warm=warm)

    def solve(self, pd=None, qd=None):
        grid = self._topology.grid
        found = self.engine.find(self._topology.problem(pd, qd, None, None, None), None)
        lmp, rlmp = map(grid.to_labels, found.prices[: 2 * grid.bus_count].reshape(2, -1))
        return Answer(self.engine.seconds, found.cost, lmp, rlmp, self.engine.passes)
