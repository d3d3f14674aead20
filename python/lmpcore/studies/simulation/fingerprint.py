"""Digests of a simulation's inputs, by which a folder is known to belong to them.

They are taken from the values as read. A file may be renamed or saved in another format in between.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.studies.simulation.labels import kind_of
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.timeline import Timeline, interval_hours

_BLOCK_ROWS = 256
_CASE_TABLES = ("branch", "bus", "dcline", "dclinecost", "gen", "gencost")

# A digest must not change from one release to the next. These penalties count even when they are not given.
_ALWAYS = ("flow", "voltage", "load_shed")


def fingerprints(study: Study) -> dict[str, str]:
    """By the name that a message gives to each input. What was not given has no entry."""
    data, timeline = study.data, study.timeline
    intervals, schedule = timeline.labels.values, study.schedule[0 : len(timeline)]
    times = isinstance(intervals, pd.DatetimeIndex)
    inputs = {
        "case": [data.base_mva, data.bus_map, *(getattr(data, table) for table in _CASE_TABLES)],
        "tables": data.tables or None,
        "intervals": [
            kind_of(intervals),
            intervals.to_numpy("datetime64[us]").view(np.int64) if times else intervals,
        ],
        "interval": None
        if np.array_equal(timeline.hours, interval_hours(timeline.labels))
        else timeline.hours,
        **_coupling(timeline),
        "initial": study.initial,
        **{name: part for name, part in vars(schedule).items() if name != "following"},
        "reactive_loads": [schedule.following.at, schedule.following.weights, schedule.reactive_loads],
        **(study.search._asdict() if study.search else {}),
        **vars(study.options),
    }
    return {name: _digest(value) for name, value in inputs.items() if value is not None}


def _coupling(timeline: Timeline) -> dict[str, Any]:
    """From where horizons fall, so that 24 and "1D" are the same if they cut the intervals alike."""
    if timeline.horizons is None:
        return {}
    firsts, stops, reaches = timeline.horizons.T
    return {"horizon": firsts, "lookahead": reaches - stops, "restart": timeline.restarts}


def _digest(value: Any) -> str:
    digest = hashlib.sha256()
    _feed(digest, value)
    return digest.hexdigest()


def _feed(digest: Any, value: Any) -> None:
    if value is None or isinstance(value, str | Real):
        digest.update(f"{float(value) if isinstance(value, Real) else value!a};".encode())
    elif dataclasses.is_dataclass(value):
        _feed(
            digest, {name: each for name, each in vars(value).items() if each is not None or name in _ALWAYS}
        )
    elif hasattr(value, "toarray"):
        matrix = value.tocoo()
        _feed(digest, [matrix.shape, matrix.row, matrix.col, matrix.data])
    elif isinstance(value, pd.DataFrame):
        _feed(digest, [value.index, value.columns, value.to_numpy()])
    elif isinstance(value, Mapping | pd.Series):
        digest.update(b"mapping")
        _feed(digest, [[key, item] for key, item in sorted(value.items(), key=lambda pair: str(pair[0]))])
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        digest.update(str(value.shape).encode())
        rows = np.atleast_1d(value)
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            # One NaN and one zero stand for all, whatever their sign bits.
            digest.update(
                np.ascontiguousarray(np.where(np.isnan(block), np.nan, block + 0.0), dtype="<f8").data
            )
    else:
        digest.update(b"[")
        for item in value:
            _feed(digest, item)
        digest.update(b"]")
