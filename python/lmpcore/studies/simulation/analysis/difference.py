"""The difference between two prices over time, split into losses and each limit."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case.costs import Floats
from lmpcore.errors import CaseError
from lmpcore.pricing.explanation import HALF_CENT, Block, money, printable
from lmpcore.studies.simulation.analysis.hubs import SYSTEM, Hub, hub_blocks, read_place
from lmpcore.studies.simulation.analysis.periods import Periods
from lmpcore.studies.simulation.parts import Columns
from lmpcore.studies.simulation.result import Simulated

LOSSES, ISLANDS = "losses", "separate islands"
_LISTED = 8
# Effects below this, in $/MWh, are rounding.
_NOISE = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class PriceDifference:
    """The mean price at one place less that at another. It prints as a short account.

    Attributes:
        difference: The difference, in $/MWh.
        prices: A Series of the two means, in $/MWh.
        causes: A Series by cause that adds up to the difference, the largest first.
        periods: With a period, the ``hours``, ``failed``, ``difference`` and causes of each.
        hours: The time that the means cover.
        failed: How many intervals are left out, since one of the places has no price in them.
    """

    difference: float
    prices: pd.Series
    causes: pd.Series
    periods: pd.DataFrame | None
    hours: float
    failed: int

    def __repr__(self) -> str:
        head, block, notes = account_of(self)
        return "\n".join(map(printable, [head, *block.lines(), *notes]))

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'


def account_of(found: PriceDifference) -> tuple[str, Block, list[str]]:
    """A headline, the largest causes, and any notes."""
    one, other = ("the system" if name == SYSTEM else name for name in found.prices.index)
    own, others = found.prices
    side = "above" if found.difference >= 0 else "below"
    head = (
        f"The LMP of {one} is {money(abs(found.difference))} $/MWh {side} "
        f"that of {other} ({money(own)} against {money(others)}), as a mean over {found.hours:,.6g} h."
    )
    shown = found.causes[found.causes.abs() >= HALF_CENT].iloc[:_LISTED]
    rows = [(money(effect, "+"), str(name)) for name, effect in shown.items()]
    if abs((rest := found.causes.drop(shown.index)).sum()) >= HALF_CENT:
        rows.append((money(rest.sum(), "+"), f"{len(rest):,} other{'s' * (len(rest) > 1)}"))
    notes = [f"Intervals without a price, which are left out: {found.failed:,}."] * bool(found.failed)
    return head, Block("What parts them, in $/MWh:", rows), notes


def price_difference(
    simulated: Simulated, place: Any, other: Any, hubs: Any, periods: Periods
) -> PriceDifference:
    simulated.study("the causes of a price difference")
    ends = [read_place(simulated, each, hubs) for each in (place, other)]
    parts = np.full((3, len(simulated), 2), np.nan)
    found: list[tuple[Any, Any, Floats]] = []
    for rows, means, shares in hub_blocks(simulated, ends, ["lmp", "loss", "energy"], periods.counted):
        parts[:, rows] = means
        causes = simulated.store.read("causes", rows.start, ["interval", "cause", "scale", "effects"])
        first, second = (_effects(causes, rows, hub, own) for hub, own in zip(ends, shares, strict=True))
        found.append((causes["interval"], causes["cause"], first - second))
    periods.counted &= ~np.isnan(parts[0]).any(axis=1)
    if not periods.counted.any():
        raise CaseError(f"{ends[0].name} and {ends[1].name} have no price in any one of these intervals")
    at = np.flatnonzero(periods.counted)
    lmp, loss, energy = (parts[:, at, 0] - parts[:, at, 1]).tolist()
    found += [
        (at, np.full(len(at), name, object), np.array(gap))
        for name, gap in ((LOSSES, loss), (ISLANDS, energy))
    ]
    table, hours = _by_period(periods, *map(np.concatenate, zip(*found, strict=True))), periods.hours
    causes = table.sum() / hours.sum()
    causes = causes.iloc[np.argsort(-causes.abs().to_numpy(), kind="stable")].rename("effect")
    prices = pd.Series(
        np.average(parts[0, at], 0, periods.weights[at]), [hub.name for hub in ends], name="lmp"
    )
    each = None
    if periods.index is not None:
        gaps = np.bincount(periods.code[at], periods.weights[at] * lmp, periods.count)
        each = table[causes.index].set_axis(periods.index)
        each.insert(0, "difference", gaps)
        each = each.div(np.where(hours > 0, hours, np.nan), axis=0)
        each.insert(0, "failed", periods.failed)
        each.insert(0, "hours", hours)
    difference = float(prices.iloc[0] - prices.iloc[1])
    return PriceDifference(difference, prices, causes, each, float(hours.sum()), int(periods.failed.sum()))


def _effects(causes: Columns, rows: slice, hub: Hub, shares: Floats) -> Floats:
    """What each row of the table of causes adds to a hub's price."""
    lists, interval = causes["effects"], causes["interval"] - rows.start
    if not len(interval):
        return np.zeros(0)
    whole = np.diff(lists.offsets) > 0
    stored = lists.values.reshape(np.count_nonzero(whole), -1)
    # A row without effects has those of its cause's last row.
    source = np.cumsum(whole) - 1
    if not whole.all():
        source = pd.Series(np.where(whole, source, np.nan)).groupby(causes["cause"]).ffill().to_numpy(np.intp)
    own = stored if np.array_equal(hub.buses, np.arange(stored.shape[1])) else stored[:, hub.buses]
    bounds, effects = np.searchsorted(interval, np.arange(len(shares) + 1)), np.empty(len(interval))
    for row, at in enumerate(map(slice, bounds[:-1], bounds[1:])):
        effects[at] = own[source[at]] @ shares[row]
    return causes["scale"] * effects


def _by_period(periods: Periods, intervals: Any, names: Any, effects: Floats) -> pd.DataFrame:
    """Periods × causes, in $/MWh times hours. Losses are always among them."""
    kept = periods.counted[intervals] & ((np.abs(effects) > _NOISE) | (names == LOSSES))
    codes, causes = pd.factorize(names[kept])
    cells, amounts = (
        periods.code[intervals[kept]] * len(causes) + codes,
        (periods.weights[intervals] * effects)[kept],
    )
    sums = np.bincount(cells, amounts, periods.count * len(causes)).reshape(periods.count, -1)
    return pd.DataFrame(sums, columns=pd.Index(causes, name="cause"))
