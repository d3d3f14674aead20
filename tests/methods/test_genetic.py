"""The genetic search on its own, and the prices that its local search gives."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import lmpcore
from lmpcore.case import columns as c
from lmpcore.solvers import genetic
from methods.awkward import PROBLEMS, assert_same_answer, overloaded
from support import REFERENCE_COSTS, as_pypower, assert_matches_reference, form_of, load


def searched(case, **options):
    """The result, and the search's own best point."""
    market = lmpcore.Market(case, solver="genetic", **options)
    return market.price(), form_of(market).best


def power_flow(case, best):
    """PYPOWER's power flow for the outputs and voltage set points of an individual."""
    best = best.dispatches[0]
    data, base = case._data, best.interval.model.grid.base
    tables = as_pypower(case)
    tables["gen"][:, c.PG] = base * best.interval.offers.unit_outputs(best.outputs)[0]
    tables["gen"][:, c.VG] = best.state[len(data.bus) + data.gen_bus]
    flow, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return flow["bus"], flow["gen"], flow["branch"]


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(genetic, "_GENERATIONS", (8, 8))


@pytest.mark.parametrize("seed", range(5))
def test_the_search_alone_comes_within_a_percent_on_case30(seed):
    case = load("case30")
    result, best = searched(case, seed=seed)
    bus, gen, branch = power_flow(case, best)
    flows = np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))
    excesses = [
        bus[:, c.VM] - bus[:, c.VMAX],
        bus[:, c.VMIN] - bus[:, c.VM],
        (flows - branch[:, c.RATE_A]) / 100,
    ]
    for value, low, high in ((c.PG, c.PMIN, c.PMAX), (c.QG, c.QMIN, c.QMAX)):
        excesses += [(gen[:, value] - gen[:, high]) / 100, (gen[:, low] - gen[:, value]) / 100]
    assert np.concatenate(excesses).max() <= 1e-3
    cost = sum(map(np.polyval, case._data.gencost[:, c.COST :], gen[:, c.PG]))
    assert cost == pytest.approx(REFERENCE_COSTS["case30", "ac"], rel=0.01)
    history = result.search_history
    assert history[-1] == pytest.approx(cost, rel=1e-5)
    assert (np.diff(history) <= 0).all() and history[0] > 1.01 * history[-1]
    assert result.solver == "genetic"
    assert_matches_reference(result, "case30")


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_handles_every_feature(name, monkeypatch):
    monkeypatch.setattr(genetic, "_GENERATIONS", (30, 30))
    build, options = PROBLEMS[name]
    result, best = searched(build(), **options)
    true = lmpcore.price(build(), solver="ipopt", **options)
    assert_same_answer(result, true)
    # A fitness below the optimum would mean that the search had missed a limit or a cost.
    assert true.cost * (1 - 1e-7) <= result.search_history[-1] < result.search_history[0]
    offers, outputs = best.dispatches[0].interval.offers, best.dispatches[0].outputs
    assert (offers.lower <= outputs).all() and (outputs <= offers.upper).all()
    assert best.residuals.balance < 0.05


def test_a_seed_repeats_the_search(brief):
    first, again, other, default = (searched(load("case30"), seed=seed)[0] for seed in (0, 0, 1, None))
    for same in (again, default):
        assert np.array_equal(same.search_history, first.search_history)
        assert np.array_equal(same.lmp, first.lmp)
    assert not np.array_equal(other.search_history, first.search_history)


def test_the_local_search_starts_from_the_best_individual(brief, monkeypatch):
    starts, run = [], genetic.run
    monkeypatch.setattr(genetic, "run", lambda *given: starts.append(given[2]) or run(*given))
    _, best = searched(load("case30"))
    assert len(starts) == 1 and starts[0] is best


def test_a_cold_local_search_is_named(brief, monkeypatch):
    class NeverConverges:
        def __init__(self, *_):
            pass

        def solve(self, injection, state):
            return state, False

    monkeypatch.setattr(lmpcore._core, "PowerFlow", NeverConverges)
    result, best = searched(load("case30"))
    assert best is None and np.isnan(result.search_history).all()
    assert result.solver == "genetic, then a cold local search"
    assert_matches_reference(result, "case30")


def test_a_feeder_with_nothing_to_choose(brief):
    assert_matches_reference(searched(load("case33bw"))[0], "case33bw")


def test_an_infeasible_case_gets_no_prices(brief):
    with pytest.raises(lmpcore.InfeasibleError):
        searched(overloaded())
