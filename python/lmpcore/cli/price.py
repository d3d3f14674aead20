"""``lmpcore price``."""

from __future__ import annotations

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from lmpcore.cli.pricing_options import pricing_options
from lmpcore.errors import CaseError, LmpWarning


@click.command()
@click.argument("case")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"]),
    help="A one-screen summary, a row for each bus, or every table.  [default: table]",
)
@click.option(
    "--out",
    metavar="PATH",
    help="Write there. Without --format, the ending decides: .csv, .json, .xlsx, .txt, or none for a folder "
    "of CSV files; and the summary is printed too.",
)
@pricing_options()
def price(case: str, form: str | None, out: str | None, options: dict[str, Any]) -> None:
    """Compute the active and reactive price at every bus of CASE."""
    from lmpcore.api.case import data_of
    from lmpcore.formats.files import replacing
    from lmpcore.formats.tabular import write_csv
    from lmpcore.options import parse_options
    from lmpcore.pricing.pricer import price_once, uncoupled_notice

    path, kind = (None, form or "table") if out is None else _destination(out, form)
    result = price_once(data_of(case), parse_options(options))
    if notice := uncoupled_notice(result.data):
        warnings.warn(notice, LmpWarning, stacklevel=1)
    if path is not None and kind != "table":
        result.export().write(path, kind)
    elif kind == "csv":
        write_csv(sys.stdout, result.buses)
    elif kind == "json":
        result.export().dump_json(sys.stdout)
    if form in (None, "table"):
        from lmpcore.views.terminal import print_summary

        if path is not None and kind == "table":
            with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
                print_summary(result, file)
        if path is None or form is None:
            print_summary(result, sys.stdout)


def _destination(out: str, form: str | None) -> tuple[Path, str]:
    """Checked before the case is priced, which may take a while."""
    from lmpcore.pricing.export import KINDS, target

    path, case = Path(os.path.expanduser(out)), click.get_current_context().params["case"]
    if os.path.exists(path) and os.path.exists(case) and os.path.samefile(path, case):
        raise CaseError(f"--out {out} is the case itself; choose another name")
    if form is None:
        return (path, "table") if path.suffix.lower() == ".txt" else target(out)
    if os.path.isdir(path):
        raise CaseError(f"--out {out!r} is a folder; give a file name, or leave out --format")
    if path.suffix and KINDS.get(path.suffix.lower(), form) != form:
        raise CaseError(f"--format {form} does not suit {path.name}; leave out --format or change the name")
    return path, form
