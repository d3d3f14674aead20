"""After a loop has stalled: which limits are in conflict, if any.

Every hard limit and row is made soft, and every balance gets a slack, at prices that drown the offers. What
the optimum of that problem still violates cannot be met together.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy import sparse

from lmpcore.errors import Conflict, InfeasibleError
from lmpcore.models.base import Model
from lmpcore.models.families import contingencies
from lmpcore.models.problem import Interval, Layout, Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, Mask, selector
from lmpcore.network.limits import bus_name
from lmpcore.network.offers import IMBALANCE
from lmpcore.network.rows import split_keys

# The price of violating a rating, in the dearest of the problem's own prices; then the others, in that price.
_DROWNING = 1e4
_WEIGHTS = {"flow": 1.0, "voltage": 10.0, "angle": 10.0}
_IMBALANCE_WEIGHT = 30.0

_SMALLEST_VIOLATION = 1e-6
_LISTED = 8
_SHORTAGE, _SURPLUS = "falls short", "is too much"


def relaxations(problem: Problem) -> Iterator[Problem]:
    """The problem made soft: with true slopes, as it is, and without the losses, which may not settle."""
    if problem.model.with_true_slopes() is not problem.model:
        intervals = tuple(
            dataclasses.replace(each, model=each.model.with_true_slopes()) for each in problem.intervals
        )
        yield softened(dataclasses.replace(problem, intervals=intervals), _DROWNING * problem.dearest)
    yield softened(problem, _DROWNING * problem.dearest)
    if problem.model.nonlinear and not problem.model.is_exact:
        yield softened(problem, _DROWNING * problem.dearest, nonlinear=False)


def as_start(problem: Problem, answer: Solution) -> Solution:
    """An answer to the relaxed problem that meets every hard limit, as a start for the problem itself."""
    dispatches = []
    for interval, own in zip(problem.intervals, answer.dispatches, strict=True):
        limits, outputs = interval.model.same_limits(own.limits)[0], own.outputs[: len(interval.offers.kind)]
        dispatches.append(Dispatch(interval, own.state, outputs, own.prices, limits, own.multipliers))
    added = answer.problem.rows.keys[problem.standing :]
    order = np.append(
        np.arange(problem.standing), problem.standing + np.argsort(split_keys(added)[1], kind="stable")
    )
    return Solution(
        problem.with_rows(contingencies.build_rows(problem, added)),
        tuple(dispatches),
        answer.multipliers[order],
    )


def softened(problem: Problem, unit: float, **changes: bool) -> Problem:
    """With every hard limit and balance giving way. ``unit`` is the price of violating a rating."""
    softness = problem.model.softness
    cheaper = {kind: min(getattr(softness, kind), unit * weight) for kind, weight in _WEIGHTS.items()}
    softness = softness._replace(**cast("dict[str, Any]", cheaper))
    models = {id(each.model): each.model for each in problem.intervals}
    soft = {key: model.variant(softness=softness, **changes) for key, model in models.items()}
    intervals = tuple(
        _with_slacks(each, soft[id(each.model)], unit * _IMBALANCE_WEIGHT) for each in problem.intervals
    )
    layout, old, rows = Layout.of(intervals), problem.layout, problem.rows
    pairs = zip(old.variables + old.flows, layout.variables + layout.flows, strict=True)
    places = np.concatenate([new.start + np.arange(part.stop - part.start) for part, new in pairs])
    parts = rows.terms.data, places[rows.terms.indices], rows.terms.indptr
    terms = sparse.csr_array(parts, shape=(len(rows), layout.flows[-1].stop))
    penalty = np.minimum(rows.penalty, unit * problem.by_row("violation_weight"))
    rows = dataclasses.replace(rows, terms=terms, penalty=penalty)
    return Problem(intervals, layout, problem.families, rows, rows, unit)


def _with_slacks(interval: Interval, model: Model, price: float) -> Interval:
    # A linear network can carry anything to its reference; the AC network cannot.
    rows = np.arange(model.size) if model.is_exact else model.references
    slacks, offers = selector(rows, model.size), interval.offers
    room = np.full(2 * len(rows), offers.big_m + np.abs(interval.demand).sum())
    offers = offers.extended(IMBALANCE, np.tile(rows, 2), sparse.hstack([slacks, -slacks]), room, price)
    return dataclasses.replace(interval, model=model, offers=offers)


def still_violated(problem: Problem, last: Solution) -> str:
    """A clause that names what the last pass of a relaxation violates, if anything."""
    error = infeasibility(problem, last)
    names = "; ".join(each.name for each in error.constraints[:_LISTED]) if error else ""
    return names and f", but with every limit soft the passes end past these: {names}"


def infeasibility(problem: Problem, answer: Solution) -> InfeasibleError | None:
    """The error to raise, given the answer to a relaxation; None if it meets every hard limit."""
    found = [(np.inf, t, each) for t, own in enumerate(answer.dispatches) for each in _imbalances(own)]
    found += sorted(
        [*_violated_limits(problem, answer), *_violated_rows(problem, answer)], key=lambda each: -each[0]
    )
    conflicts = [_in_interval(problem, t, conflict) for _, t, conflict in found]
    caveat = "" if answer.problem.model.nonlinear == problem.model.nonlinear else ", leaving losses aside"
    if caveat:
        # Losses would take up a surplus, and move every voltage.
        conflicts = [each for each in conflicts if each.kind != "voltage" and _SURPLUS not in each.name]
    if not conflicts:
        return None
    lines = [f"{problem.name} has no feasible dispatch. At best{caveat}:"]
    for conflict in conflicts[:_LISTED]:
        past = "" if conflict.kind == "balance" else f" is past its limit of {conflict.limit:.6g}"
        lines.append(f"  {conflict.name}{past} by {conflict.violation:.4g} {conflict.unit}")
    if len(conflicts) > _LISTED:
        lines.append(f"  and {len(conflicts) - _LISTED} more, in the error's `constraints`")
    if problem.model.is_exact:
        lines.append(
            "The AC problem is not convex, so this finding is local: a distant dispatch might be feasible."
        )
    elif problem.model.name == "linear" and answer.problem.model.lags and not caveat:
        lines.append(
            "That is the best that the loss factors of losses='fnd' lead to, since they leave out what "
            "active flows do to reactive losses; losses='matrix' or model='ac' might find a dispatch."
        )
    elif problem.model.name == "linear":
        lines.append("The linear model is rough far from the flat state; model='ac' might find a dispatch.")
    return InfeasibleError("\n".join([*lines, _remedy(conflicts)]), conflicts)


def violated_intervals(problem: Problem, answer: Solution) -> Mask:
    """The intervals in which the answer to a relaxation does not meet the hard limits."""
    found = np.array([any(True for _ in _imbalances(own)) for own in answer.dispatches])
    found[[t for _, t, _ in (*_violated_limits(problem, answer), *_violated_rows(problem, answer))]] = True
    return found


def _in_interval(problem: Problem, t: int, conflict: Conflict) -> Conflict:
    if len(problem.intervals) == 1:
        return conflict
    return conflict._replace(name=f"at {problem.intervals[t].label or f'interval {t}'}, {conflict.name}")


def _remedy(conflicts: list[Conflict]) -> str:
    """It names only the penalties that can help."""
    kinds, names = (
        {each.kind for each in conflicts},
        " ".join(each.name for each in conflicts if each.unit == "MW"),
    )
    helps = {
        "surplus": _SURPLUS in names or "ramp" in kinds,
        "flow": "flow" in kinds,
        "voltage": "voltage" in kinds,
        "load_shed": bool(kinds & {"flow", "voltage", "ramp"}) or _SHORTAGE in names,
    }
    remedies = ["Relax these limits"]
    if _SURPLUS in names:
        remedies = ["The units' minimum outputs leave a surplus that nothing can absorb. Switch some off"]
    if listed := ", ".join(f"{name}=..." for name, applies in helps.items() if applies):
        remedies.append(f"price them with penalties=lmpcore.Penalties({listed})")
    if kinds & {"interface", "budget", "reserve"}:
        remedies.append("give a penalty or a shortage_price in their table")
    return ", or ".join(remedies) + "."


def _violated_limits(problem: Problem, answer: Solution) -> Iterator[tuple[float, int, Conflict]]:
    """Those that were hard, each with its cost in the relaxed problem and its interval."""
    for t, own in enumerate(answer.dispatches):
        model = problem.intervals[t].model
        for limit, value in zip(*own.reached, strict=True):
            if value <= _SMALLEST_VIOLATION:
                continue
            name, kind, element, unit, scale, *_ = model.describe(limit)
            if getattr(model.softness, kind) == np.inf:
                bound = scale * limit["bound"] * (1 if kind == "flow" else limit["sign"])
                yield (
                    value * limit["penalty"],
                    t,
                    Conflict(name, kind, element, float(bound), float(value * scale), unit),
                )


def _violated_rows(problem: Problem, answer: Solution) -> Iterator[tuple[float, int, Conflict]]:
    rows, values = answer.problem.rows, answer.row_values
    was_hard = (
        np.append(problem.rows.penalty, np.full(len(rows) - len(problem.rows), problem.model.softness.flow))
        == np.inf
    )
    past = np.maximum(values - rows.upper, rows.lower - values)
    for row in np.flatnonzero(was_hard & (past > _SMALLEST_VIOLATION)).tolist():
        upper = bool(values[row] > rows.upper[row])
        t, (name, kind, element, unit, scale, *_) = answer.problem.describe(row, upper)
        bound = scale * (rows.upper if upper else rows.lower)[row] + 0.0
        yield (
            past[row] * rows.penalty[row],
            t,
            Conflict(name, kind, element, float(bound), float(past[row] * abs(scale)), unit),
        )


def _imbalances(dispatch: Dispatch) -> Iterator[Conflict]:
    """What the balances lack or have to spare, added up by island."""
    model, offers = dispatch.interval.model, dispatch.interval.offers
    grid, count = model.grid, model.grid.bus_count
    slack = offers.columns @ np.where(offers.kind == IMBALANCE, dispatch.outputs, 0.0)
    for power, unit, part in [
        ("active", "MW", slack[:count]),
        ("reactive", "MVAr", slack[count : 2 * count]),
    ][: 1 + model.reactive]:
        for word, amounts in ((_SHORTAGE, part), (_SURPLUS, -part)):
            amounts = np.where(amounts > _SMALLEST_VIOLATION, amounts, 0.0)
            for island in np.unique(grid.island[amounts > 0]):
                yield _imbalance(
                    model, np.where(grid.island == island, amounts, 0.0), f"{power} supply", word, unit
                )


def _imbalance(model: Model, amounts: Floats, what: str, word: str, unit: str) -> Conflict:
    grid, worst = model.grid, int(amounts.argmax())
    reference = grid.references[grid.island[worst]]
    place = f" in the island of {bus_name(grid, reference)}" if len(grid.references) > 1 else ""
    if model.is_exact and amounts[worst] > 0.5 * amounts.sum():
        place = f" around {bus_name(grid, worst)}"
    amount = float(amounts.sum() * grid.base)
    return Conflict(f"{what}{place} {word}", "balance", grid.bus_number(worst), 0.0, amount, unit)
