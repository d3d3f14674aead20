"""`Market`, `price` and `sensitivities`: from a case and options to a checked result."""

from __future__ import annotations

import threading
import time
from functools import partial
from typing import Any

from lmpcore.case import Case
from lmpcore.case.check import require_valid
from lmpcore.formats import read
from lmpcore.models.choice import build_model, build_screen, follows_load
from lmpcore.models.problem import Problem, Solution, merit_order, with_shedding
from lmpcore.network.arrays import Floats
from lmpcore.network.changes import bus_loads, outage_numbers, unit_terms
from lmpcore.network.grid import Grid
from lmpcore.network.offers import Offers
from lmpcore.network.sensitivities import Sensitivities
from lmpcore.network.units import UnitTerms, build_offers, case_terms
from lmpcore.options import Options, parse_options
from lmpcore.pricing.result import Result
from lmpcore.solvers.dispatcher import Dispatcher, carry_over

# A market keeps the set-up of this many sets of outages.
_KEPT_TOPOLOGIES = 4


def _size(pd: Floats, qd: Floats) -> float:
    return float(abs(pd).sum() + abs(qd).sum())


class _Topology:
    """All that is set up once for one set of equipment in service."""

    def __init__(self, case: Case, options: Options) -> None:
        require_valid(case._data)
        self.case, self.options, self.grid = case, options, Grid(case._data)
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


class Market:
    """A case that is set up once and priced many times. It takes the options of `price`.

    Each call starts from the last answer and gives the same prices as a cold one. A market can be pickled.
    Calls on one market take turns; separate markets run side by side in threads.
    """

    def __init__(self, case: Any, **options: Any) -> None:
        self._options, self._case = parse_options(options), read(case)
        self._topologies: dict[tuple[tuple[int, ...], ...], _Topology] = {
            ((), ()): _Topology(self._case, self._options)
        }
        self._previous: Solution | None = None
        self._lock = threading.Lock()

    @property
    def case(self) -> Case:
        return self._case

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Market, **vars(self._options)), (self._case,)

    def __repr__(self) -> str:
        return f"Market({self._case._data.name!r}, model={self._options.model!r})"

    def price(
        self,
        *,
        pd: Any = None,
        qd: Any = None,
        pmin: Any = None,
        pmax: Any = None,
        offers: Any = None,
        outages: Any = None,
    ) -> Result:
        """Price the case with some of its values replaced. What is left out is the case's own.

        ``pd`` and ``qd`` are by bus, and ``pmin``, ``pmax`` and ``offers`` by generator: an array in the
        case's order, or a mapping or Series by number. An offer is the $/MWh term of the unit's cost; a
        piecewise-linear curve keeps its shape and starts at that price. ``outages`` is a list of branch
        numbers, or ``{"branches": [...], "generators": [...]}``.
        """
        with self._lock:
            started = time.perf_counter()
            topology = self._topology(outages)
            problem = topology.problem(pd, qd, pmin, pmax, offers)
            start = self._previous and carry_over(self._previous, problem)
            dispatch = topology.dispatcher.solve(problem, start)
            result = Result(topology.case, self._options, dispatch, time.perf_counter() - started)
            self._previous = dispatch.solution
            return result

    def _topology(self, outages: Any) -> _Topology:
        key = outage_numbers(self._case._data, outages)
        if key not in self._topologies:
            topology = _Topology(self._case.without(branches=key[0], generators=key[1]), self._options)
            if len(self._topologies) > _KEPT_TOPOLOGIES:
                del self._topologies[list(self._topologies)[1]]
            self._topologies[key] = topology
        return self._topologies[key]


def price(case: Any, **options: Any) -> Result:
    """The prices of a case: a `Case`, or anything that `read` takes. The manual lists the options."""
    case, started = read(case), time.perf_counter()
    result = Market(case, **options).price()
    result._seconds = time.perf_counter() - started
    return result


def sensitivities(case: Any, *, threads: int | None = None) -> Sensitivities:
    """The case's admittances, shift factors and loss factors.

    Whole matrices use ``threads`` threads: by default ``OMP_NUM_THREADS``, or every core.
    """
    return Sensitivities(read(case)._data, threads)
