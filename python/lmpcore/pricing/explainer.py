"""Explanations of one bus or of many, from the components, contributions and bonding factors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.limits import bus_name
from lmpcore.network.offers import ACTIVE
from lmpcore.pricing.binding import full_dc_lines, places, shed_load
from lmpcore.pricing.bonding import Bonds
from lmpcore.pricing.causes import Contributions, balance_rows
from lmpcore.pricing.components import PARTS, Decomposition
from lmpcore.pricing.explanation import (
    HALF_CENT,
    LISTED,
    Block,
    Bond,
    Explanation,
    cause_block,
    money,
    offer_block,
    quantity,
    sum_line,
)

# Buses are explained this many at a time.
_BLOCK = 1024

# Effects below this are rounding, and are left out.
_NOISE = 1e-10


class _Bus(NamedTuple):
    """One internal bus's price, its contributions, its total factors and each limit's term in those.

    ``supply`` is the MW that one more MW of load takes by the network's own factors.
    """

    at: int
    price: float
    effects: Floats
    factors: Floats
    terms: Floats
    supply: float


class Explainer:
    def __init__(
        self,
        decomposition: Decomposition,
        parts: Floats,
        causes: Contributions,
        bonds: Bonds,
        *,
        reactive: bool,
        unique: bool,
    ) -> None:
        self.parts, self.causes = parts, causes
        self.decomposition, self.bonds, self.reactive, self.unique = decomposition, bonds, reactive, unique
        self.solution, self.model, self.grid = decomposition.solution, decomposition.model, decomposition.grid
        self.unit, self._shed = "$/MVArh" if reactive else "$/MWh", shed_load(self.solution)
        self._is_power = np.array([setter.is_power for setter in bonds.setters], dtype=bool)
        self._is_fine = np.array([setter.is_fine for setter in bonds.setters], dtype=bool)
        # An offer of power at no price, such as wind's, still sets the price.
        floor = np.where(self._is_power & (not reactive), 0.1 * self.solution.price_scale, 1e-9)
        self._importance = np.maximum(np.abs(bonds.prices), floor)

    def explain(self, positions: Ints, most: int | None = None) -> Iterator[Explanation]:
        """For these of the user's buses. The data keep only the ``most`` largest causes and offers."""
        bonds, count = self.bonds, len(self.bonds.held)
        for first in range(0, len(positions), _BLOCK):
            block = positions[first : first + _BLOCK]
            buses = self.grid.label_index[block]
            live = np.maximum(buses, 0)
            rows = balance_rows(self.model, live, reactive=self.reactive)
            weights = bonds.weights(rows)
            effects = self.causes.shares[live]
            factors = weights @ bonds.duals
            terms = weights[:, count:] * self.solution.cause_multipliers[places(bonds.limits)]
            supply = weights[:, :count] @ (bonds.duals[:count] @ self._is_power)
            for at, label in enumerate(self.grid.data.bus_labels[block].tolist()):
                price = float(self.solution.prices[rows[at]])
                bus = _Bus(int(buses[at]), price, effects[at], factors[at], terms[at], supply[at])
                yield self._account(label, bus, most) if bus.at >= 0 else _without_price(label)

    def _account(self, label: int, bus: _Bus, most: int | None) -> Explanation:
        count, prices, setters = self.grid.bus_count, self.solution.prices, self.bonds.setters
        lmp = float(prices[bus.at])
        rlmp = float(prices[count + bus.at]) if self.model.reactive else np.nan
        components = dict(zip(PARTS, self.parts[:, bus.at + count * self.reactive].tolist(), strict=True))
        causes = _largest_first(bus.effects, 1.0)
        offers = _largest_first(bus.factors, self._importance)
        return Explanation(
            label,
            lmp,
            rlmp,
            components,
            {self.causes.names[k]: float(bus.effects[k]) for k in causes[:most]},
            {setters[k].name: Bond(setters[k].price, float(bus.factors[k])) for k in offers[:most]},
            tuple(self._notes(bus)),
            (self._headline(label, bus.at, lmp, rlmp), sum_line(components)),
            (self._cause_block(bus, causes), self._offer_block(bus, offers)),
        )

    def _cause_block(self, bus: _Bus, order: list[int]) -> Block:
        limits, effects = [*self.bonds.limits, None], bus.effects.tolist()
        listed = [k for k in order[:LISTED] if abs(effects[k]) >= HALF_CENT]
        shown = [(self.causes.names[k], effects[k], limits[k]) for k in listed]
        return cause_block(shown, [effects[k] for k in order[len(listed) :]], self.unit)

    def _offer_block(self, bus: _Bus, order: list[int]) -> Block:
        listed = [k for k in order[:LISTED] if abs(bus.factors[k]) * self._importance[k] >= HALF_CENT]
        shown = [(self.bonds.setters[k], float(bus.factors[k])) for k in listed or order[:1]]
        rest = (bus.factors * self.bonds.prices)[order[len(shown) :]]
        return offer_block(shown, rest[rest != 0].tolist(), self.unit)

    def _headline(self, label: int, bus: int, lmp: float, rlmp: float) -> str:
        names = self.grid.data.bus_names
        name = f" ({own})" if names and (own := names[self.grid.buses[bus]]) else ""
        active, reactive = f"LMP {money(lmp)} $/MWh", f"RLMP {money(rlmp)} $/MVArh"
        first, second = (reactive, active) if self.reactive else (active, reactive)
        return f"Bus {label}{name}: {first}" + (f" ({second})" if self.model.reactive else "")

    def _notes(self, bus: _Bus) -> Iterator[str]:
        island = self.grid.island[bus.at]
        yield self._energy_notes[island]
        here = " in its island" if len(self.grid.references) > 1 else ""
        if island not in self._limited_islands:
            yield f"No network limit binds{here}, so {self._without_limits}."
        elif np.abs(bus.effects[: len(self.bonds.limits)]).max() < HALF_CENT:
            yield self._of_hidden_limits(bus)
        yield from self._full_ties.get(island, ())
        if self._shed[bus.at]:
            yield f"{quantity(self._shed[bus.at], 'MW')} of its load is shed."
        if not self.reactive and bus.price <= -HALF_CENT:
            yield f"The price is negative because {self._reason(bus, -1, 0.0)}."
        elif not self.reactive and bus.price >= self._dearest + HALF_CENT:
            reason = self._reason(bus, 1, self._dearest)
            yield f"The price is above every offer (the highest is {money(self._dearest)}) because {reason}."
        if not self.unique:
            yield "Other prices or shadow prices would be optimal too; the tie rule chose these."

    def _of_hidden_limits(self, bus: _Bus) -> str:
        """No limit contributes at the reference, but the bonding factors still tell which one matters."""
        main = int(np.abs(bus.terms).argmax())
        if abs(bus.terms[main]) < HALF_CENT:
            return "Limits bind elsewhere, but none moves this price."
        amount, name = money(bus.terms[main], "+"), self.bonds.limits[main].name
        tilt = f"{name} tilts the mix of offers, by {amount} {self.unit}"
        return f"No limit moves it away from the energy price, but {tilt}."

    @cached_property
    def _energy_notes(self) -> list[str]:
        """By island."""
        grid, notes = self.grid, []
        weighted = np.bincount(grid.island, self.decomposition.weights > 0)
        for anchor, count in zip(self.decomposition.anchors.tolist(), weighted.tolist(), strict=True):
            if self.reactive and self.decomposition.local:
                notes.append("Energy is the price of reactive supply nearby.")
            elif count == 1:
                notes.append(f"Energy is the price at the reference, {bus_name(grid, anchor)}.")
            else:
                notes.append(f"Energy is the weighted mean price of {count:,.0f} reference buses.")
        return notes

    @cached_property
    def _full_ties(self) -> dict[int, list[str]]:
        """By island: a sentence on each full DC line that joins it to another."""
        grid, data = self.grid, self.grid.data
        notes: dict[int, list[str]] = {}
        for row in full_dc_lines(self.solution):
            ends = [data.dcline_from[row.element - 1], data.dcline_to[row.element - 1]]
            islands = set(grid.island[grid.bus_index[ends]].tolist())
            for island in islands if len(islands) == 2 else ():
                notes.setdefault(island, []).append(
                    f"The {row.name} parts this island's prices from the other's, "
                    f"at a shadow price of {money(row.shadow_price)} $/MWh."
                )
        return notes

    @cached_property
    def _limited_islands(self) -> set[int]:
        states = self.solution.cause_gradients[places(self.bonds.limits)].indices
        return set(self.grid.island[states % self.grid.bus_count].tolist())

    @cached_property
    def _without_limits(self) -> str:
        causes = ["losses"] * self.model.nonlinear + self.causes.names[len(self.bonds.limits) :]
        return f"only {' and '.join(causes)} set it apart from that" if causes else "every bus has that price"

    @cached_property
    def _dearest(self) -> float:
        """The highest price that any unit asks within its range."""
        offers, outputs = self.solution.offers, self.solution.outputs
        tops = offers.marginal_costs(np.where(offers.upper < offers.big_m, offers.upper, outputs))
        selling = tops[(offers.kind == ACTIVE) & (offers.upper > 0)]
        return float(selling.max()) if len(selling) else np.inf

    def _reason(self, bus: _Bus, side: int, edge: float) -> str:
        """Why a price lies past ``edge``: above it if ``side`` is 1, below it if -1."""
        setters, prices = self.bonds.setters, self.bonds.prices
        # An offer is the reason if it lies past the edge itself, and takes the price half of the way or more.
        pushes = side * bus.factors * (prices - edge * self._is_power)
        pushes[self._is_power & (bus.factors < 0)] = 0.0
        half_way, fines = side * (bus.price - edge) / 2, np.where(self._is_fine, pushes, 0.0)
        if fines.sum() >= half_way:
            setter, others = setters[int(fines.argmax())], int((fines >= HALF_CENT).sum()) - 1
            more = f", and on {others:,} more" if others > 0 else ""
            return f"load here {'adds to' if side > 0 else 'saves'} the {setter.name}{more}"
        setter, push = setters[int((pushes - fines).argmax())], (pushes - fines).max()
        if push >= half_way or (setter.is_power and push > HALF_CENT):
            return f"{setter.name} sets it, at {money(setter.price)} {setter.unit}"
        network = bus.price - bus.terms.sum()
        of_losses = side * network * (1 - 1 / bus.supply) if bus.supply > 0 else np.inf
        if (side * bus.terms).max(initial=0.0) <= max(of_losses, 0.0):
            return f"of losses: one more MW here takes {bus.factors[self._is_power].sum():.3f} MW of supply"
        return self._redispatch(bus, side)

    def _redispatch(self, bus: _Bus, side: int) -> str:
        setters, limit = self.bonds.setters, self.bonds.limits[int((side * bus.terms).argmax())].name
        power = np.where(self._is_power, bus.factors, 0.0)
        moves = [
            f"{abs(power[k]):.3g} MW {word} from {setters[k].name} at {money(setters[k].price)}"
            for k, word, sign in ((power.argmax(), "more", 1), (power.argmin(), "less", -1))
            if sign * power[k] > 1e-6
        ]
        partly = ", among other changes," if (np.abs(power) >= 0.005).sum() > len(moves) else ""
        taking = f": one more MW takes{partly} {' and '.join(moves)}" if moves else ""
        return f"load here {'strains' if side > 0 else 'relieves'} {limit}{taking}"


def _largest_first(values: Floats, importance: Floats | float) -> list[int]:
    at = np.flatnonzero(np.abs(values) > _NOISE)
    return at[np.argsort(-np.abs(values * importance)[at], kind="stable")].tolist()


def _without_price(label: int) -> Explanation:
    note = "It is out of service, or no supply is connected to it."
    parts = dict.fromkeys(PARTS, np.nan)
    return Explanation(label, np.nan, np.nan, parts, {}, {}, (note,), (f"Bus {label} has no price.",))
