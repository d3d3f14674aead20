"""`lmpcore simulate` and `lmpcore export`."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.cli import main
from lmpcore.pricing.pricer import Pricer

COMMAND = ["simulate", "pjm5", "--loads", "loads.csv", "--out", "out", "--model", "dc"]


@pytest.fixture(autouse=True)
def loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loads.csv").write_text("time,scale\n01/02/2025 00:00,1\n01/02/2025 01:00,0.5\n")


def run(*more, command=COMMAND, **keywords):
    return CliRunner().invoke(main, [*command, *more], catch_exceptions=False, **keywords)


def test_simulate_resume_and_export():
    refused = run()
    assert refused.exit_code == 2
    assert "--date-order" in refused.stderr
    done = run("--date-order", "dmy")
    assert (done.exit_code, done.stderr) == (0, "2/2 intervals\n")
    assert "2 intervals, 2 ok" in done.stdout
    assert run("--date-order", "dmy").stderr == "Resuming: 2 of 2 intervals are done\n"
    assert run("--date-order", "dmy", "--no-progress").stderr == ""
    assert "other inputs" in run("--date-order", "mdy").stderr
    assert run("--bus", "4", "--bus", "5", command=["export", "out", "long.csv"]).exit_code == 0
    long = pd.read_csv("long.csv")
    assert long["Interval Start"][0] == "2025-02-01 00:00:00"
    assert long["LMP"].tolist() == pytest.approx([35, 10, 10, 10])


def test_the_summary_fits_a_screen_and_has_the_totals():
    shown = run("--date-order", "dmy").stdout
    # pjm5 costs 12,841.89 $/h in dc by MATPOWER; at half its load, 450 MW cost 10 $/MWh.
    assert "17,342 $ over 2 h" in shown
    assert "35.00 $/MWh at bus 4, 2025-02-01 00:00" in shown
    assert "line 6 (4-5)" in shown and "12,488" in shown
    assert len(shown.splitlines()) <= 24


def test_a_run_that_ends_with_intervals_pending_fails(monkeypatch):
    monkeypatch.setattr("lmpcore.studies.simulation.runs.write_part", lambda *_: None)
    done = run("--date-order", "dmy")
    assert done.exit_code == 2
    assert "2 of 2 intervals are still pending" in done.stderr


def test_explain_reads_a_folder():
    run("--date-order", "dmy")
    Path("loads.csv").unlink()
    alone = run(command=["explain", "pjm5", "2", "--model", "dc"]).stdout
    assert run(command=["explain", "out", "2", "--at", "2025-02-01 00:00"]).stdout == alone
    assert run(command=["explain", "out", "2", "--position", "0"]).stdout == alone
    mean = run(command=["explain", "out", "5", "--against", "4"]).stdout
    assert "12.50 $/MWh below that of bus 4" in mean and "-12.50  line 6 (4-5)" in mean
    for wrong, message in (
        (["out", "2", "--at", "2025-02-02"], "they run from 2025-02-01 00:00:00"),
        (["out", "2", "--position", "0", "--model", "ac"], "--model cannot change the stored prices"),
        (["pjm5", "2", "--at", "0"], "--at is for a simulation's folder"),
    ):
        refused = run(command=["explain", *wrong])
        assert refused.exit_code == 2 and message in refused.stderr


def test_report_reads_a_folder():
    run("--date-order", "dmy")
    assert run(command=["report", "out"]).exit_code == 0
    assert "Simulation of pjm5" in Path("out/report.html").read_text(encoding="utf-8")
    assert run("--date-order", "dmy").exit_code == 0
    assert "Missing option '--out'" in run(command=["report", "pjm5"]).stderr


def test_export_writes_the_analyses():
    run("--date-order", "dmy")
    Path("ftrs.csv").write_text("source,sink,mw\n5,4,100\n")

    def exported(*more, name="table.csv"):
        assert run("--table", *more, command=["export", "out", name]).exit_code == 0
        return pd.read_csv(name) if name.endswith("csv") else pd.read_parquet(name)

    totals = exported("settlement", "--ftrs", "ftrs.csv")
    assert totals[["hours", "congestion_rent", "ftr_payout"]].iloc[0].tolist() == pytest.approx(
        [2, 12488.246, 2500]
    )
    assert exported("congestion", "--by", "element")["element"].tolist() == ["branch 6"]
    assert exported("flows", name="flows.parquet")["6"][0] == pytest.approx(-240)
    assert exported("revenues", "--by", "area", "--period", "hour")["mwh"].tolist() == pytest.approx(
        [900, 450]
    )
    assert exported("hubs", "--start", "2025-02-01 01:00")["system"].tolist() == pytest.approx([10])
    assert "--by does not apply" in run("--by", "area", command=["export", "out", "t.csv"]).stderr


def test_a_terminal_gets_a_bar():
    done = run("--date-order", "dmy", env={"FORCE_COLOR": "1", "TERM": "xterm", "TTY_COMPATIBLE": "1"})
    assert "━" in done.stderr
    assert "2/2" in done.stderr
    assert "━" not in done.stdout


def test_failed_intervals_show_in_the_summary_and_the_status_also_when_resumed():
    Path("loads.csv").write_text("scale\n1\n" + "3\n" * 7)
    for done in (run(), run()):
        assert done.exit_code == 3
        assert "7 infeasible" in done.stdout
        assert "no feasible dispatch" in done.stdout
        assert "and 2 more" in done.stdout
        assert "Warning" not in done.stderr
    assert run("--out", "soft", "--penalties", "load_shed=9000").exit_code == 0


def test_not_converged_is_status_4(monkeypatch):
    def stall(*_):
        raise lmpcore.ConvergenceError("stalled")

    monkeypatch.setattr(Pricer, "price", stall)
    done = run("--date-order", "dmy")
    assert done.exit_code == 4
    assert "not converged: stalled" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_workers_that_cannot_write_give_a_clear_error():
    Path("loads.csv").write_text("scale\n" + "1\n" * 8)
    limited = "import resource as r, lmpcore.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (3500, 3500)); c.main()"
    command = [sys.executable, "-c", limited, *COMMAND, "--workers", "2"]
    # Under that limit, the workers too would leave cut-off bytecode in the environment.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: cannot write")
    assert "File too large. 0 of 8 intervals are kept" in done.stderr
    assert run().exit_code == 0
