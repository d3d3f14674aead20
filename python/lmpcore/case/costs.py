"""Cost tables in MATPOWER's layout, and the clean form in which the models take them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lmpcore.case.columns import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR

Floats = NDArray[np.float64]

# A dent in a curve counts as rounding if ironing it out moves no price by more than this share,
# or no point by more than a cent.
ROUNDING_SHARE = 1e-3
ROUNDING_DOLLARS = 0.01


@dataclass(frozen=True, eq=False)
class Costs:
    """One cost per row: c2·p² + c1·p + c0 in $/h, or the points (MW, $/h) in ``curves``.

    ``faults`` says what is wrong with each row that cannot be priced. Such a row costs nothing here,
    so that it is harmless on a unit out of service; `check` refuses it on any other.
    ``single_points`` are the rows whose curve is one point. Its cost is their ``c0``, and they have no price.
    """

    c2: Floats
    c1: Floats
    c0: Floats
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    single_points: tuple[int, ...] = ()


class CostFault(Exception):
    """A cost row cannot be priced."""


def parse_costs(table: Floats, count: int) -> Costs:
    """Clean the first ``count`` rows of a cost table. Rows that it lacks cost nothing."""
    coefficients = np.zeros((3, count))
    table = table[:count]
    others = _take_polynomials(table, coefficients[:, : len(table)]) if len(table) else []
    curves, faults, single_points = {}, {}, []
    for row in others:
        try:
            values = parameters(table[row])
            if table[row, MODEL] == POLYNOMIAL:
                coefficients[:, row] = _quadratic(values)
            elif len(values) and (values.reshape(-1, 2) == values[:2]).all():
                coefficients[2, row] = values[1]
                single_points.append(row)
            else:
                curves[row] = _convex_curve(values[0::2], values[1::2])
        except CostFault as fault:
            faults[row] = str(fault)
    coefficients.flags.writeable = False
    return Costs(coefficients[0], coefficients[1], coefficients[2], curves, faults, tuple(single_points))


def _take_polynomials(table: Floats, coefficients: Floats) -> list[int]:
    """Fills in the sound ones of up to three terms, all at once. Returns the other rows."""
    left, counts = (
        np.ones(len(table), dtype=bool),
        np.where(table[:, MODEL] == POLYNOMIAL, table[:, NCOST], 0),
    )
    for terms in range(1, min(3, table.shape[1] - COST) + 1):
        if np.count_nonzero(rows := counts == terms):
            values = table[:, COST : COST + terms].T
            rows &= np.isfinite(values).all(axis=0)
            if terms == 3:
                rows &= values[0] >= 0
            np.copyto(coefficients[3 - terms :], values, where=rows)
            left ^= rows
    return left.nonzero()[0].tolist()


def parameters(row: Floats) -> Floats:
    """The numbers of a cost row that count, without its padding."""
    model, count = row[MODEL], row[NCOST]
    if np.isnan(model):
        raise CostFault("is missing; give it an offer")
    if model not in (PW_LINEAR, POLYNOMIAL):
        raise CostFault(f"has model {model:g}; use 1 (piecewise linear) or 2 (polynomial)")
    if not (0 <= count < np.inf and count == int(count)):
        raise CostFault(f"has {count:g} as its count of terms or points; use a whole number")
    needed = int(count) * (2 if model == PW_LINEAR else 1)
    if needed > len(row) - COST:
        raise CostFault(f"announces {needed} numbers but holds {len(row) - COST}; correct the count")
    values = row[COST : COST + needed]
    if not np.isfinite(values).all():
        raise CostFault("holds NaN or Inf; give finite numbers")
    return values


def _quadratic(values: Floats) -> Floats:
    terms = np.trim_zeros(values, "f")
    if len(terms) > 3:
        kind = "cubic" if len(terms) == 4 else f"a polynomial of degree {len(terms) - 1}"
        raise CostFault(f"is {kind}; use a quadratic or a piecewise-linear curve")
    if len(terms) == 3 and terms[0] < 0:
        raise CostFault(f"is not convex: its quadratic term is {terms[0]:g}; use 0 or more")
    return np.concatenate([np.zeros(3 - len(terms)), terms])


def _convex_curve(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Drop repeated points, and points that rounding has lifted above the convex curve."""
    if not len(x):
        raise CostFault("has no points; give some, or use a polynomial")
    fresh = np.concatenate([[True], (np.diff(x) != 0) | (np.diff(y) != 0)])
    x, y = x[fresh], y[fresh]
    if (steps := np.diff(x)).min() <= 0:
        at = int(np.argmax(steps <= 0))
        raise CostFault(f"goes from {x[at]:g} to {x[at + 1]:g} MW; list its points by rising output")
    slopes = np.diff(y) / steps
    if (np.diff(slopes) >= 0).all():
        return x, y
    hull = _lower_hull(x.tolist(), y.tolist())
    ironed = np.interp(x, x[hull], y[hull])
    moved = np.abs(np.diff(ironed) / steps - slopes)
    if (y - ironed).max() > ROUNDING_DOLLARS and (moved > ROUNDING_SHARE * np.abs(slopes) + 1e-9).any():
        at = int(np.argmin(np.diff(slopes)))
        raise CostFault(
            f"is not convex: its price falls from {slopes[at]:g} to {slopes[at + 1]:g} at {x[at + 1]:g} MW; "
            "prices must not fall as output rises"
        )
    return x[hull], y[hull]


def _lower_hull(x: list[float], y: list[float]) -> list[int]:
    def slope(a: int, b: int) -> float:
        return (y[b] - y[a]) / (x[b] - x[a])

    hull: list[int] = []
    for point in range(len(x)):
        while len(hull) > 1 and slope(hull[-1], point) < slope(hull[-2], hull[-1]):
            hull.pop()
        hull.append(point)
    return hull
