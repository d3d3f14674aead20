"""The exact active-set solver on seeded problems, against HiGHS and the optimality conditions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from lmpcore.solvers.qp import Qp, osqp_guess, solve_exactly
from lmpcore.solvers.sparse_qp import SparseQp

PENALTY = 1e4


def random_qp(seed, rank):
    """One equation and some limits, with twin rows and twin columns so that ties abound."""
    rng = np.random.default_rng(seed)
    count, height = rng.integers(2, 40), rng.integers(2, 30)
    rows = rng.integers(-2, 3, (height, count)).astype(float)
    rows[0], rows[-1], rows[:, -1] = 1.0, rows[1], rows[:, 0]
    rows[0] = 1.0
    upper = rng.integers(1, 4, count).astype(float)
    right = rows @ (upper * rng.integers(0, 3, count) / 2) + np.append(0, rng.integers(0, 2, height - 1))
    root = rng.normal(size=(count, rank))
    lower = np.concatenate([np.zeros(count), [-PENALTY], np.zeros(height - 1)])
    upper = np.append(upper, np.full(height, PENALTY))
    gradient = rng.integers(-3, 6, count).astype(float)
    qp = Qp(
        [root @ root.T] if rank else [], np.zeros(count), gradient, rows, right, lower, upper, ends=[count]
    )
    return qp, rng.uniform(-1, 2, count + height)


def assert_optimal(qp, unknowns):
    v, y = np.split(unknowns, [len(qp.gradient)])
    slope = qp.gradient + qp.rows.T @ y + sum(block @ v for block in qp.hessians)
    pull = np.append(slope, qp.right - qp.rows @ v)
    assert np.abs(unknowns - np.clip(unknowns - pull, qp.lower, qp.upper)).max() < 1e-7


@pytest.mark.parametrize("seed", range(60))
def test_linear_programs_cost_what_highs_finds(seed):
    qp, start = random_qp(seed, rank=0)
    count = len(qp.gradient)
    bounds = np.column_stack([qp.lower, qp.upper])[:count]
    peer = linprog(qp.gradient, qp.rows[1:], qp.right[1:], qp.rows[:1], qp.right[:1], bounds)
    unknowns = solve_exactly(qp, start).unknowns
    assert_optimal(qp, unknowns)
    assert qp.gradient @ unknowns[:count] == pytest.approx(peer.fun, abs=1e-7)


def solve_after_osqp(qp, start):
    return solve_exactly(qp, osqp_guess(qp, start))


def solve_sparse(qp, start):
    return SparseQp(1).solve(qp._replace(rows=sparse.csc_array(qp.rows)), start, PENALTY, warm=False)


@pytest.mark.parametrize("engine", [solve_exactly, solve_after_osqp, solve_sparse])
@pytest.mark.parametrize("rank", [1, 5, 50])
@pytest.mark.parametrize("seed", range(12))
def test_semidefinite_programs_meet_the_optimality_conditions(seed, rank, engine):
    qp, start = random_qp(seed, rank)
    assert_optimal(qp, engine(qp, start).unknowns)


def test_a_row_that_cannot_be_met_gives_way_at_its_penalty():
    bounds = np.array([0.0, -7.0]), np.array([1.0, 7.0])
    qp = Qp((), np.zeros(1), np.ones(1), np.ones((1, 1)), np.array([3.0]), *bounds)
    assert solve_exactly(qp, np.zeros(2)).unknowns.tolist() == [1.0, -7.0]


@pytest.mark.parametrize(("load", "degenerate"), [(1.5, False), (1.0, True)])
def test_load_that_just_fills_a_variable_is_reported(load, degenerate):
    bounds = np.array([0.0, 0.0, -9.0]), np.array([1.0, 1.0, 9.0])
    qp = Qp((), np.zeros(2), np.array([1.0, 2.0]), np.ones((1, 2)), np.array([load]), *bounds)
    assert solve_exactly(qp, np.zeros(3)).degenerate == degenerate
