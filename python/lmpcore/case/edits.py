"""The changes that `Case`'s methods make, from users' arguments to new arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.case.index import positions
from lmpcore.errors import CaseError


def _is_labelled(values: Any) -> bool:
    """A mapping or a pandas Series, whose keys are numbers or names of elements."""
    return isinstance(values, Mapping) or (hasattr(values, "items") and getattr(values, "ndim", 0) == 1)


def _is_whole_series(data: CaseData, table: str, values: Any) -> bool:
    """A pandas Series of every element in the case's order, whose keys need not be looked up."""
    if not hasattr(values, "to_numpy") or not _is_labelled(values) or values.index.dtype.kind not in "iu":
        return False
    numbers = data.bus_labels if table == "bus" else np.arange(1, len(getattr(data, table)) + 1)
    return np.array_equal(values.index, numbers)


def _numbers(values: Any, argument: str, nan: float | None = None) -> Floats:
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise CaseError(f"{argument} must hold numbers: {error}") from None
    if nan is not None:
        return np.where(np.isnan(numbers), nan, numbers)
    if np.count_nonzero(np.isnan(numbers)):
        raise CaseError(f"{argument} holds NaN or None; give a number for each element")
    return numbers


def merged(
    data: CaseData, table: str, current: Floats, values: Any, argument: str, nan: float | None = None
) -> Floats:
    """``current`` overwritten by one number for all, one per element, or a mapping by element number."""
    if type(values) is float and not math.isnan(values):
        return np.full(len(current), values)
    if _is_whole_series(data, table, values):
        values = values.to_numpy()
    if isinstance(values, np.ndarray) and values.shape == current.shape:
        return _numbers(values, argument, nan)
    result = np.array(current)
    if _is_labelled(values):
        pairs = list(values.items())
        at = positions(data, table, (number for number, _ in pairs))
        numbers = _numbers([value for _, value in pairs], argument, nan)
    else:
        at, numbers = np.arange(len(result)), _numbers(values, argument, nan)
    if numbers.shape not in ((), at.shape):
        raise CaseError(
            f"{argument} has shape {numbers.shape}; give one number, {len(result)} numbers "
            f"(one per {c.ELEMENTS[table]}), or a mapping by {c.ELEMENTS[table]} number"
        )
    result[at] = numbers
    return result


def with_load(data: CaseData, loads: Mapping[int, Any]) -> CaseData:
    """Set the columns PD and QD, which key ``loads``."""
    bus = data.bus.copy()
    for column, values in loads.items():
        if values is not None:
            label = c.LABELS["bus"][column]
            old = data.to_labels(bus[:, column], additive=True)
            new = merged(data, "bus", old, values, label)
            if (lost := (data.bus_rows < 0) & (new != 0)).any():
                raise CaseError(
                    f"{label} puts load at bus {data.bus_labels[lost][0]}, which is out of service"
                )
            seen = data.bus_rows[data.bus_rows >= 0]
            bus[seen, column] = data.to_rows(new)[seen]
    changed = data.replace(bus=bus)
    if "market" in data.cache:  # Nothing in the market's tables depends on the load.
        changed.cache["market"] = data.cache["market"]
    return changed


def with_voltage_band(data: CaseData, limits: Mapping[int, Any]) -> CaseData:
    """Set the columns VMIN and VMAX, which key ``limits``."""
    bus = data.bus.copy()
    for column, values in limits.items():
        if values is not None:
            unset = np.full(len(data.bus_rows), np.nan)
            new = merged(data, "bus", unset, values, c.LABELS["bus"][column])
            given = ~np.isnan(new) & (data.bus_rows >= 0)
            bus[data.bus_rows[given], column] = new[given]
    return data.replace(bus=bus)


def without(data: CaseData, branches: Any, generators: Any) -> CaseData:
    branch = _switched_off(data, "branch", c.BR_STATUS, branches)
    return data.replace(branch=branch, gen=_switched_off(data, "gen", c.GEN_STATUS, generators))


def _switched_off(data: CaseData, table: str, column: int, numbers: Any) -> Floats:
    values = getattr(data, table).copy()
    several = np.iterable(numbers) and not isinstance(numbers, str)
    values[positions(data, table, numbers if several else [numbers]), column] = 0
    return values


def with_costs(data: CaseData, active: Any, reactive: Any) -> CaseData:
    count = len(data.gen)
    rows = [*data.gencost[:count]]
    rows += [np.full(c.COST, np.nan)] * (count - len(rows))
    if reactive is not None or len(data.gencost) > count:
        rows += [*data.gencost[count : 2 * count]]
        rows += [cost_row(0.0, "")] * (2 * count - len(rows))
    for offset, offers, argument in ((0, active, "active"), (count, reactive, "reactive")):
        for row, offer in _offers(data, offers, argument):
            new = cost_row(offer, f"the {argument} cost of generator {row + 1}")
            new[c.STARTUP : c.NCOST] = np.nan_to_num(rows[offset + row][c.STARTUP : c.NCOST])
            rows[offset + row] = new
    origins = {table: origin for table, origin in data.origins.items() if table != "gencost"}
    return data.replace(gencost=stack_costs(rows), origins=origins)


def _offers(data: CaseData, offers: Any, argument: str) -> list[tuple[int, Any]]:
    count = len(data.gen)
    if offers is None:
        return []
    if _is_labelled(offers):
        pairs = list(offers.items())
        rows = positions(data, "gen", (number for number, _ in pairs)).tolist()
        return [(row, offer) for row, (_, offer) in zip(rows, pairs, strict=True)]
    if hasattr(offers, "columns"):
        return _offers(data, dict(zip(offers.index, offers.to_numpy(), strict=True)), argument)
    offers = list(offers) if np.iterable(offers) and not isinstance(offers, str) else [offers] * count
    if len(offers) != count:
        raise CaseError(
            f"{argument} has {len(offers)} costs for {count} generators; "
            "give one each, or a mapping by generator number"
        )
    return list(enumerate(offers))


def cost_row(offer: Any, argument: str) -> Floats:
    """A row of a cost table from a price, from (c2, c1, c0), or from points (MW, $/h)."""
    values = _numbers(offer, argument)
    if values.ndim == 0:
        return np.array([c.POLYNOMIAL, 0, 0, 2, values, 0], dtype=np.float64)
    if values.shape == (3,):
        return np.array([c.POLYNOMIAL, 0, 0, 3, *values], dtype=np.float64)
    if values.ndim == 2 and values.shape[1] == 2:
        return np.array([c.PW_LINEAR, 0, 0, len(values), *values.ravel()], dtype=np.float64)
    raise CaseError(f"{argument} must be a price, three coefficients (c2, c1, c0), or points (MW, $/h)")


def stack_costs(rows: Sequence[Floats]) -> Floats:
    """Cost rows of any lengths as one table, padded with zeros."""
    table = np.zeros((len(rows), max(map(len, rows), default=c.COST)))
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table
