"""After a loop has stalled: which limits are in conflict, if any.

Every hard limit is made soft, and every balance gets a slack, at prices that drown the offers. What the
optimum of that problem still violates cannot be met together.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lmpcore.errors import Conflict, InfeasibleError
from lmpcore.models.base import Model
from lmpcore.models.flat import FlatModel
from lmpcore.models.problem import Problem, Solution
from lmpcore.network.arrays import Floats, selector
from lmpcore.network.limits import ANGLE, VOLTAGE, Softness, bus_name
from lmpcore.network.offers import IMBALANCE

# The price of violating a rating, in the dearest of the problem's own prices; then the others, in that price.
_DROWNING = 1e4
_WEIGHTS = Softness(flow=1.0, voltage=10.0, angle=10.0)
_IMBALANCE_WEIGHT = 30.0

_SMALLEST_VIOLATION = 1e-6
_LISTED = 8
_SURPLUS = "is too much"


def relaxations(problem: Problem) -> Iterator[Problem]:
    """The problem made soft; then the same without losses, which may not settle at such prices."""
    yield _relaxed(problem)
    if isinstance(problem.model, FlatModel) and problem.model.curved:
        lossless = _relaxed(problem)
        lossless.model.curved = False
        yield lossless


def as_start(problem: Problem, answer: Solution) -> Solution:
    """An answer to the relaxed problem that meets every hard limit, as a start for the problem itself."""
    limits, own = answer.limits.copy(), problem.model.softness
    limits["penalty"] = np.select(
        [limits["kind"] == VOLTAGE, limits["kind"] == ANGLE], [own.voltage, own.angle], own.flow
    )
    outputs = answer.outputs[: len(problem.offers.kind)]
    return Solution(problem, answer.state, outputs, answer.prices, limits, answer.multipliers)


def _relaxed(problem: Problem) -> Problem:
    model, offers = problem.model, problem.offers
    unit = _DROWNING * problem.dearest
    soft = _softened(
        model,
        Softness(*(min(own, unit * weight) for own, weight in zip(model.softness, _WEIGHTS, strict=True))),
    )
    # A linear network can carry anything to its reference; the AC network cannot.
    rows = np.arange(model.size) if model.name == "ac" else model.references
    rows = np.append(rows, np.arange(model.size, len(offers.demand)))
    slacks = selector(rows, len(offers.demand))
    room = np.full(2 * len(rows), offers.reach + np.abs(problem.demand).sum())
    offers = offers.extended(
        IMBALANCE, np.tile(rows, 2), sparse.hstack([slacks, -slacks]), room, unit * _IMBALANCE_WEIGHT
    )
    return dataclasses.replace(problem, model=soft, offers=offers, price_scale=unit)


def _softened(model: Model, softness: Softness) -> Model:
    soft = copy.copy(model)  # leaves the cached limits behind
    soft.softness = softness
    if model.screen is not None:
        soft.screen = model.screen.at_penalty(softness.flow)
    return soft


def infeasibility(problem: Problem, answer: Solution) -> InfeasibleError | None:
    """The error to raise, given the answer to a relaxation; None if it meets every hard limit."""
    conflicts = _imbalances(answer) + _violations(problem, answer)
    caveat = "" if answer.problem.model.curved == problem.model.curved else ", leaving losses aside"
    if caveat:
        # Losses would take up a surplus, and move every voltage.
        conflicts = [each for each in conflicts if each.kind != "voltage" and _SURPLUS not in each.name]
    if not conflicts:
        return None
    lines = [f"{problem.model.grid.data.name} has no feasible dispatch. At best{caveat}:"]
    for conflict in conflicts[:_LISTED]:
        past = "" if conflict.kind == "balance" else f" is past its limit of {conflict.limit:.6g}"
        lines.append(f"  {conflict.name}{past} by {conflict.violation:.4g} {conflict.unit}")
    if len(conflicts) > _LISTED:
        lines.append(f"  and {len(conflicts) - _LISTED} more, in the error's `constraints`")
    if problem.model.name == "ac":
        lines.append(
            "The AC problem is not convex, so this finding is local: a distant dispatch might be feasible."
        )
    elif problem.model.name == "linear":
        lines.append("The linear model is rough far from the flat state; model='ac' might find a dispatch.")
    lines.append(
        "Relax these limits, or price the shortage with "
        "penalties=lmpcore.Penalties(flow=..., voltage=..., load_shed=...)."
    )
    return InfeasibleError("\n".join(lines), conflicts)


def _violations(problem: Problem, answer: Solution) -> list[Conflict]:
    """The violated limits that were hard, the largest in relation to its weight first."""
    found = []
    for limit, excess in zip(*answer.point.reached, strict=True):
        about = problem.model.describe(limit)
        if excess > _SMALLEST_VIOLATION and getattr(problem.model.softness, about.kind) == np.inf:
            bound = about.scale * limit["bound"] * (1 if about.kind == "flow" else limit["sign"])
            conflict = Conflict(
                about.name, about.kind, about.element, float(bound), float(excess * about.scale), about.unit
            )
            found.append((excess * limit["penalty"], conflict))
    return [conflict for _, conflict in sorted(found, key=lambda pair: -pair[0])]


def _imbalances(answer: Solution) -> list[Conflict]:
    """What the balances lack or have to spare, added up by island."""
    model, offers = answer.problem.model, answer.problem.offers
    grid, count = model.grid, model.grid.bus_count
    slack = offers.columns @ np.where(offers.kind == IMBALANCE, answer.outputs, 0.0)
    found = []
    for power, unit, part in [
        ("active", "MW", slack[:count]),
        ("reactive", "MVAr", slack[count : 2 * count]),
    ][: 1 + model.reactive]:
        for word, amounts in (("falls short", part), (_SURPLUS, -part)):
            amounts = np.where(amounts > _SMALLEST_VIOLATION, amounts, 0.0)
            for island in np.unique(grid.island[amounts > 0]):
                found.append(
                    _imbalance(
                        model, np.where(grid.island == island, amounts, 0.0), f"{power} supply", word, unit
                    )
                )
    links = offers.rows[np.flatnonzero(offers.kind != IMBALANCE)].tocsc()
    for row in model.size + np.flatnonzero(np.abs(slack[model.size :]) > _SMALLEST_VIOLATION):
        number = int(offers.owner[links.indices[links.indptr[row]]]) + 1
        name = f"the capability curve of generator {number} misses its limits"
        found.append(Conflict(name, "balance", number, 0.0, float(abs(slack[row]) * grid.base), "MVAr"))
    return found


def _imbalance(model: Model, amounts: Floats, what: str, word: str, unit: str) -> Conflict:
    grid, worst = model.grid, int(amounts.argmax())
    reference = grid.references[grid.island[worst]]
    place = f" in the island of {bus_name(grid, reference)}" if len(grid.references) > 1 else ""
    if model.name == "ac" and amounts[worst] > 0.5 * amounts.sum():
        place = f" around {bus_name(grid, worst)}"
    return Conflict(
        f"{what}{place} {word}",
        "balance",
        grid.bus_number(worst),
        0.0,
        float(amounts.sum() * grid.base),
        unit,
    )
