"""The grammar of expressions, matrices and cell arrays."""

from __future__ import annotations

import re
from typing import Any

from lmpcore.formats import limits
from lmpcore.formats.matlab.scanner import Scanner
from lmpcore.formats.matlab.syntax import Brackets, Chain, Marker, Reference, Refusal, Row, Step, Unary

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_DIGITS = r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?+(?![\w]|\.\d)"
_NUMBER = re.compile(_DIGITS, re.ASCII)
_TEXT = r"'(?:[^'\n]|'')*+'|" + r'"(?:[^"\n]|"")*+"'
_STRING = re.compile(_TEXT)
# A number or a string that is a whole cell: what comes next can only be a separator or another cell.
_WHOLE_CELL = re.compile(
    rf"(?:[-+]?{_DIGITS}|{_TEXT})(?=[ \t]*+[,;\n\]}}%]|[ \t]++(?:[-+]?\.?\d|['\"]))", re.ASCII
)
_LEADING_NUMBERS = re.compile(
    rf"(?:[-+]?{_DIGITS}(?:[ \t]*+,[ \t]*+|[ \t]++)(?=[-+]?\.?\d)){{0,64}}", re.ASCII
)
_EMPTY_ROWS = re.compile(r"(?:[ \t\n;]++|[%#][^\n]*+)*+")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/]|[-+*/<>|&:]")
_POWER, _PREFIX, _TRANSPOSE = re.compile(r"\.?\^"), re.compile(r"[-+~!]"), re.compile(r"\.?'")
_FIELD = re.compile(r"\.[A-Za-z]\w*", re.ASCII)
_ALL = re.compile(r":(?=[ \t]*[,)}])")

# From the loosest to the tightest.
_RANKS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_RANK = {operator: rank for rank, operators in enumerate(_RANKS) for operator in operators.split()}


class ExpressionParser(Scanner):
    """``spaced`` is true directly inside brackets, where a space separates cells: ``[1 -2]`` has two."""

    def expression(self, spaced: bool = False, loosest: int = 0) -> Any:
        node, built = self._operand(spaced), -1
        while operator := self._operator(spaced, loosest):
            rank = _RANK[operator]
            if rank != built:
                node, built = Chain(node, []), rank
            node.rest.append((operator, self.expression(spaced, rank + 1)))
        return node

    def _operator(self, spaced: bool, loosest: int) -> str:
        start = self.at
        gap = self.skip_blanks()
        operator = self.take(_OPERATOR)
        starts_cell = spaced and gap and operator in ("+", "-") and not self.skip_blanks()
        if operator and not starts_cell and _RANK[operator] >= loosest:
            return operator
        self.at = start
        return ""

    def _operand(self, spaced: bool, exponent: bool = False) -> Any:
        """A value with its signs, powers and transposes. A sign binds looser than a power: -2^2 is -4."""
        self.skip_blanks()
        self.count_token()
        if prefix := self.take(_PREFIX):
            with self.nested():
                return Unary(prefix, self._operand(spaced, exponent))
        node = self._primary(spaced)
        rest: list[tuple[str, Any]] = []
        while not exponent:
            start = self.at
            if self.take(_TRANSPOSE):
                self.count_token()
                rest.append(("'", 0.0))
                continue
            self.skip_blanks()
            if not (power := self.take(_POWER)):
                self.at = start
                break
            rest.append((power, self._operand(spaced, exponent=True)))
        return Chain(node, rest) if rest else node

    def _primary(self, spaced: bool) -> Any:
        if literal := self.take(_NUMBER) or self.take(_STRING):
            return _constant(literal)
        if name := self.take(NAME):
            return Marker("end") if name == "end" else self.reference(name, spaced)
        opening = self.peek()
        if opening not in ("(", "[", "{"):
            if opening in ("'", '"'):
                raise Refusal("this text has no closing quotation mark", self.line)
            raise self.unexpected("a number or a name")
        self.at += 1
        with self.nested():
            if opening != "(":
                return self._brackets("]" if opening == "[" else "}")
            node = self.expression()
            self.expect(")")
            return node

    def reference(self, name: str, spaced: bool = False) -> Reference:
        steps: list[Step] = []
        while len(steps) <= limits.NESTING:
            start = self.at
            gap = self.skip_blanks()
            if not gap and (field := self.take(_FIELD)):
                steps.append(Step(".", field[1:]))
            elif (opening := self.peek()) in ("(", "{") and not (gap and spaced):
                self.at += 1
                with self.nested():
                    steps.append(Step(opening, self._subscripts(")" if opening == "(" else "}")))
            else:
                self.at = start
                return Reference(name, steps)
        raise Refusal(f"fields are nested more than {limits.NESTING} deep", self.line)

    def _subscripts(self, closing: str) -> list[Any]:
        items: list[Any] = []
        while not self.accept(closing):
            if items and not self.accept(","):
                raise self.unexpected(f"',' or {closing!r}")
            self.skip_blanks()
            self.count_token()
            items.append(Marker(":") if self.take(_ALL) else self.expression())
        return items

    def _brackets(self, closing: str) -> Brackets:
        parts: list[Any] = []
        opened, size = self.line, 0
        while True:
            self.take(_EMPTY_ROWS)
            if self.accept(closing):
                return Brackets(parts, closing == "}")
            self.count_token()
            if self.at >= len(self.text):
                raise Refusal(f"the bracket opened here has no {closing!r}; is the file cut off?", opened)
            if (rows := self.plain_rows() if closing == "]" else self.plain_names()) is not None:
                part: Any = rows
                size += rows.size
            else:
                part = Row(self.line, self._cells(closing))
                size += len(part.items)
                if not part.items:
                    continue
            parts.append(part)
            if size > limits.ARRAY_ELEMENTS:
                raise Refusal(f"a matrix has more than {limits.ARRAY_ELEMENTS:,} elements, the limit", opened)

    def _cells(self, closing: str) -> list[Any]:
        """One row, up to and with its ";" or line end."""
        items: list[Any] = []
        apart = True
        while True:
            apart |= self.skip_blanks()
            symbol = self.peek()
            if symbol in ("", closing, ";", "\n"):
                self.at += symbol in (";", "\n")
                return items
            if not apart:
                raise self.unexpected(f"a space, ',', ';' or {closing!r}")
            if symbol == "=":
                raise Refusal(
                    f"a statement starts inside brackets; is a {closing!r} missing above?", self.line
                )
            self.count_token()
            items += map(_constant, self.take(_LEADING_NUMBERS).replace(",", " ").split())
            literal = self.take(_WHOLE_CELL)
            items.append(_constant(literal) if literal else self.expression(spaced=True))
            apart = self.skip_blanks() | self.accept(",")


def _constant(literal: str) -> float | str:
    quote = literal[0]
    if quote in "'\"":
        return literal[1:-1].replace(quote * 2, quote)
    return float(literal.lower().replace("d", "e"))
