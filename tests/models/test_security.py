"""Contingencies, penalties and the explanation of infeasible cases."""

import pickle

import numpy as np
import pytest
from pypower.api import ext2int, makeBdc
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

import lmpcore
from lmpcore import Penalties
from lmpcore.case import columns as c
from support import as_pypower, load, priced

MODELS = ["ac", "linear", "dc"]


def with_ratings(name, normal, emergency):
    tables = as_pypower(load(name))
    tables["branch"][:, c.RATE_C] = tables["branch"][:, c.RATE_A] * emergency
    tables["branch"][:, c.RATE_A] *= normal
    tables["branch"][:, [c.ANGMIN, c.ANGMAX]] = 0
    return lmpcore.read(tables)


def one_network_per_outage(case, penalty):
    """The cost and prices of an LP in angles, with a copy of the grid for each outage that keeps it whole."""
    tables = ext2int(as_pypower(case))
    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    units = sparse.csc_array(
        (np.ones(len(gen)), (gen[:, 0].astype(int), np.arange(len(gen)))), (len(bus), len(gen))
    )
    balances, flows, ratings = [], [], []
    for lost in range(-1, len(branch)):
        rest = branch if lost < 0 else np.delete(branch, lost, axis=0)
        balance, flow, _, _ = makeBdc(100, bus, rest)
        if connected_components(balance)[0] == 1:
            balances.append(balance[:, 1:])
            flows.append(flow[:, 1:])
            ratings.append(rest[:, c.RATE_A if lost < 0 else c.RATE_C])
    flow, rating = sparse.block_diag(flows), np.concatenate(ratings)
    idle, over = sparse.csc_array((len(rating), len(gen))), -sparse.eye_array(len(rating))
    unused = sparse.csc_array((len(bus) * len(balances), len(rating)))
    answer = linprog(
        np.concatenate(
            [tables["gencost"][:, -2], np.zeros(flow.shape[1]), np.full(len(rating), penalty or 0)]
        ),
        sparse.block_array([[idle, flow, over], [idle, -flow, over]]),
        np.tile(rating, 2),
        sparse.hstack([sparse.vstack([units] * len(balances)), -sparse.block_diag(balances), unused]),
        np.tile(bus[:, c.PD], len(balances)),
        [
            *gen[:, [c.PMIN, c.PMAX]],
            *[(None, None)] * flow.shape[1],
            *[(0, penalty and np.inf or 0)] * len(rating),
        ],
    )
    return answer.fun, answer.eqlin.marginals.reshape(-1, len(bus)).sum(axis=0)


def test_the_five_bus_system_under_n_minus_1():
    result = priced("pjm5", model="dc", contingencies="n-1")
    assert result.cost == pytest.approx(18940)
    assert result.lmp == pytest.approx([30, 30, 30, 30, 10])
    assert result.constraints.index.tolist() == ["line 6 (4-5) if line 3 (1-5) is lost"]


@pytest.mark.parametrize(
    ("name", "normal", "emergency", "penalty"),
    [
        ("pglib_opf_case57_ieee", 1.0, 1.0, None),
        ("pglib_opf_case39_epri", 1.0, 1.4, None),
        ("pglib_opf_case30_ieee", 1.1, 1.3, 20.0),
        ("pglib_opf_case57_ieee", 0.7, 0.75, 3.0),
    ],
)
def test_dc_equals_one_copy_of_the_network_per_outage(name, normal, emergency, penalty):
    case = with_ratings(name, normal, emergency)
    result = lmpcore.price(case, model="dc", contingencies="n-1", penalties=Penalties(flow=penalty))
    cost, lmp = one_network_per_outage(case, penalty)
    assert result.constraints.contingency.notna().any()
    assert result.cost == pytest.approx(cost, rel=1e-8)
    assert result.lmp == pytest.approx(lmp, abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_no_outage_overloads_a_line_and_splitting_outages_are_listed(model):
    case = with_ratings("pglib_opf_case57_ieee", 1.0, 1.05)
    lodf, ratings = lmpcore.sensitivities(case).lodf(), case.branches.rating_c.to_numpy()[:, None]

    def worst_overload(result):
        flows = result.branches.p_from.to_numpy()
        return np.nanmax(np.abs(flows[:, None] + lodf * flows) - ratings)

    secure = lmpcore.price(case, model=model, contingencies="n-1")
    assert abs(worst_overload(secure)) < 1e-5 < 1 < worst_overload(lmpcore.price(case, model=model))
    assert secure.skipped_contingencies == [45]
    listed = secure.constraints.contingency.dropna().astype(int).tolist()
    assert lmpcore.price(case, model=model, contingencies=listed).cost == pytest.approx(secure.cost, rel=1e-7)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_secure_market_is_the_same_warm_and_cold(model):
    case = load("pglib_opf_case118_ieee")
    options = {"model": model, "contingencies": "n-1", "penalties": Penalties(flow=200, load_shed=2000)}
    market = lmpcore.Market(case, **options)
    for scale in (1.0, 0.98, 0.8, 1.05):
        pd = case.buses.pd * scale
        assert market.price(pd=pd).lmp == pytest.approx(
            lmpcore.price(case.with_load(pd=pd), **options).lmp, abs=1e-4
        )


@pytest.mark.parametrize("model", MODELS)
def test_penalties_above_every_shadow_price_change_nothing(model):
    soft = lmpcore.price(load("case30"), model=model, penalties=Penalties(1e4, 1e7, 1e4))
    assert soft.lmp == pytest.approx(priced("case30", model=model).lmp, abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_a_cheap_flow_penalty_is_paid_and_sets_the_shadow_price(model):
    result = lmpcore.price("pjm5", model=model, penalties=Penalties(flow=3))
    limits = result.constraints.query("kind == 'flow'")
    assert limits.shadow_price.to_numpy() == pytest.approx(3)
    assert (limits.violation > 1).all()
    offers = result.generators.p @ [14, 15, 30, 35, 10]
    assert result.cost == pytest.approx(offers + 3 * limits.violation.sum())


@pytest.mark.parametrize("model", ["ac", "linear"])
def test_a_voltage_penalty_is_in_dollars_per_unit_of_voltage(model):
    case = load("case14").with_voltage_band(0.999, 1.001)
    limits = lmpcore.price(case, model=model, penalties=Penalties(voltage=500)).constraints
    assert limits.query("violation > 0").shadow_price.max() == pytest.approx(500)
    assert limits.shadow_price.max() <= 500 * (1 + 1e-9)


def test_load_beyond_all_supply_is_shed_at_its_price():
    case = load("pjm5").scale_load(2).with_ratings(0)
    result = lmpcore.price(case, model="dc", penalties=Penalties(load_shed=900))
    assert result.lmp == pytest.approx(900)
    assert result.buses.shed.sum() == pytest.approx(1800 - 1530)


@pytest.mark.parametrize("model", MODELS)
def test_a_shortage_of_supply_is_named_with_its_size(model):
    with pytest.raises(lmpcore.InfeasibleError, match="(?s)supply.* falls short.*Penalties") as caught:
        lmpcore.price(load("pjm5").scale_load(2).with_ratings(0), model=model)
    assert 270 <= caught.value.constraints[0].violation + 1e-6 < 290
    assert ("local" in str(caught.value)) == (model == "ac")


@pytest.mark.parametrize("model", MODELS)
def test_limits_in_conflict_are_named_with_the_amount(model):
    case = load("pjm5").with_ratings({1: 100, 4: 150})
    with pytest.raises(lmpcore.InfeasibleError) as caught:
        lmpcore.price(case, model=model, **{"flow_limit": "mw"} if model == "ac" else {})
    conflicts = pickle.loads(pickle.dumps(caught.value)).constraints
    worst = {conflict.element: conflict for conflict in conflicts[::-1]}
    assert set(worst) <= {1, 4}
    # Bus 2 takes 300 MW through these two lines alone.
    assert sum(conflict.violation for conflict in worst.values()) == pytest.approx(50, abs=1.5)
    assert conflicts[0].name in str(caught.value)


def test_contingencies_given_once_hold_for_every_set_of_outages():
    once, listed = (lmpcore.Market("pjm5", model="dc", contingencies=each) for each in (iter([1, 2]), [1, 2]))
    unsecured = lmpcore.Market("pjm5", model="dc").price(outages=[5]).cost
    assert once.price(outages=[5]).cost == listed.price(outages=[5]).cost > unsecured + 1


def test_deep_scarcity_does_not_hold_the_next_hour_at_low_voltage():
    case = load("case39")
    market = lmpcore.Market(case, penalties=Penalties(1e4, 1e6, 1e4))
    market.price(pd=2 * case.buses.pd, qd=2 * case.buses.qd)
    assert market.price().lmp == pytest.approx(priced("case39").lmp, abs=1e-5)


def test_the_polish_grid_at_a_tenth_more_load():
    case = load("case2746wp").scale_load(1.1)
    with pytest.raises(lmpcore.InfeasibleError, match=r"line \d+"):
        lmpcore.price(case)
    result = lmpcore.price(case, penalties=Penalties(flow=1000, voltage=1e5, load_shed=5000))
    assert result.buses.shed.sum() > 100
    assert result.lmp.max() > 4000


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "high"])
def test_a_penalty_must_be_a_positive_price(value):
    with pytest.raises(lmpcore.CaseError, match="the flow penalty"):
        Penalties(flow=value)
