"""Price PGLib-OPF with `linear` and each lossy `dc`. Each must give prices, or name the limits in conflict.

python benchmarks/pglib_approximations.py [--most-buses 3375]
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

from threadpoolctl import threadpool_limits

import lmpcore

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import pglib_baseline  # noqa: E402

SCHEMES = [("linear", each) for each in ("fnd", "none", "matrix")]
SCHEMES += [("dc", each) for each in ("reference", "fnd", "vector", "matrix")]


def outcome(case, model, losses):
    try:
        lmpcore.price(case, model=model, losses=losses)
    except lmpcore.InfeasibleError:
        return "conflict"
    except lmpcore.ConvergenceError:
        return "unsettled"
    except lmpcore.CaseError:
        return "refused"
    return "priced"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-buses", type=int, default=3375)
    most, counts = parser.parse_args().most_buses, {scheme: Counter() for scheme in SCHEMES}
    names = [name for name, (buses, _) in pglib_baseline().items() if buses <= most]
    print(" " * 34, *(f"{model} {losses}".rjust(17) for model, losses in SCHEMES))
    for name in ["case_RTS_GMLC", "case145", *names]:
        case, cells = lmpcore.read(name), []
        for scheme in SCHEMES:
            started = time.process_time()
            counts[scheme][found := outcome(case, *scheme)] += 1
            cells.append(f"{found:>9} {time.process_time() - started:5.1f} s")
        print(f"{name:34}", *cells, flush=True)
    for scheme, count in counts.items():
        print(*scheme, dict(count))
    sys.exit(any(count["unsettled"] for count in counts.values()))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=lmpcore.LmpWarning):
        main()
