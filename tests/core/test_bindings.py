"""Wrong arrays raise Python errors; they never reach memory that is not theirs."""

import numpy as np
import pytest
from scipy import sparse

from lmpcore import _core
from lmpcore.network.limits import FLOW, FROM_END, NO_LIMITS, VOLTAGE, make_limits
from support import load, posed

AC, DC = posed(load("pjm5")).intervals[0], posed(load("pjm5"), model="dc").model
NETWORK, OFFERS, STATE = AC.model.grid.core, AC.offers.core, AC.model.flat_state()
POINT, LU, IDENTITY = _core.AcPoint(NETWORK, STATE), _core.SparseLU(sparse.eye_array(3)), sparse.eye_array(3)
OTHER_POINT = posed(load("case9")).model.at(np.ones(18)).core
ONE, SIX, INDEX = np.ones(1), np.ones(6), np.zeros(1, dtype=int)
WIDTH = len(AC.offers.kind) + 6


def limit(kind, element, slack=-1):
    limits = make_limits(kind, np.array([element]), 1, 1.0, np.inf)
    limits["slack"] = slack
    return limits


def damaged(**parts):
    matrix = sparse.csc_array(np.eye(3))
    for name, values in parts.items():
        setattr(matrix, name, np.array(values))
    return matrix


def grid(references=INDEX, limits=NO_LIMITS):
    return _core.AcGrid(NETWORK, True, references, np.ones(5) * 0.9, np.ones(5) * 1.1, np.inf, limits)


def solver(intervals=None, demand=STATE, width=WIDTH, lower=-ONE):
    posing = _core.SparseSolver()
    intervals = [(grid(), OFFERS, demand, 1.0)] if intervals is None else intervals
    posing.pose(intervals, sparse.csr_array(np.ones((1, width))), lower, ONE, ONE, 1.0, 1)
    return posing


def screen(starts=(0, 1), amounts=ONE):
    return _core.screen_outages(np.ones((1, 6)), np.array(starts), amounts, SIX, SIX, np.ones(6, int), 0, 0)


def network(from_bus, to_bus, r=ONE):
    return _core.Network(
        np.array(from_bus), np.array(to_bus), r, ONE, ONE, ONE, ONE, np.ones(2), np.ones(2), ONE
    )


def active_set(hessian=(0, 0), rows=(1, 2), count=3, upper=1.0):
    ones = np.ones(count)
    return _core.solve_active_set(
        np.ones(hessian), np.ones(2), np.ones(rows), ones, 0 * ones, upper * ones, ones
    )


def reduced(balances=(1, 3), free=INDEX, state=3, rows=1, limits=NO_LIMITS):
    one = _core.Offers(sparse.csc_array(np.eye(3)[:, :1]), 0 * ONE, ONE, ONE, ONE)
    stage, zeros = _core.Stage(LU, INDEX, INDEX[:0], free, one), np.zeros(3)
    stage.set_balances(np.ones(balances))
    stage.move_to(one, zeros, zeros, ONE[:0], np.zeros(state), 0 * ONE, zeros, limits, np.ones(len(limits)))
    qp, table = _core.ReducedQp((stage,), ONE), _core.Table(sparse.csc_array([[1.0]]), -ONE, ONE, ONE)
    qp.extend(table, [(INDEX[:0], None)])
    qp.pose(table, np.zeros(rows), 0 * ONE, 1.0, 1e6)
    return qp.solve()[0]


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
    "reference out of range": lambda: grid(INDEX + 5),
    "two references": lambda: grid(np.array([0, 1])),
    "no reference": lambda: grid(INDEX[:0]),
    "unknown branch limit": lambda: grid(limits=limit(FROM_END, 6)),
    "voltage among branch limits": lambda: grid(limits=limit(VOLTAGE, 0)),
    "small Hessian": lambda: LU.reduced_hessian(sparse.eye_array(2), IDENTITY),
    "short weights": lambda: LU.loss_factors(IDENTITY, ONE, np.ones(3)),
    "no network": lambda: _core.AcPoint(None, STATE),
    "short state": lambda: POINT.move_to(SIX),
    "floats for limits": lambda: POINT.values("limits"),
    "unknown kind": lambda: POINT.values(limit(9, 0)),
    "unknown branch": lambda: POINT.limit_gradients(limit(FROM_END, 6)),
    "unknown bus": lambda: _core.LimitList(NETWORK, limit(VOLTAGE, 5)),
    "short multipliers": lambda: POINT.lagrangian_gradient(STATE, limit(FLOW, 0), np.ones(0)),
    "limits of another grid": lambda: OTHER_POINT.reached(AC.model.limit_list, 0.0),
    "point of another grid": lambda: AC.model.matrices.jacobian(OTHER_POINT),
    "short prices": lambda: AC.model.matrices.hessian(POINT, SIX, NO_LIMITS, np.ones(0), False),
    "held out of range": lambda: _core.PowerFlow(NETWORK, np.array([10])),
    "short start": lambda: _core.PowerFlow(NETWORK, INDEX).solve(STATE, SIX),
    "voltage in dc": lambda: DC.equations.gradients(limit(VOLTAGE, 0)),
    "short quantities": lambda: DC.equations.reached(SIX, 0.0),
    "long dc state": lambda: DC.equations.evaluate(STATE),
    "short amounts": lambda: DC.equations.flow_gradient(ONE),
    "too many weights": lambda: DC.network.curvature(STATE),
    "short outputs": lambda: OFFERS.reduced_costs(STATE, ONE),
    "long consumption": lambda: OFFERS.mismatch(np.ones(11), STATE, AC.offers.lower),
    "uneven offers": lambda: _core.Offers(IDENTITY, ONE, ONE, ONE, ONE),
    "short balances": lambda: reduced(balances=(1, 2)),
    "long row values": lambda: reduced(rows=2),
    "limit not monitored": lambda: reduced(limits=limit(FLOW, 0)),
    "no stage": lambda: _core.ReducedQp((None,), ONE),
    "short table bounds": lambda: _core.Table(IDENTITY, ONE, ONE, ONE),
    "island of no bus": lambda: _core.islands(1, INDEX, INDEX + 1),
    "no such free output": lambda: reduced(free=INDEX + 4),
    "long state of a pass": lambda: reduced(state=4),
    "no interval": lambda: solver([]),
    "no grid": lambda: solver([(None, OFFERS, STATE, 1.0)]),
    "no offers": lambda: solver([(grid(), None, STATE, 1.0)]),
    "short demand": lambda: solver(demand=SIX),
    "narrow terms": lambda: solver(width=WIDTH - 1),
    "long row bounds": lambda: solver(lower=SIX),
    "step before posing": lambda: _core.SparseSolver().exact_step(True, 1e-7),
    "step before start": lambda: solver().barrier_step(),
    "unknown interval": lambda: solver().set_demand(1, STATE),
    "offers of another model": lambda: solver().set_offers(
        0, posed(load("pjm5"), model="dc").intervals[0].offers.core
    ),
    "short resume": lambda: solver().resume(0, SIX, ONE, NO_LIMITS, np.ones(0)),
    "resume unknown": lambda: solver().resume(0, STATE, STATE, limit(FROM_END, 99), ONE),
    "unknown slack": lambda: solver().resume(0, STATE, STATE, limit(FROM_END, 0, slack=99), ONE),
    "short restart": lambda: solver().restart(ONE, ONE),
    "short step": lambda: POINT.step_size(SIX),
    "short gradient": lambda: POINT.stationarity(SIX),
    "short row": lambda: active_set(rows=(1, 3)),
    "oblong Hessian": lambda: active_set(hessian=(2, 3)),
    "short bounds": lambda: active_set(count=2),
    "crossed bounds": lambda: active_set(upper=-1.0),
    "source out of range": lambda: screen(starts=(0, 2)),
    "long amounts": lambda: screen(amounts=SIX),
    "too few rows to look up": lambda: _core.look_up(SIX, INDEX, ONE),
    "ranges of two lengths": lambda: _core.empty_ranges(SIX, ONE),
    "steps of an infinite value": lambda: _core.whole_steps(ONE * np.inf, 4),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_a_python_error(name):
    with pytest.raises((TypeError, ValueError)):
        CALLS[name]()


def test_the_calls_above_are_right_but_for_one_argument():
    assert network([0], [1]).ybus().shape == (2, 2)
    assert _core.SparseLU(damaged()).entry_count == 3
    assert active_set()[1]
    assert reduced()
    assert len(screen()[0]) == 6
    assert condensed(IDENTITY, IDENTITY).trace() == 3
    assert solver().resume(0, STATE, STATE, limit(FROM_END, 5, slack=0), ONE) is None
