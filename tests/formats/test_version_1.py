"""What lmpcore 0.1.0 stored opens whole, and what it could read is still written for it."""

import json
import shutil

import pandas as pd
import pytest

import lmpcore
from formats.support import assert_same
from support import DATA

STORED = DATA / "files-v1"
RECORDS = json.loads((STORED / "result.json").read_text())
TABLES = ("buses", "generators", "branches", "dc_lines", "constraints")

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")


@pytest.mark.parametrize("name", ["case", "case.xlsx", "case.m", "case.mat"])
def test_a_stored_case_opens_whole(name):
    case = lmpcore.read(STORED / name)
    assert_same(case, lmpcore.read(STORED / "case.m"))
    assert case.buses["name"].tolist() == ["Zürich", "=B", "C, east", "D", "E"]
    assert case.generators.loc[1, ["startup", "shutdown", "q_c2"]].tolist() == [500, 50, 0.01]
    assert case.generators.curve[3] == [(0, 0), (200, 5000), (520, 17000)]
    assert case._data.extras["note"] == "winter peak"
    assert lmpcore.price(case).lmp == pytest.approx([bus["lmp"] for bus in RECORDS["buses"]], rel=1e-5)


def test_a_case_without_market_tables_is_written_as_it_was(tmp_path):
    lmpcore.read(STORED / "case").write(tmp_path / "case")
    files = [
        {file.name: file.read_bytes() for file in (top / "case").iterdir()} for top in (tmp_path, STORED)
    ]
    assert files[0] == files[1]


# Generator 5 and the DC line both give free reactive power at bus 5, so only their sum is determined.
SHARED = {"generators": (4, "q", 1), "dc_lines": (0, "q_from", -1)}


def stored_table(path, table):
    if path.suffix == ".json":
        return pd.DataFrame(json.loads(path.read_text())[table])
    return pd.read_excel(path, table) if path.suffix else pd.read_csv(path / f"{table}.csv")


@pytest.mark.parametrize("name", ["result", "result.json", "result.xlsx"])
def test_a_program_that_reads_stored_results_finds_the_same_in_new_ones(name, tmp_path):
    (shutil.copytree if name == "result" else shutil.copy)(STORED / name, tmp_path / name)
    lmpcore.price(STORED / "case").write(tmp_path / name)
    moved = 0.0
    for table in TABLES:
        old, new = (stored_table(top / name, table) for top in (STORED, tmp_path))
        assert len(old)
        if table in SHARED:
            row, column, sign = SHARED[table]
            moved += sign * (new.loc[row, column] - old.loc[row, column])
            new.loc[row, column] = old.loc[row, column]
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, rtol=1e-4, atol=1e-3)
    assert abs(moved) < 1e-3


def test_a_users_own_table_under_a_new_tables_name_is_left_alone(tmp_path):
    shutil.copytree(STORED / "case", tmp_path, dirs_exist_ok=True)
    (tmp_path / "storage.csv").write_text("site,tonnes\nNorth,40\n")
    with pytest.warns(lmpcore.LmpWarning, match="storage.csv is left out"):
        case = lmpcore.read(tmp_path)
    case.write(tmp_path)
    assert (tmp_path / "storage.csv").read_text() == "site,tonnes\nNorth,40\n"
