"""Kannan's continuous genetic algorithm, followed by a local search that gives the prices.

In each generation every individual bears one child, by crossover and mutation, and the fitter half of
all survives. The search yields a dispatch but no multipliers, so the `ac` loop then starts from its best.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lmpcore.errors import CaseError
from lmpcore.models.problem import Problem
from lmpcore.models.solution import Dispatch, Solution
from lmpcore.network.arrays import Floats
from lmpcore.solvers.genome import Genome, Population
from lmpcore.solvers.loop import Form, Stalled, find, run
from lmpcore.solvers.reduced import ReducedForm
from lmpcore.solvers.sparse import SparseForm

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


class GeneticForm(Form):
    """``best`` is the search's own last answer, with a guess for prices; None if no power flow converged.

    ``search_history`` is the best cost plus penalties, in $/h, at the start and after each generation;
    NaN while no power flow has converged.
    ``passes`` counts the local search alone. Every call starts afresh from ``seed``, which is 0 by default.
    """

    def __init__(self, seed: int | None) -> None:
        self.name, self.seed = "genetic", seed or 0
        self.best: Solution | None = None

    def starts(self, problem: Problem, warm: Solution | None) -> Iterator[Solution | None]:
        if len(problem.intervals) > 1:
            raise CaseError(
                "solver='genetic' prices one interval at a time; leave out horizon, or use another solver"
            )
        yield None

    def begin(self, problem: Problem, start: Solution | None) -> None:
        self.name, self.passes, self._problem = "genetic", 0, problem
        self.best = self.search(problem)

    def solve(self) -> Solution:
        """The local search, which adds the limits that it needs."""
        problem = self._problem
        if self.best is not None and len(problem.intervals[0].offers.free) <= _MOST_DENSE:
            dense = ReducedForm()
            try:
                with suppress(Stalled):
                    return run(dense, problem, self.best)
            finally:
                self.passes += dense.passes
        form = SparseForm()
        try:
            return find(form, problem, self.best)
        finally:
            self.passes += form.passes
            if "barrier" in form.name:
                self.name = "genetic, then a cold local search"

    def search(self, problem: Problem) -> Solution | None:
        genome, random, grid = Genome(problem), np.random.default_rng(self.seed), problem.model.grid
        population = _first_generation(genome, random)
        history = [population.fitness[0]]
        for _ in range(np.clip(_EFFORT // grid.bus_count, *_GENERATIONS)):
            children = _mutate(_crossover(population.genes, random), population.genes, genome, random)
            population = _fittest(population, genome.evaluate(children, population.states))
            history.append(population.fitness[0])
        self.search_history = np.where(np.isfinite(history), history, np.nan)
        if history[-1] == np.inf:
            return None
        state, prices = population.states[0].copy(), np.zeros(problem.model.size)
        state[: grid.bus_count] -= state[grid.references][grid.island]
        prices[: grid.bus_count] = problem.price_scale
        dispatch = Dispatch(problem.intervals[0], state, population.outputs[0].copy(), prices)
        return Solution(problem, (dispatch,), np.zeros(len(problem.rows)))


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
