"""The report as a file. test_browser.py opens it."""

import csv
import json
import re
from html.parser import HTMLParser

import openpyxl
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.cli import main
from support import priced, reference
from views.pages import NAMES, awkwardly_named


class Page(HTMLParser):
    """Its tags, the cells of each table by id, and its data."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.tables, self.text = [], {}, path.read_text(encoding="utf-8")
        self.feed(self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.rows = self.tables[dict(attributes)["id"]] = []
        elif tag == "tr":
            self.rows.append([])

    def handle_data(self, text):
        tag, attributes = self.tags[-1] if self.tags else ("", {})
        if tag == "td" and text.strip():
            self.rows[-1].append(text)
        elif attributes.get("id") == "data" and text.strip():
            self.data = json.loads(text)

    def column(self, table, at):
        return [row[at] for row in self.tables[table][1:]]

    def numbers(self, table, at):
        return [float(cell.replace(",", "")) for cell in self.column(table, at)]


def page_of(result, folder):
    result.report(folder / "report.html")
    return Page(folder / "report.html")


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_tables_have_matpowers_prices(model, tmp_path):
    page, true = page_of(priced("case5", model=model), tmp_path), reference("case5", model)
    assert page.numbers("buses", 1) == pytest.approx(true["lmp"], abs=0.006)
    assert page.column("limits", 0)[0].startswith("line 6 (4-5)")
    assert page.numbers("totals", 1)[0] == pytest.approx(true["lmp"] @ [0, 300, 300, 400, 0], abs=0.1)
    assert ("RLMP" in page.text) == (model == "ac")


def test_the_polish_report_is_small_and_whole(tmp_path):
    page = page_of(priced("case2746wp"), tmp_path)
    assert len(page.text.encode()) < 10e6
    assert page.numbers("buses", 1) == pytest.approx(reference("case2746wp")["lmp"], abs=0.05)
    assert [len(price["accounts"]) for price in page.data["prices"]] == [2746, 2746]


def test_nothing_is_fetched(tmp_path):
    page = page_of(priced("pglib_opf_case118_ieee"), tmp_path)
    links = [value for _, own in page.tags for name, value in own.items() if name in ("src", "href")]
    assert links and all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"https?:|url\(|@import", page.text)


def test_a_bus_without_a_price_has_a_dash(tmp_path):
    page = page_of(priced("pjm5_islands"), tmp_path)
    assert page.tables["buses"][-1][:2] == ["77", "–"] and "1 bus has no price" in page.text


def test_names_stay_text_in_the_report(tmp_path):
    page = page_of(lmpcore.price(awkwardly_named()), tmp_path)
    assert page.column("buses", 1) == page.column("generators", 1) == page.data["names"] == list(NAMES)
    tags = [tag for tag, _ in page.tags]
    assert tags.count("script") == 2 and "b" not in tags


def test_names_stay_text_in_csv_and_excel(tmp_path):
    case = awkwardly_named()
    for name, saved in (("case", case), ("result", lmpcore.price(case))):
        saved.write(tmp_path / name)
        saved.write(tmp_path / f"{name}.xlsx")
    books = map(openpyxl.load_workbook, tmp_path.glob("*.xlsx"))
    cells = [cell for book in books for sheet in book for row in sheet for cell in row]
    assert set(NAMES) <= {cell.value for cell in cells} and "f" not in {cell.data_type for cell in cells}
    lines = (line for path in tmp_path.glob("*/*.csv") for line in path.read_text("utf-8").splitlines())
    fields = {field for row in csv.reader(lines) for field in row}
    assert {"<b>A</b>", "'=1+1"} <= fields and not any(field.startswith("=") for field in fields)
    for path in (tmp_path / "case", tmp_path / "case.xlsx"):
        assert tuple(lmpcore.read(path).buses["name"]) == NAMES


def test_the_command_takes_options_and_coordinates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "places.csv").write_text("bus,x,y\n" + "".join(f"{k},{k},{k * k}\n" for k in range(1, 6)))
    options = "--model dc --contingencies n-1 --penalties load_shed=3000 --coordinates places.csv"
    done = CliRunner().invoke(main, f"report pjm5 --out new/page.html {options}")
    assert (done.exit_code, done.stdout) == (0, "Wrote new/page.html\n")
    page = Page(tmp_path / "new" / "page.html")
    assert "contingencies n-1" in page.text and "load shed penalty 3,000 $/MWh" in page.text
    xs, ys = zip(*page.data["places"], strict=True)
    assert list(xs) == sorted(xs) and list(ys) == sorted(ys, reverse=True)


@pytest.mark.parametrize(("out", "words"), [("grid.m", "end the name in .html"), (".", "is a folder")])
def test_a_report_never_replaces_a_case(out, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lmpcore.read("pjm5").write("grid.m")
    before = (tmp_path / "grid.m").read_bytes()
    done = CliRunner().invoke(main, ["report", "grid.m", "--out", out])
    assert done.exit_code == 2 and words in done.stderr and (tmp_path / "grid.m").read_bytes() == before
