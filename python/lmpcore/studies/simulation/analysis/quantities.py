"""Flows, loads, storage and the like by interval, and the cost of it all."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lmpcore.case import columns as c
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError
from lmpcore.pricing.pricer import State
from lmpcore.studies.simulation.analysis.periods import known_sum
from lmpcore.studies.simulation.horizons import labelled
from lmpcore.studies.simulation.result import Simulated, state_before
from lmpcore.studies.simulation.tables import PENDING, STORAGE


def numbered(count: int, name: str) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name=name)


def total_cost(simulated: Simulated) -> float:
    """In $, over the intervals that were priced."""
    costs = simulated.status["cost"] * simulated.hours + simulated.status.get("start_cost", 0.0)
    return float(known_sum(costs.to_numpy()))


def flows(simulated: Simulated) -> pd.DataFrame:
    return simulated.wide("flows", "p_from", numbered(len(simulated.study("flows").data.branch), "branch"))


def by_bus(simulated: Simulated, column: str) -> pd.DataFrame:
    simulated.study("loads")
    return simulated.wide("prices", column, simulated.buses)


def commitment(simulated: Simulated) -> pd.DataFrame:
    units = numbered(len(simulated.study("the commitment").data.gen), "generator")
    table = simulated.wide("dispatch", "in_service", units)
    return table.astype(np.int64) if simulated.ok.all() else table


def of_market(simulated: Simulated, table: str, column: str) -> pd.DataFrame:
    """Intervals × reserves or stores. Independent intervals have no stores."""
    names = getattr(market_of(simulated.study(table).data), table).names
    index = pd.Index(names, name=table.removesuffix("s"), dtype=object)
    if table not in simulated.store.layout:
        return pd.DataFrame(index=simulated.labels.values.copy(), columns=index[:0], dtype=float)
    return simulated.wide(table, column, index)


def storage(simulated: Simulated) -> pd.DataFrame:
    return pd.concat(
        {name: of_market(simulated, "storage", name) for name in STORAGE}, axis=1, names=["quantity"]
    )


def final(simulated: Simulated) -> State | None:
    if simulated.timeline.horizons is None:
        return None
    if simulated.status["status"].iloc[-1] == PENDING:
        raise CaseError(f"{simulated.store.path} has no final state, as it is not finished; resume it first")
    return labelled(simulated.store.study.data, state_before(simulated.store, len(simulated)))


def curtailment(simulated: Simulated) -> pd.DataFrame:
    """For the units of the table ``availability``: what each could have made and did not."""
    study = simulated.study("curtailment")
    given, own = study.schedule[0:0].availability, study.data.gen[:, c.PMAX]
    at = np.sort(given.at) if given else np.zeros(0, dtype=np.intp)
    spare = np.full((len(simulated), len(at)), np.nan)
    for rows, (made, on) in simulated.blocks("dispatch", ["p", "in_service"]) if given else ():
        if available := study.schedule[rows].availability:
            spare[rows] = (np.maximum(available.over(own, slice(None)) - made, 0.0) * on)[:, at]
    return pd.DataFrame(spare, simulated.labels.values.copy(), pd.Index(at + 1, name="generator"))
