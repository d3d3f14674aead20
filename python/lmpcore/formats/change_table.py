"""MATPOWER's change tables, such as ``scenarios_*.m`` and ``contab_*.m``, and the loads that they give."""

from __future__ import annotations

import os
import re
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints, Mask
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import installed, limits
from lmpcore.formats.files import decode, read_bytes, suffix_of
from lmpcore.formats.matlab import INDICES, evaluate

if TYPE_CHECKING:
    import pandas as pd

# The columns of a change table, and MATPOWER's codes for what stands in them.
LABEL, PROBABILITY, TABLE, ROW, COLUMN, HOW, VALUE = range(7)
CODES = {name: number for names in INDICES.values() for name, number in names.items()}

_NUMERALS = {name: str(number) for name, number in CODES.items()}
_ROWS = re.compile(r"(?:^[ \t]*+\d[\w \t.,;+-]*+(?:%[^\n]*+)?\r?\n)++", re.M | re.ASCII)
_CODE = re.compile(r"(?<![\w.])[A-Z][A-Z_0-9]++")
_LOAD_TABLES = [CODES["CT_TLOAD"], CODES["CT_TAREALOAD"]]
_BUS_TABLES = [CODES["CT_TBUS"], CODES["CT_TAREABUS"]]
_BY_AREA = [CODES["CT_TAREALOAD"], CODES["CT_TAREABUS"]]
_WITH_REACTIVE = [CODES["CT_LOAD_ALL_PQ"], CODES["CT_LOAD_FIX_PQ"]]
_WITH_BIDS = [CODES["CT_LOAD_ALL_PQ"], CODES["CT_LOAD_ALL_P"]]
_FIXED_LOADS = [*_WITH_REACTIVE, CODES["CT_LOAD_ALL_P"], CODES["CT_LOAD_FIX_P"]]
_REPLACE, _MULTIPLY, _ADD = (CODES[name] for name in ("CT_REP", "CT_REL", "CT_ADD"))


class Changes(NamedTuple):
    """A row of seven columns for each change, and the line of the file ``source`` on which it stands."""

    rows: Floats
    lines: Ints
    source: str

    def refuse(self, faulty: Mask, message: str) -> None:
        """Raise `CaseError` for the first of these rows, if there is one."""
        if faulty.any():
            line = self.lines[np.argmax(faulty)]
            place = f"line {line}" if line else f"row {np.argmax(faulty) + 1} of its table"
            raise CaseError(f"{self.source}, {place}: {message}")


def is_change_table(source: Any) -> bool:
    """Whether this is the path of an .m file, or the name of one of MATPOWER's own change tables."""
    if not isinstance(source, str | os.PathLike):
        return False
    return suffix_of(installed.locate_change_table(os.fsdecode(source))) == ".m"


def read_changes(source: str | os.PathLike[str]) -> Changes:
    path = installed.locate_change_table(os.fsdecode(source))
    text = decode(read_bytes(path, limits.CASE_BYTES), path.name).text
    # With numbers for MATPOWER's codes, the rows are a plain table, which is read far faster.
    text = _ROWS.sub(lambda rows: _CODE.sub(lambda code: _NUMERALS.get(code[0], code[0]), rows[0]), text)
    outputs, variables = evaluate(text, path.name)
    table = variables.get(outputs[0] if outputs else "chgtab", variables.get("contab"))
    if not isinstance(table, np.ndarray) or table.dtype == object or table.shape[1] != 7 or not len(table):
        raise CaseError(f"{path.name} is not a MATPOWER change table, which is a matrix with 7 columns")
    lines = getattr(table, "lines", None)
    lines = np.zeros(len(table), dtype=np.intp) if lines is None else lines
    changes = Changes(np.asarray(table, dtype=np.float64), lines, path.name)
    codes = changes.rows[:, [LABEL, TABLE, ROW, COLUMN, HOW]]
    whole = (codes == np.rint(codes)) & (np.abs(codes) < 2**53)
    changes.refuse(~whole.all(axis=1), "the label, table, row, column and kind must be whole numbers")
    changes.refuse(
        ~np.isin(changes.rows[:, HOW], [_REPLACE, _MULTIPLY, _ADD]),
        "the kind of change must be CT_REP, CT_REL or CT_ADD",
    )
    return changes


def read_scenarios(data: CaseData, source: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """``loads``, and ``reactive_loads`` unless these follow them, with an interval for each label.

    As in MATPOWER's ``apply_changes``, each label starts from the case, and its changes apply in order.
    """
    import pandas as pd

    changes = read_changes(source)
    rows = changes.rows
    _require_loads(data, changes)
    labels, interval = np.unique(rows[:, LABEL], return_inverse=True)
    kind, area = _areas(data, changes)
    scaling = np.isin(rows[:, TABLE], _LOAD_TABLES)
    with_reactive = np.where(
        scaling, np.isin(abs(rows[:, COLUMN]), _WITH_REACTIVE), rows[:, COLUMN] == c.QD + 1
    )
    # An area's buses move together for as long as their loads are only scaled, and all in the same way.
    whole_areas = scaling & (np.isin(rows[:, TABLE], _BY_AREA) | (rows[:, ROW] == 0))
    by_area = whole_areas.all() and (with_reactive == with_reactive[0]).all()
    numbers, group = np.unique(area if by_area else data.bus[:, c.BUS_I], return_inverse=True)
    if len(labels) * len(numbers) > limits.TABLE_CELLS:
        raise CaseError(f"{changes.source} gives more than {limits.TABLE_CELLS:,} loads, which is the limit")
    totals = (np.bincount(group, data.bus[:, column] * data.bus_on) for column in (c.PD, c.QD))
    active, reactive = (np.tile(total, (len(labels), 1)) for total in totals)
    bids = _bids(data)
    for batch in _batches(rows, interval):
        table, row, column, how = rows[batch[0], TABLE:VALUE]
        buses = area == row if table in _BY_AREA else (np.arange(1, len(area) + 1) == row) | (row == 0)
        cells, value = np.ix_(interval[batch], np.unique(group[buses])), rows[batch, VALUE, None]
        if table in _BUS_TABLES:
            loads = active if column == c.PD + 1 else reactive
            loads[cells] = _changed(loads[cells], how, value)
            continue
        total = active[cells].sum(axis=1, keepdims=True) + bids[buses].sum() * (abs(column) in _WITH_BIDS)
        wanted = _changed(total, how, value)
        if len(empty := batch[((total == 0) & (wanted != 0))[:, 0]]):
            message = "this load cannot be spread, as the case has none there; set PD by bus"
            changes.refuse(np.arange(len(rows)) == empty.min(), message)
        factor = (
            value if how == _MULTIPLY else np.divide(wanted, total, np.ones_like(total), where=total != 0)
        )
        active[cells] *= factor
        reactive[cells] *= factor if abs(column) in _WITH_REACTIVE else 1.0
    if bids.any() and (scaling & np.isin(abs(rows[:, COLUMN]), _WITH_BIDS)).any():
        message = f"{changes.source} also scales demand bids; here they stay as they are in the case"
        warnings.warn(message, LmpWarning, stacklevel=2)
    index = pd.Index(labels.astype(np.int64), name="interval")
    names = [f"{kind if by_area else 'bus'} {number:.15g}" for number in numbers]
    shown = by_area | np.isin(numbers, data.bus_labels)
    tables = {"loads": pd.DataFrame(active, index, names).loc[:, shown]}
    if not with_reactive.any():
        tables["reactive_loads"] = pd.DataFrame({"scale": 1.0}, index)
    elif not by_area:
        tables["reactive_loads"] = pd.DataFrame(reactive, index, names).loc[:, shown]
    return tables


def _require_loads(data: CaseData, changes: Changes) -> None:
    table, row, column = changes.rows[:, TABLE:HOW].T
    fixed = np.isin(table, _LOAD_TABLES) & np.isin(abs(column), _FIXED_LOADS)
    changes.refuse(
        ~fixed & ~(np.isin(table, _BUS_TABLES) & np.isin(column, [c.PD + 1, c.QD + 1])),
        "this changes something other than fixed load, so the file is not a table of loads; "
        "give such changes as availability, offers, outages or contingencies",
    )
    changes.refuse(~np.isfinite(changes.rows[:, VALUE]), "the value must be a finite number")
    changes.refuse(
        ~np.isin(table, _BY_AREA) & ((row < 0) | (row > len(data.bus))),
        f"this names a row that the {len(data.bus)} buses of {data.name} do not have",
    )


def _areas(data: CaseData, changes: Changes) -> tuple[str, Floats]:
    """What the table calls areas: the case's areas, or its zones if only these have the numbers."""
    by_area, named = np.isin(changes.rows[:, TABLE], _BY_AREA), changes.rows[:, ROW]
    unknown = by_area & ~np.isin(named, data.bus[:, c.BUS_AREA])
    if unknown.any() and np.isin(named[by_area], data.bus[:, c.ZONE]).all():
        return "zone", data.bus[:, c.ZONE]
    changes.refuse(
        unknown, f"{data.name} has no area {named[np.argmax(unknown)]:g}; is the table for another case?"
    )
    return "area", data.bus[:, c.BUS_AREA]


def _bids(data: CaseData) -> Floats:
    """The MW of demand bids at each bus."""
    bidding = data.gen_on & (data.gen[:, c.PMIN] < 0) & (data.gen[:, c.PMAX] == 0)
    return np.bincount(data.gen_bus[bidding], -data.gen[bidding, c.PMIN], len(data.bus)).astype(np.float64)


def _batches(rows: Floats, interval: Ints) -> list[Ints]:
    """The rows that make the same change, at the same place in their labels, in the order of that place."""
    order = np.argsort(interval, kind="stable")
    place = np.empty(len(rows))
    place[order] = np.arange(len(rows)) - np.searchsorted(interval[order], interval[order])
    keys = np.column_stack([place, rows[:, TABLE:VALUE]])
    order = np.lexsort(keys.T[::-1])
    return np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1)


def _changed(old: Floats, how: float, value: Floats) -> Floats:
    return old * value if how == _MULTIPLY else old * (how == _ADD) + value
