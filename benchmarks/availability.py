"""A warm `dc` hour of RTS-GMLC with new loads and availability, against another build of lmpcore.

    python benchmarks/availability.py FOLDER OTHER [--days 14] [--rounds 5]

FOLDER is as for examples/rts_gmlc.py, and OTHER is a folder from which that build can be imported. Hydro,
solar and wind follow their series, and the other units may go down to nothing. The two builds take turns,
each in a process of its own. A time is the processor's, in the quickest run through the days.
"""

import argparse
import gc
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import lmpcore


def write_hours(folder, days, out):
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    from rts_gmlc import read_study

    case, tables = read_study(folder, days, taps=True)
    buses, units = case.buses, case.generators.set_index("name")
    shares = buses["pd"] / buses.groupby("area")["pd"].transform("sum")
    loads = tables["loads"][[f"area {area}" for area in buses["area"]]].to_numpy() * shares.to_numpy()
    pmax = tables["availability"].reindex(columns=units.index).fillna(units["pmax"]).to_numpy()
    arrays = {
        name: np.array(getattr(case._data, name)) for name in ("bus", "gen", "branch", "gencost", "dcline")
    }
    np.savez(out / "hours.npz", loads=loads, pmax=pmax, base=case.base_mva, **arrays)


def run_hours(out):
    given = dict(np.load(out / "hours.npz"))
    hours, found = list(zip(given.pop("loads"), given.pop("pmax"), strict=True)), []
    market = lmpcore.Market({"version": "2", "baseMVA": float(given.pop("base")), **given}, model="dc")
    for _ in range(2):
        # The first full collection walks all that was imported, and would fall in one build's run by chance.
        gc.collect()
        started = time.process_time()
        found = [market.price(pd=pd, pmin=0.0, pmax=pmax) for pd, pmax in hours]
        seconds = (time.process_time() - started) / len(hours)
    lmp, cost = [each.lmp for each in found], [each.cost for each in found]
    np.savez(out / "found.npz", seconds=seconds, lmp=lmp, cost=cost)


def timed(build, out):
    script = f"from availability import *; warnings.simplefilter('ignore'); run_hours(Path({str(out)!r}))"
    path = os.pathsep.join([str(build), str(Path(__file__).parent)])
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    return dict(np.load(out / "found.npz"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("other", type=Path)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        write_hours(arguments.folder, arguments.days, Path(name))
        builds = Path(lmpcore.__file__).parents[1], arguments.other
        runs = [[timed(build, Path(name)) for build in builds] for _ in range(arguments.rounds)]
    own, other = (min(side, key=lambda run: run["seconds"]) for side in zip(*runs, strict=True))
    cost, lmp = np.abs(own["cost"] / other["cost"] - 1).max(), np.abs(own["lmp"] - other["lmp"]).max()
    print(f"{own['seconds'] * 1e3:.3f} ms against {other['seconds'] * 1e3:.3f} ms:", end=" ")
    print(f"{other['seconds'] / own['seconds']:.1f}×. Costs are within {cost:.0e}, prices {lmp:.0e} $/MWh")
    assert cost <= 1e-6 and lmp <= 1e-4, "the two builds disagree"


if __name__ == "__main__":
    main()
