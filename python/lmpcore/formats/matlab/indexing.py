"""Reading, setting and deleting parts of an array, by MATLAB's rules. A subscript of None is ":"."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.formats.matlab.syntax import Refusal
from lmpcore.formats.matlab.values import Budget, is_cell, numbered, numeric, size_text


def extents(array: Any, count: int) -> tuple[int, ...]:
    """What ``end`` stands for in each of ``count`` subscripts."""
    if not isinstance(array, np.ndarray):
        raise Refusal("only a matrix or a cell array can have subscripts")
    if count not in (1, 2):
        raise Refusal(f"a matrix takes one or two subscripts, not {count}")
    return array.shape if count == 2 else (array.size,)


def _positions(subscript: Any, extent: int, budget: Budget, may_grow: bool = False) -> np.ndarray:
    if subscript is None:
        budget.spend(extent)
        return np.arange(extent)
    values = numeric(subscript).ravel(order="F")
    budget.spend(values.size)
    if subscript.dtype == bool:
        values = np.flatnonzero(values) + 1.0
    if (bad := ~((values >= 1) & (values == np.rint(values)))).any():
        raise Refusal(f"the subscript {values[bad][0]:g} is not a whole number from 1")
    if (last := values.max(initial=0)) > extent:
        if not may_grow:
            raise Refusal(f"the subscript {last:g} is beyond the last, which is {extent}")
        budget.spend(last)
    return values.astype(np.intp) - 1


def take(array: np.ndarray, subscripts: list[Any], budget: Budget) -> np.ndarray:
    sizes = extents(array, len(subscripts))
    places = [_positions(each, size, budget) for each, size in zip(subscripts, sizes, strict=True)]
    budget.spend(*map(len, places))
    if len(places) == 2:
        lines = getattr(array, "lines", None)
        return numbered(array[np.ix_(*places)], None if lines is None else lines[places[0]])
    values, subscript = np.asarray(array).T.flat[places[0]], subscripts[0]
    if subscript is None:
        return values.reshape(-1, 1)
    if 1 in array.shape and array.size != 1 and 1 in subscript.shape:
        return values.reshape((1, -1) if len(array) == 1 else (-1, 1))
    if subscript.dtype == bool:
        return values.reshape((1, -1) if len(subscript) == 1 else (-1, 1))
    return values.reshape(subscript.shape, order="F")


def put(array: np.ndarray, subscripts: list[Any], value: Any, budget: Budget) -> np.ndarray:
    """Set the elements, in place unless the array has to grow."""
    if is_cell(value) and not array.size:
        array = array.astype(object)
    if not is_cell(array):
        value = numeric(value)
        array = array.astype(np.float64) if array.dtype == bool else array
    elif not is_cell(value):
        raise Refusal("a cell array takes only cells; put the value in braces")
    sizes = extents(array, len(subscripts))
    if len(subscripts) == 2 and not any(sizes):
        fitting = value.shape if all(each is None for each in subscripts) else (value.size, value.size)
        sizes = fitting
    places = [_positions(each, size, budget, True) for each, size in zip(subscripts, sizes, strict=True)]
    counts = [len(each) for each in places]
    budget.spend(*counts)
    if is_cell(value) and value.size == 1:  # One cell repeated weighs as much as all its copies.
        value = budget.copy(np.broadcast_to(value, (counts[0], counts[-1] if len(counts) == 2 else 1)))
    fits = [n for n in value.shape if n != 1] == [n for n in counts if n != 1] or counts == [value.size]
    if value.size != 1 and not fits and (value.size or all(counts)):
        raise Refusal(f"{size_text(value)} values do not fit in {' x '.join(map(str, counts))} places")
    if not all(counts):
        return array
    values = value.reshape(()) if value.size == 1 else value.reshape(counts, order="F")
    if len(places) == 2:
        array = _grown(array, places[0].max() + 1, places[1].max() + 1, budget)
        array[np.ix_(*places)] = values
        return array
    if (last := places[0].max() + 1) > array.size:
        if min(array.shape) > 1:
            raise Refusal("one subscript cannot make a matrix grow; give the row and the column")
        array = _grown(array, last, 1, budget) if len(array) > 1 else _grown(array, 1, last, budget)
    array[np.unravel_index(places[0], array.shape, order="F")] = values
    return array


def _grown(array: np.ndarray, rows: int, columns: int, budget: Budget) -> np.ndarray:
    shape = (max(int(rows), array.shape[0]), max(int(columns), array.shape[1]))
    if shape == array.shape:
        return array
    budget.spend(*shape)
    grown = np.full(shape, "", dtype=object) if is_cell(array) else np.zeros(shape)
    grown[: array.shape[0], : array.shape[1]] = array
    lines = getattr(array, "lines", None)
    return numbered(grown, None if lines is None else np.pad(lines, (0, shape[0] - len(lines))))


def delete(array: np.ndarray, subscripts: list[Any], budget: Budget) -> np.ndarray:
    """``a(rows, :) = []`` and the like."""
    sizes = extents(array, len(subscripts))
    if len(subscripts) == 1 and 1 in array.shape:
        axis, subscript = int(len(array) == 1), subscripts[0]
    elif len(subscripts) == 2 and any(each is None for each in subscripts):
        axis = int(subscripts[1] is not None)
        subscript = subscripts[axis]
    else:
        raise Refusal("only whole rows or columns can be deleted; use : for the other subscript")
    gone = _positions(subscript, sizes[axis] if len(sizes) == 2 else sizes[0], budget)
    budget.spend(array.size)
    lines = getattr(array, "lines", None)
    return numbered(np.delete(array, gone, axis), lines if lines is None or axis else np.delete(lines, gone))
