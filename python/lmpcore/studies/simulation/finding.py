"""The interval that a label names, and the intervals between two labels."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case.data import Mask
from lmpcore.errors import CaseError
from lmpcore.studies.simulation.dates import read_dates
from lmpcore.studies.simulation.labels import Labels, kind_of
from lmpcore.studies.simulation.timeline import clock_times


def position_of(labels: Labels, label: Any, argument: str = "the label") -> int:
    keys, key = _comparable(labels, label, argument)
    found = np.flatnonzero(keys == key)
    if not len(found):
        first, last = labels.part([0, -1]).as_written()
        raise CaseError(f"there is no interval {label}; they run from {first} to {last}")
    if len(found) > 1:
        zoned = kind_of(labels.values) == "times with a zone" and labels.values[found].is_unique
        remedy = f"write {' or '.join(labels.part(found).as_written())}, or " if zoned else ""
        raise CaseError(
            f"{len(found)} intervals are called {label}; {remedy}give position={found[0]} (--position)"
        )
    return int(found[0])


def between(labels: Labels, start: Any, end: Any) -> Mask:
    """The intervals that start at or after ``start`` and before ``end``. None leaves that side open."""
    chosen = np.ones(len(labels.values), dtype=bool)
    for argument, label in (("start", start), ("end", end)):
        if label is not None:
            keys, key = _comparable(labels, label, argument)
            if kind_of(keys) == "text":
                keys, key = pd.RangeIndex(len(keys)), position_of(labels, label, argument)
            chosen &= (keys >= key) == (argument == "start")
    if not chosen.any():
        first, last = labels.part([0, -1]).as_written()
        raise CaseError(
            f"no interval lies between start={start} and end={end}; they run from {first} to {last}, and "
            "the end is the first to be left out"
        )
    return chosen


def _comparable(labels: Labels, label: Any, argument: str) -> tuple[pd.Index, Any]:
    """A time without a zone is read on the local clock."""
    kind, clock = kind_of(labels.values), clock_times(labels)
    if kind == "text":
        return labels.values, str(label)
    if clock is None:
        try:
            return labels.values, float(label)
        except (TypeError, ValueError):
            raise CaseError(
                f"{argument} is {label!r}, but the intervals are numbered; give a number"
            ) from None
    label = pd.Timestamp(label) if isinstance(label, np.datetime64) else label
    if not isinstance(label, str | dt.date) or label is pd.NaT:
        example = labels.part([0]).as_written()[0]
        raise CaseError(f"{argument} is {label!r}, but the intervals are times; give one such as '{example}'")
    moment = pd.Timestamp(read_dates([label], None, lambda _: argument)[0])
    if moment.tzinfo is not None and kind == "local times":
        raise CaseError(f"{argument} has a time zone, and the intervals have none; leave it out")
    return (clock if moment.tzinfo is None else labels.values), moment
