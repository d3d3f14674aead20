"""The case, the options and the input tables in a folder's ``inputs``, as data that is never run."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from lmpcore import formats
from lmpcore.commitment.settings import Settings
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.contingencies import Contingencies
from lmpcore.options import Options, Penalties
from lmpcore.pricing.pricer import State
from lmpcore.studies.simulation import parts
from lmpcore.studies.simulation.schedule import Outages, Profile, Schedule
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.timeline import Timeline

PLACE = "inputs"
_CASE, _STUDY, _TABLES = f"{PLACE}/case.mat", f"{PLACE}/study.json", f"{PLACE}/tables.parquet"
_ROWS_IN_GROUP = 96
_LONGEST_FIELD = 63  # Of a MATLAB struct. No model uses a field with a longer name.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Options, Penalties, Contingencies, Outages, Profile, Schedule)
}


def write_inputs(folder: Path, digest: str, study: Study) -> None:
    schedule = study.schedule[0 : len(study.timeline)]
    columns: parts.Columns = {"interval": np.arange(len(schedule))}
    for name, values in schedule.values().items():
        columns[name] = parts.Lists(values.ravel(), np.arange(len(values) + 1) * values.shape[1])
    with parts.writing(folder / _TABLES) as file:
        parts.write_parquet(file, columns, parts.stamp(digest, _TABLES), _ROWS_IN_GROUP)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LmpWarning)
        extras = {name: each for name, each in study.data.extras.items() if len(name) <= _LONGEST_FIELD}
        formats.write(study.data.replace(extras=extras), folder / _CASE)
    facts = {
        "inputs": digest,
        "case": study.data.name,
        "case_file": hashlib.sha256((folder / _CASE).read_bytes()).hexdigest(),
        "options": _to_json(study.options),
        "initial": _to_json(study.initial),
        "search": _to_json(study.search),
        "tables": _to_json(schedule[0:0]),
    }
    parts.write_file(folder / _STUDY, json_lines(facts))


def json_lines(facts: dict[str, Any]) -> bytes:
    """A JSON object with an entry on each line."""
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in facts.items())
    return f"{{\n{lines}\n}}\n".encode()


def read_inputs(folder: Path, digest: str, timeline: Timeline) -> Study:
    """The input tables stay on the disk until their rows are asked for."""
    try:
        facts, content = json.loads((folder / _STUDY).read_bytes()), (folder / _CASE).read_bytes()
        if facts["inputs"] != digest or facts["case_file"] != hashlib.sha256(content).hexdigest():
            raise ValueError("they are not those that were priced")
        options, layout, initial = (_from_json(facts[name]) for name in ("options", "tables", "initial"))
        search = Settings(*facts["search"]) if facts.get("search") else None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise CaseError(
            f"the files in {folder / PLACE} are missing, damaged or another simulation's ({error}); "
            "run the simulation again, which replaces them"
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LmpWarning)  # They were given when the case was first read.
        data = formats.read(folder / _CASE).replace(name=facts["case"])
    return Study(
        data,
        options,
        timeline,
        _StoredSchedule(folder / _TABLES, digest, layout),
        initial and State(*initial),
        search,
    )


@dataclasses.dataclass(frozen=True)
class _StoredSchedule:
    """``layout`` is the schedule without its rows."""

    path: Path
    digest: str
    layout: Schedule

    def __getitem__(self, rows: slice) -> Schedule:
        groups = range(rows.start // _ROWS_IN_GROUP, -(-rows.stop // _ROWS_IN_GROUP))
        if not groups or rows.start == rows.stop:
            return self.layout
        empty, skipped = self.layout.values(), groups[0] * _ROWS_IN_GROUP
        table = parts.read_file(self.path, [parts.stamp(self.digest, _TABLES)], list(empty), groups)
        values = {
            name: parts.plain(table[name]).values.reshape(len(table), like.shape[1])
            for name, like in empty.items()
        }
        return self.layout.with_values(values)[rows.start - skipped : rows.stop - skipped]


def _to_json(value: Any) -> Any:
    """Anything but a number, a text or a list is an object with one entry, whose name is its kind."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value).__name__ in _RECORDS:
        given = {name: _to_json(each) for name, each in vars(value).items() if each is not None}
        return {type(value).__name__: given}
    if isinstance(value, np.ndarray):
        cells = value.ravel().tolist()
        if value.dtype.kind == "f":  # JSON has no NaN and no infinity, and NumPy reads their names.
            cells = [each if math.isfinite(each) else str(each) for each in cells]
        return {"array": [value.dtype.str, value.shape, _to_json(cells) if value.dtype == object else cells]}
    if sparse.issparse(value):
        matrix = cast(Any, value).tocoo()
        return {"sparse": _to_json([matrix.shape, matrix.row, matrix.col, matrix.data])}
    if isinstance(value, pd.DataFrame):
        rows = value.astype(object).where(value.notna(), None).to_numpy().tolist()
        return {"table": _to_json([rows, value.index.tolist(), value.columns.tolist()])}
    if isinstance(value, Mapping | pd.Series):
        return {"mapping": _to_json(list(value.items()))}
    return [_to_json(each) for each in value] if np.iterable(value) else float(value)


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_from_json, value))
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in _RECORDS:
        return _RECORDS[kind](**{name: _from_json(each) for name, each in content.items()})
    if kind == "array":
        return np.array(content[2], content[0]).reshape(content[1])
    match kind, _from_json(content):
        case "sparse", (shape, rows, columns, cells):
            return sparse.csr_array((cells, (rows, columns)), shape)
        case "table", (cells, index, columns):
            return pd.DataFrame(list(cells), list(index), list(columns))
        case "mapping", pairs:
            return dict(pairs)
    raise ValueError(f"{kind} is no known kind of value")
