"""That IPOPT is a fair benchmark, that the peers solve the same problems, and the genetic search's time."""

import time

import numpy as np
import pytest

import lmpcore
from lmpcore.solvers.nonlinear import NonlinearProgram
from peers import CasadiIpopt, EngineIpopt, HighsDc, pypower_opf, splu_gsdfs, splu_x
from support import assert_matches_reference, load

LARGE = "case2746wp"


def test_ipopt_is_no_slower_than_through_casadi(benchmark):
    engine, peer = EngineIpopt(load(LARGE)), CasadiIpopt(load(LARGE))
    others = []
    answer = benchmark.pedantic(engine.solve, setup=lambda: others.append(peer.solve()), rounds=3)
    for each in (answer, others[0]):
        assert_matches_reference(each, LARGE)
    benchmark.extra_info["casadi_seconds"] = seconds = min(each.seconds for each in others)
    assert benchmark.disabled or benchmark.stats["min"] <= seconds


def test_callbacks_take_under_a_quarter_of_ipopts_time(benchmark, monkeypatch):
    spent = []

    def timed(callback):
        def call(*arguments):
            started = time.perf_counter()
            values = callback(*arguments)
            spent.append(time.perf_counter() - started)
            return values

        return call

    for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
        monkeypatch.setattr(NonlinearProgram, name, timed(getattr(NonlinearProgram, name)))
    answer = benchmark.pedantic(EngineIpopt(load(LARGE)).solve)
    benchmark.extra_info["share_of_callbacks"] = share = sum(spent) / answer.seconds
    assert 0 < share < 0.25


@pytest.mark.parametrize("seed", range(5))
def test_the_genetic_search_on_case30(benchmark, seed):
    result = benchmark.pedantic(lmpcore.price, (load("case30"),), {"solver": "genetic", "seed": seed})
    assert result.search_history[-1] <= 1.01 * result.cost
    assert_matches_reference(result, "case30")
    assert benchmark.disabled or benchmark.stats["max"] < 20


@pytest.mark.parametrize("name", ["case30", "case300", "pglib_opf_case118_ieee"])
def test_every_peer_gives_matpowers_prices(name):
    case = load(name)
    lighter = 0.98 * case.buses.pd.to_numpy(), 0.98 * case.buses.qd.to_numpy()
    peers = [CasadiIpopt(case), CasadiIpopt(case, tuned=True, warm=True), EngineIpopt(case, warm=True)]
    for peer, model in [*((each, "ac") for each in peers), (HighsDc(case), "dc")]:
        first = peer.solve(*lighter)
        assert_matches_reference(second := peer.solve(), name, model)
        assert first.cost < second.cost
    assert_matches_reference(pypower_opf(case), name)


def test_splu_gives_the_same_matrices():
    case = load("case300")
    own = lmpcore.sensitivities(case)
    np.testing.assert_allclose(splu_x(case)[1], own.x_matrix(), atol=1e-9)
    for kind, matrix in splu_gsdfs(case)[1].items():
        np.testing.assert_allclose(matrix, own.gsdf(kind), atol=1e-9)
