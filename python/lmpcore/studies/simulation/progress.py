"""Progress on standard error: a bar in a terminal or a notebook, and a line for each tenth in a log."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from lmpcore.studies.simulation.tables import OK

Report = Callable[[Counter[str]], None]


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
        console=console,
        refresh_per_second=2,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(_failures(counts), total=total, completed=counts.total())
        yield lambda now: bar.update(task, completed=now.total(), description=_failures(now))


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
