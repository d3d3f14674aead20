"""Bonding factors, shadow prices and ties, against solving again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lmpcore
from pricing.grids import PENALTIES, THREE_MODELS, assert_explained, edited, small_grid, with_angle_limit
from support import load, priced


def test_the_factors_of_case5():
    # Worked out by hand from the case's susceptances.
    bonds = priced("case5", model="dc").bonding_factors(1)
    assert bonds.offers.to_dict() == {"generator 3 at bus 3": 30, "generator 5 at bus 5": 10}
    assert list(bonds.factors.index) == ["network", "line 6 (4-5)"]
    assert_allclose(bonds.factors, [[0.180130, 0.819870], [0.168738, -0.168738]], atol=5e-7)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case5", {}),
        ("pglib_opf_case118_ieee", {}),
        ("pjm5_islands", {}),
        ("pjm5", {"contingencies": "n-1"}),
        ("pglib_opf_case30_ieee", {"contingencies": "n-1", "penalties": lmpcore.Penalties(flow=100)}),
    ],
)
def test_raising_a_marginal_offer_moves_each_price_by_its_factor(name, options):
    case, step = load(name), 1e-3
    market = lmpcore.Market(case, model="dc", **options)
    result = market.price()
    units, buses = result.generators.query("marginal"), result.buses.dropna(subset="lmp").index
    totals = {bus: result.bonding_factors(bus).factors.sum() for bus in buses}
    assert len(units)
    for unit, at in units.bus.items():
        raised = market.price(offers={unit: case.generators.c1[unit] + step})
        factors = [totals[bus][f"generator {unit} at bus {at}"] for bus in buses]
        assert_allclose((raised.buses.lmp - result.buses.lmp)[buses] / step, factors, atol=1e-6)


def widened(case, name, row, step):
    side = 1 if name.startswith("maximum") else -1
    if row.kind == "voltage":
        return case.with_voltage_band(
            **{"vmax" if side > 0 else "vmin": {row.element: row.limit + side * step}}
        )
    if row.kind == "flow" and np.isnan(row.contingency):
        return case.with_ratings({row.element: row.limit + step})
    table, column = {
        "flow": ("branch", 7),
        "angle": ("branch", 11 + (side > 0)),
        "dc_line": ("dcline", 9 + (side > 0)),
    }[row.kind]
    values = getattr(case._data, table).copy()
    values[row.element - 1, column] += step if row.kind == "flow" else side * step
    return edited(case, **{table: values})


@pytest.mark.parametrize(
    ("name", "options", "kinds"),
    [
        ("case30", {}, {"flow", "voltage"}),
        ("case5", {"flow_limit": "mw"}, {"flow", "voltage"}),
        ("pjm5", {"model": "linear", "losses": "matrix"}, {"flow"}),
        ("pglib_opf_case118_ieee", {"model": "dc"}, {"flow"}),
        ("pjm5", {"model": "dc", "losses": "vector"}, {"flow"}),
        ("pjm5", {"model": "dc", "contingencies": "n-1"}, {"flow"}),
        ("pjm5_dcline", {"model": "dc"}, {"flow", "dc_line"}),
        ("angle", {}, {"angle"}),
        ("angle", {"model": "dc"}, {"angle"}),
    ],
)
def test_a_shadow_price_is_the_saving_from_a_wider_limit(name, options, kinds):
    case = with_angle_limit() if name == "angle" else load(name)
    limits = lmpcore.price(case, **options).constraints
    assert kinds <= set(limits.kind)
    for limit, row in limits.iterrows():
        step = 1e-5 if row.kind == "voltage" else 1e-3
        tighter, wider = (
            lmpcore.price(widened(case, limit, row, by), **options).cost for by in (-step, step)
        )
        # One rating covers both ends of a branch.
        total = limits.shadow_price[(limits.kind == row.kind) & (limits.element == row.element)].sum()
        assert (tighter - wider) / (2 * step) == pytest.approx(total, rel=2e-3)
        assert row.value == pytest.approx(row.limit)


def test_a_unit_at_a_kink_sets_no_price():
    case = small_grid([0, 80], [(1, 200, 0), (2, 200, 25)], [(1, 2, 0)])
    result = lmpcore.price(case.with_costs({1: [(0, 0), (50, 500), (200, 6500)]}), model="dc")
    assert result.generators.p.tolist() == pytest.approx([50, 30])
    assert result.generators.marginal.tolist() == [False, True]
    assert result.bonding_factors(1).offers.to_dict() == {"generator 2 at bus 2": 25}


def test_a_curve_offers_the_price_of_its_marginal_segment():
    case = small_grid([0, 80], [(1, 200, 0)], [(1, 2, 0)]).with_costs([[(0, 0), (50, 500), (200, 6500)]])
    assert lmpcore.price(case, model="dc").bonding_factors(2).offers.to_dict() == {"generator 1 at bus 1": 40}


def test_units_on_one_bus_share_as_they_share_load():
    case = small_grid([0, 80], [(1, 200, 0), (1, 200, 0)], [(1, 2, 0)]).with_costs(
        [(0.1, 10, 0), (0.3, 10, 0)]
    )
    before, after = (lmpcore.price(case.with_load(pd={2: pd}), model="dc") for pd in (80, 81))
    assert_allclose(before.bonding_factors(2).factors.sum(), after.generators.p - before.generators.p)


@pytest.mark.parametrize("solver", ["auto", "osqp"])
@pytest.mark.parametrize("model", THREE_MODELS)
def test_identical_parallel_lines_share_their_shadow_price(model, solver):
    units = [(1, 500, 10), (2, 500, 30)]
    result = lmpcore.price(small_grid([0, 300], units, [(1, 2, 50)] * 3, r=0.002), model=model, solver=solver)
    shadow = result.branches.shadow_price
    assert not result.unique
    assert_allclose(shadow, shadow[1])
    assert shadow[1] == pytest.approx(20, rel=0.02)
    assert_explained(result)
    factors = result.bonding_factors(2).factors
    assert "tie rule" not in factors.columns


def test_lines_in_series_share_and_the_bus_between_is_explained():
    result = lmpcore.price(
        small_grid([0, 0, 300], [(1, 500, 10), (3, 500, 30)], [(1, 2, 50), (2, 3, 50)]), model="dc"
    )
    assert not result.unique
    assert_allclose(result.lmp, [10, 20, 30])
    assert_allclose(result.bonding_factors(2).factors.sum(), [0.5, 0.5])


@pytest.mark.parametrize("previous_load", [50, 100, 150])
def test_load_that_just_fills_a_unit_pays_for_the_next_mw(previous_load):
    market = lmpcore.Market(small_grid([0, 100], [(1, 100, 10), (1, 100, 30)], [(1, 2, 0)]), model="dc")
    market.price(pd=[0, previous_load])
    result = market.price()
    assert not result.unique
    assert_allclose(result.lmp, 30)
    assert result.bonding_factors(2).offers.to_dict() == {"generator 2 at bus 1": 30}
    assert "tie rule" in str(result.explain(2))


def test_a_price_that_no_offer_settles_is_put_down_to_the_tie_rule():
    case = small_grid([0, 100], [(1, 100, 10)], [(1, 2, 0)])
    result = lmpcore.Market(case, model="dc").price(pmin=100)
    assert not result.unique
    assert list(result.bonding_factors(2).offers.index) == ["tie rule"]
    assert_explained(result)


@pytest.mark.parametrize("model", THREE_MODELS)
def test_ordinary_prices_are_unique(model):
    assert priced("case30", model=model).unique


def test_a_penalty_is_an_offer():
    case = small_grid([0, 80], [(1, 200, 10)], [(1, 2, 50)])
    result = lmpcore.price(case, model="dc", penalties=lmpcore.Penalties(flow=500))
    bonds = result.bonding_factors(2)
    assert bonds.offers.to_dict() == {"generator 1 at bus 1": 10, "penalty on line 1 (1-2)": 500}
    assert_allclose(bonds.factors, [[1, 0], [0, 1]], atol=1e-12)
    assert result.constraints.loc["line 1 (1-2)", ["limit", "value", "violation"]].tolist() == pytest.approx(
        [50, 80, 30]
    )
    assert result.contributions().loc[2, "line 1 (1-2)"] == pytest.approx(500)


def test_a_voltage_penalty_is_an_offer_per_unit():
    case = small_grid([0, 300], [(1, 500, 10)], [(1, 2, 0)], r=0.02).with_voltage_band(1.0, 1.02)
    results = [lmpcore.price(case, penalties=lmpcore.Penalties(voltage=price)) for price in (1000, 1001)]
    bonds = results[0].bonding_factors(2)
    fines = bonds.offers.filter(like="penalty on")
    assert_allclose(fines, [1000])
    assert bonds.factors.sum()[fines.index].sum() == pytest.approx(
        results[1].lmp[1] - results[0].lmp[1], rel=1e-3
    )
    assert_explained(results[0])


@pytest.mark.parametrize("model", THREE_MODELS)
def test_shed_load_is_an_offer(model):
    result = lmpcore.price(
        small_grid([0, 300], [(1, 200, 10)], [(1, 2, 0)], r=0.01), model=model, penalties=PENALTIES
    )
    bonds, row = result.bonding_factors(2), result.constraints.loc["load shed at bus 2"]
    assert bonds.offers["load shed at bus 2"] == row.shadow_price == 1000
    assert bonds.factors.sum()["load shed at bus 2"] == pytest.approx(1, abs=0.02)
    assert row.violation == result.buses.shed[2] == pytest.approx(100 + result.branches.loss.sum())
    assert_explained(result)


@pytest.mark.parametrize(("bus", "words"), [(77, "no price"), (3, "has no bus 3"), ("15", "has no bus '15'")])
def test_a_bus_without_a_price_has_no_factors(bus, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        priced("pjm5_islands", model="dc").bonding_factors(bus)
