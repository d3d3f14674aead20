"""The prices and shadow prices that are not unique, and the range of optimal values of each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmpcore.models.base import TOUCH
from lmpcore.models.problem import Interval
from lmpcore.network.limits import Description
from lmpcore.network.rows import split_keys
from lmpcore.pricing.binding import price_scale, price_unit
from lmpcore.pricing.explanation import HALF_CENT, money
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.tables import Columns
from lmpcore.solvers.degeneracy import Degeneracy

UNCHECKED = "Other prices or shadow prices may be optimal too: the search for them failed."

# A range narrower than this share of a typical price is rounding, and so is an end within half that of zero.
_NO_WIDTH = 1e-7

# A sentence names up to so many buses, and gives only the width of a range that is narrower than this.
_NAMED, _SMALL = 6, 0.1


class Range(NamedTuple):
    """``kind`` is "lmp", "rlmp" or a limit's. An end may be infinite, and is NaN if it was not found."""

    name: str
    kind: str
    element: int
    value: float
    low: float
    high: float
    unit: str

    @property
    def width(self) -> float:
        return np.inf if np.isnan(self.high - self.low) else self.high - self.low

    def span(self) -> str:
        """As it follows "can be"."""
        digits = 2 if self.width >= 2 * HALF_CENT else int(1 - np.log10(self.width))
        low, high = (f"{end:z,.{digits}f}" for end in (self.low, self.high))
        if np.isnan(self.high - self.low):
            return f"other than {money(self.value)} {self.unit}"
        if self.low == -np.inf:
            return "anything" if self.high == np.inf else f"{high} {self.unit} or less"
        return f"{low} {self.unit} or more" if self.high == np.inf else f"from {low} to {high} {self.unit}"


def find_ranges(solution: Solved, degeneracy: Degeneracy) -> list[Range]:
    """The buses' prices come first, in their order."""
    found = [*_open_prices(solution, degeneracy), *_open_limits(solution, degeneracy)]
    if not found:
        return []
    places, scales = np.array([each[0] for each in found]), np.array([each[1] for each in found])
    low, high = degeneracy.ranges(places)
    rounding = _NO_WIDTH * solution.price_scale
    is_wide = ~(high - low <= rounding)
    low, high = (np.where(np.abs(end) < rounding / 2, 0.0, end) for end in (low, high))
    values, low, high = (scales * each + 0.0 for each in (degeneracy.solution.duals[places], low, high))
    low, high = np.where(scales < 0, [high, low], [low, high])
    low = np.where([each[3] in ("lmp", "rlmp") for each in found], low, np.maximum(low, 0.0))
    return [
        Range(*found[at][2:5], float(values[at]), float(low[at]), float(high[at]), found[at][5])
        for at in np.flatnonzero(is_wide).tolist()
    ]


# Its place among the duals, its value for each unit of that, and its name, kind, element and unit.
_Open = tuple[int, float, str, str, int, str]


def _open_prices(solution: Solved, degeneracy: Degeneracy) -> Iterator[_Open]:
    grid, first = solution.model.grid, degeneracy.solution.dual_places[solution.index].start
    for half, (kind, unit) in enumerate(
        (("lmp", "$/MWh"), ("rlmp", "$/MVArh"))[: 1 + solution.model.reactive]
    ):
        places = first + half * grid.bus_count + solution.priced_buses
        for at in np.flatnonzero((solution.priced_buses >= 0) & degeneracy.is_open[places]).tolist():
            number = int(grid.data.bus_labels[at])
            yield int(places[at]), 1.0, f"{kind.upper()} at bus {number}", kind, number, unit


def _open_limits(solution: Solved, degeneracy: Degeneracy) -> Iterator[_Open]:
    """Every limit that is reached counts, even if the rule gives it no shadow price."""
    whole, interval, problem = degeneracy.solution, solution.interval, degeneracy.solution.problem
    dispatch = whole.dispatches[solution.index]
    first = whole.dual_places[solution.index].stop - len(dispatch.limits)
    for at in np.flatnonzero(degeneracy.is_open[first : first + len(dispatch.limits)]).tolist():
        yield _limit(first + at, 1.0, interval, solution.model.describe(dispatch.limits[at]))
    if len(problem.rows):
        is_own = problem.by_row("is_limit") & (split_keys(problem.rows.keys)[1] == solution.index)
        for row in np.flatnonzero(degeneracy.is_open[whole.dual_places[-1]] & is_own).tolist():
            multiplier = whole.multipliers[row]
            upper = bool(
                multiplier > 0 if multiplier else whole.row_values[row] > problem.rows.upper[row] - TOUCH
            )
            scale = (1 if upper else -1) / problem.layout.weights[solution.index]
            yield _limit(whole.dual_places[-1].start + row, scale, interval, problem.describe(row, upper)[1])


def _limit(place: int, scale: float, interval: Interval, about: Description) -> _Open:
    return (
        place,
        scale * price_scale(interval, about),
        about.name,
        about.kind,
        about.element,
        price_unit(about.unit),
    )


def range_columns(ranges: list[Range]) -> Columns:
    columns: Columns = {}
    for at, field in enumerate(Range._fields):
        cells, kind = [each[at] for each in ranges], np.int64 if field == "element" else np.float64
        is_text = field in ("name", "kind", "unit")
        columns["price" if field == "name" else field] = cells if is_text else np.array(cells, dtype=kind)
    return columns


def range_note(ranges: list[Range] | None, *, reactive: bool) -> str:
    """Which prices are not unique, where, and by how much. Empty if all are unique."""
    if not ranges:
        return UNCHECKED if ranges is None else ""
    nouns, groups = {"lmp": "LMP", "rlmp": "RLMP", "reserve": "reserve price"}, dict[str, list[Range]]()
    for each in ranges:
        groups.setdefault(nouns.get(each.kind, "shadow price"), []).append(each)
    of_buses = {noun: groups.pop(noun) for noun in ("LMP", "RLMP") if noun in groups}
    sentences = []
    if unique := [noun for noun in ("LMP", "RLMP")[: 1 + reactive] if noun not in of_buses]:
        sentences.append(f"Every {' and '.join(unique)} is unique")
    buses, widest = {_buses(own) for own in of_buses.values()}, list(map(_widest, of_buses.values()))
    if len(buses) == 1 and all(each.width < _SMALL for each in widest):
        widths = " and ".join(f"{each.width:.2g} {each.unit}" for each in widest)
        nouns_there = " and ".join(f"{noun}s" for noun in of_buses)
        sentences.append(f"{nouns_there} are unique, except at {buses.pop()} by up to {widths}")
    else:
        sentences += [_of_buses(noun, own) for noun, own in of_buses.items()]
    sentences += [_of_limits(noun, own) for noun, own in groups.items()]
    return " ".join(each.removesuffix(".") + "." for each in sentences)


def _widest(ranges: list[Range]) -> Range:
    return max(ranges, key=lambda each: round(each.width, 5))


def _buses(ranges: list[Range]) -> str:
    *others, last = (str(each.element) for each in ranges)
    if len(ranges) > _NAMED:
        return f"{len(ranges):,} buses"
    return f"buses {', '.join(others)} and {last}" if others else f"bus {last}"


def _of_buses(noun: str, ranges: list[Range]) -> str:
    widest = _widest(ranges)
    if len(ranges) == 1:
        return f"The {widest.name} is not unique: it can be {widest.span()}"
    return (
        f"The {noun}s at {_buses(ranges)} are not unique: that at bus {widest.element} can be {widest.span()}"
    )


def _of_limits(noun: str, ranges: list[Range]) -> str:
    widest = _widest(ranges)
    if len(ranges) > 1:
        return f"{len(ranges):,} {noun}s are not unique: that of {widest.name} can be {widest.span()}"
    return f"The {noun.removeprefix('reserve ')} of {widest.name} is not unique: it can be {widest.span()}"
