"""Overloads that are charged once, surpluses, and load that an outage cuts off."""

import numpy as np
import pytest

import lmpcore
from lmpcore import LmpWarning, Penalties
from lmpcore.formats.change_table import read_scenarios
from support import load


def hour_of(name, label):
    case = load(f"case_{name}")
    totals = read_scenarios(case._data, f"scenarios_{name}")["loads"].loc[label]
    kind = totals.index[0].split()[0]
    groups, pd = case.buses[kind].map(lambda each: f"{kind} {each:.0f}"), case.buses["pd"]
    return case, pd * (groups.map(totals) / pd.groupby(groups).transform("sum")).fillna(1.0)


def test_an_overload_that_many_contingencies_share_is_charged_once():
    case, pd = hour_of("ACTIVSg2000", 5332)

    def price(**penalty):
        market = lmpcore.Market(
            case, model="dc", contingencies="n-1", penalties=Penalties(load_shed=1e4, **penalty)
        )
        return market.price(pd=pd)

    with pytest.warns(LmpWarning, match=r"Penalties\(overload="):
        assert np.abs(price(flow=1000).lmp).max() > 1e6
    assert np.abs(price(overload=1000).lmp).max() < 20_000


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_surplus_is_named_and_then_priced(model):
    case = load("case_ACTIVSg200")
    units = case.generators[case.generators["in_service"]]
    light = case.scale_load(0.7 * units["pmin"].sum() / case.buses["pd"].sum())
    with pytest.raises(lmpcore.InfeasibleError, match=r"(?s)too much by.*Penalties\(surplus="):
        lmpcore.price(light, model=model)
    result = lmpcore.price(light, model=model, penalties=Penalties(surplus=150))
    assert result.lmp.min() == pytest.approx(-150)
    if model == "dc":
        assert result.buses["surplus"].sum() == pytest.approx(0.3 * units["pmin"].sum())


def test_every_eleventh_hour_of_a_published_year_has_a_price():
    case = load("case_ACTIVSg200")
    loads = read_scenarios(case._data, "scenarios_ACTIVSg200")["loads"][::11]
    year = lmpcore.simulate(case, loads, model="dc", penalties=Penalties(surplus=150), workers=1)
    assert len(year.lmp) == 797 and year.lmp.notna().all(axis=None)
    assert year.lmp.min(axis=None) == pytest.approx(-150)


def test_arguments_that_the_model_ignores_are_warned_of():
    with pytest.warns(LmpWarning, match="qd is ignored"):
        lmpcore.Market("pjm5", model="dc").price(qd={2: 50})
    with pytest.warns(LmpWarning, match="voltage"):
        lmpcore.price("pjm5", model="dc", penalties=Penalties(voltage=100))
