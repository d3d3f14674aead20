"""A mixed-integer linear program on HiGHS, which can grow between solves and be stopped during one.

An *expression* is a sparse matrix with a row for each quantity and a column for each of the program's.
Column 0 is fixed at 1, and so holds an expression's constant.
"""

from __future__ import annotations

import threading
from time import monotonic
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lmpcore.commitment.settings import Progress
from lmpcore.errors import ConvergenceError
from lmpcore.network.arrays import Floats, Ints, Sparse

_STATUS = highspy.HighsModelStatus
_NO_SOLUTION = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible, _STATUS.kObjectiveBound)
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit)
_UNSURE = (_STATUS.kUnknown, _STATUS.kSolveError)

# Seconds between two calls of `Clock.tick` during a solve.
_TICK = 0.2


class Infeasible(Exception):
    """The program has no solution."""


class OutOfTime(Exception):
    """The time was up before any solution was found."""


class Clock:
    def __init__(self, limit: float | None, report: Progress | None) -> None:
        self.limit, self._report, self._started = limit or np.inf, report, monotonic()
        self.gap = np.nan

    @property
    def left(self) -> float:
        return max(self.limit - (monotonic() - self._started), 0.0)

    def tick(self) -> None:
        if self._report:
            self._report(monotonic() - self._started, self.gap)


class Found(NamedTuple):
    """Values by column, their cost, and a cost that no solution is below."""

    values: Floats
    cost: float
    bound: float


def relative_gap(cost: float, bound: float) -> float:
    """As HiGHS defines it. A difference that is only rounding is none."""
    excess = cost - bound
    return 0.0 if excess <= 1e-9 * max(abs(cost), 1.0) else excess / max(abs(cost), 1e-9)


def evaluate(expression: Sparse, values: Floats) -> Floats:
    return expression @ values[: expression.shape[1]]


def scaled(factors: ArrayLike, expression: Sparse) -> Sparse:
    """Each row times its factor."""
    result = sparse.csr_array(expression, copy=True)
    result.data *= np.repeat(np.broadcast_to(factors, result.shape[:1]), np.diff(result.indptr))
    return result


def total(*expressions: Sparse) -> Sparse:
    """Their sum, though they were made when the program had different numbers of columns."""
    shape = expressions[0].shape[0], max(each.shape[1] for each in expressions)
    first, *rest = (
        sparse.csr_array((each.data, each.indices, each.indptr), shape=shape)
        for each in map(sparse.csr_array, expressions)
    )
    return sum(rest, first)


def constant(values: ArrayLike) -> Sparse:
    return sparse.csr_array(np.asarray(values, dtype=float).reshape(-1, 1))


def _new_highs() -> Any:
    highs = highspy.Highs()
    # One thread keeps the answer the same from run to run.
    for name, value in {"output_flag": False, "threads": 1}.items():
        highs.setOptionValue(name, value)
    return highs


class Program:
    """It minimises. The relaxation keeps its basis from one solve to the next."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self._highs = clock, _new_highs()
        # Devex weights need no setting up after rows are added.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._lower, self._upper, self._cost = np.zeros((3, 0))
        self._integers, self._constants = np.zeros(0, dtype=np.int32), np.zeros(0)
        self._add_columns(np.ones(1), np.ones(1), np.zeros(1))

    def _add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> Ints:
        first, none = len(self._cost), np.zeros(0, dtype=np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))
        self._lower, self._upper, self._cost = map(
            np.append, (self._lower, self._upper, self._cost), (lower, upper, cost)
        )
        return np.arange(first, len(self._cost))

    def add_variables(
        self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, *, integer: bool = False
    ) -> Sparse:
        """Returns them as an expression. One whose bounds are equal gets no column."""
        low, high, price = (np.ravel(each).astype(float) for each in np.broadcast_arrays(lower, upper, cost))
        free = low < high
        columns = np.zeros(len(low), dtype=np.intp)
        columns[free] = self._add_columns(low[free], high[free], np.zeros(np.count_nonzero(free)))
        if integer:
            self._integers = np.append(self._integers, columns[free]).astype(np.int32)
        parts = np.where(free, 1.0, low), columns, np.arange(len(low) + 1)
        expression = sparse.csr_array(parts, shape=(len(low), len(self._cost)))
        expression.eliminate_zeros()
        self.add_cost(price, expression)
        return expression

    def add_cost(self, prices: Floats, expression: Sparse) -> None:
        added = prices @ expression
        self._cost[: len(added)] += added
        changed = np.flatnonzero(added).astype(np.int32)
        self._highs.changeColsCost(len(changed), changed, self._cost[changed])

    def add_rows(
        self,
        expression: Sparse,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        penalty: ArrayLike = np.inf,
    ) -> Ints:
        """Returns their numbers. A row with a finite ``penalty`` gives way at that price."""
        count = expression.shape[0]
        low, high, price = (np.broadcast_to(each, count).astype(float) for each in (lower, upper, penalty))
        for sign, bound in ((1.0, low), (-1.0, high)):
            if (soft := np.isfinite(price) & np.isfinite(bound)).any():
                slacks = self.add_variables(0.0, np.where(soft, np.inf, 0.0), np.where(soft, price, 0.0))
                expression = total(expression, sign * slacks)
        terms = sparse.csr_array(expression, copy=True)
        terms.sum_duplicates()
        constants = terms[:, [0]].toarray().ravel()
        terms.data[(terms.indices == 0) | (np.abs(terms.data) < 2e-9)] = 0.0
        terms.eliminate_zeros()
        starts, columns = terms.indptr[:-1].astype(np.int32), terms.indices.astype(np.int32)
        status = self._highs.addRows(
            count, low - constants, high - constants, terms.nnz, starts, columns, terms.data
        )
        if status == highspy.HighsStatus.kError:
            raise ConvergenceError(
                "HiGHS refused the commitment's constraints: a coefficient is out of range"
            )
        self._constants = np.append(self._constants, constants)
        return np.arange(len(self._constants) - count, len(self._constants))

    def set_bounds(self, rows: Ints, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        """With the defaults, the rows are dropped."""
        low, high = (np.asarray(each) - self._constants[rows] for each in (lower, upper))
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), low, high)

    def relax(
        self, fixed: tuple[Ints, Floats] | None = None, *, timed: bool = True, cutoff: float = np.inf
    ) -> Found:
        """The optimum with no integers, and with these columns at these values.

        It is `Infeasible` too if it is found to cost more than ``cutoff``.
        """
        highs = self._highs
        if timed and not self.clock.left:
            raise OutOfTime
        highs.setOptionValue("time_limit", highs.getRunTime() + self.clock.left if timed else np.inf)
        highs.setOptionValue("objective_bound", float(cutoff))
        if fixed is not None:
            highs.changeColsBounds(len(fixed[0]), fixed[0].astype(np.int32), fixed[1], fixed[1])
        try:
            if self._run(highs, highs.cbSimplexInterrupt, timed) != _STATUS.kOptimal:
                raise OutOfTime
            cost = highs.getInfo().objective_function_value
            return Found(np.array(highs.getSolution().col_value), cost, cost)
        finally:
            if fixed is not None:
                own = fixed[0].astype(np.int32)
                highs.changeColsBounds(len(own), own, self._lower[own], self._upper[own])

    def branch(
        self,
        gap: float,
        start: Found | None = None,
        fixed: tuple[Ints, Floats] | None = None,
        enough: float = -np.inf,
        nodes: int = 2**31 - 1,
    ) -> Found:
        """Branch and bound, until the ``gap`` is reached, a solution costs ``enough``, or the time is up."""
        highs, count = _new_highs(), len(self._integers)
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(count, self._integers, np.ones(count, dtype=np.uint8))
        if fixed is not None:
            highs.changeColsBounds(len(fixed[0]), fixed[0].astype(np.int32), fixed[1], fixed[1])
        if start is not None:
            highs.setSolution(len(start.values), np.arange(len(start.values), dtype=np.int32), start.values)
        limits = {"mip_rel_gap": gap, "mip_abs_gap": 0.0, "time_limit": self.clock.left}
        for name, value in (limits | {"objective_target": enough, "mip_max_nodes": nodes}).items():
            highs.setOptionValue(name, value)
        if fixed is None:
            highs.cbMipInterrupt.subscribe(self._note_gap)
        self._run(highs, highs.cbMipInterrupt, True)
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            raise Infeasible if self.clock.left else OutOfTime
        cost = info.objective_function_value
        return Found(np.array(highs.getSolution().col_value), cost, info.mip_dual_bound if count else cost)

    def _note_gap(self, event: Any) -> None:
        if np.isfinite(gap := event.data_out.mip_gap):
            self.clock.gap = float(np.fmin(self.clock.gap, gap))

    def _run(self, highs: Any, interrupts: Any, timed: bool) -> Any:
        """HiGHS runs on a thread of its own, so that this one can report and can hear Ctrl-C."""
        done, errors = threading.Event(), list[BaseException]()
        stop = threading.Event()

        def work() -> None:
            try:
                highs.run()
                # An old basis can end just outside the tolerances, with no pivot left that HiGHS trusts.
                if highs.getModelStatus() in _UNSURE:
                    highs.clearSolver()
                    highs.run()
            except BaseException as error:
                errors.append(error)
            finally:
                done.set()

        def check(event: Any) -> None:
            event.interrupt(stop.is_set() or (timed and not self.clock.left))

        self.clock.tick()
        interrupts.subscribe(check)
        threading.Thread(target=work, name="HiGHS").start()
        try:
            while not done.wait(_TICK):
                self.clock.tick()
        finally:
            stop.set()
            done.wait()
            interrupts.unsubscribe(check)
        if errors and isinstance(errors[0], MemoryError):
            raise errors[0]
        if (status := highs.getModelStatus()) in _NO_SOLUTION:
            raise Infeasible
        if errors or status not in (_STATUS.kOptimal, _STATUS.kObjectiveTarget, *_STOPPED):
            cause = errors[0] if errors else highs.modelStatusToString(status)
            raise ConvergenceError(
                f"HiGHS failed on the commitment ({cause}). Look for prices or limits of extreme size"
            )
        return status
