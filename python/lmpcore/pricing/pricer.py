"""`Pricer`: a case that is set up once and priced many times."""

from __future__ import annotations

import threading
import time
from typing import Any, NamedTuple

from lmpcore.case.check import require_valid
from lmpcore.case.data import CaseData
from lmpcore.case.edits import without
from lmpcore.models.choice import build_model, build_screen, follows_load
from lmpcore.models.problem import Problem, Solution, merit_order, with_shedding
from lmpcore.network.arrays import Floats
from lmpcore.network.changes import bus_loads, outage_numbers, unit_terms
from lmpcore.network.grid import Grid
from lmpcore.network.offers import Offers
from lmpcore.network.units import UnitTerms, build_offers, case_terms
from lmpcore.options import Options
from lmpcore.pricing.priced import Priced
from lmpcore.solvers.dispatcher import Dispatcher, carry_over

# A market keeps the set-up of this many sets of outages.
_KEPT_TOPOLOGIES = 4


class Inputs(NamedTuple):
    """What one interval changes, as `Market.price` takes it. None stands for the case's own."""

    pd: Any = None
    qd: Any = None
    pmin: Any = None
    pmax: Any = None
    offers: Any = None
    outages: Any = None


def _size(pd: Floats, qd: Floats) -> float:
    return float(abs(pd).sum() + abs(qd).sum())


class Topology:
    """All that is set up once for one set of equipment in service."""

    def __init__(self, data: CaseData, options: Options) -> None:
        require_valid(data)
        self.data, self.options, self.grid = data, options, Grid(data)
        self.pd, self.qd = bus_loads(self.grid, None, None)
        self.screen = build_screen(self.grid, options)
        self._take_model(self.pd)
        self.offers, self.price_scale = self._offers(case_terms(self.grid), self.pd, self.qd)

    def _take_model(self, pd: Floats) -> None:
        self.model = build_model(self.grid, self.options, pd, self.screen)
        self.dispatcher = Dispatcher(self.model, self.options.solver, self.options.seed)

    def _offers(self, terms: UnitTerms, pd: Floats, qd: Floats) -> tuple[Offers, float]:
        offers = build_offers(self.grid, terms, self.model.size, _size(pd, qd), reactive=self.model.reactive)
        return offers, merit_order(offers, pd.sum() / self.grid.base)[1]

    def problem(self, pd: Any, qd: Any, pmin: Any, pmax: Any, prices: Any) -> Problem:
        pd, qd = (self.pd, self.qd) if pd is None and qd is None else bus_loads(self.grid, pd, qd)
        offers, scale = self.offers, self.price_scale
        outgrown = len(offers.boundless) and 3 * _size(pd, qd) > offers.reach * self.grid.base
        if outgrown or pmin is not None or pmax is not None or prices is not None:
            offers, scale = self._offers(unit_terms(self.grid, pmin, pmax, prices), pd, qd)
        if follows_load(self.options):
            self._take_model(pd)
        if (penalties := self.options.penalties) and penalties.load_shed:
            offers = with_shedding(self.model, offers, pd, qd, penalties.load_shed)
        return Problem(self.model, offers, pd, qd, scale)


class Pricer:
    """Each call starts from the last answer. Calls take turns."""

    def __init__(self, data: CaseData, options: Options) -> None:
        self.data, self.options = data, options
        self._topologies: dict[tuple[tuple[int, ...], ...], Topology] = {((), ()): Topology(data, options)}
        self._previous: Solution | None = None
        self._lock = threading.Lock()

    def price(self, inputs: Inputs) -> Priced:
        with self._lock:
            started = time.perf_counter()
            topology = self.topology(inputs.outages)
            problem = topology.problem(inputs.pd, inputs.qd, inputs.pmin, inputs.pmax, inputs.offers)
            start = self._previous and carry_over(self._previous, problem)
            dispatch = topology.dispatcher.solve(problem, start)
            priced = Priced(topology.data, self.options, dispatch, time.perf_counter() - started)
            self._previous = dispatch.solution
            return priced

    def topology(self, outages: Any) -> Topology:
        key = outage_numbers(self.data, outages)
        if key not in self._topologies:
            topology = Topology(without(self.data, *key), self.options)
            if len(self._topologies) > _KEPT_TOPOLOGIES:
                del self._topologies[list(self._topologies)[1]]
            self._topologies[key] = topology
        return self._topologies[key]


def price_once(data: CaseData, options: Options) -> Priced:
    """The case as it is. The time taken includes the set-up."""
    started = time.perf_counter()
    priced = Pricer(data, options).price(Inputs())
    priced.seconds = time.perf_counter() - started
    return priced
