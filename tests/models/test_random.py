"""Seeded grids and markets against HiGHS and IPOPT. benchmarks/random_problems.py runs many more."""

import pytest

from models.random_markets import MATCHES, awkward_grid, random_market, verdict


@pytest.mark.parametrize(("model", "first", "count"), [("dc", 0, 150), ("dc", 150, 150), ("ac", 300, 30)])
def test_narrow_ranges_couplers_dc_lines_and_equal_offers(model, first, count):
    verdicts = [verdict(awkward_grid(seed), model) for seed in range(first, first + count)]
    assert verdicts.count(MATCHES) > count / 2


@pytest.mark.parametrize(("model", "first", "count"), [("dc", 0, 30), ("ac", 30, 8)])
def test_every_family_of_rows_together(model, first, count):
    """In dc the peer has one copy of the network for each contingency."""
    verdicts = [verdict(random_market(seed), model) for seed in range(first, first + count)]
    assert verdicts.count(MATCHES) > count / 2
