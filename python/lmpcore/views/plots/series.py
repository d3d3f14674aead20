"""A simulation over its intervals: the heat map and duration curves."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, Ints
from lmpcore.studies.simulation.analysis.periods import block_means
from lmpcore.studies.simulation.result import Simulated
from lmpcore.views.palette import PALE, SERIES, quantity_of, scale_of
from lmpcore.views.plots import canvas

# A heat map has at most this many cells each way; more would not show, and would cost gigabytes to draw.
_ROWS, _COLUMNS = 600, 1500


def _table(simulation: Simulated, column: str, buses: Any) -> pd.DataFrame:
    name, table = quantity_of(column).name, simulation.prices(column, buses)
    if np.isnan(table.to_numpy()).all():
        raise CaseError(
            f"the simulation has no {name} to plot at these buses; see its status, and note that "
            "model='dc' has no reactive prices or voltages"
        )
    return table


def _by_mean(values: Floats) -> Ints:
    """The buses that ever have a value, from the lowest mean."""
    means = block_means(values, np.zeros(1, np.intp), 0)[0]
    return np.argsort(means, kind="stable")[: np.isfinite(means).sum()]


def heatmap(simulation: Simulated, column: str, buses: Any, ax: Any) -> Axes:
    table, quantity = _table(simulation, column, buses), quantity_of(column)
    values, few = table.to_numpy(), table.shape[1] <= canvas.FEW
    order = np.arange(table.shape[1]) if few else _by_mean(values)
    wide, high = -(-len(values) // _COLUMNS), -(-len(order) // _ROWS)
    starts = np.arange(0, len(values), wide)
    cells = block_means(block_means(values, starts, 0)[:, order], np.arange(0, len(order), high), 1)
    scale = scale_of(cells)
    failed = np.logical_or.reduceat(np.isnan(values).all(axis=1), starts)
    if not failed.all():
        cells[failed] = np.nan  # A mean must not hide an interval that failed.
    gaps = " (grey: no value)" if np.isnan(cells).any() else ""
    ax = canvas.prepared(ax, f"{simulation.name}: {quantity.name} by interval and bus{gaps}", (9, 4.5), None)
    left, right, across = _interval_axis(ax, table.index)
    bottom, top = (len(order) - 0.5, -0.5) if few else (0, len(order))
    style = {"aspect": "auto", "origin": "upper" if few else "lower", "interpolation": "nearest"}
    # The last block may be short, so the image may reach a little past the axes.
    reach = left + (right - left) * len(starts) * wide / len(values)
    extent = (left, reach, bottom, top if few else cells.shape[1] * high)
    image = ax.imshow(cells.T, extent=extent, **style | canvas.colouring(scale))
    ax.set(xlim=(left, right), ylim=(bottom, top))
    if few:
        ax.set_yticks(order, map(str, table.columns), fontsize="small" if len(order) > 20 else None)
    canvas.label_axes(ax, across, "Bus" if few else "Buses, from the lowest mean (count)")
    blocks = [f"{size} {noun}" for size, noun in ((wide, "intervals"), (high, "buses")) if size > 1]
    averaged = f", mean of {' × '.join(blocks)}" if blocks else ""
    canvas.add_colour_bar(ax, image, scale, quantity.label + averaged)
    return ax


def _interval_axis(ax: Axes, index: Any) -> tuple[float, float, str]:
    """Its ends and its label. Evenly spaced times get a calendar; anything else is named at a few places."""
    times = isinstance(index, pd.DatetimeIndex) and index.is_unique and index.is_monotonic_increasing
    if times and len(steps := (index[1:] - index[:-1]).unique()) == 1:
        locator = dates.AutoDateLocator(tz=index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
        left, right = dates.date2num([index[0].to_pydatetime(), (index[-1] + steps[0]).to_pydatetime()])
        return left, right, "Time" if index.tz is None else f"Time ({index.tz})"
    longest = max(len(str(index[0])), len(str(index[-1])))
    at = np.arange(0, len(index), -(-len(index) // (12 if longest <= 6 else 6)))
    names = [canvas.shortened(str(label), 25) for label in index[at]]
    slant: dict[str, Any] = {"rotation": 20, "ha": "right"} if max(map(len, names)) > 12 else {}
    ax.set_xticks(at, names, **slant, **canvas.PLAIN)
    return -0.5, len(index) - 0.5, "Interval"


def duration(simulation: Simulated, column: str, buses: Any, ax: Any) -> Axes:
    table, quantity = _table(simulation, column, buses), quantity_of(column)
    values = table.to_numpy()
    values = values[~np.isnan(values).all(axis=1)]
    ax = canvas.prepared(ax, f"{simulation.name}: duration of the {quantity.name}", grid="both")
    roles = dict.fromkeys(range(table.shape[1]), "")
    if len(roles) > (len(SERIES) if buses is None else 2 * len(SERIES)):
        order = _by_mean(values).tolist()
        roles = {order[-1]: ", highest mean", order[len(order) // 2]: ", median", order[0]: ", lowest mean"}
        _draw_envelope(ax, values, order)
    styles = zip(itertools.cycle(SERIES), itertools.cycle(("-", "--", "-.", ":")))
    for (at, role), (colour, dashes) in zip(roles.items(), styles, strict=False):
        shares, curve = _curve(values[:, at])
        label = f"Bus {table.columns[at]}{role if len(curve) else ', no value'}"
        ax.plot(shares, curve, drawstyle="steps-post", color=colour, linestyle=dashes, label=label)
    ax.set_xlim(0, 100)
    if (scale := scale_of(np.array([np.nanmin(values), np.nanmax(values)]))).high > np.nanmax(values):
        ax.set_ylim(scale.low, scale.high)
    priced = f"the {len(values):,} priced intervals" if len(values) < len(table) else "intervals"
    canvas.label_axes(ax, f"Share of {priced} at or above (%)", quantity.label)
    canvas.add_legend(ax)
    return ax


def _curve(values: Floats) -> tuple[Floats, Floats]:
    """Percentages, and the value that holds from each to the next."""
    falling = np.sort(values[~np.isnan(values)])[::-1]
    curve = np.append(falling, falling[-1:])
    return np.linspace(0, 100, len(curve)), curve


def _draw_envelope(ax: Axes, values: Floats, buses: list[int]) -> None:
    """The band that holds the curve of every bus."""
    count = len(values)
    low, high = np.full(count + 1, np.inf), np.full(count + 1, -np.inf)
    for bus in buses:
        curve = _curve(values[:, bus])[1]
        curve = curve[np.arange(count + 1) * (len(curve) - 1) // count]
        low, high = np.minimum(low, curve), np.maximum(high, curve)
    label = f"All {len(buses):,} buses"
    ax.fill_between(np.linspace(0, 100, count + 1), low, high, step="post", color=PALE, lw=0, label=label)
