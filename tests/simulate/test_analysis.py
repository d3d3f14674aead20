"""What a folder answers on its own, against the sum of results that are priced one by one."""

# ruff: noqa: B023
import pickle
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

import lmpcore
from lmpcore.pricing.pricer import Pricer
from support import load

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")
FTRS = [(1, 8, 10.0), (27, 21, 4.0)]
HUBS = {"east": [21, 24, 30, 7], "fixed": {2: 3.0, 8: 1.0}}
SOFT = lmpcore.Penalties(flow=40, load_shed=60)


class Study:
    """A folder of case30 that has been moved, and each of its intervals priced by a call of its own."""

    def __init__(self, folder, times, hours, failing, **options):
        rng, self.case, self.hours = (
            np.random.default_rng(1),
            load("case30").with_ratings({35: 11, 1: 22, 16: 17}),
            pd.Series(hours, times),
        )
        own = self.case.buses[["pd", "qd"]]
        factors = rng.uniform(0.8, 1.0, (len(times), 30)) * np.linspace(0.9, 1.4, len(times))[:, None]
        factors[failing] = 3.0
        self.available = pd.DataFrame({2: rng.uniform(60, 80, len(times))}, times)
        out = {"branch": [7], "start": [times[1]], "end": [times[3]]}
        with pytest.warns(lmpcore.LmpWarning) if failing else np.errstate():
            loads = pd.DataFrame(factors * own["pd"].to_numpy(), times, own.index)
            lmpcore.simulate(
                self.case, loads, folder / "made", 1, availability=self.available, outages=out, **options
            )
        self.simulation = lmpcore.open_simulation(shutil.move(folder / "made", folder / "moved"))
        self.failed, self.results = len(failing), {}
        for at in sorted(set(range(len(times))) - set(failing)):
            given = {
                name: factors[at] * own[name] for name in ("pd", "qd")[: 1 + (options.get("model") != "dc")]
            }
            given |= {"pmax": {2: self.available.iloc[at, 0]}, "outages": [7] * (at in (1, 2))}
            self.results[times[at]] = lmpcore.Market(self.case, **options).price(**given)
        self.settled = cache(lambda result: result.settlement(FTRS))

    def total(self, rate, keep=lambda time: True):
        terms = [rate(result) * self.hours[time] for time, result in self.results.items() if keep(time)]
        if not isinstance(terms[0], pd.Series | pd.DataFrame):
            return sum(terms)
        return pd.concat(terms).groupby(level=0, sort=False).sum(min_count=1)


STUDIES = {
    "half hours in ac": (
        pd.date_range("2025-06-30 21:00", periods=12, freq="30min"),
        0.5,
        [],
        {"penalties": SOFT},
    ),
    "a day of 25 hours in dc": (
        pd.date_range("2025-11-01 23:00", periods=27, freq="h", tz="America/New_York"),
        1.0,
        [5, 6],
        {
            "model": "dc",
            "contingencies": [36, 10],
            "reference": "load",
            "penalties": lmpcore.Penalties(flow=40),
        },
    ),
    "quarters of an hour in linear": (
        pd.date_range("2025-01-01 23:15", periods=6, freq="15min"),
        0.25,
        [],
        {"model": "linear", "reference": {3: 1, 12: 2}, "penalties": SOFT},
    ),
}


@pytest.fixture(scope="module", params=STUDIES)
def study(request, tmp_path_factory):
    *timeline, options = STUDIES[request.param]
    return Study(tmp_path_factory.mktemp("study"), *timeline, **options)


def assert_close(found, true):
    found = found.loc[true.index] if isinstance(true, pd.Series) else found.loc[true.index, true.columns]
    np.testing.assert_allclose(found.to_numpy(float), true.to_numpy(float), rtol=1e-6, atol=1e-5)


def hub_mean(result, values, hub):
    weights = pd.Series(hub) if isinstance(hub, dict) else result.buses["pd"][hub]
    return weights @ values.loc[weights.index] / weights.sum()


def test_each_interval_is_a_whole_result_with_the_stored_prices(study):
    for time, true in list(study.results.items())[::3]:
        result = study.simulation.result(time)
        assert result.lmp == pytest.approx(study.simulation.lmp.loc[time].to_numpy(), rel=1e-7)
        assert_close(result.branches, true.branches)
        assert str(result.explain(8)) == str(true.explain(8))


def test_quantities_are_those_of_the_results(study):
    simulation = study.simulation
    flows, loads, shed, curtailment = (
        simulation.flows,
        simulation.loads,
        simulation.shed,
        simulation.curtailment,
    )
    for time, true in study.results.items():
        assert_close(flows.loc[time], true.branches["p_from"])
        assert_close(loads.loc[time], true.buses["pd"])
        assert_close(shed.loc[time], true.buses["shed"])
        assert_close(curtailment.loc[time], study.available.loc[time] - true.generators["p"][2])
    assert [table.isna().all(axis=1).sum() for table in (flows, loads, shed, curtailment)] == [
        study.failed
    ] * 4
    with pytest.warns(lmpcore.LmpWarning, match="left out of the cost") if study.failed else np.errstate():
        assert simulation.cost == pytest.approx(study.total(lambda result: result.cost))


def test_the_settlement_is_the_sum_of_the_results(study):
    found = study.simulation.settlement(FTRS)
    assert (found.failed, found.hours) == (study.failed, study.total(lambda _: 1))
    for name in ("load_payment", "generator_revenue", "surplus", "congestion_rent", "ftr_payout"):
        assert getattr(found, name) == pytest.approx(study.total(lambda r: getattr(study.settled(r), name)))
    for name, fixed in {
        "totals": [],
        "components": [],
        "loads": [],
        "generators": ["bus"],
        "ftrs": ["source", "sink", "mw"],
    }.items():
        assert_close(
            getattr(found, name), study.total(lambda r: getattr(study.settled(r), name).drop(columns=fixed))
        )
    assert found.loss_surplus == pytest.approx(found.components["total"]["loss"])
    assert found.congestion_rent > 1
    assert f"{found.load_payment:,.2f}" in repr(found) and ("2 intervals that failed" in repr(found)) == bool(
        study.failed
    )


def test_the_settlement_by_day_and_area(study):
    found, areas = study.simulation.settlement(FTRS, by="area", period="day"), study.case.buses["area"]
    assert found.periods["hours"].sum() == study.total(lambda _: 1)
    assert (found.periods["hours"] + found.periods["failed"]).max() in (3, 25, 0.75)
    of_unit = study.case.generators["bus"].map(areas)
    for day in found.periods.index:

        def total(rate, day=day):
            return study.total(
                lambda result: rate(study.settled(result)), lambda time: time.date() == day.date()
            )

        units = total(lambda each: each.generators[["revenue", "cost", "profit"]])
        units["make_whole"] = (-units["profit"]).clip(lower=0)
        assert_close(found.generators.loc[day], units.groupby(of_unit).sum())
        assert_close(
            found.loads.loc[day]["payment"], total(lambda each: each.loads["payment"]).groupby(areas).sum()
        )
        assert found.periods["ftr_payout"][day] == pytest.approx(total(lambda each: each.ftr_payout))


def test_the_ranking_is_the_sum_of_the_results(study):
    found = study.simulation.congestion()
    true = study.total(lambda result: result.relief()[["rent", "shadow_price"]].assign(hours=1.0))
    true["mean_shadow_price"] = true.pop("shadow_price") / true["hours"]
    assert set(found.index) == set(true.index) and len(found) > 1
    assert_close(found, true)
    assert found["rent"].dropna().is_monotonic_decreasing and (found["failed"] == study.failed).all()
    for by in ("element", "contingency"):
        grouped = study.simulation.congestion(by=by, period="hour")
        assert grouped["rent"].sum() == pytest.approx(true["rent"].sum())
        assert grouped["hours"].max() <= 1


def test_hub_prices_follow_the_load_or_their_weights(study):
    areas = {f"area {area}": list(buses.index) for area, buses in study.case.buses.groupby("area")}
    for hubs, members in ((HUBS, HUBS), ("area", areas), (None, {"system": list(range(1, 31))})):
        true = {
            name: {time: hub_mean(each, each.buses["lmp"], hub) for time, each in study.results.items()}
            for name, hub in members.items()
        }
        assert_close(study.simulation.hub_prices(hubs), pd.DataFrame(true))


@pytest.mark.parametrize(("place", "other"), [(8, 27), (25, "east"), ("fixed", "east")])
def test_the_causes_of_a_difference_are_the_results_and_add_up(study, place, other):
    start = study.hours.index[1]
    found = study.simulation.price_difference(place, other, hubs=HUBS, start=start, period="hour")

    def gap(result):
        parts = result.contributions().assign(losses=result.buses["loss"], lmp=result.buses["lmp"], hours=0.0)
        one, two = (hub_mean(result, parts, HUBS.get(each) or {each: 1.0}) for each in (place, other))
        return (one - two).where(parts.columns != "hours", 1.0)

    true = study.total(gap, lambda time: time >= start)
    assert (found.hours, found.failed) == (true["hours"], study.failed)
    true = true.drop("hours") / found.hours
    assert found.difference == pytest.approx(true.pop("lmp"))
    assert_close(found.causes.reindex(true.index, fill_value=0.0), true)
    assert found.causes.sum() == pytest.approx(found.difference, abs=1e-7) and abs(found.difference) > 0.01
    priced = found.periods[found.periods["hours"] > 0]
    assert_close(priced[found.causes.index].sum(axis=1), priced["difference"])
    assert found.periods["difference"].isna().sum() == study.failed


def test_a_period_in_which_all_failed_has_no_total():
    with pytest.warns(lmpcore.LmpWarning):
        simulation = lmpcore.simulate("pjm5", [1, 3, 3, 3], model="dc")
    found = simulation.settlement([(5, 4, 1)], period=2, by={1: "Alta", 2: "Alta"})
    assert found.periods["failed"].tolist() == [1, 2]
    for table in (
        found.periods.iloc[:, 2:],
        found.loads,
        found.generators,
        found.totals,
        found.ftrs[["payout"]],
    ):
        assert table.loc[2].isna().all(axis=None)
    # By MATPOWER, the two units at bus 1 make 210 MW at 15.825586 $/MWh.
    assert found.generators["revenue"][0, "Alta"] == pytest.approx(210 * 15.825586)
    assert np.isnan(simulation.settlement(start=1).load_payment)
    with pytest.raises(lmpcore.InfeasibleError, match="interval 1 has no result.*no feasible dispatch"):
        simulation.result(1)


def test_a_unit_is_made_whole_for_each_day():
    # Unit 4 offers at 35. Held at 10 MW, it loses 250 $/h at a price of 10, and none at its own.
    simulation = lmpcore.simulate("pjm5", [0.5, 1, 1, 1], minimum={4: [10] * 4}, interval="12h", model="dc")
    assert simulation.settlement().make_whole == pytest.approx(3000)
    assert simulation.settlement(period="day").generators["make_whole"][:, 4].tolist() == pytest.approx(
        [3000, 0], abs=1e-6
    )
    assert simulation.settlement(start=1).make_whole == pytest.approx(1500)


def test_islands_dc_lines_and_buses_without_a_price():
    for name in ("pjm5_islands", "pjm5_dcline"):
        simulation = lmpcore.simulate(load(name), [0.8, 1.0], model="dc")
        results = [simulation.result(at) for at in (0, 1)]
        rent = sum(each.settlement().congestion_rent for each in results)
        assert simulation.settlement().congestion_rent == pytest.approx(rent)
        prices = simulation.lmp.dropna(axis=1).mean()
        for bus in prices.index:
            assert simulation.price_difference(bus, prices.index[0]).causes.sum() == pytest.approx(
                prices[bus] - prices.iloc[0], abs=1e-7
            )


def test_a_tie_that_a_cold_solve_breaks_otherwise_is_replayed():
    # With equal offers the dispatch depends on the hour before.
    offers = {1: [5, 20, 9, 9], 5: [20, 5, 9, 9]}
    for tables in (offers, {unit: [*prices[1::-1], 9, 9] for unit, prices in offers.items()}):
        simulation = pickle.loads(
            pickle.dumps(lmpcore.simulate("pjm5", [0.1] * 4, offers=tables, model="dc"))
        )
        for at in (3, 2, 0):
            assert simulation.result(at).generators["p"].tolist() == pytest.approx(
                simulation.dispatch["p"][at].tolist()
            )


def test_equal_units_at_one_bus_get_their_stored_outputs_from_one_solve(monkeypatch):
    # The two units at bus 1 offer alike in the second hour, after one of them was the cheaper in the first.
    for first in ([5, 9], [9, 5]):
        simulation = lmpcore.simulate("pjm5", [0.1, 0.1], offers={1: [first[0], 9], 2: [first[1], 9]})
        with monkeypatch.context() as patch:
            solve, solved = Pricer.price, []
            patch.setattr(Pricer, "price", lambda *given: solved.append(1) or solve(*given))
            result = simulation.result(1)
        assert result.generators["p"].tolist() == pytest.approx(
            simulation.dispatch["p"][1].tolist(), abs=1e-6
        )
        assert len(solved) == 1 and "9.00" in str(result.explain(1))


def test_prices_that_cannot_be_found_again_are_not_explained():
    simulation = lmpcore.simulate("pjm5", [1.0], model="dc")
    simulation._simulated.store.parts[0]["prices"]["lmp"][1] += 0.01
    with pytest.raises(lmpcore.LmpError, match="does not find the optimum that is stored"):
        simulation.result(0)


def test_named_contingencies_are_stored_and_ranked_by_name(tmp_path):
    lost = pd.DataFrame({"contingency": ["storm"], "generator": [3]})
    options = {"model": "dc", "contingencies": lost, "penalties": lmpcore.Penalties(overload=500)}
    lmpcore.simulate("pjm5", [1.0, 1.0], tmp_path, **options)
    stored, true = lmpcore.open_simulation(tmp_path), lmpcore.price("pjm5", **options)
    assert_close(stored.result(1).buses, true.buses)
    assert stored.congestion(by="contingency")["rent"]["storm"] == pytest.approx(
        2 * true.relief()["rent"].filter(like="storm").sum()
    )


def test_options_of_every_form_are_stored(tmp_path):
    for at, shares in enumerate([0.3, {2: 0.9}, np.linspace(0, 1, 6), pd.Series({1: 0.1})]):
        options = {"model": "dc", "losses": "matrix", "loss_distribution": shares, "reference": np.arange(5)}
        lmpcore.simulate("pjm5", [1.0], tmp_path / str(at), **options)
        found = lmpcore.open_simulation(tmp_path / str(at)).result(0)
        assert_close(found.buses, lmpcore.price("pjm5", **options).buses)


@pytest.fixture(scope="module")
def autumn():
    times = pd.date_range("2025-11-02", periods=4, freq="h", tz="America/New_York")
    return lmpcore.simulate("pjm5", pd.Series([0.5, 0.6, 1.0, 0.9], times), model="dc")


def test_ways_to_name_an_interval_and_a_hub(autumn, tmp_path):
    for label in ("2025-11-02 01:00-05:00", pd.Timestamp("2025-11-02 06:00", tz="UTC")):
        assert autumn.result(label).lmp[3] == pytest.approx(35)
    assert autumn.result("2025-11-02 02:00").cost == autumn.result(position=-1).cost
    (tmp_path / "hubs.csv").write_text("Hub;Bus;Weight\nends;4;0,25\nENDS;5;0,75\nloads;2;\nloads;3;\n")
    found = autumn.hub_prices(tmp_path / "hubs.csv", start="2025-11-02 01:00-05:00", end="2025-11-02 02:00")
    assert found.iloc[0].tolist() == pytest.approx([16.25, (23.679828 + 26.698541) / 2]) and len(found) == 1
    peak = autumn.hub_prices({"five": [5], "four": [4]}, period=["night", "night", "peak", "peak"])
    assert peak.loc["peak"].tolist() == pytest.approx([10, 35])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.result("2025-11-02 01:00"), "2 intervals are called.*01:00:00-04:00 or .*position=1"),
        (lambda s: s.result(2), "the intervals are times"),
        (lambda s: s.result(position=4), "from 0 to 3"),
        (lambda s: s.result(), "by its label"),
        (lambda s: s.settlement(start="2026-01-01"), "no interval lies between"),
        (lambda s: s.settlement(period="fortnight"), "period is 'fortnight'; give"),
        (lambda s: s.settlement(by="colour"), "by is 'colour'; use 'area'"),
        (lambda s: s.settlement([(1, 9, 5)]), "the sink, bus 9, is not in pjm5"),
        (lambda s: s.congestion(by="area"), "use 'constraint'"),
        (lambda s: s.hub_prices({"h": [1, 9]}), "hub 'h': pjm5 has no bus 9"),
        (lambda s: s.hub_prices({"h": {1: -1}}), "a weight of 0 or more"),
        (lambda s: s.hub_prices([1, 2]), "give 'area' or 'zone'"),
        (lambda s: s.price_difference(1, "west", hubs={"east": [1]}), "no bus 'west'.*the hubs are east"),
    ],
)
def test_a_question_that_has_no_answer_says_why(autumn, call, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        call(autumn)
