"""The intervals of a simulation: how long each is, and how they are cut into runs."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints
from lmpcore.errors import CaseError
from lmpcore.studies.simulation.labels import Labels

# Long runs spread the cost of the cold start. Short ones share out a short simulation, lose little when
# they are killed, and keep a large grid's run small in memory.
_SHORTEST, _LONGEST, _RUNS_WANTED, _MOST_ROWS = 4, 168, 16, 500_000

# A step between two times is a gap in the series if it is this many times the steps beside it.
_GAP = 1.5

_UNITS = {
    1 / 3600: "s|secs?|seconds?",
    1 / 60: "mins?|minutes?|t",
    1.0: "h|hrs?|hours?",
    24.0: "d|days?",
    168.0: "w|weeks?",
}
_DURATION = re.compile(r"(\d+(?:\.\d*)?|\.\d+)?\s*([a-z]+)", re.A)
# Hours that differ by less than this are the same moment.
INSTANT = 1e-7


@dataclass(frozen=True)
class Duration:
    """``by_clock`` marks days and weeks, which follow the local clock through its changes."""

    hours: float
    by_clock: bool

    @classmethod
    def parse(cls, given: Any) -> Duration | None:
        """From text such as "30min" or "1D", or a time difference. None if it is neither."""
        if isinstance(given, dt.timedelta | np.timedelta64):
            hours = pd.Timedelta(given) / pd.Timedelta(hours=1)
            return cls(hours, hours % 24 == 0) if hours >= 0 else None
        text = given.freqstr if isinstance(given, pd.DateOffset) else given
        if isinstance(text, str) and (match := _DURATION.fullmatch(text.strip().lower())):
            for unit, names in _UNITS.items():
                if re.fullmatch(names, match[2]):
                    return cls(float(match[1] or 1) * unit, unit >= 24)
        return None


@dataclass(frozen=True, eq=False)
class Timeline:
    """``hours`` is the length of each interval, and ``runs`` the position of each run's first.

    Where intervals are coupled, ``horizons`` has a row for each horizon: the position of its first interval,
    the one after its last, and the one after its look-ahead. ``restarts`` are the firsts of the stretches.
    """

    labels: Labels
    hours: Floats
    runs: Ints
    horizons: Ints | None = None
    restarts: Ints | None = None

    def __len__(self) -> int:
        return len(self.hours)

    @cached_property
    def rows(self) -> dict[int, slice]:
        """The intervals of each run, by its first."""
        firsts = self.runs.tolist()
        return {
            first: slice(first, stop) for first, stop in zip(firsts, [*firsts[1:], len(self)], strict=True)
        }

    def run_of(self, interval: int) -> int:
        return int(self.runs[np.searchsorted(self.runs, interval, side="right") - 1])

    def horizon_of(self, interval: int) -> slice:
        """The intervals that are cleared and kept with this one."""
        if self.horizons is None:
            return slice(interval, interval + 1)
        at = np.searchsorted(self.horizons[:, 0], interval, side="right") - 1
        return slice(*self.horizons[at, :2].tolist())

    def follows(self, first: int) -> bool:
        """Whether the horizon that begins here starts from the state that the one before it leaves."""
        return self.restarts is not None and first not in self.restarts


def run_length(intervals: int, buses: int) -> int:
    return max(_SHORTEST, min(_LONGEST, -(-intervals // _RUNS_WANTED), _MOST_ROWS // buses))


def clock_times(labels: Labels) -> pd.DatetimeIndex | None:
    """What the local clock shows at the start of each interval, if the labels are times."""
    if not isinstance(labels.values, pd.DatetimeIndex):
        return None
    shown = labels.values.tz_localize(None)
    return shown if labels.offsets is None else shown + pd.to_timedelta(labels.offsets, unit="s")


def elapsed(labels: Labels, hours: Floats, *, by_clock: bool = False) -> Floats:
    """The hours from the start of the first interval to that of each."""
    times = clock_times(labels) if by_clock else labels.values
    if isinstance(times, pd.DatetimeIndex):
        return ((times - times[0]) / pd.Timedelta(hours=1)).to_numpy()
    return np.cumsum(hours) - hours


def interval_hours(labels: Labels, interval: Any = None) -> Floats:
    """The length of each interval: as given, or up to the next time, or an hour."""
    count = len(labels.values)
    if interval is not None:
        return _given_hours(interval, count)
    if not isinstance(labels.values, pd.DatetimeIndex):
        return np.ones(count)
    times, place = np.unique(labels.values.to_numpy("datetime64[us]"), return_inverse=True)
    steps = np.diff(times) / np.timedelta64(1, "h")
    if not len(steps):
        return np.ones(count)
    # The interval before a gap, like the last, is as long as the one before it.
    beside = np.fmax(np.append(np.nan, steps[:-1]), np.append(steps[1:], np.nan))
    values, counts = np.unique(steps, return_counts=True)
    usual = values[counts.argmax()]
    gap = (steps >= _GAP * beside) | ((steps >= _GAP * usual) & (counts[np.searchsorted(values, steps)] < 3))
    lengths = pd.Series(np.append(np.where(gap, np.nan, steps), np.nan)).ffill().bfill()
    return lengths.to_numpy()[place]


def common_hours(interval: Any) -> float | None:
    """The one length that the argument ``interval`` gives to all intervals, if it does."""
    return None if interval is None or np.ndim(interval) else float(_given_hours(interval, 1)[0])


def _given_hours(interval: Any, count: int) -> Floats:
    duration = Duration.parse(interval)
    try:
        given = np.asarray(duration.hours if duration else interval, dtype=np.float64)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.shape not in ((), (count,)):
        raise CaseError(
            f"interval has {given.size} values and the loads have {count} rows; give one, or one each"
        )
    if isinstance(interval, bool) or not (np.isfinite(given) & (given > 0)).all():
        shown = repr(interval) if isinstance(interval, str | Real) else "not a positive length throughout"
        raise CaseError(f"interval is {shown}; give a length such as '30min' or '1h', or a number of hours")
    return np.broadcast_to(given, count).copy()
