"""The table of rows: wide rows, the manual's new family, and whole days."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lmpcore
from lmpcore.models.families import table
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Inputs, Pricer
from markets import FOLDER, POLISH_DAY, cleared, known, known_cost, market_case
from support import assert_matches, load, price_error, priced

SOLVERS = [{}, {"model": "linear"}, {"model": "dc"}, {"solver": "osqp"}, {"solver": "ipopt"}]


@pytest.fixture
def manual(monkeypatch):
    """The names that the example in docs/architecture.md defines, with its family in the table."""
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    code, names = re.search(r"```python\n(.*?)```", page, re.S)[1], {}
    assert code.count("\n") < 40
    monkeypatch.setattr(table, "FAMILIES", list(table.FAMILIES))
    exec(code, names)
    return names


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_new_family_is_solved_and_explained(manual, options):
    """Unit 5 emits 1 t/MWh for 10 $/MWh, so where it is marginal a tonne is worth the LMP less that."""
    result = lmpcore.price("pjm5", **options)
    assert result.generators["p"] @ manual["TONNES_PER_MWH"] == pytest.approx(manual["Emissions"].cap)
    tonne = result.constraints["shadow_price"]["the cap on emissions"]
    assert tonne == pytest.approx(result.lmp[4] - 10, abs=1e-4) and tonne > 1
    assert "the cap on emissions" in str(result.explain(2))
    manual["Emissions"].cap += 0.01
    assert (result.cost - lmpcore.price("pjm5", **options).cost) / 0.01 == pytest.approx(tonne, rel=1e-2)


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_new_family_is_named_when_it_cannot_be_met(manual, options):
    manual["Emissions"].cap = 100
    with pytest.raises(lmpcore.InfeasibleError, match="the cap on emissions"):
        lmpcore.price("pjm5", **options)


@pytest.mark.parametrize("members", ["generator", "branch"])
def test_a_wide_row_on_the_polish_grid_matches_ipopt(members):
    free, rng = priced("case2746wp"), np.random.default_rng(0)
    values = free.generators["p"] if members == "generator" else free.branches["p_from"].dropna()
    if members == "branch":
        values = values[values != 0].sample(200, random_state=0)
    weights = rng.uniform(0.2, 1, len(values))
    row = {
        "interface": "wide",
        members: values.index,
        "weight": weights,
        "max": weights @ values.fillna(0) - 40,
    }
    case = load("case2746wp").with_tables({"interfaces": pd.DataFrame(row)})
    result, peer = lmpcore.price(case), lmpcore.price(case, solver="ipopt")
    assert_matches(result, peer.lmp, peer.rlmp, peer.cost)
    assert result.interfaces["shadow_price"]["wide"] == pytest.approx(peer.interfaces["shadow_price"]["wide"])
    assert abs(result.interfaces["shadow_price"]["wide"]) > 0.1


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("tables", ["day", "all"])
def test_the_polish_day_has_the_known_prices(tables, model):
    day = lmpcore.Market(market_case("case2746wp", tables), model=model).clear(POLISH_DAY / "loads.csv")
    true = known("case2746wp", tables, model)
    for price in true.columns[2:]:
        found = day.prices(price)[true["bus"].unique()].to_numpy().ravel()
        assert price_error(found, true[price], true["lmp"]) <= 1e-4
    assert day.cost == pytest.approx(known_cost("case2746wp", tables, model), rel=1e-7)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_any_number_of_threads_gives_the_same_digits(model):
    case, scales = market_case("case118", "all"), pd.read_csv(FOLDER / "case118" / "loads.csv")["scale"]
    inputs = [Inputs(*(scale * case.buses[load].to_numpy() for load in ("pd", "qd"))) for scale in scales]
    options = parse_options({"model": model})
    one, *others = (
        np.array([each.lmp for each in Pricer(case._data, options, threads).clear(inputs)])
        for threads in (1, 2, 5)
    )
    assert all(np.array_equal(one, other) for other in others)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "ipopt"},
        {"solver": "osqp"},
        {"model": "linear"},
        {"model": "linear", "losses": "matrix"},
        {"model": "dc", "losses": "fnd"},
        {"model": "dc", "losses": "vector"},
        {"model": "dc", "solver": "osqp"},
    ],
    ids=str,
)
def test_in_every_model_a_marginal_store_ties_two_prices_by_its_losses(options):
    store = {
        "name": ["s"],
        "bus": [4],
        "pmax": [500],
        "energy": [2000],
        "initial": [0],
        "charge_efficiency": [0.8],
    }
    case = load("pjm5").with_tables({"storage": pd.DataFrame(store)})
    cheap, dear = cleared(case, [0.4, 1.0], **options)
    assert dear.storage["discharge"]["s"] == pytest.approx(0.8 * cheap.storage["charge"]["s"])
    assert dear.storage["discharge"]["s"] > 10
    assert 0.8 * dear.lmp[3] == pytest.approx(cheap.lmp[3], rel=1e-4)


@pytest.mark.parametrize("model", ["ac", "linear", "dc"])
def test_an_infeasible_horizon_names_the_interval_and_the_ramps(model):
    ramps = pd.DataFrame({"generator": range(1, 6), "ramp_up": 20})
    with pytest.raises(lmpcore.InfeasibleError, match=r"at 02:00, .*ramp") as caught:
        cleared(load("pjm5").with_tables({"generators": ramps}), [0.5, 0.5, 0.8, 0.8], model=model)
    assert sum(each.violation for each in caught.value.constraints) == pytest.approx(
        0.3 * 900 - 5 * 20, rel=0.05
    )
