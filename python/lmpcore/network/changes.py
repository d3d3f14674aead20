"""The arguments of `Market.price`, checked and put in the form that the models take."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.costs import Costs
from lmpcore.case.data import CaseData
from lmpcore.case.edits import merged, positions
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats
from lmpcore.network.grid import Grid
from lmpcore.network.units import UnitTerms


def bus_loads(grid: Grid, pd: Any, qd: Any) -> tuple[Floats, Floats]:
    """In MW and MVAr by internal bus."""
    return _bus_load(grid, c.PD, pd, "pd"), _bus_load(grid, c.QD, qd, "qd")


def _bus_load(grid: Grid, column: int, given: Any, argument: str) -> Floats:
    if given is None:
        return grid.bus_column(column)
    data = grid.data
    plain = type(given) is np.ndarray and given.dtype == np.float64 and given.shape == grid.buses.shape
    if plain and grid.keeps_labels and _core.finite(given):
        return given.copy()
    own = data.to_labels(data.bus[:, column], additive=True)
    load = merged(data, "bus", own, given, argument)
    if not np.isfinite(load.sum()):
        bus = data.bus_labels[np.abs(load).argmax()]
        raise CaseError(f"{argument} is infinite at bus {bus}; give a finite load")
    if grid.keeps_labels:
        return load
    # A bus that the case itself lists with load but out of service has been warned of already.
    if len(lost := np.flatnonzero((grid.label_index < 0) & (load != 0) & (own == 0))):
        raise CaseError(
            f"{argument} puts {load[lost[0]]:g} at bus {data.bus_labels[lost[0]]}, which is out of service "
            "or has no supply; move that load or connect the bus"
        )
    return (data.bus[:, column] + data.to_rows(load - own))[grid.buses]


def unit_terms(grid: Grid, pmin: Any, pmax: Any, offers: Any) -> UnitTerms:
    data = grid.data
    low, high = (
        data.gen[:, column] if given is None else merged(data, "gen", data.gen[:, column], given, argument)
        for column, given, argument in ((c.PMIN, pmin, "pmin"), (c.PMAX, pmax, "pmax"))
    )
    if len(wrong := np.flatnonzero(data.gen_on & ~((low <= high) & (low < np.inf) & (high > -np.inf)))):
        unit, others = wrong[0], f" (like {len(wrong) - 1} more)" if len(wrong) > 1 else ""
        raise CaseError(
            f"generator {unit + 1}{others} has pmin {low[unit]:g} and pmax {high[unit]:g}, which is no "
            "range; give a pmin that is not above pmax"
        )
    return UnitTerms(low, high, data.p_cost if offers is None else _offered(data, offers))


def first_prices(costs: Costs) -> Floats:
    """The $/MWh term of each cost; for a piecewise-linear one, the price of its first segment."""
    prices = costs.c1.copy()
    for row, (x, y) in costs.curves.items():
        prices[row] = (y[1] - y[0]) / (x[1] - x[0])
    return prices


def _offered(data: CaseData, offers: Any) -> Costs:
    own = first_prices(data.p_cost)
    prices = merged(data, "gen", own, offers, "offers")
    if len(wrong := np.flatnonzero(np.isinf(prices))):
        raise CaseError(
            f"the offer of generator {wrong[0] + 1} is infinite; give a price, or set its pmax to 0"
        )
    curves = {row: (x, y + (prices[row] - own[row]) * x) for row, (x, y) in data.p_cost.curves.items()}
    prices[list(curves)] = 0.0
    return dataclasses.replace(data.p_cost, c1=prices, curves=curves)


def outage_numbers(data: CaseData, outages: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The numbers of the branches and of the generators to take out, each sorted."""
    if outages is None:
        return (), ()
    lists = dict(outages) if isinstance(outages, Mapping) else {"branches": outages}
    if set(lists) - {"branches", "generators"} or any(isinstance(part, str) for part in lists.values()):
        raise CaseError(
            'outages must be a list of branch numbers, or {"branches": [...], "generators": [...]}'
        )

    def numbers(name: str, table: str) -> tuple[int, ...]:
        given = lists.get(name, ())
        return tuple(
            (np.unique(positions(data, table, given if np.iterable(given) else [given])) + 1).tolist()
        )

    return numbers("branches", "branch"), numbers("generators", "gen")
