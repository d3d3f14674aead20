"""Between the table `offers` and MATPOWER's cost tables.

An offer is a polynomial (one row), points ``mw, cost`` (a row each), or steps ``up_to_mw, price``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import CostFault, Floats, parameters
from lmpcore.case.data import CaseData, Ints, Origin
from lmpcore.case.edits import cost_row, stack_costs
from lmpcore.case.index import index_of
from lmpcore.errors import CaseError
from lmpcore.formats.sheets.columns import Columns
from lmpcore.formats.sheets.layout import COST_COLUMNS, TERM
from lmpcore.formats.tabular.numerals import Style, parse_number

_POWERS = {"": 0, "active": 0, "p": 0, "reactive": 1, "q": 1}
_FORMS = "give a price, or c2, c1 and c0, in one row; or mw and cost, or up_to_mw and price, in each row"
_FREE, _MISSING = cost_row(0.0, ""), np.full(c.COST, np.nan)

# The table that an offer prices, 0 for active or 1 for reactive power, and the row there.
_Owner = tuple[str, int, int]


class _Entry(NamedTuple):
    """A row of the table, with the numbers that it gives."""

    row: int
    values: dict[str, float]


def read_offers(offers: Columns, data: CaseData, rows: Mapping[str, Mapping[str, int]] | None) -> CaseData:
    """Add the costs. ``rows`` finds the row of a generator or DC line from how the table refers to it.

    Without ``rows``, the table is that of the generators, and each row holds its own offer.
    """
    if rows is None:
        return _with_offers(offers, data, [("gen", 0, row) for row in range(len(offers))])

    def find(table: str, reference: str) -> int:
        if (row := rows[table].get(reference_key(reference))) is None:
            raise CaseError(
                f"there is no {c.ELEMENTS[table]} {reference!r}, or more than one; give its number"
            )
        return row

    return _with_offers(offers, data, _owners(offers, find))


def replace_offers(offers: Columns, data: CaseData) -> CaseData:
    """Replace the offers of the units that the table names. Costs of starts and stops stay unless given."""
    return _with_offers(offers, data, _owners(offers, lambda table, text: index_of(data, table).read(text)))


def _with_offers(offers: Columns, data: CaseData, owners: list[_Owner]) -> CaseData:
    names = [
        name
        for name in offers.positions
        if TERM.fullmatch(name) or name in ("mw", "cost", "up_to_mw", *COST_COLUMNS)
    ]
    groups: dict[_Owner, list[_Entry]] = {}
    numbers, filled = offers.given(names)
    for row, owner in enumerate(owners):
        values = dict(compress(zip(names, numbers[row].tolist(), strict=True), filled[row]))
        groups.setdefault(owner, []).extend([_Entry(row, values)] if values else [])
    changes: dict[str, Any] = {"origins": dict(data.origins)}
    for table, field, lower in (("gen", "gencost", (c.PMIN, c.QMIN)), ("dcline", "dclinecost", (c.DC_PMIN,))):
        units, own = getattr(data, table), getattr(data, field)
        named = {owner[1:]: entries for owner, entries in groups.items() if owner[0] == table}
        if not (powers := [power for (power, _), entries in named.items() if entries or len(own)]):
            continue
        blank = [_MISSING if table == "gen" else _FREE] * len(units) + [_FREE] * len(units) * max(powers)
        costs = [*own, *blank[len(own) :]]
        lines = np.zeros(len(costs), dtype=np.intp)
        for (power, unit), entries in named.items():
            if (at := power * len(units) + unit) < len(costs):
                needs_price = table == "gen" and not power and units[unit, c.PMIN] != units[unit, c.PMAX]
                costs[at] = _cost(
                    offers, entries, units[unit, lower[power]], costs[at], blank[at], needs_price
                )
                lines[at] = offers.table.lines[entries[0].row] if entries else 0
        changes[field] = stack_costs(costs)
        changes["origins"][field] = Origin(offers.origin().place, lines)
    return data.replace(**changes)


def change_costs(generators: Columns, data: CaseData, rows: Ints) -> CaseData:
    """Change single terms of the costs, as a table of the generators in these ``rows`` gives them."""
    if not (names := [name for name in COST_COLUMNS if name in generators]):
        return data
    costs = [*data.gencost, *[_MISSING] * (len(data.gen) - len(data.gencost))]
    numbers, filled = generators.given(names)
    for row, unit in enumerate(rows.tolist()):
        values = dict(compress(zip(names, numbers[row].tolist(), strict=True), filled[row]))
        cost = costs[unit] = np.array(costs[unit])
        cost[c.STARTUP : c.NCOST] = _starts([values], cost)
        if not values:
            continue
        old: dict[str, float] = {}
        if cost[c.MODEL] == c.POLYNOMIAL:
            with suppress(CostFault):
                old = {f"c{power}": term for power, term in enumerate(parameters(cost)[::-1])}
        priced = {"price", "c1"} & values.keys()
        if cost[c.MODEL] == c.PW_LINEAR or len(priced) > 1 or not (old or priced):
            raise CaseError(
                f"{generators.table.where(row)}: these terms do not fit the cost that generator {unit + 1} "
                "has; give its whole offer in the table offers"
            )
        terms = _terms(old | {"c1" if name == "price" else name: value for name, value in values.items()})
        costs[unit] = np.array([c.POLYNOMIAL, *cost[c.STARTUP : c.NCOST], len(terms), *terms])
    return data.replace(gencost=stack_costs(costs))


def _owners(offers: Columns, find: Callable[[str, str], int]) -> list[_Owner]:
    if "generator" not in offers and "dc_line" not in offers:
        header = ", ".join(offers.table.header)[:200]
        raise CaseError(f"{offers.table.source} has no column generator; its header reads {header!r}")
    offers.warn_of_unused(offers.unknown)
    owners, faults = [], []
    cells = zip(offers.text("generator"), offers.text("dc_line"), offers.text("power"), strict=True)
    for row, (generator, line, power) in enumerate(cells):
        table, reference = ("dcline", line) if line else ("gen", generator)
        try:
            if bool(generator) == bool(line):
                raise CaseError("an offer needs either a generator or a DC line; fill in one")
            if (half := _POWERS.get(power.lower())) is None or (line and half):
                raise CaseError(f"power is {power!r}; use active, or for a generator also reactive")
            owners.append((table, half, find(table, reference)))
        except CaseError as fault:
            faults.append(f"{offers.table.where(row)}: {fault}")
    if faults:
        raise CaseError("\n".join(faults[:10]), faults)
    return owners


def reference_key(text: str) -> str:
    """The form in which references are compared: 3, 3.0 and 3,00 are one, as are Alta and ALTA."""
    try:
        return repr(parse_number(text, Style("")))
    except ValueError:
        return text.casefold()


def _starts(rows: list[dict[str, float]], old: Floats) -> list[float]:
    """The costs of a start and a stop, which are taken out of the rows. What they lack is ``old``'s."""
    return [
        max([row.pop(name) for row in rows if name in row], default=0.0 if np.isnan(old[at]) else old[at])
        for name, at in (("startup", c.STARTUP), ("shutdown", c.SHUTDOWN))
    ]


def _cost(
    offers: Columns, entries: list[_Entry], lowest: float, old: Floats, blank: Floats, needs_price: bool
) -> Floats:
    """An empty price makes the offer ``blank``, whatever stands beside it: a price of 0 must be written."""
    fixed = _starts([entry.values for entry in entries], old)
    rows = [entry.values for entry in entries if entry.values]
    has_prices = any(name in offers for name in ("price", "c1"))
    if not rows:
        kept = blank if has_prices or any(name in offers for name in ("c2", "c0", "cost")) else old
        return np.array([kept[c.MODEL], *fixed, *kept[c.NCOST :]])
    given = {frozenset(row) for row in rows}
    if given == {frozenset(("mw", "cost"))}:
        points = sorted((row["mw"], row["cost"]) for row in rows)
    elif given == {frozenset(("up_to_mw", "price"))}:
        points = _points_of_steps(sorted((row["up_to_mw"], row["price"]) for row in rows), lowest)
    elif len(rows) == 1 and (terms := _terms(rows[0])):
        emptied = needs_price and has_prices and not rows[0].keys() & {"price", "c1"}
        return np.array([np.nan if emptied else c.POLYNOMIAL, *fixed, len(terms), *terms])
    else:
        raise CaseError(
            f"{offers.table.where(entries[-1].row)}: this offer is incomplete, mixed or repeated; {_FORMS}"
        )
    return np.array([c.PW_LINEAR, *fixed, len(points), *np.ravel(points)])


def _terms(values: dict[str, float]) -> list[float]:
    """The coefficients from the highest given down to c0; none if the row is no polynomial."""
    terms = {"c1" if name == "price" else name: value for name, value in values.items()}
    if not terms or len(terms) < len(values) or not all(map(TERM.fullmatch, terms)):
        return []
    return [terms.get(f"c{power}", 0.0) for power in range(max(int(name[1:]) for name in terms), -1, -1)]


def _points_of_steps(steps: list[tuple[float, float]], lowest: float) -> list[tuple[float, float]]:
    """Each price holds from the step before up to its own output. No output costs nothing."""
    ends, prices = np.array(steps).T
    start = min(lowest, 0.0)
    if not -math.inf < start < ends[0]:
        start = min(ends[0] - 1, 0.0)  # Any point will do: the first price holds all the way down.
    x = np.concatenate([[start], ends])
    with np.errstate(invalid="ignore", over="ignore"):
        y = np.concatenate([[0.0], np.cumsum(np.diff(x) * prices)])
        y -= np.interp(0.0, x, y)
    return list(zip(x.tolist(), y.tolist(), strict=True))


def blank_offers(data: CaseData) -> dict[str, list[Any]]:
    """A table `offers` with a row for each generator, whose prices are left for the user to fill in."""
    names = {"name": list(data.gen_names)} if data.gen_names else {}
    return {"generator": list(range(1, len(data.gen) + 1)), **names, "price": [None] * len(data.gen)}


def offer_columns(data: CaseData) -> dict[str, list[Any]]:
    """The table `offers` of a case."""
    units = len(data.gen)
    if not len(data.gencost) and not len(data.dclinecost):
        return blank_offers(data)
    if len(data.gencost) not in (0, units, 2 * units) or len(data.dclinecost) not in (0, len(data.dcline)):
        raise CaseError(
            "the cost rows do not pair up with the generators or DC lines, as tables need; see check"
        )
    records = []
    for at, row in enumerate(data.gencost):
        power = {"power": "reactive" if at >= units else "active"} if len(data.gencost) > units else {}
        records += _records({"generator": at % units + 1, **power}, row)
    for at, row in enumerate(data.dclinecost):
        records += _records({"dc_line": at + 1}, row)
    used = {name for record in records for name in record} | {"generator", "c2", "c1", "c0"}
    terms = sorted(filter(TERM.fullmatch, used), key=lambda name: -int(name[1:]))
    order = ("generator", "dc_line", "power", *terms, "mw", "cost", "startup", "shutdown")
    return {name: [record.get(name) for record in records] for name in order if name in used}


def _records(owner: dict[str, Any], row: Floats) -> list[dict[str, Any]]:
    if np.isnan(row[c.MODEL]):
        return []
    try:
        values = parameters(row).tolist()
        if row[c.MODEL] == c.PW_LINEAR and (not values or (np.diff(values[0::2]) < 0).any()):
            raise CostFault("has no points, or they are not in the order of rising output")
    except CostFault as fault:
        name, number = next(iter(owner.items()))
        raise CaseError(f"cannot write tables, as the cost of {name} {number} {fault}") from None
    if row[c.MODEL] == c.POLYNOMIAL:
        parts = [{f"c{power}": value for power, value in enumerate(values[::-1] + [0.0] * (2 - len(values)))}]
    else:
        parts = [{"mw": x, "cost": y} for x, y in zip(values[0::2], values[1::2], strict=True)]
    parts[0] |= {
        name: float(row[at]) for name, at in (("startup", c.STARTUP), ("shutdown", c.SHUTDOWN)) if row[at]
    }
    return [owner | part for part in parts]
