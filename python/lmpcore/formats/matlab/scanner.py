"""A position in MATLAB text, and the fast reading of plain tables."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lmpcore.formats import limits
from lmpcore.formats.matlab.syntax import Refusal
from lmpcore.formats.matlab.values import Numbered, cell_column, numbered

_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.M)
_BLANKS = re.compile(r"(?:[ \t\f\xa0]++|\.\.\.[^\n]*+\n(?:[ \t]*+[%#][^\n]*+\n)*+|[%#][^\n]*+)*+")

# Whole lines that could be nothing but numbers, then perhaps the last row before the bracket.
_NUMERIC = r"[-+0-9.eE,; \tInfNai]*+"
_PLAIN_RUN = re.compile(rf"(?:{_NUMERIC}(?:[%#][^\n]*+)?\n){{0,2000}}+(?:{_NUMERIC}(?=\]))?")
_NAME_ROW = re.compile(r"[ \t]*+'((?:[^'\n]++|'')*+)'[ \t]*+[;,]?+[ \t]*+(?:%[^\n]*+)?\n")
_NAME_RUN = re.compile(f"(?:{_NAME_ROW.pattern}){{0,2000}}")
_STRETCH = 2**18
_COMMENT = re.compile(r"[%#][^\n]*+")
_ROW_AFTER_ROW = re.compile(r";[ \t]*+[^\n]")
_LOST_CELL = re.compile(r",[ \t]*+,")
_TIGHT_COMMA, _SPACED_CELLS = re.compile(r"\d,\d"), re.compile(r"\d[ \t]++-?\d")


class Scanner:
    def __init__(self, text: str) -> None:
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        self.text = _without_block_comments(text) if "{" in text and ("%{" in text or "#{" in text) else text
        self.at = 0
        self._counted, self._line = 0, 1
        self._depth = self._tokens = self._slow_until = self._mixed_until = 0

    @property
    def line(self) -> int:
        if self.at >= self._counted:
            self._line += self.text.count("\n", self._counted, self.at)
        else:
            self._line -= self.text.count("\n", self.at, self._counted)
        self._counted = self.at
        return self._line

    def peek(self, length: int = 1) -> str:
        return self.text[self.at : self.at + length]

    def skip_blanks(self) -> bool:
        """Pass spaces, continuations and a comment, up to the line's end. True if there were any."""
        return bool(self.take(_BLANKS))

    def take(self, pattern: re.Pattern[str]) -> str:
        """The text that the pattern matches here, which is then passed; "" if it does not match."""
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
            return found[0]
        return ""

    def accept(self, symbol: str) -> bool:
        self.skip_blanks()
        found = self.text.startswith(symbol, self.at)
        self.at += len(symbol) * found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(repr(symbol))

    def unexpected(self, wanted: str) -> Refusal:
        if self.at >= len(self.text):
            return Refusal(f"the file ends where {wanted} should follow; is it cut off?", self.line)
        found = self.peek(30).partition("\n")[0].rstrip()
        return Refusal(
            f"expected {wanted}, found {repr(found) if found else 'the end of the line'}", self.line
        )

    def count_token(self) -> None:
        self._tokens += 1
        if self._tokens > limits.TOKENS:
            raise Refusal(f"the file has more than {limits.TOKENS:,} terms outside plain tables", self.line)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise Refusal(f"brackets or blocks are nested more than {limits.NESTING} deep", self.line)
        yield
        self._depth -= 1

    def plain_names(self) -> Numbered | None:
        """From the start of a row of cells, read as many lines as hold one text each, in one go."""
        line = self.line
        names = [name.replace("''", "'") for name in _NAME_ROW.findall(self.take(_NAME_RUN))]
        return numbered(cell_column(names), np.arange(line, line + len(names))) if names else None

    def plain_rows(self) -> Numbered | None:
        """From the start of a matrix row, read as many rows of bare numbers as follow, in one go.

        None means that the next row needs the parser, which also finds the words for any fault.
        """
        if self.at < self._slow_until:
            return None
        start, line = self.at, self.line
        if start >= self._mixed_until and (rows := self._rows_before_bracket(line)) is not None:
            return rows
        run = self.take(_PLAIN_RUN)
        if len(run) > 2 * limits.ARRAY_ELEMENTS:
            raise Refusal(
                f"a matrix has more than {limits.ARRAY_ELEMENTS:,} elements, which is the limit", line
            )
        if (rows := _parse_run(run, line)) is None:
            end = self.text.find("\n", start) if not run else self.at
            self.at, self._slow_until = start, len(self.text) if end < 0 else end
        return rows

    def _rows_before_bracket(self, line: int) -> Numbered | None:
        """Most tables hold only numbers up to their bracket, so try those lines without sifting them."""
        bracket = self.text.find("]", self.at, self.at + _STRETCH)
        limit = bracket if bracket >= 0 else self.at + _STRETCH
        end = self.text.rfind("\n", self.at, limit) + 1
        rows = _parse_run(self.text[self.at : end], line)
        # NumPy also takes words such as INF for numbers, and here they would be variables.
        if rows is None or not np.isfinite(rows).all():
            self._mixed_until = limit
            return None
        self.at = end
        return rows


def _parse_run(run: str, first_line: int) -> Numbered | None:
    run = _COMMENT.sub("", run) if "%" in run or "#" in run else run
    if "," in run:
        if _LOST_CELL.search(run):
            return None
        if "." not in run and run.count("\n") > 1 and _TIGHT_COMMA.search(run) and _SPACED_CELLS.search(run):
            message = "this table seems to have decimal commas, but MATLAB splits cells at commas; use points"
            raise Refusal(message, first_line)
        run = run.replace(",", " ")
    if _ROW_AFTER_ROW.search(run):
        texts = [(line, row) for line, text in enumerate(run.split("\n")) for row in text.split(";")]
        rows, lines = [row for _, row in texts], np.array([line for line, _ in texts])
    else:
        rows = run.replace(";", "").split("\n")
        lines = np.arange(len(rows))
    if not (filled := np.fromiter(map(bool, map(str.strip, rows)), dtype=bool)).any():
        return None
    try:
        return numbered(np.loadtxt(rows, comments=None, ndmin=2), first_line + lines[filled])
    except ValueError:
        return None


def _without_block_comments(text: str) -> str:
    """Blank out ``%{`` to ``%}``, which may nest, and keep the line numbers."""
    pieces, depth, kept, opened = [], 0, 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            opened = opened if depth else mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces += [text[kept:opened], "%\n" * text.count("\n", opened, mark.end()), "%"]
                kept = mark.end()
    if depth:
        raise Refusal("this block comment is never closed with %}", text.count("\n", 0, opened) + 1)
    return "".join([*pieces, text[kept:]])
