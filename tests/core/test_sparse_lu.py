"""The sparse LU and its panel products, against dense NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from lmpcore import _core


def random_matrix(seed, size, *, weak_diagonal=False):
    rng = np.random.default_rng(seed)
    scatter = sparse.random_array((size, size), density=min(1, 4 / size), random_state=rng)
    strong = np.eye(size)[rng.permutation(size)] if weak_diagonal else np.eye(size)
    scales = sparse.diags_array(10.0 ** rng.uniform(-3, 3, size))
    return (scales @ (scatter + 6 * sparse.csc_array(strong))).tocsc()


def assert_close(values, expected):
    assert np.abs(values - expected).max() <= 1e-10 * np.abs(expected).max()


@pytest.mark.parametrize("weak_diagonal", [False, True])
@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 130])
def test_solves_and_products_equal_the_dense_ones(size, weak_diagonal):
    matrix, rng = random_matrix(size, size, weak_diagonal=weak_diagonal), np.random.default_rng(1)
    lu, inverse, rhs = _core.SparseLU(matrix), np.linalg.inv(matrix.toarray()), rng.normal(size=size)
    assert_close(lu.solve(rhs), inverse @ rhs)
    assert_close(lu.solve(rhs, transposed=True), inverse.T @ rhs)
    few, many = (sparse.csc_array(rng.normal(size=(size, width))) for width in (3, 35))
    assert_close(lu.shift_factors(few.T, many), few.T @ inverse @ many)
    assert_close(lu.shift_factors(many.T, few), many.T @ inverse @ few)
    hessian, moves = sparse.csc_array(few @ few.T), inverse @ many
    assert_close(lu.reduced_hessian(hessian, many), moves.T @ hessian @ moves)


@pytest.mark.parametrize("weak_diagonal", [False, True])
@pytest.mark.parametrize("size", [2, 16, 130])
def test_twin_rows_solve_as_the_dense_ones_also_with_new_values(size, weak_diagonal):
    matrix, rng = random_matrix(size, size, weak_diagonal=weak_diagonal), np.random.default_rng(1)
    lu, rhs = _core.SparseLU(matrix, twins=True), rng.normal(size=size)
    for _ in range(2):
        assert_close(lu.solve(rhs), np.linalg.solve(matrix.toarray(), rhs))
        assert_close(lu.solve(rhs, transposed=True), np.linalg.solve(matrix.toarray().T, rhs))
        matrix.data *= rng.uniform(0.9, 1.1, matrix.nnz)
        lu.refactorise(matrix)


def test_threads_change_no_digit():
    lu, identity = _core.SparseLU(random_matrix(0, 600)), sparse.eye_array(600)
    assert np.array_equal(lu.shift_factors(identity, identity, 1), lu.shift_factors(identity, identity, 3))


def tree_with_loops(seed, size, loops):
    """Like a grid: mostly spurs, with a meshed part. A few weak diagonals force pivots off it."""
    rng = np.random.default_rng(seed)
    ends = np.arange(1, size), np.maximum(np.arange(1, size) - rng.integers(1, 9, size - 1), 0)
    first, second = np.append(ends, rng.integers(size, size=(2, loops)), axis=1)
    places = np.append(first, second), np.append(second, first)
    matrix = sparse.csc_array((rng.normal(size=len(places[0])), places), shape=(size, size))
    diagonal = np.where(rng.random(size) < 0.02 * (seed % 2), 1e-9, abs(matrix).sum(axis=1))
    return (matrix + sparse.diags_array(diagonal)).tocsc()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "loops"), [(10, 2), (70, 0), (150, 40), (603, 150), (300, 900)])
def test_condensed_products_equal_the_dense_ones(seed, size, loops):
    matrix, rng = tree_with_loops(seed, size, loops), np.random.default_rng(seed)
    dense, inverse = np.linalg.inv(matrix.toarray()), _core.CondensedInverse(_core.SparseLU(matrix))
    # Among these lines are empty ones, and ones too long for the kernels.
    left = sparse.random_array((size + 5, size), density=2 / size, random_state=rng)
    right = sparse.random_array((size, size + 2), density=2 / size, random_state=rng)
    square = sparse.eye_array(size)
    operands = {id(side): inverse.operand(side) for side in (left, right, square)}
    for first, second in ((left, right), (square, square), (left, square), (square, right)):
        product = inverse.shift_factors(operands[id(first)], operands[id(second)])
        assert_close(product, first @ dense @ second)
        assert np.array_equal(product, inverse.shift_factors(operands[id(first)], operands[id(second)], 3))


def test_an_operand_serves_only_its_own_inverse():
    one, other = (_core.CondensedInverse(_core.SparseLU(tree_with_loops(seed, 150, 9))) for seed in (0, 2))
    identity = one.operand(sparse.eye_array(150))
    with pytest.raises(ValueError, match="another inverse"):
        other.shift_factors(identity, identity)


def test_refactorising_keeps_the_pivots_while_they_serve():
    matrix = random_matrix(2, 80)
    lu, rhs = _core.SparseLU(matrix), np.arange(80.0)
    matrix.data *= np.random.default_rng(0).uniform(0.8, 1.2, matrix.nnz)
    assert lu.refactorise(matrix)
    assert_close(lu.solve(rhs), np.linalg.solve(matrix.toarray(), rhs))


@pytest.mark.parametrize("pivot", [0.0, 1e-12])
def test_refactorising_pivots_afresh_when_a_pivot_fails(pivot):
    matrix = sparse.csc_array([[4.0, 1.0], [1.0, 3.0]])
    lu = _core.SparseLU(matrix)
    matrix.data[[0, 3]] = pivot
    assert not lu.refactorise(matrix)
    assert_close(lu.solve(np.array([0.3, 0.7])), np.linalg.solve(matrix.toarray(), [0.3, 0.7]))


def test_a_singular_matrix_is_refused_and_leaves_no_factors():
    lu = _core.SparseLU(sparse.csc_array([[2.0, 1.0], [1.0, 2.0]]))
    with pytest.raises(_core.SingularMatrix):
        lu.refactorise(sparse.csc_array([[1.0, 2.0], [2.0, 4.0]]))
    with pytest.raises(_core.SingularMatrix):
        lu.solve(np.ones(2))


PROBE = """
import lmpcore, numpy as np
from lmpcore import _core
case = lmpcore.read("pglib_opf_case118_ieee")
print(_core.kernel_name())
parts = [lmpcore.price(case, model=model).lmp for model in ("ac", "linear")]
parts.append(lmpcore.sensitivities(case).x_matrix())
print(*np.concatenate([part.ravel()[::7] for part in parts]).tolist())
"""


def run_with_kernels(name):
    environment = os.environ | {"LMPCORE_KERNELS": name}
    return subprocess.run([sys.executable, "-c", PROBE], env=environment, capture_output=True, text=True)


def test_both_kernel_sets_give_the_same_numbers():
    (_, fastest), (name, baseline) = (run_with_kernels(each).stdout.splitlines() for each in ("", "baseline"))
    assert name == "baseline"
    assert np.array(baseline.split(), float) == pytest.approx(np.array(fastest.split(), float), abs=1e-6)


def test_an_unknown_kernel_set_is_an_error():
    assert "LMPCORE_KERNELS is 'sse9'" in run_with_kernels("sse9").stderr
