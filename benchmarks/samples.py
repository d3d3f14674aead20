"""Read the public samples of other programs' grids in a folder, and print the proof of each reading.

    python benchmarks/samples.py FOLDER

It takes whatever is there: RAW and RAWX files, CGMES archives, UCTE files and PyPSA's netCDF files.
"""

import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import lmpcore
from lmpcore.formats import installed

REPEATS = 3


def price_error(prices, true):
    return np.nanmean(np.abs(prices - true)) / np.nanmean(np.abs(true))


def psse(path):
    case = lmpcore.read(path)
    print(f"{path.name}: mismatch {case.mismatch().mva.max():.4f} MVA")
    if (name := f"case_{path.stem}") not in installed.catalogue():
        return
    twin = lmpcore.read(name)
    units = twin.generators.reset_index()
    limits, offers = (
        units[["generator", "pmin", "pmax", "qmin", "qmax"]],
        units[["generator", "c2", "c1", "c0"]],
    )
    case = case.with_tables({"generators": limits, "offers": offers})
    shunts = case.with_tables({"buses": twin.buses[["bs"]].reset_index()})
    for model in ("dc", "ac"):
        true = lmpcore.price(twin, model=model).lmp
        own, other = (price_error(lmpcore.price(each, model=model).lmp, true) for each in (case, shunts))
        print(f"  {model}: price error against {name} {own:.1e}; with its shunts too {other:.1e}")


def powsybl(path):
    import pypowsybl

    found = []
    for tolerance in ({}, {"slackBusPMaxMismatch": "0.001"}):
        network = pypowsybl.network.load(path)
        result = pypowsybl.loadflow.run_ac(
            network, pypowsybl.loadflow.Parameters(provider_parameters=tolerance)
        )
        left = abs(result[0].slack_bus_results[0].active_power_mismatch)
        found.append(f"{lmpcore.read(network).mismatch().mva.max():.4f} MVA (PowSyBl leaves {left:.4f} MW)")
    print(
        f"{path.name}: mismatch after PowSyBl's load flow {found[0]}; with a tight slack tolerance {found[1]}"
    )


def least_time(work):
    """Processor time and time on the clock, and the last result."""
    times = []
    for _ in range(REPEATS):
        started = np.array([time.process_time(), time.perf_counter()])
        result = work()
        times.append([time.process_time(), time.perf_counter()] - started)
    return np.min(times, axis=0), result


def pypsa(path):
    import pypsa

    network = pypsa.Network(path)
    own, day = least_time(lambda: lmpcore.simulate(network, horizon=len(network.snapshots), workers=1))
    true = {}
    for method in ("simplex", "ipm"):
        options = {"solver": method, "run_crossover": "off" if method == "ipm" else "on", "threads": 1}
        peer, _ = least_time(
            lambda options=options: network.optimize(solver_options=options, log_to_console=False)
        )
        true[method] = network.buses_t.marginal_price.reindex(
            columns=network.buses.index, fill_value=0
        ).to_numpy()
        print(
            f"{path.name}: {own[0]:.2f} s of processor time against {peer[0]:.2f} s for PyPSA with HiGHS's "
            f"{method} ({peer[0] / own[0]:.1f}×; {peer[1] / own[1]:.1f}× on the clock); "
            f"cost {day.cost:,.2f} against {network.objective:,.2f}"
        )
    # Where prices are not unique, a vertex and the middle of the optimal face differ.
    unique = np.abs(true["simplex"] - true["ipm"]) < 1e-3
    prices = day.lmp.to_numpy()[:, : len(network.buses)]
    error, worst = (
        price_error(prices[unique], true["simplex"][unique]),
        np.abs(prices - true["simplex"])[unique].max(),
    )
    print(
        f"  {unique.sum():,} of {unique.size:,} prices are unique: "
        f"price error {error:.1e}, at most {worst:.1e} $/MWh"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    readers = {".raw": psse, ".rawx": psse, ".zip": powsybl, ".uct": powsybl, ".nc": pypsa}
    for file in sorted(Path(sys.argv[1]).iterdir()):
        if reader := readers.get(file.suffix.lower()):
            reader(file)
