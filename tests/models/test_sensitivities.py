"""Shift factors against a dense NumPy computation of the paper's equations, and against PYPOWER."""

import numpy as np
import pytest
from pypower.api import ext2int, makePTDF, makeYbus

import lmpcore
from lmpcore.case import columns as c
from lmpcore.network.sensitivities import thread_count
from support import as_pypower, load

CASES = ["pjm5_shifter", "case14", "case118"]


def dense(name):
    """X by equations 1 and 4, the four GSDFs by equation 8, and the case's tables."""
    tables = ext2int(as_pypower(load(name)))
    branch, count = tables["branch"].copy(), len(tables["bus"])
    branch[:, c.SHIFT] = 0
    y = makeYbus(tables["baseMVA"], tables["bus"], branch)[0].toarray()
    bare = y - np.diag(y.sum(axis=1))
    kept = np.flatnonzero(np.append(tables["bus"][:, c.BUS_TYPE] != c.REF, [True] * count))
    x = np.zeros((2 * count, 2 * count))
    x[np.ix_(kept, kept)] = np.linalg.inv(
        -np.block([[bare.imag, -y.real], [bare.real, y.imag]])[np.ix_(kept, kept)]
    )
    start, end = branch[:, :2].T.astype(int)
    series = (
        1 / (branch[:, c.BR_R] + 1j * branch[:, c.BR_X]) / np.where(branch[:, c.TAP], branch[:, c.TAP], 1)
    )[:, None]
    angle, magnitude = x[start] - x[end], x[count + start] - x[count + end]
    p, q = series.real * magnitude - series.imag * angle, -series.real * angle - series.imag * magnitude
    return x, {"pp": p[:, :count], "pq": p[:, count:], "qp": q[:, :count], "qq": q[:, count:]}, tables


@pytest.mark.parametrize("name", CASES)
def test_ybus_x_and_the_gsdfs(name):
    found, (x, gsdfs, tables) = lmpcore.sensitivities(load(name)), dense(name)
    ybus = makeYbus(tables["baseMVA"], tables["bus"], tables["branch"])[0]
    np.testing.assert_allclose(found.ybus.toarray(), ybus.toarray(), atol=1e-10)
    np.testing.assert_allclose(found.x_matrix(), x, atol=1e-9)
    for kind, expected in gsdfs.items():
        np.testing.assert_allclose(found.gsdf(kind), expected, atol=1e-9)


@pytest.mark.parametrize("rows", [[3, 0, 3], slice(2, 5), [], [-1]])
def test_chosen_rows_are_rows_of_the_whole(rows):
    found = lmpcore.sensitivities(load("pjm5_islands").with_load().without(branches=[7]))
    for matrix in (found.ptdf, found.lodf):
        np.testing.assert_allclose(matrix(rows), matrix()[rows], atol=1e-12)
    found = lmpcore.sensitivities(load("case14"))
    np.testing.assert_allclose(found.x_matrix(rows), found.x_matrix()[rows], atol=1e-12)
    np.testing.assert_allclose(found.gsdf("qp", rows), found.gsdf("qp")[rows], atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_loss_factors_equal_finite_differences_and_fnd_adds_up(name):
    case, (_, gsdfs, _) = load(name), dense(name)
    r, x = (case.branches[column].to_numpy() / case.base_mva for column in "rx")
    flows, found = np.random.default_rng(0).normal(0, 50, len(r)), lmpcore.sensitivities(case)
    for factors, weight, kind in zip(found.loss_factors(flows), (r, x), ("pp", "pq"), strict=True):
        above, below = (weight @ (flows[:, None] + step * gsdfs[kind]) ** 2 for step in (0.01, -0.01))
        np.testing.assert_allclose(factors, (above - below) / 0.02, atol=1e-8)
    touches = np.array(
        [(case.branches.from_bus == bus) | (case.branches.to_bus == bus) for bus in case.buses.index]
    )
    np.testing.assert_allclose(found.fnd(flows), [touches @ (weight * flows**2) / 2 for weight in (r, x)])


@pytest.mark.parametrize("name", CASES)
def test_the_ptdf_is_pypowers_and_the_lodf_predicts_each_outage(name):
    case, tables = load(name), ext2int(as_pypower(load(name)))
    found = lmpcore.sensitivities(case)
    slack = int(np.flatnonzero(tables["bus"][:, c.BUS_TYPE] == c.REF)[0])
    ptdf, lodf = found.ptdf(), found.lodf()
    np.testing.assert_allclose(ptdf, makePTDF(100, tables["bus"], tables["branch"], slack), atol=1e-10)
    for lost in range(0, len(lodf), 1 + len(lodf) // 25):
        if np.isnan(lodf[:, lost]).all():
            assert np.abs(ptdf[lost]).max() == pytest.approx(1)
        else:
            after = lmpcore.sensitivities(case.without(branches=[lost + 1])).ptdf()
            np.testing.assert_allclose(ptdf + np.outer(lodf[:, lost], ptdf[lost]), after, atol=1e-9)


def test_islands_and_equipment_out_of_service():
    found, alone = lmpcore.sensitivities(load("pjm5_islands")), lmpcore.sensitivities("pjm5")
    ptdf = found.ptdf()
    np.testing.assert_allclose(ptdf[:6, :5], alone.ptdf(), atol=1e-12)
    np.testing.assert_allclose(ptdf[6:, :7], [[0, 0, 0, 0, 0, 0, -1], [0] * 7], atol=1e-12)
    assert np.isnan(ptdf[:, 7]).all()
    assert np.isnan(found.lodf()).all(axis=0).tolist() == [False] * 6 + [True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.gsdf("pv"), "no GSDF of kind 'pv'"),
        (lambda s: s.ptdf([6]), "positions from 0 to 5"),
        (lambda s: s.x_matrix([0.5]), "positions from 0 to 9"),
        (lambda s: s.fnd([1, 2]), "shape"),
        (lambda s: s.loss_factors([1, 2, np.nan, 4, 5, 6]), "flow of branch 3"),
        (lambda _: lmpcore.sensitivities("case33bw").x_matrix(), "no line charging or shunt"),
        (lambda _: lmpcore.sensitivities("pjm5", threads=0), "threads is 0"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        call(lmpcore.sensitivities("pjm5"))


def test_threads_follow_the_environment_unless_given(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert (thread_count(), thread_count(5)) == (3, 5)
