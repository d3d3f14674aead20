"""pandapower networks, against pandapower's own solvers."""

import copy
import json
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest
from scipy.sparse import csc_matrix, csr_matrix

import lmpcore
from formats.support import assert_same, read_text
from lmpcore import CaseError, LmpWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*(has no costs|limits are infinite)", "ignore:::pandapower")


@cache
def example(name):
    return getattr(examples, name)()


@cache
def _market():
    net = pp.create_empty_network(sn_mva=10)
    for place, index in enumerate((30, 7, 12, 13, 99, 0)):
        pp.create_bus(net, 110, f"at {index}", index, (place, 1), min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[99, "in_service"] = False
    for start, end, amperes in ((30, 7, 1), (7, 12, 1), (30, 12, 0.2), (30, 0, 1), (0, 12, 1), (7, 99, 1)):
        pp.create_line_from_parameters(net, start, end, 10, 0.05, 0.4, 10, amperes, max_loading_percent=100)
    pp.create_switch(net, 12, 13, "b")
    pp.create_switch(net, 12, 4, "l", closed=False)
    limits = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -90, "max_q_mvar": 90}
    pp.create_ext_grid(net, 30, **limits)
    pp.create_gen(net, 7, 0, index=3, in_service=False, **limits)
    pp.create_gen(net, 13, 0, index=8, **limits)
    pp.create_load(net, 13, 100, 20)
    pp.create_load(net, 12, 40, 0, scaling=0.5)
    pp.create_load(net, 7, 0, controllable=True, min_p_mw=0, max_p_mw=30, min_q_mvar=0, max_q_mvar=40)
    pp.create_poly_cost(net, 0, "ext_grid", 10, cp2_eur_per_mw2=0.01)
    pp.create_poly_cost(net, 8, "gen", 30, cp2_eur_per_mw2=0.02)
    pp.create_poly_cost(net, 2, "load", -50)
    return net


@pytest.fixture
def market():
    """Odd bus indices, a bus coupler, an open switch, a bus and a unit out of service, a flexible load."""
    return copy.deepcopy(_market())


@pytest.fixture
def runopp_in_mva(monkeypatch):
    """runopp limits current unless told otherwise, and its other way needs a property that SciPy dropped."""
    for kind in (csr_matrix, csc_matrix):
        monkeypatch.setattr(kind, "H", property(lambda self: self.conj().T), raising=False)
    return lambda net: pp.runopp(net, numba=False, OPF_FLOW_LIM=0, PDIPM_COMPTOL=1e-8, PDIPM_COSTTOL=1e-9)


def assert_prices_of(solver, net, model):
    solved = copy.deepcopy(net)
    solver(solved)
    buses = lmpcore.price(net, model=model).buses
    assert buses.index.tolist() == net.bus.index.tolist()
    priced = solved.res_bus.va_degree.notna()
    np.testing.assert_allclose(buses.lmp, solved.res_bus.lam_p.where(priced), rtol=0, atol=0.01)
    if model == "ac":
        np.testing.assert_allclose(buses.rlmp, solved.res_bus.lam_q.where(priced), rtol=0, atol=0.01)


@pytest.mark.parametrize("name", ["case30", "case118", "example_simple"])
def test_examples_give_the_prices_of_rundcopp(name):
    assert_prices_of(pp.rundcopp, example(name), "dc")


def test_a_congested_example_gives_the_prices_of_runopp(runopp_in_mva):
    assert_prices_of(runopp_in_mva, example("case30"), "ac")


def test_iron_losses_and_taps_give_pandapowers_admittances():
    net = copy.deepcopy(example("case118"))
    pp.runpp(net, numba=False)
    expected = net._ppc["internal"]["Ybus"].toarray()
    np.testing.assert_allclose(lmpcore.sensitivities(net).ybus.toarray(), expected, atol=1e-9)


def test_prices_come_on_the_users_index(market, runopp_in_mva):
    assert_prices_of(pp.rundcopp, market, "dc")
    assert_prices_of(runopp_in_mva, market, "ac")


def test_the_case_keeps_names_places_and_load_and_leaves_the_network_alone(market):
    case = lmpcore.read(market)
    assert pp.toolbox.nets_equal(market, _market())
    assert case.buses.pd.tolist() == [0, 0, 120, 0, 0, 0]
    assert case.buses.loc[7, ["name", "x", "y"]].tolist() == ["at 7", 1, 1]
    assert case.generators["name"].tolist() == ["ext_grid 0", "gen 8", "load 2"]
    assert case.branches.loc[3, ["name", "from_bus", "to_bus"]].tolist() == ["line 2", 30, 12]
    assert case.with_load({13: 5, 12: 1}).buses.pd[12] == 6


@pytest.mark.parametrize("target", ["net.m", "net"])
def test_fused_buses_survive_writing(target, market, tmp_path):
    case = lmpcore.read(market)
    case.write(tmp_path / target)
    assert_same(lmpcore.read(tmp_path / target), case)


def test_piecewise_costs(market):
    market.poly_cost = market.poly_cost.iloc[2:]
    pp.create_pwl_cost(market, 0, "ext_grid", [[0, 20, 8], [20, 200, 12]])
    pp.create_pwl_cost(market, 8, "gen", [[0, 10, 25], [10, 200, 33]])
    assert_prices_of(pp.rundcopp, market, "dc")


def test_each_cost_goes_to_its_own_unit_in_its_own_sign(market):
    market.poly_cost = market.poly_cost.iloc[:2]
    pp.create_poly_cost(market, 3, "gen", 1)
    pp.create_pwl_cost(market, 2, "load", [[0, 10, -50], [10, 30, -20]])
    table = lmpcore.read(market).generators
    assert table.c1[[1, 2]].tolist() == [10, 30]
    assert table.curve[3] == [(-30, -900), (-10, -500), (0, 0)]


@pytest.mark.parametrize(("ends", "setting", "loss"), [((30, 12), 5, 2.0), ((12, 30), -5, 0.0)])
def test_dc_lines(ends, setting, loss, market):
    # pandapower finds a DC line's cost only if the generators are numbered from 0 without gaps,
    # and its solver takes loss_mw for per unit.
    market.sn_mva = 1
    market.gen = market.gen.loc[[8]].set_axis([0])
    market.poly_cost.loc[1, "element"] = 0
    reactive = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(market, *ends, setting, loss, loss / 4, 1, 1, max_p_mw=150, **reactive)
    pp.create_poly_cost(market, 0, "dcline", 0.5 * np.sign(setting))
    assert_prices_of(pp.rundcopp, market, "dc")


def test_load_that_pandapower_drops_is_named(market):
    market.line.loc[[1, 2], "in_service"] = False
    with pytest.warns(LmpWarning, match="from bus 12, 13, so .* 120 MW of load are left out"):
        assert np.isnan(lmpcore.price(market).buses.lmp[13])


def test_what_is_not_modelled_is_named(market):
    market.load["const_z_p_percent"] = 30.0
    pp.create_svc(market, 7, 1, -10, 1, 90)
    with pytest.warns(LmpWarning, match="leave out: svc, the voltage dependence of loads"):
        lmpcore.read(market)


def test_what_cannot_be_converted_is_refused(market):
    pp.create_impedance(market, 30, 7, 0.01, 0.1, 100, xtf_pu=0.2)
    with pytest.raises(CaseError, match="impedance 0 has a different impedance in each direction"):
        lmpcore.read(market)
    market.ext_grid["in_service"] = False
    with pytest.raises(CaseError, match="ext_grid"):
        lmpcore.read(market)
    with pytest.raises(CaseError):
        lmpcore.read(pp.create_empty_network())


@pytest.mark.parametrize("limits", [{"max_p_mw": 10}, {"min_p_mw": 80}])
def test_a_fixed_sgen_keeps_to_its_limits(limits):
    net = copy.deepcopy(example("case9"))
    pp.create_sgen(net, 4, 60, **limits)
    assert_prices_of(pp.rundcopp, net, "dc")
    if "max_p_mw" in limits:
        assert lmpcore.price(net, model="dc").lmp == pytest.approx(23.35, abs=0.005)


def test_fixed_injections_are_those_of_the_power_flow(market):
    pp.create_asymmetric_load(market, 13, 1, 2, 4, 0.5, 0.25, 1, scaling=2)
    pp.create_asymmetric_load(market, 7, 50, in_service=False)
    pp.create_asymmetric_sgen(market, 0, 1, 1, 3, 0.5)
    pp.create_motor(market, 0, 3, 0.8)
    pp.create_gen(market, 7, 40, index=5, scaling=0.25, controllable=False)
    market.gen.loc[8, "controllable"] = True
    with pytest.warns(LmpWarning) as caught:
        case = lmpcore.read(market)
    notes = " ".join(str(each.message) for each in caught)
    assert "asymmetric_load and asymmetric_sgen" in notes and "gen 5 is fixed at p_mw times scaling" in notes
    pp.runpp(market, numba=False)
    assert case.buses.loc[0, ["pd", "qd"]].tolist() == pytest.approx(
        market.res_bus.loc[0, ["p_mw", "q_mvar"]]
    )
    assert case.buses.pd[12] == pytest.approx(market.res_bus.p_mw[[12, 13]].sum())
    assert case.buses.pd[7] == 0
    fixed = case.generators.set_index("name").loc["gen 5", ["pmin", "pmax"]]
    assert fixed.tolist() == pytest.approx([market.res_gen.p_mw[5]] * 2)


@pytest.mark.parametrize("narrow", [12, 13])
def test_every_voltage_band_behind_a_closed_switch_holds(narrow, market):
    market.bus.loc[narrow, ["min_vm_pu", "max_vm_pu"]] = 1.002, 1.004
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        buses = lmpcore.price(market).buses
    assert buses.vm[[12, 13]].between(1.002 - 1e-7, 1.004 + 1e-7).all()
    # The converter keeps the band of the bus with the generator.
    assert any("closed switches join bus 12, 13" in str(each.message) for each in caught) == (narrow == 12)


def test_voltage_limits_and_set_points_of_units(market):
    market.ext_grid = market.ext_grid.set_axis([4]).assign(vm_pu=1.03)
    market.poly_cost.loc[0, "element"] = 4
    market.gen = market.gen.assign(min_vm_pu=[1.05, np.nan], max_vm_pu=[1.06, 1.08])
    bands = lmpcore.read(market).buses[["vmin", "vmax"]]
    np.testing.assert_allclose(bands.loc[[30, 7, 13]], [[1.03, 1.03], [0.9, 1.1], [0.9, 1.08]])


def _set(table, column, value):
    return lambda net: net.update({table: net[table].assign(**{column: value})})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda net: pp.create_poly_cost(net, 77, "gen", 5),
            "cost of gen 77 is left out, as the network has no",
        ),
        (
            lambda net: pp.create_poly_cost(net, 0, "load", 5),
            "cost of load 0 is left out, as it is not control",
        ),
        (lambda net: pp.create_pwl_cost(net, 9, "sgen", [[0, 1, 2]]), "cost of sgen 9 is left out"),
        (_set("poly_cost", "cp0_eur", 7.0), r"constant cost \(cp0_eur, cq0_eur\) of load 2 is added"),
        (_set("poly_cost", "redispatch_up_eur_per_mw", 7.0), "the redispatch costs"),
        (_set("gen", "scaling", 0.5), "gen 8 is controllable, so .* its scaling has no effect"),
        (_set("switch", "in_ka", 2.0), "the rated current of switch 0$"),
        (_set("line", "temperature_degree_celsius", 80.0), "the temperature of line 0, 1"),
        (lambda net: pp.create_storage(net, 7, 0, 10, controllable=True), "the energy limits of storage 0"),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "trafo_model of user_pf_options"),
        (lambda net: pp.create_load_dc(net, pp.create_bus_dc(net, 110), 5), "bus_dc, load_dc"),
        (lambda net: pp.create_gen(net, 30, 0, 1.04, controllable=False), "bus 30 has several voltage set"),
    ],
)
def test_nothing_is_dropped_in_silence(change, words, market):
    with warnings.catch_warnings():
        warnings.simplefilter("error", LmpWarning)
        lmpcore.read(market)
    change(market)
    with pytest.warns(LmpWarning, match=words):
        lmpcore.read(market)


def test_a_json_file_gives_the_networks_case_and_its_solved_state(market, tmp_path):
    pp.create_pwl_cost(market, 3, "gen", [[0, 10, 25], [10, 200, 33]])
    pp.create_dcline(market, 7, 30, -5, 2, 0.1, 1, 1, max_p_mw=9)
    pp.create_xward(market, 0, 1, 1, 1, 1, 0.1, 5, 1.0)
    pp.to_json(market, tmp_path / "net.json")
    assert_same(lmpcore.read(tmp_path / "net.json"), lmpcore.read(market))
    pp.runpp(market, numba=False)
    pp.to_json(market, tmp_path / "net.json")
    case = lmpcore.read(tmp_path / "net.json")
    assert case.mismatch().mva.max() < 1e-3
    assert case.buses.va[12] == pytest.approx(market.res_bus.va_degree[12]) and case.buses.va[12] < -0.1


def test_a_json_file_of_an_older_pandapower():
    path = Path(examples.__file__).parent / "power_system_test_case_jsons" / "case9.json"
    assert lmpcore.price(path, model="dc").lmp == pytest.approx(
        lmpcore.price(example("case9"), model="dc").lmp
    )


def test_a_json_file_can_neither_run_code_nor_open_other_files(market, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\nclass Thing: pass")
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    document = json.loads(pp.to_json(market))
    tables = document["_object"]
    tables["more"], tables["std_types"] = planted, planted
    table = {"columns": ["object", "in_service"], "index": [0], "data": [[planted, True]]}
    tables["controller"]["_object"] = json.dumps(table)
    with pytest.warns(LmpWarning, match="leave out: controller"):
        read_text(tmp_path, json.dumps(document), "net.json")
    assert not (tmp_path / "ran").exists() and "planted" not in sys.modules
    (tmp_path / "loads.json").write_text(tables["load"]["_object"])
    tables["load"]["_object"] = str(tmp_path / "loads.json")
    with pytest.raises(CaseError, match="not JSON"):
        read_text(tmp_path, json.dumps(document), "net.json")


def test_faulty_json_files_are_refused(market, tmp_path):
    text = pp.to_json(market)
    for faulty, words in (
        (text[:5000], r"net.json, line \d+: it is cut off"),
        ('{"a": 1}', "none of the kinds that are read"),
        (text.replace('\\"columns\\"', '\\"heads\\"'), "is damaged"),
        (text.replace('\\"index\\":[30,', '\\"index\\":[30000000000,'), "an index above 20,000,000 in bus"),
    ):
        with pytest.raises(CaseError, match=words):
            read_text(tmp_path, faulty, "net.json")
