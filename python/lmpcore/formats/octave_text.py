"""The text format in which Octave saves variables, which is what ``savecase`` gives there for a .mat file."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.matlab import cell_column, sparse_matrix

MARK = re.compile(rb"# (?:Created by Octave|name: )")

_KEYWORD = re.compile(rb"\s*+# ([a-z]++): ?+([^\n]*+)\n")
_COMMENTS = re.compile(rb"(?:\s*+#(?! name: )[^\n]*+\n)*+")
_END = re.compile(rb"\s*+\Z")


class Foreign:
    """Stands for an object, a function or the like, so that its field is named in the warning."""


def read_variables(content: bytes, source: str) -> dict[str, Any]:
    reader = _Reader(content.replace(b"\r\n", b"\n"), source)
    try:
        return reader.variables()
    except CaseError:
        raise
    except (ValueError, LookupError, OverflowError) as error:
        line = reader.content.count(b"\n", 0, reader.at) + 1
        raise CaseError(
            f"{source}, line {line}: the file is damaged or cut off ({error}); save it as .m with savecase"
        ) from None


class _Reader:
    def __init__(self, content: bytes, source: str) -> None:
        self.content, self.at, self._source = content, 0, source
        self._arrays_left, self._elements_left = limits.MAT_ARRAYS, limits.COMPUTED_ELEMENTS
        self._stopped = False

    def variables(self) -> dict[str, Any]:
        found = {}
        self._pass(_COMMENTS)
        while not _END.match(self.content, self.at):
            name, value = self._variable(0)
            found[name] = value
        return found

    def _pass(self, pattern: re.Pattern[bytes]) -> None:
        if found := pattern.match(self.content, self.at):
            self.at = found.end()

    def _optional(self, key: str) -> str | None:
        found = _KEYWORD.match(self.content, self.at)
        if not found or found[1].decode() != key:
            return None
        self.at = found.end()
        return found[2].decode(errors="replace").strip()

    def _keyword(self, key: str) -> str:
        if (value := self._optional(key)) is None:
            raise ValueError(f"'# {key}:' should follow")
        return value

    def _line(self) -> bytes:
        start, self.at = self.at, self.content.index(b"\n", self.at) + 1
        return self.content[start : self.at - 1]

    def _numbers(self, count: int) -> np.ndarray:
        start, end = self.at, self.content.find(b"#", self.at)
        self.at = len(self.content) if end < 0 else end
        text = self.content[start : self.at]
        if not text.endswith(b"\n") and count:
            raise ValueError("a line of numbers has no end")
        words = text.replace(b"NA", b"NaN").split(maxsplit=count)
        if len(words) != count:
            raise ValueError(f"{count} numbers should follow")
        return np.array(words, dtype=np.float64)

    def _spend(self, *shape: int) -> int:
        self._elements_left -= (count := math.prod(shape))
        if max(count, *shape) > limits.ARRAY_ELEMENTS or self._elements_left < 0 or min(shape) < 0:
            raise CaseError(f"{self._source} has more than {limits.ARRAY_ELEMENTS:,} elements, the limit")
        return count

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """The size of an array, and whether its numbers are listed by row."""
        if self._optional("ndims"):
            return tuple(map(int, self._line().split())), False
        return (int(self._keyword("rows")), int(self._keyword("columns"))), True

    def _variable(self, depth: int) -> tuple[str, Any]:
        self._arrays_left -= 1
        if depth > limits.NESTING or self._arrays_left < 0:
            raise CaseError(
                f"{self._source} has over {limits.MAT_ARRAYS:,} arrays, or nests over {limits.NESTING}"
            )
        return self._keyword("name"), self._value(self._keyword("type").removeprefix("global "), depth + 1)

    def _members(self, count: int, depth: int) -> list[tuple[str, Any]]:
        members: list[tuple[str, Any]] = []
        while len(members) < count and not self._stopped:
            members.append(self._variable(depth))
        return members

    def _value(self, kind: str, depth: int) -> Any:
        if kind.endswith("string"):
            rows = [self._text() for _ in range(self._spend(int(self._optional("elements") or 0)))]
            if not rows and self._optional("ndims"):
                self._line()
            return cell_column(rows) if len(rows) > 1 else "".join(rows)
        if kind in ("scalar struct", "struct"):
            shape, _ = self._shape()
            fields = dict(self._members(int(self._keyword("length")), depth))
            return fields if kind == "scalar struct" else Foreign()
        if kind == "cell":
            shape, _ = self._shape()
            cells = cell_column([value for _, value in self._members(self._spend(*shape), depth)])
            return cells.reshape(shape, order="F") if len(shape) == 2 else Foreign()
        if kind == "lazy_index":
            return self._variable(depth)[1]
        if kind == "function handle":
            return self._function(depth)
        if kind == "object" and _END.match(self.content, self.at):
            self._stopped = True  # Octave stops at a solver's model, which comes after the case itself.
            return None
        return self._array(kind)

    def _text(self) -> str:
        length = self._spend(int(self._keyword("length")))
        text, self.at = self.content[self.at : self.at + length], self.at + length
        if self._line():
            raise ValueError("a text is longer than it says")
        return text.decode(errors="replace")

    def _function(self, depth: int) -> Foreign:
        *_, subtype = (self._optional(key) for key in ("octaveroot", "path", "subtype"))
        if self._line() == b"@<anonymous>":
            self._line()
            self._members(int(self._optional("length") or 0), depth)
        elif subtype == "scopedfunction":
            self._value("cell", depth)
        return Foreign()

    def _array(self, kind: str) -> Any:
        if "complex" in kind:
            while any(self._optional(key) for key in ("nnz", "rows", "columns", "ndims")):
                pass
            self._pass(re.compile(rb"[^#]*+"))
            return Foreign()
        if kind == "bool" or kind.endswith("scalar"):
            return self._numbers(1).reshape(1, 1)
        if kind.endswith("range"):
            self._pass(_COMMENTS)
            first, last, step = self._numbers(3)
            count = self._spend(max(math.floor((last - first) / step + 1e-10) + 1, 0) if step else 0)
            return (first + step * np.arange(count)).reshape(1, -1)
        if kind.startswith("sparse"):
            count = self._spend(int(self._keyword("nnz")), 3)
            shape, _ = self._shape()
            rows, columns, values = self._numbers(count).reshape(-1, 3).T
            matrix = sparse_matrix(rows, columns, values, shape)
            self._spend(matrix.size)
            return matrix
        if not kind.endswith("matrix") or "permutation" in kind:
            raise ValueError(f"values of the type {kind[:40]!r} are not read")
        shape, by_row = self._shape()
        if "diagonal" in kind:
            places = np.arange(1, self._spend(min(shape)) + 1)
            return sparse_matrix(places, places, self._numbers(len(places)), shape)
        return self._numbers(self._spend(*shape)).reshape(shape, order="C" if by_row else "F")
