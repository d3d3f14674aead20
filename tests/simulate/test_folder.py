"""The folder: what it holds, whom it belongs to, and what it keeps when things go wrong."""

import errno
import gzip
import json
import os
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import lmpcore
from lmpcore.studies.simulation import driver, folder, inputs, parts, runs, tables
from support import DATA

PJM5 = lmpcore.read(DATA / "inputs" / "pjm5.m")
# Lossless DC prices of pjm5.m at its own load, as MATPOWER gives them.
PRICES = [15.825586, 23.679828, 26.698541, 35, 10]
SCALES = np.linspace(0.6, 1.0, 12)


def simulate(out, loads=SCALES, case=PJM5, **options):
    return lmpcore.simulate(case, loads, out, **{"model": "dc", "workers": 1} | options)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(DATA / "simulation-v1", tmp_path / "old")


def test_version_1_stays_readable(version_1):
    old = lmpcore.open_simulation(version_1 / "results")
    assert old.lmp.index.equals(pd.date_range("2025-11-02 04:00", periods=5, freq="h", tz="UTC"))
    assert old.status["status"].tolist() == ["ok", "ok", "infeasible", "ok", "ok"]
    assert old.lmp.iloc[4].tolist() == pytest.approx(PRICES)
    assert old.prices("congestion").iloc[4].tolist() == pytest.approx(np.subtract(PRICES, 35))
    assert old.dispatch["p"].iloc[-5:].sum() == pytest.approx(900)
    assert old.constraints["shadow_price"].iloc[-1] == pytest.approx(52.034358)


def test_version_1_can_be_resumed(version_1):
    (version_1 / "results" / "status" / "000000004.parquet").unlink()
    with pytest.warns(lmpcore.LmpWarning, match="1 of 5 intervals failed"):
        resumed = simulate(version_1 / "results", version_1 / "loads.csv")
    assert resumed.lmp.iloc[4].tolist() == pytest.approx(PRICES)


def test_a_stopped_folder_of_version_1_is_resumed_with_every_input_and_option(version_1):
    given = {name: version_1 / f"{name}.csv" for name in ("loads", "availability", "offers", "outages")}
    penalties = lmpcore.Penalties(flow=2000, load_shed=9000)
    before = contents(version_1 / "stopped")
    with pytest.warns(lmpcore.LmpWarning, match="1 of 5 intervals have no prices yet"):
        lmpcore.open_simulation(version_1 / "stopped")
    options = {"model": "ac", "contingencies": [3, 1], "reference": {1: 1, 4: 3}, "penalties": penalties}
    resumed = simulate(version_1 / "stopped", **given, **options)
    # As lmpcore 0.1.0 priced that hour.
    assert resumed.lmp.iloc[4].tolist() == pytest.approx([43.850237, 44.08446, 43.93218, 44, 10])
    assert before.items() < contents(version_1 / "stopped").items()
    assert list(pd.read_parquet(version_1 / "stopped" / "dispatch"))[2:] == list(resumed.dispatch)


def test_version_1_says_what_it_cannot_offer(version_1):
    old = lmpcore.open_simulation(version_1 / "results")
    with pytest.warns(lmpcore.LmpWarning, match="1 of 5 intervals have no prices, and are left out"):
        assert old.cost == pytest.approx(old.status["cost"].sum())
    assert old.congestion()["rent"].sum() == pytest.approx(240 * old.constraints["shadow_price"].sum())
    assert old.hub_prices({"ends": {4: 1, 5: 1}}).iloc[4, 0] == pytest.approx(22.5)
    assert "line 6 (4-5)" in old._repr_html_()
    calls = [
        old.settlement,
        old.hub_prices,
        lambda: old.result(position=0),
        lambda: old.price_difference(1, 2),
    ]
    for call in (*calls, lambda: old.flows, lambda: old.loads, lambda: old.curtailment):
        with pytest.raises(
            lmpcore.CaseError, match=r"version 1 of the folder format.*cannot give.*new folder"
        ):
            call()


def test_version_2_stays_readable_and_resumes(tmp_path):
    old = shutil.copytree(DATA / "simulation-v2", tmp_path / "old")
    with pytest.warns(lmpcore.LmpWarning, match="2 of 6 intervals have no prices yet"):
        stopped = lmpcore.open_simulation(old / "stopped")
    # The battery gives its 10 MW throughout, at a bus where they are worth 35 $/MWh.
    assert stopped.result(3).lmp == pytest.approx(PRICES)
    assert stopped.settlement().storage_revenue == pytest.approx(4 * 350)
    assert stopped.price_difference(4, 5).causes["line 6 (4-5)"] == pytest.approx(25)
    given = {"horizon": 2, "lookahead": 1, "penalties": lmpcore.Penalties(load_shed=9000)}
    resumed = simulate(old / "stopped", old / "loads.csv", PJM5.with_tables(old / "tables"), **given)
    assert resumed.final.levels["battery"] == pytest.approx(40)


def test_the_folder_records_who_wrote_it(tmp_path, monkeypatch):
    simulate(tmp_path)
    assert json.loads((tmp_path / "simulation.json").read_text())["lmpcore"] == parts.own_version()
    (tmp_path / "status" / "000000004.parquet").unlink()
    monkeypatch.setattr(parts, "own_version", lambda: "99.0")
    with pytest.warns(lmpcore.LmpWarning, match="is resumed by 99.0"):
        simulate(tmp_path)


def test_a_folder_that_is_deleted_and_made_anew_while_a_simulation_runs(tmp_path, monkeypatch):
    out, write, second = tmp_path / "out", runs.write_part, []

    def delete_and_start_another(*part):
        write(*part)
        monkeypatch.undo()
        shutil.rmtree(out)
        second.append(simulate(out, SCALES[::-1]))

    monkeypatch.setattr(runs, "write_part", delete_and_start_another)
    with pytest.raises(lmpcore.CaseError, match="taken over by another simulation"):
        simulate(out)
    assert second[0].lmp.equals(simulate(None, SCALES[::-1]).lmp)


def test_an_older_object_does_not_return_newer_prices(version_1):
    out = version_1 / "results"
    older = [lmpcore.open_simulation(out)]
    for scales in (SCALES, SCALES[::-1]):
        shutil.rmtree(out)
        older.append(simulate(out, scales))
    for simulation in older[:2]:
        with pytest.raises(lmpcore.CaseError, match="another simulation"):
            simulation.prices()


@pytest.mark.parametrize("source", ["other/prices/000000004.parquet", "own/prices/000000008.parquet"])
def test_a_foreign_part_is_refused_and_priced_again(tmp_path, source):
    own, _ = simulate(tmp_path / "own").lmp, simulate(tmp_path / "other", SCALES[::-1])
    shutil.copy(tmp_path / source, tmp_path / "own/prices/000000004.parquet")
    with pytest.raises(lmpcore.CaseError, match="belongs to another simulation, or to other intervals"):
        lmpcore.open_simulation(tmp_path / "own").prices()
    with pytest.warns(lmpcore.LmpWarning, match="4 intervals are priced again"):
        assert simulate(tmp_path / "own").lmp.equals(own)


@pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")
def test_zeros_anywhere_in_any_file_are_mended_on_resuming(tmp_path):
    def everything(simulation):
        tables = simulation.to_gridstatus(), simulation.flows, simulation.settlement().generators
        return [*tables, simulation.price_difference(5).causes, simulation.result(3).buses, simulation.status]

    whole, rng = everything(simulate(tmp_path, SCALES[-4:])), np.random.default_rng(0)
    for path in sorted(contents(tmp_path).keys() - {tmp_path / "simulation.json"}):
        content = bytearray(path.read_bytes())
        at = rng.integers(len(content) // 2)
        content[at : at + 200] = bytes(200)
        path.write_bytes(content)
        mended = everything(simulate(tmp_path, SCALES[-4:]))
        assert all(one.equals(other) for one, other in zip(mended, whole, strict=True)), path


def test_other_programs_can_read_it(tmp_path):
    times = pd.date_range("2025-03-30", periods=12, freq="h", tz="Europe/Berlin")
    simulation = simulate(tmp_path, pd.Series(SCALES, times))
    wide = pd.read_parquet(tmp_path / "prices").pivot(index="interval_start", columns="bus", values="lmp")
    assert wide.index.equals(times)
    assert (wide.to_numpy() == simulation.lmp.to_numpy()).all()
    # The first run has no binding limit, and its empty table must not spoil the types.
    limits = pd.read_parquet(tmp_path / "constraints")
    assert limits["interval"].min() >= 4
    assert set(limits["kind"]) == {"flow"}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"loads": SCALES + 1e-12}, "loads"),
        ({"loads": pd.Series(SCALES, range(1, 13))}, "intervals"),
        ({"case": PJM5.with_ratings({6: 241})}, "case"),
        ({"model": "ac"}, "model"),
        ({"losses": "fnd"}, "losses"),
        ({"reference": {1: 0.5, 2: 0.5}}, "reference"),
        ({"contingencies": [1]}, "contingencies"),
        ({"penalties": lmpcore.Penalties(flow=100)}, "penalties"),
        ({"horizon": 4}, "horizon"),
        ({"commitment": {"gen 1": [0, 1] * 6}}, "commitment"),
        ({"case": PJM5.with_tables({"generators": pd.DataFrame({"generator": [1], "min_up": 2})})}, "tables"),
        ({"interval": "30min"}, "interval"),
        ({"minimum": {"gen 1": [5.0] * 12}}, "minimum"),
        ({"offers": {"gen 1": [5.0] * 12}}, "offers"),
        ({"availability": {"gen 1": [50.0] * 12}}, "availability"),
        ({"outages": {"branch 1": [0, 1] * 6}}, "outages"),
        ({"reactive_loads": SCALES}, "reactive_loads"),
    ],
)
def test_other_inputs_are_refused_and_nothing_is_touched(tmp_path, change, named):
    simulate(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(lmpcore.CaseError, match=f"other inputs .what differs: {named}\\)"):
        simulate(tmp_path, **change)
    assert contents(tmp_path) == before


def test_the_same_inputs_in_another_form_are_not_priced_again(tmp_path, monkeypatch):
    first = simulate(tmp_path / "out", reference={1: 1, 2: 3})
    pd.DataFrame({"Scale": SCALES}).to_csv(tmp_path / "loads.csv", index=False)
    monkeypatch.setattr(driver.pools, "price_run", None)
    again = simulate(tmp_path / "out", tmp_path / "loads.csv", losses="none", reference={2: 3.0, 1: 1.0})
    assert again.lmp.equals(first.lmp)


def test_a_folder_with_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(lmpcore.CaseError, match=r"other files, such as thesis\.tex"):
        simulate(tmp_path)
    with pytest.raises(lmpcore.CaseError, match="it is a file"):
        simulate(tmp_path / "thesis.tex")
    with pytest.raises(lmpcore.CaseError, match="holds no simulation"):
        lmpcore.open_simulation(tmp_path)
    assert os.listdir(tmp_path) == ["thesis.tex"]


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 3}, "newer lmpcore"), ({"runs": [0, 0]}, "damaged")]
)
def test_a_manifest_that_is_not_understood(tmp_path, change, message):
    simulate(tmp_path)
    manifest = tmp_path / "simulation.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    for attempt in (lmpcore.open_simulation, simulate):
        with pytest.raises(lmpcore.CaseError, match=message):
            attempt(tmp_path)


@pytest.mark.parametrize(
    "name", ["prices/000000004.parquet", "status/000000000.parquet", "intervals.parquet"]
)
@pytest.mark.filterwarnings("ignore:.*priced again")
def test_a_file_that_is_cut_off_is_named_and_then_restored(tmp_path, name):
    whole = simulate(tmp_path).lmp
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:200])
    with pytest.raises(lmpcore.CaseError, match="missing or damaged"):
        lmpcore.open_simulation(tmp_path).prices()
    assert simulate(tmp_path).lmp.equals(whole)


def test_two_simulations_cannot_share_a_folder(tmp_path):
    with folder._locked(tmp_path), pytest.raises(lmpcore.CaseError, match="another simulation is writing"):
        simulate(tmp_path)


def test_a_full_disk_keeps_the_finished_intervals(tmp_path, monkeypatch):
    # Room for the manifest, the intervals, the inputs, two runs and half of a third.
    simulate(tmp_path / "whole")
    room = iter(range(4 + 2 * len(list(tmp_path.rglob("000000000.parquet"))) + 2))
    shutil.rmtree(tmp_path / "whole")

    def flush(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", flush)
        with pytest.raises(lmpcore.LmpError, match=r"No space left on device\. 8 of 12 intervals are kept"):
            simulate(tmp_path)
    with pytest.warns(lmpcore.LmpWarning, match="4 of 12 intervals have no prices"):
        kept = lmpcore.open_simulation(tmp_path)
    whole = simulate(None)
    assert kept.lmp[:8].equals(whole.lmp[:8])
    assert kept.lmp[8:].isna().all(axis=None)
    assert kept.to_gridstatus()["LMP"].isna().sum() == 4 * 5
    assert simulate(tmp_path).lmp.equals(whole.lmp)


def test_memory_does_not_grow_with_the_output(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "run_length", lambda *_: 20)
    case, peaks = lmpcore.read("case300"), []
    # The longest runs twice: once in a while, the interpreter's own table of names grows by megabytes.
    for place, count in enumerate((20, 40, 200, 200)):
        tracemalloc.start()
        simulate(tmp_path / str(place), np.ones(count), case)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    added_output = (200 - 40) * 300 * len(tables.PRICES) * 8
    assert min(peaks[2:]) - peaks[1] < added_output / 5


@pytest.mark.parametrize("name", ["long.csv", "long.csv.gz", "long.parquet"])
def test_export_has_every_digit_of_the_long_form(tmp_path, name):
    times = pd.date_range("2025-11-02", periods=12, freq="h", tz="America/New_York")
    simulation = simulate(tmp_path, pd.Series(SCALES, times), model="ac")
    simulation.export(tmp_path / name)
    if name.endswith("parquet"):
        long = pd.read_parquet(tmp_path / name)
    else:
        long = pd.read_csv(tmp_path / name, float_precision="round_trip")
        assert long["Interval Start"][[5, 10]].tolist() == [
            "2025-11-02 01:00:00-04:00",
            "2025-11-02 01:00:00-05:00",
        ]
        long["Interval Start"] = pd.to_datetime(long["Interval Start"], utc=True).dt.tz_convert(times.tz)
    assert list(long) == ["Interval Start", "Location", "LMP", "Energy", "Congestion", "Loss", "Voltage"]
    pd.testing.assert_frame_equal(long, simulation.to_gridstatus(), check_exact=True, check_dtype=False)
    assert long["Interval Start"].tolist() == times.repeat(5).tolist()
    assert long["LMP"].to_numpy() == pytest.approx(long.iloc[:, 3:].sum(axis=1).to_numpy())


def test_export_keeps_text_as_text_and_the_folder_whole(tmp_path):
    simulation = simulate(tmp_path, pd.Series([1.0, 0.9], ["=1+1", 'peak, "high"']))
    simulation.export(tmp_path / "long.csv.gz", buses=[4])
    assert gzip.decompress((tmp_path / "long.csv.gz").read_bytes()).splitlines()[1].startswith(b'"\'=1+1",4,')
    assert pd.read_csv(tmp_path / "long.csv.gz")["Interval Start"][1] == 'peak, "high"'
    for target, message in (("prices/000000000.parquet", "own files"), ("long.xlsx", "end it in")):
        with pytest.raises(lmpcore.CaseError, match=message):
            simulation.export(tmp_path / target)
    with pytest.raises(lmpcore.CaseError, match="no bus 9"):
        simulation.export(tmp_path / "long.csv", buses=[9])
    assert not (tmp_path / "long.csv").exists()
