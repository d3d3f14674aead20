"""Axes, legends and colour bars in one style. No setting of matplotlib's is changed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import ScalarFormatter

from lmpcore.errors import CaseError
from lmpcore.pricing.explanation import printable
from lmpcore.views.palette import PALE, RAMP, Scale

# Keeps matplotlib from reading a name, or what lies between two dollar signs, as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# Up to this many buses are drawn and named one by one.
FEW = 40


def prepared(ax: Any, title: str, size: tuple[float, float] = (8, 4), grid: Any = "y") -> Axes:
    """``ax``, or the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise CaseError(f"ax is a {type(ax).__name__}; give one matplotlib Axes, or leave it out")
    ax.set_title(printable(title), fontsize="medium", **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)
    if grid:
        ax.grid(axis=grid, color="0.92")
        ax.set_axisbelow(True)
    return ax


def label_axes(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def shortened(text: str, length: int) -> str:
    return printable(text if len(text) <= length else text[: length - 1] + "…")


def name_buses(ax: Axes, names: Sequence[str]) -> None:
    crowded = max(map(len, names)) * len(names) > 48
    size = "small" if len(names) > 20 else None
    shown = [shortened(name, 24) for name in names]
    ax.set_xticks(range(len(names)), shown, rotation=90 * crowded, fontsize=size, **PLAIN)


def add_legend(ax: Axes, *, below: bool = False) -> None:
    """Outside the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = (
            {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12 * ax.axison), "ncols": 3}
            if below
            else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        )
        for text in ax.legend(frameon=False, fontsize="small", **place).get_texts():
            text.set(**PLAIN)


def colouring(scale: Scale) -> dict[str, Any]:
    ramp = LinearSegmentedColormap.from_list("lmpcore", RAMP).with_extremes(bad=PALE)
    return {"cmap": ramp, "norm": Normalize(scale.low, scale.high)}


def add_colour_bar(ax: Axes, coloured: ScalarMappable, scale: Scale, label: str) -> None:
    extend = ("neither", "min", "max", "both")[scale.below + 2 * scale.above]
    bar = ax.figure.colorbar(coloured, ax=ax, extend=extend, shrink=0.8, aspect=28, pad=0.02)
    bar.set_label(label, **PLAIN)
    bar.ax.ticklabel_format(useOffset=False)
    bar.ax.spines[:].set_visible(False)
