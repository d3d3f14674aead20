"""Cases kept as tables, as an analyst would type them."""

import re

import numpy as np
import pandas as pd
import pytest

import lmpcore
from formats.support import INPUTS, assert_same
from lmpcore import CaseError, LmpWarning
from lmpcore.case.check import problems

TYPED = {
    "case": "key,value\nbase_mva,100\n",
    "buses": "bus,pd,base_kv\n10,,230\n20,150,230\n",
    "generators": "name,bus,pmax\nAlta,10,200\nPark,20,100\n",
    "branches": "from_bus,to_bus,x,rating\n10,20,0.1,100\n",
    "offers": "generator,price\n1,14\nPARK,30\n",
}


def read_typed(folder, **changes):
    for title, text in (TYPED | changes).items():
        if text is not None:
            (folder / f"{title}.csv").write_text(text, encoding="utf-8")
    return lmpcore.read(folder)


@pytest.mark.filterwarnings("error")
def test_the_smallest_case_gets_the_documented_defaults(tmp_path):
    case = read_typed(tmp_path)
    assert case.buses[["pd", "qd", "vmin", "vmax"]].to_numpy().tolist() == [
        [0, 0, 0.9, 1.1],
        [150, 0, 0.9, 1.1],
    ]
    assert case.generators.loc[2, ["pmin", "qmin", "qmax", "in_service", "c1"]].tolist() == [
        0,
        -np.inf,
        np.inf,
        True,
        30,
    ]
    assert not problems(case._data)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_resaved_by_a_european_spreadsheet(encoding, tmp_path):
    case = lmpcore.read(INPUTS / "pjm5_costs.m")
    case.write(tmp_path)
    for path in list(tmp_path.iterdir()):
        header, *rows = path.read_text().replace(",", ";").replace(".", ",").splitlines()
        lines = [
            f"Netz Süd, {path.stem}",
            "",
            header.upper().replace("_", " "),
            *rows[:1],
            ";;",
            *rows[1:],
            "",
        ]
        path.unlink()
        path.with_name(path.name.upper()).write_bytes("\r\n".join(lines).encode(encoding))
    assert_same(lmpcore.read(tmp_path), case)


def test_a_workbook_with_titles_notes_and_shuffled_columns(tmp_path):
    case = lmpcore.read(INPUTS / "pjm5_dcline.m")
    case.write(tmp_path / "csv")
    with pd.ExcelWriter(tmp_path / "grid.xlsx") as book:
        pd.DataFrame({"read me": ["=anything"]}).to_excel(book, sheet_name="Notes")
        for path in (tmp_path / "csv").iterdir():
            title = path.stem.title().replace("_", " ")
            pd.read_csv(path).iloc[:, ::-1].to_excel(
                book, sheet_name=title, index=False, startrow=2, startcol=1
            )
            book.sheets[title]["A1"] = "Winter peak"
    assert_same(lmpcore.read(tmp_path / "grid.xlsx"), case)


def test_the_frames_of_a_case_are_tables_of_a_case(tmp_path):
    case = lmpcore.read("case30").without(branches=[3])
    for title in ("buses", "generators", "branches"):
        getattr(case, title).to_csv(tmp_path / f"{title}.csv")
    with pytest.warns(LmpWarning, match="per unit of 100 MVA"):
        assert_same(lmpcore.read(tmp_path), lmpcore.Case(case._data.replace(extras={})))


def test_units_in_headers_are_converted(tmp_path):
    case = read_typed(
        tmp_path,
        buses="Bus,Pd (kW),qd_mvar,Base kV [kV]\n10,,,230\n20,150000,5,230\n",
        branches="From,To,X (Ω),R [p.u.],rateA (MVA)\n10,20,52.9,0.01,100\n",
        offers="generator,Price (€/kWh)\n1,0.014\n2,0.03\n",
    )
    assert case.buses.loc[20, ["pd", "qd"]].tolist() == [150, 5]
    assert case.branches.loc[1, ["x", "r", "rating"]].tolist() == pytest.approx([0.1, 0.01, 100])
    assert case.generators.c1.tolist() == pytest.approx([14, 30])


def test_steps_of_an_offer_and_of_a_bid_become_curves(tmp_path):
    case = read_typed(
        tmp_path,
        generators="bus,pmin,pmax\n10,20,200\n20,-50,0\n",
        offers="generator,up_to_mw,price\n1,200,20\n1,50,10\n2,-20,25\n2,0,60\n",
    )
    assert case.generators.curve.tolist() == [
        [(0, 0), (50, 500), (200, 3500)],
        [(-50, -1950), (-20, -1200), (0, 0)],
    ]


def test_offers_follow_their_generators_when_these_are_sorted(tmp_path):
    with pytest.warns(LmpWarning, match="results number these rows 1, 2"):
        case = read_typed(tmp_path, generators="generator,name,bus,pmax\n2,Park,20,100\n1,Alta,10,200\n")
    assert case.generators.c1.tolist() == [30, 14]


def test_a_users_own_column_is_named_and_kept(tmp_path):
    with pytest.warns(LmpWarning, match="leave out the columns: Owner"):
        case = read_typed(tmp_path, branches="from_bus,to_bus,x,Owner,status\n10,20,0.1,=Grid Co,no\n")
    case.write(tmp_path / "grid.m")
    assert "mpc.branch_owner = {'=Grid Co'};" in (tmp_path / "grid.m").read_text()
    assert not case.branches.in_service[1]


def test_a_table_under_another_name_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(LmpWarning, match="transformers.csv left out"):
        read_typed(tmp_path, transformers=TYPED["branches"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"branches": None}, "no file with the branches"),
        ({"case": "key,value\nformat_version,3\n"}, "line 2: the tables are in format 3"),
        ({"case": "key,value\nbase,10\n"}, "the keys are format_version and base_mva"),
        ({"buses": "bus,load\n10,0\n20,150\n"}, "buses.csv has no column pd"),
        ({"buses": "bus,pd,PD (MW)\n10,0,0\n"}, "has pd twice"),
        ({"buses": "bus,pd (p.u.)\n10,0\n"}, "the unit in the header 'pd (p.u.)' is not read"),
        ({"buses": "bus,pd\nNorth,0\n"}, "line 2: column bus holds 'North'"),
        ({"branches": "from_bus,to_bus,x,ratng\n10,20,0.1,100\n"}, "unknown column 'ratng'; call it rating"),
        ({"branches": "from_bus,to_bus,x_percent\n10,20,10\n"}, "'x_percent' is not read"),
        ({"branches": "from_bus,to_bus,x,status\n10,20,1,maybe\n"}, "line 2: in_service is 'maybe'"),
        ({"branches": "from,to,x_ohm\n10,20,5\n", "buses": "bus,pd\n10,0\n20,1\n"}, "same base_kv"),
        ({"offers": "generator,price\n3,14\n"}, "line 2: there is no generator '3'"),
        ({"offers": "generator,price\n1,14\n1,20\n"}, "line 3: this offer is incomplete, mixed or repeated"),
        ({"offers": "generator,mw,price\n1,50,14\n"}, "up_to_mw and price"),
        ({"offers": "generator,power,price\n1,both,14\n"}, "use active"),
        ({"generators": "bus,pmax,price\n10,200,14\n"}, "keep them in one place"),
        ({"extras": "field,matlab\nbus,mpc.bus = 1;\n"}, "belongs in the other tables"),
        ({"bus": TYPED["buses"]}, "both hold the buses"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_errors_name_the_cause(changes, words, tmp_path):
    with pytest.raises(CaseError, match=re.escape(words)):
        read_typed(tmp_path, **changes)


def test_gaps_are_problems_with_their_line(tmp_path):
    case = read_typed(tmp_path, branches="from,to,x\n\n10,20,\n", offers="generator,c1,c0\n1,NaN,0\n2,,\n")
    assert [str(problem).partition(";")[0] for problem in problems(case._data)] == [
        "branch 1 (branches.csv, line 3): x is NaN",
        "generator 1 'Alta' (offers.csv, line 2): its cost holds NaN or Inf",
        "generator 2 'Park': its cost is missing",
    ]


def test_results_are_not_overwritten_by_a_case(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,lmp\n1,20\n")
    with pytest.raises(CaseError, match="not a case's"):
        lmpcore.read("pjm5").write(tmp_path)
    with pytest.raises(CaseError, match="give the folder"):
        lmpcore.read(tmp_path / "buses.csv")
