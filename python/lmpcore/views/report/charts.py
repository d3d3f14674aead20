"""The charts of a simulation's report, as the numbers that its script draws."""

from __future__ import annotations

import base64
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.case import frames
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.studies.simulation.analysis.groups import Groups, unit_table
from lmpcore.studies.simulation.analysis.hubs import hub_prices
from lmpcore.studies.simulation.analysis.overview import Overview
from lmpcore.studies.simulation.analysis.periods import Periods, block_means
from lmpcore.studies.simulation.analysis.quantities import of_market
from lmpcore.studies.simulation.result import Simulated
from lmpcore.views import palette
from lmpcore.views.report.content import amounts
from lmpcore.views.summary import bus_names

# A page has at most this many points in time, rows in its heat map, and named series in a chart.
_POINTS, _ROWS, _SERIES = 9000, 200, 8
_COLOURS = (*palette.SERIES[:-1], "#8C6D31", "#7B68AE")
_BAND, _NO_PRICE = "#CFE3F1", 255


def natural_groups(data: CaseData, names: tuple[str, ...] = ("fuel", "type", "area", "zone")) -> str | None:
    """The first of these columns that parts the case into a few groups, of which none is nearly all."""
    buses, units = frames.buses(data), unit_table(data)
    for name in names:
        column = buses[name] if name in ("area", "zone") else units.get(name)
        if (
            column is not None
            and 1 < column.nunique() <= 3 * _SERIES
            and column.value_counts(normalize=True).max() < 0.9
        ):
            return name
    return None


class Charts:
    """A point is ``step`` intervals."""

    def __init__(self, simulated: Simulated, seen: Overview) -> None:
        self._simulated, self._seen = simulated, seen
        self.step = -(-len(simulated) // _POINTS)
        self._starts = np.arange(0, len(simulated), self.step)

    def time(self) -> dict[str, Any]:
        labels, failed = self._simulated.labels, np.logical_or.reduceat(~self._simulated.ok, self._starts)
        return {
            "labels": labels.part(self._starts).as_written(),
            "times": isinstance(labels.values, pd.DatetimeIndex),
            "failed": np.flatnonzero(failed).tolist(),
            "step": self.step,
            "daily": max(1, round(24 / self.step / float(np.median(self._simulated.hours)))),
        }

    def _series(self, name: Any, colour: str, kind: str, values: Floats) -> dict[str, Any]:
        points = block_means(np.asarray(values), self._starts, 0)
        return {"name": str(name), "colour": colour, "kind": kind, "values": _packed(points)}

    def _lines(self, table: pd.DataFrame) -> list[dict[str, Any]]:
        named = zip(table.items(), _COLOURS, strict=False)
        return [self._series(name, colour, "line", values.to_numpy()) for (name, values), colour in named]

    def prices(self, hubs: Any) -> dict[str, Any]:
        seen, simulated = self._seen, self._simulated
        band = {"name": "all buses", "colour": _BAND, "kind": "band"}
        band["base"] = _packed(np.fmin.reduceat(seen.lowest, self._starts))
        band["values"] = _packed(np.fmax.reduceat(seen.highest, self._starts))
        table = pd.DataFrame() if hubs is None else hub_prices(simulated, hubs, "lmp", Periods(simulated, 1))
        mean = [self._series("system, by load", palette.BLACK, "line", seen.mean)] * (
            simulated.store.version > 1
        )
        title = "LMP" + _some_of(table, "hubs")
        return _chart("prices", title, "$/MWh", 280, series=[band, *self._lines(table), *mean])

    def heat_map(self) -> dict[str, Any]:
        """The buses from the dearest down, several to a row if they are many."""
        simulated, means = self._simulated, self._seen.bus_means
        order = np.argsort(-means, kind="stable")[: np.isfinite(means).sum()]
        firsts = np.arange(0, len(order), size := -(-len(order) // _ROWS))
        cells = np.full((len(simulated), len(firsts)), np.nan)
        for rows, (lmp,) in simulated.blocks("prices", ["lmp"], simulated.ok):
            cells[rows] = block_means(lmp[:, order], firsts, 1)
        scale = palette.scale_of(cells := block_means(cells, self._starts, 0).T)
        shades = np.rint((_NO_PRICE - 1) * np.clip((cells - scale.low) / (scale.high - scale.low), 0, 1))
        numbers, (low, high) = simulated.buses[order], amounts([scale.low, scale.high])
        names = bus_names(simulated.store.study.data) if simulated.store.version > 1 else [""] * len(means)
        rows_named = [
            f"bus {numbers[at]}" + (f" ({own})" if (own := names[order[at]]) else "")
            + f" and {min(size, len(order) - at) - 1} more" * (size > 1)
            for at in map(int, firsts)
        ]  # fmt: skip
        return _chart(
            "heat",
            "LMP by bus" + f", {size} buses to a row" * (size > 1),
            "$/MWh",
            min(300, 60 + 18 * len(firsts)),
            cells=base64.b64encode(np.nan_to_num(shades, nan=_NO_PRICE).astype(np.uint8).tobytes()).decode(),
            rows=rows_named,
            numbers=[f"bus {number}" for number in numbers[firsts]],
            scale=[scale.low, scale.high],
            ticks=["≤ " * scale.below + low, "≥ " * scale.above + high],
        )

    def dispatch(self, data: CaseData, by: Any) -> dict[str, Any]:
        """The groups that make the most, or without groups the units, and the rest together."""
        simulated, groups = self._simulated, Groups(data, by)
        own = data.gen_names or [""] * len(data.gen)
        index = pd.Index([name or f"generator {number}" for number, name in enumerate(own, 1)])
        index, members = groups.members("generators") or (index, None)
        sizes, names = np.zeros(len(index)), [groups.title(each) for each in index]

        def outputs() -> Any:
            for rows, (power,) in simulated.blocks("dispatch", ["p"], simulated.ok):
                yield rows, power if members is None else power @ members

        for _, power in outputs():
            sizes += np.nansum(np.abs(power), axis=0)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-6)]
        firsts, made = np.arange(min(len(order), _SERIES + 1)), np.full((len(simulated), _SERIES + 1), np.nan)
        for rows, power in outputs() if len(order) else ():
            made[rows, : len(firsts)] = np.add.reduceat(power[:, order], firsts, axis=1)
        shown = [names[at] for at in order[:_SERIES]]
        shown += [names[order[-1]] if len(order) == len(firsts) else f"{len(order) - _SERIES:,} others"]
        layers = zip(shown, itertools.chain(_COLOURS, [palette.GREY]), made.T[firsts], strict=False)
        series = [self._series(name, colour, "stack", values) for name, colour, values in layers]
        if (stored := of_market(simulated, "storage", "p")).shape[1]:
            series.append(self._series("storage", palette.RAMP[0], "stack", stored.to_numpy().sum(axis=1)))
        series.append(self._series("load", palette.BLACK, "line", self._seen.load))
        return _chart("dispatch", "Dispatch", "MW", 240, series=series, zero=True)

    def market(self) -> Iterator[dict[str, Any]]:
        """Storage levels and reserve prices, if there are any. Of many, the highest are shown."""
        for key, column, title, unit in (
            ("storage", "level", "Storage levels", "MWh"),
            ("reserves", "price", "Reserve prices", "$/MW per hour"),
        ):
            if (table := of_market(self._simulated, key, column)).shape[1]:
                if table.shape[1] > _SERIES:
                    table, title = (
                        table[table.max().nlargest(_SERIES).index],
                        f"{title}, the highest {_SERIES} of {table.shape[1]:,}",
                    )
                yield _chart(key, title, unit, 170, series=self._lines(table), zero=True)


def _some_of(table: pd.DataFrame, things: str) -> str:
    return f", the first {_SERIES} of {table.shape[1]:,} {things}" * (table.shape[1] > _SERIES)


def _chart(key: str, title: str, unit: str, height: int, **content: Any) -> dict[str, Any]:
    return {"id": key, "title": title, "unit": unit, "height": height} | content


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()
