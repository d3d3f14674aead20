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
from lmpcore.studies.simulation import runs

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
    def stall(_):
        raise lmpcore.ConvergenceError("stalled")

    monkeypatch.setattr(runs, "_priced", stall)
    done = run("--date-order", "dmy")
    assert done.exit_code == 4
    assert "not converged: stalled" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_workers_that_cannot_write_give_a_clear_error():
    Path("loads.csv").write_text("scale\n" + "1\n" * 8)
    limited = "import resource as r, lmpcore.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (2500, 2500)); c.main()"
    command = [sys.executable, "-B", "-c", limited, *COMMAND, "--workers", "2"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: cannot write")
    assert "File too large. 0 of 8 intervals are kept" in done.stderr
    assert run().exit_code == 0
