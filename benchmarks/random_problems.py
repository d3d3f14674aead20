"""Seeded random problems against HiGHS in dc and IPOPT in ac, counted by verdict.

python benchmarks/random_problems.py grids 20000
python benchmarks/random_problems.py markets 300
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from models.random_markets import awkward_grid, random_market, verdict  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["grids", "markets"])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--ac-every", type=int, default=2, help="how many seeds for each one in ac")
    given, counts = parser.parse_args(), Counter()
    for seed in range(given.first, given.first + given.count):
        model = "dc" if seed % given.ac_every else "ac"
        draw = awkward_grid if given.kind == "grids" else random_market
        try:
            counts[model, verdict(draw(seed), model)] += 1
        except Exception as error:
            counts[model, "FAILS"] += 1
            print(f"seed {seed}, {model}: {error!r}"[:200], flush=True)
    for (model, outcome), count in sorted(counts.items()):
        print(f"{model}: {count:6,} {outcome}")
    return any(outcome == "FAILS" for _, outcome in counts)


if __name__ == "__main__":
    sys.exit(main())
