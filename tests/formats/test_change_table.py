"""MATPOWER's change tables as tables of loads. The expected loads are worked out by hand."""

import numpy as np
import pytest

import lmpcore
from formats.support import changed
from lmpcore import CaseError
from lmpcore.case import columns as c
from lmpcore.formats.change_table import is_change_table, read_scenarios


@pytest.fixture
def scenarios(tmp_path):
    """On pjm5, with 300 MW at bus 2 in area 1, and 300 MW each at buses 3 and 4 in area 2."""
    loads = {(row, c.QD): value for row, value in enumerate([0, 30, 60, 90, 0])}
    case = changed(lmpcore.read("pjm5"), bus={(2, c.BUS_AREA): 2, (3, c.BUS_AREA): 2} | loads)

    def read(*rows):
        path = tmp_path / "scenarios.m"
        path.write_text(
            "\n".join(["function chgtab = scenarios", "define_constants;", "chgtab = [", *rows, "];"])
        )
        return read_scenarios(case._data, path)

    return read


def test_each_label_starts_from_the_case_and_applies_its_changes_in_order(scenarios):
    tables = scenarios(
        "7 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 100;",
        "3 0 CT_TAREALOAD 1 CT_LOAD_FIX_P CT_ADD 30; % a comment",
        "7 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 1/2;",
    )
    assert tables["loads"].to_dict("index") == {
        3: {"area 1": 330, "area 2": 600},
        7: {"area 1": 150, "area 2": 50},
    }
    assert tables["reactive_loads"].to_dict("list") == {"scale": [1, 1]}
    assert list(scenarios("1 0 CT_TAREALOAD 2 CT_LOAD_ALL_PQ CT_REL 2;")) == ["loads"]


def test_changes_to_single_buses(scenarios):
    tables = scenarios(
        "1 0 CT_TBUS 1 PD CT_REP 5;",
        "1 0 CT_TAREALOAD 2 CT_LOAD_ALL_PQ CT_REP 200;",
        "2 0 CT_TAREABUS 2 QD CT_ADD 1;",
        "2 0 CT_TLOAD 2 CT_LOAD_ALL_P CT_REP 10;",
    )
    assert tables["loads"].columns[0] == "bus 1"
    np.testing.assert_allclose(tables["loads"], [[5, 300, 100, 100, 0], [0, 10, 300, 300, 0]])
    np.testing.assert_allclose(tables["reactive_loads"], [[0, 30, 20, 30, 0], [0, 30, 61, 91, 0]])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1 0 CT_TBRCH 1 BR_STATUS CT_REP 0;", "something other than fixed load"),
        ("1 0 CT_TAREALOAD 9 CT_LOAD_ALL_P CT_REP 1;", "pjm5 has no area 9"),
        ("1 0 CT_TLOAD 6 CT_LOAD_ALL_P CT_REP 1;", "the 5 buses"),
        ("1 0 CT_TLOAD 1 CT_LOAD_ALL_P CT_REP 1;", "cannot be spread"),
        ("1 0 CT_TLOAD 2 CT_LOAD_ALL_P 4 1;", "CT_REP, CT_REL or CT_ADD"),
        ("1 0 CT_TLOAD 2 CT_LOAD_ALL_P CT_REP NaN;", "finite"),
    ],
)
def test_faults_are_named_with_their_line(row, words, scenarios):
    with pytest.raises(CaseError, match=f"scenarios.m, line 5: .*{words}"):
        scenarios("1 0 CT_TLOAD 2 CT_LOAD_ALL_P CT_REL 1;", row)


def test_the_published_year_whose_areas_are_zones():
    assert is_change_table("scenarios_ACTIVSg200") and not is_change_table("loads.csv")
    loads = read_scenarios(lmpcore.read("case_ACTIVSg200")._data, "scenarios_ACTIVSg200")["loads"]
    assert loads.index.tolist() == list(range(1, 8761))
    assert loads.loc[8760, ["zone 5", "zone 7"]].tolist() == pytest.approx([212, 348.2])
