"""The accounts of each interval, times its length, added up by period and by group."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lmpcore.case import columns as c
from lmpcore.case import frames
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError
from lmpcore.pricing.rights import read_rights
from lmpcore.pricing.settlement import RENT, Settlement, covers
from lmpcore.studies.simulation.analysis.groups import Groups
from lmpcore.studies.simulation.analysis.periods import Periods, Sums, known_sum
from lmpcore.studies.simulation.analysis.quantities import numbered
from lmpcore.studies.simulation.parts import Columns
from lmpcore.studies.simulation.result import Simulated
from lmpcore.studies.simulation.tables import SUPPLIERS_MONEY


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Totals(Settlement):
    """A `Settlement` over time. It has the members of that, in $, and these.

    ``generators`` also has ``mwh``, ``start_cost`` and ``make_whole``, and ``storage`` has ``mwh`` net of
    charging. In ``ftrs`` the ``price`` is in $/MW over the time, and ``failed`` counts the intervals in which
    an end has no price.

    Attributes:
        loss_surplus: The loss component of the surplus.
        start_cost: The cost of starts and stops. It is not in a unit's ``cost`` or ``profit``.
        make_whole: What units are owed for the days on which their revenue falls short of their cost, with
            starts and stops.
        hours: The time that is covered.
        failed: How many intervals are left out of every total.
        periods: With a period, the totals of each. Every other table then has the period in its index too.
    """

    loss_surplus: float
    start_cost: float
    make_whole: float
    hours: float
    failed: int
    periods: pd.DataFrame | None

    def _title_and_more_rows(self) -> tuple[str, list[tuple[str, float]]]:
        left_out = (
            f", without {self.failed:,} interval{'s' * (self.failed > 1)} that failed" if self.failed else ""
        )
        rows = [("starts and stops", self.start_cost)] * bool(self.start_cost) + [
            ("make-whole", self.make_whole)
        ]
        return f"Settlement in $, over {self.hours:,.6g} h{left_out}", rows


def settlement(simulated: Simulated, ftrs: Any, by: Any, periods: Periods) -> Totals:
    data = simulated.study("a settlement").data
    groups = Groups(data, by)
    rights = None if ftrs is None else _rights(simulated, data, ftrs, periods)
    paid = _summed(simulated, "prices", ["payment_active", "payment_reactive"], len(simulated.buses), periods)
    loads, units = _split(list(paid.values()), "payment"), _generators(simulated, data, periods)
    stores, (items, surplus) = _storage(simulated, data, periods), _surplus(simulated, periods)
    sides = {"load_payment": loads, "generator_revenue": units} | (
        {"storage_revenue": stores} if stores else {}
    )
    amounts = {
        name: np.array([known_sum(table[part], 1) for part in _PARTS]) for name, table in sides.items()
    }
    amounts["surplus"] = amounts["load_payment"] - sum(list(amounts.values())[1:])
    totals, components = _split(np.stack(list(amounts.values()), axis=-1), "total"), _split(surplus, "total")
    each = dict(zip(amounts, totals["total"].T, strict=True)) | {
        "congestion_rent": components["total"][:, items.isin(RENT)].sum(axis=1),
        "loss_surplus": components["total"][:, items == "loss"].sum(axis=1),
        "start_cost": known_sum(units["start_cost"], 1),
        "make_whole": known_sum(units["make_whole"], 1),
    }
    if awards := [table["reserve_revenue"] for table in (units, stores) if "reserve_revenue" in table]:
        each["reserve_payment"] = known_sum(np.hstack(awards), 1)
    if rights is not None:
        each["ftr_payout"] = rights[1]["payout"].sum(axis=1)
    each = {name: np.where(periods.hours > 0, values, np.nan) for name, values in each.items()}
    whole: dict[str, Any] = {name: float(known_sum(values)) for name, values in each.items()}
    if rights is not None:
        whole["ftrs"] = periods.frame(*rights)
        whole["revenue_adequate"] = covers(whole["congestion_rent"], whole["ftr_payout"], loads["payment"])
    if stores:
        names = pd.Index(market_of(data).storage.names, name="storage")
        whole["storage"] = groups.frame(periods, "storage", names, stores)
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


def _summed(
    simulated: Simulated,
    table: str,
    names: list[str],
    width: int,
    periods: Periods,
    daily: Sums | None = None,
) -> Columns:
    """Each column as periods × elements. ``daily`` gets the profit, in whole days."""
    sums = {name: Sums(periods, width) for name in names}
    wanted = periods.counted if daily is None else np.isin(daily.code, daily.code[periods.counted])
    for rows, blocks in simulated.blocks(table, names, wanted):
        rates = dict(zip(names, blocks, strict=True))
        if "start_cost" in rates:  # A start is paid once, and not by the hour.
            rates["start_cost"] = rates["start_cost"] / simulated.hours[rows, None]
        for name, own in sums.items():
            own.add(rows, rates[name])
        if daily is not None:
            daily.add(rows, _profit(rates) - rates.get("start_cost", 0.0))
    return {name: own.totals for name, own in sums.items()}


def _profit(money: Columns) -> Floats:
    reactive = money["revenue_reactive"]
    others = money.get("reserve_revenue", 0.0) + np.where(np.isnan(reactive), 0.0, reactive)
    return money["revenue_active"] + others - money["cost"]


def _suppliers(
    simulated: Simulated, table: str, buses: Any, periods: Periods, daily: Sums | None = None
) -> Columns:
    names = [name for name in simulated.store.layout[table] if name in ("p", *SUPPLIERS_MONEY, "start_cost")]
    sums = _summed(simulated, table, names, len(buses), periods, daily)
    columns = {"bus": buses, "mwh": sums["p"]} | _split(
        [sums[f"revenue_{part}"] for part in _PARTS], "revenue"
    )
    columns |= {name: sums[name] for name in ("reserve_revenue", "cost") if name in sums}
    return columns | {"profit": _profit(sums)} | {name: sums[name] for name in sums.keys() & {"start_cost"}}


def _storage(simulated: Simulated, data: CaseData, periods: Periods) -> Columns:
    if "storage" not in simulated.store.layout:
        return {}
    return _suppliers(simulated, "storage", frames.market_table(data, "storage")["bus"].to_numpy(), periods)


def _generators(simulated: Simulated, data: CaseData, periods: Periods) -> Columns:
    """A unit is made whole for each day, and that payment is spread over the day's hours."""
    days, at = Periods(simulated, "day"), np.flatnonzero(periods.counted)
    daily = Sums(days, len(data.gen))
    columns = _suppliers(simulated, "dispatch", data.gen[:, c.GEN_BUS].astype(np.int64), periods, daily)
    shares, nothing = periods.weights[at] / days.hours[days.code[at]], 0.0 * np.abs(columns["cost"])
    spread = sparse.csr_array((shares, (periods.code[at], days.code[at])), shape=(periods.count, days.count))
    columns.setdefault("start_cost", nothing)
    return columns | {"make_whole": nothing + spread @ np.fmax(-daily.totals, 0.0)}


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
