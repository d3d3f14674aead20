"""The AC equations against PYPOWER's Y-bus, and their derivatives against central differences."""

import numpy as np
import pytest
from pypower.api import ext2int, makeYbus, ppoption, runpf

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.models.ac import AcModel
from lmpcore.network.grid import Grid
from lmpcore.network.limits import FLOW, Softness, join, make_limits
from support import as_pypower, load

CASES = ["pjm5_shifter", "pglib_opf_case14_ieee", "pglib_opf_case89_pegase"]


def model_and_state(name, softness=Softness(), *, apparent=True):  # noqa: B008
    model = AcModel(Grid(load(name)._data, as_given=True), softness, None, apparent=apparent)
    return model, model.flat_state() + np.random.default_rng(0).normal(0, 0.03, model.size)


def differences(function, state, step=1e-6):
    moves = np.eye(len(state)) * step
    return np.column_stack([(function(state + move) - function(state - move)) / (2 * step) for move in moves])


def assert_close(values, expected):
    assert np.abs(values - expected).max() <= 1e-7 * np.abs(expected).max()


def some_limits(model):
    return join(model.limits, make_limits(FLOW, np.array([0, 1]), -1, 1.0, np.inf))


@pytest.mark.parametrize("name", CASES)
def test_injections_and_flows_follow_from_pypowers_admittances(name):
    model, state = model_and_state(name)
    tables, grid, point = ext2int(as_pypower(load(name))), model.grid, model.at(state)
    ybus, from_side, to_side = makeYbus(tables["baseMVA"], tables["bus"], tables["branch"])
    voltage = state[grid.bus_count :] * np.exp(1j * state[: grid.bus_count])
    assert_close(grid.core.ybus().toarray(), ybus.toarray())
    power = voltage * np.conj(ybus @ voltage)
    assert_close(point.consumption, np.append(power.real, power.imag))
    start, end = (
        voltage[grid.from_bus] * np.conj(from_side @ voltage),
        voltage[grid.to_bus] * np.conj(to_side @ voltage),
    )
    assert_close(point.branch_flows(), np.array([start.real, start.imag, end.real, end.imag]))


def test_angles_of_many_turns_lose_no_digits():
    """The core has its own sine and cosine."""
    model, state = model_and_state("pglib_opf_case89_pegase")
    count, ybus = model.grid.bus_count, model.grid.core.ybus()
    state[:count] = np.random.default_rng(1).uniform(-40, 40, count)
    state[:9] = np.arange(-4, 5) * np.pi / 2
    voltage = state[count:] * np.exp(1j * state[:count])
    power = voltage * np.conj(ybus @ voltage)
    errors = model.at(state).consumption - np.append(power.real, power.imag)
    assert (np.abs(errors) <= 2e-15 * np.tile(abs(ybus) @ np.ones(count), 2)).all()


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_equals_finite_differences(name):
    model, state = model_and_state(name)
    assert_close(model.at(state).jacobian().toarray(), differences(lambda x: model.at(x).consumption, state))


@pytest.mark.parametrize("apparent", [True, False])
@pytest.mark.parametrize("softness", [Softness(), Softness(flow=100.0)])
@pytest.mark.parametrize("name", CASES)
def test_limit_gradients_and_the_hessian_equal_finite_differences(name, softness, apparent):
    model, state = model_and_state(name, softness, apparent=apparent)
    point, limits, rng = model.at(state), some_limits(model), np.random.default_rng(1)
    prices, multipliers = rng.normal(size=model.size), rng.uniform(size=len(limits))
    gradients = point.gradients(limits).toarray()
    assert_close(gradients, differences(lambda x: model.at(x).values(limits), state))
    expected = prices @ point.jacobian() + multipliers @ gradients
    assert_close(point.lagrangian_gradient(prices, limits, multipliers), expected)
    expected = differences(
        lambda x: model.at(x).lagrangian_gradient(prices, limits, multipliers), state, 1e-7
    )
    assert_close(point.hessian(prices, limits, multipliers).toarray(), expected)


@pytest.mark.parametrize("name", CASES)
def test_the_curvature_is_never_indefinite(name):
    model, state = model_and_state(name)
    limits, rng = some_limits(model), np.random.default_rng(2)
    matrix = model.at(state).curvature(rng.normal(size=model.size), limits, rng.uniform(size=len(limits)))
    values = np.linalg.eigvalsh(matrix.toarray())
    assert values[-1] > 0
    assert values[0] >= -1e-12 * values[-1]


def test_the_power_flow_finds_pypowers_voltages():
    case = load("case30")
    solved, _ = runpf(as_pypower(case), ppoption(VERBOSE=0, OUT_ALL=0))
    grid, data = Grid(case._data, as_given=True), case._data
    supply = np.bincount(data.gen_bus, data.gen[:, c.PG], 30)
    injection = np.append(supply - data.bus[:, c.PD], -data.bus[:, c.QD]) / case.base_mva
    flow = _core.PowerFlow(grid.core, np.append(grid.references, 30 + data.gen_bus))
    flat = np.append(np.zeros(30), np.ones(30))
    state, converged = flow.solve(injection, flat)
    assert converged
    assert_close(state, np.append(np.radians(solved["bus"][:, c.VA]), solved["bus"][:, c.VM]))
    assert not flow.solve(100 * injection, flat)[1]


@pytest.mark.parametrize("name", CASES)
def test_the_response_to_forces_equals_a_dense_solve(name):
    (model, state), rng = model_and_state(name), np.random.default_rng(1)
    point, count, response = model.at(state), model.grid.bus_count, _core.AcResponse(model.grid.core)
    held, forces = np.array([1, count, count + 3]), rng.normal(size=(19, model.size))
    rest, expected = np.setdiff1d(np.arange(model.size), held), np.zeros(forces.shape)
    expected[:, rest] = -np.linalg.solve(
        point.jacobian().toarray()[np.ix_(rest, rest)].T, forces[:, rest].T
    ).T
    assert response.factorise(point.core, held)
    assert_close(response.to_dense_forces(forces), expected)
    rows, columns = np.nonzero(forces)
    assert_close(response.to_sparse_forces(forces.ravel(), rows, columns, 19, count), expected[:, :count])
    with pytest.raises((IndexError, ValueError), match="a force"):
        response.to_sparse_forces(forces.ravel(), rows, columns + 1, 19, count)
    # With no price held the equations are singular.
    assert not response.factorise(point.core, held[:0])
    with pytest.raises(_core.SingularMatrix):
        response.to_dense_forces(forces)
