"""Wrong arrays raise Python errors; they never reach memory that is not theirs."""

import numpy as np
import pytest
from scipy import sparse

from lmpcore import _core
from lmpcore.network.limits import FLOW, FROM_END, NO_LIMITS, VOLTAGE, make_limits
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Topology
from support import load

AC = Topology(load("pjm5")._data, parse_options({}))
DC_MARKET = Topology(load("pjm5")._data, parse_options({"model": "dc"}))
DC = DC_MARKET.model
NETWORK, OFFERS, STATE = AC.grid.core, AC.offers.core, AC.model.flat_state()
POINT, LU, IDENTITY = _core.AcPoint(NETWORK, STATE), _core.SparseLU(sparse.eye_array(3)), sparse.eye_array(3)
OTHER_POINT = Topology(load("case9")._data, parse_options({})).model.at(np.ones(18)).core
ONE, SIX, INDEX = np.ones(1), np.ones(6), np.zeros(1, dtype=int)


def limit(kind, element, outage=-1):
    limits = make_limits(kind, np.array([element]), 1, 1.0, np.inf)
    limits["outage"] = outage
    return limits


def damaged(**parts):
    matrix = sparse.csc_array(np.eye(3))
    for name, values in parts.items():
        setattr(matrix, name, np.array(values))
    return matrix


def dispatch(references=INDEX):
    return _core.SparseDispatch(
        NETWORK, True, references, np.ones(5) * 0.9, np.ones(5) * 1.1, np.inf, NO_LIMITS
    )


def network(from_bus, to_bus, r=ONE):
    return _core.Network(np.array(from_bus), np.array(to_bus), r, ONE, ONE, ONE, ONE, np.ones(2), np.ones(2))


def active_set(hessian=(0, 0), rows=(1, 2), count=3, upper=1.0):
    ones = np.ones(count)
    return _core.solve_active_set(
        np.ones(hessian), np.ones(2), np.ones(rows), ones, 0 * ones, upper * ones, ones
    )


def constant_pass(references=INDEX, responses=(1, 5), watched=NO_LIMITS):
    lu, columns = _core.SparseLU(sparse.eye_array(5)), sparse.eye_array(5)
    rows = np.ones((1, 5))
    return _core.ConstantPass(lu, references, INDEX[:0], columns, rows, np.ones(responses), watched)


def constant_run(state=5, prices=5, multipliers=0, offers=DC_MARKET.offers.core):
    five, given = np.zeros(5), (np.zeros(size) for size in (state, 5, prices, multipliers))
    return constant_pass().run(offers, 1.0, 1e6, five, five, np.zeros(0), *given)


def condensed(left, right):
    inverse = _core.CondensedInverse(LU)
    return inverse.shift_factors(inverse.operand(left), inverse.operand(right))


CALLS = {
    "bus out of range": lambda: network([0], [2]),
    "negative bus": lambda: network([-1], [0]),
    "bus beyond 32 bits": lambda: network([2**32], [1]),
    "fractional bus": lambda: network([0.5], [1]),
    "branch on one bus": lambda: network([1], [1]),
    "short branch array": lambda: network([0], [1], r=np.ones(0)),
    "text for numbers": lambda: network([0], [1], r=np.array(["a"])),
    "short flows": lambda: NETWORK.fictitious_demand(SIX, ONE),
    "dense for sparse": lambda: _core.SparseLU(np.eye(3)),
    "complex matrix": lambda: _core.SparseLU(IDENTITY * 1j),
    "oblong matrix": lambda: _core.SparseLU(sparse.eye_array(3, 4)),
    "row out of range": lambda: _core.SparseLU(damaged(indices=[0, 1, 7])),
    "falling indptr": lambda: _core.SparseLU(damaged(indptr=[0, 2, 1, 3])),
    "short data": lambda: _core.SparseLU(damaged(data=[1.0])),
    "long right side": lambda: LU.solve(SIX),
    "matrix for vector": lambda: LU.solve(np.eye(3)),
    "wide left": lambda: LU.shift_factors(sparse.eye_array(4), IDENTITY),
    "tall right": lambda: LU.shift_factors(IDENTITY, sparse.eye_array(4)),
    "odd twins": lambda: _core.SparseLU(IDENTITY, twins=True),
    "wide operand": lambda: condensed(sparse.eye_array(4), IDENTITY),
    "tall operand": lambda: condensed(IDENTITY, sparse.eye_array(4)),
    "reference out of range": lambda: constant_pass(references=INDEX + 5),
    "short responses": lambda: constant_pass(responses=(1, 4)),
    "more limits than rows": lambda: constant_pass(watched=limit(FLOW, 0)),
    "short constant state": lambda: constant_run(state=4),
    "short constant prices": lambda: constant_run(prices=4),
    "long multipliers": lambda: constant_run(multipliers=1),
    "offers of another model": lambda: constant_run(offers=OFFERS),
    "two references": lambda: dispatch(np.array([0, 1])),
    "no reference": lambda: dispatch(INDEX[:0]),
    "small Hessian": lambda: LU.reduced_hessian(sparse.eye_array(2), IDENTITY),
    "short weights": lambda: LU.loss_factors(IDENTITY, ONE, np.ones(3)),
    "no network": lambda: _core.AcPoint(None, STATE),
    "short state": lambda: POINT.move_to(SIX),
    "floats for limits": lambda: POINT.excess("limits"),
    "unknown kind": lambda: POINT.excess(limit(9, 0)),
    "unknown branch": lambda: POINT.limit_gradients(limit(FROM_END, 6)),
    "unknown bus": lambda: _core.LimitList(NETWORK, limit(VOLTAGE, 5)),
    "unknown outage": lambda: POINT.excess(limit(FLOW, 0, outage=6)),
    "short multipliers": lambda: POINT.lagrangian_gradient(STATE, limit(FLOW, 0), np.ones(0)),
    "limits of another grid": lambda: OTHER_POINT.reached(AC.model.limit_list, 0.0),
    "point of another grid": lambda: AC.model.matrices.jacobian(OTHER_POINT),
    "short prices": lambda: AC.model.matrices.hessian(POINT, SIX, NO_LIMITS, np.ones(0), False),
    "held out of range": lambda: _core.PowerFlow(NETWORK, np.array([10])),
    "short start": lambda: _core.PowerFlow(NETWORK, INDEX).solve(STATE, SIX),
    "voltage in dc": lambda: DC.equations.gradients(limit(VOLTAGE, 0)),
    "short quantities": lambda: DC.equations.reached(SIX, 0.0),
    "long dc state": lambda: DC.equations.evaluate(STATE),
    "short outputs": lambda: OFFERS.gains(STATE, ONE),
    "long consumption": lambda: OFFERS.mismatch(np.ones(11), STATE, AC.offers.lower),
    "uneven offers": lambda: _core.Offers(IDENTITY, ONE, ONE, ONE, ONE),
    "short demand": lambda: dispatch().pose(OFFERS, SIX, 1.0),
    "step before start": lambda: dispatch().barrier_step(),
    "short resume": lambda: dispatch().resume(SIX, ONE, ONE, NO_LIMITS, np.ones(0)),
    "watch unknown": lambda: dispatch().watch(limit(FROM_END, 99)),
    "short row": lambda: active_set(rows=(1, 3)),
    "oblong Hessian": lambda: active_set(hessian=(2, 3)),
    "short bounds": lambda: active_set(count=2),
    "crossed bounds": lambda: active_set(upper=-1.0),
    "outage out of range": lambda: _core.screen_outages(
        np.ones((1, 6)), INDEX + 6, SIX, SIX, np.ones(6, int), 0, 0
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_a_python_error(name):
    with pytest.raises((TypeError, ValueError)):
        CALLS[name]()


def test_the_calls_above_are_right_but_for_one_argument():
    assert network([0], [1]).ybus().shape == (2, 2)
    assert _core.SparseLU(damaged()).entry_count == 3
    assert active_set()[1]
    assert constant_run() is not None
    assert condensed(IDENTITY, IDENTITY).trace() == 3
    assert dispatch().watch(limit(FROM_END, 5)) == 1
