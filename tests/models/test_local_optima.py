"""Stationary points that are not optima."""

import numpy as np
import pytest

import lmpcore
from lmpcore.case import columns as c
from lmpcore.solvers import newton
from pricing.grids import edited, small_grid


def paid_to_produce():
    """Twin units share the load to save losses. Once losses earn money, that is the worst dispatch."""
    case = small_grid([100, 0, 0], [(2, 150, 10), (3, 150, 10)], [(1, 2, 0), (1, 3, 0)], r=0.02)
    bus = case._data.bus.copy()
    bus[1:, [c.VMIN, c.VMAX]] = 1
    market = lmpcore.Market(edited(case, bus=bus))
    assert np.ptp(market.price().generators["p"]) < 1e-6
    return market.price(offers=[-10, -10])


def test_a_saddle_point_is_not_returned(monkeypatch):
    found = paid_to_produce()
    monkeypatch.setattr(newton, "_SADDLE", np.inf)
    saddle = paid_to_produce()
    assert np.ptp(saddle.generators["p"]) < 1e-6
    assert found.generators["p"].min() == pytest.approx(0, abs=1e-6)
    assert found.cost < saddle.cost - 5
