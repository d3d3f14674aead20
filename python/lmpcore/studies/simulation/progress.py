"""Progress on standard error: a bar in a terminal or a notebook, and a line for each tenth in a log."""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich import progress as bars
from rich.console import Console

from lmpcore.commitment.settings import Progress
from lmpcore.studies.simulation.tables import OK

Report = Callable[[Counter[str]], None]


# A log has a line on a search for a commitment this often, in seconds.
_LOG_EVERY = 10.0

# What shows a note in this process, and the least time between two.
_notes: ContextVar[tuple[Callable[[str], None], float] | None] = ContextVar("notes", default=None)


@contextmanager
def _noting(show: Callable[[str], None], every: float) -> Iterator[None]:
    token = _notes.set((show, every))
    try:
        yield
    finally:
        _notes.reset(token)


def searching(label: str | None) -> Progress | None:
    """Reports on the search for the commitment of the horizon that starts at this interval."""
    if (notes := _notes.get()) is None:
        return None
    (show, every), last = notes, 0.0

    def report(seconds: float, gap: float) -> None:
        nonlocal last
        if seconds >= last + every:
            found, last = f"gap {gap:.2%}" if math.isfinite(gap) else "none found yet", seconds
            show(f"Committing from {label}: {seconds:.0f} s, {found}")

    return report


def _failures(counts: Counter[str]) -> str:
    failed = counts.total() - counts[OK]
    return f"{failed:,} failed" if failed else ""


@contextmanager
def reporting(wanted: bool | None, total: int, counts: Counter[str]) -> Iterator[Report]:
    """Gives a function to call with the count of each status so far. None shows a bar, but writes no log."""
    console = Console(stderr=True)
    live = (console.is_terminal and not console.is_dumb_terminal) or _has_widgets(console)
    if wanted is False or not (wanted or live):
        yield lambda _: None
        return
    if counts.total():
        print(f"Resuming: {counts.total():,} of {total:,} intervals are done", file=sys.stderr)
    if not live:
        with _noting(lambda note: print(note, file=sys.stderr, flush=True), _LOG_EVERY):
            yield _log(total, counts.total())
        return
    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        "Pricing",
        *columns,
        "[red]{task.description}",
        bars.TextColumn("{task.fields[note]}", markup=False),
        console=console,
        refresh_per_second=2,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(_failures(counts), total=total, completed=counts.total(), note="")
        with _noting(lambda note: bar.update(task, note=note), 0.0):
            yield lambda now: bar.update(task, completed=now.total(), description=_failures(now), note="")


def _has_widgets(console: Console) -> bool:
    from importlib.util import find_spec

    return console.is_jupyter and find_spec("ipywidgets") is not None


def _log(total: int, done: int) -> Report:
    def report(counts: Counter[str]) -> None:
        nonlocal done
        if 10 * counts.total() // total > 10 * done // total:
            facts = f"{counts.total():,}/{total:,} intervals", _failures(counts)
            print(", ".join(filter(None, facts)), file=sys.stderr, flush=True)
        done = counts.total()

    return report
