"""The accounts of each interval, times its length, added up by period and by group."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lmpcore.case import frames
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.pricing.rights import read_rights
from lmpcore.pricing.settlement import RENT, Settlement, covers
from lmpcore.studies.simulation.analysis.groups import Groups
from lmpcore.studies.simulation.analysis.periods import Periods, Sums, known_sum
from lmpcore.studies.simulation.analysis.quantities import numbered
from lmpcore.studies.simulation.parts import Columns
from lmpcore.studies.simulation.result import Simulated


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Totals(Settlement):
    """A `Settlement` in $, over ``hours`` of priced intervals. The ``failed`` intervals are in no total.

    ``loss_surplus`` is the loss component of the surplus. ``make_whole`` is what units are owed for the
    days on which their revenue falls short of their cost. With a period, ``periods`` has the totals of each.
    """

    loss_surplus: float
    make_whole: float
    hours: float
    failed: int
    periods: pd.DataFrame | None

    def _title_and_more_rows(self) -> tuple[str, list[tuple[str, float]]]:
        left_out = f", without {self.failed:,} interval{'s' * (self.failed > 1)} that failed" * bool(
            self.failed
        )
        return f"Settlement in $, over {self.hours:,.6g} h{left_out}", [("make-whole", self.make_whole)]


def settlement(simulated: Simulated, ftrs: Any, by: Any, periods: Periods) -> Totals:
    data = simulated.study("a settlement").data
    groups = Groups(data, by)
    rights = None if ftrs is None else _rights(simulated, data, ftrs, periods)
    loads, units = _loads(simulated, periods), _generators(simulated, data, periods)
    items, surplus = _surplus(simulated, periods)
    paid, earned = (np.array([known_sum(each[part], 1) for part in _PARTS]) for each in (loads, units))
    amounts = {"load_payment": paid, "generator_revenue": earned, "surplus": paid - earned}
    totals, components = _split(np.stack(list(amounts.values()), axis=-1), "total"), _split(surplus, "total")
    each = dict(zip(amounts, totals["total"].T, strict=True)) | {
        "congestion_rent": components["total"][:, items.isin(RENT)].sum(axis=1),
        "loss_surplus": components["total"][:, items == "loss"].sum(axis=1),
        "make_whole": known_sum(units["make_whole"], 1),
    }
    if rights is not None:
        each["ftr_payout"] = rights[1]["payout"].sum(axis=1)
    each = {name: np.where(periods.hours > 0, values, np.nan) for name, values in each.items()}
    whole: dict[str, Any] = {name: float(known_sum(values)) for name, values in each.items()}
    if rights is not None:
        whole["ftrs"] = periods.frame(*rights)
        whole["revenue_adequate"] = covers(whole["congestion_rent"], whole["ftr_payout"], loads["payment"])
    counts = {"hours": periods.hours, "failed": periods.failed}
    return Totals(
        **whole,
        totals=periods.frame(pd.Index(list(amounts), name="amount"), totals),
        components=periods.frame(items, components),
        loads=groups.frame(periods, "loads", simulated.buses, loads),
        generators=groups.frame(periods, "generators", numbered(len(data.gen), "generator"), units),
        hours=float(periods.hours.sum()),
        failed=int(periods.failed.sum()),
        periods=None if periods.index is None else pd.DataFrame(counts | each, periods.index),
    )


_PARTS = ("active", "reactive")


def _split(amounts: Any, total: str) -> Columns:
    """Active and reactive money, and the two together. A model without reactive power has NaN for it."""
    return dict(zip(_PARTS, amounts, strict=True)) | {total: known_sum(np.asarray(amounts))}


def _summed(simulated: Simulated, table: str, names: list[str], width: int, periods: Periods) -> list[Floats]:
    sums = [Sums(periods, width) for _ in names]
    for rows, blocks in simulated.blocks(table, names, periods.counted):
        for own, block in zip(sums, blocks, strict=True):
            own.add(rows, block)
    return [own.totals for own in sums]


def _loads(simulated: Simulated, periods: Periods) -> Columns:
    names = [f"payment_{part}" for part in _PARTS]
    return _split(_summed(simulated, "prices", names, len(simulated.buses), periods), "payment")


def _generators(simulated: Simulated, data: CaseData, periods: Periods) -> Columns:
    """A unit is made whole for each day, and that payment is spread over the day's hours."""
    days = Periods(simulated, "day")
    names = ["p", "revenue_active", "revenue_reactive", "cost"]
    sums, daily = [Sums(periods, len(data.gen)) for _ in names], Sums(days, len(data.gen))
    for rows, blocks in simulated.blocks("dispatch", names, np.isin(days.code, days.code[periods.counted])):
        for own, block in zip(sums, blocks, strict=True):
            own.add(rows, block)
        daily.add(rows, blocks[3] - blocks[1] - np.nan_to_num(blocks[2]))
    energy, *revenues, cost = (own.totals for own in sums)
    at = np.flatnonzero(periods.counted)
    shares = periods.weights[at] / days.hours[days.code[at]]
    spread = sparse.csr_array((shares, (periods.code[at], days.code[at])), shape=(periods.count, days.count))
    owed = np.where(np.isnan(cost), np.nan, spread @ np.fmax(daily.totals, 0.0))
    columns = {"bus": frames.generators(data)["bus"].to_numpy(), "mwh": energy} | _split(revenues, "revenue")
    return columns | {"cost": cost, "profit": columns["revenue"] - cost, "make_whole": owed}


def _surplus(simulated: Simulated, periods: Periods) -> tuple[pd.Index, list[Floats]]:
    """The components that any interval has, and the active and the reactive money of each by period."""
    stored = simulated.columns("surplus", ["interval", "item", *_PARTS], periods.counted)
    codes, items = pd.factorize(stored["item"])
    found = []
    for part in _PARTS:
        rates = np.full((len(simulated), len(items)), np.nan if np.isnan(stored[part]).all() else 0.0)
        rates[stored["interval"], codes] = stored[part]
        sums = Sums(periods, len(items))
        sums.add(slice(None), rates)
        found.append(sums.totals)
    return pd.Index(items, name="component"), found


def _rights(simulated: Simulated, data: CaseData, ftrs: Any, periods: Periods) -> tuple[pd.Index, Columns]:
    """A right's ``price`` is in $/MW over the time. Its ``failed`` are the intervals without one."""
    rights, source, sink = read_rights(data, ftrs, data.to_labels(data.bus_on.astype(float)) > 0)
    (name, index), *facts = rights.items()
    spreads = np.full((len(simulated), len(source)), np.nan)
    for rows, blocks in simulated.blocks("prices", ["energy", "congestion"], periods.counted):
        spreads[rows] = sum(block[:, sink] - block[:, source] for block in blocks)
    sums, failed = Sums(periods, len(source)), np.zeros((periods.count, len(source)), dtype=np.intp)
    sums.add(slice(None), spreads)
    np.add.at(failed, periods.code[periods.chosen], np.isnan(spreads[periods.chosen]))
    for row in np.flatnonzero(np.isnan(sums.totals).all(axis=0) & periods.counted.any())[:1]:
        ends = rights["source"][row], rights["sink"][row]
        raise CaseError(
            f"ftrs: bus {ends[0]} or bus {ends[1]} never has a price; correct or remove that right"
        )
    paid = {"price": sums.totals, "payout": rights["mw"] * sums.totals + 0.0, "failed": failed}
    return pd.Index(index, name=name), dict(facts) | paid
