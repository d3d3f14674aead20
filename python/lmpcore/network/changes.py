"""What an interval changes in its case, checked and put in the form that the models take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.case.edits import merged
from lmpcore.case.index import Index, positions
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, largest
from lmpcore.network.grid import Grid
from lmpcore.network.variables import UnitTerms


def bus_load(grid: Grid, column: int, given: Any, *, sheds: bool) -> Floats:
    """Column PD or QD, by row of the case's buses. If the market ``sheds``, load may be cut off."""
    data = grid.data
    if given is None:
        return data.bus[:, column]
    plain = type(given) is np.ndarray and given.dtype == np.float64 and given.shape == grid.buses.shape
    if plain and grid.keeps_labels and largest(given) < np.inf:
        return given.copy()
    own, argument = data.to_labels(data.bus[:, column], additive=True), c.LABELS["bus"][column]
    load = merged(data, "bus", own, given, argument)
    if not np.isfinite(load.sum()):
        bus = data.bus_labels[np.abs(load).argmax()]
        raise CaseError(f"{argument} is infinite at bus {bus}; give a finite load")
    if grid.keeps_labels:
        return load
    dead = ~np.append(data.bus_on, False)[data.bus_rows] if sheds else grid.label_index < 0
    # A bus that the case itself lists with load but out of service has been warned of already.
    if len(lost := np.flatnonzero(dead & (load != 0) & (own == 0))):
        raise CaseError(
            f"{argument} puts {load[lost[0]]:g} at bus {data.bus_labels[lost[0]]}, which is out of service "
            "or has no supply; move that load or connect the bus"
        )
    return data.bus[:, column] + data.to_rows(load - own)


def unit_terms(
    data: CaseData, own: UnitTerms, given: tuple[Any, Any, Any], commitment: Any, out: tuple[int, ...]
) -> UnitTerms:
    """``given`` are pmin, pmax and the offers, and ``out`` the numbers of the generators that have failed."""
    low, high, prices = (
        old if new is None else merged(data, "gen", old, new, argument)
        for old, new, argument in zip(own[:3], given, ("pmin", "pmax", "offers"), strict=True)
    )
    on = available = own.available
    if out:
        on = available = available.copy()
        available[np.array(out) - 1] = False
    if isinstance(commitment, str):
        raise CaseError(
            f"commitment is {commitment!r}, and one interval takes only 1 or 0 by generator; for an optimal "
            "commitment use Market.clear or simulate"
        )
    if commitment is not None:
        flags = merged(data, "gen", np.ones(len(on)), commitment, "commitment")
        if len(wrong := np.flatnonzero((flags != 0) & (flags != 1))):
            raise CaseError(
                f"the commitment of generator {wrong[0] + 1} is "
                f"{flags[wrong[0]]:g}; give 1 for on or 0 for off"
            )
        on = available & (flags == 1)
    is_plain = largest(low) < np.inf and not np.count_nonzero(low > high)
    if not is_plain and len(
        wrong := np.flatnonzero(on & ~((low <= high) & (low < np.inf) & (high > -np.inf)))
    ):
        unit, others = wrong[0], f" (like {len(wrong) - 1} more)" if len(wrong) > 1 else ""
        raise CaseError(
            f"generator {unit + 1}{others} has pmin {low[unit]:g} and pmax {high[unit]:g}, which is no "
            "range; give a pmin that is not above pmax"
        )
    if prices is not own.prices and len(wrong := np.flatnonzero(np.isinf(prices))):
        raise CaseError(
            f"the offer of generator {wrong[0] + 1} is infinite; give a price, or set its pmax to 0"
        )
    return UnitTerms(low, high, prices, on, available)


def branch_ratings(grid: Grid, given: Any) -> Floats:
    """In per unit by internal branch. 0, NaN and infinity all mean no limit."""
    ratings = merged(grid.data, "branch", grid.data.branch[:, c.RATE_A], given, "ratings", nan=0.0)
    if len(wrong := np.flatnonzero(ratings < 0)):
        raise CaseError(
            f"ratings gives branch {wrong[0] + 1} {ratings[wrong[0]]:g}; give a "
            "positive rating, or 0 for none"
        )
    return grid.ratings(ratings)


def reserve_requirements(data: CaseData, given: Any) -> Floats:
    """In MW by reserve, from one number for all, one for each, or a mapping by name."""
    table = market_of(data).reserves
    if not table.names:
        raise CaseError(
            f"requirements were given, but {data.name} has no reserves; add a "
            "reserves table, or leave them out"
        )
    wanted = table.mw.copy()
    try:
        if hasattr(given, "items"):
            index = Index("reserve", data.name, table.names)
            for name, mw in given.items():
                wanted[index.find(name)] = mw
        else:
            wanted[:] = given
    except CaseError:
        raise
    except (TypeError, ValueError):
        raise CaseError(
            f"requirements must be MW for each of the {len(wanted)} reserves, or a mapping by name"
        ) from None
    if len(wrong := np.flatnonzero(~((wanted >= 0) & (wanted < np.inf)))):
        raise CaseError(
            f"the requirement of reserve {table.names[wrong[0]]} is {wanted[wrong[0]]:g}; give 0 or more MW"
        )
    return wanted


def outage_numbers(data: CaseData, outages: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The numbers of the branches and of the generators to take out, each sorted."""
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
