"""Small grids at the edges of what is ordinary, with prices known by algebra or from IPOPT."""

import numpy as np
import pytest

import lmpcore
from lmpcore.case import columns as c
from pricing.grids import PENALTIES, THREE_MODELS, edited, random_grid, small_grid
from support import as_pypower, load, priced

every_model = pytest.mark.parametrize("model", THREE_MODELS)


@pytest.mark.parametrize("seed", range(25))
def test_random_grids_match_ipopt(seed):
    own, peer = (lmpcore.price(random_grid(seed), penalties=PENALTIES, solver=s) for s in ("auto", "ipopt"))
    assert own.cost == pytest.approx(peer.cost, rel=1e-6)
    assert np.append(own.lmp, own.rlmp) == pytest.approx(np.append(peer.lmp, peer.rlmp), abs=1e-3)


@every_model
def test_one_bus_alone(model):
    result = lmpcore.price(small_grid([70], [(1, 50, 10), (1, 50, 25)], []), model=model)
    assert (result.lmp[0], result.cost) == pytest.approx((25, 50 * 10 + 20 * 25))


@every_model
def test_with_no_load_the_price_is_that_of_the_first_mw(model):
    result = lmpcore.price(small_grid([0, 0], [(1, 50, 20), (2, 50, 35)], [(1, 2, 0)]), model=model)
    assert result.lmp == pytest.approx(20, abs=1e-5)
    assert not result.unique


@pytest.mark.parametrize("solver", ["auto", "osqp"])
@pytest.mark.parametrize("seed", range(6))
def test_a_fixed_magnitude_is_no_tie(seed, solver):
    case, rng = load("case9"), np.random.default_rng(seed)
    bus = case._data.bus.copy()
    bus[:3, c.VMAX] = bus[:3, c.VMIN] = 1.04
    market = lmpcore.Market(edited(case, bus=bus), solver=solver)
    assert all(market.price(pd=bus[:, c.PD] * rng.uniform(0.3, 1.5, 9)).unique for _ in range(6))


def with_charging(case, charging):
    branch = case._data.branch.copy()
    branch[:, c.BR_B] = charging
    return edited(case, branch=branch)


@pytest.mark.parametrize("seed", range(40))
def test_with_no_load_and_no_loss_the_price_is_still_that_of_the_first_mw(seed):
    """Each end absorbs its own charging, so the losses are at their minimum of zero and fix no price."""
    rng = np.random.default_rng(seed)
    offers = rng.uniform(10, 60, 3)
    units = [(bus, 5, offer) for bus, offer in zip((1, 1, 2), offers, strict=True)]
    case = small_grid([0, 0], units, [(1, 2, 4), (2, 1, 4)], r=rng.uniform(0.005, 0.02))
    result = lmpcore.price(with_charging(case, rng.uniform(0.01, 0.04, 2)))
    assert result.lmp == pytest.approx(offers.min(), rel=1e-5)
    assert not result.unique


@pytest.mark.parametrize("seed", range(15))
def test_an_idle_grid_with_no_unit_at_the_reference_bus(seed):
    """The voltage level hardly matters to the cost, so only accurate steps find its best in few passes."""
    rng = np.random.default_rng(seed)
    lines = [(1, 2, 0), (1, 3, 18), (2, 4, 0), (4, 1, 10), (4, 1, 0), (2, 3, 17)]
    units = [(bus, 12, rng.uniform(10, 60)) for bus in (4, 4, 3, 2)]
    case = with_charging(small_grid([0] * 4, units, lines, r=0.01), rng.uniform(0, 0.04, 7)[1:])
    result = lmpcore.price(case)
    assert result.lmp == pytest.approx(lmpcore.price(case, solver="ipopt").lmp, rel=1e-4)
    assert result.iterations <= 50


@every_model
@pytest.mark.parametrize("factor", [1e-6, 1e6, -1])
def test_the_size_and_sign_of_offers_do_not_matter(model, factor):
    case = small_grid([0, 80], [(1, 100, 20 * factor), (2, 100, 35 * factor)], [(1, 2, 0)])
    assert lmpcore.price(
        case, model=model, **{"losses": "none"} if model == "linear" else {}
    ).lmp == pytest.approx(min(20 * factor, 35 * factor), rel=1e-6)


@every_model
@pytest.mark.parametrize("backstops", [1, 9])
def test_idle_backstop_offers_do_not_blur_the_prices(model, backstops):
    tables = as_pypower(load("case9"))
    spare = np.repeat(tables["gen"][:1], backstops, axis=0)
    spare[:, [c.PMIN, c.QMIN, c.QMAX]] = 0
    tables["gen"] = np.vstack([tables["gen"], spare])
    tables["gencost"] = np.vstack([tables["gencost"], [[2, 0, 0, 3, 0, 1e9, 0]] * backstops])
    assert lmpcore.price(tables, model=model).lmp == pytest.approx(priced("case9", model=model).lmp, rel=1e-5)


@every_model
def test_a_grid_that_is_mostly_couplers(model):
    lines = [(bus, bus + 1, 0) for bus in range(1, 6)]
    case = small_grid([0, 0, 0, 0, 0, 50], [(1, 100, 20)], lines, r=0.01)
    branch = case._data.branch.copy()
    branch[1:, c.BR_R], branch[1:, c.BR_X] = 0, 1e-7
    result = lmpcore.price(edited(case, branch=branch), model=model)
    merged = lmpcore.price(small_grid([0, 50], [(1, 100, 20)], lines[:1], r=0.01), model=model)
    assert (result.cost, result.lmp[-1]) == pytest.approx((merged.cost, merged.lmp[-1]), rel=1e-5)


@pytest.mark.parametrize("seed", range(14))
def test_a_congested_coupler_is_priced_by_the_cost_of_one_more_mw(seed):
    rng = np.random.default_rng(seed)
    loads, units = (
        np.array([0, rng.uniform(0, 20), rng.uniform(60, 120)]),
        [(1, 200, 20), (3, 200, rng.uniform(30, 60))],
    )
    case = small_grid(loads, units, [(1, 2, 40), (2, 3, 0), (1, 3, 0)], r=0.01)
    branch = case._data.branch.copy()
    branch[0, [c.BR_R, c.BR_X]] = 1e-4 * rng.uniform(0, 0.1), 1e-4
    market = lmpcore.Market(edited(case, branch=branch))
    lmp = market.price().lmp[1]
    more, less = (market.price(pd={2: loads[1] + step}).cost for step in (0.01, -0.01))
    assert lmp == pytest.approx((more - less) / 0.02, rel=1e-4)


def test_a_unit_with_no_limit_follows_any_load():
    market = lmpcore.Market(small_grid([0, 5], [(1, np.inf, 20)], [(1, 2, 0)]), model="dc")
    assert market.price(pd=[0, 5e5]).cost == pytest.approx(20 * 5e5)


@pytest.mark.parametrize(
    "options", [{"model": "linear"}, {"model": "dc", "contingencies": "n-1"}, {"model": "dc"}]
)
def test_reactances_that_cancel_are_an_error_in_the_case(options):
    case = small_grid([0, 50], [(1, 100, 20)], [(1, 2, 0), (1, 2, 0)])
    branch = case._data.branch.copy()
    branch[1, c.BR_X] *= -1
    with pytest.raises(lmpcore.CaseError, match="singular"):
        lmpcore.price(edited(case, branch=branch), **options)


def test_a_branch_without_reactance_is_refused_in_dc_alone():
    case = small_grid([0, 50], [(1, 100, 20)], [(1, 2, 0)], r=0.01)
    branch = case._data.branch.copy()
    branch[0, c.BR_X] = 0
    assert lmpcore.price(edited(case, branch=branch)).lmp[1] > 20
    with pytest.raises(lmpcore.CaseError, match="branch 1 has no reactance"):
        lmpcore.price(edited(case, branch=branch), model="dc")
