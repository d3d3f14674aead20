"""Power by interval, in MW, and the cost of it all."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lmpcore.case import columns as c
from lmpcore.studies.simulation.analysis.periods import known_sum
from lmpcore.studies.simulation.result import Simulated


def numbered(count: int, name: str) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name=name)


def total_cost(simulated: Simulated) -> float:
    """In $, over the intervals that were priced."""
    return float(known_sum(simulated.status["cost"].to_numpy() * simulated.hours))


def flows(simulated: Simulated) -> pd.DataFrame:
    return simulated.wide("flows", "p_from", numbered(len(simulated.study("flows").data.branch), "branch"))


def by_bus(simulated: Simulated, column: str) -> pd.DataFrame:
    simulated.study("loads")
    return simulated.wide("prices", column, simulated.buses)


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
