"""Stores: their levels from interval to interval, and the power and energy behind their reserve.

A row on energy is divided by its interval's length, so that its multiplier is in $/MWh.
"""

from __future__ import annotations

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.models.families.family import NO_OWNERS, Bounds, Family, Horizon, Internal
from lmpcore.models.families.reserves import held_by
from lmpcore.models.families.terms import Terms
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.offers import CHARGE, DISCHARGE, LEVEL
from lmpcore.network.variables import offering


def _stores(horizon: Horizon) -> Ints:
    return NO_OWNERS if horizon.initial is None else np.arange(len(horizon.market.storage.names))


def _own(horizon: Horizon, kind: int, owners: Ints) -> Terms:
    return horizon.pick(owners, horizon.variables(kind, len(horizon.market.storage.names)))


def _name(data: CaseData, owner: int) -> str:
    return market_of(data).storage.names[owner]


class Levels(Internal):
    """level = what is left of the last + hours · (charge · its efficiency - discharge / its efficiency).

    Its multiplier is the value of stored energy.
    """

    kind, unit, violation_weight = "storage", "MWh", 3.0

    def owners(self, horizon: Horizon) -> Ints:
        return _stores(horizon)

    @staticmethod
    def _left(horizon: Horizon) -> Floats:
        return (1 - horizon.market.storage.standing_loss) ** horizon.hours

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        table, level = horizon.market.storage, _own(horizon, LEVEL, owners)
        return (
            horizon.times(
                1 / horizon.hours, level - horizon.times(self._left(horizon), horizon.before(level))
            )
            - horizon.times(table.charge_efficiency, _own(horizon, CHARGE, owners))
            + horizon.times(1 / table.discharge_efficiency, _own(horizon, DISCHARGE, owners))
        )

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        assert horizon.initial is not None
        carried = np.zeros((len(horizon), len(owners)))
        carried[0] = self._left(horizon)[0] * horizon.initial.levels / horizon.hours[0]
        return Bounds(carried, carried)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"the level of {_name(data, owner)}"


class FinalLevels(Family):
    kind, unit, rule_weight = "storage", "MWh", 1e-5

    def owners(self, horizon: Horizon) -> Ints:
        table, stores = horizon.market.storage, _stores(horizon)
        return stores[table.final[stores] > table.energy_min[stores]]

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        is_last = np.arange(len(horizon))[:, None] == len(horizon) - 1
        return horizon.times(is_last / horizon.hours, _own(horizon, LEVEL, owners))

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        lower = np.full((len(horizon), len(owners)), -np.inf)
        lower[-1] = horizon.market.storage.final[owners] / horizon.hours[-1]
        return Bounds(lower=lower)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"final level of {_name(data, owner)}"


class _StoreReserve(Internal):
    kind, violation_weight = "headroom", np.inf

    def __init__(self, direction: int) -> None:
        self.direction = direction

    def owners(self, horizon: Horizon) -> Ints:
        return NO_OWNERS if horizon.initial is None else offering(horizon.market, self.direction, stores=True)

    def held(self, horizon: Horizon, owners: Ints) -> Terms:
        return held_by(horizon, horizon.market.reserve_offers.storage, owners, self.direction)


class StoreHeadroom(_StoreReserve):
    """Its net output stays within its power when its awards are called."""

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        output = _own(horizon, DISCHARGE, owners) - _own(horizon, CHARGE, owners)
        return self.direction * output + self.held(horizon, owners)

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        table = horizon.market.storage
        return Bounds(upper=(table.pmax if self.direction > 0 else table.charge_max)[owners])

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"the {'discharging' if self.direction > 0 else 'charging'} power of {_name(data, owner)}"


class StoreEnergy(_StoreReserve):
    """Its level stays within its bounds when its awards are called for the whole interval."""

    unit = "MWh"

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        table = horizon.market.storage
        drawn = -1 / table.discharge_efficiency if self.direction > 0 else table.charge_efficiency
        return horizon.times(1 / horizon.hours, _own(horizon, LEVEL, owners)) + horizon.times(
            drawn[owners], self.held(horizon, owners)
        )

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        table = horizon.market.storage
        if self.direction > 0:
            return Bounds(lower=table.energy_min[owners] / horizon.hours)
        return Bounds(upper=table.energy[owners] / horizon.hours)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"the energy behind the reserve of {_name(data, owner)}"
