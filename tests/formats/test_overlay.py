"""Tables laid over the grid's own, names in place of numbers, empty cells, and lists of contingencies."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lmpcore
from formats.support import assert_same
from lmpcore import CaseError, LmpWarning
from lmpcore.cli import main
from lmpcore.formats.contingencies import Contingencies, read_contingencies
from lmpcore.formats.tabular import read_table
from support import load

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")


def laid(case, **tables):
    return case.with_tables({title: pd.read_csv(io.StringIO(text)) for title, text in tables.items()})


@pytest.fixture(scope="module")
def grid():
    return laid(
        load("pjm5"),
        buses="bus,name\n2,Old Town\n4,1",
        generators="generator,name\n1,Alta\n2,ALTA\n3,Solitude",
        branches='branch,name\n1,A-B\n6,"D, E"',
    )


def test_only_the_given_cells_change(grid):
    case = laid(
        grid,
        buses="name,pd (kW),vmin\nold  town,5000,",
        generators="generator,pmax,in_service,bus,c2\n5,,no,,\nSolitude,400,,Old Town,0.5",
        branches="branch,x (ohm),rating\nA-B,52.9,\n2,,50",
    )
    expected = (
        grid.with_load({2: 5}).without(generators=5).with_ratings({2: 50}).with_costs({3: (0.5, 30, 0)})
    )
    gen, branch = expected._data.gen.copy(), expected._data.branch.copy()
    gen[2, [0, 8]], branch[0, 3] = (2, 400), 52.9 / 529
    assert_same(case, lmpcore.Case(expected._data.replace(gen=gen, branch=branch)))


def test_offers_replace_those_of_the_units_that_they_name(grid):
    case = laid(grid, generators="generator,startup\n3,90\n4,80")
    case = laid(case, offers="generator,up_to_mw,price,shutdown\nSolitude,100,20,\n3,520,40,\n4,,7,5")
    assert case.generators.curve[3] == [(0, 0), (100, 2000), (520, 18800)]
    assert case.generators.c1.fillna(-1).tolist() == [14, 15, -1, 7, 10]
    assert case.generators.loc[3:4, ["startup", "shutdown"]].to_numpy().tolist() == [[90, 0], [80, 5]]
    with pytest.raises(CaseError, match="row 1: these terms do not fit"):
        laid(case, generators="generator,c2\n3,1")


def test_a_load_laid_on_one_of_two_fused_buses_adds_to_the_others(grid):
    fused = lmpcore.Case(grid._data.replace(bus_map=(np.arange(1, 8), np.array([0, 1, 2, 3, 4, 1, -1]))))
    assert laid(fused, buses="bus,pd\n6,25").buses.pd.tolist() == [0, 325, 300, 300, 0, 0, 0]
    assert fused.with_load({"Old Town": 1}).buses.pd[2] == 1
    with pytest.raises(CaseError, match="row 1: bus 7 is not part of the grid"):
        laid(fused, buses="bus,pd\n7,25")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"storge": pd.DataFrame()}, "did you mean storage?"),
        ({"storage": 3}, "the table storage must be a path or a pandas DataFrame"),
        (pd.DataFrame(), "give a folder, a workbook, or a dict"),
        ("nowhere", "there is no folder or file nowhere"),
        (".", "holds no table under a known name"),
    ],
)
def test_what_is_no_set_of_tables_is_refused(source, words, grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CaseError, match=re.escape(words)):
        grid.with_tables(source)


def test_a_name_works_in_calls(grid):
    assert_same(grid.without(branches="a-b", generators=["ALTA"]), grid.without(branches=1, generators=2))
    assert grid.with_load({"1": 7, 1: 9}).buses.pd.tolist() == [9, 300, 300, 7, 0]
    market = lmpcore.Market(grid, model="dc")
    by_name = market.price(pd={"Old Town": 250}, offers={"Solitude": 12}, outages=["D, E"])
    assert by_name.lmp == pytest.approx(market.price(pd={2: 250}, offers={3: 12}, outages=[6]).lmp)
    assert by_name.explain("Old Town").bus == 2
    with pytest.raises(CaseError, match="more than one generator named 'alta'; give its number: 1, 2"):
        grid.without(generators="alta")


def test_a_name_works_in_flags(grid, tmp_path):
    grid.write(path := tmp_path / "grid.m")
    by_name, by_number = (
        CliRunner().invoke(
            main, ["explain", str(path), bus, "--model=dc", "--reference", bus, "--contingencies", lost]
        )
        for bus, lost in (("Old Town", 'A-B,"D, E"'), ("2", "1,6"))
    )
    assert (by_name.exit_code, by_name.stdout) == (0, by_number.stdout)


EMPTIED = [
    "generator,c2,c1,c0\n3,,,0.0",
    "generator,c2,c1,c0\n3,,,150",
    "generator,c2,c1,c0\n3,0.01,,0",
    "generator,price,c0\n3, ,0",
    "generator,price,startup\n3,,40",
    "generator,price\n3,",
]


@pytest.mark.parametrize("text", EMPTIED)
@pytest.mark.parametrize("place", ["offers", "generators", "overlay"])
def test_an_empty_price_is_no_free_offer(text, place, tmp_path):
    case = load("pjm5")
    row = pd.read_csv(io.StringIO(text), index_col=0, dtype=object).rename(index=int)
    offers = case.generators[["c1"]].set_axis(["price" if "price" in row else "c1"], axis=1).drop(3)
    offers = pd.DataFrame.from_dict(offers.to_dict("index") | row.to_dict("index"), "index").sort_index()
    offers.index.name = "generator"
    case.write(tmp_path)
    if place == "generators":
        (tmp_path / "offers.csv").unlink()
        offers = pd.read_csv(tmp_path / "generators.csv", index_col=0).join(offers)
    offers.to_csv(tmp_path / f"{'generators' if place == 'generators' else 'offers'}.csv")
    source = case.with_tables({"offers": row}) if place == "overlay" else tmp_path
    with pytest.raises(CaseError, match=r"1 problem:\n  generator 3.*its cost is missing"):
        lmpcore.price(source)


def test_a_cost_without_a_price_is_written_so_that_it_reads_back(tmp_path):
    costs = load("pjm5")._data.gencost.copy()
    costs[2, 3:5] = 1, 150
    lmpcore.Case(load("pjm5")._data.replace(gencost=costs)).write(tmp_path)
    assert lmpcore.read(tmp_path).generators.loc[3, ["c1", "c0"]].tolist() == [0, 150]


ODD_NAMES = ("a\uffffb\ufffe", "_x000A_", "_x005F_x000D_ x005F_", "_x0041_\x01_x000a", "line\nbreak")


def test_a_workbook_keeps_names_that_xml_cannot_hold(tmp_path):
    lmpcore.Case(load("pjm5")._data.replace(bus_names=ODD_NAMES)).write(tmp_path / "grid.xlsx")
    assert tuple(lmpcore.read(tmp_path / "grid.xlsx").buses["name"]) == ODD_NAMES


def test_escapes_are_read_as_a_spreadsheet_stores_them(tmp_path):
    """Spreadsheets keep text in a shared table, and mark an underscore that would start an escape."""
    pd.DataFrame({"name": ["text"]}).to_excel(plain := io.BytesIO(), index=False)
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    rows = "".join(f'<row r="{at + 1}"><c r="A{at + 1}" t="s"><v>{at}</v></c></row>' for at in range(3))
    texts = "".join(f"<si><t>{text}</t></si>" for text in ("name", "a_x005F_x000A_b", "a_x000A_b"))
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        parts = {name: old.read(name).decode() for name in old.namelist()}
        parts["xl/worksheets/sheet1.xml"] = (
            f'<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
        )
        parts["xl/sharedStrings.xml"] = f'<sst xmlns="{space}">{texts}</sst>'
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
            "</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
        )
        for name, text in parts.items():
            new.writestr(name, text)
    assert read_table(tmp_path / "t.xlsx").text(0) == ["a_x000A_b", "a\nb"]


LOSSES = "contingency,branch,generator\ntower,A-B,\nplant,,Solitude\nTower,3,\nplant,2,5\n"


def test_every_form_of_contingencies(grid, tmp_path):
    (tmp_path / "lost.csv").write_text(LOSSES)
    expected = Contingencies(("tower", "plant"), ((0, 2), (1,)), ((), (2, 4)))
    for source in (tmp_path / "lost.csv", pd.read_csv(tmp_path / "lost.csv", index_col=0), expected):
        assert read_contingencies(grid._data, source) == expected
    assert read_contingencies(grid._data, ["D, E", 2, 6]).branches == ((1,), (5,))
    assert read_contingencies(grid.without([1, 2, 3, 5])._data, "N-1").names == ("branch 4", "branch 6")
    published = read_contingencies(load("case_ACTIVSg500")._data, "contab_ACTIVSg500")
    assert [sum(map(len, lost)) for lost in (published.branches, published.generators)] == [591, 90]


def test_a_change_table_says_what_is_not_modelled(grid, tmp_path):
    (path := tmp_path / "contab.m").write_text(
        "function chgtab = contab\ndefine_constants;\nchgtab = [\n1 0 CT_TBRCH 2 BR_STATUS CT_REP 0;\n"
        "1 0 CT_TGEN 4 GEN_STATUS CT_REP 0;\n7 0 CT_TBRCH 1 RATE_A CT_REL 0.5;\n];"
    )
    with pytest.warns(LmpWarning, match="left out of contingency 7$"):
        assert read_contingencies(grid._data, path) == Contingencies(("1",), ((1,),), ((3,),))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("contingency,branch\na,1\na,9", "lost.csv, line 3: pjm5 has no branch 9"),
        ("contingency,branch\n,1", "line 2: give the contingency's name"),
        ("contingency,dc_line\na,1", "the loss of a DC line is not modelled"),
        ("branch,generator\n1,1", "has no column contingency"),
        ("contingency,branch\n", "lists no contingency"),
    ],
)
def test_bad_contingencies_are_refused(text, words, grid, tmp_path):
    (tmp_path / "lost.csv").write_text(text)
    with pytest.raises(CaseError, match=re.escape(words)):
        lmpcore.price(grid, contingencies=tmp_path / "lost.csv")
