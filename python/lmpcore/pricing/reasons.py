"""Why a price is negative or above every offer, and the effective offers behind it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmpcore.network.arrays import Floats
from lmpcore.network.offers import ACTIVE, SURPLUS
from lmpcore.pricing.bonding import Bonds
from lmpcore.pricing.effective import Tracer
from lmpcore.pricing.explanation import HALF_CENT, Term, money

# So many effective offers are shown at most, of those with at least this share of the largest factor.
_SHOWN, _LEAST_SHARE = 2, 0.1


class Bus(NamedTuple):
    """One internal bus's price, its contributions, its total factors and each limit's term in those.

    ``supply`` is the MW that one more MW of load takes by the network's own factors.
    """

    at: int
    price: float
    effects: Floats
    factors: Floats
    terms: Floats
    supply: float


class Reasons:
    """A price is also a weighted sum of the ``effective`` offers of its own interval, and of penalties.

    ``power`` is 1 for each of that interval's supplies of active power, and -1 for each of its demands.
    """

    def __init__(self, bonds: Bonds) -> None:
        self._bonds, self._setters, solution = bonds, bonds.setters, bonds.solution
        self._solution, self._followed = solution, dict[int, tuple[Term, ...]]()
        is_here = np.array([each.time == solution.index for each in bonds.setters], dtype=bool)
        self.power = is_here * np.array([each.power for each in bonds.setters], dtype=np.intp)
        self._is_fine = is_here & np.array([each.is_fine for each in bonds.setters], dtype=bool)
        self._charges = np.zeros(len(is_here))
        if len(solution.rows):
            of_rows = solution.row_multipliers.copy()
            of_rows[solution.flow_rows] = 0.0
            variables = np.array([each.variable for each in bonds.setters], dtype=np.intp)
            own = is_here & (variables >= 0)
            self._charges[own] = (of_rows @ solution.row_terms)[variables[own] - solution.columns.start]
            # The penalty of a row that is no cause is in the effective offers.
            fines = {f"penalty on {each.name}" for each in bonds.limits}
            is_here &= own | ~self._is_fine | [each.name in fines for each in bonds.setters]
            self._is_fine &= is_here
        self._signs = np.where(self.power < 0, -1.0, 1.0)
        self._effective = self._signs * (bonds.prices + self._charges) * is_here

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self._bonds.marginal, self._solution.index)

    def effective_offers(self, bus: Bus) -> dict[int, tuple[Term, ...]]:
        """By setter. The terms of a demand add up to what it would pay."""
        if not self._charges.any():
            return {}
        sizes = np.abs(bus.factors * self.power)
        main = np.flatnonzero(
            (np.abs(self._charges) >= HALF_CENT) & (sizes > _LEAST_SHARE * sizes.max() + 1e-6)
        )
        return {k: self._terms(k) for k in main[np.argsort(-sizes[main], kind="stable")][:_SHOWN].tolist()}

    def _terms(self, k: int) -> tuple[Term, ...]:
        """Its rows are followed to the variables that would move with it, for more load at its own bus."""
        if k not in self._followed:
            setter, solution, bonds = self._setters[k], self._solution, self._bonds
            row = solution.offers.columns[:, [setter.variable - solution.columns.start]].indices.min()
            moves = np.abs(bonds.weights(np.array([row]))[0] @ bonds.duals)
            others = (self._setters[at] for at in np.flatnonzero(moves > _LEAST_SHARE * moves[k]))
            # Where a store charges tells more of its discharge than where else it discharges.
            moving = {each.variable: 1.0 + (each.kind == setter.kind) for each in others}
            own = [Term(setter.price, "its own offer")] * (setter.power > 0)
            self._followed[k] = (*own, *self._tracer.terms(setter.variable, setter.power, moving))
        return self._followed[k]

    def why(self, bus: Bus, side: int, edge: float) -> str:
        """Why a price lies past ``edge``: above it if ``side`` is 1, below it if -1."""
        setters, factors, is_power = self._setters, bus.factors * self._signs, self.power != 0
        if not setters:
            return "no offer is marginal"
        # An offer is the reason if it lies past the edge itself, and takes the price half of the way or more.
        pushes = side * factors * (self._effective - edge * is_power)
        pushes[is_power & (factors < 0)] = 0.0
        half_way, fines = side * (bus.price - edge) / 2, np.where(self._is_fine, pushes, 0.0)
        if fines.sum() >= half_way:
            setter, others = setters[int(fines.argmax())], int((fines >= HALF_CENT).sum()) - 1
            more = f", and on {others:,} more" if others > 0 else ""
            return f"load here {'adds to' if side > 0 else 'saves'} the {setter.name}{more}"
        k, push = int((pushes - fines).argmax()), (pushes - fines).max()
        if push >= half_way or (is_power[k] and push > HALF_CENT):
            return self._set_by(k, side, edge)
        network = bus.price - bus.terms.sum()
        of_losses = side * network * (1 - 1 / bus.supply) if bus.supply > 0 else np.inf
        if (side * bus.terms).max(initial=0.0) <= max(of_losses, 0.0):
            return f"of losses: one more MW here takes {factors[is_power].sum():.3f} MW of supply"
        return self._redispatch(bus, side)

    def _set_by(self, k: int, side: int, edge: float) -> str:
        setter, sign = self._setters[k], self._signs[k]
        if abs(self._charges[k]) >= HALF_CENT and side * (sign * setter.price - edge) < HALF_CENT:
            charges = self._tracer.charges(setter.variable)
            row = self._tracer.cause(max(charges, key=lambda each: side * sign * charges[each]))
            amounts = f"from {money(sign * setter.price)} to {money(self._effective[k])} {setter.unit}"
            return f"{setter.name} sets it, and {row} takes its offer {amounts}"
        if setter.kind == SURPLUS:
            return f"a {setter.name} is spilt, at a penalty of {money(setter.price)} $/MWh{self._held(side)}"
        return f"{setter.name} sets it, at {money(setter.price)} {setter.unit}{self._held(side)}"

    def _held(self, side: int) -> str:
        """Names the limit that keeps a unit's output furthest from where this price would take it."""
        solution = self._solution
        if not len(solution.rows):
            return ""
        units = solution.row_terms[:, np.flatnonzero(solution.offers.kind == ACTIVE)]
        pulls = (units * (side * solution.row_multipliers[:, None])).max(axis=1).toarray().ravel()
        pulls[solution.flow_rows] = 0.0
        pulls *= solution.whole.problem.by_row("is_limit")[solution.rows]
        if pulls.max() < HALF_CENT:
            return ""
        row = self._tracer.row_name(int(solution.rows[pulls.argmax()]))
        return f", while {row} holds output {'down' if side > 0 else 'up'}"

    def _redispatch(self, bus: Bus, side: int) -> str:
        limit, power = self._bonds.limits[int((side * bus.terms).argmax())].name, self.power * bus.factors
        moves = [
            f"{abs(power[k]):.3g} MW {word} from {self._setters[k].name} at {money(self._effective[k])}"
            for k, word, sign in ((power.argmax(), "more", 1), (power.argmin(), "less", -1))
            if sign * power[k] > 1e-6
        ]
        partly = ", among other changes," if (np.abs(power) >= 0.005).sum() > len(moves) else ""
        taking = f": one more MW takes{partly} {' and '.join(moves)}" if moves else ""
        return f"load here {'strains' if side > 0 else 'relieves'} {limit}{taking}"
