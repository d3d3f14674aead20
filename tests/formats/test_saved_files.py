"""Files as MATLAB users save them: what savecase writes, scripts, toggles and costs of one point."""

from pathlib import Path

import numpy as np
import pytest

import lmpcore
from formats.support import read_text
from lmpcore import CaseError, LmpWarning
from lmpcore.formats.fields import toggles
from lmpcore.formats.matlab import evaluate

SAVED = Path(__file__).parents[1] / "data" / "savecase"
# 50 MW at 10 $/MWh, so 500 $/h.
GRID = """mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0];
"""
DC_LINE = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 20 0 0 0 0 3 0];\n"

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")


def cost(case):
    return lmpcore.price(case, model="dc").cost


@pytest.mark.parametrize("name", ["two_buses.m", "two_buses.mat"])
def test_what_savecase_writes(name):
    with pytest.warns(
        LmpWarning, match=r"leave out: A \(user constraints\), l, u, N \(user costs\), H, Cw, fparm$"
    ):
        case = lmpcore.read(SAVED / name)
    assert cost(case) == pytest.approx(500)
    assert case.buses["name"].tolist() == ["O'Neil # 1", "Park"] and case.dc_lines.in_service.all()
    assert case._data.extras["A"].tolist() == [[0, 0, 0, 0, 1, 0]]
    assert case._data.extras["H"].tolist() == [[1, 0], [0, 1]]


def test_a_cut_off_octave_file_is_refused(tmp_path):
    content = (SAVED / "two_buses.mat").read_bytes()
    for length in range(30, len(content.rstrip()), 37):
        with pytest.raises(CaseError):
            read_text(tmp_path, content[:length], "grid.mat")


@pytest.mark.parametrize("target", ["out.m", "out.mat", "out"])
def test_a_large_sparse_matrix_is_kept_without_its_zeros(target, tmp_path):
    with pytest.warns(LmpWarning, match="user costs"):
        read_text(tmp_path, GRID + "mpc.N = sparse([1 9e4], [2 8e4], [0.1 -3], 1e5, 1e5);").write(
            tmp_path / target
        )
        matrix = lmpcore.read(tmp_path / target)._data.extras["N"]
    assert matrix.shape == (100_000, 100_000)
    assert matrix.entries.tolist() == [[1, 2, 0.1], [9e4, 8e4, -3]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = sparse([1 1 2], [2 2 1], [1 2 5]);", [[0, 3], [5, 0]]),
        ("x = sparse(2, 1); x(2) = 4;", [[0], [4]]),
        ("x = full(sparse(1:2, 1, 7, 2, 2, 9)) + speye(2);", [[8, 0], [7, 1]]),
        ("y = sparse(1500, 1500); y(3, 3) = 2; x = y(3, 2:3);", [[0, 2]]),
        ("x = reshape(1:4, [], 2) * eye(2);", [[1, 3], [2, 4]]),
    ],
)
def test_sparse_arithmetic(text, expected):
    assert evaluate(text, "f.m").variables["x"].tolist() == expected


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("clc;\nclear;\n", ""),
        ("clear all; close all, clc % start afresh\nformat long g\nwarning off\ntic\n", "toc"),
        (
            "clearvars -except x\nwarning('off', 'all');\n",
            "disp('done; 100%')\ndisp done\nmpc\nmpc.bus(1, :)\n",
        ),
        ("t = tic; x = 1;\n", "fprintf('%d buses\\n', size(mpc.bus, 1));\nclear x t\nclear('y*')"),
        ("", "opt = mpoption('verbose', 0);\n[r, ok] = runopf(mpc, opt);\ndisp(r.f)\nsavecase('a', mpc);"),
        ("", "if mpc.baseMVA < 0\n  error('no base');\n  system('ls');\nend\n"),
        ("other = 1; mpc.bus = 3; mpc.dcline = 1; clear mpc\n", ""),
    ],
)
def test_harmless_statements_are_skipped(before, after, tmp_path):
    assert cost(read_text(tmp_path, before + GRID + after)) == pytest.approx(500)


@pytest.mark.parametrize(
    ("after", "words"),
    [
        ("mpc = runpf(mpc);", "line 7: mpc is replaced by runpf"),
        ("r = runpf(mpc); mpc.bus = r.bus;", "line 7: r comes from runpf"),
        ("add_wind;\n", "line 7: 'add_wind' is not understood"),
        ("load more.mat\n", "line 7: 'load more.mat' is not understood"),
        ("disp(evalc('mpc.baseMVA = 1'));", "line 7: .* is not understood"),
        ("error('old data');", "line 7: the file stops itself"),
        ("x = 1; clear x; mpc.baseMVA = x;", "line 7: 'x' is not set"),
        ("clear\n", "lacks baseMVA"),
        ("mpc.dcl", "cut off"),
        ("mpc = toggle_reserves(mpc, 'on');", "line 7: toggle_reserves needs the field reserves"),
        ("mpc = toggle_dcline(mpc, 1);", "'on', 'off' or 'status'"),
        ("mpc.A = sparse(3, 1, 1, 2, 2);", "line 7: .* an entry outside"),
        ("mpc.A = sparse(1e5, 1e5) + 1;", "line 7: .* more than 20,000,000 elements"),
    ],
)
def test_what_could_change_the_case_is_refused(after, words, tmp_path):
    with pytest.raises(CaseError, match=words):
        read_text(tmp_path, GRID + after)


@pytest.mark.parametrize(("setting", "expected"), [("on", 530), ("ON", 530), ("off", 500)])
def test_toggle_dcline(setting, expected, tmp_path):
    case = read_text(tmp_path, f"{GRID}{DC_LINE}mpc = toggle_dcline(mpc, '{setting}');")
    assert cost(case) == pytest.approx(expected)
    case.write(tmp_path / "again.mat")
    assert cost(tmp_path / "again.mat") == pytest.approx(expected)


def test_toggles_are_recorded_as_matpower_does(tmp_path):
    text = GRID + (
        "mpc.if.map = [1 1]; mpc.if.lims = [1 -9 9];\n"
        "mpc = toggle_iflims(mpc, 'on'); mpc = toggle_softlims(mpc, 'on');\n"
        "if toggle_iflims(mpc, 'status'), mpc = toggle_iflims(mpc, 'off'); end"
    )
    assert toggles(evaluate(text, "f.m").variables["mpc"]) == {"iflims": False, "softlims": True}
    with pytest.warns(LmpWarning, match=r"leave out: softlims \(soft limits\)$"):
        assert cost(read_text(tmp_path, text)) == pytest.approx(500)


@pytest.mark.parametrize(
    ("output", "row", "expected"),
    [(0, "2 0 0 0 0", 500), (0, "1 0 12 0 0", 512), (20, "2 20 300 20 300", 600), (20, "1 20 300 0 0", 600)],
)
def test_a_cost_of_one_point_is_a_fixed_cost(output, row, expected, tmp_path):
    unit = f"mpc.gen(2, :) = [2 0 0 20 -20 1 100 1 {output} {output}];\nmpc.gencost(2, 1:8) = [1 0 0 {row}];"
    case = read_text(tmp_path, GRID + unit)
    result = lmpcore.price(case, model="dc")
    assert result.cost == pytest.approx(expected)
    np.testing.assert_allclose(result.lmp, 10)
    case.write(tmp_path / "tables")
    assert cost(tmp_path / "tables") == pytest.approx(expected)


def test_one_point_gives_no_price_to_a_unit_that_can_move(tmp_path):
    case = read_text(tmp_path, GRID + "mpc.gencost = [1 0 0 1 20 300];")
    with pytest.raises(CaseError, match="line 7.*one point, which gives no price from 0 to 200 MW"):
        cost(case)
