"""Commit and price RTS-GMLC for 5-18 July 2020, the two weeks that PLEXOS's published solution covers.

    python examples/rts_gmlc.py FOLDER [--model dc ac] [--days 14] [--out DIR]

FOLDER holds RTS_GMLC.m, gen.csv and the DAY_AHEAD series, at any depth, as a clone of GridMod/RTS-GMLC does.
If it has a folder plexos with commitment.csv and price.csv, that commitment is priced and compared too.
The data are those of DOE/NREL/ALLIANCE.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import lmpcore

START = pd.Timestamp("2020-07-05")


def find(folder: Path, name: str) -> Path:
    if not (found := sorted(folder.rglob(name), key=lambda path: (len(path.parts), path))):
        raise SystemExit(f"there is no {name} in {folder}; give the folder of RTS-GMLC's data")
    return found[0]


def read_series(folder: Path, name: str, days: int) -> pd.DataFrame:
    table = pd.read_csv(find(folder, f"DAY_AHEAD_{name}.csv"))
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + pd.to_timedelta(table["Period"] - 1, unit="h")
    values = table.drop(columns=["Year", "Month", "Day", "Period"]).set_axis(times)
    return values.loc[START:].iloc[: 24 * days]


def read_study(folder: Path, days: int = 14, *, taps: bool) -> tuple[lmpcore.Case, dict[str, Any]]:
    """The case and the tables for `simulate`, as PLEXOS had them: no storage, CSP, reserves or ramps.

    Hydro and rooftop solar are fixed at their series. PLEXOS left out the transformers' ``taps``.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lmpcore.LmpWarning)  # The file has fields that are not needed here.
        case = lmpcore.read(find(folder, "RTS_GMLC.m"))
    hydro, rooftop, solar, wind = (
        read_series(folder, name, days) for name in ("hydro", "rtpv", "pv", "wind")
    )
    fixed, available = pd.concat([hydro, rooftop], axis=1), pd.concat([hydro, rooftop, solar, wind], axis=1)
    names = case.generators["name"]
    source = pd.read_csv(find(folder, "gen.csv"), index_col="GEN UID").loc[names]
    units = {
        "in_service": case.generators["in_service"] | names.isin(available.columns),
        "must_run": names.isin(fixed.columns),
        "min_up": source["Min Up Time Hr"].to_numpy(),
        "min_down": source["Min Down Time Hr"].to_numpy(),
    }
    tables = {"generators": pd.DataFrame(units).reset_index()}
    if not taps:
        tables["branches"] = pd.DataFrame({"branch": case.branches.index, "tap": 0.0})
    loads = read_series(folder, "regional_Load", days).add_prefix("area ")
    return case.with_tables(tables), {"loads": loads, "availability": available, "minimum": fixed}


def read_plexos(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / "plexos" / f"{name}.csv", index_col=0, parse_dates=True)


def compare_with_plexos(folder: Path, days: int) -> None:
    case, tables = read_study(folder, days, taps=False)
    commitment, prices = (read_plexos(folder, name).iloc[: 24 * days] for name in ("commitment", "price"))
    found = lmpcore.simulate(case, **tables, commitment=commitment, model="dc", workers=1)
    error = abs(found.lmp.to_numpy() - prices[found.lmp.columns.astype(str)].to_numpy()).max()
    print(f"PLEXOS's commitment in dc: {found.cost:,.0f} $, prices within {error:.1g} $/MWh of PLEXOS's")


def commit(folder: Path, days: int, model: str, out: Path | None) -> None:
    case, tables = read_study(folder, days, taps=model != "dc")
    started = time.process_time()
    found = lmpcore.simulate(
        case,
        **tables,
        out=out and out / model,
        commitment="optimal",
        horizon=24,
        lookahead=12,
        mip_gap=0.003,
        model=model,
    )
    seconds, status = time.process_time() - started, found.status
    print(
        f"Optimal commitment in {model}: {found.cost:,.0f} $, {(status['status'] == 'ok').sum()} of "
        f"{len(status)} hours priced, gap {status['gap'].mean():.2%} on average and at most "
        f"{status['gap'].max():.2%}, {seconds:.0f} s of CPU"
    )
    print(f"Make-whole payments: {found.settlement().generators['make_whole'].sum():,.0f} $")
    if len(repairs := found.repairs):
        print(repairs.join(case.generators["name"]).round().to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", nargs="*", default=["dc", "ac"], choices=["dc", "linear", "ac"])
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--out", type=Path, help="keep each model's results in a folder here, and resume")
    arguments = parser.parse_args()
    if (arguments.folder / "plexos").is_dir():
        compare_with_plexos(arguments.folder, min(arguments.days, 14))
    for model in arguments.model:
        commit(arguments.folder, arguments.days, model, arguments.out)


if __name__ == "__main__":
    main()
