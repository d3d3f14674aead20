"""The time of an optimal commitment. It is the processor's time, with one thread for HiGHS.

    python benchmarks/committing.py rts FOLDER [--days 2 5 8 11]
    python benchmarks/committing.py texas [--model dc] [--days 7] [--time-limit SECONDS]

`rts` commits 36 hours of RTS-GMLC in lmpcore and in PyPSA, from the start of each of these days (the first
is 0), and from the state in which PLEXOS's commitment left the units. `texas` commits and prices the week of
lowest load in ACTIVSg2000's published year.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import lmpcore
from lmpcore.api.case import data_of
from lmpcore.formats.change_table import read_scenarios

GAP = 0.003


def against_pypsa(folder, days):
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    from rts_gmlc import read_plexos, read_study

    from peers.pypsa_commitment import pypsa_commitment

    case, tables = read_study(folder, max(days) + 2, taps=False)
    given, totals = read_plexos(folder, "commitment"), np.zeros(3)
    print(
        "| Day | lmpcore | PyPSA | Of that, its solve | lmpcore's cost | PyPSA's cost |\n" + "|---" * 6 + "|"
    )
    for day in days:
        before, own = (
            {name: table.iloc[rows] for name, table in tables.items()}
            for rows in (slice(max(24 * day - 48, 0), 24 * day), slice(24 * day, 24 * day + 36))
        )
        state = lmpcore.Market(case, model="dc").clear(**before, commitment=given).final
        started = time.process_time()
        found = lmpcore.Market(case, model="dc").clear(
            **own, initial=state, commitment="optimal", mip_gap=GAP
        )
        seconds = time.process_time() - started
        cost, whole, solve = pypsa_commitment(case, state.hours, own, GAP)
        print(
            f"| {day} | {seconds:.1f} s | {whole:.1f} s | {solve:.1f} s |",
            f"{found.cost:,.0f} | {cost:,.0f} |",
        )
        assert abs(found.cost - cost) <= GAP * max(found.cost, cost), "the two solved different problems"
        totals += seconds, whole, solve
    print(f"PyPSA takes {totals[1] / totals[0]:.1f} times as long; its solve {totals[2] / totals[0]:.1f}")


def peak_bytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def lowest_week(model, days, horizon, lookahead, time_limit):
    case = lmpcore.read("case_ACTIVSg2000")
    tables = read_scenarios(data_of(case), "scenarios_ACTIVSg2000")
    by_day = tables["loads"].sum(axis=1).groupby(np.arange(len(tables["loads"])) // 24).sum()
    first = 24 * (int(by_day.rolling(7).sum().idxmin()) - 6)
    tables = {name: table.iloc[first : first + int(24 * days)] for name, table in tables.items()}
    if model == "dc":
        tables.pop("reactive_loads", None)
    load, started = tables["loads"].sum(axis=1), time.process_time()
    print(
        f"Hours {load.index[0]} to {load.index[-1]}, with {load.min():,.0f} to {load.max():,.0f} MW of load"
    )
    found = lmpcore.simulate(
        case,
        **tables,
        commitment="optimal",
        horizon=horizon,
        lookahead=lookahead,
        mip_gap=GAP,
        time_limit=time_limit,
        model=model,
        workers=1,
        progress=True,
    )
    memory = peak_bytes() / 2**20
    status, on = found.status, found.commitment.sum(axis=1)
    print(
        f"{(status['status'] == 'ok').sum()} of {len(status)} hours priced for {found.cost:,.0f} $ in "
        f"{time.process_time() - started:.0f} s, with {on.min():.0f} to {on.max():.0f} units on, a gap of at "
        f"most {status['gap'].max():.2%} and {memory:,.0f} MB"
    )
    with pd.option_context("display.max_colwidth", 600):
        print(status.loc[status["status"] != "ok", "reason"].drop_duplicates().to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    studies = parser.add_subparsers(required=True)
    rts, texas = studies.add_parser("rts"), studies.add_parser("texas")
    rts.add_argument("folder", type=Path)
    rts.add_argument("--days", type=int, nargs="+", default=list(range(1, 13)))
    rts.set_defaults(run=against_pypsa)
    texas.add_argument("--model", default="dc")
    texas.add_argument("--days", type=float, default=7)
    texas.add_argument("--horizon", type=int, default=24)
    texas.add_argument("--lookahead", type=int, default=12)
    texas.add_argument("--time-limit", type=float)
    texas.set_defaults(run=lowest_week)
    arguments = vars(parser.parse_args())
    warnings.simplefilter("ignore", FutureWarning)
    arguments.pop("run")(**arguments)
