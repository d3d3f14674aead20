"""Hubs and zones: sets of buses whose prices are averaged, by fixed weights or by their load."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.case.index import name_key
from lmpcore.errors import CaseError, LmpWarning, listed
from lmpcore.formats.tabular import read_table
from lmpcore.studies.simulation.analysis.periods import Periods, Sums
from lmpcore.studies.simulation.result import Simulated, require_price
from lmpcore.studies.simulation.vocabulary import bus_groups

SYSTEM = "system"
_FORMS = (
    "give 'area' or 'zone', a mapping such as {'north': [1, 2], 'south': {4: 0.7, 5: 0.3}}, or a table of "
    "hub, bus and weight"
)


class Hub(NamedTuple):
    """``buses`` are positions. Without ``weights``, each bus counts by its load in each interval."""

    name: Any
    buses: Ints
    weights: Floats | None = None

    def shares(self, prices: Floats, loads: Floats) -> Floats:
        """Intervals × own buses. Buses without a price are left out, and without any load all count alike."""
        by_load = self.weights is None
        weights = np.fmax(loads, 0.0) if self.weights is None else np.tile(self.weights, (len(prices), 1))
        if np.isnan(prices.sum()):
            weights[np.isnan(prices)] = 0.0
        totals = weights.sum(axis=1)
        if by_load and (idle := totals == 0).any():
            weights[idle] = ~np.isnan(prices[idle])
            totals = weights.sum(axis=1)
        weights *= 1 / np.where(totals > 0, totals, np.nan)[:, None]
        return weights


def mean_of(values: Floats, shares: Floats) -> Floats:
    means = np.einsum("ij,ij->i", values, shares)
    if (gaps := np.isnan(means)).any():
        means[gaps] = (np.where(shares[gaps] == 0, 0.0, values[gaps]) * shares[gaps]).sum(axis=1)
    return means


def read_hubs(simulated: Simulated, hubs: Any) -> list[Hub]:
    if hubs is None or (isinstance(hubs, str) and hubs == SYSTEM):
        return [Hub(SYSTEM, np.arange(len(simulated.buses)))]
    if isinstance(hubs, str) and hubs in ("area", "zone"):
        groups = bus_groups(simulated.study(f"prices by {hubs}").data, hubs)
        numbers = np.unique(groups[np.isfinite(groups)])
        return [Hub(f"{hubs} {number:g}", np.flatnonzero(groups == number)) for number in numbers]
    if isinstance(hubs, str | os.PathLike | pd.DataFrame):
        hubs = _from_table(hubs)
    if not isinstance(hubs, Mapping) or not hubs:
        raise CaseError(f"hubs is {hubs!r}; {_FORMS}")
    return [_hub(simulated, name, members) for name, members in hubs.items()]


def read_place(simulated: Simulated, place: Any, hubs: Any) -> Hub:
    """One of ``hubs`` by its name, "system", an area or zone such as "area 2", a bus, or a set of buses."""
    if isinstance(place, str) or not np.iterable(place):
        named = [] if hubs is None else read_hubs(simulated, hubs)
        if group := re.fullmatch(r"(system)|(area|zone) ?(\d+)", str(place).strip().lower()):
            named += read_hubs(simulated, group[1] or group[2])
        for hub in named:
            if name_key(str(hub.name)) in (name_key(str(place)), group and f"{group[2]} {group[3]}"):
                return hub
        try:
            at = simulated.positions(_bus(place))
        except CaseError as error:
            others = f"; the hubs are {listed([hub.name for hub in named])}" if named else ""
            raise CaseError(f"{error}{others}") from None
        return Hub(f"bus {simulated.buses[at[0]]}", at, np.ones(1))
    hub = _hub(simulated, "the hub", place)
    return hub._replace(name=f"the hub of bus {listed(simulated.buses[hub.buses].tolist())}")


def _bus(given: Any) -> Any:
    match = re.fullmatch(r"(?:bus ?)?(\d+)", given.strip(), re.I | re.A) if isinstance(given, str) else None
    return int(match[1]) if match else given


def _hub(simulated: Simulated, name: Any, members: Any) -> Hub:
    weighted = isinstance(members, Mapping | pd.Series)
    buses = (
        members.keys()
        if weighted
        else [members]
        if isinstance(members, str) or not np.iterable(members)
        else members
    )
    try:
        at = simulated.positions([_bus(bus) for bus in buses])
        weights = np.array([weight for _, weight in members.items()], dtype=float) if weighted else None
    except (TypeError, ValueError) as error:
        raise CaseError(f"hub {name!r}: {error}") from None
    if not len(at) or len(np.unique(at)) < len(at):
        raise CaseError(f"hub {name!r} has no bus, or has one twice; list each of its buses once")
    if weights is not None and not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise CaseError(f"hub {name!r} needs a weight of 0 or more for each of its buses, and not all 0")
    return Hub(name, at, weights)


def _from_table(source: Any) -> dict[str, Any]:
    table = read_table(source, is_header=lambda keys: {"hub", "bus"} <= set(keys))
    if missing := [key for key in ("hub", "bus") if key not in table.keys]:
        raise CaseError(f"{table.source} has no column {missing[0]}; {_FORMS}")
    known = ("hub", "bus", "weight")
    if others := [
        key for at, key in enumerate(table.keys) if key and key not in known and any(table.text(at))
    ]:
        warnings.warn(f"{table.source}: the column {listed(others)} is not used", LmpWarning, stacklevel=2)
    names, buses = (table.text(table.keys.index(key)) for key in ("hub", "bus"))
    weights = table.numbers([table.keys.index("weight")])[:, 0] if "weight" in table.keys else None
    spellings = {name_key(name): name for name in reversed(names)}
    names = [spellings[name_key(name)] for name in names]
    hubs: dict[str, dict[str, float]] = {}
    for row, (name, bus) in enumerate(zip(names, buses, strict=True)):
        if not name or not bus or bus in hubs.setdefault(name, {}):
            raise CaseError(
                f"{table.where(row)}: the hub or the bus is empty, or the row is there twice; correct it"
            )
        hubs[name][bus] = np.nan if weights is None else weights[row]
    return {name: list(own) if np.isnan(list(own.values())).all() else own for name, own in hubs.items()}


def hub_blocks(
    simulated: Simulated, hubs: Sequence[Hub], columns: Sequence[str], wanted: Mask | None = None
) -> Iterator[tuple[slice, Floats, list[Floats]]]:
    """For each run: ``columns`` × intervals × hubs, and the shares of each hub's buses."""
    by_load = any(hub.weights is None for hub in hubs)
    if by_load:
        simulated.study("prices that are weighted by load")
    for rows, blocks in simulated.blocks("prices", [*columns, *["pd"] * by_load], wanted):
        means, shares = [], []
        for hub in hubs:
            whole = np.array_equal(hub.buses, np.arange(len(simulated.buses)))
            own = blocks if whole else [block.take(hub.buses, axis=1) for block in blocks]
            shares.append(hub.shares(own[0], own[-1]))
            means.append([mean_of(block, shares[-1]) for block in own[: len(columns)]])
        yield rows, np.moveaxis(np.array(means), 0, -1), shares


def hub_prices(simulated: Simulated, hubs: Any, column: str, periods: Periods) -> pd.DataFrame:
    require_price(column)
    found = read_hubs(simulated, hubs)
    sums = Sums(periods, len(found))
    for rows, means, _ in hub_blocks(simulated, found, [column], periods.counted):
        sums.add(rows, means[0])
    table = pd.DataFrame(sums.means, periods.index, pd.Index([hub.name for hub in found], name="hub"))
    table.attrs["failed"] = int(periods.failed.sum())
    return table
