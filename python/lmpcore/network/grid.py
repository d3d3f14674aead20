"""The buses and branches in service, numbered from zero and in per unit."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, Ints, LeanPickle, Sparse, pin

# The per-unit admittance of a middling branch, to which the working base is fitted.
_TYPICAL_ADMITTANCE = 30.0


class Grid(LeanPickle):
    """``buses`` and ``branches`` are rows of the case; every other array follows their order.

    ``base`` is the MVA base of all per-unit values. For pricing it is fitted to the impedances, so that
    tolerances mean the same on a feeder as on a continent, and islands without any supply are left out.
    With ``as_given`` the base is the case's own and those islands stay.
    """

    def __init__(self, data: CaseData, *, as_given: bool = False) -> None:
        self.data = data
        label = data.island
        live = data.bus_on if as_given else data.bus_on & data.supplied
        self.buses: Ints = np.flatnonzero(live)
        if not len(self.buses):
            raise CaseError(f"{data.name} has no generator in service; switch one on or add one")
        self.bus_index: Ints = np.where(live, np.cumsum(live) - 1, -1)
        in_use = data.branch_on & live[data.from_bus]
        self.branches: Ints = np.flatnonzero(in_use & (data.from_bus != data.to_bus))
        self._loops = np.flatnonzero(in_use & (data.from_bus == data.to_bus))
        self.from_bus: Ints = self.bus_index[data.from_bus[self.branches]]
        self.to_bus: Ints = self.bus_index[data.to_bus[self.branches]]
        self.island: Ints = (np.cumsum(np.bincount(label[live]) > 0) - 1)[label[live]]
        self.references: Ints = self._choose_references()
        r, x = self.branch_column(c.BR_R), self.branch_column(c.BR_X)
        self.base = data.base_mva if as_given else _fitted_base(data, r, x)
        self.r, self.x = r * (self.base / data.base_mva), x * (self.base / data.base_mva)

    @property
    def bus_count(self) -> int:
        return len(self.buses)

    @property
    def branch_count(self) -> int:
        return len(self.branches)

    def bus_column(self, column: int) -> Floats:
        return self.data.bus[:, column][self.buses]

    def branch_column(self, column: int) -> Floats:
        return self.data.branch[:, column][self.branches]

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
        return np.full(len(self.label_index), np.nan)

    @cached_property
    def branch_index(self) -> Ints:
        """The internal branch behind each row of the case, or -1."""
        index = np.full(len(self.data.branch), -1)
        index[self.branches] = np.arange(len(self.branches))
        return index

    @property
    def charging(self) -> Floats:
        return self.branch_column(c.BR_B) * (self.data.base_mva / self.base)

    @property
    def tap(self) -> Floats:
        tap = self.branch_column(c.TAP)
        return np.where(tap == 0, 1.0, tap)

    @cached_property
    def core(self) -> _core.Network:
        shunt = (self.bus_column(c.GS) + 1j * self.bus_column(c.BS) + self._loop_shunts()) / self.base
        return _core.Network(
            self.from_bus,
            self.to_bus,
            self.r,
            self.x,
            self.charging,
            self.tap,
            np.radians(self.branch_column(c.SHIFT)),
            shunt.real,
            shunt.imag,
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
        """The DC equations divide by the reactance."""
        if len(rows := self.branches[self.x == 0]):
            others = f" (like {len(rows) - 1} more)" if len(rows) > 1 else ""
            raise CaseError(
                f"branch {rows[0] + 1}{others} has no reactance, which {purpose} cannot represent; "
                "give it a small one such as 0.0001, or merge its buses"
            )

    def _loop_shunts(self) -> Floats:
        """A branch with both ends at one bus is a shunt there, in MVA at 1 p.u."""
        total = np.zeros(self.bus_count, dtype=complex)
        for row in self._loops:
            r, x, b, tap, shift = self.data.branch[row, [c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT]]
            series, tap = 1 / complex(r, x), tap or 1.0
            admittance = (series + 0.5j * b) * (1 + tap**-2) - 2 * series * np.cos(np.radians(shift)) / tap
            total[self.bus_index[self.data.from_bus[row]]] += admittance * self.data.base_mva
        return total

    def _choose_references(self) -> Ints:
        """Each island's first bus of type 3; failing that, its bus with the most capacity."""
        marked = np.flatnonzero(self.bus_column(c.BUS_TYPE) == c.REF)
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
    """A power of ten, never much above the size of the system, however many branches are couplers."""
    capacity = np.abs(data.gen[data.gen_on, c.PMAX])
    size = max(np.abs(data.bus[data.bus_on, c.PD]).sum(), capacity[capacity < 1e7].sum() / 10) or 100.0
    impedance = np.sqrt(np.partition(r * r + x * x, len(r) // 2)[len(r) // 2]) if len(r) else 1e-9
    return float(10.0 ** np.round(np.log10(min(data.base_mva / impedance / _TYPICAL_ADMITTANCE, size))))
