"""The core's branch-by-branch sums for `dc` and `linear`, against products of their matrices."""

import numpy as np
import pytest

import lmpcore
from lmpcore.network.limits import NO_LIMITS
from lmpcore.solvers.loop import find
from lmpcore.solvers.sparse import SparseForm
from markets import market_case
from support import load

MODELS = [("linear", "fnd"), ("linear", "matrix"), ("dc", "vector"), ("dc", "fnd")]


def assert_close(values, expected):
    assert np.abs(values - expected).max() <= 1e-11 * np.abs(expected).max()


@pytest.fixture(params=MODELS, ids="-".join)
def model(request):
    """On a grid with taps, phase shifters and shunts."""
    name, losses = request.param
    return lmpcore.price(load("pglib_opf_case89_pegase"), model=name, losses=losses)._priced.model


def test_flows_and_their_derivatives_equal_the_matrix_products(model):
    rng, flow = np.random.default_rng(0), model.flow.toarray()
    state, prices = rng.normal(size=(2, model.size))
    active, equations = flow[: model.grid.branch_count], model.equations
    moved, still = equations.evaluate(state), equations.evaluate(0 * state)
    assert_close((moved[0] - still[0])[: len(active)], active @ state)
    assert_close(moved[1] - still[1], model.balance @ state)
    assert_close(equations.lagrangian_gradient(prices, NO_LIMITS, prices[:0]), prices @ model.balance)
    for part in (active, flow):
        weights = rng.uniform(size=len(part))
        assert_close(model.network.curvature(weights).toarray(), part.T * weights @ part)
    assert_close(equations.flow_gradient(weights[: len(active)]), weights[: len(active)] @ active)


def test_a_points_gradients_and_responses_are_those_of_its_jacobian(model):
    rng = np.random.default_rng(1)
    point, prices = model.at(rng.normal(0, 1e-3, model.size)), rng.normal(size=model.size)
    jacobian = point.jacobian().toarray()
    assert_close(point.lagrangian_gradient(prices, NO_LIMITS, prices[:0]), prices @ jacobian)
    if model.has_constant_factors:
        rows, jacobian[model.references] = jacobian[model.references], np.eye(model.size)[model.references]
        assert_close(point.balance_responses(model.constant_factors) @ jacobian, rows)


@pytest.mark.parametrize("losses", ["none", "matrix"])
@pytest.mark.parametrize("name", ["pglib_opf_case89_pegase", "pglib_opf_case118_ieee__api", "a market"])
def test_the_sparse_form_of_linear_meets_the_conditions_of_its_matrices(name, losses):
    """The check evaluates them with `FlatEquations`, which shares no code with that form."""
    case = market_case("case118", "hour") if name == "a market" else load(name)
    reduced = lmpcore.price(case, model="linear", losses=losses)._priced.answer.solution
    found = find(SparseForm(), reduced.problem, None)
    assert found.residuals.within(1e-7)
    assert found.cost(0) == pytest.approx(reduced.cost(0), rel=1e-9)
