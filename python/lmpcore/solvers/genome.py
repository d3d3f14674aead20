"""What an individual of the genetic search stands for, and how fit it is.

The genes are the outputs that can be chosen freely, then the voltage set points. A power flow settles the
rest: the active output of one slack unit in each island, and the reactive output of one source at each bus
that holds its voltage. Outputs never leave their bounds, so what a unit cannot give shows as a mismatch.

The segments of a piecewise-linear offer form one block, which is filled in order. Variables that inject
nothing, such as reserve awards, are left to the local search.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.families import contingencies
from lmpcore.models.problem import Problem
from lmpcore.network.arrays import Floats, Ints, Mask, Sparse
from lmpcore.network.limits import voltage_band
from lmpcore.network.offers import ACTIVE, DC_FLOW, DC_REACTIVE, REACTIVE, Offers
from lmpcore.solvers.starts import even_outputs, level_state

# The price of a per-unit mismatch or violation, in typical prices.
_PENALTY = 100.0


class Population(NamedTuple):
    """A row for each individual. ``fitness`` is cost plus penalties in $/h; infinite with no power flow."""

    genes: Floats
    states: Floats
    outputs: Floats
    fitness: Floats


class _Blocks:
    """``row`` is each block's first balance, or -1. ``columns`` has the table's rows last."""

    def __init__(self, offers: Offers, terms: Sparse) -> None:
        columns = offers.columns.sorted_indices()
        row = np.where(np.diff(columns.indptr) > 0, np.append(columns.indices, -1)[columns.indptr[:-1]], -1)
        opens = np.append(
            True, np.diff([offers.kind, offers.owner, row]).any(axis=0) | (offers.kind[1:] == DC_FLOW)
        )
        self._offers, self._of, self._first = offers, np.cumsum(opens) - 1, np.flatnonzero(opens)
        self.kind, self.row = offers.kind[opens], row[opens]
        self.columns = sparse.vstack([columns, terms], format="csc")[:, self._first].tocsr()
        self.lower, self.upper = self.totals(offers.lower), self.totals(offers.upper)
        before = np.cumsum(offers.upper - offers.lower) - (offers.upper - offers.lower)
        self._start = (self.lower - before[self._first])[self._of] + before

    def totals(self, outputs: Floats) -> Floats:
        return np.add.reduceat(outputs, self._first)

    def outputs(self, totals: Floats) -> Floats:
        lower, upper = self._offers.lower, self._offers.upper
        return np.clip(lower + (totals[:, self._of] - self._start), lower, upper)

    def widest(self, among: Mask, group: Ints) -> Ints:
        """In each group, the block with the most room of those in ``among``."""
        order = np.argsort(self.lower - self.upper, kind="stable")
        order = order[among[order]]
        return order[np.unique(group[order], return_index=True)[1]]


class Genome:
    """``lower`` and ``upper`` bound the genes. ``plain`` is an individual made without any search."""

    def __init__(self, problem: Problem) -> None:
        model, interval, grid = problem.model, problem.intervals[0], problem.model.grid
        self.model, self.interval, rows = model, interval, problem.rows
        on_outputs, self._on_flows = (rows.terms[:, part[0]] for part in problem.layout[:2])
        blocks = self._blocks = _Blocks(interval.offers, on_outputs)
        self._rows, self._is_equation = rows, rows.lower == rows.upper
        self._choose_roles()
        self._totals, self.level = blocks.totals(even_outputs(interval)), level_state(model)
        self._demand = np.append(interval.demand, np.where(self._is_equation, rows.upper, 0.0))
        far, (low, high) = np.abs(interval.demand).sum() + 1.0, voltage_band(grid)
        centre = self._totals[self._chosen]
        self.plain = np.append(centre, self.level[grid.bus_count + self._held])
        volts = self.plain[len(centre) :]
        self.lower = np.maximum(
            np.append(blocks.lower[self._chosen], low[self._held]), np.append(centre - far, volts - 0.2)
        )
        self.upper = np.minimum(
            np.append(blocks.upper[self._chosen], high[self._held]), np.append(centre + far, volts + 0.2)
        )
        self._flow = _core.PowerFlow(grid.core, np.append(self._slack_buses, grid.bus_count + self._held))
        self._point = _core.AcPoint(grid.core, self.level, model.apparent)
        self._hard = _PENALTY * max(problem.price_scale, np.abs(interval.offers.linear).max() / 10)
        overload = interval.offers.linear[0] if model.softness.overload else np.inf
        self._weights = self._price_of(
            np.where(model.limits["slack"] >= 0, overload, model.limits["penalty"])
        )
        self._outage_weight = self._price_of(np.array(min(model.softness.flow, overload)))

    def _choose_roles(self) -> None:
        """A stage is (blocks, rows, weights): each of those blocks takes up the mismatch of its row."""
        blocks, grid, size = self._blocks, self.model.grid, self.model.size
        rows, free = blocks.columns[size:].tocoo(), (blocks.lower < blocks.upper) & (blocks.row >= 0)
        rigid = self._is_equation[rows.row]
        follows = rigid & (blocks.kind[rows.col] == REACTIVE)
        loose = free.copy()
        loose[rows.col[rigid]] = False
        bus = blocks.row % grid.bus_count
        slacks = blocks.widest(loose & (blocks.kind == ACTIVE), grid.island[bus])
        sources = blocks.widest(loose & np.isin(blocks.kind, (REACTIVE, DC_REACTIVE)), bus)
        self._slack_buses = grid.references.copy()
        self._slack_buses[grid.island[bus[slacks]]] = bus[slacks]
        self._held = np.union1d(
            bus[sources],
            self._slack_buses[~np.isin(np.arange(len(grid.references)), grid.island[bus[sources]])],
        )
        settled = np.append(slacks, sources)
        self._followers = rows.col[follows], size + rows.row[follows], rows.data[follows]
        self._settled = settled, blocks.row[settled], np.ones(len(settled))
        self._chosen = np.setdiff1d(np.flatnonzero(free), np.append(settled, rows.col[follows]))

    def _price_of(self, penalties: Floats) -> Floats:
        return np.where(penalties < np.inf, penalties, self._hard)

    def evaluate(self, genes: Floats, guesses: Floats) -> Population:
        """``guesses`` are the states from which the power flows start."""
        blocks, offers, model = self._blocks, self.interval.offers, self.model
        totals, states = np.tile(self._totals, (len(genes), 1)), guesses.copy()
        totals[:, self._chosen], states[:, model.grid.bus_count + self._held] = np.hsplit(
            genes, [len(self._chosen)]
        )
        demand = np.tile(self._demand, (len(genes), 1))
        injections = -self._take_up(self._followers, totals, demand)[:, : model.size]
        penalties, flows = np.full(len(genes), np.inf), np.zeros((len(genes), model.grid.branch_count))
        for at, injection in enumerate(np.ascontiguousarray(injections)):
            state, converged = self._flow.solve(injection, states[at])
            if converged:
                states[at] = state
                self._point.move_to(state)
                demand[at, : model.size] += self._point.consumption()
                flows[at] = self._point.flows()[0]
                penalties[at] = (self._weights * np.maximum(self._point.values(model.limits), 0.0)).sum()
        left = self._take_up(self._settled, totals, demand)
        outputs = blocks.outputs(totals)
        penalties += self._hard * np.abs(left[:, : model.size]).sum(axis=1)
        penalties += self._row_penalties(
            (demand - left)[:, model.size :] + flows @ self._on_flows.T, flows, outputs
        )
        costs = ((offers.linear + offers.quadratic * outputs) * outputs).sum(axis=1)
        return Population(genes, states, outputs, offers.fixed_cost + model.grid.base * (costs + penalties))

    def _take_up(self, stage: tuple[Ints, Ints, Floats], totals: Floats, demand: Floats) -> Floats:
        """Moves the stage's blocks to balance their rows as far as they can. Returns the mismatch left."""
        blocks, (which, rows, weights) = self._blocks, stage
        wanted = totals[:, which] + (demand - (blocks.columns @ totals.T).T)[:, rows] / weights
        totals[:, which] = np.clip(wanted, blocks.lower[which], blocks.upper[which])
        return demand - (blocks.columns @ totals.T).T

    def _row_penalties(self, values: Floats, flows: Floats, outputs: Floats) -> Floats:
        rows = self._rows
        total = np.maximum(np.maximum(values - rows.upper, rows.lower - values), 0.0) @ self._price_of(
            rows.penalty
        )
        for at in range(len(total)) if self.model.screen is not None else ():
            past = contingencies.reached(self.interval, 0, flows[at], outputs[at])[1]
            total[at] += self._outage_weight * np.maximum(past, 0.0).sum()
        return total
