"""The input tables, checked against the case and lined up by interval."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.index import positions
from lmpcore.commitment.settings import read_settings
from lmpcore.errors import CaseError, LmpWarning, listed
from lmpcore.formats.change_table import is_change_table, read_scenarios
from lmpcore.options import Options
from lmpcore.pricing.pricer import uncoupled_notice
from lmpcore.studies.simulation.columns import Sheet, open_sheet
from lmpcore.studies.simulation.horizons import coupled_timeline, read_state
from lmpcore.studies.simulation.labels import Calendar, Labels, kind_of
from lmpcore.studies.simulation.outages import read_outages
from lmpcore.studies.simulation.schedule import Profile, Schedule, own_load
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.timeline import Timeline, common_hours, interval_hours, run_length
from lmpcore.studies.simulation.vocabulary import Vocabulary, bus_groups

# Values up to _FACTOR, for something that the case puts at over _POWER MW, look like factors and not MW.
_FACTOR, _POWER = 1.5, 15.0

# The tables that have a column for each element of one kind.
_ELEMENTS = dict.fromkeys(("availability", "minimum", "offers", "commitment"), "generator") | {
    "ratings": "branch",
    "requirements": "reserve",
}


def read_study(
    data: CaseData,
    options: Options,
    *,
    horizon: Any,
    lookahead: Any,
    restart: Any,
    initial: Any,
    mip_gap: Any,
    time_limit: Any,
    **inputs: Any,
) -> Study:
    """The ``inputs`` are those of `read_series`."""
    coupling = {"lookahead": lookahead or None, "restart": restart, "initial": initial}
    for name in [name for name, value in coupling.items() if horizon is None and value is not None][:1]:
        raise CaseError(f"{name} applies only to coupled intervals; give horizon too, such as horizon=24")
    if search := read_settings(inputs["commitment"], mip_gap, time_limit):
        inputs["commitment"] = None
        if horizon is None:
            raise CaseError(
                "commitment='optimal' weighs starts against the hours that follow them; give horizon too, "
                "such as horizon=24 and lookahead=12"
            )
    state, buses = None if initial is None else read_state(data, initial), len(data.bus_labels)
    labels, hours, schedule = read_series(data, options, **inputs)
    if horizon is None:
        timeline = Timeline(labels, hours, np.arange(0, len(hours), run_length(len(hours), buses)))
        notice = uncoupled_notice(data)
    else:
        timeline = coupled_timeline(labels, hours, buses, horizon, lookahead, restart)
        unused = (
            not (search or uncoupled_notice(data)) and data.gen[:, c.LABELS["gen"].index("ramp_30")].any()
        )
        notice = (
            f"nothing couples the intervals of {data.name}; to use its ramp_30, read it with enable='ramps'"
            * bool(unused)
        )
    if notice:
        warnings.warn(notice, LmpWarning, stacklevel=4)
    return Study(data, options, timeline, schedule, state, search)


def read_series(
    data: CaseData, options: Options, *, date_order: str | None, timezone: Any, interval: Any, **tables: Any
) -> tuple[Labels, Floats, Schedule]:
    """The intervals, their hours, and the ``tables``, which go by the names that `simulate` gives them."""
    if options.model == "dc" and tables.get("reactive_loads") is not None:
        message = (
            "reactive_loads is ignored, since model='dc' has no reactive power; leave it out, or use 'ac'"
        )
        warnings.warn(message, LmpWarning, stacklevel=5)
    labels, schedule = _read_tables(data, Calendar(date_order, timezone, common_hours(interval)), **tables)
    return labels, interval_hours(labels, interval), schedule


def _read_tables(data: CaseData, calendar: Calendar, loads: Any, **tables: Any) -> tuple[Labels, Schedule]:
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
    for name, kind in _ELEMENTS.items():
        if (source := tables.get(name)) is not None:
            if not (vocabulary := Vocabulary(data, (kind,))).numbers[kind]:
                raise CaseError(
                    f"{name} needs a {kind}, and {data.name} has none; add one, or leave {name} out"
                )
            sheet = open_sheet(source, name, vocabulary, calendar)
            parts[name] = _element_profile(data, sheet, name, parts)[sheet.rows_for(intervals)]
    if (source := tables.get("outages")) is not None:
        parts["outages"] = read_outages(data, source, calendar, intervals)
    return labels, Schedule(**parts)


def _warn(message: str) -> None:
    warnings.warn(message, LmpWarning, stacklevel=8)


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


def _element_profile(data: CaseData, sheet: Sheet, name: str, others: dict[str, Profile]) -> Profile:
    if name == "commitment":
        values = sheet.flags({"on": 1, "off": 0}, "1 for on and 0 for off").astype(float)
    else:
        values = sheet.numbers(complete=False)
    profile = Profile.direct(values, [number - 1 for _, number in sheet.elements])
    if name in ("availability", "commitment") and len(
        off := profile.at[~data.gen_on[profile.at] & (values > 0).any(axis=0)]
    ):
        _warn(
            f"{sheet.table.source} {'commits' if name == 'commitment' else 'gives power to'} generator "
            f"{listed((off + 1).tolist())}, which is out of service in the case and stays so"
        )
    if name == "availability":
        lowest = np.minimum(data.gen[profile.at, c.PMIN], 0.0)
        sheet.refuse(values < lowest, "is negative; give the MW that the unit can produce")
        _warn_of_factors(sheet, values, data.gen[profile.at, c.PMAX])
    elif name == "ratings":
        sheet.refuse(values < 0, "is negative; give MVA, or 0 for no limit")
        _warn_of_factors(sheet, values, data.branch[profile.at, c.RATE_A])
    elif name == "requirements":
        sheet.refuse(values < 0, "is negative; give 0 or more MW")
    elif name == "minimum":
        # Where the availability is given, a higher minimum comes down to it.
        fixed = ~np.isin(profile.at, others["availability"].at if "availability" in others else ())
        above = (profile.values > data.gen[profile.at, c.PMAX]) & fixed
        sheet.refuse(above, "is above the unit's pmax; lower it, or raise pmax with availability")
    return profile
