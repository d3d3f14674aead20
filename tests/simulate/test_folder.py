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
from lmpcore.studies.simulation import driver, folder, parts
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
    ("change", "message"), [({"version": 2}, "newer lmpcore"), ({"run_length": 0}, "damaged")]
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
def test_a_file_that_is_cut_off_is_named_and_then_restored(tmp_path, name):
    whole = simulate(tmp_path).lmp
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:200])
    with pytest.raises(lmpcore.CaseError, match="missing or damaged"):
        lmpcore.open_simulation(tmp_path).prices()
    assert simulate(tmp_path).lmp.equals(whole)


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_two_simulations_cannot_share_a_folder(tmp_path):
    with folder._locked(tmp_path), pytest.raises(lmpcore.CaseError, match="another simulation is writing"):
        simulate(tmp_path)


def test_a_full_disk_keeps_the_finished_intervals(tmp_path, monkeypatch):
    # Room for the manifest, the intervals, two runs and half of a third.
    room = iter(range(2 + 2 * len(parts.TABLES) + 2))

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
    monkeypatch.setattr(driver, "run_length", lambda *_: 20)
    case, peaks = lmpcore.read("case300"), []
    for count in (20, 40, 200):
        tracemalloc.start()
        simulate(tmp_path / str(count), np.ones(count), case)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    added_output = (200 - 40) * 300 * len(parts.PRICES) * 8
    assert peaks[2] - peaks[1] < added_output / 5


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
