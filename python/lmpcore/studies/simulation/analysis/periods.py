"""The intervals that an analysis covers, the periods that it groups them in, and sums over those."""

from __future__ import annotations

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.studies.simulation.finding import between
from lmpcore.studies.simulation.result import Simulated
from lmpcore.studies.simulation.timeline import INSTANT, Duration, clock_times, elapsed

_MONTHS = {
    **dict.fromkeys(("month", "M", "MS", "ME", "1M"), 1),
    **dict.fromkeys(("quarter", "Q", "QS", "QE"), 3),
    **dict.fromkeys(("year", "Y", "YS", "YE"), 12),
}
_FORMS = (
    "give 'interval', 'hour', 'day', 'week', 'month', 'quarter' or 'year', a length such as '6h', a number "
    "of intervals, or a name for each interval"
)


class Periods:
    """``code`` is each interval's place in ``index``. Without a period there is one place, and no index.

    ``chosen`` are the intervals from ``start`` to ``end``, and ``counted`` those of them that were priced.
    """

    def __init__(self, simulated: Simulated, period: Any = None, start: Any = None, end: Any = None) -> None:
        self.chosen = between(simulated.labels, start, end)
        self.counted, self._lengths = self.chosen & simulated.ok, simulated.hours
        self.code, self.index = np.zeros(len(simulated), dtype=np.intp), None
        if period is not None:
            self.code[self.chosen], self.index = _grouped(simulated, period, self.chosen)
        self.count = 1 if self.index is None else len(self.index)

    @property
    def weights(self) -> Floats:
        """The hours for which each interval counts."""
        return self._lengths * self.counted

    @property
    def hours(self) -> Floats:
        """By period, the hours that are counted. Likewise the number of intervals that are not."""
        return np.bincount(self.code, self.weights, self.count).astype(float)

    @property
    def failed(self) -> Ints:
        return np.bincount(self.code[self.chosen & ~self.counted], minlength=self.count)

    def warn_of_failures(self, what: str) -> None:
        if failed := self.failed.sum():
            message = (
                f"{failed:,} of {self.chosen.sum():,} intervals have no prices, and are left out of {what}"
            )
            warnings.warn(message, LmpWarning, stacklevel=3)

    def frame(self, elements: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
        """Arrays of periods × elements, or of elements alone, as a row for each period and element."""
        index = elements if self.index is None else pd.MultiIndex.from_product([self.index, elements])
        shape = self.count, len(elements)
        return pd.DataFrame(
            {name: np.broadcast_to(cells, shape).ravel() for name, cells in columns.items()}, index
        )


class Sums:
    """Rates by interval and element, times hours, added up by period. NaN where nothing was added."""

    def __init__(self, periods: Periods, width: int) -> None:
        self.code, self._weights = periods.code, periods.weights
        self._sums, self._hours = np.zeros((2, periods.count, width))

    def add(self, rows: slice, rates: Floats) -> None:
        weights = self._weights[rows]
        if not len(used := np.flatnonzero(weights)):
            return
        places, place = np.unique(self.code[rows][used], return_inverse=True)
        adding = sparse.csr_array((weights[used], (place, used)), shape=(len(places), len(weights)))
        sums = np.asarray(adding @ rates)
        hours = np.repeat(np.bincount(place, weights[used])[:, None], sums.shape[1], axis=1)
        if len(gaps := np.flatnonzero(np.isnan(sums).any(axis=0))):
            known = ~np.isnan(some := rates[:, gaps])
            sums[:, gaps], hours[:, gaps] = adding @ np.where(known, some, 0.0), adding @ known
        self._sums[places] += sums
        self._hours[places] += hours

    @property
    def totals(self) -> Floats:
        return np.where(self._hours > 0, self._sums, np.nan)

    @property
    def means(self) -> Floats:
        return self.totals / np.where(self._hours > 0, self._hours, 1.0)


def known_sum(values: Floats, axis: int | None = 0) -> Any:
    """The sum of what is known; NaN if nothing is."""
    return np.where(np.isnan(values).all(axis=axis), np.nan, np.nansum(values, axis=axis))[()]


def block_means(values: Floats, starts: Ints, axis: int) -> Floats:
    """The mean of what is known in each block; NaN if nothing is."""
    known = ~np.isnan(values)
    sums = np.add.reduceat(np.where(known, values, 0.0), starts, axis)
    counts = np.add.reduceat(known, starts, axis, dtype=np.int32)
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def _grouped(simulated: Simulated, period: Any, chosen: Mask) -> tuple[Ints, pd.Index]:
    """A period of time goes by the label of its first interval."""
    if np.iterable(period) and not isinstance(period, str):
        names = pd.Index(period)
        if len(names) != len(simulated):
            raise CaseError(f"period has {len(names)} values for {len(simulated)} intervals; {_FORMS}")
        codes, found = pd.factorize(names[chosen], sort=True, use_na_sentinel=False)
        return codes, found.rename("period")
    keys, labels = _keys(simulated, period)[chosen], simulated.labels.values[chosen]
    order = np.argsort(elapsed(simulated.labels, simulated.hours)[chosen], kind="stable")
    _, firsts = np.unique(keys[order], return_index=True)
    return np.searchsorted(keys[order[firsts]], keys), labels[order[firsts]].rename("period")


def _keys(simulated: Simulated, period: Any) -> Any:
    labels, clock = simulated.labels, clock_times(simulated.labels)
    period = 1 if period == "interval" else period
    if isinstance(period, Integral) and not isinstance(period, bool) and int(period) > 0:
        return np.arange(len(simulated)) // int(period)
    if isinstance(period, str) and period in _MONTHS:
        if clock is None:
            raise CaseError(f"period is {period!r}, but the intervals are not times; give 'day', or a number")
        return (12 * clock.year + clock.month - 1).to_numpy() // _MONTHS[period]
    if not (length := Duration.parse(period)) or not length.hours:
        raise CaseError(f"period is {period!r}; {_FORMS}")
    # An hour that the clock shows twice is two periods.
    hours = elapsed(labels, simulated.hours, by_clock=length.by_clock or length.hours > 1)
    if clock is not None:
        origin = clock[0].normalize() - pd.Timedelta(days=clock[0].weekday() * (length.hours % 168 == 0))
        hours = hours + (clock[0] - origin) / pd.Timedelta(hours=1)
    return np.floor(hours / length.hours + INSTANT)
