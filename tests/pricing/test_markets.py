"""Interfaces, reserves and stores in a result, against IPOPT, HiGHS, MATPOWER and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lmpcore
from markets import SMALL, day, known, known_cost, market_case
from support import assert_matches, price_error


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("name", [*SMALL, "case2746wp"])
def test_an_hour_has_the_known_prices(name, model):
    result, true = lmpcore.price(market_case(name, "hour"), model=model), known(name, "hour", model)
    assert_matches(result, true.lmp, true.get("rlmp"), known_cost(name, "hour", model))
    reserves, prices = result.reserves, known(name, "hour", model, ".reserves").set_index("reserve").price
    assert price_error(reserves.price, prices, true.lmp) <= 1e-4
    assert (reserves.met + reserves.shortage >= reserves.mw - 1e-6).all()
    awards = result.awards
    assert awards.mw @ awards.price == pytest.approx(reserves.met @ reserves.price)
    assert result.settlement().reserve_payment == pytest.approx(reserves.met @ reserves.price)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_days_money_adds_up(model):
    name = "pglib_opf_case73_ieee_rts"
    results = day(name, "all", model)
    prices = np.concatenate([each.reserves.price for each in results])
    assert price_error(prices, known(name, "all", model, ".reserves").price, results[0].lmp) <= 1e-4
    for result in results[::3]:
        money, stores, reserves = result.settlement(), result.storage, result.reserves
        assert_allclose(money.storage.active, result.buses.lmp[stores.bus].to_numpy() * stores.p)
        assert money.surplus == pytest.approx(
            money.load_payment - money.generator_revenue - money.storage_revenue
        )
        assert money.components.total.sum() == pytest.approx(money.surplus, abs=1e-3)
        short = reserves.shortage @ reserves.price
        assert money.generators.cost.sum() + money.storage.cost.sum() + short == pytest.approx(result.cost)
