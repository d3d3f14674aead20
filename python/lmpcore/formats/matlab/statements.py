"""The grammar of a case file: a function line, assignments, commands and ``if`` blocks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from lmpcore.formats.matlab.commands import is_command, not_understood
from lmpcore.formats.matlab.expressions import NAME, ExpressionParser
from lmpcore.formats.matlab.syntax import Assignment, Branches, Command, Reference, Refusal

_BETWEEN = re.compile(r"(?:[\s;,]++|[%#][^\n]*+)*+")
_KEYWORD = re.compile(r"(?:function|elseif|else|endif|endfunction|end)\b")
_FUNCTION_NAME = re.compile(r"[^\n(%#;,=]++(?:\([^\n)]*+\))?")
_ONE_OUTPUT = re.compile(r"[A-Za-z]\w*+(?=[ \t]*+=)")
_BLOCKS = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent")
# The arguments of a statement such as "format long" or "disp 'a; b'".
_WORDS = re.compile(r"[ \t]++(?=[\w'\"*~]|[-./]\S)(?:[^\n;,%#'\"=]++|'[^'\n]*+'|\"[^\"\n]*+\")++")
_STATEMENT_END = ("", ";", ",", "\n")


class Parser(ExpressionParser):
    def outputs(self) -> list[str]:
        """Pass the function line, and give the names that it returns. A script has none."""
        if self._keyword() != "function":
            return []
        self.take(_KEYWORD)
        names = []
        if self.accept("["):
            names = self._names()
            self.expect("=")
        elif name := self.take(_ONE_OUTPUT):
            names = [name]
            self.expect("=")
        if not self.take(_FUNCTION_NAME):
            raise self.unexpected("the function's name")
        return names

    def body(self) -> Iterator[Any]:
        """The statements, one at a time. Further functions are left unread: nothing can call them."""
        yield from self._block()
        if self._keyword() in ("end", "endfunction"):
            self.take(_KEYWORD)
        if self._keyword() != "function" and self.at < len(self.text):
            raise self.unexpected("the end of the file")

    def _keyword(self) -> str:
        """The word that ends a block, if the next statement starts with one. It is not passed."""
        self.take(_BETWEEN)
        found = _KEYWORD.match(self.text, self.at)
        return found[0] if found else ""

    def _block(self) -> Iterator[Any]:
        while not self._keyword() and self.at < len(self.text):
            yield self._statement()

    def _statement(self) -> Any:
        line, start = self.line, self.at
        self.count_token()
        if self.accept("["):
            targets = [Reference(name, []) for name in self._names()]
        elif (word := self.take(NAME)) == "if":
            with self.nested():
                return self._branches(line)
        elif not word or word in _BLOCKS:
            raise not_understood(self.text[start : start + 50], line)
        else:
            targets = [Reference(word, []) if self.take(_WORDS) else self.reference(word)]
            text = self.text[start : self.at]
            self.skip_blanks()
            # At the very end of a file, a bare name is more likely what is left of an assignment.
            if self.peek() in _STATEMENT_END and (self.peek() or is_command(word)):
                return Command(line, word, text)
            if text != word and not targets[0].steps:
                raise not_understood(self.text[start : start + 50], line)
        if not targets or not self.accept("="):
            if self.at >= len(self.text):
                raise self.unexpected("'='")
            raise not_understood(self.text[start : start + 50], line)
        value = self.expression()
        if self.at >= len(self.text) and self.text[-1] not in "]}":
            raise Refusal("the file ends in the middle of this line; if it is not cut off, add ';'", line)
        self._finish()
        return Assignment(line, targets, value)

    def _finish(self) -> None:
        self.skip_blanks()
        if self.peek() not in _STATEMENT_END:
            raise self.unexpected("';' or the end of the line")

    def _names(self) -> list[str]:
        names = []
        while not self.accept("]"):
            self.count_token()
            if not (name := self.take(NAME) or "~" * self.accept("~")):
                raise self.unexpected("a name or ']'")
            names.append(name)
            self.accept(",")
        return names

    def _branches(self, line: int) -> Branches:
        branches, word = [], "elseif"
        while word in ("elseif", "else"):
            here = self.line
            condition = self.expression() if word == "elseif" else 1.0
            branches.append((here, condition, list(self._block())))
            word = self.take(_KEYWORD)
        if word not in ("end", "endif"):
            raise Refusal("this if block has no end; is the file cut off?", line)
        return Branches(line, branches)
