"""Coupled intervals: where horizons and stretches begin, and the state that each horizon starts from."""

from __future__ import annotations

import warnings
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints
from lmpcore.case.index import Index, index_of
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.pricing.pricer import State, initial_state
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.timeline import INSTANT, Duration, Timeline, elapsed

# A run of horizons starts cold and goes on warm. It holds a sixteenth of the simulation, but two horizons at
# least and a week of hours at most, as far as that many rows of prices allow.
_RUNS_WANTED, _LONGEST, _MOST_ROWS = 16, 168, 500_000


class _Length:
    """An argument that is a number of intervals or a duration, with each interval's start on that scale."""

    def __init__(self, given: Any, argument: str, labels: Labels, hours: Floats) -> None:
        least = 0 if argument == "lookahead" else 1
        given = int(given) if isinstance(given, str) and given.strip().isdecimal() else given
        duration = Duration.parse(given)
        self._last = hours[-1] if duration else 1.0
        if duration and (duration.hours or not least):
            self._size, self._starts = duration.hours, elapsed(labels, hours, by_clock=duration.by_clock)
            self._starts = np.maximum.accumulate(self._starts)  # The clocks may go back.
        elif (
            isinstance(given, Real)
            and not isinstance(given, bool)
            and float(given).is_integer()
            and float(given) >= least
        ):
            self._size, self._starts = float(given), np.arange(len(hours), dtype=float)
        else:
            raise CaseError(
                f"{argument} is {given!r}; give a whole number of intervals from {least}, or a duration such "
                "as '12h' or '1D'"
            )

    def cuts(self, first: int, stop: int) -> list[int]:
        """The first interval of each piece of this length."""
        pieces = np.floor((self._starts[first:stop] - self._starts[first]) / self._size + INSTANT)
        return (first + np.flatnonzero(np.diff(pieces, prepend=-1))).tolist()

    def after(self, first: int) -> int:
        """The first interval that starts this long after the given one, or later."""
        ahead = self._starts[first:]
        return first + int(np.searchsorted(ahead, ahead[:1] + self._size - INSTANT).sum())

    def before_end(self) -> int:
        """The first of the last intervals that make up this length."""
        return int(np.searchsorted(self._starts, self._starts[-1] + self._last - self._size - INSTANT))


def coupled_timeline(
    labels: Labels, hours: Floats, buses: int, horizon: Any, lookahead: Any, restart: Any
) -> Timeline:
    count = len(hours)
    _require_order(labels, hours)
    length, ahead = (
        _Length(horizon, "horizon", labels, hours),
        _Length(lookahead or 0, "lookahead", labels, hours),
    )
    restarts = [0] if restart is None else _Length(restart, "restart", labels, hours).cuts(0, count)
    horizons: list[tuple[int, int, int]] = []
    runs: list[int] = []
    most = min(_LONGEST, _MOST_ROWS // buses)
    for start, end in pairwise([*restarts, count]):
        held = 0
        for first, stop in pairwise([*length.cuts(start, end), end]):
            horizons.append((first, stop, ahead.after(stop)))
            if not held or stop - runs[-1] > (most if held < 2 else min(most, count / _RUNS_WANTED)):
                runs.append(first)
                held = 0
            held += 1
    return Timeline(labels, hours, np.array(runs), np.array(horizons), np.array(restarts))


def one_horizon(labels: Labels, hours: Floats, lookahead: Any) -> Timeline:
    """All the intervals together, of which the last may look ahead."""
    _require_order(labels, hours)
    stop = _Length(lookahead or 0, "lookahead", labels, hours).before_end()
    if not stop:
        raise CaseError(f"lookahead={lookahead!r} takes all {len(hours)} rows of the loads; give more rows")
    first: Ints = np.zeros(1, dtype=np.intp)
    return Timeline(labels, hours, first, np.array([[0, stop, len(hours)]]), first)


def _require_order(labels: Labels, hours: Floats) -> None:
    steps = np.diff(elapsed(labels, hours))
    if len(back := np.flatnonzero(steps < 0)):
        before, after = labels.part([back[0], back[0] + 1]).as_written()
        raise CaseError(
            f"the interval {after} follows {before}, and coupled intervals must be in order; sort the "
            "loads, or if the clocks went back, give timezone (--timezone)"
        )
    if len(gaps := np.flatnonzero(steps > hours[:-1] + INSTANT)):
        before, after = labels.part([gaps[0], gaps[0] + 1]).as_written()
        more = f" (like {len(gaps) - 1} more)" * (len(gaps) > 1)
        message = (
            f"there is a gap between the intervals {before} and {after}{more}, which ramps and storage "
            "treat as following each other; if the clocks went forward, give timezone (--timezone)"
        )
        warnings.warn(message, LmpWarning, stacklevel=2)


def after_failure(before: State) -> State:
    """Stores keep their energy through a horizon that failed, and units are free again."""
    return State(np.full(len(before.outputs), np.nan), before.levels, np.full(len(before.hours), np.nan))


def labelled(data: CaseData, state: State) -> State:
    """The same as Series, by generator and by store."""
    units = pd.RangeIndex(1, len(data.gen) + 1, name="generator")
    indexes = units, pd.Index(market_of(data).storage.names, name="storage", dtype=object), units
    series: Any = (pd.Series(*each, copy=True) for each in zip(state, indexes, strict=True))
    return State(*series)


def read_state(data: CaseData, given: Any) -> State:
    """The argument ``initial``: the ``final`` of a simulation, or a mapping with some of its members."""
    members = given._asdict() if isinstance(given, State) else given
    if not isinstance(members, dict) or members.keys() - set(State._fields):
        raise CaseError(
            "initial must be the final of an earlier simulation, or a dict of any of outputs (MW by "
            "generator), levels (MWh by store) and hours (by generator: + on, - off)"
        )
    own, stores = initial_state(data), market_of(data).storage
    state = State(
        _overlaid(own.outputs, members, "outputs", index_of(data, "gen")),
        _overlaid(own.levels, members, "levels", Index("store", data.name, stores.names)),
        _overlaid(own.hours, members, "hours", index_of(data, "gen")),
    )
    room = 1e-6 * np.maximum(stores.energy, 1.0)
    for at in np.flatnonzero(
        ~((state.levels >= stores.energy_min - room) & (state.levels <= stores.energy + room))
    )[:1]:
        raise CaseError(
            f"initial gives {stores.names[at]} the level {state.levels[at]:g}; give one from "
            f"{stores.energy_min[at]:g} to {stores.energy[at]:g} MWh"
        )
    for at in np.flatnonzero(np.isinf(state.outputs) | (state.hours == 0))[:1]:
        raise CaseError(
            f"initial gives generator {at + 1} an infinite output or 0 hours; give MW, and hours that are "
            "positive if it is on and negative if it is off, or NaN to leave it free"
        )
    return state


def _overlaid(own: Floats, members: dict[str, Any], name: str, index: Index) -> Floats:
    given, values = members.get(name, own), own.copy()
    try:
        if hasattr(given, "items"):
            values[[index.find(key) for key, _ in given.items()]] = [value for _, value in given.items()]
        else:
            values[:] = given
    except (TypeError, ValueError) as error:
        reason = error if isinstance(error, CaseError) else f"give {len(own)} numbers, or a mapping"
        raise CaseError(f"the {name} of initial: {reason}") from None
    return values
