"""A C++ program links the core from CMake, with no Python in it.

LMPCORE_EXAMPLES may name a folder in which examples/cmake has been built already.
"""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "cmake"


@pytest.mark.cmake
def test_the_cmake_example_builds_and_prices_its_grid(tmp_path):
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}

    def run(*command):
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    if (built := Path(os.environ.get("LMPCORE_EXAMPLES", tmp_path))) == tmp_path:
        run("cmake", "-S", EXAMPLE, "-B", built, "-G", "Ninja", f"-DPython_EXECUTABLE={sys.executable}")
        run("cmake", "--build", built)
    # With equal lines, one more MW at the load bus takes 2 from the dear unit and -1 from the cheap one.
    assert [float(line.split()[-2]) for line in run(built / "three_buses").splitlines()] == pytest.approx(
        [10, 30, 50]
    )
    # It checks its own optimality.
    alone, shared = (run(built / "lattice", "8", threads) for threads in "14")
    assert alone == shared and len(alone.splitlines()) == 4 * 8**2
