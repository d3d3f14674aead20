"""A market's warm answers equal cold ones, whatever came before."""

import dataclasses
import gc
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import lmpcore
from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.solvers import newton, sparse
from lmpcore.solvers.loop import Stalled
from lmpcore.solvers.stage import Stage
from pricing.grids import PENALTIES, small_grid, with_capability_curves
from support import as_pypower, form_of, load, priced

NAME = "pglib_opf_case118_ieee"
MODELS = [{}, {"model": "dc"}, {"model": "dc", "losses": "fnd"}, {"model": "linear", "losses": "matrix"}]


def assert_same(result, expected):
    tolerance = 1e-6 * np.nanmean(np.abs(expected.lmp))
    np.testing.assert_allclose(result.lmp, expected.lmp, atol=tolerance, rtol=0)
    np.testing.assert_allclose(result.rlmp, expected.rlmp, atol=tolerance, rtol=0)
    assert result.cost == pytest.approx(expected.cost, rel=1e-8)


def random_change(case, rng):
    """Arguments for `Market.price`, and the case that says the same."""
    tables, given = as_pypower(case), {}
    bus, gen = tables["bus"], tables["gen"]
    for name, table, column, low, high in (
        ("pd", bus, c.PD, 0.85, 1.0),
        ("qd", bus, c.QD, 0.8, 1.05),
        ("pmax", gen, c.PMAX, 0.9, 1.2),
        ("offers", tables["gencost"], c.COST + 1, 0.7, 1.3),
    ):
        if rng.random() < 0.6:
            table[:, column] *= rng.uniform(low, high, len(table))
            given[name] = table[:, column].copy()
    if rng.random() < 0.3:
        given["pmin"] = gen[:, c.PMIN] = 0.1 * gen[:, c.PMAX]
    if rng.random() < 0.4:
        given["outages"] = {"branches": [int(rng.choice([3, 40, 66]))], "generators": [2] * rng.integers(2)}
    return given, lmpcore.read(tables).without(**given.get("outages", {}))


@pytest.mark.parametrize("options", MODELS)
def test_warm_equals_cold_through_random_changes(options):
    case, rng = load(NAME), np.random.default_rng(5)
    market = lmpcore.Market(case, **options)
    for _ in range(15):
        given, same = random_change(case, rng)
        assert_same(market.price(**given), lmpcore.price(same, **options))
    assert_same(market.price(), priced(NAME, **options))


@pytest.mark.parametrize("name", ["case2746wp", "pglib_opf_case500_goc__api", "pglib_opf_case240_pserc"])
def test_warm_hours_equal_cold_ones_where_limits_are_tied(name):
    case, rng = load(name), np.random.default_rng(0)
    market, own = lmpcore.Market(case), case.buses.pd.to_numpy()
    market.price()
    saved = []
    for hour in range(1, 5):
        pd = own * (1 - 0.004 * hour) * rng.normal(1, 0.001, len(own))
        warm, cold = market.price(pd=pd), lmpcore.price(case.with_load(pd=pd))
        assert_same(warm, cold)
        assert warm.unique == cold.unique
        saved.append(cold.iterations - warm.iterations)
    assert np.median(saved) > 5


LOSSLESS = {
    "congested": (lambda: load(NAME), {"model": "dc"}),
    "soft": (lambda: load(NAME).scale_load(1.3), {"model": "dc", "penalties": lmpcore.Penalties(flow=40)}),
    "shedding": (lambda: load("pjm5").scale_load(1.6), {"model": "dc", "penalties": PENALTIES}),
    "secured": (lambda: load("pjm5"), {"model": "dc", "contingencies": "n-1"}),
    "voltages": (lambda: load("case30"), {"model": "linear", "losses": "none"}),
    "links": (with_capability_curves, {"model": "linear", "losses": "none"}),
}


@pytest.mark.parametrize("name", LOSSLESS)
def test_lossless_hours_keep_their_shift_factors_and_equal_cold_ones(name, monkeypatch):
    (build, options), rng = LOSSLESS[name], np.random.default_rng(3)
    case = build()
    hours = [case.buses.pd.to_numpy() * rng.uniform(0.96, 1.0, len(case.buses)) for _ in range(8)]
    colds = [lmpcore.price(case.with_load(pd=pd), **options) for pd in hours]
    market, solved, monitor = lmpcore.Market(case, **options), set(), Stage.monitor

    def spy(stage, limits):
        solved.add(id(pd))
        monitor(stage, limits)

    monkeypatch.setattr(Stage, "monitor", spy)
    for pd, cold in zip(hours, colds, strict=True):
        assert_same(market.price(pd=pd), cold)
    assert 1 <= len(solved) <= 3


def test_a_series_is_read_by_its_keys_in_any_order():
    market = lmpcore.Market(load("case300"), model="dc")
    pd = 0.9 * market.case.buses.pd
    expected = market.price(pd=pd.to_numpy()).cost
    assert [market.price(pd=given).cost for given in (pd, pd.iloc[::-1])] == pytest.approx([expected] * 2)


def test_a_limit_that_first_binds_in_a_warm_hour_is_not_missed():
    market = lmpcore.Market(small_grid([0, 40], [(1, 100, 20), (2, 100, 35)], [(1, 2, 50)]), model="dc")
    prices = [market.price(pd=np.array([0.0, pd])).lmp[1] for pd in (40, 45, 60, 70, 30)]
    assert prices == pytest.approx([20, 20, 35, 35, 20])


@pytest.mark.parametrize("model", ["ac", "linear", "dc"])
def test_a_failed_call_leaves_the_market_usable(model):
    case = load("case30")
    market = lmpcore.Market(case, model=model)
    first = market.price()
    kept = first.lmp.copy()
    with pytest.raises(lmpcore.InfeasibleError):
        market.price(pd=case.buses.pd * 3)
    with pytest.raises(lmpcore.CaseError):
        market.price(pd=[1, 2])
    assert_same(
        market.price(pd=case.buses.pd * 0.9),
        lmpcore.price(case.with_load(pd=case.buses.pd * 0.9), model=model),
    )
    assert_same(market.price(), first)
    assert np.array_equal(first.lmp, kept)


def test_an_outage_that_splits_the_grid_gives_each_island_its_prices():
    market = lmpcore.Market("pjm5", model="dc")
    market.price()
    assert market.price(outages=[3, 6]).lmp == pytest.approx([35, 35, 35, 35, 10])


def test_an_offer_moves_a_piecewise_curve_and_keeps_its_shape():
    case = load("pjm5_costs")
    moved = case.with_costs({5: [(0, 0), (300, 3600), (600, 8100)]})
    assert_same(lmpcore.Market(case).price(offers={5: 12}), lmpcore.price(moved))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"pd": [np.nan] * 8}, "pd holds NaN"),
        ({"qd": {15: np.inf}}, "qd is infinite at bus 15"),
        ({"pd": {77: 5.0}}, "at bus 77, which is out of service"),
        ({"pmax": {2: -1}}, "generator 2 has pmin 0 and pmax -1"),
        ({"offers": {9: 1}}, "no generator 9"),
        ({"outages": [0]}, "no branch 0"),
        ({"outages": "n-1"}, "list of branch numbers"),
        ({"outages": [1, 4]}, "bus 15.*no supply"),
    ],
)
def test_bad_changes_are_named(given, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        lmpcore.Market(load("pjm5_islands")).price(**given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modle": "dc"}, "did you mean model"),
        ({"model": "AC"}, "use 'ac', 'linear' or 'dc'"),
        ({"losses": "fnd"}, "losses does not apply to model='ac'"),
        ({"model": "linear", "losses": "vector"}, "does not apply with model='linear'"),
        ({"model": "dc", "solver": "ipopt"}, "use 'auto' or 'osqp'"),
        ({"model": "dc", "flow_limit": "mva"}, "flow_limit does not apply"),
        ({"model": "dc", "reactive_reference": "slack"}, "reactive_reference does not apply"),
        ({"seed": 1}, "only to solver='genetic'"),
        ({"penalties": 1000}, "must be lmpcore.Penalties"),
        ({"contingencies": "n-2"}, "'n-1' or a list"),
        ({"contingencies": [7]}, "no branch 7"),
    ],
)
def test_an_option_that_does_not_apply_says_so(options, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        lmpcore.Market("pjm5", **options)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_kept_result_is_still_tabled_after_the_offers_have_changed(model):
    market = lmpcore.Market(load("case30"), model=model)
    kept, _ = (market.price(pmax={2: most}) for most in (30.0, 70.0))
    alone = lmpcore.Market(load("case30"), model=model).price(pmax={2: 30.0})
    assert kept.generators.loc[2, "p"] == pytest.approx(30)
    assert kept.generators.equals(alone.generators)


def test_a_market_survives_pickling():
    market = lmpcore.Market(load("case30"), flow_limit="mw", penalties=lmpcore.Penalties(flow=50))
    first = market.price()
    assert_same(pickle.loads(pickle.dumps(market)).price(), first)


def test_markets_in_threads_give_the_digits_of_one_alone():
    case = load("case300")

    def day(_):
        market = lmpcore.Market(case)
        return [market.price(pd=case.buses.pd * scale).lmp for scale in np.linspace(0.95, 1, 8)]

    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(found, day(0)) for found in pool.map(day, range(4)))


def test_the_core_lets_other_threads_run():
    """With no forced switches, the watcher runs during the core's calls only if they release the lock."""
    core = form_of(market := lmpcore.Market(load("case2746wp"))).newton.core
    market.price()
    inside, seen, go = [False], [], threading.Event()
    watcher = threading.Thread(target=lambda: (go.wait(), seen.append(inside[0])))
    watcher.start()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        go.set()
        inside[0] = True
        for _ in range(2000):
            if not seen:
                core.start_barrier(_core.Manner.quick, 0.0)
        inside[0] = False
    finally:
        sys.setswitchinterval(interval)
    watcher.join()
    assert seen == [True]


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_memory_stays_flat_over_a_thousand_calls(model):
    case, rng = load("case300"), np.random.default_rng(0)
    market, own = lmpcore.Market(case, model=model), case.buses.pd.to_numpy()

    def resident_after(calls):
        for _ in range(calls):
            market.price(pd=own * rng.uniform(0.97, 1))
        gc.collect()
        return psutil.Process().memory_info().rss

    before = resident_after(50)
    # One array of prices kept from each call would be 2.4 MB.
    assert resident_after(1000) - before < 2e6


@pytest.mark.parametrize("part", ["state", "outputs", "prices", "multipliers"])
def test_an_answer_that_is_slightly_wrong_is_never_returned(part, monkeypatch):
    solve = sparse.SparseForm.solve

    def spoilt(form):
        found = solve(form)
        own = found.dispatches[0]
        return dataclasses.replace(
            found, dispatches=(dataclasses.replace(own, **{part: getattr(own, part) * (1 + 1e-4)}),)
        )

    monkeypatch.setattr(sparse.SparseForm, "solve", spoilt)
    with pytest.raises(lmpcore.ConvergenceError, match="fails the optimality check") as caught:
        lmpcore.price("pjm5")
    assert max(caught.value.residuals.values()) > 1e-6


def test_running_out_of_passes_is_an_error_with_the_facts(monkeypatch):
    monkeypatch.setattr(newton, "MOST_PASSES", dict.fromkeys(newton.MOST_PASSES, 2))
    with pytest.raises(lmpcore.ConvergenceError, match="still moving after 2 passes") as caught:
        lmpcore.price(load("case30"))
    assert caught.value.iterations == 4
    assert caught.value.residuals["optimality"] > 1e-3


def test_a_stalled_start_is_rescued_by_the_search_for_conflicts(monkeypatch):
    def stall():
        raise Stalled("the test says so")

    market = lmpcore.Market(load("case30"))
    monkeypatch.setattr(form_of(market), "_start_cold", stall)
    assert_same(market.price(), priced("case30"))


def test_a_cost_with_no_minimum_is_an_error():
    tables = as_pypower(load("pjm5"))
    tables["gen"][0, c.PMAX], tables["gen"][1, c.PMIN] = np.inf, -np.inf
    with pytest.raises(lmpcore.CaseError, match="no minimum: generator [12]"):
        lmpcore.price(tables, model="dc")
