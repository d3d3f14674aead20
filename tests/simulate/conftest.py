"""One series that is priced undisturbed, and against which every other way of running is compared."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import lmpcore
from markets import FOLDER

# The command as a terminal starts it. A child of a background job would inherit an ignored Ctrl-C.
LMPCORE = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from lmpcore.cli import main
main()
"""


class Series:
    """320 hours of case30, one of them infeasible: long enough to be stopped halfway."""

    case, count, coupling, flags, failures = "case30", 320, {}, (), 1

    def __init__(self, folder):
        scale = 0.85 + 0.15 * np.sin(np.arange(320) / 4) * np.random.default_rng(0).random(320)
        scale[-self.count + self.count * 5 // 16] = 3.0
        times = pd.date_range("2025-10-20", periods=320, freq="h", tz="America/Chicago", name="time")
        self.loads = folder / "loads.parquet"
        pd.DataFrame({"scale": scale}, times)[-self.count :].to_parquet(self.loads)
        self.undisturbed = self.run(workers=1)

    def run(self, *arguments, **options):
        with pytest.warns(lmpcore.LmpWarning) as caught:
            simulation = lmpcore.simulate(self.case, self.loads, *arguments, **self.coupling, **options)
        self.warnings = [str(warning.message) for warning in caught]
        assert self.warnings[-1].startswith(f"{self.failures} of {self.count} intervals failed")
        return simulation

    def start(self, out, *more):
        command = [
            "-c",
            LMPCORE,
            "simulate",
            "case30",
            "--loads",
            self.loads,
            "--out",
            out,
            *self.flags,
            *more,
        ]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, *command], start_new_session=True, **pipes)

    def assert_same(self, simulation):
        for name in ("rlmp", "status", "dispatch", "constraints", "storage"):
            pd.testing.assert_frame_equal(
                getattr(simulation, name), getattr(self.undisturbed, name), check_exact=True
            )
        pd.testing.assert_frame_equal(
            simulation.to_gridstatus(), self.undisturbed.to_gridstatus(), check_exact=True
        )

    @staticmethod
    def finished(out):
        """The time at which each finished run was written."""
        return {file.name: file.stat().st_mtime_ns for file in (out / "status").glob("[0-9]*.parquet")}

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.005)


class CoupledSeries(Series):
    """Fewer hours, in dc with ramps, storage and reserves: two stretches, in which two horizons fail."""

    count, coupling, failures = 80, {"model": "dc", "horizon": 5, "lookahead": 2, "restart": 40}, 10
    flags = [
        "--with",
        FOLDER / "case30" / "tables",
        *(f"--{name}={value}" for name, value in coupling.items()),
    ]

    @property
    def case(self):
        return lmpcore.read("case30").with_tables(FOLDER / "case30" / "tables")


@pytest.fixture(scope="session")
def coupled(tmp_path_factory):
    return CoupledSeries(tmp_path_factory.mktemp("coupled"))


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    return Series(tmp_path_factory.mktemp("series"))
