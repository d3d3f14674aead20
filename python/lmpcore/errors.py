"""The errors and the warning that lmpcore raises. Each carries its facts as attributes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class LmpError(Exception):
    """Base class of every error that lmpcore raises on purpose."""


class CaseError(LmpError, ValueError):
    """A case, a table or an option cannot be used. ``problems`` lists every fault found."""

    def __init__(self, message: str, problems: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.problems = list(problems)


class Conflict(NamedTuple):
    """A limit that cannot be met, and the amount by which it is exceeded."""

    name: str
    kind: str
    element: int
    limit: float
    violation: float
    unit: str


class InfeasibleError(LmpError):
    """No dispatch meets every limit. ``constraints`` lists the limits in conflict, worst first."""

    def __init__(self, message: str, constraints: Sequence[Conflict] = ()) -> None:
        super().__init__(message)
        self.constraints = list(constraints)


class ConvergenceError(LmpError):
    """The loop stopped short of the optimality conditions, after ``iterations`` passes."""

    def __init__(
        self, message: str, iterations: int = 0, residuals: Mapping[str, float] | None = None
    ) -> None:
        super().__init__(message)
        self.iterations = iterations
        self.residuals = dict(residuals or {})


class MissingExtraError(LmpError, ImportError):
    """An optional package is not installed. The message gives the install command."""


class LmpWarning(UserWarning):
    """Something in the input was skipped or is not modelled."""
