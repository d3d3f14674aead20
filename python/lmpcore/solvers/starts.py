"""Where a solver starts: from an earlier answer, or for IPOPT and the genetic search, from a plain guess."""

from __future__ import annotations

import dataclasses

import numpy as np

from lmpcore.models.base import Model
from lmpcore.models.families import contingencies
from lmpcore.models.problem import Interval, Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats, largest
from lmpcore.network.limits import renumbered, voltage_band
from lmpcore.network.offers import ACTIVE, REACTIVE
from lmpcore.network.rows import split_keys


def carry_over(previous: Solution, problem: Problem) -> Solution | None:
    """An earlier answer as the start of a new problem, if their intervals have the same buses and variables.

    The start's problem also has the earlier limits after contingencies, where they still apply.
    """
    if len(previous.dispatches) != len(problem.intervals):
        return None
    dispatches = []
    for t, interval in enumerate(problem.intervals):
        if (dispatch := _carried(previous, t, interval)) is None:
            return None
        dispatches.append(dispatch)
    old, problem = previous.problem, _with_earlier_rows(previous, problem)
    multipliers = previous.multipliers
    if problem.rows is not old.rows and len(multipliers) + len(problem.rows):
        multipliers = np.zeros(len(problem.rows))
        _, here, there = np.intersect1d(
            problem.rows.keys, old.rows.keys, assume_unique=True, return_indices=True
        )
        multipliers[here] = previous.multipliers[there]
    start = Solution(problem, tuple(dispatches), multipliers)
    if (
        problem.rows is old.rows
        and len(multipliers)
        and all(map(_is_unmoved, dispatches, previous.dispatches))
    ):
        start.row_values = previous.row_values
    return start


def _is_unmoved(new: Dispatch, old: Dispatch) -> bool:
    return new.outputs is old.outputs and new.interval.model is old.interval.model


def _carried(previous: Solution, t: int, interval: Interval) -> Dispatch | None:
    own, model, offers = previous.dispatches[t], interval.model, interval.offers
    old, outputs = own.interval, own.outputs
    if offers is not old.offers:
        if offers.columns.shape != old.offers.columns.shape:
            return None
        # A variable stays at its bound when the bound moves.
        at_lower, at_upper = outputs <= old.offers.lower, outputs >= old.offers.upper
        if np.count_nonzero(at_upper & at_lower & offers.is_free):
            at_upper &= ~at_lower | (previous.reduced_costs(t) < 0)
        within = np.minimum(np.maximum(outputs, offers.lower), offers.upper)
        outputs = np.where(at_upper, offers.upper, np.where(at_lower, offers.lower, within))
        if largest(outputs) >= offers.big_m:
            outputs = np.where(np.abs(outputs) >= offers.big_m, within, outputs)
    if model is old.model:
        return Dispatch(interval, own.state, outputs, own.prices, own.limits, own.multipliers).seen_at(
            own.point
        )
    grid, old_grid = model.grid, old.model.grid
    if grid.base != old_grid.base or not np.array_equal(grid.buses, old_grid.buses):
        return None
    if not np.array_equal(model.references, old.model.references):
        return None
    limits, kept = model.same_limits(
        own.limits if grid is old_grid else renumbered(own.limits, old_grid, grid)
    )
    return Dispatch(interval, own.state, outputs, own.prices, limits, own.multipliers[kept])


def _with_earlier_rows(previous: Solution, problem: Problem) -> Problem:
    """Rows with no multiplier are forgotten once they far outnumber the others."""
    old = previous.problem
    if problem.model.screen is None or not len(binding := previous.multipliers[old.standing :] != 0):
        return problem
    keys, pairs = old.rows.keys[old.standing :], list(zip(old.intervals, problem.intervals, strict=True))
    if len(binding) > 4 * np.count_nonzero(binding) + 300 * len(pairs):
        keys = keys[binding]
    elif old.standing_rows is problem.rows and all(contingencies.has_same_rows(*pair) for pair in pairs):
        return dataclasses.replace(problem, rows=old.rows)
    same_grid = np.array([one.model.grid is other.model.grid for one, other in pairs])
    return problem.with_rows(contingencies.build_rows(problem, keys[same_grid[split_keys(keys)[1]]]))


def level_state(model: Model) -> Floats:
    """No angles, and one magnitude in the middle of the usual band, as far as each bus's own band allows."""
    low, high = voltage_band(model.grid)
    level = np.median(np.maximum(low, 0.8) + np.minimum(high, 1.2)) / 2
    return np.append(np.zeros(len(low)), np.clip(level, low, high))


def even_outputs(interval: Interval) -> Floats:
    """Units all go the same share of their range to meet the load, and reactive sources halfway."""
    offers = interval.offers
    room, outputs = offers.upper - offers.lower, np.clip(0.0, offers.lower, offers.upper)
    bounded = np.maximum(-offers.lower, offers.upper) < offers.big_m
    sources, units = bounded & (offers.kind == REACTIVE), bounded & (offers.kind == ACTIVE) & (room > 0)
    outputs[sources], outputs[units] = (offers.lower + room / 2)[sources], offers.lower[units]
    if units.any():
        wanted = (interval.demand - offers.columns @ outputs)[: len(interval.pd)].sum()
        outputs[units] += np.clip(wanted / room[units].sum(), 0.0, 1.0) * room[units]
    return outputs
