"""The one-screen summary of a result."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lmpcore.pricing.binding import Binding
from lmpcore.pricing.components import PARTS
from lmpcore.pricing.explanation import money, printable, quantity, wrapped
from lmpcore.pricing.priced import Priced
from lmpcore.views import market_tables, summary

# This many buses are shown from each end of the price range, and this many limits.
_BUSES, _LIMITS = 4, 6

# Wide enough that a file or a pipe gets unbroken lines.
_FILE_WIDTH = 200

_NOTE_WIDTH = 80


def print_summary(result: Priced, stream: TextIO) -> None:
    figures = text_table(None, ((title, "".join(rest)) for title, *rest in summary.headlines(result)), "ll")
    head = Text(printable(summary.title(result)), style="bold"), figures
    of_market = (_market_table(make(result)) for _, make in market_tables.MARKET.values())
    tables = _bus_table(result), _limit_table(result), *of_market
    notes = (printable(line) for note in summary.notes(result) for line in wrapped(note, _NOTE_WIDTH))
    print_parts(stream, head, (*tables, Text("\n".join(notes))))


def print_parts(stream: TextIO, head: Iterable[Text | Table], parts: Iterable[Any]) -> None:
    """The head, then each part that is not empty after a blank line."""
    console = Console(file=stream, highlight=False, width=None if stream.isatty() else _FILE_WIDTH)
    with console.capture() as capture:
        for line in head:
            console.print(line)
        for part in filter(None, parts):
            console.print()
            console.print(part)
    stream.write("".join(line.rstrip() + "\n" for line in capture.get().splitlines()))


def text_table(header: Sequence[str] | None, rows: Iterable[Sequence[str]], sides: str) -> Table:
    """``sides`` has an "l" or an "r" for each column. Cells are never read as markup, and never cut."""
    table = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False)
    table.pad_edge, table.collapse_padding = False, bool(header)
    for title, side in zip(header or [""] * len(sides), sides, strict=True):
        table.add_column(Text(title), justify="left" if side == "l" else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _bus_table(result: Priced) -> Table:
    buses, own = result.buses, summary.bus_names(result.data)
    priced = np.flatnonzero(~np.isnan(buses["lmp"]))
    order = priced[np.argsort(-buses["lmp"][priced].round(6), kind="stable")]
    shown = order if len(order) <= 2 * _BUSES else np.append(order[:_BUSES], order[-_BUSES:])
    reactive = result.model.reactive
    names = ["lmp", *(part for part in PARTS if reactive or part != "voltage"), *["rlmp"] * reactive]
    rows = []
    for place, at in enumerate(shown.tolist()):
        end = {0: "Dearest", _BUSES: "Cheapest"}.get(place, "") if len(shown) < len(order) else ""
        cells = [end, f"{buses['bus'][at]} {own[at]}".strip(), *(money(buses[name][at]) for name in names)]
        rows.append(cells + [f"{buses['vm'][at]:.3f}"] * reactive)
    header = [
        "",
        "Bus",
        *(name.upper() if "lmp" in name else name.title() for name in names),
        *["V"] * reactive,
    ]
    first = 0 if len(shown) < len(order) else 1
    sides = "ll" + "r" * (len(header) - 2)
    return text_table(header[first:], [row[first:] for row in rows], sides[first:])


def _market_table(columns: list[market_tables.Column]) -> Table | None:
    """Of a long table, the rows whose last column is largest."""
    if not (rows := list(zip(*(column.cells for column in columns), strict=True))):
        return None
    header = [f"{column.title} {column.unit or ''}".strip() for column in columns]
    if len(rows) > _LIMITS:
        header[0] += f" ({_LIMITS} of {len(rows):,})"
        rows.sort(key=lambda row: -float(row[-1].replace(",", "")))
    return text_table(
        header, rows[:_LIMITS], "".join("l" if column.unit is None else "r" for column in columns)
    )


def _most_telling(limits: list[Binding]) -> list[Binding]:
    """Shadow prices of different kinds have different units, so the kinds take turns at the places."""
    kinds: dict[str, list[Binding]] = {}
    for row in sorted(limits, key=lambda row: row.unit not in ("MW", "MVA")):
        kinds.setdefault(row.kind, []).append(row)
    turns = sorted((turn, at, row) for at, own in enumerate(kinds.values()) for turn, row in enumerate(own))
    return [row for _, _, row in sorted(turns[:_LIMITS], key=lambda entry: entry[1])]


def _limit_table(result: Priced) -> Table | None:
    """Interfaces and reserves have tables of their own."""
    if not (limits := [row for row in result.binding if row.kind not in ("interface", "reserve")]):
        return None
    shown, exceeded = _most_telling(limits), any(row.violation for row in limits)
    title = (
        f"Binding limits ({len(shown)} of {len(limits):,})" if len(shown) < len(limits) else "Binding limits"
    )
    rows = [
        [row.name, quantity(row.limit, row.unit), money(row.shadow_price), row.price_unit]
        + [quantity(row.violation, row.unit) if row.violation else ""] * exceeded
        for row in shown
    ]
    header = [title, "Limit", "Shadow price", ""] + ["Past it by"] * exceeded
    return text_table(header, rows, "lrrl" + "r" * exceeded)
