"""The strategy for the core's sparse Newton steps.

From a cold start, barrier steps find the active set, and exact steps finish on it. From an earlier answer the
exact steps go alone. If too much has changed for them, a barrier can start near that answer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lmpcore import _core
from lmpcore.solvers.loop import ACCEPTED, TARGET, Stalled

# The barrier crosses over at each of these gaps in turn, until the exact steps finish. A horizon has too many
# candidates at the first.
_GOALS, _HORIZON_GOALS = (1e-5, 1e-7, 1e-9, 1e-11), (3e-10, 1e-11, 3e-13)

# A barrier has stalled if its balance error has not halved in this many passes.
_PATIENCE = 30
MOST_PASSES = {"warm": 40, "quick": 80, "careful": 300, "exact": 12}

# A warm barrier starts this share of the way from its own start to the earlier answer.
_WARMTH = 0.9

# A branch limit is monitored once it is within this share of its bound.
_NEAR_ON_PATH, _NEAR_AT_END = 0.2, 0.05


class Newton:
    """``passes`` counts steps. ``sound`` may refuse an optimum that the steps have found.

    ``observe`` is told each step's kind, its three residuals and its gap.
    """

    def __init__(self) -> None:
        self.core, self.passes = _core.SparseSolver(), 0
        self.observe: Callable[[str, tuple[float, ...], float], None] | None = None

    def finish(self, sound: Callable[[], bool] = lambda: True) -> bool:
        """Exact steps from the core's iterate. Returns whether they reached the optimum."""
        last, reuse, at_floor = np.inf, True, 0
        self.core.monitor_near(_NEAR_AT_END)
        for _ in range(MOST_PASSES["exact"]):
            self.passes += 1
            if not self.core.exact_step(reuse):
                return False
            self.core.monitor_near(_NEAR_AT_END)
            balance, limits, optimality = errors = self.core.errors()
            if self.observe:
                self.observe("active-set", errors, 0.0)
            error = max(balance, limits, optimality / 10)
            # On a very short branch, rounding alone can hold the errors above their target.
            at_floor = at_floor + 1 if last / 2 < error <= ACCEPTED / 2 else 0
            if error <= TARGET or at_floor >= 2:
                return sound()
            # Old factors serve for as long as each pass gains two digits.
            reuse, last = error < last / 100, error
        return False

    def follow_path(
        self, manner: str, *, coupled: bool, near: float = np.inf, sound: Callable[[], bool] = lambda: True
    ) -> bool:
        """Returns whether exact steps finished. If not, the iterate is the end of the path.

        A careful barrier monitors from the start the limits within the share ``near`` of their bounds.
        """
        core, careful = self.core, manner == "careful"
        core.start_barrier(careful, _WARMTH if manner == "warm" else 0.0)
        core.monitor_near(near if careful else _NEAR_ON_PATH)
        goals, least, gained_at = list(_HORIZON_GOALS if coupled else _GOALS), np.inf, 0
        for count in range(1, MOST_PASSES[manner] + 1):
            self.passes += 1
            if not core.barrier_step():
                raise Stalled("the Newton system is singular")
            # A new limit joins the next pass, with a slack that takes up any violation.
            core.monitor_near(_NEAR_ON_PATH)
            gap, errors = core.barrier_report()
            if self.observe:
                self.observe("barrier", errors, gap)
            balance, optimality = max(errors[:2]), errors[2]
            if balance < max(least / 2, 1e-3):
                least, gained_at = balance, count
            if not gap < 1e4 or count > gained_at + _PATIENCE:
                raise Stalled("the limits could not all be met")
            if gap <= goals[0] and max(balance, optimality / 10) <= max(100 * goals[0], 1e-5 * coupled):
                core.cross_over()
                if self.finish(sound):
                    return True
                core.return_to_path()
                if not (goals := goals[1:]):
                    return False
        raise Stalled(f"prices were still moving after {MOST_PASSES[manner]} passes")
