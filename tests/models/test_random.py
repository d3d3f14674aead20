"""Seeded grids and markets against HiGHS and IPOPT. benchmarks/random_problems.py runs many more."""

import pytest

from lmpcore.solvers import choice
from lmpcore.solvers.loop import Form
from lmpcore.solvers.sparse import SparseForm
from models.random_markets import MATCHES, awkward_grid, cleared, random_market, verdict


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


@pytest.mark.parametrize("draw", [awkward_grid, random_market])
def test_the_cores_search_for_degeneracy_agrees_with_the_one_by_shift_factors(draw, monkeypatch):
    own = [cleared(draw(seed)) for seed in range(25)]
    monkeypatch.setattr(SparseForm, "null_spaces", Form.null_spaces)
    pairs = [(one, cleared(draw(seed))) for seed, one in enumerate(own) if isinstance(one, list)]
    intervals = [pair for one, other in pairs for pair in zip(one, other, strict=True)]
    assert any(directions(one) for one, _ in intervals)
    for one, other in intervals:
        assert (one.unique, directions(one)) == (other.unique, directions(other))
        assert one.lmp == pytest.approx(other.lmp, rel=1e-6, abs=1e-5, nan_ok=True)
