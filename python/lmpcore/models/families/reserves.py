"""Reserves: the requirements, and the room that a unit must leave for its awards."""

from __future__ import annotations

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.models.families.family import Bounds, Family, Horizon, Internal, side_name
from lmpcore.models.families.terms import Terms
from lmpcore.network.arrays import Ints
from lmpcore.network.limits import unit_name
from lmpcore.network.offers import AWARD
from lmpcore.network.variables import BOUNDLESS_MW, offering


def _awards(horizon: Horizon) -> Terms:
    return horizon.variables(AWARD, len(horizon.market.reserve_offers.mw))


def held_by(horizon: Horizon, holders: Ints, owners: Ints, direction: int) -> Terms:
    """The awards in one direction of each of ``owners``. ``holders`` is the owner of each offer."""
    at = owners.searchsorted(holders)
    is_held = np.append(owners, -2)[at] == holders
    own = (is_held & (horizon.market.reserve_offers.direction == direction)).nonzero()[0]
    return horizon.sums(Terms.ones(at[own], own, len(owners)), _awards(horizon))


class Requirements(Family):
    """Where its price is not unique, it is the cost of the next MW."""

    kind, rule_weight, prefers_largest = "reserve", 1e-3, True

    # A reserve is given up before any rating is.
    violation_weight = 0.3

    def owners(self, horizon: Horizon) -> Ints:
        return np.arange(len(horizon.market.reserves.names))

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        return horizon.sums(horizon.market.reserves.counts, _awards(horizon))

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        table = horizon.market.reserves
        wanted = horizon.table(lambda each: table.mw if each.requirements is None else each.requirements)
        return Bounds(lower=np.where(wanted > 0, wanted, -np.inf), penalty=table.shortage_price)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"reserve {market_of(data).reserves.names[owner]}"


class Headroom(Internal):
    """Output plus upward awards is at most pmax, and output less downward awards at least pmin."""

    kind, violation_weight = "headroom", np.inf

    def __init__(self, direction: int) -> None:
        self.direction = direction

    def owners(self, horizon: Horizon) -> Ints:
        return offering(horizon.market, self.direction)

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        awards = held_by(horizon, horizon.market.reserve_offers.generator, owners, self.direction)
        return horizon.pick(owners, horizon.power) + self.direction * awards

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        limit = horizon.table(
            lambda each: (each.units.pmax if self.direction > 0 else each.units.pmin)[owners]
        )
        able = horizon.table(lambda each: each.units.can_move(each.model.grid.base)[owners])
        limit = np.where((able > 0) & (np.abs(limit) < BOUNDLESS_MW), limit, self.direction * np.inf)
        return Bounds(upper=limit) if self.direction > 0 else Bounds(lower=limit)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"{side_name(upper)} output of {unit_name(data, owner)}"
