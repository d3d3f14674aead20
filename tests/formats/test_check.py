"""The check, and the commands check, convert and cases."""

import subprocess
import sys
import warnings

import click
import numpy as np
import pytest
from click.testing import CliRunner

import lmpcore
from formats.support import INPUTS, PJM5, assert_same, changed, read_text
from lmpcore import CaseError, ConvergenceError, InfeasibleError, LmpWarning
from lmpcore.case import columns as c
from lmpcore.case.check import problems, require_valid
from lmpcore.cli import main
from lmpcore.cli.outcomes import ReportingGroup


@pytest.fixture(scope="module")
def pjm5():
    return lmpcore.read(INPUTS / "pjm5.m")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"gen": {(1, c.GEN_BUS): 9}}, "generator 2 (pjm5.m, line 16): bus 9 is an unknown bus"),
        ({"branch": {(0, c.T_BUS): 7}}, "branch 1 (pjm5.m, line 23): to_bus 7 is an unknown bus"),
        ({"bus": {(4, c.BUS_I): 1}}, "bus 1 (pjm5.m, line 11): repeats the number of row 1"),
        ({"bus": {(4, c.BUS_I): 5.5}}, "bus 5.5 (pjm5.m, line 11): a bus number must be a whole number"),
        ({"bus": {(0, c.BUS_TYPE): 7}}, "bus 1 (pjm5.m, line 7): type is 7"),
        ({"bus": {(1, c.PD): np.nan}}, "bus 2 (pjm5.m, line 8): pd is NaN"),
        ({"bus": {(1, c.VMIN): 1.2}}, "bus 2 (pjm5.m, line 8): vmin 1.2 is above vmax 1.1"),
        ({"gen": {(0, c.PMIN): 200}}, "generator 1 (pjm5.m, line 15): pmin 200 is above pmax 110"),
        (
            {"gen": {(0, c.QMAX): np.nan}},
            "generator 1 (pjm5.m, line 15): qmin -150 and qmax NaN are no range",
        ),
        ({"gen": {(0, c.GEN_STATUS): np.nan}}, "generator 1 (pjm5.m, line 15): in_service is NaN"),
        (
            {"gen": {(0, c.PC1): 50}},
            "generator 1 (pjm5.m, line 15): its capability curve has pc1 50 and pc2 0",
        ),
        ({"branch": {(2, c.RATE_A): -1}}, "branch 3 (pjm5.m, line 25): rating is -1"),
        ({"branch": {(2, c.TAP): -1}}, "branch 3 (pjm5.m, line 25): tap is -1"),
        (
            {"branch": {(0, c.BR_STATUS): 0, (3, c.BR_STATUS): 0}},
            "bus 2 (pjm5.m, line 8): is cut off with 300 MW of load and no supply",
        ),
        ({"gencost": {(3, c.MODEL): 3}}, "generator 4 (pjm5.m, line 35): its cost has model 3"),
        (
            {"gencost": {(3, c.NCOST): 3}},
            "generator 4 (pjm5.m, line 35): its cost announces 3 numbers but holds 2",
        ),
    ],
    ids=lambda each: each.partition(": ")[2] if isinstance(each, str) else "",
)
def test_each_problem_has_its_element_and_line(cells, expected, pjm5):
    assert str(problems(changed(pjm5, **cells)._data)[0]).startswith(expected)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("mpc.gencost(2, 4:8) = [4 1e-6 0 14 0];", "its cost is cubic"),
        ("mpc.gencost(2, 4:7) = [3 -0.1 14 0];", "its cost is not convex"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 50 0 10 5];", "goes from 50 to 10 MW"),
        ("mpc.gencost(6:10, 1:7) = repmat([2 0 0 3 -1 0 0], 5, 1);", "its reactive cost is not convex"),
        ("mpc.gencost(5, :) = [];", "4 cost rows for 5 generators"),
        ("mpc.gencost = [];", "the generators have no costs"),
        ("mpc.baseMVA = 0;", "the MVA base is 0"),
        ("mpc.gen(1, :) = []; mpc.gen(:, 10) = 150;", "generator 1 (grid.m, line 16): pmin 150"),
    ],
)
def test_such_a_case_loads_but_is_not_priced(statement, words, tmp_path):
    data = read_text(tmp_path, PJM5 + statement)._data
    with pytest.raises(CaseError) as error:
        require_valid(data)
    assert words in str(error.value)


def test_equipment_out_of_service_and_infinite_limits_are_no_problem(pjm5):
    case = changed(
        pjm5,
        gen={(0, c.GEN_STATUS): 0, (0, c.PMAX): np.nan, (1, c.PMAX): np.inf, (1, c.QMIN): -np.inf},
        gencost={(0, c.MODEL): 9},
        branch={(0, c.BR_STATUS): 0, (0, c.BR_R): 0, (0, c.BR_X): 0, (1, c.BR_X): -0.01},
    )
    assert not problems(case._data)


def test_all_problems_come_at_once():
    case = lmpcore.read("pglib_opf_case118_ieee").with_voltage_band(1.2, 1.1)
    with pytest.raises(CaseError, match="(?s)has 118 problems.*and 93 more") as error:
        require_valid(case._data)
    assert [problem.element for problem in error.value.problems] == [f"bus {n}" for n in range(1, 119)]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"bus": {(1, c.BUS_TYPE): c.NONE}}, "300 MW of load is not served"),
        ({"bus": {(0, c.BUS_TYPE): c.REF}}, "second reference bus"),
        ({"branch": {(0, c.T_BUS): 1}}, "both ends at one bus"),
    ],
)
def test_what_may_surprise_gives_a_warning(cells, words, pjm5):
    with pytest.warns(LmpWarning, match=words):
        require_valid(changed(pjm5, **cells)._data)


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_check_command(tmp_path):
    assert run("check", "pjm5").stdout.endswith("900 MW of load\nNo problems found.\n")
    (tmp_path / "bad.m").write_text(PJM5 + "mpc.gen(:, 10) = 150; mpc.reserves.req = 5;")
    result = run("check", tmp_path / "bad.m")
    assert (result.exit_code, result.stdout.count("pmin 150 is above")) == (2, 2)
    assert result.stderr.startswith("Warning: bad.m: not modelled")
    result = run("check", "pjn5")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Did you mean pjm5" in result.stderr


def test_convert_command(pjm5, tmp_path):
    assert run("convert", "pjm5", tmp_path / "tables").exit_code == 0
    assert run("convert", tmp_path / "tables", tmp_path / "back.m").exit_code == 0
    assert_same(lmpcore.read(tmp_path / "back.m"), pjm5)
    assert "is the case itself" in run("convert", tmp_path / "back.m", tmp_path / "back.m").stderr


def test_cases_command():
    names = [line.split()[0] for line in run("cases").stdout.splitlines()]
    assert names[0] == "pjm5"
    assert names.index("case9") < names.index("case14") < names.index("pglib_opf_case14_ieee")
    assert len(run("cases", "2746WOP").stdout.splitlines()) == 4


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (CaseError("bad"), 2),
        (PermissionError("bad"), 2),
        (InfeasibleError("bad"), 3),
        (ConvergenceError("bad"), 4),
        (KeyboardInterrupt(), 130),
    ],
)
def test_each_failure_has_its_exit_status(error, status):
    def fail():
        for _ in range(2):
            warnings.warn("mind", LmpWarning, stacklevel=1)
        raise error

    result = CliRunner().invoke(ReportingGroup(commands=[click.Command("fail", callback=fail)]), ["fail"])
    last = "Interrupted." if status == 130 else "Error: bad"
    assert (result.exit_code, result.stdout, result.stderr) == (status, "", f"Warning: mind\n{last}\n")


@pytest.mark.parametrize(("arguments", "absent"), [(["--help"], "numpy"), (["check", "pjm5"], "pandas")])
def test_commands_import_only_what_they_need(arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "lmpcore", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert absent not in imports
