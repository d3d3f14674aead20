"""The limits that bind, ranked by what they cost over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lmpcore.errors import CaseError
from lmpcore.studies.simulation.analysis.periods import Periods
from lmpcore.studies.simulation.result import Simulated

# The kinds of limit that power is carried through, and so have a rent. Voltage limits are ranked too.
_CARRYING = ("flow", "angle", "dc_line", "interface")
_FACTS = ("kind", "element", "contingency", "contingency_name", "unit")


def congestion(simulated: Simulated, by: str, periods: Periods) -> pd.DataFrame:
    if not isinstance(by, str) or by not in ("constraint", "element", "contingency"):
        raise CaseError(f"by is {by!r}; use 'constraint', 'element' or 'contingency'")
    facts = [name for name in _FACTS if name in simulated.store.layout["constraints"]]
    names = ["interval", "constraint", *facts, "value", "shadow_price", "violation"]
    stored = simulated.columns("constraints", names, periods.counted)
    # A limit's name says which it is, so its other facts are those of its first row.
    limit, found = pd.factorize(stored["constraint"])
    firsts = np.zeros(len(found), dtype=np.intp)
    firsts[limit[::-1]] = np.arange(len(limit))[::-1]
    limits = pd.DataFrame({name: stored[name][firsts] for name in ("constraint", *facts)})
    sides = np.where([name.startswith("minimum") for name in found], -1.0, 1.0)
    sides[~limits["kind"].isin(_CARRYING)] = np.nan
    ranked = limits["kind"].isin([*_CARRYING, *["voltage"] * (by != "contingency")]).to_numpy()
    groups, group = _groups(limits, by)
    rows = np.flatnonzero(periods.counted[stored["interval"]] & ranked[limit])
    interval, limit, price = stored["interval"][rows], limit[rows], stored["shadow_price"][rows]
    # First by group and interval, since two limits of a group that bind together do so for one hour.
    cells, cell = np.unique(interval * len(groups) + group[limit], return_inverse=True)
    interval, member = np.divmod(cells, max(len(groups), 1))
    rent, price = (np.bincount(cell, each) for each in (price * stored["value"][rows] * sides[limit], price))
    violated = np.bincount(cell, stored["violation"][rows]) > 0
    keys, key = np.unique(periods.code[interval] * len(groups) + member, return_inverse=True)
    period, member = np.divmod(keys, max(len(groups), 1))
    weights, highest = periods.weights[interval], np.full(len(keys), -np.inf)
    np.maximum.at(highest, key, price)
    hours = np.bincount(key, weights).astype(float)
    table = groups.iloc[member].assign(
        hours=hours,
        hours_violated=np.bincount(key, weights * violated).astype(float),
        mean_shadow_price=np.bincount(key, weights * price) / hours,
        max_shadow_price=highest,
        rent=np.bincount(key, weights * rent).astype(float),
        failed=periods.failed[period],
    )
    if by == "contingency":  # Its limits need not have one unit.
        table = table.drop(columns=["mean_shadow_price", "max_shadow_price"])
    if periods.index is not None:
        table.index = pd.MultiIndex.from_arrays([periods.index[period], table.index])
    return table.iloc[np.lexsort((-hours, -np.nan_to_num(table["rent"], nan=-np.inf), period))]


def _groups(limits: pd.DataFrame, by: str) -> tuple[pd.DataFrame, Any]:
    """The rows of the ranking with their facts, and the row of each limit."""
    if by == "constraint":
        return limits.set_index("constraint"), np.arange(len(limits))
    if by == "element":
        names = [
            f"{_NOUNS.get(kind, kind)} {number}"
            for kind, number in zip(limits["kind"], limits["element"], strict=True)
        ]
        names = [
            f"angle of {name}" if kind == "angle" else name
            for name, kind in zip(names, limits["kind"], strict=True)
        ]
        facts = limits[["kind", "unit"]]
    else:
        given = limits.get("contingency_name", [""] * len(limits))
        names = [
            name or ("none" if np.isnan(number) else f"branch {number:.0f}")
            for name, number in zip(given, limits["contingency"], strict=True)
        ]
        facts = limits[[]]
    codes, found = pd.factorize(np.array(names, dtype=object))
    return facts.iloc[np.unique(codes, return_index=True)[1]].set_axis(pd.Index(found, name=by)), codes


_NOUNS = {"flow": "branch", "angle": "branch", "voltage": "bus", "dc_line": "DC line"}
