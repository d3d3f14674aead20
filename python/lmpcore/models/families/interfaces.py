"""Limits on weighted sums: of power across an interface in each interval, and of energy over a horizon."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.models.families.family import NO_OWNERS, Bounds, Family, Horizon, side_name
from lmpcore.models.families.terms import Terms
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.offers import DC_FLOW


class Interfaces(Family):
    kind = "interface"

    def owners(self, horizon: Horizon) -> Ints:
        return np.arange(len(horizon.market.interfaces.names))

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        table = horizon.market.interfaces
        terms = horizon.sums(table.branches, horizon.flows)
        if table.members["dc_line"]:
            terms += horizon.sums(table.dc_lines, horizon.variables(DC_FLOW, len(horizon.data.dcline)))
        return terms + horizon.sums(table.generators, horizon.power) if table.members["generator"] else terms

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        table = horizon.market.interfaces
        return Bounds(table.lower, table.upper, table.penalty)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"{side_name(upper)} of interface {market_of(data).interfaces.names[owner]}"


class Budgets(Family):
    """A budget is for the horizon proper, and is reported in its last interval.

    Intervals that look ahead have one more of their own, in proportion to their length. It has only the
    bounds that doing nothing would meet.
    """

    kind, unit = "budget", "MWh"

    def owners(self, horizon: Horizon) -> Ints:
        return NO_OWNERS if horizon.initial is None else np.arange(len(horizon.market.budgets.names))

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        every, hours = np.arange(len(horizon)), horizon.hours[:, 0]
        ends = np.where(every < horizon.kept, horizon.kept, len(horizon)) - 1
        spans = sparse.csr_array((hours / hours[ends], (ends, every)), shape=(len(every), len(every)))
        return sparse.kron(spans, horizon.market.budgets.generators, format="csr") @ horizon.power

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        table, hours, kept = horizon.market.budgets, horizon.hours, horizon.kept

        def side(energy: Floats, none: float) -> Floats:
            bounds = np.full((len(horizon), len(owners)), none)
            bounds[kept - 1] = energy
            if kept < len(horizon):
                bounds[-1] = np.where(
                    np.sign(none) * energy >= 0, energy * hours[kept:].sum() / hours[:kept].sum(), none
                )
            return bounds / hours

        return Bounds(side(table.lower, -np.inf), side(table.upper, np.inf), table.penalty)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"{side_name(upper)} of budget {market_of(data).budgets.names[owner]}"
