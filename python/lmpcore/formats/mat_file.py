"""MATLAB's binary .mat files, in the layout of its versions 5 to 7.

SciPy writes them. It does not read them here, because a damaged file can crash its compiled reader, and
a small one can make it allocate without limit.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats import limits, octave_text
from lmpcore.formats.fields import case_from_fields, fields_of
from lmpcore.formats.files import replacing, stem_of, too_large
from lmpcore.formats.m_file import find_case
from lmpcore.formats.matlab import Sparse, cell_column, sparse_matrix
from lmpcore.formats.octave_text import Foreign

_HEADER = 128
# Types of data element, then classes of array.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_COMPLEX_FLAG = 0x800

Element = tuple[int, memoryview]


def read_mat(content: bytes, path: Path) -> CaseData:
    if octave_text.MARK.match(content):
        variables = octave_text.read_variables(content, path.name)
        return case_from_fields(find_case(variables, path.name), stem_of(path), path.name)
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[_HEADER - 4 : _HEADER])
    if order is None:
        kind = "is in MATLAB's 7.3 format" if b"MATLAB 7.3" in content[:20] else "is not a MATLAB 5 to 7 file"
        raise CaseError(f"{path.name} {kind}; save it again with save('-v7', ...), or as .m with savecase")
    try:
        variables = _Reader(order, path.name).variables(memoryview(content)[_HEADER:])
    except CaseError:
        raise
    except (ValueError, LookupError, TypeError, StopIteration, struct.error, zlib.error) as error:
        raise CaseError(f"{path.name} is damaged or cut off ({error or 'data is missing'})") from None
    return case_from_fields(find_case(variables, path.name), stem_of(path), path.name)


class _Reader:
    def __init__(self, order: str, source: str) -> None:
        self._order, self._source = order, source
        self._bytes_left, self._arrays_left = limits.CASE_BYTES, limits.MAT_ARRAYS
        self._elements_left = limits.COMPUTED_ELEMENTS

    def variables(self, content: memoryview) -> dict[str, Any]:
        found = {}
        for kind, body in self._elements(content):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(self._unpacked(body)))
            name, value = self._array((kind, body), 0)
            if name:
                found[name] = value
        return found

    def _unpacked(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        content = stream.decompress(body, self._bytes_left + 1)
        self._bytes_left -= len(content)
        if self._bytes_left < 0:
            raise too_large(self._source, limits.CASE_BYTES)
        if not stream.eof:
            raise ValueError("compressed data ends early")
        return memoryview(content)

    def _elements(self, content: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(content):
            kind, size = struct.unpack_from(f"{self._order}II", content, at)
            if kind >> 16:  # Up to four bytes share a word with their type.
                kind, size, start, at = kind & 0xFFFF, min(kind >> 16, 4), at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(content):
                raise ValueError("an array runs past the end")
            yield kind, content[start : start + size]

    def _numbers(self, element: Element) -> np.ndarray:
        return np.frombuffer(element[1], self._order + _NUMBER_TYPES[element[0]])

    def _array(self, element: Element, depth: int) -> tuple[str, Any]:
        self._arrays_left -= 1
        if depth > limits.NESTING or self._arrays_left < 0:
            raise CaseError(
                f"{self._source} has over {limits.MAT_ARRAYS:,} arrays, or nests over {limits.NESTING}"
            )
        if element[0] != _MATRIX:
            raise ValueError("an array was expected")
        if not element[1]:
            return "", np.zeros((0, 0))
        parts = self._elements(element[1])
        flags = int(self._numbers(next(parts)).astype(np.int64)[0])
        kind = flags & 0xFF
        if kind > _NUMERIC[-1] + 1:
            return "", Foreign()
        shape = tuple(self._numbers(next(parts)).astype(np.int64).tolist())
        name = bytes(next(parts)[1]).decode("ascii")
        if min(shape) < 0:
            raise ValueError("an array has a negative size")
        if len(shape) != 2:
            return name, Foreign()
        if kind == _SPARSE:
            return name, Foreign() if flags & _COMPLEX_FLAG else self._sparse(shape, parts)
        self._spend(shape)
        return name, self._value(kind, flags, shape, parts, depth)

    def _value(
        self, kind: int, flags: int, shape: tuple[int, ...], parts: Iterator[Element], depth: int
    ) -> Any:
        if kind in _NUMERIC:
            values = self._numbers(next(parts)).astype(np.float64)
            if flags & _COMPLEX_FLAG:
                values = values + 1j * self._numbers(next(parts))
            return values.reshape(shape, order="F")
        if kind == _CHAR:
            text = self._text(next(parts)) if all(shape) else ""
            if shape[0] <= 1 or not text:
                return text
            return cell_column([text[row :: shape[0]] for row in range(min(shape[0], len(text)))])
        if kind == _CELL:
            return cell_column([self._array(part, depth + 1)[1] for part in parts]).reshape(shape, order="F")
        if kind == _STRUCT and shape == (1, 1):
            width, names = int(self._numbers(next(parts)).astype(np.int64)[0]), bytes(next(parts)[1])
            fields = [
                names[at : at + width].partition(b"\0")[0].decode() for at in range(0, len(names), width or 1)
            ]
            return dict(zip(fields, (self._array(part, depth + 1)[1] for part in parts), strict=True))
        return Foreign()

    def _sparse(self, shape: tuple[int, ...], parts: Iterator[Element]) -> Any:
        rows, starts = (self._numbers(next(parts)).astype(np.int64) for _ in range(2))
        values = self._numbers(next(parts))
        if not 0 <= starts[-1] <= len(values) or starts[0] or (np.diff(starts) < 0).any():
            raise ValueError("a sparse matrix is inconsistent")
        columns = np.repeat(np.arange(1, len(starts)), np.diff(starts))
        matrix = sparse_matrix(rows[: starts[-1]] + 1, columns, values[: starts[-1]], shape)
        self._spend((matrix.size,))
        return matrix

    def _spend(self, shape: tuple[int, ...]) -> None:
        self._elements_left -= max(math.prod(shape), *shape)
        if max(math.prod(shape), *shape) > limits.ARRAY_ELEMENTS or self._elements_left < 0:
            raise CaseError(f"{self._source} has more than {limits.ARRAY_ELEMENTS:,} elements, the limit")

    def _text(self, element: Element) -> str:
        kind, body = element
        ending = "le" if self._order == "<" else "be"
        wide = {4: "utf-16", _UTF16: "utf-16", _UTF32: "utf-32"}.get(kind)
        return bytes(body).decode(f"{wide}-{ending}" if wide else "utf-8", errors="replace")


def write_mat(data: CaseData, path: Path) -> None:
    from scipy.io import savemat

    with replacing(path) as scratch:
        try:
            savemat(
                str(scratch), {"mpc": _for_scipy(fields_of(data))}, do_compression=True, long_field_names=True
            )
        except ValueError as error:
            raise CaseError(f"cannot write {path.name}: {error}; write .m instead") from None


def _for_scipy(value: Any) -> Any:
    from scipy.sparse import csc_array

    if isinstance(value, dict):
        return {field: _for_scipy(each) for field, each in value.items()}
    if isinstance(value, Sparse):
        return csc_array((value.entries[:, 2], value.places()), shape=value.shape)
    return value
