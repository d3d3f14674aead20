"""Quadratic costs as straight segments: the tangents below each curve, added where a solution needs them.

A tangent's intercept is multiplied by its unit's binary, which makes it the perspective cut of Frangioni and
Gentile. Tangents never overstate a cost, so the program's bound holds for the true offers too.
"""

from __future__ import annotations

import numpy as np

from lmpcore.commitment.formulation import Formulation
from lmpcore.commitment.program import evaluate, scaled, total
from lmpcore.network.arrays import Floats, Ints


class Tangents:
    def __init__(self, formulation: Formulation) -> None:
        curved = np.flatnonzero(formulation.curvature > 0)
        self._program, self._curvature = formulation.program, formulation.curvature[curved]
        self._amounts, self._active = formulation.rest[curved], formulation.active[curved]
        self._costs = self._program.add_variables(0.0, np.full(len(curved), np.inf), 1.0)
        for ends in (formulation.least[curved], formulation.most[curved]):
            self._add(np.flatnonzero(ends), ends[ends != 0])

    def _add(self, chosen: Ints, points: Floats) -> None:
        slopes = 2 * self._curvature[chosen] * points
        tangents = total(
            scaled(slopes, self._amounts[chosen]), scaled(-slopes * points / 2, self._active[chosen])
        )
        self._program.add_rows(total(self._costs[chosen], -tangents), lower=0.0)

    def _errors(self, values: Floats) -> tuple[Floats, Floats]:
        """Each amount as if its unit were wholly on, and by how much its cost is understated."""
        amounts, shares = evaluate(self._amounts, values), evaluate(self._active, values)
        points = np.divide(amounts, shares, out=np.zeros(len(shares)), where=shares > 1e-6)
        return points, self._curvature * points * amounts - evaluate(self._costs, values)

    def understated(self, values: Floats) -> float:
        return float(self._errors(values)[1].sum())

    def refine(self, values: Floats, allowed: float) -> bool:
        """Adds tangents if a solution's cost is understated by more than ``allowed``. Returns whether."""
        points, errors = self._errors(values)
        # HiGHS meets a row only to 1e-7, so a smaller error cannot be cut off.
        chosen = np.flatnonzero(errors > max(allowed / max(len(errors), 1), 3e-7))
        if errors.sum() <= allowed or not len(chosen):
            return False
        self._add(chosen, points[chosen])
        return True
