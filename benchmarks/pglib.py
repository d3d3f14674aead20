"""Price PGLib-OPF with `ac`, from lmpcore's own start, and compare each cost with PGLib's baseline.

python benchmarks/pglib.py [--most-buses 3375] [--plot FILE.png]
"""

import argparse
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import lmpcore

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import pglib_baseline  # noqa: E402

SETS = {"typical": "", "congested (api)": "__api", "small angle (sad)": "__sad"}


def sweep(most_buses):
    """Yields (name, buses, seconds, whether the cost is within 0.01 % of the baseline)."""
    lmpcore.price("pjm5")
    for name, (buses, baseline) in pglib_baseline().items():
        if buses > most_buses:
            continue
        case, started = lmpcore.read(name), time.perf_counter()
        try:
            result = lmpcore.price(case)
            gap, outcome = result.cost / baseline - 1, f"{result.iterations} passes"
        except lmpcore.LmpError as error:
            gap, outcome = float("nan"), type(error).__name__
        seconds = time.perf_counter() - started
        print(f"{name:40} {seconds:8.3f} s  cost {gap:+9.1e}  {outcome}", flush=True)
        yield name, buses, seconds, abs(gap) <= 1e-4


def plot(rows, path):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6.4, 3.8), layout="constrained").subplots()
    for (label, suffix), marker, colour in zip(
        SETS.items(), "o^s", ("#0072B2", "#E69F00", "#009E73"), strict=True
    ):
        points = [
            (buses, seconds)
            for name, buses, seconds, good in rows
            if good and "".join(name.partition("__")[1:]) == suffix
        ]
        axes.loglog(*zip(*points, strict=True), marker, color=colour, markersize=4, alpha=0.8, label=label)
    axes.set(xlabel="Buses", ylabel="Time of a cold ac call (s)", title="PGLib-OPF, one thread")
    axes.grid(alpha=0.3)
    axes.legend()
    axes.figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-buses", type=int, default=3375)
    parser.add_argument("--plot", help="draw time against buses to this file")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        rows = list(sweep(arguments.most_buses))
    missed = [name for name, _, _, good in rows if not good]
    print(
        f"{len(rows) - len(missed)} of {len(rows)} reach the baseline. Missed: {', '.join(missed) or 'none'}"
    )
    if arguments.plot:
        plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
