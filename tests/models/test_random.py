"""Seeded grids and markets against HiGHS and IPOPT. benchmarks/random_problems.py runs many more."""

from functools import partial

import pytest

from lmpcore.pricing.ranges import range_columns
from lmpcore.solvers import choice
from lmpcore.solvers.loop import Form
from lmpcore.solvers.reduced import ReducedForm
from lmpcore.solvers.sparse import SparseForm
from models.random_markets import MATCHES, awkward_grid, cleared, random_market, round_market, verdict


@pytest.mark.parametrize(("model", "first", "count"), [("dc", 0, 150), ("dc", 150, 150), ("ac", 300, 30)])
def test_narrow_ranges_couplers_dc_lines_and_equal_offers(model, first, count):
    verdicts = [verdict(awkward_grid(seed), model) for seed in range(first, first + count)]
    assert verdicts.count(MATCHES) > count / 2


@pytest.mark.parametrize(("model", "first", "count"), [("dc", 0, 30), ("ac", 30, 8)])
def test_every_family_of_rows_together(model, first, count):
    """In dc the peer has one copy of the network for each contingency."""
    verdicts = [verdict(random_market(seed), model) for seed in range(first, first + count)]
    assert verdicts.count(MATCHES) > count / 2


def test_a_dc_horizon_with_its_angles_as_variables(monkeypatch):
    monkeypatch.setattr(choice, "_FACTORS_PER_BUS", -1)
    assert [verdict(random_market(seed), "dc") for seed in range(100, 130)].count(MATCHES) >= 15


def directions(priced):
    found = priced.answer.degeneracy
    return sum(each.basis.shape[1] for each in found.groups) if found else 0


@pytest.mark.parametrize("draw", [awkward_grid, random_market, partial(round_market, times=1, reserves=True)])
def test_the_cores_search_for_degeneracy_agrees_with_the_one_by_shift_factors(draw, monkeypatch):
    own = [cleared(draw(seed)) for seed in range(25)]
    monkeypatch.setattr(SparseForm, "null_spaces", Form.null_spaces)
    pairs = [(one, cleared(draw(seed))) for seed, one in enumerate(own) if isinstance(one, list)]
    intervals = [pair for one, other in pairs for pair in zip(one, other, strict=True)]
    assert any(directions(one) for one, _ in intervals)
    for one, other in intervals:
        assert (one.unique, directions(one)) == (other.unique, directions(other))
        assert one.lmp == pytest.approx(other.lmp, rel=1e-6, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(("times", "factors"), [(1, 0), (3, -1), (3, 10**6)])
def test_so_does_each_search_in_dc(times, factors, monkeypatch):
    """One interval, a horizon with its angles, and one without. 62 and 117 are easy to miss."""
    monkeypatch.setattr(choice, "_FACTORS_PER_BUS", factors)
    trials = [round_market(seed, times) for seed in (*range(10), 62, 117)]
    own = [cleared(trial, model="dc") for trial in trials]
    for form in (SparseForm, ReducedForm):
        monkeypatch.setattr(form, "null_spaces", Form.null_spaces)
        monkeypatch.setattr(form, "may_be_degenerate", Form.may_be_degenerate)
    pairs = zip(own, (cleared(trial, model="dc") for trial in trials), strict=True)
    intervals = [pair for one, other in pairs for pair in zip(one, other, strict=True)]
    assert sum(not one.unique for one, _ in intervals) > len(intervals) / 4
    for one, other in intervals:
        assert (one.unique, directions(one)) == (other.unique, directions(other))
        assert one.lmp == pytest.approx(other.lmp, rel=1e-6, abs=1e-5, nan_ok=True)
        found, true = (range_columns(each.ranges) for each in (one, other))
        for end in ("low", "high"):
            assert found[end] == pytest.approx(true[end], rel=1e-6, abs=1e-5)
