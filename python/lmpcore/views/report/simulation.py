"""The report of a simulation: its extreme intervals, its ranking and its settlement, as plain text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmpcore.case.data import CaseData
from lmpcore.errors import LmpError
from lmpcore.pricing.binding import PRICE_UNITS
from lmpcore.pricing.explanation import HALF_CENT, Block
from lmpcore.studies.simulation.analysis.difference import account_of, price_difference
from lmpcore.studies.simulation.analysis.groups import Groups
from lmpcore.studies.simulation.analysis.periods import Periods
from lmpcore.studies.simulation.analysis.settlement import settlement
from lmpcore.studies.simulation.replay import Replay
from lmpcore.studies.simulation.result import Simulated
from lmpcore.studies.simulation.timeline import clock_times
from lmpcore.views.report import content
from lmpcore.views.report.charts import Charts, natural_groups
from lmpcore.views.report.content import Column, Table, amounts
from lmpcore.views.report.page import destination, template_of, write_page
from lmpcore.views.simulation_summary import Summary

_MOST_LIMITS, _MOST_UNITS, _MOST_DAYS = 500, 2000, 62

# The columns of the settlement's tables, with their titles and units. Any other is money.
_TITLES = {
    "hours": ("Priced", "h"),
    "failed": ("Failed", "intervals"),
    "mwh": ("Energy", "MWh"),
    "mw": ("Right", "MW"),
    "price": ("Price", "$/MW"),
    "ftr_payout": ("FTR payout", "$"),
    "start_cost": ("Starts and stops", "$"),
    "make_whole": ("Make-whole", "$"),
}
_NUMBERS = ("bus", "source", "sink")


class Account(NamedTuple):
    """An explanation under a title. ``at`` is its point in the charts, and ``label`` its interval."""

    title: str
    head: Sequence[str]
    blocks: Sequence[Block] = ()
    notes: Sequence[str] = ()
    at: int | None = None
    label: str = ""


def write_report(simulated: Simulated, replay: Replay, path: Any, hubs: Any, by: Any, ftrs: Any) -> None:
    target, template = destination(path), template_of("simulation.html")
    summary = Summary(simulated)
    charts, notes = Charts(simulated, summary.overview), summary.failures()
    said = [f"model {simulated.store.model}"]
    parts: dict[str, Any] = dict.fromkeys(("charts", "extremes", "differences", "settlement"), ())
    if simulated.store.version == 1:
        if by is not None or ftrs is not None:
            simulated.study("a settlement")
        notes.append(
            "This folder is in version 1 of the format, which does not hold the case or the loads. Run the "
            "simulation again into a new folder for its dispatch, explanations and settlement."
        )
        if simulated.ok.any():
            parts["charts"] = [charts.prices(hubs), charts.heat_map()]
    elif simulated.ok.any():
        study = simulated.store.study
        data, said = study.data, content.options(study.options, len(simulated.buses))
        if study.timeline.horizons is not None:
            first, stop, reach = study.timeline.horizons[0].tolist()
            said += [f"horizon {stop - first}", *[f"look-ahead {reach - stop}"] * (reach > stop)]
        hubs = natural_groups(data, ("area", "zone")) if hubs is None else hubs
        by = natural_groups(data) if by is None else by
        parts["charts"] = [
            charts.prices(hubs),
            charts.heat_map(),
            charts.dispatch(data, by),
            *charts.market(),
        ]
        parts["extremes"] = list(_extremes(summary, replay, charts.step))
        parts["differences"] = list(_differences(summary))
        parts["settlement"] = _settlement_tables(summary, data, by, ftrs)
    write_page(
        target,
        template,
        ["page.css", "simulation.css", "common.js", "charts.js", "simulation.js"],
        title=f"Simulation of {simulated.name}",
        options=[f"{summary.label(0)} to {summary.label(len(simulated) - 1)}", simulated.tally(), *said],
        headlines=list(summary.headlines()),
        notes=notes,
        time=charts.time(),
        ranking=_ranking(summary.ranking.iloc[:_MOST_LIMITS]),
        ranked=len(summary.ranking),
        **parts,
    )


def _extremes(summary: Summary, replay: Replay, step: int) -> Iterator[Account]:
    """Each at its dearest or cheapest bus. The records are followed by those of other days."""
    seen, days = summary.overview, Periods(summary.simulated, "day").code
    taken: list[tuple[int, int]] = []
    for title, scores, buses in (
        ("Highest price", seen.highest, seen.dearest),
        ("Lowest price", -seen.lowest, seen.cheapest),
        ("Widest spread", seen.highest - seen.lowest, seen.dearest),
        ("Most load shed", np.where(seen.shed > 0, seen.shed, np.nan), seen.dearest),
        ("Highest mean price", seen.mean, seen.dearest),
        ("Highest price on another day", seen.highest, seen.dearest),
        ("Lowest price on another day", -seen.lowest, seen.cheapest),
    ):
        if title.endswith("another day"):
            scores = np.where(
                np.isin(days, [days[at] for at, bus in taken if bus == buses[at]]), np.nan, scores
            )
        if np.isnan(scores).all() or (at := int(np.nanargmax(scores)), buses[at]) in taken:
            continue
        taken.append((at, buses[at]))
        place = at // step, summary.label(at)
        try:
            told = replay.priced(at).explain(int(summary.simulated.buses[int(buses[at])]))
        except LmpError as error:
            yield Account(title, ["This interval cannot be explained."], (), [str(error)], *place)
        else:
            yield Account(title, str(told).splitlines()[:2], content.blocks_of(told), told.notes, *place)


def _differences(summary: Summary) -> Iterator[Account]:
    simulated, means = summary.simulated, summary.overview.bus_means
    if np.nanmax(means) - np.nanmin(means) >= HALF_CENT:
        for title, at in (("Dearest bus", np.nanargmax(means)), ("Cheapest bus", np.nanargmin(means))):
            found = price_difference(
                simulated, int(simulated.buses[int(at)]), "system", None, Periods(simulated)
            )
            head, block, notes = account_of(found)
            yield Account(title, [head], [block], notes)


def _table(columns: list[Column]) -> Table:
    return Table(columns, [None] * len(columns[0].cells))


def _ranking(ranking: pd.DataFrame) -> Table:
    violated = [Column("Violated", "h", _hours(ranking["hours_violated"]))] * bool(
        ranking["hours_violated"].any()
    )
    return _table(
        [
            Column("Limit", None, list(ranking.index)),
            Column("Binding", "h", _hours(ranking["hours"])),
            *violated,
            Column("Mean", "shadow price", amounts(ranking["mean_shadow_price"])),
            Column("Highest", "shadow price", amounts(ranking["max_shadow_price"])),
            Column("Unit", None, [PRICE_UNITS[unit] for unit in ranking["unit"]]),
            Column("Rent", "$", amounts(ranking["rent"], 0)),
        ]
    )


def _hours(hours: pd.Series) -> list[str]:
    return amounts(hours, 0 if (hours == hours.round()).all() else 2)


def _money(title: str, names: Iterable[Any], frame: pd.DataFrame) -> Table:
    """Columns that hold nothing are left out."""
    columns = [Column(title, None, list(map(str, names)))]
    for key, values in frame.items():
        name, unit = _TITLES.get(str(key), (str(key).replace("_", " ").capitalize(), "$"))
        if key in _NUMBERS:
            columns.append(Column(name, "", list(map(str, values))))
        elif values.fillna(0).any() or key in ("total", "profit", "payout"):
            columns.append(
                Column(
                    name,
                    unit,
                    _hours(values) if unit == "h" else amounts(values, 2 * (key in ("mw", "price"))),
                )
            )
    return _table(columns)


def _settlement_tables(summary: Summary, data: CaseData, by: Any, ftrs: Any) -> dict[str, Any]:
    simulated, whole = summary.simulated, summary.money
    tables: dict[str, Any] = {}
    for key, title in (("totals", "Amount"), ("components", "Surplus from")):
        frame = getattr(whole, key)
        names = [name.replace("_", " ").capitalize().replace("Dc", "DC") for name in frame.index]
        tables[key] = _money(title, names, frame if frame["reactive"].notna().any() else frame[["total"]])
    dated, days = clock_times(simulated.labels) is not None, Periods(simulated, "day")
    period = "day" if days.count <= _MOST_DAYS else "month" if dated else "week"
    grouped, more = settlement(simulated, ftrs, by, Periods(simulated, period)), {}
    if grouped.periods is not None:
        names = [
            str(label)[: {"day": 10, "month": 7}[period] if dated else None]
            for label in grouped.periods.index
        ]
        more["periods"] = f"By {period}", _money(period.title() if dated else "From", names, grouped.periods)
    if by is not None:
        groups, frame = Groups(data, by), _over_all_periods(grouped.generators)
        more["groups"] = (
            f"Generators by {groups.name}",
            _money(groups.name.capitalize(), list(map(groups.title, frame.index)), frame),
        )
    units = whole.generators.drop(columns=["active", "reactive"])
    units = units[units.drop(columns="bus").abs().max(axis=1) > HALF_CENT]
    shown = units.sort_values("revenue", ascending=False, kind="stable").iloc[:_MOST_UNITS]
    names = [
        f"{number} {data.gen_names[number - 1] if data.gen_names else ''}".strip() for number in shown.index
    ]
    some = f", the {len(shown):,} of {len(units):,} with the most revenue" * (len(shown) < len(units))
    more["generators"] = f"Generators{some}", _money("Generator", names, shown)
    if whole.storage is not None:
        more["stores"] = (
            "Storage",
            _money("Store", whole.storage.index, whole.storage.drop(columns=["active", "reactive"])),
        )
    if grouped.ftrs is not None:
        own = grouped.ftrs.loc[grouped.ftrs.index[0][0], ["source", "sink", "mw"]]
        sums = (
            grouped.ftrs[["price", "payout", "failed"]]
            .groupby(np.arange(len(grouped.ftrs)) % len(own))
            .sum(min_count=1)
        )
        more["ftrs"] = (
            "Transmission rights",
            _money("Right", own.index, sums.assign(**own.reset_index(drop=True))[[*own, *sums]]),
        )
    return tables | {"more": more}


def _over_all_periods(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns=["active", "reactive"]).groupby(level=-1, dropna=False).sum(min_count=1)
