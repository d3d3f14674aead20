"""Directions of degenerate multipliers that were found in the reduced form's QP, as directions of a solution.

The QP's places count through each interval's reference balances and monitored limits, then the table's rows,
and then each interval's variables.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lmpcore.models.solution import Solution
from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.limits import join, keys
from lmpcore.solvers.null_space import Directions, grouped
from lmpcore.solvers.stage import Stage


class QpDirections:
    """``solution`` lists every limit that is reached."""

    def __init__(self, solution: Solution, stages: Sequence[Stage]) -> None:
        self._solution, self._stages = solution, stages
        problem, duals = solution.problem, solution.dual_places
        own = [duals[t].start + self._own_places(t) for t in range(len(stages))]
        variables = [
            np.append(duals[-1].stop + part.start + stage.reduction.free, -1 - stage.reduction.magnitudes)
            for part, stage in zip(problem.layout.variables, stages, strict=True)
        ]
        parts, weights = (
            [*own, np.arange(duals[-1].start, duals[-1].stop), *variables],
            problem.layout.weights,
        )
        self._starts = np.cumsum([0, *map(len, own)])
        self._places = np.concatenate(parts)  # negative where the solution has none
        self._weights = np.repeat([*weights, 1.0, *weights], list(map(len, parts)))
        self._on_flows = problem.rows.terms[:, problem.layout.flows[0].start :]
        self._moves_prices = np.arange(len(self._places)) < self._starts[-1]
        self._moves_prices[self._starts[-1] :][: len(problem.rows)] = np.diff(self._on_flows.indptr) > 0

    def _own_places(self, t: int) -> Ints:
        stage, listed = self._stages[t], keys(self._solution.dispatches[t].limits).tolist()
        known = {key: stage.reduction.size + at for at, key in enumerate(listed)}
        missing = -1 - self._solution.dual_places[t].start
        limits = [known.get(key, missing) for key in keys(stage.limits).tolist()]
        return np.array([*stage.reduction.references, *limits], dtype=np.intp)

    def of(self, groups: Sequence[Directions]) -> list[Directions] | None:
        """None if one moves a multiplier that the solution does not list."""
        plain, priced = [], []
        for places, basis in groups:
            own = Directions(self._places[places], basis / self._weights[places, None])
            if own.places.min() < 0:
                return None
            if self._moves_prices[places].any():
                priced.append(self._with_prices(own, places))
            else:
                plain.append(Directions.without_noise(*own))
        return plain + grouped(priced)

    def _with_prices(self, own: Directions, places: Ints) -> Directions:
        problem, parts = self._solution.problem, [own]
        rows = places - self._starts[-1]
        in_table = (rows >= 0) & (rows < len(problem.rows))
        charges = (sparse.csr_array(own.basis[in_table].T) @ self._on_flows[rows[in_table]]).tocsc()
        for t, flows in enumerate(problem.layout.flows):
            here = (places >= self._starts[t]) & (places < self._starts[t + 1])
            columns = problem.rows.flows_in(flows)[0] - problem.layout.flows[0].start
            if here.any() or np.diff(charges.indptr)[columns].any():
                amounts = np.zeros((own.basis.shape[1], self._starts[t + 1] - self._starts[t]))
                amounts[:, places[here] - self._starts[t]] = own.basis[here].T
                on_flows = charges[:, columns].toarray() / problem.layout.weights[t]
                parts.append(self._prices(t, np.hstack([amounts, on_flows])))
        return Directions.without_noise(*map(np.concatenate, zip(*parts, strict=True)))

    def _prices(self, t: int, amounts: Floats) -> Directions:
        """Away from the references. ``amounts`` are those of the interval's own rows, and of its flows."""
        stage, point, problem = self._stages[t], self._solution.dispatches[t].point, self._solution.problem
        count = len(stage.reduction.references)
        limits = join(stage.limits, problem.rows.flows_in(problem.layout.flows[t])[1])
        forces = amounts[:, :count] @ point.balance_gradients() + amounts[:, count:] @ point.gradients(limits)
        prices = -np.array([stage.reduction.lu.solve(force, True) for force in np.ascontiguousarray(forces)])
        others = np.delete(np.arange(stage.reduction.size), stage.reduction.references)
        return Directions(self._solution.dual_places[t].start + others, prices.T[others])
