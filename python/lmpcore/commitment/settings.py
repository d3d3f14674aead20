"""What a search for a commitment is given, and what it finds. This file does not load HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcore.errors import CaseError
from lmpcore.network.arrays import Mask
from lmpcore.pricing.topology import Inputs

OPTIMAL, DEFAULT_GAP = "optimal", 0.003

# It is called during a search with the seconds so far and the gap, which is NaN until there is one.
Progress = Callable[[float, float], None]


class Settings(NamedTuple):
    """``mip_gap`` is a share of a horizon's cost, and ``time_limit`` is in seconds for each horizon."""

    mip_gap: float = DEFAULT_GAP
    time_limit: float | None = None


class Commitment(NamedTuple):
    """Arrays are intervals by generators. ``reasons`` is empty but where the repair added a unit."""

    on: Mask
    gap: float
    reasons: NDArray[np.object_]


def with_commitment(inputs: Sequence[Inputs], on: Mask) -> list[Inputs]:
    return [each._replace(commitment=own) for each, own in zip(inputs, on.astype(float), strict=True)]


def read_settings(commitment: Any, mip_gap: Any, time_limit: Any) -> Settings | None:
    """None unless the commitment is to be found."""
    if not (isinstance(commitment, str) and commitment.strip().lower() == OPTIMAL):
        for name, value in (("mip_gap", mip_gap), ("time_limit", time_limit)):
            if value is not None:
                raise CaseError(f"{name} applies only to commitment='optimal'; leave it out, or ask for that")
        return None
    if mip_gap is not None and not (_is_number(mip_gap) and 0 <= mip_gap < 1):
        raise CaseError(f"mip_gap is {mip_gap!r}; give a share of the cost from 0 to below 1, such as 0.003")
    if time_limit is not None and not (_is_number(time_limit) and time_limit > 0):
        raise CaseError(f"time_limit is {time_limit!r}; give a positive number of seconds, or None for none")
    limit = None if time_limit in (None, math.inf) else float(time_limit)
    return Settings(DEFAULT_GAP if mip_gap is None else float(mip_gap), limit)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
