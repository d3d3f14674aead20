"""The tables of loads, availability and offers, checked against the case and lined up by interval."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.edits import positions
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.change_table import is_change_table, read_scenarios
from lmpcore.options import Options
from lmpcore.studies.simulation.columns import Sheet, Vocabulary, bus_groups, listed, open_sheet
from lmpcore.studies.simulation.labels import Calendar, Labels, kind_of
from lmpcore.studies.simulation.outages import read_outages
from lmpcore.studies.simulation.schedule import Profile, Schedule, own_load
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.timeline import Timeline, common_hours, interval_hours, run_length

# Values up to _FACTOR, for something that the case puts at over _POWER MW, look like factors and not MW.
_FACTOR, _POWER = 1.5, 15.0


def read_study(
    data: CaseData, options: Options, *, date_order: str | None, timezone: Any, interval: Any, **tables: Any
) -> Study:
    labels, schedule = _read_tables(data, Calendar(date_order, timezone, common_hours(interval)), **tables)
    runs = np.arange(0, len(schedule), run_length(len(schedule), len(data.bus_labels)))
    return Study(data, options, Timeline(labels, interval_hours(labels, interval), runs), schedule)


def _read_tables(data: CaseData, calendar: Calendar, loads: Any, **tables: Any) -> tuple[Labels, Schedule]:
    """``tables`` are the optional ones, by the names that `simulate` gives them."""
    by_bus = Vocabulary(data, ("bus", "area", "zone", "scale"))
    if is_change_table(loads):
        tables = read_scenarios(data, loads) | {
            name: each for name, each in tables.items() if each is not None
        }
        loads = tables["loads"]
    sheet = open_sheet(loads, "loads", by_bus, calendar)
    labels = sheet.labels or Labels(pd.RangeIndex(len(sheet.table), name="interval"))
    intervals = labels.values
    _warn_of_repeats(intervals, sheet)
    active = _load_profile(data, sheet, c.PD)
    _warn_of_gaps(data, sheet, active)
    parts: dict[str, Any] = {"loads": active, "following": _following(data, sheet, active)}
    if (source := tables.get("reactive_loads")) is not None:
        sheet = open_sheet(source, "reactive_loads", by_bus, calendar)
        parts["reactive_loads"] = _load_profile(data, sheet, c.QD)[sheet.rows_for(intervals)]
    for name in ("availability", "minimum", "offers"):
        if (source := tables.get(name)) is not None:
            sheet = open_sheet(source, name, Vocabulary(data, ("generator",)), calendar)
            parts[name] = _unit_profile(data, sheet, name, parts)[sheet.rows_for(intervals)]
    if (source := tables.get("outages")) is not None:
        parts["outages"] = read_outages(data, source, calendar, intervals)
    return labels, Schedule(**parts)


def _warn(message: str) -> None:
    warnings.warn(message, LmpWarning, stacklevel=7)


def _warn_of_repeats(intervals: pd.Index, sheet: Sheet) -> None:
    if len(rows := np.flatnonzero(intervals.duplicated())):
        more = f" (like {len(rows) - 1} more)" if len(rows) > 1 else ""
        hint = "; if the clocks went back, timezone (--timezone) tells them apart"
        _warn(
            f"{sheet.table.where(rows[0])}: the interval {intervals[rows[0]]}{more} occurs twice, and both "
            f"rows are priced{hint if kind_of(intervals) == 'local times' else ''}"
        )


def _warn_of_gaps(data: CaseData, sheet: Sheet, profile: Profile) -> None:
    left = own_load(data, c.PD) != 0
    left[profile.at] = False
    if left.any():
        _warn(
            f"{sheet.table.source} does not cover bus {listed(data.bus_labels[left].tolist())}, "
            "where the load stays as it is in the case"
        )


def _warn_of_factors(sheet: Sheet, values: Floats, own: Floats) -> None:
    if 0 < np.fmax.reduce(values, axis=None) <= _FACTOR and own.mean() > _POWER:
        _warn(
            f"{sheet.table.source} is read as MW, but its values look like factors: the case has "
            f"{own.max():g} for {sheet.elements[own.argmax()]}. If they are factors, multiply them out"
        )


def _load_profile(data: CaseData, sheet: Sheet, column: int) -> Profile:
    kinds = sorted({element.kind for element in sheet.elements})
    if len(kinds) > 1:
        raise CaseError(f"{sheet.table.source} mixes columns by {' and by '.join(kinds)}; keep one kind")
    values, own = sheet.numbers(complete=True), own_load(data, column)
    numbers = [element.number for element in sheet.elements]
    if kinds == ["scale"]:
        return Profile(values, np.arange(len(own)), np.zeros(len(own), dtype=np.intp), own)
    if kinds == ["bus"]:
        profile = Profile.direct(values, positions(data, "bus", numbers))
        totals = own[profile.at]
    else:
        source = pd.Index(numbers, dtype=float).get_indexer(pd.Index(bus_groups(data, kinds[0])))
        at = np.flatnonzero(source >= 0)
        # Load at a bus that is out of service is not served, so it gets no share of the area's.
        own = np.where(data.to_labels(data.bus_on.astype(float)) > 0, own, 0.0)
        totals = np.bincount(source[at], own[at], len(numbers)).astype(float)
        empty = np.abs(totals) <= 1e-9 * np.abs(own).sum()
        sheet.refuse((values != 0) & empty, "cannot be spread, as the case has no load there; give it by bus")
        profile = Profile(values, at, source[at], own[at] / np.where(empty, np.inf, totals)[source[at]])
    if column == c.PD:
        _warn_of_factors(sheet, values, totals)
    return profile


def _following(data: CaseData, sheet: Sheet, active: Profile) -> Profile:
    """Reactive load changes by the factor of the active load: the bus's own, or that of its area."""
    pd, qd = own_load(data, c.PD), own_load(data, c.QD)[active.at]
    if sheet.elements[0].kind == "scale":
        return dataclasses.replace(active, weights=qd)
    shares = np.divide(active.weights, pd[active.at], out=np.zeros(len(qd)), where=pd[active.at] != 0)
    factors = np.zeros(active.values.shape[1])
    factors[active.source[shares != 0]] = shares[shares != 0]
    kept = factors[active.source] != 0
    return Profile(active.values, active.at[kept], active.source[kept], (qd * factors[active.source])[kept])


def _unit_profile(data: CaseData, sheet: Sheet, name: str, others: dict[str, Profile]) -> Profile:
    profile = Profile.direct(sheet.numbers(complete=False), [number - 1 for _, number in sheet.elements])
    if name == "availability":
        lowest = np.minimum(data.gen[profile.at, c.PMIN], 0.0)
        sheet.refuse(profile.values < lowest, "is negative; give the MW that the unit can produce")
        _warn_of_factors(sheet, profile.values, data.gen[profile.at, c.PMAX])
        if len(off := profile.at[~data.gen_on[profile.at] & (profile.values > 0).any(axis=0)]):
            _warn(
                f"{sheet.table.source} gives power to generator {listed((off + 1).tolist())}, which is "
                "out of service in the case and stays so"
            )
    elif name == "minimum":
        # Where the availability is given, a higher minimum comes down to it.
        fixed = ~np.isin(profile.at, others["availability"].at if "availability" in others else ())
        above = (profile.values > data.gen[profile.at, c.PMAX]) & fixed
        sheet.refuse(above, "is above the unit's pmax; lower it, or raise pmax with availability")
    return profile
