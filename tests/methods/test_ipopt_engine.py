"""IPOPT against MATPOWER, the `ac` loop against IPOPT, and how the engine behaves."""

import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import lmpcore
from lmpcore.case import columns as c
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Inputs, Pricer
from lmpcore.solvers import ipopt
from lmpcore.solvers.loop import find
from lmpcore.solvers.nonlinear import NonlinearProgram
from lmpcore.solvers.starts import carry_over
from methods.awkward import PROBLEMS, assert_same_answer, overloaded
from pricing.grids import edited, small_grid
from support import REFERENCE_COSTS, REFERENCE_OPTIONS, assert_matches_reference, load, posed, priced


@pytest.mark.parametrize(("name", "model"), [key for key in REFERENCE_COSTS if key[1] != "dc"])
def test_it_matches_matpower(name, model):
    result = priced(name, solver="ipopt", **REFERENCE_OPTIONS[model])
    assert result.solver == "ipopt"
    assert_matches_reference(result, name, model)


@pytest.mark.parametrize("name", ["case30", "case300", "pglib_opf_case118_ieee__sad", "case2746wp"])
def test_it_has_the_components_and_binding_limits_of_ac(name):
    result, own = priced(name, solver="ipopt"), priced(name)
    assert_same_answer(result, own)
    assert set(result.constraints.index) == set(own.constraints.index)
    assert result.generators.marginal.equals(own.generators.marginal)


@pytest.mark.parametrize("name", PROBLEMS)
def test_ac_equals_ipopt(name):
    build, options = PROBLEMS[name]
    result, true = lmpcore.price(build(), **options), lmpcore.price(build(), solver="ipopt", **options)
    assert_same_answer(result, true)
    assert set(result.constraints.index) == set(true.constraints.index)


def test_the_awkward_features_do_bind():
    def limits(name):
        build, options = PROBLEMS[name]
        return lmpcore.price(build(), solver="ipopt", **options).constraints

    assert (limits("angle limits").kind == "angle").sum() == 2
    assert {"flow", "voltage"} <= set(limits("soft flows and voltages").query("violation > 0").kind)
    assert (limits("soft MW limits").violation > 0).any()
    assert "load_shed" in set(limits("shed load").kind)
    assert limits("n-1").contingency.notna().any()
    assert (limits("soft n-1").dropna(subset="contingency").violation > 0).any()
    assert lmpcore.price(PROBLEMS["capability curves"][0]()).cost > priced("case30").cost + 0.01


@pytest.mark.parametrize("seed", range(6))
def test_ac_equals_ipopt_on_random_loads_and_offers(seed):
    random, case = np.random.default_rng(seed), load("pglib_opf_case57_ieee")
    offers = np.column_stack([random.uniform(0, 0.05, 7), random.uniform(10, 50, 7), np.zeros(7)])
    case = case.scale_load(random.uniform(0.6, 1.1, 57)).with_costs(list(map(tuple, offers)))
    options = {"penalties": lmpcore.Penalties(voltage=1e4)}
    assert_same_answer(lmpcore.price(case, **options), lmpcore.price(case, solver="ipopt", **options))


@pytest.mark.parametrize("name", ["bids", "DC line", "angle limits", "soft flows and voltages", "soft n-1"])
def test_the_derivatives_are_those_of_the_functions(name):
    build, options = PROBLEMS[name]
    problem, random = posed(build(), **options), np.random.default_rng(1)
    problem = find(ipopt.IpoptForm(), problem, None).problem
    program = NonlinearProgram(problem, [problem.model.branch_limits])
    x, rows, _, _ = program.flat_start()
    x, weights = x + 0.02 * random.standard_normal(len(x)), random.standard_normal(len(rows))
    step = 1e-7 * random.standard_normal(len(x))

    def jacobian(at):
        return sparse.coo_array((program.jacobian(at), program.jacobianstructure()), (len(rows), len(x)))

    def slope(at):
        return 0.7 * program.gradient(at) + jacobian(at).T @ weights

    lower = sparse.coo_array((program.hessian(x, weights, 0.7), program.hessianstructure()), (len(x), len(x)))
    for function, derivative in [
        (program.objective, program.gradient(x)),
        (program.constraints, jacobian(x)),
        (slope, lower + sparse.tril(lower, -1).T),
    ]:
        change = (function(x + step) - function(x - step)) / 2
        np.testing.assert_allclose(derivative @ step, change, atol=1e-6 * np.abs(change).max())


def test_it_uses_none_of_our_own_solvers(monkeypatch):
    problem = posed(load("case30"))
    for name in ("SparseSolver", "solve_active_set", "SparseLU"):
        monkeypatch.delattr(lmpcore._core, name)
    engine = ipopt.IpoptForm()
    assert find(engine, problem, None).cost(0) == pytest.approx(REFERENCE_COSTS["case30", "ac"], rel=1e-7)
    assert engine.seconds > 0


def test_it_prints_nothing_and_ignores_an_options_file(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("output_file log.txt\nobj_scaling_factor -1\n")
    monkeypatch.chdir(tmp_path)
    assert_matches_reference(lmpcore.price(load("case9"), solver="ipopt"), "case9")
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]


def test_the_careful_attempt_takes_over(monkeypatch):
    monkeypatch.setitem(ipopt.QUICK, "max_iter", 1)
    assert_matches_reference(lmpcore.price(load("case30"), solver="ipopt"), "case30")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"acceptable_iter": 1, "acceptable_tol": 1e-3}, "loose tolerances"),
        ({"max_iter": 3}, "limit of iterations"),
        (
            {"tol": 1e-2, "compl_inf_tol": 1e-2, "dual_inf_tol": 1.0, "constr_viol_tol": 1e-2},
            "optimality check",
        ),
    ],
)
def test_an_unfinished_run_gives_no_prices(monkeypatch, settings, reason):
    monkeypatch.setattr(ipopt, "QUICK", ipopt.CAREFUL | settings)
    monkeypatch.setattr(ipopt, "CAREFUL", ipopt.CAREFUL | settings)
    with pytest.raises(lmpcore.ConvergenceError, match=f"ipopt stopped because .*{reason}"):
        lmpcore.price(load("case118"), solver="ipopt")


def test_an_infeasible_case_names_its_limits():
    with pytest.raises(lmpcore.InfeasibleError) as caught:
        lmpcore.price(overloaded(), solver="ipopt")
    assert caught.value.constraints[0].element == 10


@pytest.mark.parametrize("seed", range(12))
def test_the_restoration_phase_does_not_crash_the_process(seed):
    """The one line to the load is far too weak, and the reference's magnitude is fixed."""
    rng = np.random.default_rng(seed)
    lines = [(1, 2, 25), (2, 3, rng.uniform(10, 15)), (2, 4, 0), (2, 4, 40), (1, 4, 34)]
    case = small_grid([0, 0, 40, 0], [(1, 31, 19), (4, 34, 14), (4, 35, 33)], lines, r=0.01)
    bus = case._data.bus.copy()
    bus[0, [c.VMAX, c.VMIN]] = 1.0
    with pytest.raises(lmpcore.InfeasibleError, match="line 2"):
        lmpcore.price(edited(case, bus=bus), solver="ipopt")


def test_ctrl_c_ends_the_solve_and_leaves_the_market_usable(monkeypatch):
    market, hessian, calls = lmpcore.Market(load("case118"), solver="ipopt"), NonlinearProgram.hessian, []

    def interrupted(*arguments):
        calls.append(1)
        signal.raise_signal(signal.SIGINT)
        return hessian(*arguments)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(NonlinearProgram, "hessian", interrupted)
            market.price()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) == 1
    assert_matches_reference(market.price(), "case118")


def test_a_missing_cyipopt_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(lmpcore.LmpError, match=r"needs the package cyipopt.*pip install .*\[ipopt\]"):
        lmpcore.price(load("case9"), solver="ipopt")


def test_a_market_starts_cold_each_time_and_survives_pickling():
    market = lmpcore.Market(load("case30"), solver="ipopt")
    first = market.price()
    market.price(pd=0.9 * market.case.buses.pd, outages=[3])
    for again in (market.price(), pickle.loads(pickle.dumps(market)).price()):
        assert again.iterations == first.iterations
        assert np.array_equal(again.lmp, first.lmp)


def test_a_warm_start_saves_iterations_and_changes_no_price():
    pricer = Pricer((case := load("pglib_opf_case118_ieee"))._data, parse_options({}))
    cold, warm = ipopt.IpoptForm(), ipopt.IpoptForm(warm=True)
    first = find(warm, pricer.hour(Inputs())[0], None)
    later = pricer.hour(Inputs(0.99 * case.buses.pd, 0.99 * case.buses.qd))[0]
    np.testing.assert_allclose(
        find(warm, later, carry_over(first, later)).dispatches[0].prices,
        find(cold, later, None).dispatches[0].prices,
        atol=1e-5,
    )
    assert warm.passes < cold.passes


def test_it_runs_in_threads():
    names = ["case30", "case57", "case39", "case118"]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda case: lmpcore.price(case, solver="ipopt"), map(load, names)))
    for name, result in zip(names, results, strict=True):
        assert_matches_reference(result, name)
