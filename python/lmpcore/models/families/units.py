"""Rows between a unit's active and reactive power."""

from __future__ import annotations

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.models.families.family import NO_OWNERS, Bounds, Horizon, Internal
from lmpcore.models.families.terms import Terms
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.limits import unit_name
from lmpcore.network.offers import REACTIVE
from lmpcore.network.variables import has_capability_curve, has_power_factor


def _reactive_less(horizon: Horizon, slopes: Floats, owners: Ints) -> Terms:
    """q - slope * p."""
    reactive = horizon.pick(owners, horizon.variables(REACTIVE, len(horizon.data.gen)))
    return reactive - horizon.times(slopes, horizon.pick(owners, horizon.power))


class PowerFactors(Internal):
    """A demand bid draws reactive power in proportion to its active power."""

    kind, unit, violation_weight = "power_factor", "MVAr", 30.0

    def owners(self, horizon: Horizon) -> Ints:
        return np.flatnonzero(has_power_factor(horizon.data)) if horizon.reactive else NO_OWNERS

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        gen = horizon.data.gen[owners]
        return _reactive_less(horizon, (gen[:, c.QMIN] + gen[:, c.QMAX]) / gen[:, c.PMIN], owners)

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        room = np.where(horizon.on[:, owners], 0.0, np.inf)
        return Bounds(-room, room)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"the power factor of {unit_name(data, owner)}"


class CapabilityCurves(Internal):
    """Reactive power stays on one side of a line through a point at ``pc1`` and one at ``pc2``."""

    kind, unit, violation_weight = "capability", "MVAr", 30.0

    def __init__(self, *, upper: bool) -> None:
        self._side = 1 if upper else -1
        self._columns = [
            c.PC1,
            c.PC2,
            *((c.QC1MAX, c.QC2MAX, c.QMAX) if upper else (c.QC1MIN, c.QC2MIN, c.QMIN)),
        ]

    def _line(self, data: CaseData, owners: Ints) -> tuple[Floats, Floats]:
        """Its slope, and its reactive power at no output."""
        p1, p2, q1, q2, _ = data.gen[owners][:, self._columns].T
        return (q2 - q1) / (p2 - p1), q1 - p1 * (q2 - q1) / (p2 - p1)

    def owners(self, horizon: Horizon) -> Ints:
        if not horizon.reactive:
            return NO_OWNERS
        *_, q1, q2, box = horizon.data.gen[:, self._columns].T
        return np.flatnonzero(
            has_capability_curve(horizon.data) & ((q1 != q2) | (self._side * q1 < self._side * box))
        )

    def terms(self, horizon: Horizon, owners: Ints) -> Terms:
        return _reactive_less(horizon, self._line(horizon.data, owners)[0], owners)

    def bounds(self, horizon: Horizon, owners: Ints) -> Bounds:
        bound = np.where(horizon.on[:, owners], self._line(horizon.data, owners)[1], self._side * np.inf)
        return Bounds(upper=bound) if self._side > 0 else Bounds(lower=bound)

    def name(self, data: CaseData, owner: int, upper: bool) -> str:
        return f"the capability curve of {unit_name(data, owner)}"
