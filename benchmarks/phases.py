"""Where the time of `ac` and `dc` goes on case2746wp, cold and warm: `python benchmarks/phases.py`."""

import cProfile
import pstats
import sys
from functools import partial
from pathlib import Path

import lmpcore

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from test_speed import POLISH, hours  # noqa: E402

# Each phase is the time inside these functions, given by the end of a file name and a name.
PHASES = {
    "Check the case, build the grid and offers": [("pricer.py", "__init__", 0), ("pricer.py", "hour")],
    "Linearise (with ordering and LU in dc)": [("sparse.py", "_pose"), ("reduced.py", "_linearise")],
    "Barrier: start and steps": [("~", "start_barrier"), ("~", "barrier_step"), ("~", "barrier_report")],
    "Exact steps": [("newton.py", "finish"), ("reduced.py", "_solve_qp")],
    "Search for violated limits": [("loop.py", "_add_violated")],
    "The optimality check": [("solution.py", "residuals")],
    "Degenerate multipliers": [("dispatcher.py", "_settle")],
}


def shares(calls):
    profile = cProfile.Profile()
    for call in calls:
        profile.runcall(call)
    stats = pstats.Stats(profile)

    def inside(file, name, *outermost):
        found = [
            entry[3]
            for (path, _, function), entry in stats.stats.items()
            if path.endswith(file) and function.removesuffix(">").rpartition(".")[2] == name
        ]
        return max(found, default=0) if outermost else sum(found)

    named = [
        sum(inside(*function) for function in functions) / stats.total_tt for functions in PHASES.values()
    ]
    return [*named, 1 - sum(named)]


def main():
    case, columns = lmpcore.read(POLISH), {}
    for model in ("ac", "dc"):
        market = lmpcore.Market(case, model=model)
        series = [hour if model == "ac" else {"pd": hour["pd"]} for hour in hours()]
        market.price(**series[-1])
        columns[f"{model}, cold"] = shares(
            [partial(lmpcore.price, case.scale_load(1.0), model=model) for _ in range(20)]
        )
        columns[f"{model}, warm"] = shares([partial(market.price, **hour) for hour in series])
    print("| Phase | " + " | ".join(columns) + " |\n" + "|---" * 5 + "|")
    for phase, *values in zip([*PHASES, "The rest"], *columns.values(), strict=True):
        print(f"| {phase} | " + " | ".join(f"{100 * value:.0f} %" for value in values) + " |")


if __name__ == "__main__":
    main()
