"""Components and contributions, against dense algebra on PYPOWER's matrices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pypower.api import dSbr_dV, dSbus_dV, makePTDF, makeYbus

import lmpcore
from lmpcore.case import columns as c
from pricing.grids import AWKWARD, PARTS, PENALTIES, assert_explained, edited, every_model, random_grid
from support import load, priced


def zero_based(case):
    data = case._data
    bus, branch = data.bus.copy(), data.branch.copy()
    bus[:, 0], branch[:, 0], branch[:, 1] = np.arange(len(bus)), data.from_bus, data.to_bus
    return data.base_mva, bus, branch


def ac_derivatives(case, result):
    """The Jacobian in MW, and the force of each binding limit, from the result's public tables."""
    base, bus, branch = zero_based(case)
    ybus, *ends = makeYbus(base, bus, branch)
    voltage = result.vm * np.exp(1j * np.radians(result.buses.va.to_numpy()))
    by_magnitude, by_angle = dSbus_dV(ybus, voltage)
    power = base * np.hstack([by_angle.toarray(), by_magnitude.toarray()])
    from_a, from_m, to_a, to_m, at_from, at_to = dSbr_dV(branch, *ends, voltage)
    forces = {}
    for name, row in result.constraints.iterrows():
        if row.kind == "voltage":
            slope = np.eye(2 * len(bus))[len(bus) + case.buses.index.get_loc(row.element)]
            slope = slope if name.startswith("maximum") else -slope
        else:
            k = row.element - 1
            sending = name.endswith(f"at bus {case.branches.from_bus[k + 1]}")
            angle, magnitude, flow = (from_a, from_m, at_from) if sending else (to_a, to_m, at_to)
            change = np.append(angle.toarray()[k], magnitude.toarray()[k])
            slope = base * (np.conj(flow[k]) * change).real / abs(flow[k])
        forces[name] = row.shadow_price * slope
    return np.vstack([power.real, power.imag]), forces


@pytest.mark.parametrize("name", ["case5", "case30", "pglib_opf_case118_ieee"])
@pytest.mark.parametrize("reactive_reference", ["local", "slack"])
def test_ac_split_equals_dense_algebra(name, reactive_reference):
    case, result = load(name), priced(name, reactive_reference=reactive_reference)
    jacobian, forces = ac_derivatives(case, result)
    count, units, buses = len(result.lmp), case.generators, result.buses
    slack, prices = int(np.argmax(case.buses.type == 3)), np.append(result.lmp, result.rlmp)
    ranged = np.unique(case.buses.index.get_indexer(units.bus[units.qmax > units.qmin]))
    reactive = count + (ranged if reactive_reference == "local" else np.array([slack]))
    rest = np.setdiff1d(np.arange(2 * count), [slack, *reactive])

    def response(force, held=()):
        term = np.zeros(2 * count)
        term[list(held)] = prices[list(held)]
        term[rest] = -np.linalg.solve(jacobian[np.ix_(rest, rest)].T, (force + jacobian.T @ term)[rest])
        return term

    def both(part):
        return np.append(buses[part], buses["rlmp_" + part])

    shares = pd.concat([result.contributions(), result.contributions("rlmp")])
    for limit, force in forces.items():
        assert_allclose(shares[limit], response(force), atol=1e-7)
    flows = result.constraints.index[result.constraints.kind == "flow"]
    assert_allclose(both("congestion"), response(sum(forces[limit] for limit in flows)), atol=1e-7)
    assert_allclose(buses.energy, prices[slack])
    of_active, of_reactive = response(0, [slack]), response(0, reactive)
    if reactive_reference == "local":
        assert_allclose(both("loss"), of_active - np.repeat([prices[slack], 0], count), atol=1e-7)
        assert_allclose(buses.rlmp_energy, of_reactive[count:], atol=1e-7)
        assert_allclose(result.contributions()["reactive support"], of_reactive[:count], atol=1e-7)
    else:
        assert_allclose(buses.rlmp_energy, prices[count + slack], atol=1e-12)
        assert_allclose(both("loss") + both("energy"), of_active + of_reactive, atol=1e-7)


@pytest.mark.parametrize("losses", ["none", "reference"])
def test_dc_follows_equation_17(losses):
    name = "pglib_opf_case118_ieee"
    case, result = load(name), priced(name, model="dc", losses=losses)
    ptdf, lines = makePTDF(*zero_based(case)), result.branches
    assert_allclose(result.buses.congestion, -(lines.shadow_price * np.sign(lines.p_from)) @ ptdf, atol=1e-7)
    loss_factors = (2 * case.branches.r * lines.p_from / case.base_mva) @ ptdf * (losses != "none")
    assert_allclose(result.buses.loss, -loss_factors * result.buses.energy, atol=1e-6)
    assert result.buses.congestion.abs().max() > 1
    assert (result.buses.voltage == 0).all()


def test_linear_loss_component_is_the_loss_factor_times_energy():
    case, result = load("case30"), priced("case30", model="linear")
    base, bus, branch = zero_based(case)
    series = 1 / (branch[:, c.BR_R] + 1j * branch[:, c.BR_X])
    incidence = np.eye(30)[case._data.from_bus] - np.eye(30)[case._data.to_bus]
    active = np.hstack([-series.imag[:, None] * incidence, series.real[:, None] * incidence])
    reactive = np.hstack([-series.real[:, None] * incidence, -series.imag[:, None] * incidence])
    network = np.vstack([incidence.T @ active, incidence.T @ reactive])
    ybus = makeYbus(base, bus, branch)[0].toarray()
    network[30:, 30:] -= np.diag(ybus.sum(axis=1).imag)
    rest = np.setdiff1d(np.arange(60), [0, 30])
    shift = np.zeros((len(branch), 60))
    shift[:, rest] = active[:, rest] @ np.linalg.inv(network[np.ix_(rest, rest)])
    flows, buses = result.branches.p_from.to_numpy() / base, result.buses
    assert_allclose(buses.loss, -buses.energy * (2 * branch[:, c.BR_R] * flows @ shift)[:30], atol=1e-7)
    assert_allclose(
        buses.rlmp_loss, -buses.rlmp_energy * (2 * branch[:, c.BR_X] * flows @ shift)[30:], atol=1e-7
    )


@pytest.mark.parametrize("model", ["linear", "dc"])
def test_lossless_models_have_no_loss_component(model):
    buses = priced("case30", model=model, losses="none").buses
    assert (buses.loss == 0).all()
    assert (
        (buses.rlmp_loss == 0).all() if model == "linear" else buses.filter(like="rlmp").isna().all(axis=None)
    )


@pytest.mark.parametrize("model", ["ac", "linear", "dc"])
@pytest.mark.parametrize(
    "name", ["case5", "case30", "pglib_opf_case118_ieee", "case2746wp", "pglib_opf_case2000_goc"]
)
def test_everything_adds_up_on_standard_cases(name, model):
    assert_explained(priced(name, model=model), sample=4)


@every_model
@pytest.mark.parametrize("feature", AWKWARD)
def test_everything_adds_up_on_awkward_cases(feature, options):
    assert_explained(lmpcore.price(AWKWARD[feature](), reference="load", **options), sample=2)


@pytest.mark.parametrize("seed", range(24))
def test_everything_adds_up_under_scarcity_and_outages(seed):
    options = [
        {},
        {"model": "dc"},
        {"model": "dc", "losses": "matrix"},
        {"model": "linear", "losses": "none"},
    ]
    secured = "n-1" if seed % 3 else None
    assert_explained(
        lmpcore.price(random_grid(seed), penalties=PENALTIES, contingencies=secured, **options[seed % 4]), 2
    )


@every_model
@pytest.mark.parametrize("reference", ["load", 2, {1: 1, 5: 3}])
def test_a_reference_moves_only_components(reference, options):
    plain, moved = priced("pjm5", **options), lmpcore.price(load("pjm5"), reference=reference, **options)
    assert_array_equal(moved.lmp, plain.lmp)
    assert_array_equal(moved.rlmp, plain.rlmp)
    for table in ("generators", "branches", "constraints"):
        pd.testing.assert_frame_equal(getattr(moved, table), getattr(plain, table), check_exact=True)
    assert_allclose(moved.bonding_factors(2).factors, plain.bonding_factors(2).factors, atol=1e-12)
    weights = {"load": [0, 1, 1, 1, 0], "2": [0, 1, 0, 0, 0]}.get(str(reference), [1, 0, 0, 0, 3])
    means = np.average(moved.buses[["lmp", *PARTS]], axis=0, weights=weights)
    assert_allclose(moved.buses.energy, means[0])
    assert_allclose(means[2:], 0, atol=1e-9)
    assert_allclose(np.average(moved.contributions(), axis=0, weights=weights), 0, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"reactive_reference": "slack"}, {"model": "linear", "losses": "none"}]
)
def test_a_reference_bus_acts_as_if_the_case_had_named_it(options):
    case = load("case30")
    bus = case._data.bus.copy()
    bus[[0, 12], c.BUS_TYPE] = c.PV, c.REF
    named, chosen = (
        lmpcore.price(edited(case, bus=bus), **options),
        lmpcore.price(case, reference=13, **options),
    )
    assert_allclose(chosen.buses.loc[:, :"rlmp_loss"], named.buses.loc[:, :"rlmp_loss"], atol=1e-5)


def test_each_island_has_its_own_reference():
    buses = lmpcore.price(load("pjm5_islands"), model="dc", losses="fnd", reference=9002).buses
    assert_allclose(buses.energy[[907, 15, 9001]], buses.lmp[[42, 42, 9002]])
    assert buses.loc[77].isna().all()


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        (6, "has no bus 6"),
        (77, "bus 77 is out of service"),
        ("loads", "give 'load', a bus number"),
        (True, "reference is True"),
        ([1, 2], "has shape"),
        ({15: -1, 42: 2}, "bus 15 the weight -1"),
        ({15: np.nan}, "NaN"),
        ({15: np.inf}, "the weight inf"),
        ({15: 0}, "every bus the weight 0"),
    ],
)
def test_a_bad_reference_is_refused_by_price(reference, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        lmpcore.price(load("pjm5_islands"), model="dc", reference=reference)


def test_weight_on_a_bus_without_a_price_is_reported():
    with pytest.warns(lmpcore.LmpWarning, match="bus 77"):
        buses = lmpcore.price(load("pjm5_islands"), model="dc", reference={77: 1, 15: 1}).buses
    assert buses.energy[42] == pytest.approx(buses.lmp[15])


def test_the_load_reference_follows_each_hour():
    market = lmpcore.Market(load("pjm5"), model="dc", reference="load")
    market.price()
    buses = market.price(pd=[0, 100, 300, 500, 0]).buses
    assert_allclose(buses.energy, buses.lmp @ buses.pd / 900)


@pytest.mark.parametrize(
    ("price", "words"), [("rlmp", "no reactive prices"), ("LMP ", "use 'lmp' or 'rlmp'")]
)
def test_a_price_that_does_not_exist_is_refused(price, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        priced("pjm5", model="dc").contributions(price)


@pytest.mark.parametrize("reference", [None, "load"])
def test_the_general_lu_gives_the_split_where_the_blocks_refuse_a_pivot(reference, monkeypatch):
    by_blocks = lmpcore.price(load("case30"), reference=reference)
    expected = by_blocks.buses, by_blocks.contributions(), by_blocks.contributions("rlmp")
    monkeypatch.setattr("lmpcore.pricing.response._BlockFactors.take", lambda *_: False)
    result = lmpcore.price(load("case30"), reference=reference)
    for own, other in zip(
        (result.buses, result.contributions(), result.contributions("rlmp")), expected, strict=True
    ):
        assert_allclose(own, other, atol=1e-9)
