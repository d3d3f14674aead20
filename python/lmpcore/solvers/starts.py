"""A first guess that needs no solver, for IPOPT and the genetic search."""

from __future__ import annotations

import numpy as np

from lmpcore.models.base import Model
from lmpcore.models.problem import Problem
from lmpcore.network.arrays import Floats
from lmpcore.network.limits import voltage_band
from lmpcore.network.offers import ACTIVE, REACTIVE


def level_state(model: Model) -> Floats:
    """No angles, and one magnitude in the middle of the usual band, as far as each bus's own band allows."""
    low, high = voltage_band(model.grid)
    level = np.median(np.maximum(low, 0.8) + np.minimum(high, 1.2)) / 2
    return np.append(np.zeros(len(low)), np.clip(level, low, high))


def even_outputs(problem: Problem) -> Floats:
    """Units all go the same share of their range to meet the load, and reactive sources halfway."""
    offers = problem.offers
    room, outputs = offers.upper - offers.lower, np.clip(0.0, offers.lower, offers.upper)
    bounded = np.maximum(-offers.lower, offers.upper) < offers.reach
    sources, units = bounded & (offers.kind == REACTIVE), bounded & (offers.kind == ACTIVE) & (room > 0)
    outputs[sources], outputs[units] = (offers.lower + room / 2)[sources], offers.lower[units]
    if units.any():
        wanted = (problem.demand - offers.columns @ outputs)[: len(problem.pd)].sum()
        outputs[units] += np.clip(wanted / room[units].sum(), 0.0, 1.0) * room[units]
    return outputs
