"""``lmpcore convert``."""

from __future__ import annotations

import os

import click

from lmpcore.cli.pricing_options import changed_case, table_options
from lmpcore.errors import CaseError


@click.command()
@click.argument("case")
@click.argument("out")
@click.option("--template", is_flag=True, help="Write only a table of offers, with prices to fill in.")
@table_options
def convert(case: str, out: str, template: bool, tables: tuple[str, ...], enable: tuple[str, ...]) -> None:
    """Save CASE in another format.

    OUT ends in .m, .m.gz, .mat or .xlsx. Without a suffix it is a folder of CSV files.
    """
    from lmpcore.api.case import data_of, read, summary
    from lmpcore.formats import installed, write

    if template:
        file = read(changed_case(case, tables, enable)).write_template(out)
        click.echo(f"Wrote {file}. Fill in its prices, and price the case with: --with {out}")
        return
    data = data_of(changed_case(case, tables, enable))
    if os.path.exists(out) and os.path.samefile(installed.locate(case), out):
        raise CaseError(
            f"{out} is the case itself, whose comments and layout would be lost; choose another name"
        )
    if os.path.exists(out) and any(os.path.samefile(os.path.expanduser(path), out) for path in tables):
        raise CaseError(f"{out} holds the tables of --with, which would be lost; choose another name")
    write(data, out)
    click.echo(f"Wrote {out}: {summary(data)}")
