"""Shift factors and loss factors for users: in the case's row order, in per unit on its own MVA base."""

from __future__ import annotations

import os
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.case.check import require_valid
from lmpcore.case.data import CaseData
from lmpcore.case.edits import merged
from lmpcore.case.topology import bridges
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Sparse, pin, selector, zero_rows
from lmpcore.network.grid import Grid
from lmpcore.network.outages import DcFactors

_KINDS = ("pp", "pq", "qp", "qq")


class ActiveReactive(NamedTuple):
    """Two arrays in the case's bus order.

    Attributes:
        p: The values for active power.
        q: The values for reactive power.
    """

    p: Floats
    q: Floats


def thread_count(wanted: int | None = None) -> int:
    """``wanted``, else the first number in ``OMP_NUM_THREADS``, else the cores that this process may use."""
    if wanted is not None:
        if not isinstance(wanted, Integral) or wanted < 1:
            raise CaseError(f"threads is {wanted!r}; give a whole number from 1")
        return int(wanted)
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Sensitivities(LeanPickle):
    """What `lmpcore.sensitivities` returns.

    Matrices are NumPy arrays in per unit on the case's ``base_mva``, so a shift factor is also MW per MW.
    Active power is taken out at each island's reference bus. A branch out of service has a row of zeros, and
    a bus out of service has NaN. ``ptdf(rows)`` equals ``ptdf()[rows]`` without computing the rest.
    """

    def __init__(self, data: CaseData, threads: int | None) -> None:
        require_valid(data, costs=False)
        self._grid, self._threads = Grid(data, as_given=True), thread_count(threads)

    @cached_property
    def ybus(self) -> Sparse:
        """The bus admittance matrix in p.u., sparse and complex."""
        spread = _picker(self._grid.label_index, self._grid.bus_count)
        return sparse.csr_array(spread.T @ self._grid.core.ybus() @ spread)

    def x_matrix(self, rows: Any = None) -> Floats:
        """X of Yu et al.: [angles in radians; magnitudes] = X [P; Q]. It is 0 for a reference's angle and P.

        Args:
            rows: Positions from 0, and not element numbers: a list, a slice or a mask. The default is all.
        """
        states = _balance_rows(self._grid, (0, 1))
        chosen = states[_positions(rows, len(states))]
        left = zero_rows(_picker(chosen, 2 * self._grid.bus_count), self._grid.references).T
        matrix = self._flat_factors.per_injection(self._flat_factors.operand(left), (0, 1))
        matrix[chosen < 0] = np.nan
        return matrix

    def gsdf(self, kind: str, rows: Any = None) -> Floats:
        """Branches × buses: the flow for a unit of injection in the ``linear`` model.

        Args:
            kind: ``"pp"``, ``"pq"``, ``"qp"`` or ``"qq"``: the flow, and then the injection.
            rows: Positions from 0, and not element numbers: a list, a slice or a mask. The default is all.
        """
        if kind not in _KINDS:
            raise CaseError(f"there is no GSDF of kind {kind!r}; use 'pp', 'pq', 'qp' or 'qq'")
        factors, (flow, injection) = self._flat_factors, map("pq".index, kind)
        return factors.per_injection(factors.flows(flow, rows), (injection,))

    def ptdf(self, rows: Any = None) -> Floats:
        """Branches × buses: the DC flow for a unit of injection.

        Args:
            rows: Positions from 0, and not element numbers: a list, a slice or a mask. The default is all.
        """
        return self._dc_factors.per_injection(self._dc_factors.flows(0, rows), (0,))

    def lodf(self, rows: Any = None) -> Floats:
        """Branches × outages: the share of a lost branch's flow that another takes over.

        The column of a branch that is out of service, or whose loss splits the grid, is NaN.

        Args:
            rows: Positions from 0, and not element numbers: a list, a slice or a mask. The default is all.
        """
        grid, network, factors = self._grid, self._dc, self._dc_factors
        chosen = _positions(rows, len(grid.branch_index))
        transfers = network.transfers(np.arange(grid.branch_count)) @ _picker(
            grid.branch_index, grid.branch_count
        )
        matrix = factors.product(factors.flows(0, rows), factors.operand(transfers))
        own = matrix.diagonal() if rows is None else self._own_shares(transfers)
        possible = np.append(~bridges(grid.bus_count, grid.from_bus, grid.to_bus), False)[grid.branch_index]
        matrix /= np.where(possible, 1 - own, np.nan)
        matrix[np.arange(len(chosen)), chosen] = np.where(possible[chosen], -1.0, np.nan)
        return matrix

    def loss_factors(self, flows: Any) -> ActiveReactive:
        """Equation 11 of Yu et al.: MW lost per MW injected, and MVAr per MVAr, as an `ActiveReactive`.

        Args:
            flows: Active flow by branch, in MW.
        """
        grid, count = self._grid, self._grid.bus_count
        p, q = (
            self._flat_lu.loss_factors(self._flows[0], w, self._per_unit(flows)) for w in (grid.r, grid.x)
        )
        p[grid.references] = 0.0
        return ActiveReactive(grid.to_labels(p[:count]), grid.to_labels(q[count:]))

    def fnd(self, flows: Any) -> ActiveReactive:
        """Equation 13 of Yu et al.: the fictitious nodal demand in MW and MVAr, as an `ActiveReactive`.

        Args:
            flows: Active flow by branch, in MW.
        """
        grid = self._grid
        p, q = (grid.base * grid.core.fictitious_demand(w, self._per_unit(flows)) for w in (grid.r, grid.x))
        return ActiveReactive(grid.to_labels(p), grid.to_labels(q))

    @cached_property
    def _dc(self) -> DcFactors:
        return DcFactors(self._grid, "a PTDF or LODF")

    @cached_property
    def _flat(self) -> tuple[Sparse, Floats, Sparse, Floats]:
        return self._grid.core.flat()

    @cached_property
    def _flows(self) -> tuple[Sparse, Sparse]:
        flow = self._flat[2].tocsr()
        return flow[: self._grid.branch_count], flow[self._grid.branch_count :]

    @cached_property
    def _flat_lu(self) -> _core.SparseLU:
        try:
            return _core.SparseLU(pin(self._flat[0], self._grid.references), twins=True)
        except _core.SingularMatrix:
            raise CaseError(
                f"X does not exist for {self._grid.data.name}: an island has no line charging or shunt, so "
                "nothing fixes its voltage level. Add one, or use ptdf(). Pricing is not affected."
            ) from None

    @cached_property
    def _dc_factors(self) -> _Factors:
        return _Factors(self._grid, self._dc.lu, (self._dc.flow,), self._threads)

    @cached_property
    def _flat_factors(self) -> _Factors:
        return _Factors(self._grid, self._flat_lu, self._flows, self._threads)

    def _own_shares(self, transfers: Sparse) -> Floats:
        """The diagonal of the whole matrix of transfers, without holding that matrix."""
        flows, step = (_branch_rows(self._grid, None) @ self._dc.flow).tocsr(), 256
        blocks = (slice(first, first + step) for first in range(0, max(flows.shape[0], 1), step))
        return np.concatenate(
            [self._dc.lu.shift_factors(flows[b], transfers[:, b]).diagonal() for b in blocks]
        )

    def _per_unit(self, flows: Any) -> Floats:
        grid = self._grid
        values = merged(grid.data, "branch", np.zeros(len(grid.branch_index)), flows, "flows", nan=np.inf)
        if len(wrong := grid.branches[~np.isfinite(values[grid.branches])]):
            raise CaseError(
                f"the flow of branch {wrong[0] + 1} is not a finite number; give every flow in MW"
            )
        return values[grid.branches] / grid.base


class _Factors:
    """Products with one network's inverse. The whole sides, which several matrices share, are kept.

    ``flows`` and the halves of the balance rows are numbered 0 for active power and 1 for reactive.
    """

    def __init__(self, grid: Grid, lu: _core.SparseLU, flows: tuple[Sparse, ...], threads: int) -> None:
        self._grid, self._flows, self._threads = grid, flows, threads
        self._inverse = _core.CondensedInverse(lu)
        self._all_flows: dict[int, _core.Operand] = {}
        self._injections: dict[tuple[int, ...], _core.Operand] = {}

    def operand(self, matrix: Sparse) -> _core.Operand:
        return self._inverse.operand(matrix)

    def product(self, left: _core.Operand, right: _core.Operand) -> Floats:
        return self._inverse.shift_factors(left, right, self._threads)

    def flows(self, half: int, rows: Any) -> _core.Operand:
        if rows is not None:
            return self.operand(_branch_rows(self._grid, rows) @ self._flows[half])
        if half not in self._all_flows:
            self._all_flows[half] = self.flows(half, slice(None))
        return self._all_flows[half]

    def per_injection(self, left: _core.Operand, halves: tuple[int, ...]) -> Floats:
        rows = _balance_rows(self._grid, halves)
        if halves not in self._injections:
            right = zero_rows(_picker(rows, self._flows[0].shape[1]), self._grid.references)
            self._injections[halves] = self.operand(right)
        matrix = self.product(left, self._injections[halves])
        matrix[:, rows < 0] = np.nan
        return matrix


def _balance_rows(grid: Grid, halves: tuple[int, ...]) -> Ints:
    """The active (0) or reactive (1) row of each of the user's buses, or -1."""
    index = grid.label_index
    return np.concatenate([np.where(index < 0, -1, index + half * grid.bus_count) for half in halves])


def _branch_rows(grid: Grid, rows: Any) -> Sparse:
    index = grid.branch_index
    return _picker(index[_positions(rows, len(index))], grid.branch_count).T


def _picker(rows: Ints, size: int) -> Sparse:
    """`selector`, with an empty column for each -1."""
    return (
        selector(rows % (size + 1), size + 1)[:size] if len(rows) and rows.min() < 0 else selector(rows, size)
    )


def _positions(rows: Any, count: int) -> Ints:
    try:
        wanted = (
            rows if isinstance(rows, slice) else np.asarray(rows, dtype=None if np.size(rows) else np.intp)
        )
        return np.atleast_1d(np.arange(count)[slice(None) if rows is None else wanted]).ravel()
    except (IndexError, ValueError):
        raise CaseError(
            f"rows must be positions from 0 to {count - 1}, a slice or a mask, not {rows!r}"
        ) from None
