"""MATLAB's values and operators.

A value is a ``str``, a ``dict`` (a struct), or a two-dimensional array of floats, booleans or objects
(a cell array). A large sparse matrix is a `Sparse` until something is computed with it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lmpcore.formats import limits
from lmpcore.formats.matlab.sparse import Sparse
from lmpcore.formats.matlab.syntax import Refusal

# A field, or a text in a list, weighs as much as this many numbers: it takes that much longer to copy.
_OBJECT_WEIGHT, _TEXT_WEIGHT = 500, 10

_ELEMENTWISE: dict[str, Any] = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


class Numbered(np.ndarray):
    """A matrix that knows the line on which each row was written. Arithmetic forgets them."""

    lines: Any = None


def numbered(values: np.ndarray, lines: Any) -> Numbered:
    result = values.view(Numbered)
    result.lines = lines
    return result


def cell_column(items: Sequence[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(-1, 1)


class Budget:
    """Refuses an array that is too large, or too much work in all, before it is done."""

    def __init__(self) -> None:
        self._spent = 0.0

    def spend(self, *shape: float) -> None:
        if not max(math.prod(shape), *shape) <= limits.ARRAY_ELEMENTS:
            raise Refusal(f"this needs more than {limits.ARRAY_ELEMENTS:,} elements in one array, the limit")
        self._spent += math.prod(shape)
        if self._spent > limits.COMPUTED_ELEMENTS:
            raise Refusal(f"the file computes more than {limits.COMPUTED_ELEMENTS:,} elements, the limit")

    def copy(self, value: Any, depth: int = 0) -> Any:
        """A value that shares nothing with the original, so that it can be changed in place."""
        if depth > limits.NESTING:
            raise Refusal(f"structs or cells are nested more than {limits.NESTING} deep")
        self.spend(_OBJECT_WEIGHT if not isinstance(value, str) else _TEXT_WEIGHT + len(value))
        if isinstance(value, dict):
            return {field: self.copy(each, depth + 1) for field, each in value.items()}
        if isinstance(value, str | Sparse):
            return value
        if is_text_column(value):
            self.spend(value.size * _TEXT_WEIGHT)
            self.spend(sum(map(len, value.flat)))
            return value.copy()
        if is_cell(value):
            return cell_column([self.copy(each, depth + 1) for each in value.flat]).reshape(value.shape)
        self.spend(value.size)
        return numbered(value.copy(), getattr(value, "lines", None))

    def full(self, value: Any) -> Any:
        """A large sparse matrix with its zeros written out; any other value as it is."""
        if isinstance(value, Sparse):
            self.spend(*value.shape)
            return value.dense()
        return value


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_text_column(value: Any) -> bool:
    return is_cell(value) and value.shape[1:] == (1,) and set(map(type, value.flat)) == {str}


def matrix(value: Any) -> np.ndarray:
    """A number or a truth value as a 1 × 1 matrix, a list as a row."""
    return np.array(value, ndmin=2)


def numeric(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray) or is_cell(value):
        kind = "text" if isinstance(value, str) else "a struct" if isinstance(value, dict) else "a cell array"
        raise Refusal(f"{kind} stands where a number is needed")
    return np.asarray(value, dtype=np.float64)


def scalar(value: Any) -> float:
    if (values := numeric(value)).size != 1:
        raise Refusal(f"a {size_text(values)} matrix stands where one number is needed")
    return float(values.flat[0])


def is_true(value: Any) -> bool:
    values = numeric(value)
    if np.isnan(values).any():
        raise Refusal("NaN is neither true nor false")
    return bool(values.size and values.all())


def size_text(values: np.ndarray) -> str:
    return " x ".join(map(str, values.shape))


def require_real(result: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    """NumPy gives NaN where MATLAB would go on with complex numbers."""
    if np.isnan(result).any() and all(np.isfinite(each).all() for each in arguments):
        raise Refusal("the result is not a real number")
    return result


def combine(operator: str, left: Any, right: Any, budget: Budget) -> np.ndarray:
    if operator == "'" and isinstance(left, np.ndarray):
        return left.T
    a, b = numeric(left), numeric(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise Refusal(f"cannot multiply {size_text(a)} by {size_text(b)}; for each element use .*")
        budget.spend(*a.shape, b.shape[1])
        budget.spend(a.shape[0], b.shape[1])
        return a @ b
    if (operator in ("/", "^") and b.size != 1) or (operator == "^" and a.size != 1):
        raise Refusal(f"{operator} of matrices is not supported; for each element use .{operator}")
    operator = f".{operator}" if operator in ("*", "/", "^") else operator
    budget.spend(*common_shape(a, b))
    result = _ELEMENTWISE[operator](a, b)
    return require_real(result, a, b) if operator == ".^" else result


def common_shape(a: np.ndarray, b: np.ndarray) -> tuple[int, ...]:
    try:
        return a.shape if a.shape == b.shape else np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise Refusal(f"the sizes {size_text(a)} and {size_text(b)} do not agree") from None


def span(bounds: list[float], budget: Budget) -> np.ndarray:
    """``first:last`` or ``first:step:last``."""
    if len(bounds) > 3 or any(map(math.isnan, bounds)):
        raise Refusal("a range must be first:last or first:step:last")
    first, step, last = bounds if len(bounds) == 3 else (bounds[0], 1.0, bounds[1])
    count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
    budget.spend(count)
    return (first + step * np.arange(count)).reshape(1, -1)


def join_row(items: list[Any], budget: Budget) -> Any:
    """``[a, b, c]``. An item may also be a plain float."""
    if all(type(item) is float for item in items):
        return matrix(items)
    if all(isinstance(item, str) for item in items):
        budget.spend(sum(map(len, items)))
        return "".join(items)
    blocks = _blocks([matrix(item) if type(item) is float else item for item in items])
    if len(filled := [block for block in blocks if block.size] or blocks[:1]) == 1:
        return filled[0]
    if len({len(block) for block in filled}) > 1:
        raise Refusal("matrices side by side differ in their number of rows")
    budget.spend(sum(block.size for block in filled))
    return np.hstack(filled)


def join_rows(rows: list[Any], lines: list[int], budget: Budget) -> Any:
    """``[a; b; c]``, each from the given line. Rows of text make a column of cells."""
    if len(rows) == 1 and not isinstance(rows[0], np.ndarray):
        return rows[0]
    if rows and all(isinstance(row, str) for row in rows):
        return cell_column(rows)
    filled = [(block, line) for block, line in zip(_blocks(rows), lines, strict=True) if block.size]
    if not filled:
        return np.zeros((0, 0))
    widths: Counter[int] = Counter()
    for block, _ in filled:
        widths[block.shape[1]] += len(block)
    usual = widths.most_common(1)[0][0]
    for block, line in filled:
        if block.shape[1] != usual:
            raise Refusal(f"this row has {block.shape[1]} columns where the others have {usual}", line)
    budget.spend(widths[usual], usual)
    origins = [
        np.full(len(block), line) if getattr(block, "lines", None) is None else block.lines
        for block, line in filled
    ]
    return numbered(np.vstack([block for block, _ in filled]), np.concatenate(origins))


def _blocks(values: list[Any]) -> list[Any]:
    """Values as arrays of one kind: cells if any is a cell array, and numbers otherwise."""
    if any(map(is_cell, values)):
        kept = (value if is_cell(value) else cell_column([value]) for value in values)
        return [np.zeros((0, 0)) if _is_empty(old) else new for old, new in zip(values, kept, strict=True)]
    return [value if isinstance(value, np.ndarray) else numeric(value) for value in values]


def _is_empty(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.size
