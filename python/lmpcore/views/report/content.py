"""What the report says, as plain text and numbers. Nothing here is markup."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from lmpcore.options import Options
from lmpcore.pricing.binding import Binding
from lmpcore.pricing.components import PARTS
from lmpcore.pricing.explanation import Block, Explanation, money, quantity
from lmpcore.pricing.priced import Priced
from lmpcore.views import market_tables
from lmpcore.views.layout import Points
from lmpcore.views.market_tables import Column, amounts
from lmpcore.views.network_map import network_map
from lmpcore.views.palette import QUANTITIES, scale_of
from lmpcore.views.summary import bus_names

# The map's size in its own units, which are about a pixel each.
_WIDTH, _HEIGHT, _MARGIN = 800, 560, 40


class Table(NamedTuple):
    """Choosing a row chooses the bus at that position in ``buses``."""

    columns: list[Column]
    buses: list[int | None]

    def rows(self) -> Any:
        return zip(self.buses, zip(*(column.cells for column in self.columns), strict=True), strict=True)


def options(given: Options, buses: int) -> list[str]:
    """All that the prices and their split depend on, beside the case."""
    said = [f"{buses:,} bus{'es' * (buses != 1)}"]
    for name in ("model", "losses", "flow_limit", "reactive_reference", "reference", "contingencies", "seed"):
        if (value := getattr(given, name)) is not None:
            listed = "weights" if name == "reference" else "as listed"
            said.append(f"{name.replace('_', ' ')} {value if isinstance(value, str | Integral) else listed}")
    for name, price in vars(given.penalties).items() if given.penalties else ():
        if price is not None:
            unit = "$/h per p.u." if name == "voltage" else "$/MWh"
            said.append(f"{name.replace('_', ' ')} penalty {quantity(price, unit)}")
    return said


def bus_table(result: Priced) -> Table:
    buses, names, reactive = result.buses, bus_names(result.data), result.model.reactive
    columns = [Column("Bus", "", list(map(str, buses["bus"].tolist())))]
    columns += [Column("Name", None, names)] * any(names)
    columns.append(Column("LMP", "$/MWh", amounts(buses["lmp"])))
    for part in PARTS:
        columns += [Column(part.title(), "$/MWh", amounts(buses[part]))] * (reactive or part != "voltage")
    if reactive:
        columns.append(Column("RLMP", "$/MVArh", amounts(buses["rlmp"])))
        columns.append(Column("V", "p.u.", amounts(buses["vm"], 3)))
    columns.append(Column("Load", "MW", amounts(buses["pd"], 1)))
    for key, title in (("shed", "Shed"), ("surplus", "Spilt")):
        if np.nansum(buses.get(key, 0.0)):
            columns.append(Column(title, "MW", amounts(buses[key], 1)))
    return Table(columns, list(range(len(names))))


def _positions(result: Priced) -> dict[int, int]:
    return {number: at for at, number in enumerate(result.buses["bus"].tolist())}


def limit_table(result: Priced) -> Table:
    """Shadow prices of different kinds have different units, so each kind stays together."""
    limits = sorted(result.binding, key=lambda row: (row.unit not in ("MW", "MVA"), row.kind))
    columns = [
        Column("Limit", None, [row.name for row in limits]),
        Column("At", "", [quantity(row.limit, row.unit) for row in limits]),
        Column("Shadow price", "", [money(row.shadow_price) for row in limits]),
        Column("Unit", None, [row.price_unit for row in limits]),
    ]
    if any(row.violation for row in limits):
        past = [quantity(row.violation, row.unit) if row.violation else "–" for row in limits]
        columns.append(Column("Past it by", "", past))
    at = _positions(result)
    return Table(columns, [at.get(_bus_of(result, row)) for row in limits])


def _bus_of(result: Priced, limit: Binding) -> int:
    """-1 for a limit that is at no one place."""
    if limit.kind in ("voltage", "load_shed", "surplus"):
        return limit.element
    if limit.kind not in ("flow", "angle", "dc_line"):
        return -1
    lines = result.dc_lines if limit.kind == "dc_line" else result.branches
    return int(lines["to_bus"][limit.element - 1])


def other_tables(result: Priced) -> Iterator[tuple[str, str, Table]]:
    """The key and the title of each that has rows."""
    for key, (title, make) in (market_tables.MARKET | market_tables.CAVEATS).items():
        if count := len((columns := make(result))[0].cells):
            yield key, title, Table(columns, [None] * count)


def reserve_accounts(result: Priced) -> list[str]:
    return [repr(result.explain_reserve(at + 1)) for at in np.flatnonzero(result.reserves["price"]).tolist()]


def settlement_tables(result: Priced) -> dict[str, Table]:
    settlement, tables = result.settlement(), {}
    for key, title, frame in (
        ("totals", "Amount", settlement.totals),
        ("components", "Surplus from", settlement.components),
    ):
        if key == "totals" and settlement.reserve_payment:
            frame.loc["reserve_payment", "total"] = settlement.reserve_payment
        names = [name.replace("_", " ").capitalize().replace("Dc", "DC") for name in frame.index]
        shown = ("active", "reactive", "total") if result.model.reactive else ("total",)
        columns = [Column(name.title(), "$/h", amounts(frame[name])) for name in shown]
        tables[key] = Table([Column(title, None, names), *columns], [None] * len(names))
    on, at = result.generators["in_service"], _positions(result)
    units, own = settlement.generators[on], result.data.gen_names
    columns = [Column("Generator", "", list(map(str, units.index)))]
    columns += [Column("Name", None, [own[number - 1] for number in units.index])] if own else []
    columns += [
        Column("Bus", "", list(map(str, units["bus"]))),
        Column("Output", "MW", amounts(result.generators["p"][on], 1)),
        *_money_columns(units),
    ]
    tables["generators"] = Table(columns, [at.get(bus) for bus in units["bus"]])
    if (stores := settlement.storage) is not None:
        columns = [Column("Store", None, list(stores.index)), *_money_columns(stores)]
        tables["stores"] = Table(columns, [at.get(bus) for bus in stores["bus"]])
    return tables


def _money_columns(table: Any) -> list[Column]:
    shown = (name for name in ("revenue", "reserve_revenue", "cost", "profit") if name in table)
    return [Column(name.replace("_", " ").capitalize(), "$/h", amounts(table[name])) for name in shown]


def prices(result: Priced) -> list[dict[str, Any]]:
    """For each price, its colours and the account of every bus. A text that repeats is stored once.

    The page opens at the ``first`` bus, which is the one with the most to explain.
    """
    found = []
    for price in ("lmp", "rlmp")[: 1 + result.model.reactive]:
        values, energy = result.buses[price], result.buses["energy" if price == "lmp" else "rlmp_energy"]
        texts: defaultdict[str, int] = defaultdict()
        texts.default_factory = texts.__len__
        accounts = [_account(each, texts) for each in result.explanations(price)]
        scale = scale_of(values)
        ticks = amounts(np.linspace(scale.low, scale.high, 3), 2 if scale.high - scale.low > 0.05 else 5)
        found.append(
            QUANTITIES[price]._asdict()
            | {
                "values": amounts(values),
                "first": int(np.nan_to_num(np.abs(values - energy), nan=-1.0).argmax()),
                "colours": scale.colours(values),
                "ticks": ["≤ " * scale.below + ticks[0], ticks[1], "≥ " * scale.above + ticks[2]],
                "accounts": accounts,
                "texts": list(texts),
            }
        )
    return found


def blocks_of(explanation: Explanation) -> list[Block]:
    return [block for block in explanation._blocks if block.rows]


def _account(explanation: Explanation, texts: dict[str, int]) -> list[Any]:
    """The components, then blocks as a title with rows of an amount and a text, then the notes."""
    parts = [] if math.isnan(explanation.lmp) else list(map(money, explanation.components.values()))
    blocks = [
        [texts[title], [[amount, texts[text]] for amount, text in rows]]
        for title, rows in blocks_of(explanation)
    ]
    return [parts, blocks, [texts[note] for note in explanation.notes]]


def drawing(result: Priced, coordinates: Any) -> dict[str, Any]:
    """The map in the page's units, with y downwards."""
    shown = network_map(result, coordinates)
    points = np.concatenate([shown.buses, *(stroke.ends.ravel() for stroke in shown.strokes)])
    points = points[~np.isnan(points)]
    wide, high, sides = np.ptp(points.real), np.ptp(points.imag), shown.label_sides()
    margin = _MARGIN if len(sides) else _MARGIN / 3
    height = _HEIGHT if len(points) > 100 else 0.7 * _HEIGHT
    zoom = 1 / (max(wide / (_WIDTH - 2 * margin), high / (height - 2 * margin)) or 1.0)
    centre = complex(points.real.min() + wide / 2, points.imag.min() + high / 2)

    def placed(places: Points) -> list[Any]:
        moved = ((places - centre) * zoom).conj() + complex(_WIDTH, height) / 2
        return np.stack([moved.real, moved.imag], axis=-1).round(2).tolist()

    paths = ["".join(f"M{a} {b}L{c} {d}" for (a, b), (c, d) in placed(each.ends)) for each in shown.strokes]
    return {
        "size": (_WIDTH, round(height)),
        "dot": round(1.5 * shown.dot, 1),
        "computed": shown.computed,
        "strokes": list(zip(shown.strokes, paths, strict=True)),
        "marks": [(mark, placed(mark.places)) for mark in shown.marks],
        "buses": [None if math.isnan(x) else (x, y) for x, y in placed(shown.buses)],
        "sides": [(round(side.real, 2), round(-side.imag, 2)) for side in sides.tolist()],
        "numbers": list(map(str, result.buses["bus"].tolist())),
        "names": bus_names(result.data),
    }
