"""``lmpcore explain``."""

from __future__ import annotations

from typing import Any

import click

from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.argument("bus", type=int)
@click.option(
    "--price", type=click.Choice(["lmp", "rlmp"]), default="lmp", help="Which price.  [default: lmp]"
)
@pricing_options()
def explain(case: str, bus: int, price: str, options: dict[str, Any]) -> None:
    """Say why BUS of CASE has its price."""
    from lmpcore.api import market
    from lmpcore.api.case import data_of, read
    from lmpcore.case.edits import positions

    grid = read(case)
    positions(data_of(grid), "bus", [bus])  # A mistyped number need not wait for the solver.
    click.echo(market.price(grid, **options).explain(bus, price))
