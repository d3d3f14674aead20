"""Between `CaseData` and the fields of a MATPOWER struct, which .m, .mat and PYPOWER cases share."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import WIDTHS, CaseData, Ints, Origin
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import limits
from lmpcore.formats.matlab import Sparse, cell_column, is_text_column, sparse_matrix

REQUIRED = ("baseMVA", "bus", "gen", "branch")
IDENTIFIER = re.compile(r"[A-Za-z]\w*", re.ASCII)

_NARROWEST = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
_NAMED = ("bus", "gen", "branch", "dcline")
_NO_ANGLE_LIMITS = (-360.0, 360.0)

# Fields that cannot change a price: labels, and what a solver leaves in a solved case.
_HARMLESS = {
    "areas", "f", "success", "et", "iterations", "order", "om", "x", "mu", "var", "lin", "nln", "nle", "nli",
    "qdc", "raw", "cost", "internal",
}  # fmt: skip
# Fields that may become tables, and which `market_fields` warns of if they do not.
_TABLES = {"reserves", "if", "lmpcore"}
_TOGGLED = {"dcline": "dcline", "reserves": "reserves", "iflims": "if", "softlims": "softlims"}
_MEANINGS = {
    "softlims": "soft limits",
    "A": "user constraints",
    "N": "user costs",
    "userfcn": "callbacks",
    "dcbus": "a meshed DC grid",
    "busdc": "a meshed DC grid",
    "bus3p": "a three-phase network",
}


def case_from_fields(fields: Mapping[str, Any], name: str, source: str) -> CaseData:
    """``source`` names the file in messages. Fields that no model uses are kept, with a warning."""
    if missing := [field for field in REQUIRED if field not in fields]:
        found = f"it has {', '.join(map(str, list(fields)[:12]))}" if fields else "it sets nothing"
        raise CaseError(f"{source} lacks {', '.join(missing)}, so it is cut off or not a case ({found})")
    rest = dict(fields)
    origins = {
        table: Origin(f"{source}, line", lines)
        for table in WIDTHS
        if (lines := getattr(rest.get(table), "lines", None)) is not None
    }
    tables: dict[str, Any] = {
        table: _table(rest.pop(table), table, source, origins.get(table)) for table in WIDTHS if table in rest
    }
    _upgrade(tables, _version(rest.pop("version", None), source))
    if toggles(fields).get("dcline") is False and "dcline" in tables:
        tables["dcline"] = np.array(tables["dcline"])
        tables["dcline"][:, c.DC_STATUS] = 0
    base = _numbers(rest.pop("baseMVA"), "baseMVA", source)
    if base.size != 1:
        raise CaseError(f"{source}: baseMVA must be one number, not {base.size}")
    data = CaseData(name, float(base.flat[0]), origins=origins, **tables)
    return with_other_fields(data, rest, source)


def with_other_fields(data: CaseData, fields: Mapping[str, Any], source: str) -> CaseData:
    """Take in names, coordinates and the bus map, and keep the remaining fields as they are."""
    extras, ignored = dict(data.extras), []
    for field, value in fields.items():
        plain = _plain(value) if IDENTIFIER.fullmatch(str(field)) else None
        if plain is not None:
            extras[field] = plain
        if plain is None and value is not None and field not in _HARMLESS:
            ignored.append(str(field))
    changes: dict[str, Any] = {f"{t}_names": _names(data, extras, t, source) for t in _NAMED}
    places = extras.get("bus_xy")
    if isinstance(places, np.ndarray) and places.shape == (len(data.bus), 2) and places.dtype != object:
        changes["coordinates"] = extras.pop("bus_xy")
    if "bus_map" in extras:
        changes["bus_map"] = _bus_map(data, extras.pop("bus_map"), source)
    quiet = _HARMLESS | _TABLES
    ignored += [field for field, value in extras.items() if field not in quiet and _has_numbers(value)]
    ignored = _with_toggles(ignored, fields)
    if ignored:
        listed = ", ".join(f"{each} ({_MEANINGS[each]})" if each in _MEANINGS else each for each in ignored)
        warnings.warn(f"{source}: not modelled, so prices leave out: {listed}", LmpWarning, stacklevel=2)
    return data.replace(extras=extras, **{key: value for key, value in changes.items() if value is not None})


def toggles(fields: Mapping[str, Any]) -> dict[str, bool]:
    """What MATPOWER's toggle_* functions have switched on or off: dcline, reserves, iflims and softlims."""
    callbacks = fields.get("userfcn")
    status = callbacks.get("status") if isinstance(callbacks, Mapping) else None
    settings = status.items() if isinstance(status, Mapping) else ()
    return {str(feature): bool(np.any(setting == 1)) for feature, setting in settings}


def _with_toggles(ignored: list[str], fields: Mapping[str, Any]) -> list[str]:
    """Callbacks that only stand for toggles are understood, and what is switched off is not missed."""
    if not (settings := toggles(fields)):
        return ignored
    understood = {"userfcn"} if settings.keys() <= _TOGGLED.keys() else set()
    understood |= {_TOGGLED.get(feature, "") for feature, on in settings.items() if not on}
    defaults = ["softlims"] if settings.get("softlims") and "softlims" not in ignored else []
    return [field for field in ignored if field not in understood] + defaults


def fields_of(data: CaseData) -> dict[str, Any]:
    """The struct, in version 2, that reads back to this case."""
    fields: dict[str, Any] = {"version": "2", "baseMVA": np.array([[data.base_mva]])}
    fields |= {
        table: getattr(data, table) for table in WIDTHS if table in REQUIRED or len(getattr(data, table))
    }
    for table in _NAMED:
        if names := getattr(data, f"{table}_names"):
            fields[f"{table}_name"] = cell_column(names)
    if data.coordinates is not None:
        fields["bus_xy"] = data.coordinates
    return fields | other_fields(data)


def other_fields(data: CaseData) -> dict[str, Any]:
    """The fields that have no place in the main tables."""
    if data.bus_map is None:
        return dict(data.extras)
    numbers = np.append(data.bus[:, c.BUS_I], -1)[data.bus_rows]
    return {"bus_map": np.column_stack([data.bus_labels, numbers])} | data.extras


def _numbers(value: Any, field: str, source: str) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind in "fiub" or all(isinstance(each, Real) for each in array.flat):
            return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise CaseError(f"{source}: {field} must hold real numbers only, in rows of one length")


def _table(value: Any, table: str, source: str, origin: Origin | None) -> Floats:
    values = np.atleast_2d(_numbers([] if value is None else value, table, source))
    if not values.size:
        return np.zeros((0, _NARROWEST[table]))
    if values.ndim != 2 or values.shape[1] < _NARROWEST[table]:
        place = f"{origin.place} {origin.numbers[0]}" if origin else source
        raise CaseError(
            f"{place}: {table} has the size {' x '.join(map(str, values.shape))}; "
            f"it needs a row per element and at least {_NARROWEST[table]} columns"
        )
    return values


def _version(value: Any, source: str) -> str | None:
    if value is None:
        return None
    text = value.strip() if isinstance(value, str) else " ".join(map(str, np.ravel(value)[:3]))
    if text.removesuffix(".0") not in ("1", "2"):
        raise CaseError(
            f"{source} is in version {text[:20]!r} of MATPOWER's format; versions 1 and 2 are read"
        )
    return text[0]


def _upgrade(tables: dict[str, Floats], version: str | None) -> None:
    """Version 1 has a solver's results where version 2 has capability curves and angle limits."""
    gen, branch = tables["gen"], tables["branch"]
    old = version != "2" and gen.shape[1] < WIDTHS["gen"] and len(gen)
    if old and gen.shape[1] > c.PC1:
        tables["gen"] = np.insert(gen, [c.PC1] * (WIDTHS["gen"] - c.PC1), 0.0, axis=1)
    if branch.shape[1] == c.ANGMIN or (old and branch.shape[1] != WIDTHS["branch"]):
        tables["branch"] = np.insert(branch, [c.ANGMIN] * 2, _NO_ANGLE_LIMITS, axis=1)
    elif branch.shape[1] == c.ANGMAX:
        tables["branch"] = np.insert(branch, c.ANGMAX, _NO_ANGLE_LIMITS[1], axis=1)


def _names(data: CaseData, extras: dict[str, Any], table: str, source: str) -> tuple[str, ...] | None:
    field, count = f"{table}_name", len(getattr(data, table))
    if (cells := extras.get(field)) is None:
        return None
    cells = cell_column([cells]) if not isinstance(cells, np.ndarray) else cells
    cells = cells.T if cells.shape == (1, count) else cells
    if cells.size and len(cells) == count and all(isinstance(name, str) for name in cells[:, 0]):
        if cells.shape[1] == 1:
            del extras[field]
        names = tuple(name.strip() for name in cells[:, 0])
        return names if any(names) else None
    if cells.size:
        message = f"{source}: {field} is not used, as it does not hold one name for each of {count} rows"
        warnings.warn(message, LmpWarning, stacklevel=2)
    return None


def _bus_map(data: CaseData, value: Any, source: str) -> tuple[Ints, Ints]:
    pairs = _numbers(value, "bus_map", source)
    if pairs.ndim == 2 and pairs.shape[1] == 2 and ((pairs == np.rint(pairs)) & (abs(pairs) <= 2**53)).all():
        rows = data.rows_of(pairs[:, 1])
        if len(np.unique(pairs[:, 0])) == len(pairs) and ((rows >= 0) | (pairs[:, 1] == -1)).all():
            return pairs[:, 0].astype(np.intp), rows
    raise CaseError(f"{source}: each row of bus_map must hold a number of its own, then a known bus or -1")


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy as text, a struct, a matrix or a cell array; None for what is none of these."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Sparse):
        return value
    if hasattr(value, "tocoo") and value.dtype.kind in "fiub":
        entries = value.tocoo()
        return sparse_matrix(entries.row + 1, entries.col + 1, entries.data, entries.shape)
    if is_text_column(value):
        return np.array(value)
    if depth > limits.NESTING:
        return None
    if isinstance(value, Mapping):
        fields = {k: _plain(each, depth + 1) for k, each in value.items() if IDENTIFIER.fullmatch(str(k))}
        return {field: each for field, each in fields.items() if each is not None} or (None if value else {})
    if not isinstance(value, np.ndarray | list | tuple | Real | np.bool_):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.ndim == 2 and (array.dtype.kind in "fiub" or not array.size):
        return np.array(array.real if array.size else np.zeros(array.shape), dtype=np.float64)
    if array.ndim > 2 or array.dtype.kind not in "OU":
        return None
    cells = [_plain(each, depth + 1) for each in array.flat]
    return None if any(each is None for each in cells) else cell_column(cells).reshape(array.shape)


def _has_numbers(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_has_numbers, value.values()))
    if isinstance(value, str | Sparse):
        return isinstance(value, Sparse)
    return any(map(_has_numbers, value.flat)) if value.dtype == object else bool(value.size)
