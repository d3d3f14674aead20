"""What is not unique, what has no price, and the multipliers of the units' limits."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import ppoption, runopf

import lmpcore
from lmpcore.views.terminal import print_summary
from pricing.grids import THREE_MODELS, assert_explained, random_market, small_grid
from support import as_pypower, load, priced


def summary(result):
    print_summary(result._priced, stream := io.StringIO())
    return " ".join(stream.getvalue().split())


@pytest.mark.parametrize("model", THREE_MODELS)
def test_a_range_runs_from_the_last_mw_to_the_next(model):
    case = small_grid([0, 100], [(1, 100, 10), (1, 100, 30)], [(1, 2, 0)])
    result = lmpcore.price(case, model=model)
    assert_allclose(result.ranges.loc["LMP at bus 2", ["value", "low", "high"]].tolist(), [30, 10, 30])
    assert "The LMPs at buses 1 and 2 are not unique: that at bus 1 can be from 10.00 to 30.00" in summary(
        result
    )
    assert "can be from 10.00 to 30.00 $/MWh" in result.explain(2).notes[-1]


def test_a_range_may_have_no_end():
    result = lmpcore.price(small_grid([0, 100], [(1, 100, 10)], [(1, 2, 0)]), model="dc")
    assert result.ranges.loc["LMP at bus 2", ["low", "high"]].tolist() == pytest.approx([10, np.inf])
    assert "10.00 $/MWh or more" in summary(result)


def test_parallel_lines_leave_only_their_shadow_prices_open():
    case = small_grid([0, 300], [(1, 500, 10), (2, 500, 30)], [(1, 2, 50)] * 2)
    result = lmpcore.price(case, model="dc")
    assert result.ranges.kind.tolist() == ["flow", "flow"]
    assert_allclose(result.ranges[["value", "low", "high"]], [[20, 0, 40]] * 2, atol=1e-6)
    assert "Every LMP is unique. 2 shadow prices are not unique" in summary(result)
    assert "This price is unique, but its split is not" in result.explain(2).notes[-1]
    assert "unique" not in str(result.explain(1))


def test_the_polish_ranges_are_the_slopes_of_the_cost_on_each_side():
    market = lmpcore.Market(load("case2746wp"))
    result, name = market.price(), "maximum voltage at bus 157"
    assert result.ranges.query("kind == 'lmp'").element.tolist() == [157, 167]
    tighter = lmpcore.price(market.case.with_voltage_band(vmax={157: market.case.buses.vmax[157] - 1e-6}))
    assert (tighter.cost - result.cost) / 1e-6 == pytest.approx(result.ranges.high[name], rel=0.02)
    assert "unique" not in str(result.explain(2470))


def test_a_unique_result_has_no_ranges():
    assert priced("case30").ranges.empty


@pytest.mark.parametrize("name", ["case5", "case24_ieee_rts"])
def test_the_multipliers_of_the_units_limits_are_pypowers(name):
    options = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COMPTOL=1e-9, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-8)
    true = runopf(as_pypower(load(name)), options)["gen"][:, 21:25]
    found = priced(name).generators[["mu_pmax", "mu_pmin", "mu_qmax", "mu_qmin"]].to_numpy()
    # A unit with no range has two multipliers for one equation, and only their difference counts.
    assert_allclose(found[:, ::2] - found[:, 1::2], true[:, ::2] - true[:, 1::2], atol=2e-3)
    assert (found >= 0).all()


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("seed", [0, 4])
def test_they_are_savings_with_curves_and_reserves(seed, model):
    market = lmpcore.Market(
        random_market(seed), model=model, penalties=lmpcore.Penalties(load_shed=1000, flow=200)
    )
    limits = market.case.generators.assign(pmin=[5, 8, 0, 10, 3])
    units, step = market.price(pmin=limits.pmin).generators, 1e-3
    assert units[["mu_pmin", "mu_pmax"]].any().all()
    for unit in units.index:
        for column, side in (("pmax", 1), ("pmin", -1)):
            wider = {"pmin": limits.pmin} | {column: limits[column] + side * step * (limits.index == unit)}
            saving = market.price(pmin=limits.pmin).cost - market.price(**wider).cost
            assert saving / step == pytest.approx(units[f"mu_{column}"][unit], abs=2e-2)


@pytest.mark.parametrize("name", ["case118", "pglib_opf_case118_ieee"])
def test_no_output_passes_its_limit(name):
    units, limits = priced(name).generators, load(name).generators
    assert (units.p.between(limits.pmin, limits.pmax) & units.q.between(limits.qmin, limits.qmax)).all()


@pytest.mark.parametrize("model", THREE_MODELS)
@pytest.mark.parametrize("change", [{"pmax": {2: 0}}, {"outages": {"branches": [2], "generators": [2]}}])
def test_an_island_without_supply_has_no_price_and_its_load_is_shed(model, change, tmp_path):
    case = small_grid(
        [0, 50, 30, 20], [(1, 200, 10), (3, 100, 30)], [(1, 2, 0), (2, 3, 0), (3, 4, 0)], r=0.01
    )
    market = lmpcore.Market(case, model=model, penalties=lmpcore.Penalties(load_shed=1000))
    result = market.price(**{"outages": [2]} | change)
    assert np.isnan(result.lmp).tolist() == [False, False, True, True]
    assert_allclose(result.buses.shed, [0, 0, 30, 20])
    assert result.constraints.query("kind == 'load_shed'").element.tolist() == [3, 4]
    assert result.contributions().loc[[3, 4]].isna().all(axis=None)
    assert "its load of 20 MW is shed" in str(result.explain(4))
    with pytest.raises(lmpcore.CaseError, match="no price"):
        result.bonding_factors(4)
    assert_explained(result)
    assert "tie rule" not in result.bonding_factors(2).offers
    assert not result.ranges.element.isin([3, 4]).any()
    money = result.settlement()
    assert money.loads.payment.isna().tolist() == [False, False, True, True]
    assert money.load_payment == pytest.approx(money.loads.payment.sum())
    assert "of which 50.0 shed" in summary(result)
    assert "1,000.00 $/MWh" not in repr(result)
    result.report(tmp_path / "report.html")


def test_a_grid_without_any_supply_has_a_whole_result(tmp_path):
    case = small_grid([0, 50], [(1, 100, 10)], [(1, 2, 0)])
    result = lmpcore.Market(case, model="dc", penalties=lmpcore.Penalties(load_shed=100)).price(pmax=0)
    assert "LMP none Load 50.0 MW, of which 50.0 shed" in summary(result)
    assert result.relief().empty
    assert result.settlement().load_payment == 0
    result.report(tmp_path / "report.html")
