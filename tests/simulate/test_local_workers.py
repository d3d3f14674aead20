"""Processes on this machine: the same digits however a simulation is run, stopped or resumed."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

import lmpcore

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def workers_of(pid):
    children = psutil.Process(pid).children()
    return [child for child in children if not is_gone(child) and "LokyProcess" in str(child.cmdline())]


def test_two_workers_give_the_digits_of_one(series):
    series.assert_same(series.run(workers=2))


@posix
def test_a_killed_run_leaves_no_process_and_resumes(series, tmp_path):
    with series.start(tmp_path, "--workers", "2") as process:
        series.wait_for(lambda: series.finished(tmp_path))
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        series.wait_for(lambda: all(map(is_gone, family)))
    before = series.finished(tmp_path)
    assert len(family) >= 2
    assert 0 < len(before) < 16
    with pytest.warns(lmpcore.LmpWarning, match="not finished"):
        assert (lmpcore.open_simulation(tmp_path).status["status"] == "pending").sum() == 320 - 20 * len(
            before
        )
    series.assert_same(series.run(tmp_path, workers=1))
    assert before.items() < series.finished(tmp_path).items()
    assert not list(tmp_path.rglob(".*"))


@posix
def test_stretches_side_by_side_are_killed_and_resume_from_their_states(coupled, tmp_path):
    with coupled.start(tmp_path, "--workers", "2") as process:
        coupled.wait_for(
            lambda: {"000000000.parquet", "000000040.parquet"} <= coupled.finished(tmp_path).keys()
        )
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        coupled.wait_for(lambda: all(map(is_gone, family)))
    before = coupled.finished(tmp_path)
    coupled.assert_same(coupled.run(tmp_path, workers=1))
    assert before.items() < coupled.finished(tmp_path).items()


@posix
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_is_clean_and_the_run_resumes(series, tmp_path, workers):
    with series.start(tmp_path, "--workers", workers) as process:
        series.wait_for(lambda: series.finished(tmp_path))
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert f"{20 * len(series.finished(tmp_path))} of 320 intervals are kept" in errors
    series.assert_same(series.run(tmp_path, workers=1))


@posix
def test_ctrl_c_is_clean_while_workers_start(series, tmp_path):
    with series.start(tmp_path, "--workers", "2") as process:
        series.wait_for(lambda: workers_of(process.pid))
        time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "Traceback" not in errors


@posix
def test_a_worker_that_dies_is_replaced(series, tmp_path):
    def kill_a_worker():
        series.wait_for(lambda: series.finished(tmp_path))
        workers_of(os.getpid())[0].kill()

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_a_worker)
        series.assert_same(series.run(tmp_path, workers=2))
        killing.result()
    assert any("worker process died" in message for message in series.warnings)


SCRIPT = """
import sys
sys.modules["pyarrow"] = None
import lmpcore
print("started")
simulation = lmpcore.simulate("pjm5", [1.0] * 8, workers=2, model="dc")
print(simulation.lmp.iloc[-1].round(4).tolist(), len(simulation.to_gridstatus()))
try:
    lmpcore.simulate("pjm5", [1.0], "results")
except lmpcore.LmpError as error:
    print(error)
"""


@pytest.mark.parametrize("source", ["script.py", "-"])
def test_a_script_needs_no_main_guard_no_pyarrow_and_no_folder(tmp_path, source):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, source], input=SCRIPT, cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    started, prices, refusal = done.stdout.splitlines()
    assert (started, prices) == ("started", "[15.8256, 23.6798, 26.6985, 35.0, 10.0] 40")
    assert "pip install" in refusal
    assert os.listdir(tmp_path) == ["script.py"]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True])
def test_workers_must_be_a_count(workers):
    with pytest.raises(lmpcore.CaseError, match="whole number from 1"):
        lmpcore.simulate("pjm5", [1.0], workers=workers)
