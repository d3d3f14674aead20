"""Time and memory on the large and the hard jobs. Memory is the peak of a process that does nothing else."""

import subprocess
import sys

import pytest

import lmpcore
from support import load

# The kernel's high-water mark, unlike ru_maxrss, does not carry over from the parent process.
PROBE = """
import sys, time, lmpcore
case = lmpcore.read(sys.argv[1])
started = time.perf_counter()
lmpcore.price(case, model=sys.argv[2])
print(time.perf_counter() - started, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.parametrize(
    ("name", "model", "most_megabytes"),
    [
        ("case2746wp", "ac", 400),
        ("pglib_opf_case9241_pegase", "ac", 2000),
        ("pglib_opf_case30000_goc", "dc", 4000),
    ],
)
def test_peak_memory(benchmark, name, model, most_megabytes):
    output = benchmark.pedantic(subprocess.check_output, ([sys.executable, "-c", PROBE, name, model],))
    seconds, kilobytes = map(float, output.split())
    print(f"\n{name}, {model}: {seconds:.2f} s, {kilobytes * 1.024e-3:.0f} MB")
    assert kilobytes * 1.024e-3 < most_megabytes


@pytest.mark.parametrize(("model", "most_seconds"), [("dc", 2), ("ac", 5)])
def test_n_minus_1(benchmark, model, most_seconds):
    options = {"model": model, "contingencies": "n-1", "penalties": lmpcore.Penalties(flow=1000)}
    result = benchmark.pedantic(lmpcore.price, (load("case2746wp"),), options, rounds=3)
    assert result.constraints.contingency.notna().any()
    assert benchmark.stats["min"] < most_seconds


def test_explaining_an_infeasible_case(benchmark):
    case = load("case2746wp").scale_load(1.1)
    caught = benchmark.pedantic(pytest.raises, (lmpcore.InfeasibleError, lmpcore.price, case), rounds=3)
    assert {conflict.kind for conflict in caught.value.constraints} >= {"flow", "voltage"}
    assert benchmark.stats["min"] < 5


@pytest.mark.parametrize(
    "options", [{"model": "linear"}, {"model": "dc", "losses": "fnd"}, {"solver": "osqp"}], ids=str
)
def test_other_methods(benchmark, options):
    assert benchmark.pedantic(lmpcore.price, (load("case2746wp"),), options, rounds=3).cost > 1.6e6
