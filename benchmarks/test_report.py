"""Commands as a user runs them, each in a new process: the report of case2746wp, and the help."""

import subprocess
import sys


def run(*arguments):
    subprocess.run([sys.executable, "-m", "lmpcore", *arguments], check=True, capture_output=True)


def test_polish_report(benchmark, tmp_path):
    page = tmp_path / "report.html"
    benchmark.pedantic(run, ("report", "case2746wp", "--out", page), rounds=3)
    benchmark.extra_info["megabytes"] = page.stat().st_size / 1e6
    assert page.stat().st_size < 10e6
    assert benchmark.disabled or benchmark.stats["min"] < 10


def test_help(benchmark):
    benchmark.pedantic(run, ("--help",), rounds=10)
    assert benchmark.disabled or benchmark.stats["min"] < 0.3
