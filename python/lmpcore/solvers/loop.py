"""The one loop behind every model: linearise, solve, add the violated limits, update."""

from __future__ import annotations

from typing import Protocol

from lmpcore.models.problem import Solution

# The residuals at which a loop stops (see `Residuals.within`), and the largest that an answer may have.
TARGET = 3e-9
ACCEPTED = 1e-7


def acceptable(solution: Solution) -> bool:
    balance, limits, optimality = solution.residuals
    return max(balance, limits) <= ACCEPTED and optimality <= solution.problem.model.accepted_optimality


class Stalled(Exception):
    """A loop cannot go on. The message says why, in words that follow "it stopped because"."""

    last: Solution | None = None  # where it had got to


class Form(Protocol):
    """One way to write and solve the step of a pass."""

    passes: int

    def linearise(self) -> None:
        """Replace the network by its linear model at the current point."""

    def solve(self) -> None:
        """Find the step that the linear model calls for, under the limits watched so far."""

    def watch_violated(self) -> bool:
        """Watch the limits that the step would violate. True if the step must be found again."""

    def update(self) -> bool:
        """Take the step, and with it new losses and prices. True once nothing moves any more."""


def run(form: Form, most_passes: int) -> None:
    for _ in range(most_passes):
        form.passes += 1
        form.linearise()
        form.solve()
        while form.watch_violated():
            form.solve()
        if form.update():
            return
    raise Stalled(f"prices were still moving after {most_passes} passes")
