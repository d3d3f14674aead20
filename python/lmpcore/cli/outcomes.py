"""How a command ends: warnings and errors as plain lines on standard error, and an exit status."""

from __future__ import annotations

import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from lmpcore.errors import ConvergenceError, InfeasibleError, LmpError, LmpWarning

BAD_INPUT, INFEASIBLE, NOT_CONVERGED, INTERRUPTED = 2, 3, 4, 130


def exit_status(error: BaseException) -> int:
    if isinstance(error, InfeasibleError):
        return INFEASIBLE
    return NOT_CONVERGED if isinstance(error, ConvergenceError) else BAD_INPUT


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports a write to one as an invalid argument, with no file's name."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (os.name == "nt" and invalid)


class ReportingGroup(click.Group):
    """Runs a command so that no expected failure shows a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
            sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show.
        try:
            with _plain_warnings():
                result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except (LmpError, OSError) as error:
            if _is_closed_pipe(error):
                # The reader, such as `head`, has all it wants. Keep Python's last flush from failing too.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                ctx.exit(0)
            click.echo(f"Error: {error}", err=True)
            ctx.exit(exit_status(error))


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LmpWarning)
        warnings.showwarning = show
        yield
