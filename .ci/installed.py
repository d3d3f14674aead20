"""Checks an installed lmpcore that has only its required dependencies. Run it from outside the checkout."""

import importlib.metadata
import json
import os
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import lmpcore

ROOT = Path(__file__).resolve().parents[1]
SOURCE, INSTALLED = ROOT / "python" / "lmpcore", Path(lmpcore.__file__).resolve().parent
PJM5_OFFERS = 14, 15, 30, 35, 10


def command(*arguments, status=0):
    """In the code page that Windows gives to output which is redirected."""
    script = shutil.which("lmpcore", path=sysconfig.get_path("scripts"))
    console = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([script, *arguments], cwd=folder, capture_output=True, **console)
    assert done.returncode == status, done.stderr
    return done


def check_contents():
    assert ROOT not in INSTALLED.parents, f"{INSTALLED} is in the checkout"
    sources = [path for path in SOURCE.rglob("*") if path.is_file()]
    wanted = [path.relative_to(SOURCE) for path in sources if path.suffix not in (".pyc", ".so", ".pyd")]
    assert Path("py.typed") in wanted
    assert not (missing := [path for path in wanted if not (INSTALLED / path).is_file()]), missing
    names = {file.name for file in importlib.metadata.files("lmpcore")}
    assert {"LICENSE", "NOTICE.md", "MPL-2.0.txt", "Apache-2.0.txt", "pybind11.txt"} <= names


def check_prices():
    """Against MATPOWER's prices for the same case."""
    reference = pd.read_csv(ROOT / "tests/data/inputs/expected.csv")
    for model in ("ac", "dc"):
        expected = reference.query("case == 'pjm5' and model == @model")["lmp"].to_numpy()
        printed = json.loads(command("price", "pjm5", "--model", model, "--format", "json").stdout)
        for lmp in (
            lmpcore.price("pjm5", model=model).buses["lmp"],
            [row["lmp"] for row in printed["buses"]],
        ):
            assert abs(expected - lmp).max() < 1e-3, (model, lmp, expected)
    assert "Offers that set it" in command("explain", "pjm5", "4").stdout
    command("report", "pjm5", "--out", "report.html")  # OSQP brings Jinja2 along.


def cheapest_day(case, scales, ramp, store):
    """The cost of the dc day as a linear program of its own: outputs, charge and discharge in each hour."""
    units, lines, hours = case.generators, case.branches, len(scales)
    at = np.eye(len(case.buses))  # The buses are numbered from 1.
    ends = at[lines["from_bus"] - 1] - at[lines["to_bus"] - 1]
    flows = ends / lines[["x"]].to_numpy()
    ptdf = (flows @ np.linalg.pinv(ends.T @ flows))[lines["rating"] > 0]
    ratings = np.tile(lines["rating"][lines["rating"] > 0], hours)
    into = np.vstack([at[units["bus"] - 1], -at[store["bus"] - 1], at[store["bus"] - 1]]).T
    loads, each, none = np.outer(scales, case.buses["pd"]), np.eye(hours), [0] * len(units)
    levels = np.kron(np.tri(hours), [[*none, store["charge_efficiency"], -1]])
    changes = np.kron(np.diff(each, axis=0), np.eye(len(units), len(units) + 2))
    carried, drawn = np.kron(each, ptdf @ into), (loads @ ptdf.T).ravel()
    rows = [carried, -carried, changes, -changes, levels, -levels]
    most = [ratings + drawn, ratings - drawn, ramp, ramp, store["energy"], 0]
    return linprog(
        np.tile([*PJM5_OFFERS, 0, 0], hours),
        np.vstack(rows),
        np.concatenate([np.broadcast_to(bound, len(own)) for bound, own in zip(most, rows, strict=True)]),
        np.kron(each, into.sum(axis=0)),
        loads.sum(axis=1),
        [(0, size) for size in [*units["pmax"], store["pmax"], store["pmax"]]] * hours,
    ).fun


def check_coupled_day():
    """A day with ramps and a battery, which starts empty."""
    scales, ramp = 0.8 - 0.25 * np.cos(np.arange(24) * np.pi / 12), 25
    store = {"name": "battery", "bus": 4, "pmax": 80, "energy": 320, "charge_efficiency": 0.9, "initial": 0}
    ramps = pd.DataFrame({"generator": range(1, 6), "ramp_up": ramp, "ramp_down": ramp})
    case = lmpcore.read("pjm5").with_tables({"storage": pd.DataFrame([store]), "generators": ramps})
    days = {model: lmpcore.simulate(case, scales, horizon=24, model=model) for model in ("dc", "ac")}
    for day in days.values():
        assert (day.status["status"] == "ok").all() and day.lmp.notna().all(axis=None), day.status
        assert abs(day.dispatch.groupby("generator")["p"].diff().abs().max() - ramp) < 1e-4
        assert abs(day.storage["level"].max(axis=None) - store["energy"]) < 1e-4
    expected = cheapest_day(case, scales, ramp, store)
    assert abs(days["dc"].cost / expected - 1) < 1e-7, (days["dc"].cost, expected)
    committed = lmpcore.simulate(case, scales, horizon=24, model="dc", commitment="optimal")
    assert abs(committed.cost / expected - 1) <= 0.003, (committed.cost, expected)
    alone, shared = (lmpcore.simulate("pjm5", scales, workers=count).lmp for count in (1, 2))
    assert alone.equals(shared)


def check_missing_extras():
    needs = {
        "excel": ["price", "pjm5", "--out", "prices.xlsx"],
        "ipopt": ["price", "pjm5", "--solver", "ipopt"],
        "cases": ["price", "case2746wp"],
    }
    for extra, arguments in needs.items():
        message = command(*arguments, status=2).stderr
        assert "pip install" in message and f"[{extra}]" in message, message
    try:
        lmpcore.price("pjm5").plot_map()
    except ImportError as error:
        assert "pip install" in str(error) and "[plot]" in str(error), error
    else:
        raise AssertionError("matplotlib is installed, but is not a required dependency")


check_contents()
check_prices()
check_coupled_day()
check_missing_extras()
print(f"lmpcore in {INSTALLED} is complete, prices pjm5 as MATPOWER does, and clears a coupled day.")
