"""The units that an optimal commitment runs for voltage, flows or losses, and what they cost."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lmpcore.errors import CaseError
from lmpcore.studies.simulation.result import Simulated

_COLUMNS = ["hours", "energy", "cost", "net_cost"]


def repairs(simulated: Simulated) -> pd.DataFrame:
    if simulated.study("the units that run for voltage or losses").search is None:
        raise CaseError("this simulation did not choose its commitment; run it with commitment='optimal'")
    names = ["interval", "generator", "runs_for", "in_service", "p", "cost", "start_cost", "revenue_active"]
    pieces = [pd.DataFrame(simulated.store.read("dispatch", rows.start, names)) for rows in simulated.runs()]
    table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=names)
    # A stop is paid in the interval after the last one in which the unit runs.
    stops = table["start_cost"].where(~table["in_service"].astype(bool), 0.0)
    table["start_cost"] += stops.groupby(table["generator"]).shift(-1).fillna(0.0)
    table = table[table["runs_for"] != ""].rename(columns={"runs_for": "reason"})
    hours = simulated.hours[table["interval"].to_numpy(np.intp)]
    cost = table["cost"] * hours + table["start_cost"]
    table = table.assign(
        hours=hours, energy=table["p"] * hours, cost=cost, net_cost=cost - table["revenue_active"] * hours
    )
    totals = table.groupby(["generator", "reason"])[_COLUMNS].sum().astype(float)
    return totals.sort_values("net_cost", ascending=False).reset_index("reason")
