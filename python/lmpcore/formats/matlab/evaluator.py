"""Work out the variables of a parsed file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from lmpcore.errors import CaseError
from lmpcore.formats.matlab import commands, functions, indexing
from lmpcore.formats.matlab import values as v
from lmpcore.formats.matlab.statements import Parser
from lmpcore.formats.matlab.syntax import (
    Assignment,
    Brackets,
    Branches,
    Chain,
    Command,
    Marker,
    Reference,
    Refusal,
    Row,
    Step,
    Unary,
)


class Script(NamedTuple):
    """The names that a file's function returns, if it has one, and every variable that it sets."""

    outputs: list[str]
    variables: dict[str, Any]


def evaluate(text: str, source: str) -> Script:
    """Raises `CaseError`, with ``source`` and the line, on anything that is not understood."""
    try:
        parser, evaluator = Parser(text), _Evaluator()
        outputs = parser.outputs()
        with np.errstate(all="ignore"):
            evaluator.run(parser.body())
    except Refusal as refusal:
        message = f"{source}, line {refusal.line}: {refusal}"
        raise CaseError(message, [message]) from None
    return Script(outputs, evaluator.variables)


@contextmanager
def _on_line(line: int) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        refusal.line = refusal.line or line
        raise


class _Evaluator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._budget = v.Budget()
        self._ends: list[int] = []
        self._not_computed: dict[str, str] = {}

    def run(self, statements: Iterable[Any]) -> bool:
        """True if a ``return`` was met."""
        for statement in statements:
            if isinstance(statement, Assignment):
                with _on_line(statement.line):
                    self._assign(statement)
            elif isinstance(statement, Branches):
                if self.run(self._chosen(statement)):
                    return True
            elif statement.word == "return":
                return True
            else:
                with _on_line(statement.line):
                    self._obey(statement)
        return False

    def _obey(self, command: Command) -> None:
        if command.word in self.variables:
            return  # MATLAB would show its value.
        if command.word == "define_constants":
            for columns in functions.INDICES.values():
                self._define(columns, columns.values())
        elif command.word in commands.CLEARING:
            for name in commands.cleared(command, self.variables):
                del self.variables[name]
        elif command.word not in self._not_computed:
            commands.require_harmless(command)

    def _chosen(self, block: Branches) -> list[Any]:
        for line, condition, statements in block.branches:
            with _on_line(line):
                if v.is_true(self._value(condition)):
                    return statements
        return []

    def _define(self, names: Iterable[str], numbers: Iterable[float]) -> None:
        for name, number in zip(names, numbers, strict=False):
            self.variables[name] = self._budget.copy(v.matrix(float(number)))

    def _assign(self, statement: Assignment) -> None:
        targets, node = statement.targets, statement.value
        called = node.name if isinstance(node, Reference) and node.name not in self.variables else ""
        if called in functions.INDICES or (called == "size" and len(targets) > 1):
            numbers = self._value(node)[0] if called == "size" else [*functions.INDICES[called].values()]
            if len(targets) > len(numbers) or targets[0].steps:
                raise Refusal(f"{called} gives {len(numbers)} values, each to a plain name")
            self._define((target.name for target in targets), numbers)
            return
        if called in commands.NOT_COMPUTED and not any(target.steps for target in targets):
            for target in targets:
                if isinstance(self.variables.pop(target.name, None), dict) and called != "mpoption":
                    raise Refusal(f"{target.name} is replaced by {called}, {functions.NEEDS_MATLAB}")
                self._not_computed[target.name] = called
            return
        deletes = isinstance(node, Brackets) and not node.parts and not node.cell
        steps = [Step(".", targets[0].name), *targets[0].steps]
        value = None if deletes and steps[-1].kind == "(" else self._budget.copy(self._stored(node))
        if len(targets) > 1:
            raise Refusal("only idx_* and size can set several names at once")
        self._changed(self.variables, steps, value)

    def _changed(self, old: Any, steps: list[Step], value: Any) -> Any:
        """``old``, which is None if unset, with ``value`` at the end of ``steps``. No value deletes."""
        if not steps:
            return value
        (kind, detail), rest = steps[0], steps[1:]
        if kind == ".":
            struct = {} if old is None or getattr(old, "size", 1) == 0 else old
            if not isinstance(struct, dict):
                raise Refusal(f"the field {detail} is set on something that is not a struct")
            struct[detail] = self._changed(struct.get(detail), rest, value)
            return struct
        if rest:
            raise Refusal("arrays of structs and subscripts after subscripts are not supported")
        array, value = np.zeros((0, 0)) if old is None else self._budget.full(old), self._budget.full(value)
        subscripts = self._subscripts(array, detail)
        if value is None:
            return indexing.delete(array, subscripts, self._budget)
        return indexing.put(array, subscripts, v.cell_column([value]) if kind == "{" else value, self._budget)

    def _value(self, node: Any) -> Any:
        return self._budget.full(self._stored(node))

    def _stored(self, node: Any) -> Any:
        """A value as a variable holds it, which may be sparse."""
        if isinstance(node, float):
            return v.matrix(node)
        if isinstance(node, str):
            return node
        if isinstance(node, Reference):
            return self._referenced(node)
        if isinstance(node, Chain):
            return self._chained(node)
        if isinstance(node, Brackets):
            return self._bracketed(node)
        if isinstance(node, Unary):
            operand = v.numeric(self._value(node.operand))
            self._budget.spend(operand.size)
            return -operand if node.operator == "-" else operand if node.operator == "+" else operand == 0
        if node.symbol != "end" or not self._ends:
            raise Refusal(f"{node.symbol!r} has a meaning only in a subscript")
        return v.matrix(float(self._ends[-1]))

    def _chained(self, chain: Chain) -> Any:
        value = self._value(chain.first)
        if chain.rest[0][0] == ":":
            bounds = [value, *(self._value(node) for _, node in chain.rest)]
            return v.span([v.scalar(bound) for bound in bounds], self._budget)
        for operator, node in chain.rest:
            if operator in ("&&", "||"):
                settled = v.is_true(value) == (operator == "||")
                value = v.matrix(v.is_true(value if settled else self._value(node)))
            else:
                value = v.combine(operator, value, self._value(node), self._budget)
        return value

    def _bracketed(self, brackets: Brackets) -> Any:
        rows, lines = [], []
        for part in brackets.parts:
            if not isinstance(part, Row):
                rows.append(part)
                lines.append(part.lines[0])
                continue
            with _on_line(part.line):
                if brackets.cell:
                    rows.append(v.cell_column([self._value(item) for item in part.items]).T)
                else:
                    items = [item if isinstance(item, float) else self._value(item) for item in part.items]
                    rows.append(v.join_row(items, self._budget))
            lines.append(part.line)
        if brackets.cell and not rows:
            return np.zeros((0, 0), dtype=object)
        return v.join_rows(rows, lines, self._budget)

    def _referenced(self, reference: Reference) -> Any:
        name, steps = reference
        if name in self.variables:
            value = self.variables[name]
        elif name in self._not_computed:
            raise Refusal(f"{name} comes from {self._not_computed[name]}, {functions.NEEDS_MATLAB}")
        else:
            functions.require_function(name)
            arguments, steps = (steps[0].detail, steps[1:]) if steps and steps[0].kind == "(" else ([], steps)
            value = functions.call(name, [self._value(each) for each in arguments], self._budget)
        for kind, detail in steps:
            if kind == ".":
                if not isinstance(value, dict) or detail not in value:
                    raise Refusal(f"{name} has no field {detail} at this point")
                value, name = value[detail], f"{name}.{detail}"
                continue
            value = self._budget.full(value)
            value = indexing.take(value, self._subscripts(value, detail), self._budget)
            if kind == "{":
                if not v.is_cell(value) or value.size != 1:
                    raise Refusal("braces must pick exactly one cell of a cell array")
                value = value[0, 0]
        return value

    def _subscripts(self, array: Any, nodes: list[Any]) -> list[Any]:
        subscripts = []
        for node, extent in zip(nodes, indexing.extents(array, len(nodes)), strict=True):
            self._ends.append(extent)
            subscripts.append(None if isinstance(node, Marker) and node.symbol == ":" else self._value(node))
            self._ends.pop()
        return subscripts
