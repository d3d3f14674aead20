"""Payments, against identities of the optimality conditions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lmpcore
from pricing.grids import AWKWARD, PENALTIES, every_model, random_grid, with_free_dc_line
from support import load, priced


@pytest.mark.parametrize(
    "name", ["case5", "pglib_opf_case118_ieee", "pglib_opf_case2000_goc", "pjm5_islands", "case300"]
)
def test_the_lossless_surplus_is_shadow_prices_times_limits(name):
    result = priced(name, model="dc")
    money, limits = result.settlement(), result.constraints
    close = pytest.approx(limits.shadow_price @ limits.limit, abs=1e-9 * money.load_payment)
    assert money.surplus == close
    assert money.congestion_rent == close


@pytest.mark.parametrize("seed", range(8))
def test_so_it_is_with_outages_and_penalties(seed):
    result = lmpcore.price(random_grid(seed), model="dc", contingencies="n-1", penalties=PENALTIES)
    assert result.settlement().surplus == pytest.approx(result.relief().rent.sum(), abs=1e-4)


@pytest.mark.parametrize("name", ["case5", "case30", "pglib_opf_case118_ieee"])
def test_the_ac_surplus_follows_from_homogeneity(name):
    # Power is quadratic in voltage, so the surplus is the rent plus half of each voltage limit's worth.
    result = priced(name)
    limits = result.constraints
    share = np.where(limits.kind == "flow", 1, np.where(limits.index.str.startswith("maximum"), 0.5, -0.5))
    assert result.settlement().surplus == pytest.approx(
        (share * limits.shadow_price) @ limits.limit, rel=1e-6
    )


@every_model
@pytest.mark.parametrize("feature", ["bids", "costs", "dcline", "islands", "fused"])
def test_the_parts_add_up(feature, options):
    result = lmpcore.price(AWKWARD[feature](), **options)
    money, buses, units = result.settlement(), result.buses, result.generators
    assert money.load_payment == pytest.approx((buses.lmp * buses.pd).sum() + (buses.rlmp * buses.qd).sum())
    assert money.load_payment == pytest.approx(money.loads.payment.sum())
    at_units = buses.loc[units.bus]
    assert_allclose(money.generators.active, at_units.lmp.to_numpy() * units.p)
    assert_allclose(money.generators.reactive, at_units.rlmp.to_numpy() * units.q, atol=1e-9)
    assert money.generator_revenue == pytest.approx(money.generators.revenue.sum())
    assert money.surplus == pytest.approx(money.load_payment - money.generator_revenue)
    assert_allclose(money.components.sum(min_count=1), money.totals.loc["surplus"], atol=1e-4)
    assert money.generators.cost.sum() == pytest.approx(result.cost)


def test_profits_follow_the_offers_of_that_call():
    result = lmpcore.Market(load("pjm5_costs"), model="dc").price(offers={1: 5, 5: 8})
    p, units = result.generators.p, result.settlement().generators
    assert units.cost[1] == pytest.approx(5 * p[1])
    assert units.cost[5] == pytest.approx(np.interp(p[5], [0, 300, 600], [0, 2400, 5700]))
    assert units.profit[1] == pytest.approx((result.lmp[0] - 5) * p[1])


def test_reactive_and_standing_costs_count():
    result = priced("case30Q")
    assert result.settlement().generators.cost.sum() == pytest.approx(result.cost)
    assert priced("case9", model="dc").settlement().generators.cost.sum() == pytest.approx(
        5216.0266, abs=1e-3
    )


def test_shed_load_pays_nothing():
    result = lmpcore.price(load("pjm5").scale_load(2), penalties=PENALTIES)
    buses, loads = result.buses.query("pd > 0"), result.settlement().loads
    served = 1 - buses.shed / buses.pd
    assert served.min() < 0.9
    assert_allclose(loads.payment[buses.index], served * (buses.lmp * buses.pd + buses.rlmp * buses.qd))


def test_rights_that_match_the_dispatch_are_just_funded():
    result = priced("pjm5", model="dc")
    net = result.generators.groupby("bus").p.sum().sub(result.buses.pd, fill_value=0)
    rights = pd.DataFrame({"source": net.index, "sink": 4, "mw": net.to_numpy()}, index=list("abcde"))
    money = result.settlement(rights)
    assert money.ftrs.price["e"] == pytest.approx(35 - 10)
    assert money.ftr_payout == pytest.approx(240 * 52.034358)
    assert money.revenue_adequate is True
    oversold = result.settlement(rights.assign(mw=rights.mw * 1.01))
    assert oversold.revenue_adequate is False
    assert "falls 124.88 short" in str(oversold)
    assert result.settlement().revenue_adequate is None


def test_rights_hedge_congestion_and_not_losses():
    result = priced("pjm5")
    congestion = result.buses.congestion
    assert result.settlement([(5, 2, 10)]).ftr_payout == pytest.approx(10 * (congestion[2] - congestion[5]))


def test_a_right_between_islands_pays_their_price_difference():
    result = lmpcore.price(with_free_dc_line(), model="dc")
    lmp = result.buses.lmp
    assert result.settlement([(9001, 15, 1)]).ftr_payout == pytest.approx(lmp[15] - lmp[9001])


def test_rights_come_in_any_table(tmp_path):
    (tmp_path / "ftrs.csv").write_text("Holder;MW;Source;Sink\nA;2,5;5;4\n")
    result = priced("pjm5", model="dc")
    forms = [
        tmp_path / "ftrs.csv",
        [{"source": 5, "sink": 4, "MW": 2.5}],
        {"source": [5], "sink": [4], "mw": [2.5]},
    ]
    for rights in [*forms, np.array([[5, 4, 2.5]]), pd.DataFrame(forms[2]).set_index(["source", "sink"])]:
        assert result.settlement(rights).ftr_payout == pytest.approx(62.5)
    assert result.settlement([]).ftr_payout == 0


@pytest.mark.parametrize(
    ("rights", "words"),
    [
        ([(15, 8, 1)], "row 1: the sink, bus 8, is not in"),
        ([(15, 42, 1), (77, 42, 1)], "row 2: the source, bus 77, has no price"),
        ([(15, 42, None)], "mw is empty"),
        ([(15, 42, "lots")], "lots"),
        ([(15, 42)], "no table"),
        (7, "no table"),
        ({"from": [15], "sink": [42], "mw": [1]}, "has no column source"),
    ],
)
def test_bad_rights_are_refused(rights, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        priced("pjm5_islands", model="dc").settlement(rights)
