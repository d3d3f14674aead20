"""The account of a reserve's price: the marginal offer, and the energy profit that its holder gives up."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from lmpcore.case.index import Index
from lmpcore.errors import CaseError
from lmpcore.models.families.reserves import Requirements
from lmpcore.pricing.effective import Tracer
from lmpcore.pricing.explanation import HALF_CENT, ReserveExplanation, Term, money, quantity, term_block
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.marginal import marginal_of
from lmpcore.pricing.markets import reserve_columns
from lmpcore.pricing.ranges import UNCHECKED, Range
from lmpcore.pricing.setters import TIE_RULE, holder_name


def explain_reserve(solution: Solved, reserve: Any, ranges: list[Range] | None) -> ReserveExplanation:
    """``ranges`` is None if they are not known."""
    table, data = reserve_columns(solution), solution.model.grid.data
    if not table["reserve"]:
        raise CaseError(
            f"{data.name} has no reserves; lay a reserves table over it with with_tables or --with"
        )
    at = Index("reserve", data.name, table["reserve"]).find(reserve)
    name, (wanted, met, short, price) = (
        table["reserve"][at],
        (float(table[key][at]) for key in ("mw", "met", "shortage", "price")),
    )
    terms, notes = [], []
    if short:
        terms.append(Term(price, "its shortage price"))
        notes.append(f"It is {quantity(short, 'MW')} short: no more can be held for less than that price.")
    elif price:
        terms, notes = _from_offers(solution, at)
    elif met > wanted + 1e-6:
        notes.append(
            f"{quantity(met - wanted, 'MW')} more is held than it needs, so one more MW costs nothing."
        )
    else:
        notes.append("One more MW can be held at no cost." if wanted else "Nothing is required.")
    notes += _range_notes(at, ranges)
    head = (
        f"Reserve {name}: {money(price)} $/MWh, with {quantity(met, 'MW')} held for {quantity(wanted, 'MW')}"
    )
    blocks = (term_block("What one more MW costs, in $/MWh:", terms),)
    return ReserveExplanation(name, price, tuple(terms), tuple(notes), (head,), blocks)


def _from_offers(solution: Solved, at: int) -> tuple[list[Term], list[str]]:
    """An award between its bounds sets the price, or else one at a bound that is paid just its cost."""
    rows = solution.rows_of(Requirements)
    row, is_stop = rows.start + at, solution.whole.problem.by_row("kind") == Requirements.kind
    for at_bounds in (False, True):
        marginal = marginal_of(solution, at_bounds=at_bounds)
        if marginal.is_paid[row]:
            return [Term(-float(solution.multipliers_of(np.array([row]))[0]), "its shortage price")], [
                "One more MW would be short."
            ]
        tracer = Tracer(marginal, solution.index)
        if (shortest := tracer.derivations()).get(row, -1) >= 0:
            break
    # The account stops at each other reserve whose price is found before this one's.
    earlier = takewhile(lambda each: each != row, shortest)
    derivations = tracer.derivations(ends={each for each in earlier if is_stop[each]})
    sources = tracer.sources(row, -1.0, derivations)
    terms = [term for each in sources if (term := tracer.term(each))]
    if (award := derivations.get(row, -1) - solution.columns.start) < 0:
        note = "No offer is marginal, so other prices would be optimal too."
        return [term._replace(text=TIE_RULE) for term in terms], [note]
    holder = holder_name(solution.model.grid.data, int(solution.offers.owner[award]))
    charges = tracer.charges(solution.columns.start + award)
    given_up = sum(amount for each, amount in charges.items() if not is_stop[each])
    lost = (
        f"gives up {money(given_up)} $/MWh of profit to hold it"
        if abs(given_up) >= HALF_CENT
        else "gives up no energy profit"
    )
    notes = [f"The marginal offer is that of {holder}, which {lost}."]
    if others := [tracer.row_name(each) for each in charges if is_stop[each] and each != row]:
        notes.append(f"The same award is also paid for {' and '.join(others)}.")
    return terms, notes


def _range_notes(at: int, ranges: list[Range] | None) -> Iterator[str]:
    if ranges is None:
        yield UNCHECKED
    for each in ranges or ():
        if each.kind == Requirements.kind and each.element == at + 1:
            yield f"This price is not unique: it can be {each.span()}."
