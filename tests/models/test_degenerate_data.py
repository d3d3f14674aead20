"""Ranges of next to no width, couplers of next to no impedance, and DC lines that run both ways."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import lmpcore
from models.random_markets import IMPEDANCES, WIDTHS, awkward_grid

MODELS = ["ac", "linear", "dc"]


def grid(base, kv, loads, bands, units, lines, **more):
    """``units`` are (bus, pmin, pmax, q range, offer), and ``lines`` (from, to, r, x, b, rating)."""
    bus = [
        [at + 1, 1 if at else 3, *load, 0, 0, 1, 1, 0, kv, 1, 1 + band, 1 - band]
        for at, (load, band) in enumerate(zip(loads, bands, strict=True))
    ]
    tables = {
        "bus": bus,
        "gen": [[at, 0, 0, q, -q, 1, base, 1, high, low] for at, low, high, q, _ in units],
        "branch": [[*line, 0, 0, 0, 0, 1, -360, 360] for line in lines],
        "gencost": [[2, 0, 0, 2, unit[-1], 0] for unit in units],
    } | more
    arrays = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
    return lmpcore.read(arrays | {"version": "2", "baseMVA": base})


@pytest.mark.parametrize("width", WIDTHS[:6])
def test_narrow_bands_have_ipopts_prices(width):
    line = 0.00032066115702479337, 0.0006776859504132231, 0.6652322443976388
    lines = [(1, 2, *line, 89.54702675), (1, 3, *line, 53.72821605), (2, 3, *line, 89.54702675)]
    units = [(1, 0, 200, 100, 10), (2, 0, 100, 50, 30), (3, -5, 5, width, 20)]
    result = lmpcore.price(grid(1, 110, [(0, 0), (0, 0), (90, 10)], [width, 0.1, 0.1], units, lines))
    assert result.cost == pytest.approx(1192.066, abs=2e-3)
    assert result.lmp == pytest.approx([10, 30, 50.5511], abs=2e-4)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_a_solar_unit_at_unity_power_factor_has_pandapowers_prices():
    net = pandapower.networks.case14()
    limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_sgen(net, 4, 1, controllable=True, **limits)
    result = lmpcore.price(net)
    pp.runopp(net, numba=False)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-4)
    assert result.lmp == pytest.approx(net.res_bus["lam_p"].to_numpy(), rel=1e-3)


def feeder(x, rating=0):
    units, lines = (
        [(1, 0, 20, 10, 20), (3, 0, 5, 5 * bool(rating), 90)],
        [(1, 2, 0, x, 0, rating), (2, 3, 0.008, 0.01, 0, 0)],
    )
    return grid(10, 12.66, [(0, 0), (0, 0), (3, 1)], [0, 0.1, 0.1], units, lines)


@pytest.mark.parametrize("x", [6e-10, *IMPEDANCES])
def test_a_closed_breaker_has_ipopts_prices(x):
    result = lmpcore.price(feeder(x))
    assert result.cost == pytest.approx(60.161, abs=1e-3)
    assert result.lmp == pytest.approx([20, 20, 20.0969], abs=1e-4)
    assert result.branches["p_from"][1] == pytest.approx(60.161 / 20, abs=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("x", [5e-5, *IMPEDANCES])
def test_a_breakers_rating_holds_and_parts_the_prices(x, model):
    result = lmpcore.price(feeder(x, rating=2), model=model)
    assert result.branches["p_from"][1] == pytest.approx(2, abs=1e-3)
    assert result.lmp[[0, 2]] == pytest.approx([20, 90], abs=1e-4)


def test_a_feeder_behind_a_breaker_is_short_by_its_load_less_its_supply():
    with pytest.raises(lmpcore.InfeasibleError) as caught:
        lmpcore.price("case16am", model="dc")
    assert sum(each.violation for each in caught.value.constraints) == pytest.approx(18.7, abs=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_a_dc_line_makes_no_power_by_running_backwards(model):
    parts = 100, 110, [(0, 0), (50, 10)], [0.1, 0.1], [(1, 0, 200, 100, 10)], [(1, 2, 0.01, 0.1, 0, 0)]
    link = [[1, 2, 1, 0, 0, 0, 0, 1, 1, -100, 100, 0, 0, 0, 0, 0, 0.05]]
    cost = lmpcore.price(grid(*parts, dcline=link), model=model).cost
    assert cost == pytest.approx(lmpcore.price(grid(*parts), model=model).cost)
    assert cost == pytest.approx(500, rel=1e-9 if model == "dc" else 0.01)


def test_a_breaker_between_bands_that_do_not_meet_is_infeasible():
    with pytest.raises(lmpcore.InfeasibleError, match="voltage at bus [56]"):
        lmpcore.price(awkward_grid(10920).case)
