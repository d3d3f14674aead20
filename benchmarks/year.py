"""A year of hours through `lmpcore simulate`: time and memory by number of workers, and a check by IPOPT.

    python benchmarks/year.py [--hours 8760] [--case case2746wp] [--workers 1 2] [--samples 8] [--keep DIR]

The load is 0.92 + 0.06 sin(2πh/24) times the case's, with 0.5 % noise on each bus, in a Parquet file with
a column per bus. The time is that of the whole command: start, reading, pricing and writing. The memory is
the highest sum of the resident sets of all its processes, which counts shared libraries once for each.
The last column sets the processor time against that of as many warm solves, timed on the first ten days.
A year of case2746wp needs about 4 GB of disk space for each number of workers, which --keep leaves in DIR
for benchmarks/analysis.py. The exit status is 1 if a check fails.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import lmpcore

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import price_error  # noqa: E402


def hourly_loads(case, hours):
    shape = 0.92 + 0.06 * np.sin(2 * np.pi * np.arange(hours) / 24)
    own = case.buses["pd"]
    noise = 1 + 0.005 * np.random.default_rng(0).standard_normal((hours, len(own)))
    times = pd.date_range("2025-01-01", periods=hours, freq="h", tz="Europe/Warsaw", name="Interval Start")
    return pd.DataFrame(shape[:, None] * noise * own.to_numpy(), times, [f"bus {bus}" for bus in own.index])


def measured(command):
    """Seconds of wall time, seconds of processor time, and peak bytes."""
    started, peak, before = time.perf_counter(), 0, psutil.Process().cpu_times()
    process = psutil.Popen(command)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
            process.wait(0.1)
    if process.returncode not in (0, 3, 4):
        sys.exit(f"the simulation ended with status {process.returncode}")
    after = psutil.Process().cpu_times()
    busy = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - started, busy, peak


def warm_solve(case, loads):
    """The mean processor time of `Market.price`, in seconds."""
    market, own, times = lmpcore.Market(case), case.buses, []
    with threadpool_limits(1):
        for load in loads[:241].to_numpy():
            reactive = own["qd"].to_numpy() * (load / own["pd"]).fillna(1.0).to_numpy()
            started = time.process_time()
            market.price(pd=load, qd=reactive)
            times.append(time.process_time() - started)
    return np.mean(times[1:])


def errors_against_ipopt(case, loads, simulation, samples):
    """The largest price error, for LMP or RLMP, and the largest relative error in cost."""
    own, costs, prices, gaps = case.buses, simulation.status["cost"], [], []
    for hour in np.random.default_rng(1).choice(len(loads), min(samples, len(loads)), replace=False):
        factors = (loads.iloc[hour].to_numpy() / own["pd"]).fillna(1.0)
        true = lmpcore.price(case.scale_load(factors), solver="ipopt")
        prices.append(price_error(simulation.lmp.iloc[hour].to_numpy(), true.lmp, true.lmp))
        prices.append(price_error(simulation.rlmp.iloc[hour].to_numpy(), true.rlmp, true.lmp))
        gaps.append(abs(costs.iloc[hour] / true.cost - 1))
    return np.max(prices), np.max(gaps)


def run(arguments, scratch):
    case = lmpcore.read(arguments.case)
    loads = hourly_loads(case, arguments.hours)
    loads.to_parquet(scratch / "loads.parquet")
    command = [sys.executable, "-m", "lmpcore", "simulate", arguments.case, "--no-progress"]
    command += ["--loads", scratch / "loads.parquet"]
    figures = {
        workers: measured([*command, "--out", scratch / str(workers), "--workers", str(workers)])
        for workers in arguments.workers
    }
    solves = arguments.hours * warm_solve(case, loads)
    print(
        "\n| Workers | Wall time | Speed-up | Processor time | Peak memory | Output | Over the warm solves |"
    )
    print("|---" * 7 + "|")
    for workers, (seconds, busy, peak) in figures.items():
        size = sum(file.stat().st_size for file in (scratch / str(workers)).rglob("*.parquet"))
        gain = figures[arguments.workers[0]][0] / seconds
        cells = f"{seconds:.1f} s | {gain:.2f}× | {busy:.1f} s | {peak / 1e6:,.0f} MB | {size / 1e6:,.0f} MB"
        print(f"| {workers} | {cells} | {busy / solves:.1f}× |")
    first, *others = (lmpcore.open_simulation(scratch / str(workers)) for workers in arguments.workers)
    checks = {
        "every hour priced": (first.status["status"] == "ok").all(),
        "the same digits from each number of workers": all(
            first.lmp.equals(other.lmp) and first.rlmp.equals(other.rlmp) for other in others
        ),
    }
    if arguments.samples:
        price, cost = errors_against_ipopt(case, loads, first, arguments.samples)
        facts = f"price error {price:.1e}, cost error {cost:.1e}"
        checks[f"{arguments.samples} sampled hours match IPOPT ({facts})"] = price <= 1e-4 and cost <= 1e-5
    print("", *(f"{'yes' if passed else 'NO '}  {name}" for name, passed in checks.items()), sep="\n")
    return all(checks.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--case", default="case2746wp")
    parser.add_argument("--hours", type=int, default=8760)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--samples", type=int, default=8, help="hours to check with IPOPT")
    parser.add_argument("--keep", type=Path, help="a new folder to keep the results in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.keep:
            arguments.keep.mkdir(parents=True)
        sys.exit(0 if run(arguments, arguments.keep or Path(scratch)) else 1)


if __name__ == "__main__":
    main()
