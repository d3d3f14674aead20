"""The tree that the parser builds."""

from __future__ import annotations

from typing import Any, NamedTuple


class Refusal(Exception):
    """The text is not understood, or asks too much. ``line`` is 0 until someone who knows fills it in."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


class Step(NamedTuple):
    """What follows a name: ``kind`` "." with a field, or "(" or "{" with a list of subscripts."""

    kind: str
    detail: Any


class Reference(NamedTuple):
    name: str
    steps: list[Step]


class Marker(NamedTuple):
    """The subscript ":" or "end"."""

    symbol: str


class Unary(NamedTuple):
    operator: str
    operand: Any


class Chain(NamedTuple):
    """Operators of one rank, applied from left to right."""

    first: Any
    rest: list[tuple[str, Any]]


class Row(NamedTuple):
    line: int
    items: list[Any]


class Brackets(NamedTuple):
    """A matrix or a cell array. Each part is a `Row`, or a run of plain rows that is already an array."""

    parts: list[Any]
    cell: bool


class Assignment(NamedTuple):
    """``targets`` has several names for ``[a, b] = f``."""

    line: int
    targets: list[Reference]
    value: Any


class Branches(NamedTuple):
    """An ``if`` block: the line, condition and statements of each branch. ``else`` has the condition 1."""

    line: int
    branches: list[tuple[int, Any, list[Any]]]


class Command(NamedTuple):
    """A statement that sets nothing, such as ``clear x`` or ``disp(x)``: its first word and its text."""

    line: int
    word: str
    text: str
