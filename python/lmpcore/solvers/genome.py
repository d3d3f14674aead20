"""What an individual of the genetic search stands for, and how fit it is.

The genes are the outputs that can be chosen freely, then the voltage set points. A power flow settles the
rest: the active output of one slack unit in each island, and the reactive output of one source at each bus
that holds its voltage. Outputs never leave their bounds, so what a unit cannot give shows as a mismatch.

The segments of a piecewise-linear offer form one block, which is filled in order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmpcore import _core
from lmpcore.models.ac import AcModel
from lmpcore.models.problem import Problem
from lmpcore.network.arrays import Floats, Ints, Mask
from lmpcore.network.limits import voltage_band
from lmpcore.network.offers import ACTIVE, DC_REACTIVE, LINK, REACTIVE, Offers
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
    """``row`` is the first row that each block injects into."""

    def __init__(self, offers: Offers) -> None:
        columns = offers.columns.sorted_indices()
        row = columns.indices[columns.indptr[:-1]]
        opens = np.append(True, np.diff([offers.kind, offers.owner, row]).any(axis=0))
        self._offers, self._of, self._first = offers, np.cumsum(opens) - 1, np.flatnonzero(opens)
        self.kind, self.row, self.columns = offers.kind[opens], row[opens], columns[:, self._first].tocsr()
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

    def __init__(self, model: AcModel, problem: Problem) -> None:
        self.model, self.problem, grid = model, problem, model.grid
        blocks = self._blocks = _Blocks(problem.offers)
        self._choose_roles()
        self._totals, self.level = blocks.totals(even_outputs(problem)), level_state(model)
        far, (low, high) = np.abs(problem.demand).sum() + 1.0, voltage_band(grid)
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
        self._hard = _PENALTY * max(problem.price_scale, np.abs(problem.offers.linear).max() / 10)
        self._weights = self._price_of(model.limits["penalty"])

    def _choose_roles(self) -> None:
        """A stage is (blocks, rows, weights): each of those blocks takes up the mismatch of its row."""
        blocks, grid, size = self._blocks, self.model.grid, self.model.size
        links, free = blocks.columns[size:].tocoo(), blocks.lower < blocks.upper
        spare = blocks.kind[links.col] == LINK
        rigid = ~np.isin(links.row, links.row[spare])
        follows = rigid & (blocks.kind[links.col] == REACTIVE)
        loose = free.copy()
        loose[links.col[rigid]] = False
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
        self._followers = links.col[follows], size + links.row[follows], links.data[follows]
        self._settled = settled, blocks.row[settled], np.ones(len(settled))
        self._spares = links.col[spare], size + links.row[spare], links.data[spare]
        self._chosen = np.setdiff1d(
            np.flatnonzero(free), np.concatenate([settled, links.col[follows | spare]])
        )

    def _price_of(self, penalties: Floats) -> Floats:
        return np.where(penalties < np.inf, penalties, self._hard)

    def evaluate(self, genes: Floats, guesses: Floats) -> Population:
        """``guesses`` are the states from which the power flows start."""
        blocks, offers, model = self._blocks, self.problem.offers, self.model
        totals, states = np.tile(self._totals, (len(genes), 1)), guesses.copy()
        totals[:, self._chosen], states[:, model.grid.bus_count + self._held] = np.hsplit(
            genes, [len(self._chosen)]
        )
        demand = np.tile(self.problem.demand, (len(genes), 1))
        injections = -self._take_up(self._followers, totals, demand)[:, : model.size]
        penalties = np.full(len(genes), np.inf)
        for at, injection in enumerate(np.ascontiguousarray(injections)):
            state, converged = self._flow.solve(injection, states[at])
            if converged:
                states[at] = state
                self._point.move_to(state)
                demand[at, : model.size] += self._point.consumption()
                penalties[at] = self._violations()
        self._take_up(self._settled, totals, demand)
        penalties += self._hard * np.abs(self._take_up(self._spares, totals, demand)).sum(axis=1)
        outputs = blocks.outputs(totals)
        costs = ((offers.linear + offers.quadratic * outputs) * outputs).sum(axis=1)
        return Population(genes, states, outputs, offers.fixed_cost + model.grid.base * (costs + penalties))

    def _take_up(self, stage: tuple[Ints, Ints, Floats], totals: Floats, demand: Floats) -> Floats:
        """Moves the stage's blocks to balance their rows as far as they can. Returns the mismatch left."""
        blocks, (which, rows, weights) = self._blocks, stage
        wanted = totals[:, which] + (demand - (blocks.columns @ totals.T).T)[:, rows] / weights
        totals[:, which] = np.clip(wanted, blocks.lower[which], blocks.upper[which])
        return demand - (blocks.columns @ totals.T).T

    def _violations(self) -> float:
        total = (self._weights * np.maximum(self._point.excess(self.model.limits), 0.0)).sum()
        if self.model.screen is not None:
            pairs, excess = self.model.screen.near(self._point.flows()[0], 0.0)
            total += (self._price_of(pairs["penalty"]) * np.maximum(excess, 0.0)).sum()
        return float(total)
