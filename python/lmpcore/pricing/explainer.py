"""Explanations of one bus or of many, from the components, contributions and bonding factors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lmpcore.network.arrays import Floats, Ints
from lmpcore.network.limits import bus_name
from lmpcore.network.offers import ACTIVE
from lmpcore.pricing.binding import Binding, full_dc_lines, places, shed_load, spilt_supply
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
    term_block,
)
from lmpcore.pricing.ranges import UNCHECKED, Range
from lmpcore.pricing.reasons import Bus, Reasons

# Buses are explained this many at a time.
_BLOCK = 1024

# Effects below this are rounding, and are left out.
_NOISE = 1e-10

# So many of the limits that are not the network's are named.
_OTHER_LIMITS = 3


class Explainer:
    """``binding`` are all the interval's binding limits, and ``ranges`` is None if they are not known."""

    def __init__(
        self,
        decomposition: Decomposition,
        parts: Floats,
        causes: Contributions,
        bonds: Bonds,
        binding: list[Binding],
        ranges: list[Range] | None,
        *,
        reactive: bool,
    ) -> None:
        self.parts, self.causes, self._binding = parts, causes, binding
        self.decomposition, self.bonds, self.reactive = decomposition, bonds, reactive
        self.solution, self.model, self.grid = decomposition.solution, decomposition.model, decomposition.grid
        self.unit, self._reasons = "$/MVArh" if reactive else "$/MWh", Reasons(bonds)
        self._shed, self._spilt = shed_load(self.solution), spilt_supply(self.solution)
        self._ranges = None if ranges is None else {each.name: each for each in ranges}
        is_power = np.array([setter.power > 0 for setter in bonds.setters], dtype=bool)
        # An offer of power at no price, such as wind's, still sets the price.
        floor = np.where(is_power & (not reactive), 0.1 * self.solution.price_scale, 1e-9)
        self._importance = np.maximum(np.abs(bonds.prices), floor)

    def explain(self, positions: Ints, most: int | None = None) -> Iterator[Explanation]:
        """For these of the user's buses. The data keep only the ``most`` largest causes and offers."""
        bonds, count = self.bonds, len(self.bonds.held)
        for first in range(0, len(positions), _BLOCK):
            block = positions[first : first + _BLOCK]
            buses = self.solution.priced_buses[block]
            live = np.maximum(buses, 0)
            rows = balance_rows(self.model, live, reactive=self.reactive)
            weights = bonds.weights(rows)
            effects = self.causes.shares[live]
            factors = weights @ bonds.duals
            terms = weights[:, count:] * self.solution.cause_multipliers[places(bonds.limits)]
            supply = weights[:, :count] @ (bonds.duals[:count] @ self._reasons.power)
            for at, label in enumerate(self.grid.data.bus_labels[block].tolist()):
                price = float(self.solution.prices[rows[at]])
                bus = Bus(int(buses[at]), price, effects[at], factors[at], terms[at], supply[at])
                yield self._account(label, bus, most) if bus.at >= 0 else self._without_price(int(block[at]))

    def _account(self, label: int, bus: Bus, most: int | None) -> Explanation:
        count, prices, setters = self.grid.bus_count, self.solution.prices, self.bonds.setters
        lmp = float(prices[bus.at])
        rlmp = float(prices[count + bus.at]) if self.model.reactive else np.nan
        components = dict(zip(PARTS, self.parts[:, bus.at + count * self.reactive].tolist(), strict=True))
        causes = _largest_first(bus.effects, 1.0)
        offers = _largest_first(bus.factors, self._importance)
        effective = {} if self.reactive else self._reasons.effective_offers(bus)
        blocks = [self._cause_block(bus, causes), self._offer_block(bus, offers)]
        for k, terms in effective.items():
            noun, total = "offer" if setters[k].power > 0 else "bid", sum(term.amount for term in terms)
            title = f"{setters[k].name} is marginal, at an effective {noun} of {money(total)} $/MWh:"
            blocks.append(term_block(title, terms))
        return Explanation(
            label,
            lmp,
            rlmp,
            components,
            {self.causes.names[k]: float(bus.effects[k]) for k in causes[:most]},
            {setters[k].name: Bond(setters[k].price, float(bus.factors[k])) for k in offers[:most]},
            tuple(self._notes(label, bus, causes)),
            (self._headline(label, bus.at, lmp, rlmp), sum_line(components)),
            tuple(blocks),
            {setters[k].name: terms for k, terms in effective.items()},
        )

    def _cause_block(self, bus: Bus, order: list[int]) -> Block:
        limits, effects = [*self.bonds.limits, None], bus.effects.tolist()
        listed = [k for k in order[:LISTED] if abs(effects[k]) >= HALF_CENT]
        shown = [(self.causes.names[k], effects[k], limits[k]) for k in listed]
        return cause_block(shown, [effects[k] for k in order[len(listed) :]], self.unit)

    def _offer_block(self, bus: Bus, order: list[int]) -> Block:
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

    def _notes(self, label: int, bus: Bus, causes: list[int]) -> Iterator[str]:
        island = self.grid.island[bus.at]
        yield self._energy_notes[island]
        here = " in its island" if len(self.grid.references) > 1 else ""
        if island not in self._limited_islands:
            yield f"No network limit binds{here}, so {self._without_limits}."
        elif np.abs(bus.effects[: len(self.bonds.limits)]).max() < HALF_CENT:
            yield self._of_hidden_limits(bus)
        yield from self._full_ties.get(island, ())
        yield from self._other_limits
        if self._spilt[bus.at]:
            yield f"{quantity(self._spilt[bus.at], 'MW')} of supply is spilt here."
        if self._shed[bus.at]:
            yield f"{quantity(self._shed[bus.at], 'MW')} of its load is shed."
        if not self.reactive and bus.price <= -HALF_CENT:
            yield f"The price is negative because {self._reasons.why(bus, -1, 0.0)}."
        elif not self.reactive and bus.price >= self._dearest + HALF_CENT:
            reason = self._reasons.why(bus, 1, self._dearest)
            yield f"The price is above every offer (the highest is {money(self._dearest)}) because {reason}."
        if self._ranges is None:
            yield UNCHECKED
        elif own := self._ranges.get(f"{'RLMP' if self.reactive else 'LMP'} at bus {label}"):
            yield f"This price is not unique: it can be {own.span()}. The tie rule chose this one."
        elif self._ranges:
            names = (self.causes.names[k] for k in causes[:LISTED] if abs(bus.effects[k]) >= HALF_CENT)
            if other := next((self._ranges[name] for name in names if name in self._ranges), None):
                fact = f"the shadow price of {other.name} can be {other.span()}".removesuffix(".")
                yield f"This price is unique, but its split is not: {fact}."

    @cached_property
    def _other_limits(self) -> list[str]:
        """A sentence on the binding rows that act on offers alone."""
        rows = [
            row
            for row in self._binding
            if row.place < 0 and row.kind not in ("dc_line", "load_shed", "surplus")
        ]
        shown = [f"{row.name} at {money(row.shadow_price)} {row.price_unit}" for row in rows[:_OTHER_LIMITS]]
        more = f", and {len(rows) - len(shown):,} more" * (len(rows) > len(shown))
        return [f"Limits on the offers bind too: {', '.join(shown)}{more}."] * bool(rows)

    def _without_price(self, position: int) -> Explanation:
        data, cut_off = self.grid.data, self.solution.interval.cut_off
        label, row, bus = (
            int(data.bus_labels[position]),
            data.bus_rows[position],
            self.grid.label_index[position],
        )
        notes = ["It is out of service, or no supply is connected to it."]
        if shed := self._shed[bus] if bus >= 0 else cut_off is not None and row >= 0 and cut_off[row]:
            notes = [f"No supply is connected to it, so its load of {quantity(shed, 'MW')} is shed."]
        parts = dict.fromkeys(PARTS, np.nan)
        return Explanation(
            label, np.nan, np.nan, parts, {}, {}, tuple(notes), (f"Bus {label} has no price.",)
        )

    def _of_hidden_limits(self, bus: Bus) -> str:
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


def _largest_first(values: Floats, importance: Floats | float) -> list[int]:
    at = np.flatnonzero(np.abs(values) > _NOISE)
    return at[np.argsort(-np.abs(values * importance)[at], kind="stable")].tolist()
