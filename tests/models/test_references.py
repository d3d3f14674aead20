"""Every model against MATPOWER's prices, and prices against the change in cost."""

import numpy as np
import pytest

import lmpcore
from support import REFERENCE_COSTS, REFERENCE_OPTIONS, aea, assert_matches_reference, load, priced, reference

SCENARIOS = [name for name, model in REFERENCE_COSTS if name.startswith("ieee118") and model == "ac"]


@pytest.mark.parametrize(("name", "model"), REFERENCE_COSTS)
def test_prices_match_matpower(name, model):
    result = priced(name, **REFERENCE_OPTIONS[model])
    assert_matches_reference(result, name, model)
    assert max(result.residuals.values()) < 1e-5


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("case118", "ac"),
        ("ieee118_tight_105", "ac"),
        ("case2746wp", "ac"),
        ("case30pwl", "ac"),
        ("case5", "ac-mw"),
        ("pglib_opf_case118_ieee", "ac"),
        ("pglib_opf_case118_ieee", "dc"),
        ("case2746wp", "dc"),
    ],
)
def test_osqp_matches_too(name, model):
    result = priced(name, solver="osqp", **REFERENCE_OPTIONS[model])
    assert_matches_reference(result, name, model)
    assert "osqp" in result.solver


def test_osqp_sees_every_pass(monkeypatch):
    import osqp

    calls, solve = [], osqp.OSQP.solve
    monkeypatch.setattr(osqp.OSQP, "solve", lambda *given, **named: calls.append(1) or solve(*given, **named))
    assert lmpcore.price(load("case30"), solver="osqp").iterations <= len(calls)


@pytest.mark.parametrize(("name", "most"), [*((name, 0.005) for name in SCENARIOS), ("case2746wp", 0.01)])
def test_the_linear_model_is_within_its_error(name, most):
    assert aea(priced(name, model="linear").lmp, reference(name)["lmp"]) <= most


@pytest.mark.parametrize("losses", ["fnd", "matrix"])
@pytest.mark.parametrize("name", ["case39", "case57", "case300"])
def test_losses_bring_the_linear_model_closer(name, losses):
    true = reference(name)["lmp"]
    lossy, lossless = (priced(name, model="linear", losses=each).lmp for each in (losses, "none"))
    assert aea(lossy, true) < 0.005 < 0.015 < aea(lossless, true)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case30", {}),
        ("case30Q", {}),
        ("pglib_opf_case118_ieee", {}),
        ("pglib_opf_case118_ieee", {"flow_limit": "mw"}),
        ("pglib_opf_case118_ieee", {"model": "dc"}),
        ("pglib_opf_case118_ieee", {"model": "dc", "losses": "matrix"}),
        ("pglib_opf_case118_ieee", {"model": "dc", "losses": "reference"}),
        ("ieee118_tight_100", {"model": "linear", "losses": "none"}),
        ("ieee118_tight_100", {"model": "linear", "losses": "matrix"}),
        ("case2746wp", {}),
    ],
)
def test_a_price_is_the_change_in_cost_when_the_load_moves(name, options):
    case, step = load(name), 0.005
    market, result = lmpcore.Market(case, **options), priced(name, **options)
    kinds = [("pd", result.lmp)] + [("qd", result.rlmp)] * (options.get("model") != "dc")
    for argument, prices in kinds:
        own = case.buses[argument].to_numpy()
        for bus in {
            np.argmax(prices),
            np.argmin(prices),
            *np.random.default_rng(0).integers(len(own), size=2),
        }:
            nudge = step * (np.arange(len(own)) == bus)
            above, below = (market.price(**{argument: own + sign * nudge}).cost for sign in (1, -1))
            assert (above - below) / (2 * step) == pytest.approx(prices[bus], abs=1e-3 * result.lmp.mean())
