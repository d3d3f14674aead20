"""`commitment="optimal"` as users call it: across horizons, in folders, on the command line, and stopped."""

import _thread
import re
import signal
import threading
import time
from functools import partial
from itertools import groupby

import highspy
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.cli import main
from lmpcore.commitment import committer
from lmpcore.studies.simulation import progress

UNITS = pd.DataFrame(
    {
        "generator": [1, 2, 3, 4, 5],
        "pmin": [20, 80, 200, 100, 300],
        "startup": [100, 500, 900, 300, 4000],
        "min_up": [1, 5, 5, 1, 4],
        "min_down": [2, 2, 5, 3, 2],
    }
)
CASE = lmpcore.read("pjm5").with_tables({"generators": UNITS})
LOADS = pd.DataFrame({"scale": 0.75 - 0.3 * np.cos(np.arange(24) * np.pi / 4)})
ROLLING = {"commitment": "optimal", "horizon": 3, "lookahead": 5, "model": "dc", "workers": 1}


def short_spells(commitment):
    found = []
    for unit in UNITS.itertuples():
        spells = [(on, len(list(own))) for on, own in groupby(commitment[unit.generator])]
        found += [
            unit.generator for on, hours in spells[1:-1] if hours < (unit.min_up if on else unit.min_down)
        ]
    return found


@pytest.fixture(scope="module")
def rolled(tmp_path_factory):
    return lmpcore.simulate(CASE, LOADS, tmp_path_factory.mktemp("rolled"), **ROLLING)


def test_minimum_times_hold_across_horizons_that_are_shorter(rolled):
    hasty = CASE.with_tables({"generators": UNITS.assign(min_up=0, min_down=0)})
    assert short_spells(lmpcore.simulate(hasty, LOADS, **ROLLING | {"horizon": 24}).commitment)
    assert not short_spells(rolled.commitment)
    assert rolled.commitment.diff().abs().to_numpy()[1:].sum() > 5
    assert (rolled.status["gap"] <= 0.003).all()


def test_the_prices_are_those_of_the_commitment_when_it_is_given(rolled):
    given = lmpcore.simulate(CASE, LOADS, commitment=rolled.commitment.add_prefix("generator "), model="dc")
    np.testing.assert_allclose(rolled.lmp, given.lmp, atol=1e-6)
    assert rolled.cost == pytest.approx(given.cost)
    assert (rolled.lmp > 0).all(axis=None)


def test_a_stopped_simulation_resumes_with_the_same_commitment(rolled, tmp_path, monkeypatch):
    search, calls = committer.commit_and_clear, []

    def stopping(*arguments):
        calls.append(arguments[1][0].label)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return search(*arguments)

    monkeypatch.setattr(committer, "commit_and_clear", stopping)
    with pytest.raises(KeyboardInterrupt):
        lmpcore.simulate(CASE, LOADS, tmp_path, **ROLLING)
    resumed = lmpcore.simulate(CASE, LOADS, tmp_path, **ROLLING)
    assert calls.count(calls[0]) == 1
    pd.testing.assert_frame_equal(resumed.commitment, rolled.commitment)
    pd.testing.assert_frame_equal(resumed.lmp, rolled.lmp, check_exact=True)


def test_a_stored_interval_is_explained_without_a_search(rolled, monkeypatch):
    monkeypatch.setattr(committer, "commit_and_clear", None)
    result = lmpcore.open_simulation(rolled.folder).result(13)
    np.testing.assert_allclose(result.lmp, rolled.lmp.loc[13])
    np.testing.assert_array_equal(result.generators["in_service"], rolled.commitment.loc[13])


def test_a_folder_refuses_another_gap(rolled):
    with pytest.raises(lmpcore.CaseError, match="what differs: .*mip_gap"):
        lmpcore.simulate(CASE, LOADS, rolled.folder, mip_gap=0.01, **ROLLING)


def test_the_command_line(rolled, tmp_path):
    CASE.write(tmp_path / "case"), LOADS.to_csv(tmp_path / "loads.csv", index=False)
    places = [tmp_path / "case", "--loads", tmp_path / "loads.csv", "--out", tmp_path / "out"]
    flags = "--commitment optimal --mip-gap 0.003 --time-limit 600 --horizon 3 --lookahead 5 --model dc"
    done = CliRunner().invoke(main, ["simulate", *map(str, places), *flags.split()])
    assert done.exit_code == 0, done.output
    assert "largest gap" in done.output
    assert lmpcore.open_simulation(tmp_path / "out").cost == pytest.approx(rolled.cost)
    exported = CliRunner().invoke(
        main, ["export", str(places[-1]), str(tmp_path / "r.csv"), "--table", "repairs"]
    )
    assert exported.exit_code == 0, exported.output
    assert "net_cost" in (tmp_path / "r.csv").read_text()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": None, "lookahead": None}, "give horizon too"),
        ({"commitment": None, "mip_gap": 0.01}, "mip_gap applies only"),
        ({"mip_gap": 3}, "mip_gap is 3"),
        ({"mip_gap": np.nan}, "mip_gap is nan"),
        ({"time_limit": "1min"}, "number of seconds"),
        ({"time_limit": 0}, "number of seconds"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        lmpcore.simulate(CASE, LOADS, **ROLLING | changes)


def test_one_interval_alone_points_to_a_horizon():
    with pytest.raises(lmpcore.CaseError, match="Market.clear"):
        lmpcore.Market(CASE).price(commitment="optimal")


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_load_that_no_commitment_meets_is_named(model):
    with pytest.raises(lmpcore.InfeasibleError, match="(?s)No commitment.*at (interval )?1, active supply"):
        lmpcore.Market(CASE, model=model).clear(pd.DataFrame({"scale": [0.8, 2.0]}), commitment="optimal")


def test_no_time_at_all_is_an_error_and_not_a_guess():
    with pytest.raises(lmpcore.ConvergenceError, match="within the time_limit"):
        lmpcore.Market(CASE, model="dc").clear(LOADS, commitment="optimal", time_limit=1e-6)


def two_buses(*, x, r, rating, cheap):
    """A load of 100 MW and 40 MVAr beside a dear unit, and a cheap one at the other end of a line."""
    fields = {
        "bus": [
            [k, 5 - 2 * k, mw, 0.4 * mw, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95] for k, mw in ((1, 0), (2, 100))
        ],
        "gen": [[1, 0, 0, 200, -200, 1, 100, 1, cheap, 0], [2, 0, 0, 60, -60, 1, 100, 1, 50, 10]],
        "branch": [[1, 2, r, x, 0, rating, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, 20, 0], [2, 300, 40, 2, 50, 100]],
    }
    return lmpcore.read({name: np.array(rows, float) for name, rows in fields.items()} | {"baseMVA": 100})


@pytest.mark.parametrize(
    ("reason", "line"),
    [
        ("voltage", {"x": 0.25, "r": 0.01, "rating": 0, "cheap": 300}),
        ("flow", {"x": 0.02, "r": 0.002, "rating": 104, "cheap": 300}),
        ("losses", {"x": 0.05, "r": 0.03, "rating": 0, "cheap": 101}),
    ],
)
def test_the_repair_says_why_a_unit_runs_and_what_that_costs(reason, line):
    case, loads = two_buses(**line), pd.DataFrame({"scale": [0.4, 1.0, 1.0, 0.4]})
    assert not lmpcore.Market(case, model="dc").clear(loads, commitment="optimal").commitment[2].any()
    found = lmpcore.Market(case).clear(loads, commitment="optimal")
    assert found.commitment[2].tolist() == [0, 1, 1, 0]
    (unit,) = found.repairs.itertuples()
    cost = 2 * (100 + 50 * 10) + 300 + 40
    assert (unit.Index, unit.reason, unit.hours) == (2, reason, 2)
    assert (unit.energy, unit.cost) == pytest.approx((20, cost))
    assert unit.net_cost == pytest.approx(cost - 10 * found.lmp[2].iloc[1:3].sum())


def test_a_solve_that_highs_is_unsure_of_is_made_afresh(monkeypatch):
    class Unsure(highspy.Highs):
        is_fresh = False

        def clearSolver(self):
            self.is_fresh = True
            return super().clearSolver()

        def getModelStatus(self):
            return super().getModelStatus() if self.is_fresh else highspy.HighsModelStatus.kUnknown

    monkeypatch.setattr(highspy, "Highs", Unsure)
    market = lmpcore.Market(two_buses(x=0.25, r=0.01, rating=0, cheap=300))
    assert market.clear([0.4, 1.0, 1.0, 0.4], commitment="optimal").commitment[2].tolist() == [0, 1, 1, 0]


@pytest.fixture(scope="module")
def hard():
    """Three days that take far longer to solve exactly than any test waits."""
    case = lmpcore.read("case24_ieee_rts")
    units = pd.DataFrame({"generator": case.generators.index, "min_up": 4, "min_down": 3})
    hours = np.arange(72)
    loads = pd.DataFrame({"scale": 0.7 - 0.25 * np.cos(hours * np.pi / 12) + 0.04 * np.sin(hours * 1.7)})
    return lmpcore.Market(case.with_tables({"generators": units}), model="dc"), loads


def test_a_search_reports_its_gap_and_stops_on_ctrl_c(hard, monkeypatch, capsys, request):
    (market, loads), searching = hard, progress.searching

    def impatient(label):
        def report(seconds, gap):
            searching(label)(seconds, gap)
            if np.isfinite(gap) and not stops:
                stops.append(threading.Timer(0.3, _thread.interrupt_main)), stops[0].start()

        return report

    stops = []
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    monkeypatch.setattr(progress, "_LOG_EVERY", 0.0)
    monkeypatch.setattr("lmpcore.studies.simulation.runs.searching", impatient)
    with pytest.raises(KeyboardInterrupt):
        market.clear(loads, commitment="optimal", mip_gap=0, progress=True)
    assert re.search(r"Committing from .*: \d+ s, gap \d", capsys.readouterr().err)
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join(1)
            assert not thread.is_alive()


def test_at_the_time_limit_the_best_so_far_is_priced_and_its_gap_given(hard, monkeypatch):
    (market, loads), now = hard, time.monotonic

    def running_out(label):
        def report(seconds, gap):
            if np.isfinite(gap):
                monkeypatch.setattr("lmpcore.commitment.program.monotonic", lambda: now() + 1e4)

        return report

    monkeypatch.setattr("lmpcore.studies.simulation.runs.searching", running_out)
    with pytest.warns(lmpcore.LmpWarning, match="the time_limit was reached"):
        found = market.clear(loads, commitment="optimal", mip_gap=0, time_limit=5000)
    assert 0 < found.status["gap"].iloc[0] < 0.1
    assert found.lmp.notna().all(axis=None)
