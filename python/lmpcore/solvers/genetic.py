"""Kannan's continuous genetic algorithm, followed by a local search that gives the prices.

In each generation every individual bears one child, by crossover and mutation, and the fitter half of
all survives. The search yields a dispatch but no multipliers, so the `ac` loop then starts from its best.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lmpcore.models.ac import AcModel
from lmpcore.models.problem import Problem, Solution
from lmpcore.network.arrays import Floats
from lmpcore.solvers.genome import Genome, Population
from lmpcore.solvers.loop import Stalled
from lmpcore.solvers.qp import solve_exactly
from lmpcore.solvers.reduced import ReducedForm
from lmpcore.solvers.reduction import Reduction
from lmpcore.solvers.sparse import SparseForm
from lmpcore.solvers.ties import Ties, find_ties

_POPULATION = 60

# Generations times buses, within these numbers of generations, so that a large grid ends in reasonable time.
_EFFORT = 30_000
_GENERATIONS = (20, 250)

# A child's father is the fittest of this many individuals, drawn at random.
_TOURNAMENT = 4

# A child may lie beyond either parent by this share of their distance.
_OVERSHOOT = 0.5

# With more genes than this, a step along a difference is shortened in proportion: a full one seldom pays.
_FEW_GENES = 10

# This share of children also mutate in single genes. The spread, as a share of the gene's range, is drawn
# from between these on a log scale.
_MUTANTS = 0.3
_LOG_SPREADS = (np.log(1e-4), np.log(0.3))

# With more free outputs than this, the dense form of the local search is too slow.
_MOST_DENSE = 1000


class GeneticEngine:
    """``best`` is the search's own last answer, with a guess for prices; None if no power flow converged.

    ``search_history`` is the best cost plus penalties, in $/h, at the start and after each generation;
    NaN while no power flow has converged.
    ``passes`` counts the local search alone. Every call starts afresh from ``seed``, which is 0 by default.
    """

    def __init__(self, model: AcModel, seed: int | None) -> None:
        self.model, self.seed = model, seed or 0
        self.name, self.passes, self._reduction = "genetic", 0, Reduction(model)
        self.search_history: Floats = np.zeros(0)
        self.best: Solution | None = None

    def find(self, problem: Problem, start: Solution | None) -> Solution:
        self.name, self.passes = "genetic", 0
        self.best = self.search(problem)
        if self.best is not None and len(problem.offers.free.numbers) <= _MOST_DENSE:
            dense = ReducedForm(self.model, solve_exactly, "active-set")
            try:
                with suppress(Stalled):
                    return dense.run_from(problem, self.best)
            finally:
                self.passes += dense.passes
        form = SparseForm(self.model)
        try:
            return form.find(problem, self.best)
        finally:
            self.passes += form.passes
            if "barrier" in form.name:
                self.name = "genetic, then a cold local search"

    def ties(self, solution: Solution) -> Iterator[Ties]:
        return find_ties(solution, self._reduction)

    def search(self, problem: Problem) -> Solution | None:
        genome, random, grid = Genome(self.model, problem), np.random.default_rng(self.seed), self.model.grid
        population = _first_generation(genome, random)
        history = [population.fitness[0]]
        for _ in range(np.clip(_EFFORT // grid.bus_count, *_GENERATIONS)):
            children = _mutate(_crossover(population.genes, random), population.genes, genome, random)
            population = _fittest(population, genome.evaluate(children, population.states))
            history.append(population.fitness[0])
        self.search_history = np.where(np.isfinite(history), history, np.nan)
        if history[-1] == np.inf:
            return None
        state, prices = population.states[0].copy(), np.zeros(len(problem.demand))
        state[: grid.bus_count] -= state[grid.references][grid.island]
        prices[: grid.bus_count] = problem.price_scale
        return Solution(problem, state, population.outputs[0].copy(), prices)


def _first_generation(genome: Genome, random: np.random.Generator) -> Population:
    """The plain individual, and others on the way from it to random points: on a large grid few get far."""
    anywhere = random.uniform(genome.lower, genome.upper, (_POPULATION, len(genome.plain)))
    genes = genome.plain + np.linspace(0.0, 1.0, _POPULATION)[:, None] ** 2 * (anywhere - genome.plain)
    return _fittest(genome.evaluate(genes, np.tile(genome.level, (_POPULATION, 1))))


def _crossover(genes: Floats, random: np.random.Generator) -> Floats:
    """A blend of each mother with a father. The population is ranked, so the lowest place wins."""
    fathers = random.integers(len(genes), size=(_TOURNAMENT, len(genes))).min(axis=0)
    shares = random.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, genes.shape)
    shares[::2] = shares[::2, :1]  # half the children stay on their parents' line
    return genes + shares * (genes[fathers] - genes)


def _mutate(children: Floats, parents: Floats, genome: Genome, random: np.random.Generator) -> Floats:
    """A step along the difference of two individuals, which follows a binding limit and shrinks with time."""
    count, width = children.shape
    one, other = parents[random.integers(count, size=(2, count))]
    children = children + random.uniform(0.3, 0.9, (count, 1)) * (one - other) * _FEW_GENES / max(
        width, _FEW_GENES
    )
    struck = (random.random((count, 1)) < _MUTANTS) & (random.random((count, width)) * width < 1)
    spreads = np.exp(random.uniform(*_LOG_SPREADS, (count, 1))) * (genome.upper - genome.lower)
    return np.clip(
        children + struck * spreads * random.standard_normal((count, width)), genome.lower, genome.upper
    )


def _fittest(*populations: Population) -> Population:
    """The survivors, best first."""
    merged = Population(*(np.concatenate(parts) for parts in zip(*populations, strict=True)))
    order = np.argsort(merged.fitness, kind="stable")[:_POPULATION]
    return Population(*(part[order] for part in merged))
