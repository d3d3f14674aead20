"""Effective offers: a variable's own offer and its rows' multipliers, each followed to where it comes from.

A free variable earns just its effective offer, so each gives one row's multiplier from its other rows'. A row
is followed through such variables, and never back through itself, until only offers and prices are left.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from lmpcore.models.families.storage import Levels
from lmpcore.network import offers as kinds
from lmpcore.network.arrays import Ints
from lmpcore.network.rows import split_keys
from lmpcore.pricing.explanation import Term, money
from lmpcore.pricing.marginal import Marginal
from lmpcore.pricing.setters import offer_setters

# The search takes the shortest account. These are the lengths of a step through a variable at a bus, unless a
# caller gives it a shorter one, and through any other; and that of a row that leads nowhere.
_STILL, _AT_NO_BUS, _DEAD_END = 4.0, 0.01, 1e3

_STORES = {kinds.CHARGE: "charge", kinds.DISCHARGE: "discharge"}


class Source(NamedTuple):
    """``weight`` times a variable's profit at the margin, or if ``variable`` is -1, a row's multiplier."""

    weight: float
    variable: int
    row: int = -1


class Tracer:
    """Variables and rows have their numbers in the whole problem. Amounts are in $/MWh at ``time``."""

    def __init__(self, marginal: Marginal, time: int) -> None:
        self._marginal, self._whole, self._here = marginal, marginal.whole, marginal.intervals[time]
        table, self._weights = self._whole.problem.rows, marginal.layout.weights
        self._keys = table.keys
        priced, free = np.flatnonzero(self._whole.multipliers), np.flatnonzero(marginal.free)
        terms = table.terms[priced]
        on_flows = np.diff(terms[:, len(marginal.free) :].indptr) > 0
        self._ends = set(priced[on_flows | marginal.is_paid[priced]].tolist())
        entries = terms[:, free].tocoo()
        self.rows_of: dict[int, dict[int, float]] = defaultdict(dict)
        self.variables_in: dict[int, list[int]] = defaultdict(list)
        for row, variable, term in zip(
            priced[entries.row].tolist(), free[entries.col].tolist(), entries.data.tolist(), strict=True
        ):
            self.rows_of[variable][row] = term
            self.variables_in[row].append(variable)
        self._at_bus = np.concatenate(
            [np.diff(each.offers.columns.indptr) > 0 for each in marginal.intervals]
        )

    def charges(self, variable: int) -> dict[int, float]:
        """By row: what it adds to the offer of one of this interval's variables."""
        weight, rows = self._weights[self._here.index], self.rows_of.get(variable, {})
        return {row: float(term * self._whole.multipliers[row] / weight) for row, term in rows.items()}

    def row_name(self, row: int) -> str:
        time, about = self._whole.problem.describe(row, bool(self._whole.multipliers[row] > 0))
        is_same = about.kind in ("storage", "budget")  # These span the horizon.
        return about.name + ("" if is_same else self._here.when(time))

    def cause(self, row: int) -> str:
        """What changes an offer through this row."""
        is_level = isinstance(self._whole.problem.families[split_keys(self._keys[row])[0]], Levels)
        return "the value of stored energy" if is_level else self.row_name(row)

    def derivations(
        self, without: int = -1, moving: Mapping[int, float] | None = None, ends: Container[int] = ()
    ) -> dict[int, int]:
        """For each row, the variable that gives its multiplier, or -1 if the account stops at it."""
        waiting = {variable: len(rows) for variable, rows in self.rows_of.items()}
        lengths = {
            variable: (moving or {}).get(variable, _STILL) if self._at_bus[variable] else _AT_NO_BUS
            for variable in waiting
        }
        queue = [
            (0.0 if row in self._ends or row in ends else _DEAD_END, row, -1) for row in self.variables_in
        ]
        queue += [
            (lengths[v], min(self.rows_of[v]), v)
            for v, count in waiting.items()
            if count == 1 and v != without
        ]
        heapq.heapify(queue)
        found: dict[int, int] = {}
        while queue:
            length, row, by = heapq.heappop(queue)
            if row in found:
                continue
            found[row] = by
            for variable in self.variables_in[row]:
                waiting[variable] -= 1
                lengths[variable] += length
                if waiting[variable] == 1 and variable != without:
                    (last,) = (each for each in self.rows_of[variable] if each not in found)
                    heapq.heappush(queue, (lengths[variable], last, variable))
        return found

    def sources(self, row: int, weight: float, derivations: dict[int, int]) -> list[Source]:
        """They add up to ``weight`` times the row's multiplier."""
        weights, found = defaultdict(float, {row: weight}), []
        # A row comes after those that give it, so its weight is whole when it is reached from the end.
        for each, variable in reversed((derivations | {row: derivations.get(row, -1)}).items()):
            if not (own := weights.pop(each, 0.0)):
                continue
            if variable < 0:
                found.append(Source(own, -1, each))
                continue
            terms = self.rows_of[variable]
            found.append(Source(own / terms[each], variable))
            for other in terms.keys() - {each}:
                weights[other] -= own * terms[other] / terms[each]
        return found

    def term(self, source: Source, of: int = -1) -> Term | None:
        """``of`` is the variable whose offer is explained. A store's level adds nothing itself."""
        here = self._here
        if source.variable < 0:
            amount = float(source.weight * self._whole.multipliers[source.row] / self._weights[here.index])
            is_reserve = self._whole.problem.describe(source.row, False)[1].kind == "reserve"
            nouns = ("price of", "shortage price of") if is_reserve else ("shadow price of", "penalty on")
            return Term(
                amount, f"the {nouns[int(self._marginal.is_paid[source.row])]} {self.row_name(source.row)}"
            )
        there = self._marginal.intervals[int(self._marginal.interval_of(source.variable))]
        at: Ints = np.array([source.variable - there.columns.start])
        (setter,), when = offer_setters(there, at), here.when(there.index)
        if setter.kind == kinds.LEVEL:
            return None
        earned = float((there.prices @ there.offers.columns[:, at])[0])
        weight = source.weight * self._weights[there.index] / self._weights[here.index]
        amount, size = weight * (earned - setter.price), abs(weight)
        own = -1  # The kind of the variable that is explained, if it has the same owner.
        if of >= 0 and here.offers.owner[of - here.columns.start] == there.offers.owner[at[0]]:
            own = int(here.offers.kind[of - here.columns.start])
        if setter.kind in _STORES and own in _STORES:
            verb = "also " * (own == setter.kind) + _STORES[setter.kind] + "ds"[there.index >= here.index]
            text = f"it {verb}{when or ' now'} for {money(earned * setter.power)} $/MWh"
            text += f" less its offer of {money(setter.price)}" * bool(setter.price)
            lost = 100 * (1 - min(size, 1 / size))
            return Term(amount, text + f", with {lost:.3g} % lost" * (lost >= 0.005))
        if not self._at_bus[source.variable]:
            text = f"the {setter.name}{when}"
        elif setter.power < 0:
            text = f"the LMP for {setter.name}{when}, {money(-earned)}"
        else:
            gain, loss = (
                f"{'LMP' if setter.power else 'price'} {money(earned)}",
                f"offer {money(setter.price)}",
            )
            noun, sums = ("profit", (gain, loss)) if earned >= setter.price else ("loss", (loss, gain))
            noun = "energy " * setter.power + noun
            whose = f"its {noun}" if own == setter.kind else f"the {noun} of {setter.name}"
            text = f"{whose}{when} ({' less '.join(sums)})"
        return Term(amount, f"{size:.4g} x " * (abs(size - 1) > 1e-6) + text)

    def terms(self, variable: int, sign: int, moving: Mapping[int, float]) -> list[Term]:
        """What the rows add to a variable's offer, times ``sign``."""
        derivations, found = self.derivations(variable, moving), []
        for row, coefficient in self.rows_of[variable].items():
            for source in self.sources(row, sign * coefficient, derivations):
                if term := self.term(source, variable):
                    found.append(
                        term if source.row == row else term._replace(text=f"{self.cause(row)}: {term.text}")
                    )
        return found
