"""What a map of a result shows, whether matplotlib or the report draws it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.case.index import positions
from lmpcore.case.market import market_of
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.tabular import read_table
from lmpcore.network.arrays import Floats, Ints
from lmpcore.pricing.priced import Priced
from lmpcore.views import layout
from lmpcore.views.layout import Points
from lmpcore.views.palette import BLACK, GREY, PALE, VERMILION

# A map of up to this many buses shows their numbers.
_LABELLED = 60

# Up to this many buses, all lines are drawn about equally long.
_SMALL = 300

_COLUMNS = ("bus", "x", "y")
_FORMS = "give {bus: (x, y)}, a table with the columns bus, x and y, or an array with a row for each bus"


class Stroke(NamedTuple):
    """Lines of one kind. ``ends`` has a row of two points for each, and ``width`` is in points."""

    label: str
    ends: Points
    colour: str
    width: float
    dashed: bool


class Mark(NamedTuple):
    """Buses of one kind, to be framed in a square or a ring."""

    label: str
    places: Points
    colour: str
    square: bool


class NetworkMap(NamedTuple):
    """``buses`` has a place for each of the user's buses; NaN for one that is not part of the network."""

    buses: Points
    strokes: list[Stroke]
    marks: list[Mark]
    computed: bool

    @property
    def dot(self) -> float:
        """The diameter of a bus, in points."""
        return float(np.clip(60 / len(self.buses) ** 0.37, 1.2, 14))

    def label_sides(self) -> Points:
        """For each bus, the direction that is farthest from its lines. Empty if there are too many buses."""
        if len(self.buses) > _LABELLED:
            return np.zeros(0, complex)
        sides = np.exp(1j * np.pi / 8 * (np.arange(16) + 2))
        ends = np.vstack([np.zeros((0, 2)), *(stroke.ends for stroke in self.strokes)])
        starts, others = ends.T.ravel(), ends[:, ::-1].T.ravel()
        bearings = (np.angle(others[starts == place] - place) for place in self.buses)
        nearness = [np.cos(np.angle(sides) - own[:, None]).max(axis=0, initial=-1.0) for own in bearings]
        return sides[np.round(nearness, 3).argmin(axis=1)]


def network_map(result: Priced, coordinates: Any = None) -> NetworkMap:
    """At ``coordinates``, else at the case's own, else in a computed layout."""
    data = result.data
    ends = np.column_stack(
        [np.append(data.from_bus, data.dcline_from), np.append(data.to_bus, data.dcline_to)]
    )
    # Equipment out of service shapes the layout too, so that an outage does not move the buses.
    real = (ends >= 0).all(axis=1)
    graph = layout.graph_of(len(data.bus), ends[real], _lengths(data)[real])
    given = _given(data, coordinates)
    points = np.append(layout.arrange(graph) if given is None else layout.complete(graph, given), np.nan)

    def binding(*kinds: str) -> list[int]:
        return sorted({row.element for row in result.binding if row.kind in kinds})

    on, is_dc = np.append(data.branch_on, data.dcline_on), np.arange(len(ends)) >= len(data.branch)
    full = (
        np.array(binding("flow", "angle") + [len(data.branch) + n for n in binding("dc_line")], np.intp) - 1
    )
    members = market_of(data).interfaces.branches[np.array(binding("interface"), np.intp) - 1].indices
    lines, buses = points[ends], points[data.bus_rows]
    width = float(np.clip(3 / len(buses) ** 0.25, 0.25, 1.4))
    strokes = [
        Stroke("Out of service", lines[~on & real], PALE, max(width, 0.7), True),
        Stroke("", lines[on & ~is_dc], GREY, width, False),
        Stroke("DC line", lines[on & is_dc], BLACK, 1.2, True),
        Stroke("Binding interface", lines[np.unique(members)], VERMILION, 2.0, True),
        Stroke("Binding line", lines[full], VERMILION, 3.5, False),
    ]
    marks = [
        Mark("Binding voltage limit", buses[positions(data, "bus", binding("voltage"))], BLACK, False),
        Mark("Load shed", buses[positions(data, "bus", binding("load_shed"))], VERMILION, True),
        Mark("Surplus spilt", buses[positions(data, "bus", binding("surplus"))], BLACK, True),
    ]
    return NetworkMap(
        buses,
        [stroke for stroke in strokes if len(stroke.ends)],
        [mark for mark in marks if len(mark.places)],
        given is None,
    )


def _lengths(data: CaseData) -> Floats:
    """A line's reactance in ohms tells how long it is, roughly."""
    lengths = np.ones(len(data.branch))
    kv, other_kv = (data.bus[rows, c.BASE_KV] for rows in (data.from_bus, data.to_bus))
    ohms = np.abs(data.branch[:, c.BR_X]) * (kv**2 if (kv > 0).all() else 1.0)
    is_line = (kv == other_kv) & (ohms > 0) & np.isfinite(ohms)
    if len(data.bus) > _SMALL and is_line.any():
        lengths = np.where(is_line, np.clip((ohms / np.median(ohms[is_line])) ** 0.7, 0.5, 6.0), 0.5)
    return np.append(lengths, np.full(len(data.dcline), 2.0))


def _given(data: CaseData, coordinates: Any) -> Points | None:
    """By row of the bus table, NaN where there are none."""
    if coordinates is None:
        places = data.coordinates
    else:
        at, values = _read(data, coordinates)
        places = np.full((len(data.bus) + 1, 2), np.nan)
        places[data.bus_rows[at]] = values
        places = places[:-1]
    if places is None or not (known := np.isfinite(places).all(axis=1)).any():
        if coordinates is not None:
            raise CaseError(f"coordinates has a place for no bus; {_FORMS}")
        return None
    if coordinates is None and len(places) > 1 and (places[known] == places[known][0]).all():
        return None  # Some programs write one place for every bus.
    if len(lacking := data.bus_labels[~np.append(known, True)[data.bus_rows]]):
        others = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
        message = f"there are no coordinates for bus {lacking[0]}{others}; the map shows a guess"
        warnings.warn(message, LmpWarning, stacklevel=5)
    points = np.full(len(places), np.nan, complex)
    points[known] = places[known] @ [1, 1j]
    return points


def _read(data: CaseData, coordinates: Any) -> tuple[Ints, Floats]:
    """Positions among the user's buses, and a row of x and y for each."""
    if isinstance(coordinates, str | os.PathLike) or hasattr(coordinates, "columns"):
        return _read_table(data, coordinates)
    labelled = isinstance(coordinates, Mapping)
    at = positions(data, "bus", coordinates) if labelled else np.arange(len(data.bus_labels))
    try:
        values = np.array(list(coordinates.values()) if labelled else coordinates, dtype=np.float64)
    except (TypeError, ValueError):
        raise CaseError(f"coordinates must be pairs of numbers; {_FORMS}") from None
    if values.shape != (len(at), 2):
        raise CaseError(f"coordinates has shape {values.shape} for {len(at):,} buses; {_FORMS}")
    return at, values


def _read_table(data: CaseData, source: Any) -> tuple[Ints, Floats]:
    if hasattr(source, "columns") and source.index.names == [None]:
        source = source.rename_axis("index")
    table = read_table(source, is_header=lambda keys: set(_COLUMNS) <= set(keys))
    names = ["index" if name == "bus" and name not in table.keys else name for name in _COLUMNS]
    if lacking := [wanted for wanted, name in zip(_COLUMNS, names, strict=True) if name not in table.keys]:
        raise CaseError(f"coordinates has no column {lacking[0]}; {_FORMS}")
    values = table.numbers([table.keys.index(name) for name in names])
    numbers = [int(number) if number.is_integer() else number for number in values[:, 0].tolist()]
    at = positions(data, "bus", numbers)
    if len(twice := np.flatnonzero(np.bincount(at) > 1)):
        raise CaseError(f"coordinates lists bus {data.bus_labels[twice[0]]} twice; give each once")
    return at, values[:, 1:]
