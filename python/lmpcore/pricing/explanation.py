"""The account of one price, as data and as a few plain lines."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from lmpcore.pricing.binding import Binding
from lmpcore.pricing.setters import Setter

# How many limits and offers the text lists.
LISTED = 4

# Effects below this are not shown.
HALF_CENT = 0.005

_WIDTH = 100


class Bond(NamedTuple):
    """An offer's price, and its total bonding factor in the price that is explained."""

    price: float
    factor: float


class Block(NamedTuple):
    """A list under a title. Each row is an amount and what it is for."""

    title: str
    rows: list[tuple[str, str]]

    def lines(self) -> list[str]:
        width = max((len(amount) for amount, _ in self.rows), default=0)
        return [self.title] * bool(self.rows) + [f"  {amount:>{width}}  {text}" for amount, text in self.rows]


class Term(NamedTuple):
    """A part of an effective offer or of a reserve's price, in $/MWh, and where it comes from."""

    amount: float
    text: str


class _Printed:
    notes: tuple[str, ...]
    _head: tuple[str, ...]
    _blocks: tuple[Block, ...]

    def __repr__(self) -> str:
        notes = (line for note in self.notes for line in wrapped(note))
        lists = (line for block in self._blocks for line in block.lines())
        return "\n".join(map(printable, [*self._head, *lists, *notes]))

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'


@dataclass(frozen=True, repr=False)
class Explanation(_Printed):
    """Why a bus has its price. It prints as a short account, and holds the same as data.

    Attributes:
        bus: The number of the bus.
        lmp: Its active price, in $/MWh.
        rlmp: Its reactive price, in $/MVArh.
        components: A dict of the four parts of the price that is explained, in its unit.
        causes: A dict of all contributions to it by name, the largest first.
        offers: A dict by name of the offers that set it, each with its ``price`` and total bonding
            ``factor``.
        effective_offers: A dict by name of up to two offers that a ramp, a reserve, a budget or a store's
            level changes. Each is a tuple of terms, with an ``amount`` in $/MWh and a ``text``.
        notes: The closing sentences.
    """

    bus: int
    lmp: float
    rlmp: float
    components: dict[str, float]
    causes: dict[str, float]
    offers: dict[str, Bond]
    notes: tuple[str, ...]
    _head: tuple[str, ...] = field(compare=False)
    _blocks: tuple[Block, ...] = field(compare=False, default=())
    effective_offers: dict[str, tuple[Term, ...]] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class ReserveExplanation(_Printed):
    """Why a reserve has its price. It prints as a short account, and holds the same as data.

    Attributes:
        reserve: Its name.
        price: Its price, in $/MW for each hour held.
        terms: The parts that add up to the price, each with an ``amount`` and a ``text``.
        notes: The closing sentences.
    """

    reserve: str
    price: float
    terms: tuple[Term, ...]
    notes: tuple[str, ...]
    _head: tuple[str, ...] = field(compare=False)
    _blocks: tuple[Block, ...] = field(compare=False)


def wrapped(note: str, width: int = _WIDTH) -> list[str]:
    if len(note) <= width:
        return [note]
    # A null character, which is printed as a space, keeps a price and its unit on one line.
    return textwrap.wrap(note.replace(" $/", "\0$/"), width, break_on_hyphens=False)


def printable(text: str) -> str:
    """A user's name cannot break a line or steer the terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def money(value: float, sign: str = "") -> str:
    """To the cent, with no negative zero."""
    return f"{value:{sign}z,.2f}"


def quantity(value: float, unit: str) -> str:
    return f"{value:.4g} {unit}" if abs(value) < 100 else f"{value:,.1f} {unit}".replace(".0 ", " ")


def sum_line(components: dict[str, float]) -> str:
    (first, value), *rest = components.items()
    terms = (f"{'-' if round(part, 2) < 0 else '+'} {name} {money(abs(part))}" for name, part in rest)
    return f"  = {first} {money(value)} {' '.join(terms)}"


def cause_block(
    shown: Sequence[tuple[str, float, Binding | None]], rest: Sequence[float], unit: str
) -> Block:
    """``rest`` are the effects of the causes that are not shown."""
    rows = [(money(effect, "+"), name + (_state(limit) if limit else "")) for name, effect, limit in shown]
    return _block(f"What moves it, in {unit}:", rows, rest)


@lru_cache(maxsize=4096)
def _state(limit: Binding) -> str:
    bound, price = quantity(limit.limit, limit.unit), f"{money(limit.shadow_price)} {limit.price_unit}"
    if limit.violation > 0:
        return f": {quantity(limit.violation, limit.unit)} past its limit of {bound}, penalty {price}"
    return f": held at {bound}, shadow price {price}"


def offer_block(shown: Sequence[tuple[Setter, float]], rest: Sequence[float], unit: str) -> Block:
    rows = [
        (
            money(factor * setter.price, "+"),
            f"{setter.name}: {factor:.4g} x {money(setter.price)} {setter.unit}",
        )
        for setter, factor in shown
    ]
    return _block(f"Offers that set it, in {unit}:", rows, rest)


def term_block(title: str, terms: Sequence[Term]) -> Block:
    """The first term and the largest of the others, in their order."""
    largest = sorted(range(1, len(terms)), key=lambda at: -abs(terms[at].amount))[: LISTED + 1]
    shown = {0, *(at for at in largest if abs(terms[at].amount) >= HALF_CENT)}
    rows = [(money(term.amount, "+"), term.text) for at, term in enumerate(terms) if at in shown]
    return _block(title, rows, [term.amount for at, term in enumerate(terms) if at not in shown])


def _block(title: str, rows: list[tuple[str, str]], rest: Sequence[float]) -> Block:
    if money(total := sum(rest)) != money(0.0):
        rows.append((money(total, "+"), f"{len(rest):,} {'other' if len(rest) == 1 else 'others'}"))
    return Block(title, rows)
