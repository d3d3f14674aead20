"""The buses and branches in service, numbered from zero and in per unit."""

from __future__ import annotations

import math

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.case.topology import bridges, islands
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Sparse, cached_property, closed, pin

# The per-unit admittance of a middling branch, to which the working base is fitted.
_TYPICAL_ADMITTANCE = 30.0

# A breaker's or a coupler's reactance is raised until its impedance is this much, on the working base. Below
# it, rounding in the voltages would leave its flow less accurate than the balances have to be. The DC
# equations have only angles to round, and go ten times lower.
_LEAST_IMPEDANCE = 3e-7

# A branch with more resistance than this is no coupler.
_MOST_RESISTANCE = 2e-3

# Couplers in a loop are raised by one factor, which keeps their shares of the flow, up to this many times
# that.
_MOST_IN_LOOP = 30.0


class Grid(LeanPickle):
    """``buses`` and ``branches`` are rows of the case; every other array follows their order.

    ``base`` is the MVA base of all per-unit values. For pricing it is fitted to the impedances, so that
    tolerances mean the same on a feeder as on a continent, and islands without any supply are left out.
    With ``as_given`` the base is the case's own and those islands stay. ``dc_x`` is the reactance in the DC
    equations, which divide by it.
    """

    def __init__(self, data: CaseData, *, as_given: bool = False, base: float | None = None) -> None:
        self.data = data
        live = data.bus_on if as_given else data.bus_on & data.supplied
        self.buses: Ints = live.nonzero()[0]
        if not len(self.buses):
            raise CaseError(f"{data.name} has no generator in service; switch one on or add one")
        in_use, is_loop = data.branch_on & live.take(data.from_bus), data.from_bus == data.to_bus
        self.branches: Ints = (in_use & ~is_loop).nonzero()[0]
        self._loops = (in_use & is_loop).nonzero()[0]
        self.bus_count, self.branch_count = len(self.buses), len(self.branches)
        self.from_bus: Ints = data.from_bus.take(self.branches)
        self.to_bus: Ints = data.to_bus.take(self.branches)
        self.bus_index: Ints = self.buses
        self.island: Ints = data.island
        if self.bus_count < len(live):
            self.bus_index = np.where(live, live.cumsum() - 1, -1)
            self.from_bus, self.to_bus = self.bus_index.take(self.from_bus), self.bus_index.take(self.to_bus)
            self.island = (np.cumsum(np.bincount(data.island[live]) > 0) - 1)[data.island[live]]
        self.references: Ints = self._choose_references()
        r, x = self.branch_column(c.BR_R), self.branch_column(c.BR_X)
        fitted = base or _fitted_base(data, r, x)
        self.base = data.base_mva if as_given else fitted
        self.r, self.x = r * (self.base / data.base_mva), x * (self.base / data.base_mva)
        least, self._most_in_coupler = (
            each * self.base / fitted for each in (_LEAST_IMPEDANCE, _MOST_RESISTANCE)
        )
        self.dc_x = _with_least_impedance(self, np.zeros(len(x)), least / 10, only_zero=as_given)
        self.x = _with_least_impedance(self, self.r, least, only_zero=as_given)

    def bus_column(self, column: int) -> Floats:
        """Only to be read."""
        values = self.data.bus[:, column]
        return values if self.bus_count == len(values) else values.take(self.buses)

    def branch_column(self, column: int) -> Floats:
        return self.data.branch[:, column].take(self.branches)

    def bus_number(self, bus: int) -> int:
        """The user's number for an internal bus."""
        return int(self.data.bus[self.buses[bus], c.BUS_I])

    def to_labels(self, values: Floats, missing: float = np.nan) -> Floats:
        """Values by internal bus (along the first axis) as values by the user's buses."""
        if self.keeps_labels:
            return values
        result = values[self.label_index]
        result[self.label_index < 0] = missing
        return result

    @cached_property
    def keeps_labels(self) -> bool:
        """Whether the internal buses are the user's, one for one."""
        return self.data.bus_map is None and len(self.buses) == len(self.data.bus)

    @cached_property
    def label_index(self) -> Ints:
        """The internal bus behind each of the user's buses, or -1."""
        return np.append(self.bus_index, -1)[self.data.bus_rows]

    @cached_property
    def no_values(self) -> Floats:
        """NaN for each of the user's buses."""
        return np.full(len(self.data.bus_rows), np.nan)

    @cached_property
    def branch_index(self) -> Ints:
        """The internal branch behind each row of the case, or -1."""
        index = np.full(len(self.data.branch), -1)
        index[self.branches] = np.arange(len(self.branches))
        return index

    def ratings(self, by_row: Floats) -> Floats:
        """From MVA by row of the case. Infinite where a branch has none."""
        rating = by_row.take(self.branches) / self.base
        return np.where(rating > 0, rating, np.inf)

    @property
    def charging(self) -> Floats:
        return self.branch_column(c.BR_B) * (self.data.base_mva / self.base)

    @property
    def tap(self) -> Floats:
        tap = self.branch_column(c.TAP)
        return np.where(tap == 0, 1.0, tap)

    @cached_property
    def angle_band(self) -> tuple[Floats, Floats]:
        """As in MATPOWER, a side at 360 degrees or more is open, and so are both if both are 0."""
        branch = self.data.branch
        if not np.count_nonzero((branch[:, c.ANGMIN] > -360) | (branch[:, c.ANGMAX] < 360)):
            return -(high := np.full(self.branch_count, np.inf)), high
        low, high = (self.branch_column(column) * (np.pi / 180) for column in (c.ANGMIN, c.ANGMAX))
        is_open, (low, high) = (low == 0) & (high == 0), closed(low, high)
        low[is_open | (low <= -2 * np.pi)], high[is_open | (high >= 2 * np.pi)] = -np.inf, np.inf
        return low, high

    @cached_property
    def core(self) -> _core.Network:
        conductance, susceptance = self._shunts()
        return _core.Network(
            self.from_bus,
            self.to_bus,
            self.r,
            self.x,
            self.charging,
            self.tap,
            self.branch_column(c.SHIFT) * (np.pi / 180),
            conductance / self.base,
            susceptance / self.base,
            self.dc_x,
        )

    def factorise(self, matrix: Sparse, pinned: Ints) -> _core.SparseLU:
        """One of this grid's constant matrices, with these rows pinned."""
        try:
            return _core.SparseLU(pin(matrix, pinned))
        except _core.SingularMatrix:
            raise self.singular() from None

    def singular(self) -> CaseError:
        return CaseError(
            f"the linear equations of {self.data.name} are singular: the admittances of some branches "
            "cancel, as those of opposite reactances in parallel do. Correct them, or merge them into one"
        )

    def require_reactance(self, purpose: str) -> None:
        """The DC equations take a branch with no reactance for a coupler. A resistive line is none."""
        if len(rows := self.branches[(self.x == 0) & (np.abs(self.r) > self._most_in_coupler)]):
            others = f" (like {len(rows) - 1} more)" if len(rows) > 1 else ""
            raise CaseError(
                f"branch {rows[0] + 1}{others} has no reactance, which {purpose} cannot represent; "
                "give it one, or no resistance either if it is a coupler"
            )

    def _shunts(self) -> Floats:
        """In MW and MVAr at 1 p.u. A branch with both ends at one bus is a shunt there."""
        total = np.array([self.bus_column(c.GS), self.bus_column(c.BS)])
        for row in self._loops.tolist():
            r, x, b, tap, shift = self.data.branch[row, [c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT]]
            series, tap = 1 / complex(r, x) if r or x else 0.0, tap or 1.0
            admittance = (series + 0.5j * b) * (1 + tap**-2) - 2 * series * np.cos(np.radians(shift)) / tap
            power = admittance * self.data.base_mva
            total[:, self.bus_index[self.data.from_bus[row]]] += power.real, power.imag
        return total

    def _choose_references(self) -> Ints:
        """Each island's first bus of type 3; failing that, its bus with the most capacity."""
        marked = (self.bus_column(c.BUS_TYPE) == c.REF).nonzero()[0]
        references = np.full(self.island.max() + 1, -1)
        references[self.island[marked[::-1]]] = marked[::-1]
        if references.min() < 0:
            data = self.data
            capacity = np.bincount(data.gen_bus[data.gen_on], data.gen[data.gen_on, c.PMAX], len(data.bus))
            order = np.lexsort((self.bus_column(c.BUS_I), -capacity[self.buses]))
            best = order[np.unique(self.island[order], return_index=True)[1]]
            references = np.where(references < 0, best, references)
        return references


def _fitted_base(data: CaseData, r: Floats, x: Floats) -> float:
    """A power of ten, never much above the size of the system. Couplers have no say in it."""
    capacity, load = np.abs(data.gen[:, c.PMAX][data.gen_on]), np.abs(data.bus[:, c.PD][data.bus_on])
    size = max(load.sum(), capacity[capacity < 1e7].sum() / 10) or 100.0
    squares = r * r + x * x
    squares, impedance = squares[squares > (1e-5 * data.base_mva / size) ** 2], 1e-9
    if len(squares):
        squares.partition(len(squares) // 2)
        impedance = math.sqrt(squares[len(squares) // 2])
    return 10.0 ** round(math.log10(max(min(data.base_mva / impedance / _TYPICAL_ADMITTANCE, size), 1e-300)))


def _with_least_impedance(grid: Grid, r: Floats, least: float, *, only_zero: bool) -> Floats:
    """The reactances, with those of couplers raised. With ``only_zero``, just those of no impedance."""
    if np.abs(x := grid.x).min(initial=least) >= least:
        return x
    size = np.hypot(r, x)
    if not (short := size == 0 if only_zero else size < least).any():
        return x
    near = np.flatnonzero(short if only_zero else size < _MOST_IN_LOOP * least)
    looped = near[~bridges(grid.bus_count, grid.from_bus[near], grid.to_bus[near])]
    loop = islands(grid.bus_count, grid.from_bus[looped], grid.to_bus[looped])[grid.from_bus[looped]]
    smallest, largest = np.full(grid.bus_count, np.inf), np.zeros(grid.bus_count)
    np.minimum.at(smallest, loop, size[looped])
    np.maximum.at(largest, loop, size[looped])
    factors = least / np.maximum(np.maximum(smallest, largest / _MOST_IN_LOOP), 1e-300)
    wanted = np.maximum(size, least * short)
    wanted[looped] = np.maximum(size[looped] * np.maximum(factors[loop], 1.0), least)
    return np.where(wanted > size, np.copysign(np.sqrt(wanted**2 - r**2), x), x)
