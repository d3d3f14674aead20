"""How far a unit's output may move from one interval to the next."""

from __future__ import annotations

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.models.families.family import NO_OWNERS, Bounds, Family, Horizon
from lmpcore.models.families.terms import Terms
from lmpcore.network.arrays import Ints
from lmpcore.network.limits import unit_name


class Ramps(Family):
    """A unit may start to, or stop from, the larger of pmin and one ramp. One that fails stops at once."""

    kind, rule_weight = "ramp", 1e-5

    def owners(self, horizon: Horizon) -> Ints:
        if horizon.initial is None:
            return NO_OWNERS
        units = horizon.market.units
        limited = horizon.data.gen_on & ((units.ramp_up < np.inf) | (units.ramp_down < np.inf))
        return np.flatnonzero(limited)

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        power = horizon.pick(owners, horizon.power)
        return power - horizon.before(power)

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        assert horizon.initial is not None
        units, on, pmin = (
            horizon.market.units,
            horizon.on[:, owners],
            horizon.table(lambda each: each.units.pmin[owners]),
        )
        first, hours = horizon.initial.outputs[owners], horizon.initial.hours[owners]
        first = np.where(hours < 0, 0.0, first)
        was_on = np.vstack([np.where(np.isnan(hours), first != 0, hours > 0), on[:-1]])
        up, down = horizon.hours * units.ramp_up[owners], horizon.hours * units.ramp_down[owners]
        up, down = (
            np.where(was_on, up, np.maximum(up, pmin)),
            np.where(on, down, np.maximum(down, np.vstack([pmin[0], pmin[:-1]]))),
        )
        up[0], down[0] = up[0] + first, down[0] - first
        limited = (on | was_on) & horizon.table(lambda each: each.units.available[owners]) & ~np.isnan(up)
        return Bounds(np.where(limited, -down, -np.inf), np.where(limited, up, np.inf))

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"ramp {'up' if upper else 'down'} of {unit_name(data, owner)}"
