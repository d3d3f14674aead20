"""`Result.write`, and the commands `price` and `explain`."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.cli import main
from pricing.grids import with_names
from support import DATA, load, priced

ISLANDS = str(DATA / "inputs" / "pjm5_islands.m")
TABLES = ("buses", "generators", "branches", "dc_lines", "constraints")


def run(*arguments, status=0):
    outcome = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def read_csv(source):
    return pd.read_csv(source, index_col=0, float_precision="round_trip")


def assert_same(table, expected):
    pd.testing.assert_frame_equal(
        table, expected, check_dtype=False, check_index_type=False, check_exact=True
    )


def test_every_kind_of_file_keeps_every_digit(tmp_path):
    result = priced("pjm5_dcline")
    for name in ("r.csv", "r.json", "r.xlsx", "r"):
        result.write(tmp_path / name)
    assert_same(read_csv(tmp_path / "r.csv"), result.buses)
    stored, sheets = (
        strict_json((tmp_path / "r.json").read_text()),
        pd.read_excel(tmp_path / "r.xlsx", None, index_col=0),
    )
    for name in TABLES:
        table = getattr(result, name)
        assert_same(pd.DataFrame(stored[name]).set_index(table.index.name).astype(table.dtypes), table)
        assert_same(sheets[name], table)
        assert_same(read_csv(tmp_path / "r" / f"{name}.csv"), table)
    assert (stored["version"], stored["cost"], stored["residuals"]) == (1, result.cost, result.residuals)
    assert sheets["summary"].value[["version", "cost"]].tolist() == [1, result.cost]
    assert read_csv(tmp_path / "r" / "summary.csv").value["version"] == "1"


def test_a_name_never_becomes_a_formula(tmp_path):
    result = lmpcore.price(with_names(load("pjm5"), "=1+1"), model="dc")
    result.write(tmp_path / "r.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet for cell in row]
    assert [cell.data_type for cell in cells if cell.value == "=1+1"] == ["s"]


def test_a_result_overwrites_a_result_but_not_a_case(tmp_path):
    result = priced("pjm5", model="dc")
    priced("pjm5").write(tmp_path / "result")
    result.write(tmp_path / "result")
    assert_same(read_csv(tmp_path / "result" / "buses.csv"), result.buses)
    load("pjm5").write(tmp_path / "case")
    with pytest.raises(lmpcore.CaseError, match="not part of an earlier result"):
        result.write(tmp_path / "case")
    load("pjm5").write(tmp_path / "case.xlsx")
    assert (
        "the case itself"
        in run("price", tmp_path / "case.xlsx", "--out", tmp_path / "case.xlsx", status=2).stderr
    )
    for name in ("case", "case.xlsx"):
        assert lmpcore.price(tmp_path / name, model="dc").cost == pytest.approx(result.cost)


def test_the_summary_fits_one_screen():
    lines = run("price", "case2746wp").stdout.splitlines()
    text, result = "\n".join(lines), priced("case2746wp")
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 80
    assert "1,631,707.93 $/h" in text
    assert next(line for line in lines if "Dearest" in line).split()[1] == str(result.buses.lmp.idxmax())
    assert f"{result.lmp.min():.2f} to {result.lmp.max():.2f} $/MWh" in text
    assert result.constraints.index[0] in text


def test_the_summary_reports_what_is_unusual():
    text = run("price", ISLANDS, "--model=dc", "--contingencies=n-1", "--penalties=flow=5").stdout
    for words in (
        "1 bus has no price",
        "split the grid: 7",
        "violated at a penalty",
        "is lost",
        "Past it by",
    ):
        assert words in text


def test_names_are_not_markup(tmp_path):
    with_names(load("pjm5"), "[/red]:cat:").write(tmp_path / "named.m")
    assert "line 6 ([/red]:cat:)" in run("price", tmp_path / "named.m", "--model", "dc").stdout


def test_csv_and_json_on_standard_output():
    result = priced("pjm5_islands", model="dc")
    assert_same(
        read_csv(io.StringIO(run("price", ISLANDS, "--model", "dc", "--format", "csv").stdout)), result.buses
    )
    stored = strict_json(run("price", ISLANDS, "--model", "dc", "--format", "json").stdout)
    assert stored["cost"] == result.cost
    assert (stored["buses"][-1]["bus"], stored["buses"][-1]["lmp"]) == (77, None)
    assert stored["constraints"][0]["constraint"] == "line 6 (42-108)"


def test_out(tmp_path):
    assert "Cost" in run("price", "pjm5", "--out", tmp_path / "a.json").stdout
    assert run("price", "pjm5", "--format", "json", "--out", tmp_path / "b").stdout == ""
    assert strict_json((tmp_path / "a.json").read_text()) == strict_json((tmp_path / "b").read_text())
    run("price", "pjm5", "--out", tmp_path / "c.txt")
    assert "line 6 (4-5)" in (tmp_path / "c.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("--flow-limit mw --reactive-reference slack", {"flow_limit": "mw", "reactive_reference": "slack"}),
        ("--reference 2 --solver osqp", {"reference": 2, "solver": "osqp"}),
        ("--reference 1=1,5=3", {"reference": [1, 0, 0, 0, 3]}),
        ("--reference weights.csv", {"reference": {2: 1, 3: 0.5}}),
        ("--model dc --reference load --contingencies 3,4", {"reference": "load", "contingencies": [3, 4]}),
        (
            "--model dc --losses matrix --loss-distribution 0.2",
            {"losses": "matrix", "loss_distribution": 0.2},
        ),
        (
            "--model dc --losses vector --loss-distribution 5=1",
            {"losses": "vector", "loss_distribution": {5: 1}},
        ),
        (
            "--penalties flow=9 --penalties load-shed=20",
            {"penalties": lmpcore.Penalties(flow=9, load_shed=20)},
        ),
    ],
)
def test_options_mean_what_they_do_in_python(arguments, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights.csv").write_text("bus,weight\n2,1\n3,0.5\n")
    expected = lmpcore.price("pjm5", model="dc" if "dc" in arguments else "ac", **options).buses
    printed = read_csv(io.StringIO(run("price", "pjm5", "--format", "csv", *arguments.split()).stdout))
    np.testing.assert_allclose(printed, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("price nowhere.m", "nowhere.m"),
        ("price pjm5 --losses fnd", "does not apply"),
        ("price pjm5 --seed 1", "seed applies only"),
        ("price pjm5 --reference 9", "no bus 9"),
        ("price pjm5 --reference loads", "--reference cannot use 'loads'"),
        ("price pjm5 --reference 1=1,1=2", "twice"),
        ("price pjm5 --reference a=1", "cannot use 'a'"),
        ("price pjm5 --contingencies n-2", "give n-1"),
        ("price pjm5 --contingencies 99", "no branch 99"),
        ("price pjm5 --penalties 500", "write it like flow="),
        ("price pjm5 --penalties flows=500", "has no 'flows'"),
        ("price pjm5 --penalties flow=-1", "positive price"),
        ("price pjm5 --out r.pdf", "end the name in"),
        ("price pjm5 --out r.xlsx --format csv", "does not suit"),
        ("explain pjm5 9", "no bus 9"),
        ("explain pjm5 2 --model dc --price rlmp", "no reactive prices"),
    ],
)
def test_bad_input(arguments, words):
    outcome = run(*arguments.split(), status=2)
    assert words in outcome.stderr
    assert outcome.stdout == ""


def test_an_infeasible_case_exits_with_3(tmp_path):
    load("pjm5").scale_load(3).write(tmp_path / "short.m")
    assert run("price", tmp_path / "short.m", "--model", "dc", status=3).stdout == ""


def test_explain_prints_the_explanation():
    assert run("explain", "pjm5", 2, "--model", "dc").stdout == f"{priced('pjm5', model='dc').explain(2)}\n"
    assert run("explain", "pjm5", 2, "--price", "rlmp").stdout.startswith("Bus 2: RLMP")
