"""The table of `lmpcore compare`."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from typing import TextIO

from rich.console import Console

from lmpcore.pricing.explanation import money, printable
from lmpcore.studies.compare import Comparison, Row
from lmpcore.views.terminal import text_table

_HEADER = ("Method", "Cost, $/h", "AEA, %", "RLMP error, %", "V error, p.u.", "Passes", "Time, ms")
_WIDTH = 120  # more than the table ever needs, so that no figure is folded
_AGAINST = {
    "ipopt": "errors are against IPOPT",
    "ac": "errors are against ac, as IPOPT gave no answer",
    "": "no errors, as there is no AC optimum to measure against",
}


def print_comparison(found: Comparison, stream: TextIO) -> None:
    stream.write(printable(f"{found.name}: {_AGAINST[found.rows[0].against]}") + "\n\n")
    Console(file=stream, width=_WIDTH).print(text_table(_HEADER, map(_cells, found.rows), "lrrrrrr"))
    stream.writelines(f"\n{note}\n" for note in _notes(found))


def _cells(row: Row) -> list[str]:
    if row.failure:
        return [row.method, "failed", "", "", "", "", ""]
    errors = (100 * row.aea, 100 * row.rlmp_error, row.voltage_error)
    shown = ["-" if math.isnan(error) else f"{error:.4f}" for error in errors]
    return [row.method, money(row.cost), *shown, str(row.passes), f"{row.time * 1e3:,.1f}"]


def _notes(found: Comparison) -> Iterator[str]:
    """Methods that failed for the same reason share a note."""
    failed: dict[str, list[str]] = {}
    for row in found.rows:
        if row.failure:
            failed.setdefault(row.failure, []).append(row.method)
        elif row.method == "genetic" and row.solver != row.method:
            yield f"genetic ran as: {row.solver}"
    for reason, methods in failed.items():
        lines = "\n".join(map(printable, reason.splitlines()))
        yield f"{', '.join(methods)} failed:\n{textwrap.indent(lines, '  ')}"
