"""The offers that set prices, under the user's names. A penalty counts as one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.network import offers as kinds
from lmpcore.network.arrays import Ints
from lmpcore.network.limits import branch_name, bus_name, unit_name
from lmpcore.pricing.binding import Binding, dc_line_name
from lmpcore.pricing.interval import Solved

TIE_RULE = "tie rule"

# The active power that one more MW of each kind of variable supplies.
_POWER = {kinds.ACTIVE: 1, kinds.SHED: 1, kinds.DISCHARGE: 1, kinds.CHARGE: -1, kinds.SURPLUS: -1}
_REACTIVE = (kinds.REACTIVE, kinds.DC_REACTIVE, kinds.STORE_REACTIVE)


class Setter(NamedTuple):
    """``power`` is 1 for a supply of active power and -1 for a demand. ``is_fine`` marks a limit's penalty.

    ``variable`` is its column in the table of rows, if it is one, and ``time`` is its interval.
    """

    name: str
    price: float
    unit: str
    time: int
    power: int = 0
    is_fine: bool = False
    variable: int = -1
    kind: int = -1


def offer_setters(solution: Solved, variables: Ints) -> list[Setter]:
    """For these of the interval's variables."""
    offers, first = solution.offers, solution.whole.problem.layout.variables[solution.index].start
    pools: dict[int, list[int]] = {}
    for unit, variable in enumerate(offers.pool.tolist()):
        pools.setdefault(variable, []).append(unit)
    prices = offers.marginal_costs(solution.outputs)[variables] + 0.0
    buses = (
        np.append(offers.columns.indices, 0)[offers.columns.indptr[variables]] % solution.model.grid.bus_count
    )
    facts = (variables, offers.kind[variables], offers.owner[variables], buses, prices)
    return [
        Setter(
            _name(solution, kind, pools.get(variable, [owner]), bus),
            price,
            "$/MVArh" if kind in _REACTIVE else "$/MWh",
            solution.index,
            _POWER.get(kind, 0),
            kind == kinds.OVERLOAD,
            first + variable,
            kind,
        )
        for variable, kind, owner, bus, price in zip(*(each.tolist() for each in facts), strict=True)
    ]


def penalty_setter(limit: Binding, time: int) -> Setter:
    name = f"shortage of {limit.name}" if limit.kind == "reserve" else f"penalty on {limit.name}"
    return Setter(name, limit.shadow_price, limit.price_unit, time, is_fine=True)


def holder_name(data: CaseData, offer: int) -> str:
    """The unit or the store that makes a reserve offer."""
    market = market_of(data)
    unit, store = market.reserve_offers.generator[offer], market.reserve_offers.storage[offer]
    return unit_name(data, int(unit)) if unit >= 0 else market.storage.names[store]


def _name(solution: Solved, kind: int, owners: list[int], bus: int) -> str:
    grid, owner = solution.model.grid, owners[0]
    data, place = grid.data, bus_name(grid, bus)
    match kind:
        case kinds.ACTIVE | kinds.REACTIVE:
            listed = ", ".join(unit_name(data, unit).removeprefix("generator ") for unit in owners)
            name = f"generator{'s' if len(owners) > 1 else ''} {listed} at {place}"
        case kinds.DC_FLOW | kinds.DC_REACTIVE:
            name = dc_line_name(solution, owner) + f" at {place}" * (kind == kinds.DC_REACTIVE)
        case kinds.DISCHARGE | kinds.STORE_REACTIVE:
            name = f"{market_of(data).storage.names[owner]} at {place}"
        case kinds.CHARGE:
            name = f"charging of {market_of(data).storage.names[owner]} at {place}"
        case kinds.LEVEL:
            name = f"level of {market_of(data).storage.names[owner]}"
        case kinds.AWARD:
            name = f"{market_of(data).reserve_offers.product[owner]} offer of {holder_name(data, owner)}"
        case kinds.OVERLOAD:
            name = f"overload penalty on {branch_name(grid, owner)}"
        case _:
            name = f"{'load shed' if kind == kinds.SHED else 'surplus'} at {place}"
    return f"reactive power of {name}" if kind in _REACTIVE else name
