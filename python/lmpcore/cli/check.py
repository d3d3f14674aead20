"""``lmpcore check``."""

from __future__ import annotations

import click

from lmpcore.cli.outcomes import BAD_INPUT
from lmpcore.cli.pricing_options import changed_case, table_options


@click.command()
@click.argument("case")
@table_options
@click.pass_context
def check(context: click.Context, case: str, tables: tuple[str, ...], enable: tuple[str, ...]) -> None:
    """List everything that stops CASE from being priced, and the power mismatch of its stored state."""
    from lmpcore.api.case import data_of, summary
    from lmpcore.case.check import cautions, count_text, problems
    from lmpcore.case.state import mismatch_text

    data = data_of(changed_case(case, tables, enable, refuse=False))
    click.echo(f"{data.name}: {summary(data)}")
    if mismatch := mismatch_text(data):
        click.echo(mismatch)
    for caution in cautions(data):
        click.echo(f"Warning: {caution}", err=True)
    if found := problems(data):
        click.echo("\n".join(f"  {problem}" for problem in found))
        click.echo(f"Error: {data.name} has {count_text(found)}.", err=True)
        context.exit(BAD_INPUT)
    click.echo("No problems found.")
