"""What the tests of cases and formats share."""

from pathlib import Path

import numpy as np

import lmpcore
from lmpcore.case.data import CaseData

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
PJM5 = (INPUTS / "pjm5.m").read_text()


def read_text(folder, text, name="grid.m"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return lmpcore.read(path)


def changed(case, **cells):
    """A case with cells set, as in ``bus={(row, column): value}``."""
    tables = {}
    for table, values in cells.items():
        tables[table] = np.array(getattr(case._data, table))
        for place, value in values.items():
            tables[table][place] = value
    return lmpcore.Case(case._data.replace(**tables))


def as_dict(case):
    data = case._data
    tables = {
        table: np.array(getattr(data, table), order="C") for table in ("bus", "gen", "branch", "gencost")
    }
    lines = {"dcline": np.array(data.dcline)} if len(data.dcline) else {}
    return {"version": "2", "baseMVA": data.base_mva, **tables, **lines}


def _cost_rows(table):
    """Each row without its padding."""
    return [row[: 4 + int(row[3]) * (2 if row[0] == 1 else 1)] for row in table.tolist()]


def assert_same(actual, expected):
    """Equal in every digit and letter, the padding of cost rows aside."""
    one, other = actual._data, expected._data
    assert one.base_mva == other.base_mva
    for table in ("bus", "gen", "branch", "dcline", "bus_labels", "bus_rows", "coordinates"):
        np.testing.assert_array_equal(getattr(one, table), getattr(other, table), err_msg=table)
    for table in ("gencost", "dclinecost"):
        assert _cost_rows(getattr(one, table)) == _cost_rows(getattr(other, table))
    for names in ("bus_names", "gen_names", "branch_names"):
        assert getattr(one, names) == getattr(other, names)
    np.testing.assert_equal(one.extras, other.extras)


NAMES = [
    "=1+1",
    "-5",
    "+x",
    "@a",
    "'=2",
    "O'Neil",
    'say "hi"',
    "a, b; c",
    "100 % [sure]",
    "Zürich",
    "北京",
    "007",
    "",
]


def random_case(seed):
    """A case with every kind of content, in numbers of full precision. It is not meant to be priced."""
    rng = np.random.default_rng(seed)
    buses, units, branches, lines = (
        rng.integers(2, 9),
        rng.integers(1, 6),
        rng.integers(1, 9),
        rng.integers(3),
    )
    numbers = rng.choice(10**6, buses, replace=False) + 1

    def table(rows, width, ends):
        values = rng.normal(size=(rows, width)) * 10.0 ** rng.integers(-9, 9, (rows, width))
        odd = rng.random(values.shape) < 0.3
        values[odd] = rng.choice([0, 1, 1.035, 1234, np.inf, -np.inf, np.nan], odd.sum())
        values[:, :ends] = rng.choice(numbers, (rows, ends))
        return values

    def costs(rows):
        values = np.sort(rng.random((rows, 12)) * 1000, axis=1)
        values[:, 0], values[:, 3] = rng.integers(1, 3, rows), rng.integers(2, 5, rows)
        return values

    def names(count):
        return ("first", *map(str, rng.choice(NAMES, count - 1))) if rng.random() < 0.7 else None

    bus = table(buses, rng.choice([13, 17]), 0)
    bus[:, 0] = numbers
    data = CaseData(
        "random",
        float(rng.uniform(1, 1000)),
        bus,
        table(units, rng.choice([21, 25]), 1),
        table(branches, rng.choice([13, 14, 21]), 2),
        costs(units * rng.integers(3)),
        table(lines, 17, 2),
        costs(lines * rng.integers(2)),
        names(buses),
        names(units),
        names(branches),
        rng.random((buses, 2)) if rng.random() < 0.5 else None,
        extras={
            "areas": rng.random((2, 2)),
            "genfuel": np.array([["coal"]] * units, dtype=object),
            "about": {"author": "it's me", "tags": np.array([["a", "b;"], ["%c", "=d"]], dtype=object)},
        },
    )
    return lmpcore.Case(data)
