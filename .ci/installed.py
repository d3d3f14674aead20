"""Checks an installed lmpcore that has only its required dependencies. Run it from outside the checkout."""

import importlib.metadata
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import lmpcore

ROOT = Path(__file__).resolve().parents[1]
SOURCE, INSTALLED = ROOT / "python" / "lmpcore", Path(lmpcore.__file__).resolve().parent


def command(*arguments, status=0):
    with tempfile.TemporaryDirectory() as folder:
        script = Path(sys.executable).with_name("lmpcore")
        done = subprocess.run([script, *arguments], cwd=folder, capture_output=True, text=True)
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
    import pandas as pd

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
check_missing_extras()
print(f"lmpcore in {INSTALLED} is complete, and prices pjm5 as MATPOWER does.")
