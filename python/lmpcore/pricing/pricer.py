"""`Pricer`: a case that is set up once and priced many times, an interval or a horizon at a time."""

from __future__ import annotations

import threading
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.case.edits import without
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.models.families.contingencies import pairs
from lmpcore.models.families.table import RowTable
from lmpcore.models.problem import Interval, Problem, State
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.changes import outage_numbers
from lmpcore.network.limits import branch_name
from lmpcore.network.offers import ACTIVE, CHARGE, DISCHARGE, LEVEL
from lmpcore.network.rows import split_keys
from lmpcore.network.sensitivities import thread_count
from lmpcore.options import Options
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.topology import Inputs, Topology
from lmpcore.solvers.choice import build_form
from lmpcore.solvers.dispatcher import Dispatcher

__all__ = ["Inputs", "Pricer", "State", "initial_state", "price_once", "uncoupled_notice"]

# A market keeps the set-up of this many sets of outages.
_KEPT_TOPOLOGIES = 4

# A flow penalty that is paid on one branch for this many contingencies draws a warning.
_MANY_CHARGES = 3

_Outages = tuple[tuple[int, ...], tuple[int, ...]]


def initial_state(data: CaseData) -> State:
    market = market_of(data)
    return State(
        market.units.initial_p.copy(), market.storage.initial.copy(), market.units.initial_hours.copy()
    )


def uncoupled_notice(data: CaseData) -> str:
    """What an interval that is priced on its own leaves out of this case; empty if nothing."""
    if not data.tables:
        return ""
    market = market_of(data)
    ramps = min(market.units.ramp_up.min(initial=np.inf), market.units.ramp_down.min(initial=np.inf)) < np.inf
    parts = {"storage": market.storage.names, "ramps": ramps, "budgets": market.budgets.names}
    listed = ", ".join(name for name, present in parts.items() if present)
    return listed and (
        f"intervals are priced one at a time, which leaves out the case's {listed}; to couple them, "
        "use simulate(horizon=...) or Market.clear"
    )


class _Solver:
    """What serves one problem after another of the same structure."""

    def __init__(self, data: CaseData, options: Options, threads: int) -> None:
        self.table = RowTable(data)
        self.dispatcher = Dispatcher(
            build_form(options.model, options.solver, options.seed, threads), threads
        )


class Pricer:
    """Each call starts from the last answer of its kind. Calls take turns.

    A horizon's intervals are factorised on ``threads`` threads, which do not change any digit.
    """

    def __init__(self, data: CaseData, options: Options, threads: int | None = None) -> None:
        self.data, self.options, self.threads = data, options, threads
        self._intact = Topology(data, market_of(data), options)
        self._topologies: dict[_Outages, Topology] = {}
        self._solvers: dict[Topology | None, _Solver] = {self._intact: _Solver(data, options, 1)}
        self._previous: dict[bool, Solution] = {}
        self._lock = threading.RLock()

    def topology(self, outages: Any) -> tuple[Topology, tuple[int, ...]]:
        """With the generators that are out but are still part of it."""
        if outages is None:
            return self._intact, ()
        branches, generators = outage_numbers(self.data, outages)
        topology = self._without((branches, ()))
        if not generators or topology.can_switch_off(generators):
            return topology, generators
        return self._without((branches, generators)), ()

    def _without(self, key: _Outages) -> Topology:
        if key == ((), ()):
            return self._intact
        if key not in self._topologies:
            topology = Topology(
                without(self.data, *key), market_of(self.data), self.options, self._intact.grid.base
            )
            if len(self._topologies) >= _KEPT_TOPOLOGIES:
                self._solvers.pop(self._topologies.pop(next(iter(self._topologies))), None)
            self._topologies[key] = topology
        return self._topologies[key]

    def solver(self, topology: Topology | None) -> _Solver:
        """For single intervals on a topology, or with None, for horizons."""
        if topology not in self._solvers:
            self._solvers[topology] = _Solver(
                self.data, self.options, 1 if topology else thread_count(self.threads)
            )
        return self._solvers[topology]

    def hour(self, inputs: Inputs) -> tuple[Problem, _Solver]:
        """The problem of one independent interval."""
        topology, out = self.topology(inputs.outages)
        (interval, scale), solver = topology.interval(inputs, out), self.solver(topology)
        return solver.table.problem((interval,), scale), solver

    def horizon(self, inputs: Sequence[Inputs], initial: State, kept: int) -> Problem:
        """The problem of coupled intervals. Those after the first ``kept`` look ahead."""
        with self._lock:
            intervals, scales = zip(*(self._coupled(each, t) for t, each in enumerate(inputs)), strict=True)
            return self.solver(None).table.problem(intervals, float(np.mean(scales)), initial, kept)

    def _coupled(self, inputs: Inputs, t: int) -> tuple[Interval, float]:
        try:
            topology, out = self.topology(inputs.outages)
            interval = topology.interval(inputs, out, coupled=True)
        except CaseError as error:
            raise CaseError(f"at {inputs.label or f'interval {t}'}: {error}", error.problems) from None
        table = market_of(self.data).storage
        if len(dead := np.flatnonzero(topology.grid.bus_index[table.bus] < 0)):
            raise CaseError(
                f"at {inputs.label or f'interval {t}'}: {table.names[dead[0]]} stands "
                "at a bus that is out of service "
                "or has no generator in its island; connect that bus, or take the store out of its table"
            )
        return interval

    def price(self, inputs: Inputs) -> Priced:
        with self._lock:
            started = time.perf_counter()
            problem, solver = self.hour(inputs)
            answer = solver.dispatcher.solve(problem, previous := self._previous.get(False))
            self._previous[False] = answer.solution
            if (
                previous
                and (old := previous.dispatches[0].interval.offers) is not problem.intervals[0].offers
            ):
                old.release_core()
            _warn_of_repeated_penalties(answer.solution)
            return Priced(self.options, answer, 0, time.perf_counter() - started)

    def clear(
        self, inputs: Sequence[Inputs], initial: State | None = None, kept: int | None = None
    ) -> list[Priced]:
        """One horizon. The intervals after the first ``kept`` look ahead, and are dropped."""
        with self._lock:
            started, state = time.perf_counter(), initial or initial_state(self.data)
            kept = len(inputs) if kept is None else kept
            answer = self.solver(None).dispatcher.solve(
                self.horizon(inputs, state, kept), self._previous.get(True)
            )
            self._previous[True], seconds, found = answer.solution, time.perf_counter() - started, []
            for t, dispatch in enumerate(answer.solution.dispatches[:kept]):
                state = _state_after(state, dispatch)
                found.append(Priced(self.options, answer, t, seconds / kept, state))
            _warn_of_repeated_penalties(answer.solution)
            _warn_of_wasted_energy(self.data, answer.solution.dispatches[:kept])
            return found


def _state_after(before: State, dispatch: Dispatch) -> State:
    """A unit that was free at first has been on, or off, for long enough."""
    interval, base = dispatch.interval, dispatch.interval.model.grid.base
    outputs = base * interval.offers.totals(ACTIVE, dispatch.outputs, len(before.outputs))
    levels = base * interval.offers.totals(LEVEL, dispatch.outputs, len(before.levels))
    side = np.where(interval.units.on, 1.0, -1.0)
    so_far = np.where(np.isnan(before.hours), np.inf, np.maximum(side * before.hours, 0.0))
    return State(outputs, levels, side * (so_far + interval.hours))


def _warn_of_repeated_penalties(solution: Solution) -> None:
    problem = solution.problem
    if problem.model.softness.flow == np.inf or len(problem.rows) == problem.standing:
        return
    added = slice(problem.standing, None)
    _, times, owners = split_keys(problem.rows.keys[added][solution.row_violations[added] > 1e-9])
    charges = Counter(
        (t, int(pairs(problem.intervals[t], owner)[1]))
        for t, owner in zip(times.tolist(), owners, strict=True)
    )
    for (t, branch), count in charges.most_common(1):
        if count >= _MANY_CHARGES:
            warnings.warn(
                "Penalties(flow=) is charged on "
                f"{branch_name(problem.intervals[t].model.grid, branch)} many times, once "
                "for each contingency that overloads it, which multiplies prices. "
                "Penalties(overload=) charges it once",
                LmpWarning,
                stacklevel=4,
            )


def _warn_of_wasted_energy(data: CaseData, dispatches: Sequence[Dispatch]) -> None:
    table = market_of(data).storage
    lossy = table.charge_efficiency * table.discharge_efficiency < 1
    if not lossy.any():
        return
    both = np.array(
        [
            np.minimum(
                *(each.interval.offers.totals(kind, each.outputs, len(lossy)) for kind in (CHARGE, DISCHARGE))
            )
            for each in dispatches
        ]
    )
    for store in np.flatnonzero(lossy & (both > 1e-6).any(axis=0)).tolist():
        times = np.flatnonzero(both[:, store] > 1e-6)
        first, more = (
            dispatches[times[0]].interval.label or f"interval {times[0]}",
            f" and in {len(times) - 1} more" * (len(times) > 1),
        )
        warnings.warn(
            f"{table.names[store]} charges and discharges at once at {first}{more}: at "
            "a price of zero or less, losing "
            "energy pays or costs nothing. A real store cannot do that; give it a "
            "price on discharge to deter it",
            LmpWarning,
            stacklevel=4,
        )


def price_once(data: CaseData, options: Options) -> Priced:
    """The case as it is. The time taken includes the set-up."""
    started = time.perf_counter()
    priced = Pricer(data, options).price(Inputs())
    priced.seconds = time.perf_counter() - started
    return priced
