"""What `explain` and `relief` say."""

import pickle

import numpy as np
import pytest

import lmpcore
from pricing.grids import PARTS, PENALTIES, THREE_MODELS, small_grid, with_free_dc_line, with_names
from support import load, priced

TRIANGLE = [(1, 2, 0), (2, 3, 0), (1, 3, 50)]


def words(result, bus, price="lmp"):
    return " ".join(str(result.explain(bus, price)).split())


@pytest.mark.parametrize("model", THREE_MODELS)
def test_the_data_agree_with_the_tables(model):
    result = priced("pjm5", model=model)
    for price, prefix in [("lmp", ""), ("rlmp", "rlmp_")][: 1 if model == "dc" else 2]:
        account, row = result.explain(2, price), result.buses.loc[2]
        assert (account.bus, account.lmp) == (2, row.lmp)
        assert account.components == {part: row[prefix + part] for part in PARTS}
        shares = result.contributions(price).loc[2]
        assert account.causes == pytest.approx(shares[shares.abs() > 1e-10].to_dict())
        assert sum(offer.price * offer.factor for offer in account.offers.values()) == pytest.approx(
            row[price], abs=1e-8
        )
        assert len(str(account).splitlines()) <= 16
        assert str(pickle.loads(pickle.dumps(account))) == str(account)


def test_the_account_of_a_congested_bus():
    # The prices are those of Li and Bo: 23.679828 here, 35 at the reference, and a shadow price of 52.034358.
    text = words(priced("pjm5", model="dc"), 2)
    assert "Bus 2: LMP 23.68 $/MWh = energy 35.00 - congestion 11.32" in text
    assert "-11.32 line 6 (4-5): held at 240 MW, shadow price 52.03 $/MWh" in text
    assert "generator 4 at bus 4: 0.5472 x 35.00" in text


def test_the_reference_bus_still_learns_which_limit_matters():
    assert "line 6 (4-5) tilts the mix of offers" in words(priced("case5", model="dc"), 4)


def test_nothing_binds():
    assert "No network limit binds, so every bus has that price" in words(priced("case9", model="dc"), 5)
    assert "only losses set it apart" in words(priced("case9", model="dc", losses="fnd"), 5)
    assert "No network limit binds in its island" in words(priced("pjm5_islands", model="dc"), 9002)


def test_above_every_offer_through_a_limit():
    # With line 1-3 full, one more MW at bus 3 takes 2 MW more at bus 2 and 1 MW less at bus 1.
    result = lmpcore.price(small_grid([0, 0, 120], [(1, 500, 10), (2, 500, 30)], TRIANGLE), model="dc")
    text = words(result, 3)
    assert "LMP 50.00" in text
    assert "above every offer (the highest is 30.00) because load here strains line 3 (1-3)" in text
    assert "2 MW more from generator 2 at bus 2 at 30.00 and 1 MW less from generator 1" in text
    assert "above every offer" not in words(result, 2)


def test_negative_through_a_limit():
    result = lmpcore.price(
        small_grid([0, 0, 120], [(2, 500, 10), (3, 500, 50)], [*TRIANGLE[:2], (1, 3, 20)]), model="dc"
    )
    assert result.lmp[0] == pytest.approx(-30)
    assert "negative because load here relieves line 3 (1-3)" in words(result, 1)


def test_negative_through_an_offer():
    result = lmpcore.price(small_grid([0, 50], [(1, 100, -5)], [(1, 2, 0)]), model="dc")
    assert "negative because generator 1 at bus 1 sets it, at -5.00" in words(result, 2)


def test_an_offer_of_zero_is_named():
    result = lmpcore.price(small_grid([0, 50], [(1, 100, 0), (1, 100, 9)], [(1, 2, 0)]), model="dc")
    assert "generator 1 at bus 1: 1 x 0.00" in words(result, 2)


@pytest.mark.parametrize("options", [{}, {"model": "linear"}, {"model": "dc", "losses": "fnd"}])
def test_above_every_offer_through_losses(options):
    result = lmpcore.price(small_grid([0, 100], [(1, 500, 10)], [(1, 2, 0)], r=0.02), **options)
    assert f"because of losses: one more MW here takes {result.lmp[1] / 10:.3f} MW" in words(result, 2)


def test_scarcity():
    over = lmpcore.price(small_grid([0, 80], [(1, 200, 10)], [(1, 2, 50)]), model="dc", penalties=PENALTIES)
    assert "30 MW past its limit of 50 MW, penalty 500.00 $/MWh" in words(over, 2)
    assert "because load here adds to the penalty on line 1 (1-2)" in words(over, 2)
    short = lmpcore.price(small_grid([0, 300], [(1, 200, 10)], [(1, 2, 0)]), model="dc", penalties=PENALTIES)
    assert "100 MW of its load is shed" in words(short, 2)
    assert "because load shed at bus 2 sets it, at 1,000.00" in words(short, 1)


@pytest.mark.parametrize("model", THREE_MODELS)
def test_a_limit_after_an_outage_has_one_name_everywhere(model):
    result, name = priced("pjm5", model=model, contingencies="n-1"), "line 6 (4-5) if line 3 (1-5) is lost"
    assert result.constraints.loc[name, ["element", "contingency"]].tolist() == [6, 3]
    assert result.contributions().loc[5, name] == pytest.approx(-20, rel=0.05)
    assert name in result.bonding_factors(1).factors.index
    assert name in words(result, 5)


def test_a_dc_line_between_islands():
    free, full = (lmpcore.price(with_free_dc_line(pmax), model="dc") for pmax in (100, -20))
    assert free.explain(9001).offers["generator 4 at bus 42"].factor == pytest.approx(1 / 0.98)
    assert "The maximum flow on DC line 1 (9001-42) parts this island's prices" in words(full, 9001)


def test_a_bus_without_a_price():
    account = priced("pjm5_islands").explain(77)
    assert np.isnan(account.lmp)
    assert str(account).startswith("Bus 77 has no price.")


def test_names_are_shown_and_stay_text():
    result = lmpcore.price(with_names(load("pjm5"), "<b>Łódź\x1b[2J\n"), model="dc")
    account = result.explain(2)
    assert "line 6 (<b>Łódź [2J )" in str(account)
    assert "generator 4 (<b>Łódź" in str(account)
    assert "\x1b" not in str(account)
    for shown in (result, account, result.bonding_factors(2)):
        assert "<b>" not in shown._repr_html_()
        assert "&lt;b&gt;" in shown._repr_html_()


def test_all_buses_at_once_equal_one_at_a_time():
    result = priced("case2746wp")
    accounts = list(result._priced.explanations())
    assert [account.bus for account in accounts] == result.buses.index.tolist()
    for account in accounts[::700]:
        assert str(account) == str(result.explain(account.bus))


def test_relief_ranks_limits_and_counts_what_each_affects():
    result = priced("pglib_opf_case118_ieee", model="dc")
    relief, shares = result.relief(threshold=0.5), result.contributions()
    assert len(relief) > 1
    assert relief.shadow_price.is_monotonic_decreasing
    assert relief.rent.sum() == pytest.approx(result.settlement().surplus)
    for name, row in relief.iterrows():
        affected = shares[name].abs() > 0.5
        assert (row.buses, row.load) == (affected.sum(), pytest.approx(result.buses.pd[affected].sum()))
        assert abs(row.effect) == pytest.approx(shares[name].abs().max())
        assert row.effect == pytest.approx(shares[name][row.most_affected])
    assert priced("case9", model="dc").relief().empty
    with pytest.raises(lmpcore.CaseError, match="threshold"):
        result.relief(-1)
