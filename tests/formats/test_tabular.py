"""The reader and the writers of plain tables."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from formats.support import NAMES
from lmpcore import CaseError, LmpWarning
from lmpcore.formats.tabular import read_table, write_csv, write_workbook

PLAIN = "time,North,South\n01.02.2024,1250.5,-3\n02.02.2024,0.25,1.125\n"
EUROPEAN = "time;North;South\n01.02.2024;1250,5;-3\n02.02.2024;0,25;1,125\n"
FORMS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": PLAIN.encode("utf-16-le"),
    "gzip": gzip.compress(PLAIN.encode()),
    "pipes": PLAIN.replace(",", " | "),
    "semicolons with points": PLAIN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "grouped with points": EUROPEAN.replace("1250", "1.250"),
    "grouped with spaces": EUROPEAN.replace("1250", "1\u202f250").replace("-", "\u2212"),
    "grouped with commas": PLAIN.replace("1250.5", '"$1,250.50"'),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "titles and gaps": "Loads, in MW\n\n# exported;;\n" + EUROPEAN.replace("\n", "\n;;\n\n"),
    "padded title": "Loads,,\n" + PLAIN,
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "capitals": PLAIN.replace("time,North", " TIME ,NORTH"),
}


def table_of(folder, content):
    path = folder / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


@pytest.mark.parametrize("form", FORMS)
def test_every_spelling_gives_the_same_table(form, tmp_path):
    table = table_of(tmp_path, FORMS[form])
    assert table.keys == ["time", "north", "south"]
    assert table.text(0) == ["01.02.2024", "02.02.2024"]
    assert table.numbers([1, 2]).tolist() == [[1250.5, -3], [0.25, 1.125]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a;b\n1;1.250\n", r"line 2: column b holds '1.250', which can be read in two ways; write 1250 or"),
        ("a;b\n0,5;1.250\n", "two ways"),
        ('a,b\n0.5,"1,250"\n', "two ways"),
        ("a\tb\n0,5\t1,250\n0.5\t1\n", "two ways"),
        ("a,b\n\n1,12 MW\n", "line 3: column b holds '12 MW', which is not a number"),
        ("a,b\n1,1_000\n", "not a number"),
        ("a,b\nMW,MW\n1,2\n", "holds units"),
        ("a,b\n1,2\n1,2\n1,2,5\n", "line 4 has 3 cells, but the header has 2; a decimal comma"),
        ("a,b,c\n1,2,3\n1,2", "line 3 has 2 of the header's 3 cells"),
        ('a,b\n1,"2\n', "line 2: a quotation mark is never closed"),
        ("\n,,\n", "is empty"),
        (b"PK\x03\x04 broken", "not an .xlsx workbook"),
        (b"PAR1 broken", "not a Parquet file"),
    ],
)
def test_doubt_is_an_error_with_its_place(content, words, tmp_path):
    with pytest.raises(CaseError, match=words):
        table_of(tmp_path, content).numbers([0, 1])


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    assert table_of(tmp_path, "load\n1,5\n2,25\n").numbers([0]).tolist() == [[1.5], [2.25]]


def test_an_empty_cell_differs_from_nan(tmp_path):
    np.testing.assert_array_equal(
        table_of(tmp_path, "a,b,c\n,NaN,1\n").numbers([0, 1], [7, 8]), [[7, np.nan]]
    )


def test_a_guessed_code_page_is_admitted(tmp_path):
    with pytest.warns(LmpWarning, match="Windows-1252"):
        assert table_of(tmp_path, "name,b\nÅre,1\n".encode("cp1252")).text(0) == ["Åre"]


@pytest.mark.parametrize("kind", ["frame", "csv", "european", "parquet", "xlsx"])
def test_tables_written_by_pandas(kind, tmp_path):
    rng = np.random.default_rng(0)
    rows = 30 if kind == "xlsx" else 3000  # More than one block of the bulk path.
    frame = pd.DataFrame(rng.normal(size=(rows, 90)).round(9), pd.date_range("2024", periods=rows, freq="h"))
    frame.iloc[-1, 5] = np.nan
    path = tmp_path / f"t.{kind}"
    if kind != "frame":
        save = {"parquet": frame.to_parquet, "xlsx": frame.to_excel}.get(kind, frame.to_csv)
        save(path, **({"sep": ";", "decimal": ","} if kind == "european" else {}))
    table = read_table(frame if kind == "frame" else path)
    assert table.header == ["", *map(str, range(90))]
    assert pd.Timestamp(table.cells(0)[1]) == frame.index[1]
    np.testing.assert_array_equal(table.numbers(range(1, 91), empty=-1), frame.fillna(-1))


def test_a_formula_gives_its_stored_value_or_an_error(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Title"], [], [None, "a", "b"], [None, "1,5", "=2*3"]):
        book.active.append(row)
    book.save(tmp_path / "new.xlsx")
    with pytest.raises(CaseError, match=r"row 4: column b holds '=2\*3', a formula without a stored value"):
        read_table(tmp_path / "new.xlsx").numbers([0, 1])
    with (
        zipfile.ZipFile(tmp_path / "new.xlsx") as new,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved,
    ):
        for name in new.namelist():
            saved.writestr(
                name, new.read(name).replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>")
            )
    assert read_table(tmp_path / "saved.xlsx").numbers([0, 1]).tolist() == [[1.5, 6]]


TEXTS = [*NAMES[:-1], "two\nlines", "bell\x07", "#N/A", "''+1"]


def test_text_stays_text_and_numbers_keep_every_digit(tmp_path):
    numbers = np.append(np.random.default_rng(0).normal(size=len(TEXTS) - 2), [-np.inf, np.nan])
    columns = {"=name": TEXTS, "value": numbers}
    write_csv(tmp_path / "t.csv", columns)
    write_workbook(tmp_path / "t.xlsx", {"sheet": pd.DataFrame(columns).set_index("=name")})
    for path in tmp_path.iterdir():
        table = read_table(path)
        assert (table.header, table.text(0)) == (list(columns), TEXTS)
        np.testing.assert_array_equal(table.numbers([1])[:, 0], numbers)
    cells = pd.read_csv(tmp_path / "t.csv", header=None, dtype=str, keep_default_na=False)[0]
    assert not cells.str.match("[=+@-]").any()
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]} == {"s"}


def test_frames_with_dates_and_missing_values(tmp_path):
    frame = pd.DataFrame(
        {
            "local": pd.to_datetime(["2024-01-02", None]),
            "zoned": pd.to_datetime(["2024-01-02", None], utc=True),
            "count": pd.array([1, None], dtype="Int64"),
            "flag": [True, False],
        }
    )
    write_csv(stream := io.StringIO(), frame)
    assert stream.getvalue().splitlines()[1:] == [
        "2024-01-02 00:00:00,2024-01-02 00:00:00+00:00,1,True",
        ",,,False",
    ]
    write_workbook(tmp_path / "t.xlsx", {"sheet": frame})
    assert read_table(tmp_path / "t.xlsx").cells(0) == [datetime.datetime(2024, 1, 2), None]
