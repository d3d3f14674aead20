"""The errors and the warning that lmpcore raises. Each carries its facts as attributes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple


def listed(items: Iterable[Any], most: int = 8) -> str:
    """The first of them for a message, and how many more there are."""
    names = list(map(str, items))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


class LmpError(Exception):
    """Base class of every error that lmpcore raises on purpose."""


class CaseError(LmpError, ValueError):
    """A case, a table, an option or a path cannot be used. It is also a ``ValueError``.

    Attributes:
        problems: Every fault that the check of the case found, each with ``element``, ``message`` and
            ``where`` it stands in the file.
    """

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
    """No dispatch meets every limit.

    Attributes:
        constraints: The limits in conflict, the worst first. Each has ``name, kind, element``, and ``limit``
            and ``violation`` in its ``unit``.
    """

    def __init__(self, message: str, constraints: Sequence[Conflict] = ()) -> None:
        super().__init__(message)
        self.constraints = list(constraints)


class ConvergenceError(LmpError):
    """The solver stopped short of the optimality conditions, so there are no prices.

    Attributes:
        iterations: The passes that it took.
        residuals: The errors that were left, as in `Result.residuals`.
    """

    def __init__(
        self, message: str, iterations: int = 0, residuals: Mapping[str, float] | None = None
    ) -> None:
        super().__init__(message)
        self.iterations = iterations
        self.residuals = dict(residuals or {})


class MissingExtraError(LmpError, ImportError):
    """An optional package is not installed. The message gives the install command."""


class LmpWarning(UserWarning):
    """Something in the input was skipped, guessed or is not modelled."""
