"""The same optimum with another dispatch, as units with equal offers at one bus allow."""

from __future__ import annotations

import dataclasses

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.models.solution import Dispatch
from lmpcore.network.offers import ACTIVE
from lmpcore.pricing.priced import Priced
from lmpcore.solvers.loop import acceptable


def redispatched(priced: Priced, index: int, outputs: Floats) -> Priced | None:
    """Interval ``index`` of its horizon with these MW by interval and unit, if they are optimal too."""
    solution = priced.answer.solution
    changed = tuple(map(_with_outputs, solution.dispatches, outputs))
    solution = dataclasses.replace(solution, dispatches=changed + solution.dispatches[len(changed) :])
    if not acceptable(solution):
        return None
    final = priced.final and priced.final._replace(outputs=outputs[index])
    return Priced(priced.options, priced.answer._replace(solution=solution), index, priced.seconds, final)


def _with_outputs(dispatch: Dispatch, mw: Floats) -> Dispatch:
    """A unit's segments are filled from the cheapest."""
    offers, outputs = dispatch.interval.offers, dispatch.outputs.copy()
    wanted = mw / dispatch.interval.model.grid.base
    for unit in np.flatnonzero(np.abs(offers.totals(ACTIVE, outputs, len(mw)) - wanted) > 1e-9):
        own = np.flatnonzero((offers.kind == ACTIVE) & (offers.owner == unit))
        own = own[np.argsort(offers.linear[own], kind="stable")]
        lower, room = offers.lower[own], offers.upper[own] - offers.lower[own]
        left = wanted[unit] - lower.sum() - (np.cumsum(room) - room)
        outputs[own] = np.where(
            left >= room - 1e-12, offers.upper[own], lower + np.where(left > 1e-12, left, 0.0)
        )
    return dataclasses.replace(dispatch, outputs=outputs).seen_at(dispatch.point)
