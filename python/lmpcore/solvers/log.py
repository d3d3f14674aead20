"""The solver's log: a line for each pass, at level DEBUG of the logger ``lmpcore.solver``."""

from __future__ import annotations

import logging

import numpy as np

from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, largest

_LOGGER = logging.getLogger("lmpcore.solver")


def is_on() -> bool:
    return _LOGGER.isEnabledFor(logging.DEBUG)


def note(message: str, *values: object) -> None:
    _LOGGER.debug(message, *values)


class PassLog:
    """A pass's step is the largest change of an output or a state since the last line, in per unit."""

    def __init__(self) -> None:
        self._last: Floats = np.zeros(0)

    def write(
        self, number: int, kind: str, at: Solution, residuals: tuple[float, ...], gap: float = 0.0
    ) -> None:
        parts = at.dispatches
        now = np.concatenate([part for each in parts for part in (each.state, each.outputs)])
        step, self._last = largest(now - self._last) if len(now) == len(self._last) else np.nan, now
        note(
            "pass %3d  %-10s  cost %.9e  balance %.1e  limits %.1e  optimality %.1e  "
            "gap %.1e  step %.1e  active %d",
            number,
            kind,
            sum(at.cost(t) * each.interval.hours for t, each in enumerate(parts)),
            *residuals,
            gap,
            step,
            sum(len(each.limits) for each in parts) + np.count_nonzero(at.multipliers),
        )
