"""Each analysis of a stored simulation, against a PyArrow scan of the columns that it needs.

    python benchmarks/year.py --workers 1 --keep year
    python benchmarks/analysis.py year/1 [--repeats 3]

Each analysis runs in a new process, on a simulation that is opened anew for every repeat, and takes turns
with its scan. Both have one thread and as many repeats, and the least processor time of each counts. The
scan decodes the columns and does nothing with them. The memory is the process's peak, with its imports.
The exit status is 1 if an analysis takes over 3 times its scan or over 1 GB, or the report over 10 MB.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
from threadpoolctl import threadpool_limits

import lmpcore
from year import measured

MONEY = {
    "prices": ["payment_active", "payment_reactive"],
    "dispatch": ["p", "revenue_active", "revenue_reactive", "cost"],
    "surplus": ["interval", "item", "active", "reactive"],
}
CAUSES = {"causes": ["interval", "cause", "scale", "effects"]}
LIMITS = [
    "interval",
    "constraint",
    "kind",
    "element",
    "contingency",
    "unit",
    "value",
    "shadow_price",
    "violation",
]
# What is asked, given the numbers of two buses, and the columns that hold its answer.
ANALYSES = {
    "`lmp`": (lambda year, *_: year.lmp, {"prices": ["lmp"]}),
    "`flows`": (lambda year, *_: year.flows, {"flows": ["p_from"]}),
    "`hub_prices` by zone": (lambda year, *_: year.hub_prices("zone"), {"prices": ["lmp", "pd"]}),
    "`settlement`": (lambda year, *_: year.settlement(), MONEY),
    "`settlement` by month and zone, with an FTR": (
        lambda year, *ends: year.settlement([(*ends, 10)], by="zone", period="month"),
        MONEY | {"prices": [*MONEY["prices"], "energy", "congestion"]},
    ),
    "`congestion`": (lambda year, *_: year.congestion(), {"constraints": LIMITS}),
    "`price_difference` of two buses": (
        lambda year, *ends: year.price_difference(*ends),
        CAUSES | {"prices": ["lmp", "loss", "energy"]},
    ),
    "`price_difference` of a bus and the system, by month": (
        lambda year, bus, _: year.price_difference(bus, period="month"),
        CAUSES | {"prices": ["lmp", "loss", "energy", "pd"]},
    ),
}


def seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def scan(folder, tables):
    for table, columns in tables.items():
        for _ in ds.dataset(folder / table).to_batches(
            columns=columns, use_threads=False, batch_readahead=0, fragment_readahead=0
        ):
            pass


def one_analysis(folder, name, repeats, out):
    buses = json.loads((folder / "simulation.json").read_text())["buses"]
    (ask, columns), ends = ANALYSES[name], (buses[0], buses[len(buses) * 9 // 10])
    times = [
        (seconds(ask, lmpcore.open_simulation(folder), *ends), seconds(scan, folder, columns))
        for _ in range(repeats)
    ]
    out.write_text(json.dumps(list(map(min, zip(*times, strict=True)))))


def one_interval(folder, repeats):
    """Mean seconds to explain an interval: from a folder that was just opened, and after a cold solve."""
    case, year, totals = (
        lmpcore.read(folder / "inputs" / "case.mat"),
        lmpcore.open_simulation(folder),
        [0.0, 0.0],
    )
    bus, loads, positions = (
        int(case.buses.index[0]),
        year.loads,
        range(len(year) // 9, len(year), len(year) // 4),
    )
    for at in positions:
        hour = case.scale_load((loads.iloc[at] / case.buses["pd"]).fillna(1.0))
        stored = [lmpcore.open_simulation(folder) for _ in range(repeats)]
        totals[0] += min(
            seconds(lambda each, at=at: each.result(position=at).explain(bus), each) for each in stored
        )
        totals[1] += min(seconds(lambda hour=hour: lmpcore.price(hour).explain(bus)) for _ in stored)
    return [total / len(positions) for total in totals]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    folder, repeats, passed = arguments.folder, arguments.repeats, True
    pa.set_cpu_count(1)
    threadpool_limits(1)
    if arguments.only:
        return one_analysis(folder, arguments.only[0], repeats, Path(arguments.only[1]))
    print("| Analysis | Time | Scan | Ratio | Peak memory |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        out, page = Path(scratch) / "times.json", Path(scratch) / "year.html"
        for name in ANALYSES:
            peak = measured([sys.executable, __file__, folder, f"--repeats={repeats}", "--only", name, out])[
                2
            ]
            own, peer = json.loads(out.read_text())
            print(
                f"| {name} | {own:.2f} s | {peer:.2f} s | {own / peer:.1f} | {peak / 1e6:,.0f} MB |",
                flush=True,
            )
            passed &= own <= 3 * peer and peak < 1e9
        _, busy, peak = measured([sys.executable, "-m", "lmpcore", "report", folder, "--out", page])
        size = page.stat().st_size
    print(f"The report takes {busy:.0f} s and {peak / 1e6:,.0f} MB, and has {size / 1e6:.1f} MB.")
    stored, cold = one_interval(folder, repeats)
    print(f"A stored interval is explained in {stored:.2f} s, and one that is priced cold in {cold:.2f} s.")
    return sys.exit(not (passed and size < 10e6))


if __name__ == "__main__":
    main()
