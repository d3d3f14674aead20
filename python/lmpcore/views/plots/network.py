"""The map of a result."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from lmpcore.pricing.priced import Priced
from lmpcore.views.network_map import NetworkMap, network_map
from lmpcore.views.palette import GREY, quantity_of, scale_of
from lmpcore.views.plots.canvas import add_colour_bar, add_legend, colouring, label_axes, prepared
from lmpcore.views.summary import known_values


def price_map(result: Priced, column: str, coordinates: Any, ax: Any) -> Axes:
    quantity, values = quantity_of(column), known_values(result, column)
    drawing, scale = network_map(result, coordinates), scale_of(values)
    ax = prepared(ax, f"{result.data.name}: {quantity.name}", (8, 6), None)
    places, sides = drawing.buses, drawing.label_sides()
    small = len(sides) > 0
    _draw_lines(ax, drawing, small)
    # The highest values are drawn last, so that no spike is hidden.
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    style: dict[str, Any] = {"s": drawing.dot**2, "zorder": 3, "linewidths": 0.6 * small, "edgecolors": "0.2"}
    dots = ax.scatter(places[order].real, places[order].imag, c=values[order], **style, **colouring(scale))
    if len(dead := places[np.isnan(values) & ~np.isnan(places)]):
        hollow = style | {"linewidths": 0.8, "edgecolors": GREY}
        ax.scatter(dead.real, dead.imag, c="white", label="No price", **hollow)
    for label, marked, colour, square in drawing.marks:
        frame: dict[str, Any] = {"marker": "s" if square else "o", "s": (drawing.dot + 5) ** 2, "zorder": 5}
        frames = ax.scatter(marked.real, marked.imag, facecolors="none", edgecolors=colour, **frame)
        frames.set(label=label, path_effects=[withStroke(linewidth=2.4, foreground="white")])
    for number, place, side in zip(map(str, result.buses["bus"]), places, sides, strict=False):
        offset = side.real * (drawing.dot / 2 + 5 + 2.7 * len(number)), side.imag * (drawing.dot / 2 + 9)
        centred: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": "small"}
        ax.annotate(number, (place.real, place.imag), offset, textcoords="offset points", **centred)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08 if small else 0.02)
    if drawing.computed:
        ax.set_axis_off()
    else:
        label_axes(ax, "x (units of the coordinates)", "y (units of the coordinates)")
    add_colour_bar(ax, dots, scale, quantity.label)
    add_legend(ax, below=True)
    return ax


def _draw_lines(ax: Axes, drawing: NetworkMap, small: bool) -> None:
    """On a crowded map, the bold lines lie over the buses."""
    for label, ends, colour, width, dashed in drawing.strokes:
        segments = list(np.stack([ends.real, ends.imag], axis=-1))
        lines = LineCollection(segments, colors=colour, linewidths=width, label=label or None)
        lines.set(linestyle="--" if dashed else "-", zorder=4 if width > 1 and not small else 2)
        lines.set_capstyle("butt" if dashed else "round")
        ax.add_collection(lines)
