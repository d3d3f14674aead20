"""The strategy for the core's sparse Newton steps.

From a cold start, barrier steps find the active set, and exact steps finish on it. From an earlier answer the
exact steps go alone. If too much has changed for them, a barrier can start near that answer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lmpcore import _core
from lmpcore.solvers import log
from lmpcore.solvers.loop import ACCEPTED, TARGET, Stalled

# The barrier crosses over at each of these gaps in turn, until the exact steps finish. A horizon has too many
# candidates at a wide one.
_GOALS, _HORIZON_GOALS = (1e-7, 1e-9, 1e-11), (3e-10, 1e-11, 3e-13)

# A barrier has stalled if neither its balance error nor its gap has halved in this many passes. A quick one
# has fewer while its inertia correction is large, as it seldom recovers from that.
_PATIENCE, _SHORT_PATIENCE, _LARGE_CORRECTION = 30, 6, 10.0
MOST_PASSES = {"warm": 40, "quick": 120, "centre_first": 300, "careful": 300, "exact": 12}
_MANNERS = {
    "warm": _core.Manner.quick,
    "quick": _core.Manner.quick,
    "centre_first": _core.Manner.centre_first,
    "careful": _core.Manner.careful,
}

# The least curvature of an exact step. Where the cost is almost flat, steps stay long and their second order
# keeps the balances from closing. So once the error is small and stops falling it is raised, to the second.
_PROXIMITY, _MOST_PROXIMITY, _SMALL_ERROR = 1e-7, 1e-1, 1e-4

# A stationary point whose Newton system needs a larger inertia correction than this is a saddle point.
# The second holds where the cost is so flat that the steps needed more than their least curvature.
_SADDLE, _FLAT_SADDLE = 1.5e-4, 5e-3

# A warm barrier starts this share of the way from its own start to the earlier answer.
_WARMTH = 0.9

# A branch limit is monitored once it is within this share of its bound.
_NEAR_ON_PATH, _NEAR_AT_END = 0.2, 0.05


class Newton:
    """``passes`` counts steps. ``sound`` may refuse an optimum that the steps have found.

    ``observe`` is told each step's kind, its three residuals and its gap.
    """

    def __init__(self) -> None:
        self.core, self.passes, self._at_saddle = _core.SparseSolver(), 0, False
        self.observe: Callable[[str, tuple[float, ...], float], None] | None = None

    def finish(self, sound: Callable[[], bool] = lambda: True) -> bool:
        """Exact steps from the core's iterate. Returns whether they reached the optimum."""
        last, reuse, at_floor, proximity = np.inf, True, 0, _PROXIMITY
        self._at_saddle = False
        self.core.monitor_near(_NEAR_AT_END)
        for _ in range(MOST_PASSES["exact"]):
            self.passes += 1
            if not self.core.exact_step(reuse, proximity):
                return False
            self.core.monitor_near(_NEAR_AT_END)
            balance, limits, optimality = errors = self.core.errors()
            if self.observe:
                self.observe("active-set", errors, 0.0)
            error = max(balance, limits, optimality / 10)
            # On a very short branch, rounding alone can hold the errors above their target.
            at_floor = at_floor + 1 if last / 2 < error <= ACCEPTED / 2 else 0
            if error <= TARGET or at_floor >= 2:
                is_flat = proximity > _PROXIMITY
                self._at_saddle = self.core.downward_curvature(not is_flat) > (
                    _FLAT_SADDLE if is_flat else _SADDLE
                )
                if self._at_saddle:
                    log.note("that is a saddle point: the cost curves downwards along the active limits")
                return not self._at_saddle and sound()
            if max(last / 2, ACCEPTED / 2) < error < _SMALL_ERROR:
                proximity = min(30 * proximity, _MOST_PROXIMITY)
            # Old factors serve for as long as each pass gains two digits.
            reuse, last = error < last / 100, error
        return False

    def follow_path(
        self, manner: str, *, coupled: bool, near: float = np.inf, sound: Callable[[], bool] = lambda: True
    ) -> bool:
        """Returns whether exact steps finished. If not, the iterate is the end of the path.

        A careful start monitors at once the limits within the share ``near`` of their bounds.
        """
        core, quick = self.core, manner in ("warm", "quick")
        core.start_barrier(_MANNERS[manner], _WARMTH * (manner == "warm"))
        core.monitor_near(_NEAR_ON_PATH if quick else near)
        goals, gained_at = list(_HORIZON_GOALS if coupled else _GOALS), 0
        least_error = least_gap = np.inf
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
            if balance < max(least_error / 2, 1e-3):
                least_error, gained_at = balance, count
            if gap < least_gap / 2:
                least_gap, gained_at = gap, count
            patience = _SHORT_PATIENCE if quick and core.correction() > _LARGE_CORRECTION else _PATIENCE
            if not gap < 1e4 or count > gained_at + patience:
                raise Stalled("the limits could not all be met")
            if gap <= goals[0] and max(balance, optimality / 10) <= max(100 * goals[0], 1e-5 * coupled):
                is_convex = core.correction() <= _SADDLE
                core.cross_over()
                if self.finish(sound):
                    return True
                core.return_to_path()
                if goals := goals[1:]:
                    continue
                # The barrier's own inertia has the last word, as it counts limits with no multiplier too.
                if self._at_saddle and not is_convex:
                    raise Stalled("it came to a saddle point")
                return False
        raise Stalled(f"prices were still moving after {MOST_PASSES[manner]} passes")
