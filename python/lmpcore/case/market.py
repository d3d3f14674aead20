"""From a market's tables, as they were given, to arrays with their defaults, and the faults on the way."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints, Mask
from lmpcore.case.index import Index, index_of, name_key
from lmpcore.case.market_data import (
    Finding,
    MarketData,
    ReserveOffers,
    Reserves,
    Storage,
    Sums,
    Units,
    matrix_of,
)
from lmpcore.errors import CaseError

_MEMBERS = {"branch": "branch", "dc_line": "dcline", "generator": "gen"}
_DIRECTIONS = {"": 1, "up": 1, "down": -1}

_NO_NUMBERS, _NOBODY = np.zeros(0), np.zeros(0, dtype=np.intp)
_NO_STORAGE = Storage((), _NOBODY, *[_NO_NUMBERS] * 12)
_NO_RESERVES = (
    Reserves((), _NO_NUMBERS, _NOBODY, _NO_NUMBERS, matrix_of({}, 0, 0)),
    ReserveOffers(_NOBODY, _NOBODY, (), _NOBODY, _NO_NUMBERS, _NO_NUMBERS),
)

# What a column may hold: the test, and the remedy.
Rule = tuple[Callable[[Floats], Mask], str]
_FINITE: Rule = np.isfinite, "a finite number"
_AMOUNT: Rule = (lambda x: (x >= 0) & (x < np.inf)), "a finite number of 0 or more"
_CAP: Rule = (lambda x: x >= 0), "0 or more, or leave it empty for no limit"
_PENALTY: Rule = (lambda x: x > 0), "a positive price, or leave it empty for a hard limit"
_LOWER: Rule = (lambda x: x < np.inf), "a number, or -Inf for no limit"
_UPPER: Rule = (lambda x: x > -np.inf), "a number, or Inf for no limit"
_EFFICIENCY: Rule = (lambda x: (x > 0) & (x <= 1)), "a share above 0 and up to 1, such as 0.95"
_LOSS: Rule = (lambda x: (x >= 0) & (x < 1)), "the share that is lost in an hour, from 0 and below 1"
_HOURS: Rule = (lambda x: x != 0), "the hours on as a positive number, or the hours off as a negative one"
_SWITCH: Rule = (lambda x: (x == 0) | (x == 1)), "1 or 0"


def market_of(data: CaseData) -> MarketData:
    """The market's arrays, which are worked out once for each case."""
    if "market" not in data.cache:
        faults: list[Finding] = []
        cautions: list[Finding] = []

        def table(title: str) -> _Table:
            return _Table(data, title, faults, cautions)

        sums = _sums(table("interfaces"), "interface"), _sums(table("budgets"), "budget")
        storage, units = _storage(table("storage")), _units(table("generators"))
        reserves = _reserves(table("reserves"), table("reserve_offers"), storage)
        faults.sort(key=lambda fault: fault[:2])
        data.cache["market"] = MarketData(*sums, *reserves, storage, units, faults, cautions)
    return data.cache["market"]


def entries(cell: str) -> list[str]:
    """The entries of a list in one cell."""
    return [entry for part in cell.split(";") if (entry := part.strip())]


class _Table:
    """Hands out a table's columns, and notes what is wrong with them."""

    def __init__(self, data: CaseData, title: str, faults: list[Finding], cautions: list[Finding]) -> None:
        self.data, self.title, self._faults, self._cautions = data, title, faults, cautions
        self._columns = data.tables.get(title, {})
        self.size = len(data.gen if title == "generators" else next(iter(self._columns.values()), ()))

    def fault(self, row: int, message: str, needs: str = "") -> None:
        self._faults.append(Finding(self.title, row, message, needs))

    def caution(self, row: int, message: str) -> None:
        self._cautions.append(Finding(self.title, row, message))

    def text(self, column: str, *, required: bool = False) -> tuple[str, ...]:
        cells = self._columns.get(column, ("",) * self.size)
        for row, cell in enumerate(cells if required else ()):
            if not cell:
                self.fault(row, f"{column} is empty; fill it in on every row")
        return cells

    def names(self, column: str) -> tuple[str, ...]:
        """A column in which each row has a name of its own."""
        names, first = self.text(column, required=True), dict[str, int]()
        for row, name in enumerate(names):
            if name and first.setdefault(name_key(name), row) != row:
                self.fault(row, f"an earlier row has this name; give each row of {self.title} its own")
        return names

    def numbers(self, column: str, rule: Rule, default: float | Floats | None = None) -> Floats:
        """A column without a ``default`` must be filled in."""
        if column not in self._columns and (default is not None or not self.size):
            return np.full(self.size, default, dtype=float)
        values = self._columns.get(column, np.full(self.size, np.nan))
        empty = np.isnan(values)
        for row in np.flatnonzero(np.where(empty, default is None, ~rule[0](values))).tolist():
            self.fault(row, f"{column} is {'empty' if empty[row] else f'{values[row]:g}'}; give {rule[1]}")
        return np.where(empty, np.nan if default is None else default, values)

    def require_order(self, low: str, lows: Floats, high: str, highs: Floats) -> None:
        for row in np.flatnonzero(lows > highs).tolist():
            self.fault(row, f"{low} {lows[row]:.10g} is above {high} {highs[row]:.10g}; correct one of them")

    def find(self, row: int, index: Index, reference: str, needs: str = "") -> int:
        try:
            return index.read(reference)
        except CaseError as error:
            self.fault(row, str(error), needs)
            return -1

    def one_of(self, columns: Sequence[str]) -> list[tuple[int, str, str]]:
        """The row, the column and the cell, for each row that fills in exactly one of these columns."""
        if len(given := [column for column in columns if any(self.text(column))]) == 1 and all(
            self.text(given[0])
        ):
            return [(row, given[0], cell) for row, cell in enumerate(self.text(given[0]))]
        found = []
        for row, cells in enumerate(zip(*map(self.text, columns), strict=True)):
            filled = [(row, column, cell) for column, cell in zip(columns, cells, strict=True) if cell]
            if len(filled) == 1:
                found += filled
            elif filled:
                self.fault(row, f"{filled[0][1]} and {filled[1][1]} are both given; give each its own row")
            else:
                self.fault(row, f"it names no {' or '.join(columns)}; fill in one")
        return found


def _sums(table: _Table, noun: str) -> Sums:
    widths = {column: len(getattr(table.data, own)) for column, own in _MEMBERS.items()}
    if not table.size:
        return Sums((), {}, widths, _NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS)
    given, first = table.text(noun, required=True), dict[str, int]()
    heads, group = np.unique(
        np.array([first.setdefault(name_key(name), row) for row, name in enumerate(given)], dtype=np.intp),
        return_inverse=True,
    )
    weights = table.numbers("weight", _FINITE, 1.0)
    members: dict[str, dict[tuple[int, int], float]] = {column: {} for column in _MEMBERS}
    for row, column, cell in table.one_of(list(_MEMBERS) if noun == "interface" else ["generator"]):
        if (at := table.find(row, index_of(table.data, _MEMBERS[column]), cell)) >= 0:
            if (place := (group[row], at)) in members[column]:
                table.caution(row, f"lists {column} {at + 1} again, so its weights add up")
            members[column][place] = members[column].get(place, 0.0) + weights[row]
    lower, upper, penalty = (
        _alike(table, column, table.numbers(column, rule, np.nan), group, np.full(len(heads), default))
        for column, rule, default in (
            ("min", _LOWER, -np.inf),
            ("max", _UPPER, np.inf),
            ("penalty", _PENALTY, np.inf),
        )
    )
    for at in np.flatnonzero(lower > upper).tolist():
        message = f"min {lower[at]:.10g} is above max {upper[at]:.10g}; correct one of them"
        table.fault(int(heads[at]), message)
    for row in heads[np.isinf(lower) & np.isinf(upper)].tolist():
        table.caution(row, "has neither min nor max, so it limits nothing")
    return Sums(tuple(given[row] for row in heads), members, widths, lower, upper, penalty)


def _alike(table: _Table, column: str, values: Floats, group: Ints, result: Floats) -> Floats:
    """The one value that the rows of each group give, over the defaults in ``result``."""
    seen = set()
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        if group[row] not in seen:
            seen.add(group[row])
            result[group[row]] = values[row]
        elif values[row] != result[group[row]]:
            table.fault(
                row,
                f"{column} is {values[row]:.10g} here and {result[group[row]]:.10g} on an earlier row; "
                "give it on one row, or alike on all",
            )
    return result


def _storage(table: _Table) -> Storage:
    if not table.size:
        return _NO_STORAGE
    data, names = table.data, table.names("name")
    bus = np.full(table.size, -1)
    for row, cell in enumerate(table.text("bus", required=True)):
        if cell and (at := table.find(row, index_of(data, "bus"), cell)) >= 0:
            bus[row] = data.bus_rows[at]
            if bus[row] < 0:
                table.fault(row, f"bus {cell} is not part of the grid; move the store or remove it")
            elif not data.bus_on[bus[row]]:
                table.caution(row, f"stands at bus {cell}, which is out of service, so it is left out")
    pmax, energy = table.numbers("pmax", _AMOUNT), table.numbers("energy", _AMOUNT)
    least = table.numbers("energy_min", _AMOUNT, 0.0)
    initial = table.numbers("initial", _AMOUNT, np.minimum(np.maximum(energy / 2, least), energy))
    final = table.numbers("final", _AMOUNT, np.minimum(initial, energy))
    qmin, qmax = table.numbers("qmin", _LOWER, 0.0), table.numbers("qmax", _UPPER, 0.0)
    table.require_order("energy_min", least, "energy", energy)
    table.require_order("energy_min", np.minimum(least, energy), "initial", initial)
    table.require_order("initial", initial, "energy", energy)
    table.require_order("final", final, "energy", energy)
    table.require_order("qmin", qmin, "qmax", qmax)
    return Storage(
        names,
        bus,
        pmax,
        table.numbers("charge_max", _AMOUNT, pmax),
        energy,
        least,
        initial,
        final,
        table.numbers("charge_efficiency", _EFFICIENCY, 1.0),
        table.numbers("discharge_efficiency", _EFFICIENCY, 1.0),
        table.numbers("standing_loss", _LOSS, 0.0),
        table.numbers("price", _FINITE, 0.0),
        qmin,
        qmax,
    )


def _units(table: _Table) -> Units:
    output, hours = (
        table.numbers("initial_p", _FINITE, np.nan),
        table.numbers("initial_hours", _HOURS, np.nan),
    )
    for row in ((hours < 0) & (np.abs(output) > 0)).nonzero()[0].tolist():
        message = f"initial_p is {output[row]:g} but initial_hours says that it is off; correct one of them"
        table.fault(row, message)
    starts = np.zeros((2, table.size))
    costs = table.data.gencost[: table.size, c.STARTUP : c.NCOST]
    starts[:, : len(costs)] = np.where(np.isnan(costs), 0.0, costs).T
    return Units(
        table.numbers("ramp_up", _CAP, np.inf),
        table.numbers("ramp_down", _CAP, np.inf),
        output,
        table.numbers("min_up", _AMOUNT, 0.0),
        table.numbers("min_down", _AMOUNT, 0.0),
        hours,
        table.numbers("must_run", _SWITCH, 0.0) == 1,
        starts[0],
        starts[1],
    )


def _reserves(table: _Table, offers: _Table, storage: Storage) -> tuple[Reserves, ReserveOffers]:
    if not table.size + offers.size:
        return _NO_RESERVES
    data, names = table.data, table.names("reserve")
    stores = Index("store", data.name, storage.names)
    owners = {"generator": np.full(offers.size, -1), "storage": np.full(offers.size, -1)}
    indexes = {"generator": (index_of(data, "gen"), ""), "storage": (stores, "storage")}
    for row, column, cell in offers.one_of(list(owners)):
        index, needs = indexes[column]
        owners[column][row] = offers.find(row, index, cell, needs)
    spelt: dict[str, str] = {}
    cells = offers.text("product", required=True)
    key_of = {cell: name_key(cell) for cell in set(cells)}
    products = tuple(spelt.setdefault(key_of[cell], cell) for cell in cells)
    keys = np.array([key_of[cell] for cell in cells], dtype=object)
    direction, counts = np.ones(table.size, dtype=np.intp), dict[tuple[int, int], float]()
    ways: dict[str, int] = {}
    for row, (way, cell) in enumerate(zip(table.text("direction"), table.text("products"), strict=True)):
        if name_key(way) not in _DIRECTIONS:
            table.fault(row, f"direction is {way!r}; use up or down")
        direction[row] = _DIRECTIONS.get(name_key(way), 1)
        wanted = np.zeros(offers.size, dtype=bool)
        for product in filter(None, entries(cell) or [names[row]]):
            wanted |= (offered := keys == name_key(product))
            if not offered.any():
                known = f" to one of {', '.join(list(spelt.values())[:8])}" if products else ""
                message = f"no one offers {product!r}; add it to reserve_offers, or correct products{known}"
                table.fault(row, message, "reserve_offers")
            if ways.setdefault(name_key(product), direction[row]) != direction[row]:
                table.fault(row, f"{product!r} counts both up and down; give each direction its own product")
        units, held = _providers(table, row, storage, stores)
        wanted &= np.append(units, False)[owners["generator"]] | np.append(held, False)[owners["storage"]]
        counts |= {(row, at): 1.0 for at in np.flatnonzero(wanted).tolist()}
    asked = np.array([key in ways for key in keys], dtype=bool)
    for key, row in {keys[row]: row for row in np.flatnonzero(~asked)[::-1].tolist()}.items():
        if key:
            offers.caution(row, f"no reserve lists the product {products[row]!r}, so it is never awarded")
    reserves = Reserves(
        names,
        table.numbers("mw", _AMOUNT),
        direction,
        table.numbers("shortage_price", _PENALTY, np.inf),
        matrix_of(counts, table.size, offers.size),
    )
    return reserves, ReserveOffers(
        owners["generator"],
        owners["storage"],
        products,
        np.array([ways.get(key, 1) for key in keys], dtype=np.intp),
        np.where(asked, offers.numbers("mw", _CAP, np.inf), 0.0),
        offers.numbers("price", _FINITE, 0.0),
    )


def _providers(table: _Table, row: int, storage: Storage, stores: Index) -> tuple[Mask, Mask]:
    """The generators and the stores that may hold a reserve."""
    data, generators = table.data, index_of(table.data, "gen")
    named, areas = entries(table.text("generators")[row]), entries(table.text("area")[row])
    if [name.lower() for name in named] == ["all"] and not generators.named(named[0]):
        named = []
    if named and areas:
        table.fault(row, "generators and area are both given; keep one")
    if areas:
        numbers = np.unique(data.bus[:, c.BUS_AREA]).tolist()
        index = Index("area", data.name, numbers=numbers)
        chosen = [numbers[at] for area in areas if (at := table.find(row, index, area)) >= 0]
        inside = np.append(np.isin(data.bus[:, c.BUS_AREA], chosen), False)
        return inside[data.gen_bus], inside[storage.bus]
    units, held = np.full(len(data.gen), not named), np.full(len(storage.names), not named)
    for name in named:
        if not stores.named(name):
            if (at := table.find(row, generators, name)) >= 0:
                units[at] = True
        elif generators.knows(name):
            table.fault(row, f"{name!r} is both a generator and a store; give the store another name")
        else:
            held[stores.named(name)] = True
    return units, held
