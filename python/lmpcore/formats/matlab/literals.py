"""Values as MATLAB text that reads back to the same values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmpcore.formats.matlab.sparse import Sparse
from lmpcore.formats.matlab.values import is_cell

_LINE_BREAKS = re.compile(r"[\r\n\0]+")


def assignments(target: str, value: Any) -> Iterator[str]:
    """The lines that set ``target``: a row of a matrix per line, a field of a struct per statement."""
    if isinstance(value, dict) and value:
        for field, each in value.items():
            yield from assignments(f"{target}.{field}", each)
    elif isinstance(value, np.ndarray) and value.size > 1:
        opening, closing = "{}" if is_cell(value) else "[]"
        yield f"{target} = {opening}"
        yield from (f"\t{row};" for row in _rows(value))
        yield f"{closing};"
    else:
        yield f"{target} = {_literal(value)};"


def _rows(array: np.ndarray) -> Iterator[str]:
    write = _literal if is_cell(array) else _number
    return ("\t".join(map(write, row)) for row in array.tolist())


def _literal(value: Any) -> str:
    if isinstance(value, str):
        # MATLAB's quotes cannot hold a line break, and what followed one would be code.
        return "'" + _LINE_BREAKS.sub(" ", value).replace("'", "''") + "'"
    if isinstance(value, dict):
        return "struct(" + ", ".join(f"'{field}', {_literal(each)}" for field, each in value.items()) + ")"
    if isinstance(value, Sparse):
        rows, columns, values = (_literal(each.reshape(1, -1)) for each in value.entries.T)
        return f"sparse({rows}, {columns}, {values}, {value.shape[0]}, {value.shape[1]})"
    if is_cell(value):
        return "{" + "; ".join(_rows(value)) + "}"
    if not value.size:
        return f"zeros({value.shape[0]}, {value.shape[1]})"
    return _number(value.item()) if value.size == 1 else "[" + "; ".join(_rows(value)) + "]"


def _number(value: float) -> str:
    text = repr(float(value))
    return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text) or text.removesuffix(".0")
