"""What is said of a simulation as a whole: in a terminal, in a notebook and at the top of its report."""

from __future__ import annotations

import html
from collections.abc import Iterator
from functools import cached_property
from typing import TextIO

import numpy as np
import pandas as pd
from rich.text import Text

from lmpcore.errors import listed
from lmpcore.pricing.binding import PRICE_UNITS
from lmpcore.pricing.explanation import money, printable
from lmpcore.studies.simulation.analysis import quantities
from lmpcore.studies.simulation.analysis.congestion import congestion
from lmpcore.studies.simulation.analysis.overview import overview
from lmpcore.studies.simulation.analysis.periods import Periods
from lmpcore.studies.simulation.analysis.repairs import repairs
from lmpcore.studies.simulation.analysis.settlement import Totals, settlement
from lmpcore.studies.simulation.result import Simulated
from lmpcore.views.summary import Headline
from lmpcore.views.terminal import print_parts, text_table

_LIMITS, _FAILURES = 5, 5


class Summary:
    """A folder of version 1 gives less, and a simulation in which nothing was priced gives no figures."""

    def __init__(self, simulated: Simulated) -> None:
        self.simulated, self.periods = simulated, Periods(simulated)
        self.overview, self.ranking = overview(simulated), congestion(simulated, "constraint", self.periods)

    @cached_property
    def money(self) -> Totals:
        return settlement(self.simulated, None, None, self.periods)

    def label(self, position: int) -> str:
        return self.simulated.labels.part([position]).as_written()[0]

    def headlines(self) -> Iterator[Headline]:
        simulated, seen, hours = self.simulated, self.overview, self.simulated.hours
        if not simulated.ok.any():
            return
        without = f", without {failed:,} that failed" if (failed := self.periods.failed[0]) else ""
        covered = f"over {self.periods.hours[0]:,.6g} h{without}"
        yield Headline("Cost", f"{quantities.total_cost(simulated):z,.0f} $", " ", covered)
        weights = np.fmax(seen.load, 0.0) * hours
        if weights.sum() > 0:
            mean = np.nansum(seen.mean * weights) / weights.sum()
            yield Headline("Mean LMP", f"{money(mean)} $/MWh", ", ", "weighted by load")
        for title, prices, buses, at in (
            ("Highest LMP", seen.highest, seen.dearest, int(np.nanargmax(seen.highest))),
            ("Lowest LMP", seen.lowest, seen.cheapest, int(np.nanargmin(seen.lowest))),
        ):
            where = f"at bus {simulated.buses[buses[at]]}, {simulated.labels.part([at]).as_names()[0]}"
            yield Headline(title, f"{money(prices[at])} $/MWh", " ", where)
        if simulated.store.version == 1:
            return
        lost = {
            "shed": seen.shed,
            "curtailed": np.nansum(quantities.curtailment(simulated).to_numpy(), axis=1),
        }
        more = [
            f"{mwh:,.1f} MWh {name}" for name, mw in lost.items() if (mwh := np.nansum(mw * hours)) >= 0.05
        ]
        detail = "; ".join([f"peak {np.nanmax(seen.load):,.1f} MW", *more])
        yield Headline("Load", f"{np.nansum(seen.load * hours):z,.0f} MWh", "; ", detail)
        earned = f"generators get {self.money.generator_revenue:z,.0f} $"
        yield Headline("Loads pay", f"{self.money.load_payment:z,.0f} $", "; ", earned)
        for title, amount in (
            ("Storage earns", self.money.storage_revenue),
            ("Reserves earn", self.money.reserve_payment),
        ):
            if round(amount):
                yield Headline(title, f"{amount:,.0f} $")
        losses = f"loss surplus {self.money.loss_surplus:z,.0f} $"
        yield Headline("Congestion rent", f"{self.money.congestion_rent:z,.0f} $", "; ", losses)
        if simulated.store.study.search:
            yield from self._commitment()

    def _commitment(self) -> Iterator[Headline]:
        gap = f"largest gap {self.simulated.status['gap'].max():.2%}"
        yield Headline("Starts and stops", f"{self.money.start_cost:z,.0f} $", "; ", gap)
        for reason, units in repairs(self.simulated).groupby("reason"):
            shown = listed(units.index.tolist())
            detail = f"net of their energy; generator {shown}, {units['hours'].sum():,.6g} h in all"
            yield Headline(f"Run for {reason}", f"{units['net_cost'].sum():z,.0f} $", " ", detail)

    def limits(self) -> tuple[list[str], list[list[str]]]:
        """The head of the ranking: a header and rows."""
        shown = self.ranking.iloc[:_LIMITS]
        some = f" ({len(shown)} of {len(self.ranking):,})" * (len(shown) < len(self.ranking))
        rows = [
            [
                str(name),
                f"{row.hours:,.6g}",
                money(row.mean_shadow_price),
                PRICE_UNITS[row.unit],
                dollars(row.rent),
            ]
            for name, row in shown.iterrows()
        ]
        return [f"Binding limits{some}", "Hours", "Mean shadow price", "", "Rent in $"], rows

    def failures(self) -> list[str]:
        """The first reason is given in full. The others are mostly like it."""
        failed = self.simulated.failed()
        lines = [f"{len(failed):,} failed, with NaN prices:"] * bool(len(failed))
        # The intervals of a horizon fail together.
        firsts = [row for row in failed.index if self.simulated.timeline.horizon_of(row).start == row]
        for row in firsts[:_FAILURES]:
            first, *rest = failed["reason"][row].splitlines() or [""]
            whole = row == failed.index[0]
            reason = first if whole else " ".join(map(str.strip, [first, *rest[:1]]))
            lines += [
                f"  {self.label(row)}  {failed['status'][row]}: {reason}",
                *(f"    {each}" for each in rest * int(whole)),
            ]
        if len(firsts) > _FAILURES:
            lines.append(f"  and {len(firsts) - _FAILURES:,} more, whose reasons are in the status table")
        return list(map(printable, lines))


def dollars(amount: float) -> str:
    return "–" if pd.isna(amount) else f"{amount:z,.0f}"


def print_summary(simulated: Simulated, stream: TextIO, aside: str = "") -> None:
    summary = Summary(simulated)
    (header, rows), figures = (
        summary.limits(),
        [(title, "".join(rest)) for title, *rest in summary.headlines()],
    )
    title = Text(printable(f"{simulated.name}: {simulated.tally()}{aside}"), style="bold")
    print_parts(
        stream,
        [title, *[text_table(None, figures, "ll")] * bool(figures)],
        [rows and text_table(header, rows, "lrrlr")],
    )
    stream.write("".join(f"{line}\n" for line in summary.failures()))


def as_html(simulated: Simulated) -> str:
    summary, escape = Summary(simulated), html.escape
    figures = "".join(
        f"<tr><th>{title}</th><td>{escape(''.join(rest))}</td></tr>" for title, *rest in summary.headlines()
    )
    caption = f"<caption>Simulation of {escape(simulated.name)}: {simulated.tally()}</caption>"
    header, rows = summary.limits()
    limits = "".join(
        f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>"
        for tag, row in [("th", header), *(("td", each) for each in rows)]
    )
    failures = escape("\n".join(summary.failures()))
    body = f"<table>{caption}{figures}</table>{f'<table>{limits}</table>' * bool(rows)}"
    # The classes keep a notebook from reading the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}{failures and f"<pre>{failures}</pre>"}</div>'
