"""The tables of a `Result`, and how it behaves as an object."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.api import makeYbus

import lmpcore
from lmpcore.case import columns as c
from pricing.grids import AWKWARD, THREE_MODELS, edited, fused, small_grid
from support import load, priced

TABLES = ("buses", "generators", "branches", "dc_lines", "constraints")


def test_flows_follow_from_the_voltages():
    case, result = load("case118"), priced("case118")
    bus, branch = case._data.bus.copy(), case._data.branch.copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    _, *ends = makeYbus(case.base_mva, bus, branch)
    voltage, lines = result.vm * np.exp(1j * np.radians(result.buses.va.to_numpy())), result.branches
    for end, admittance in zip(("from", "to"), ends, strict=True):
        power = case.base_mva * voltage[lines[f"{end}_bus"] - 1] * np.conj(admittance @ voltage)
        assert_allclose(lines[f"p_{end}"] + 1j * lines[f"q_{end}"], power, atol=1e-8)
    assert result.buses.va[69] == 30
    assert lines.rating.isna().all()


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("feature", ["bids", "dcline", "islands", "free dc line"])
def test_every_bus_balances(feature, model):
    result = lmpcore.price(AWKWARD[feature](), model=model)
    lines = pd.concat([result.branches, result.dc_lines])
    for kind in "pq" if model == "ac" else "p":
        parts = [result.generators.groupby("bus")[kind].sum(), -result.buses[f"{kind}d"]]
        parts += [-lines.groupby(f"{end}_bus")[f"{kind}_{end}"].sum() for end in ("from", "to")]
        assert_allclose(pd.concat(parts, axis=1).sum(axis=1), 0, atol=1e-5)


def test_rows_out_of_service_carry_nothing_and_missing_values_are_nan():
    ac, dc = priced("pjm5_islands"), priced("pjm5_islands", model="dc")
    assert ac.generators.loc[8][:5].tolist() == [15, 0, 0, False, False]
    assert ac.branches.loc[8, ["p_from", "q_to", "loss", "in_service"]].tolist() == [0, 0, 0, False]
    assert ac.buses.loc[77].isna().all()
    assert np.isnan(
        [*dc.rlmp, *dc.vm, *dc.generators.q, *dc.branches.q_from, *dc.constraints.contingency]
    ).all()
    assert dc.search_history is None
    assert dc.skipped_contingencies == []


def test_fused_buses_share_a_price_and_show_their_load_once():
    buses = lmpcore.price(fused(), model="dc").buses
    assert buses.lmp[2] == buses.lmp[20] == pytest.approx(23.679828)
    assert buses.pd[[2, 20]].tolist() == [300, 0]
    assert buses.loc[9].isna().all()


def test_the_users_base_changes_no_table():
    case = load("pjm5")
    branch = case._data.branch.copy()
    branch[:, [c.BR_R, c.BR_X, c.BR_B]] *= 0.01, 0.01, 100
    other = lmpcore.price(edited(case, base_mva=1.0, branch=branch))
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(other, table), getattr(priced("pjm5"), table), atol=1e-6)


def test_outages_that_split_the_grid_are_listed():
    case = small_grid([0, 10, 10, 10], [(1, 99, 10)], [(1, 2, 0), (1, 2, 0), (3, 4, 0), (2, 3, 0), (1, 3, 0)])
    assert lmpcore.price(case.without(branches=1), model="dc", contingencies="n-1").skipped_contingencies == [
        3
    ]


@pytest.mark.parametrize("model", THREE_MODELS)
def test_later_calls_and_pickling_change_nothing(model):
    case = load("pjm5")
    market, loads = lmpcore.Market(case, model=model, reference="load"), case.buses.pd.to_numpy().copy()
    expected = lmpcore.price(case, model=model, reference="load")
    early, read_late = market.price(pd=loads), market.price(pd=loads)
    early.explain(2)
    loads *= 0.7
    market.price(pd=loads).explain(2)
    for result in (early, read_late, pickle.loads(pickle.dumps(early))):
        for table in TABLES:
            pd.testing.assert_frame_equal(getattr(result, table), getattr(expected, table), atol=1e-5)
        pd.testing.assert_frame_equal(result.contributions(), expected.contributions(), atol=1e-5)
        assert_allclose(result.bonding_factors(2).factors, expected.bonding_factors(2).factors, atol=1e-5)


def test_editing_what_a_result_returns_does_no_harm():
    market = lmpcore.Market(load("pjm5"), model="dc")
    result = market.price()
    table = result.buses
    table.loc[:, :] = 0.0
    result.lmp[:] = 0
    assert result.buses.lmp[4] == result.explain(4).lmp == market.price().lmp[3] == pytest.approx(35)


def test_results_of_one_market_can_be_read_in_threads():
    case = load("case30")
    market = lmpcore.Market(case)
    results = [market.price(pd=case.buses.pd * scale) for scale in np.linspace(0.7, 1, 12)]
    with ThreadPoolExecutor(4) as pool:
        for buses in pool.map(lambda result: result.buses, results):
            assert_allclose(buses.energy + buses.congestion + buses.voltage + buses.loss, buses.lmp)


def test_one_bus_alone():
    case = edited(small_grid([50], [(1, 99, 10)], [(1, 1, 0)]), branch=np.zeros((0, 13)))
    for model in THREE_MODELS:
        result = lmpcore.price(case, model=model)
        assert result.explain(1).offers["generator 1 at bus 1"] == pytest.approx((10, 1))
        assert result.settlement().surplus == pytest.approx(0, abs=1e-6)


def test_prices_and_explanations_need_no_pandas():
    code = "import sys, lmpcore; lmpcore.price('pjm5').explain(2); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
