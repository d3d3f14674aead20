"""Coupled intervals: the known days, what passes from one horizon to the next, and their money."""

# ruff: noqa: B023
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.cli import main
from markets import FOLDER, SMALL, known, known_cost, market_case
from support import load, price_error

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")
BATTERY = {"name": ["b"], "bus": [4], "pmax": [50], "energy": [200], "initial": [100], "final": [0]}


def plate(**tables):
    """pjm5 without ratings, in which offers alone set the price: 600 MW at 10, 40 at 14, 170 at 15."""
    return (
        load("pjm5")
        .with_ratings(0)
        .with_tables({title: pd.DataFrame(each) for title, each in tables.items()})
    )


def simulate(case, mw, out=None, **given):
    return lmpcore.simulate(case, pd.Series(mw) / 900, out, 1, model="dc", **given)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("tables", ["day", "all"])
@pytest.mark.parametrize("name", SMALL)
def test_the_known_days(name, tables, model):
    case, loads = market_case(name, tables), FOLDER / name / "loads.csv"
    if tables == "day":
        day = lmpcore.Market(case, model=model).clear(loads)
    else:
        day = lmpcore.simulate(case, loads, horizon=24, model=model)
        true = known(name, tables, model, ".reserves").pivot(
            index="interval", columns="reserve", values="price"
        )
        assert np.nanmean(abs(day.reserve_prices[true.columns].to_numpy() - true)) <= 1e-4 * day.lmp.mean(
            axis=None
        )
    true = known(name, tables, model)
    for price in true.columns[2:]:
        assert price_error(day.prices(price).to_numpy().ravel(), true[price], true["lmp"]) <= 1e-4
    assert day.cost == pytest.approx(known_cost(name, tables, model), rel=1e-5)


def test_outputs_and_levels_pass_to_the_next_horizon_until_a_restart():
    case = plate(generators={"generator": [5], "ramp_up": [40], "initial_p": [300]}, storage=BATTERY)
    found = simulate(case, [600] * 6, horizon=1, restart="2h", interval="30min")
    # The cheapest unit climbs 20 MW in each half hour, and the battery gives 25 MWh.
    assert found.dispatch.query("generator == 5")["p"].tolist() == pytest.approx(
        [320, 340, 360, 380, 320, 340]
    )
    assert found.storage["level"]["b"].tolist() == pytest.approx([75, 50, 25, 0, 75, 50], abs=1e-6)
    assert (found.final.outputs[5], found.final.levels["b"]) == pytest.approx((340, 50))
    assert found.lmp[1][[0, 3]].tolist() == pytest.approx([30, 15])


def test_a_look_ahead_saves_energy_for_the_dear_hours():
    case, mw = plate(storage=BATTERY), [400, 400, 900, 900]
    assert simulate(case, mw, horizon=2).storage["level"]["b"][1] == pytest.approx(0, abs=1e-6)
    for found in (
        simulate(case, mw, horizon=2, lookahead="2h"),
        lmpcore.Market(case, model="dc").clear(np.array(mw) / 900, lookahead=2),
    ):
        assert found.storage["level"]["b"][1] == pytest.approx(100)
        assert found.lmp[4][:2].tolist() == pytest.approx([10, 10])
    assert (
        len(found) == 2
        and found.cost == pytest.approx(8000)
        and found.final.levels["b"] == pytest.approx(100)
    )


@pytest.mark.parametrize(("start", "middle"), [("2025-11-01", 25), ("2025-03-08", 23)])
def test_a_horizon_of_a_day_follows_the_clock(start, middle, tmp_path):
    times = pd.date_range(start, periods=48 + middle, freq="h", tz="America/New_York")
    pd.DataFrame({"time": list(map(str, times)), "scale": 0.5}).to_csv(tmp_path / "loads.csv", index=False)
    case = plate(budgets={"budget": ["water"], "generator": [5], "max": [6000]})
    # A file has only the offsets from UTC, and a Series has the zone.
    loads = pd.Series(0.5, times) if middle == 25 else tmp_path / "loads.csv"
    days = lmpcore.simulate(case, loads, horizon="1D", model="dc").settlement(period="day")
    assert days.periods["hours"].tolist() == [24, middle, 24]
    assert days.generators["mwh"][:, 5].tolist() == pytest.approx([6000] * 3)


def test_a_market_goes_on_warm_from_its_last_horizon(tmp_path):
    case, loads = market_case("case30", "day"), pd.read_csv(FOLDER / "case30" / "loads.csv", index_col=0)
    market = lmpcore.Market(case)
    morning = market.clear(loads[:12])
    evening = market.clear(loads[12:], initial=morning.final)
    whole = lmpcore.simulate(case, loads, horizon="12h")
    assert pd.concat([morning.lmp, evening.lmp]).to_numpy() == pytest.approx(whole.lmp.to_numpy(), rel=1e-6)
    assert morning.cost + evening.cost == pytest.approx(whole.cost)
    assert evening.result(evening.lmp.index[3]).lmp.tolist() == evening.lmp.iloc[3].tolist()
    cold = lmpcore.Market(case).clear(1.001 * loads[12:], initial=morning.final).status["iterations"].iloc[0]
    assert market.clear(1.001 * loads[12:], initial=morning.final).status["iterations"].iloc[0] < cold
    for name, half, more in (
        ("morning", loads[:12], []),
        ("evening", loads[12:], ["--initial", tmp_path / "morning"]),
    ):
        half.to_csv(tmp_path / "loads.csv")
        case.write(tmp_path / "case")
        command = ["simulate", tmp_path / "case", "--loads", tmp_path / "loads.csv", "--out", tmp_path / name]
        assert CliRunner().invoke(main, list(map(str, [*command, "--horizon", "12", *more]))).exit_code == 0
    stored = lmpcore.open_simulation(tmp_path / "evening")
    assert stored.result(position=0).lmp == pytest.approx(evening.lmp.iloc[0].to_numpy(), rel=1e-6)


def test_after_a_failed_horizon_stores_keep_their_energy_and_units_are_free():
    case = plate(generators={"generator": [5], "ramp_up": [10], "initial_p": [0]}, storage=BATTERY)
    with pytest.warns(lmpcore.LmpWarning, match="1 of 3 intervals failed"):
        found = simulate(case, [600, 3000, 600], horizon=1)
    assert "The next starts from the storage levels that this one started from" in found.status["reason"][1]
    assert found.storage["level"]["b"].tolist() == pytest.approx([50, np.nan, 0], nan_ok=True, abs=1e-6)
    assert found.result(2).generators["p"][5] == pytest.approx(550)
    assert found.status["status"][1] == "infeasible"
    with pytest.raises(lmpcore.InfeasibleError, match="interval 1"):
        lmpcore.Market(case).clear([0.5, 4.0])


@pytest.mark.parametrize("coupling", [{}, {"horizon": 3}])
def test_starts_and_stops_are_paid_once_across_runs_and_after_resuming(tmp_path, coupling):
    units = {"generator": [1, 2], "startup": [700, 9], "shutdown": [30, 1], "initial_hours": [-5, None]}
    on = {"gen 1": [1, 1, 1, 0, 1, 1, 0, 0, 1, 1, 1, 1], "gen 2": [0] * 12}
    for _ in range(2):
        found = simulate(plate(generators=units), [450] * 12, tmp_path, commitment=on, interval=2, **coupling)
        assert found.status["start_cost"].tolist() == [700, 0, 0, 30, 700, 0, 30, 0, 700, 0, 0, 0]
        assert found.cost == pytest.approx(24 * 4500 + 2160)
        assert found.settlement().generators["make_whole"][1] == pytest.approx(2160)
        assert found.commitment[1].tolist() == on["gen 1"] and not found.result(6).generators["in_service"][1]
        assert not coupling or found.final.hours[1] == 8
        max((tmp_path / "status").iterdir()).unlink()


def test_what_follows_a_damaged_run_in_its_stretch_is_priced_again(tmp_path):
    case, mw = plate(storage=BATTERY | {"energy": [900], "initial": [900]}), [700] * 12
    whole = simulate(case, mw, tmp_path, horizon=1, restart=6).storage
    (tmp_path / "states" / "000000002.parquet").write_bytes(b"")
    with pytest.warns(lmpcore.LmpWarning, match="4 intervals are priced again"):
        assert simulate(case, mw, tmp_path, horizon=1, restart=6).storage.equals(whole)


def test_the_totals_of_a_stored_market_are_the_sums_of_its_results(tmp_path):
    times = pd.date_range("2026-01-14 20:00", periods=16, freq="30min")
    loads = pd.Series(0.85 + 0.15 * np.sin(np.arange(16) / 2.5), times)
    case = market_case("case30", "all").with_tables(
        {"generators": pd.DataFrame({"generator": [1, 2, 6], "fuel": ["gas", "coal", "gas"]})}
    )
    wanted = pd.DataFrame({"Operating": np.linspace(8, 14, 16)}, times)
    lmpcore.simulate(case, loads, tmp_path, 1, requirements=wanted, horizon=4, lookahead=2)
    simulation = lmpcore.open_simulation(tmp_path)
    results = [simulation.result(time) for time in times]
    assert [each.reserves["mw"]["operating"] for each in results] == pytest.approx(
        wanted["Operating"].tolist()
    )
    assert np.array([each.lmp for each in results]) == pytest.approx(simulation.lmp.to_numpy(), rel=1e-6)
    found, settled = simulation.settlement(), [each.settlement() for each in results]
    for name in ("load_payment", "storage_revenue", "reserve_payment", "surplus", "congestion_rent"):
        assert getattr(found, name) == pytest.approx(
            sum(getattr(each, name) for each in settled) / 2, rel=1e-5
        )
        assert abs(getattr(found, name)) > 0.01
    for name in ("totals", "generators", "storage"):
        true = sum(getattr(each, name) for each in settled).drop(columns="bus", errors="ignore") / 2
        pd.testing.assert_frame_equal(
            getattr(found, name)[true.columns], true, atol=1e-4, check_index_type=False
        )
    assert simulation.settlement(by="fuel").generators["profit"]["gas"] == pytest.approx(
        found.generators["profit"][[1, 6]].sum()
    )
    assert simulation.settlement(by="area").storage["revenue"].sum() == pytest.approx(found.storage_revenue)
    rents = (
        pd.concat([each.relief()["rent"] for each in results])
        .groupby(level=0)
        .sum()
        .loc[lambda rent: rent != 0]
        / 2
    )
    assert simulation.congestion()["rent"][rents.index].tolist() == pytest.approx(rents.tolist(), rel=1e-5)
    difference = simulation.price_difference(8, "area 2")
    assert difference.causes.sum() == pytest.approx(difference.difference, abs=1e-7)
    simulation.report(tmp_path / "report.html")
    assert all(
        text in (tmp_path / "report.html").read_text("utf-8")
        for text in ("Storage levels", "battery 2", "coal")
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"horizon": 0}, "horizon is 0; give a whole number of intervals from 1"),
        ({"horizon": 1.5}, "horizon is 1.5"),
        ({"horizon": "daily"}, "a duration such as"),
        ({"horizon": 2, "lookahead": -1}, "lookahead is -1"),
        ({"restart": 2}, "restart applies only to coupled intervals"),
        ({"horizon": 2, "initial": {"levels": {"c": 1}}}, "the levels of initial: pjm5 has no store 'c'"),
        ({"horizon": 2, "initial": {"levels": [999]}}, "give one from 0 to 200 MWh"),
        ({"horizon": 2, "initial": 5}, "must be the final of an earlier simulation"),
        (
            {"horizon": 2, "mw": pd.Series(450, pd.to_datetime(["2025-01-02", "2025-01-01"]))},
            "must be in order",
        ),
    ],
)
def test_a_fault_in_the_coupling_is_named(given, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        simulate(plate(storage=BATTERY), **{"mw": [450, 450]} | given)


def test_what_is_left_out_or_joined_is_warned_of():
    with pytest.warns(lmpcore.LmpWarning, match=r"leaves out the case's storage.*horizon"):
        alone = simulate(plate(storage=BATTERY), [450])
    assert alone.final is None and alone.storage.shape == (1, 0)
    with pytest.warns(
        lmpcore.LmpWarning, match="a gap between the intervals 2025-01-01 01:00:00 and 2025-06"
    ):
        times = pd.to_datetime(["2025-01-01 00:00", "2025-01-01 01:00", "2025-06-01 00:00"])
        simulate(plate(storage=BATTERY), pd.Series(450, times), horizon=3)
