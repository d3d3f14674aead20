"""A case's tables in per unit, built without lmpcore's network code, and what every peer hands back."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.case import columns as c


class Answer(NamedTuple):
    """``seconds`` is the peer's own solve time, without set-up. Prices follow the case's buses."""

    seconds: float
    cost: float
    lmp: np.ndarray
    rlmp: np.ndarray | None
    iterations: int | None


class PeerFailed(RuntimeError):
    """A peer did not report an optimum, or cannot represent the case."""


class Tables:
    """The rows in service. ``at_from``, ``at_to`` and ``at_unit`` pick each element's bus."""

    def __init__(self, case):
        data = self.data = case._data
        if data.dcline_on.any() or data.bus_map is not None:
            raise PeerFailed(f"{case.name} has DC lines or fused buses, which the peers do not model")
        self.base, self.count = data.base_mva, int(data.bus_on.sum())
        self.bus, self.gen, self.branch = (
            data.bus[data.bus_on],
            data.gen[data.gen_on],
            data.branch[data.branch_on],
        )
        index = np.cumsum(data.bus_on) - 1
        self.start, self.end = index[data.from_bus[data.branch_on]], index[data.to_bus[data.branch_on]]
        self.at_from, self.at_to = self.picker(self.start), self.picker(self.end)
        self.at_unit = self.picker(index[data.gen_bus[data.gen_on]])
        self.references = np.flatnonzero(self.bus[:, c.BUS_TYPE] == c.REF)
        self.tap = np.where(self.branch[:, c.TAP] == 0, 1.0, self.branch[:, c.TAP])
        self.shift = np.radians(self.branch[:, c.SHIFT])
        self.series = 1 / (self.branch[:, c.BR_R] + 1j * self.branch[:, c.BR_X])
        self.shunt = (self.bus[:, c.GS] + 1j * self.bus[:, c.BS]) / self.base
        self.rating = np.where(self.branch[:, c.RATE_A] > 0, self.branch[:, c.RATE_A] / self.base, np.inf)

    def picker(self, buses):
        rows = np.arange(len(buses))
        return sparse.csr_matrix((np.ones(len(buses)), (rows, buses)), shape=(len(buses), self.count))

    def loads(self, pd=None, qd=None):
        """MW and MVAr by row of the case, or None for its own, as per unit by bus in service."""
        own = self.data.bus[:, c.PD], self.data.bus[:, c.QD]
        chosen = (default if given is None else given for default, given in zip(own, (pd, qd), strict=True))
        return tuple(np.asarray(load)[self.data.bus_on] / self.base for load in chosen)

    def costs(self, reactive=False):
        """The coefficients (c2, c1, c0) of each unit's cost in $/h, for an output in per unit."""
        costs, on = self.data.q_cost if reactive else self.data.p_cost, self.data.gen_on
        if costs.curves:
            raise PeerFailed(f"{self.data.name} has piecewise-linear costs, which the peers do not model")
        return costs.c2[on] * self.base**2, costs.c1[on] * self.base, costs.c0[on]

    def angle_bounds(self):
        """In radians across each branch; infinite where MATPOWER reads no limit."""
        low, high = self.branch[:, c.ANGMIN], self.branch[:, c.ANGMAX]
        unset = (low == 0) & (high == 0)
        return (
            np.where(unset | (low <= -360), -np.inf, np.radians(low)),
            np.where(unset | (high >= 360), np.inf, np.radians(high)),
        )

    def admittances(self):
        """The four entries (ff, ft, tf, tt) of each branch's two-port."""
        ratio, own = self.tap * np.exp(1j * self.shift), self.series + 0.5j * self.branch[:, c.BR_B]
        return own / self.tap**2, -self.series / ratio.conj(), -self.series / ratio, own

    def by_case_row(self, values):
        spread = np.full(len(self.data.bus), np.nan)
        spread[self.data.bus_on] = values
        return spread
