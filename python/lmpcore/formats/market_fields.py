"""A market's tables in a MATPOWER struct: lmpcore's own field, and MATPOWER's reserves, if and ramps."""

from __future__ import annotations

import warnings
from collections import Counter
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Cells
from lmpcore.case.market_data import SCHEMAS
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.fields import toggles
from lmpcore.formats.matlab import cell_column
from lmpcore.formats.tabular.table import as_text

# The field that holds a struct of columns for each table, and the version of that layout.
FIELD, VERSION = "lmpcore", 1

# By the word for `enable`: MATPOWER's field, its name in the toggles, and what it holds.
_OPTIONAL = {
    "reserves": ("reserves", "reserves", "reserve requirements"),
    "interfaces": ("if", "iflims", "interface limits"),
}
_WORDS = (*_OPTIONAL, "ramps")


def packed(data: CaseData) -> CaseData:
    """The case with its tables as one more field, for the writers of structs."""
    if not data.tables:
        return data
    struct: dict[str, Any] = {"version": np.array([[float(VERSION)]])}
    for title, table in data.tables.items():
        struct[title] = {
            column: cell_column(cells) if isinstance(cells, tuple) else cells[:, None]
            for column, cells in table.items()
        }
    return data.replace(extras=data.extras | {FIELD: struct})


def unpacked(data: CaseData) -> CaseData:
    """Undo `packed`."""
    if FIELD not in data.extras:
        return data
    extras, source = dict(data.extras), f"{data.name}: mpc.{FIELD}"
    if not isinstance(struct := extras.pop(FIELD), dict):
        raise CaseError(f"{source} must be a struct of the tables {', '.join(SCHEMAS)}")
    if not np.array_equal(np.ravel(struct.get("version", VERSION)), [VERSION]):
        raise CaseError(f"{source} is not in version {VERSION}, which this lmpcore reads; upgrade lmpcore")
    tables = {}
    for title, table in struct.items():
        if title != "version":
            if title not in SCHEMAS or not isinstance(table, dict):
                raise CaseError(f"{source}.{title} is not a struct of columns of one of {', '.join(SCHEMAS)}")
            tables[title] = _cells(data, title, table, f"{source}.{title}")
    return data.replace(extras=extras).with_tables(tables)


def _cells(data: CaseData, title: str, table: dict[str, Any], source: str) -> Cells:
    cells: Cells = {}
    schema = SCHEMAS[title]
    if own := ", ".join(column for column in table if column not in schema.texts + schema.numbers):
        if title == "generators":
            raise CaseError(f"{source} cannot hold {own}; its columns are {', '.join(schema.numbers)}")
        warnings.warn(
            f"{source}: not modelled, so prices leave out the columns: {own}", LmpWarning, stacklevel=6
        )
    for column, value in table.items():
        values = cell_column([value]) if not isinstance(value, np.ndarray) else value
        if column in schema.numbers:
            if values.dtype == object or min(values.shape) > 1:
                raise CaseError(f"{source}.{column} must be a column of numbers, with NaN for an empty cell")
            cells[column] = values.ravel()
        else:
            plain = [cell.item() if getattr(cell, "size", 0) == 1 else cell for cell in values.flat]
            cells[column] = tuple(as_text(cell) if np.size(cell) and cell == cell else "" for cell in plain)
    lengths = {len(column) for column in cells.values()} | (
        {len(data.gen)} if title == "generators" else set()
    )
    if len(lengths) > 1:
        raise CaseError(
            f"{source} mixes the lengths {', '.join(map(str, sorted(lengths)))}; "
            f"give each column one entry for each {schema.noun}"
        )
    return cells


def enabled(data: CaseData, enable: Any) -> CaseData:
    """Make tables of the fields that ``enable`` or the file's own toggles ask for."""
    words = [enable] if isinstance(enable, str) or not np.iterable(enable) else list(enable)
    for word in words if enable is not None else ():
        if not isinstance(word, str) or word not in _WORDS:
            raise CaseError(f"cannot enable {word!r}; choose from {', '.join(_WORDS)}")
    data, toggled = _without_toggles(data)
    for word, build in (("reserves", _reserves), ("interfaces", _interfaces), ("ramps", _ramps)):
        if word in words or word in toggled:
            data = data.with_tables(build(data))
    return data


def warn_of_unused(data: CaseData, source: str) -> None:
    """What the file itself switches off is not missed."""
    unused = {
        word: f"{field} ({meaning})"
        for word, (field, toggle, meaning) in _OPTIONAL.items()
        if np.size(data.extras.get(field, ()))
        and word not in data.tables
        and toggle not in toggles(data.extras)
    }
    if unused:
        warnings.warn(
            f"{source}: not modelled unless it is read with enable={list(unused)} "
            f"(--enable {','.join(unused)}), so prices leave out: {', '.join(unused.values())}",
            LmpWarning,
            stacklevel=4,
        )


def _without_toggles(data: CaseData) -> tuple[CaseData, list[str]]:
    """The words for what the file switches on. Their tables take the place of the switches."""
    on = {toggle: word for word, (_, toggle, _) in _OPTIONAL.items() if toggles(data.extras).get(toggle)}
    if not on:
        return data, []
    extras = dict(data.extras)
    callbacks = extras.pop("userfcn")
    if status := {toggle: state for toggle, state in callbacks["status"].items() if toggle not in on}:
        extras["userfcn"] = callbacks | {"status": status}
    return data.replace(extras=extras), list(on.values())


def _matrix(data: CaseData, field: str, name: str) -> Floats:
    struct = data.extras.get(field)
    values = struct.get(name) if isinstance(struct, dict) else None
    if not isinstance(values, np.ndarray) or values.dtype == object or not values.size:
        raise CaseError(f"{data.name} has no matrix mpc.{field}.{name}; add it, or do not enable that field")
    if np.isnan(values).any():
        raise CaseError(f"{data.name}: mpc.{field}.{name} holds NaN; give numbers")
    return values


def _reserves(data: CaseData) -> dict[str, Cells]:
    """One product. As in MATPOWER, a unit holds at most its ``qty``, and its ``ramp_10`` unless that is 0."""
    zones, needs = _matrix(data, "reserves", "zones"), _matrix(data, "reserves", "req").ravel()
    shape = len(needs), len(data.gen)
    zones = zones.T if zones.shape == (shape[1], 1) and shape[0] == 1 else zones
    if zones.shape != shape or not np.isin(zones, (0, 1)).all():
        raise CaseError(
            f"{data.name}: mpc.reserves.zones must hold 1 or 0, in a row for each of {shape[0]} "
            f"requirements and a column for each of {shape[1]} generators"
        )
    if len(bare := np.flatnonzero(~zones.any(axis=1))):
        raise CaseError(f"{data.name}: row {bare[0] + 1} of mpc.reserves.zones has no generator; add one")
    units = np.flatnonzero(zones.any(axis=0))

    def by_unit(name: str) -> Floats:
        values = _matrix(data, "reserves", name).ravel()
        if len(values) not in (len(units), shape[1]):
            raise CaseError(
                f"{data.name}: mpc.reserves.{name} has {len(values)} entries; give one for each of "
                f"{shape[1]} generators, or for each of the {len(units)} that are in a zone"
            )
        return values if len(values) == len(units) else values[units]

    most = np.where(data.gen[units, c.RAMP_10] == 0, np.nan, data.gen[units, c.RAMP_10])
    reserves = {
        "reserve": tuple(f"zone {row + 1}" for row in range(len(zones))),
        "products": ("reserve",) * len(zones),
        "generators": tuple(";".join(map(str, np.flatnonzero(zone) + 1)) for zone in zones),
        "mw": needs,
    }
    offers = {
        "generator": tuple(map(str, units + 1)),
        "product": ("reserve",) * len(units),
        "mw": np.fmin(most, by_unit("qty")) if "qty" in data.extras["reserves"] else most,
        "price": by_unit("cost"),
    }
    return {"reserves": reserves, "reserve_offers": offers}


def _interfaces(data: CaseData) -> dict[str, Cells]:
    """A negative branch number counts against the interface. One without limits is left out."""
    members, limits = _matrix(data, "if", "map"), _matrix(data, "if", "lims")
    if members.shape[1] != 2 or limits.shape[1] != 3:
        raise CaseError(
            f"{data.name}: mpc.if.map needs the columns interface and branch, "
            "and mpc.if.lims the columns interface, lower and upper"
        )
    for number, count in Counter(limits[:, 0].tolist()).items():
        if count > 1 or number not in members[:, 0]:
            fault = "more than one row of mpc.if.lims; keep one" if count > 1 else "no branch in mpc.if.map"
            raise CaseError(f"{data.name}: interface {number:g} has {fault}")
    bounds = {number: pair for number, *pair in limits.tolist()}
    members = members[np.isin(members[:, 0], limits[:, 0])]
    lower, upper = np.array([bounds[number] for number in members[:, 0].tolist()]).T
    names, branches = (tuple(map(as_text, cells.tolist())) for cells in (members[:, 0], abs(members[:, 1])))
    weights = np.sign(members[:, 1])
    return {
        "interfaces": {"interface": names, "branch": branches, "weight": weights, "min": lower, "max": upper}
    }


def _ramps(data: CaseData) -> dict[str, Cells]:
    """Twice ``ramp_30``, where that is not 0 and the table of generators gives no ramp of its own."""
    rates = data.gen[:, c.RAMP_AGC : c.RAMP_30 + 1]
    given = rates[:, -1] != 0
    if not given.any():
        warnings.warn(f"{data.name} has no ramp_30, so no ramps are enabled", LmpWarning, stacklevel=5)
        return {}
    if (rates[given] == rates[given, -1:]).all():
        warnings.warn(
            f"{data.name} has equal ramp_agc, ramp_10 and ramp_30, so they may all be MW per minute, but "
            "ramp_30 is read as MW in 30 minutes; if so, give ramp_up and ramp_down in MW per hour instead",
            LmpWarning,
            stacklevel=5,
        )
    table = dict(data.tables.get("generators", {}))
    for column in ("ramp_up", "ramp_down"):
        own = table.get(column, np.full(len(given), np.nan))
        table[column] = np.where(np.isnan(own) & given, 2 * rates[:, -1], own)
    return {"generators": table}
