"""``lmpcore convert``."""

from __future__ import annotations

import os

import click

from lmpcore.errors import CaseError


@click.command()
@click.argument("case")
@click.argument("out")
def convert(case: str, out: str) -> None:
    """Save CASE in another format.

    OUT ends in .m, .m.gz, .mat or .xlsx. Without a suffix it is a folder of CSV files.
    """
    from lmpcore.api.case import data_of, summary
    from lmpcore.formats import installed, write

    data = data_of(case)
    if os.path.exists(out) and os.path.samefile(installed.locate(case), out):
        raise CaseError(
            f"{out} is the case itself, whose comments and layout would be lost; choose another name"
        )
    write(data, out)
    click.echo(f"Wrote {out}: {summary(data)}")
