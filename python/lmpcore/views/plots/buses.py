"""A result bus by bus: prices with their components, voltages, and the waterfall of one price."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lmpcore.case import columns as c
from lmpcore.case.index import positions
from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats, Ints
from lmpcore.pricing.causes import is_reactive
from lmpcore.pricing.components import PARTS
from lmpcore.pricing.explanation import HALF_CENT, Explanation, money
from lmpcore.pricing.priced import Priced
from lmpcore.views.palette import BLACK, BLUE, COMPONENTS, GREY, QUANTITIES, VERMILION
from lmpcore.views.plots.canvas import FEW, PLAIN, add_legend, label_axes, name_buses, prepared, shortened
from lmpcore.views.summary import bus_names, known_values

# A component that nowhere reaches this is not drawn.
_NOISE = 1e-6

# A waterfall has a step for this many causes, if they reach half a cent.
_CAUSES = 8

_BAND = "#E4E7EB"


def prices(result: Priced, price: str, buses: Any, ax: Any) -> Axes:
    prefix = "rlmp_" * is_reactive(result.model, price)
    at, quantity = _chosen(result, buses), QUANTITIES[price]
    values = result.buses[price]
    few, total = len(at) <= FEW, len(at)
    if not few:
        at = at[np.argsort(values[at], kind="stable")][: np.isfinite(values[at]).sum()]
    parts = {part: np.nan_to_num(result.buses[prefix + part][at]) for part in PARTS}
    parts = {part: own for part, own in parts.items() if np.abs(own).max(initial=0.0) > _NOISE}
    ax = prepared(ax, f"{result.data.name}: {quantity.name} and its components")
    if few:
        _stack_bars(ax, parts)
        ax.plot(values[at], "D", color=BLACK, markersize=5, markeredgecolor="white", label=quantity.name)
        _name_each(ax, result, at, "no price")
    else:
        _stack_areas(ax, parts, len(at))
        ax.stairs(values[at], baseline=None, color=BLACK, linewidth=1.3, label=quantity.name)
        ax.margins(x=0)
    label_axes(ax, "Bus" if few else _counted(f"from the lowest {quantity.name}", total, at), quantity.label)
    add_legend(ax)
    return ax


def _chosen(result: Priced, buses: Any) -> Ints:
    if buses is None:
        return np.arange(len(result.lmp))
    several = np.iterable(buses) and not isinstance(buses, str)
    if not len(at := positions(result.data, "bus", buses if several else [buses])):
        raise CaseError("buses is empty; give bus numbers, or leave it out for all")
    return at


def _counted(order: str, total: int, shown: Ints) -> str:
    rest = f"; {total - len(shown):,} without a price left out" if len(shown) < total else ""
    return f"Buses, {order} (count{rest})"


def _name_each(ax: Axes, result: Priced, at: Ints, absence: str) -> None:
    names = bus_names(result.data)
    name_buses(ax, [f"{result.buses['bus'][k]} {names[k]}".strip() for k in at])
    ax.set_xlim(-0.6, len(at) - 0.4)
    for place in np.flatnonzero(np.isnan(result.lmp[at])).tolist():
        where = ax.get_xaxis_transform()
        ax.text(place, 0.5, absence, transform=where, rotation=90, ha="center", va="center", color="0.4")


def _stacked(parts: dict[str, Floats], base: Floats) -> dict[str, Floats]:
    """Where each part starts: on the positive parts before it, or under the negative ones."""
    starts, top, bottom = {}, base, base
    for part, own in parts.items():
        starts[part] = np.where(own >= 0, top, bottom)
        top, bottom = top + np.maximum(own, 0), bottom + np.minimum(own, 0)
    return starts


def _stack_bars(ax: Axes, parts: dict[str, Floats]) -> None:
    for part, start in _stacked(parts, np.zeros(1)).items():
        ax.bar(np.arange(len(start)), parts[part], 0.7, start, color=COMPONENTS[part], label=part.title())
    ax.use_sticky_edges = False
    ax.axhline(0, color=BLACK, linewidth=0.6)


def _stack_areas(ax: Axes, parts: dict[str, Floats], count: int) -> None:
    """Where all share one energy price, the rest stand on that, so that they fill the axes."""
    base = np.zeros(count)
    if "energy" in parts and np.ptp(parts["energy"]) <= _NOISE:
        base, parts = parts["energy"], {part: own for part, own in parts.items() if part != "energy"}
        ax.axhline(base[0], color=GREY, linewidth=1, linestyle="--", label="Energy")
        if not parts:
            ax.set_ylim(base[0] - 1, base[0] + 1)
    for part, start in _stacked(parts, base).items():
        _fill_steps(ax, start, start + parts[part], color=COMPONENTS[part], label=part.title())


def _fill_steps(ax: Axes, low: Floats, high: Floats, **style: Any) -> None:
    edges = np.arange(len(low) + 1)
    ax.fill_between(edges, np.append(low, low[-1]), np.append(high, high[-1]), step="post", lw=0, **style)


def voltages(result: Priced, buses: Any, ax: Any) -> Axes:
    data, values, at = result.data, known_values(result, "vm"), _chosen(result, buses)
    low, high = (data.to_labels(data.bus[:, column]) for column in (c.VMIN, c.VMAX))
    # A band as wide as 0 to infinity must not flatten the voltages.
    floor, ceiling = np.nanmin(values) - 0.25, np.nanmax(values) + 0.25
    low, high = np.maximum(low, floor - 1), np.minimum(high, ceiling + 1)
    few, total = len(at) <= FEW, len(at)
    if not few:
        at = at[~np.isnan(values[at])]
        at = at[np.lexsort((values[at], low[at], high[at]))]
    places = np.arange(len(at)) + (0.0 if few else 0.5)
    ax = prepared(ax, f"{result.data.name}: voltages and their limits")
    if few:
        ax.bar(places, high[at] - low[at], 0.7, low[at], color=_BAND, label="Allowed")
        _name_each(ax, result, at, "no supply")
    elif len(at):
        _fill_steps(ax, low[at], high[at], color=_BAND, label="Allowed")
        ax.margins(x=0.01)
    ax.plot(places, values[at], "o", color=BLUE, markersize=6 if few else 2.5, mew=0, label="Voltage")
    limits = [row for row in result.binding if row.kind == "voltage"]
    for label, marker, violated in (("Binding", "o", False), ("Violated", "X", True)):
        numbers = [row.element for row in limits if (row.violation > 0) == violated]
        if (own := np.isin(data.bus_rows[at], data.bus_rows[positions(data, "bus", numbers)])).any():
            ax.plot(places[own], values[at][own], marker, color=VERMILION, mfc="none", ms=9, label=label)
    shown = np.concatenate([values[at], low[at], high[at]])
    if len(shown := shown[(shown >= floor) & (shown <= ceiling)]):
        ax.set_ylim(shown.min() - 0.015, shown.max() + 0.015)
    label_axes(ax, "Bus" if few else _counted("by limits, then by voltage", total, at), "Voltage (p.u.)")
    add_legend(ax)
    return ax


def waterfall(result: Priced, bus: int, price: str, ax: Any) -> Axes:
    account, quantity = result.explain(bus, price), QUANTITIES[price]
    if np.isnan(value := getattr(account, price)):
        raise CaseError(f"bus {bus} is out of service or has no supply, so it has no price to plot")
    congested = {row.name for row in result.limits if row.kind != "voltage"}
    names, amounts, colours = zip(*_steps(account, congested), (quantity.name, value, GREY), strict=True)
    ends = np.append(np.cumsum(amounts[:-1]), value)
    starts, rows = ends - amounts, np.arange(len(ends))
    own = bus_names(result.data)[_chosen(result, bus)[0]]
    title = f"{result.data.name}: {quantity.name} at bus {bus} {shortened(own, 40)}".strip()
    ax = prepared(ax, title, (8, 1.3 + 0.36 * len(rows)), "x")
    ax.barh(rows, amounts, 0.64, starts, color=list(colours), edgecolor=list(colours), linewidth=0.8)
    ax.vlines(ends[:-1], rows[:-1] + 0.32, rows[1:] - 0.32, color=GREY, linewidth=0.8)
    for row, amount in enumerate(amounts):
        text, edge = money(amount, "+" if 0 < row < rows[-1] else ""), max(starts[row], ends[row])
        ax.annotate(text, (edge, row), (4, 0), textcoords="offset points", va="center", fontsize="small")
    ax.set_yticks(rows, [shortened(name, 48) for name in names], **PLAIN)
    ax.tick_params(axis="y", length=0)
    least, most = min(ends.min(), 0.0), max(ends.max(), 0.0)
    span = max(most - least, 0.01)
    ax.set(xlim=(least - 0.02 * span * (least < 0), most + 0.15 * span), ylim=(len(rows) - 0.4, -0.6))
    label_axes(ax, quantity.label, "")
    return ax


def _steps(account: Explanation, congested: set[str]) -> list[tuple[str, float, str]]:
    """Names, amounts and colours. The amounts add up to the price, within half a cent."""
    steps = [("Energy", account.components["energy"], COMPONENTS["energy"])]
    if abs(account.components["loss"]) > _NOISE:
        steps.append(("Loss", account.components["loss"], COMPONENTS["loss"]))
    causes = list(account.causes.items())
    shown = [cause for cause in causes[:_CAUSES] if abs(cause[1]) >= HALF_CENT]
    for name, effect in shown:
        colour = COMPONENTS["congestion" if name in congested else "voltage"]
        steps.append((name[0].upper() + name[1:], effect, colour))
    rest = [effect for _, effect in causes[len(shown) :]]
    if abs(sum(rest)) >= HALF_CENT:
        steps.append((f"{len(rest):,} other cause{'s' * (len(rest) > 1)}", sum(rest), GREY))
    return steps
