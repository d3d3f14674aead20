"""``lmpcore check``."""

from __future__ import annotations

import click

from lmpcore.cli.outcomes import BAD_INPUT


@click.command()
@click.argument("case")
@click.pass_context
def check(context: click.Context, case: str) -> None:
    """List everything that stops CASE from being priced."""
    from lmpcore.case.check import cautions, count_text, problems
    from lmpcore.formats import read

    grid = read(case)
    click.echo(f"{grid.name}: {grid._summary()}")
    for caution in cautions(grid._data):
        click.echo(f"Warning: {caution}", err=True)
    if found := problems(grid._data):
        click.echo("\n".join(f"  {problem}" for problem in found))
        click.echo(f"Error: {grid.name} has {count_text(found)}.", err=True)
        context.exit(BAD_INPUT)
    click.echo("No problems found.")
