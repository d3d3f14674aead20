"""``lmpcore explain``."""

from __future__ import annotations

from typing import Any

import click

from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.argument("bus")
@click.option(
    "--price", type=click.Choice(["lmp", "rlmp"]), default="lmp", help="Which price.  [default: lmp]"
)
@pricing_options()
def explain(case: str, bus: str, price: str, options: dict[str, Any]) -> None:
    """Say why BUS of CASE has its price. Give its number or its name."""
    from lmpcore.api import market
    from lmpcore.api.case import data_of, read
    from lmpcore.case.edits import index_of

    grid = read(case)
    data = data_of(grid)
    number = int(data.bus_labels[index_of(data, "bus").read(bus)])  # A slip need not wait for the solver.
    click.echo(market.price(grid, **options).explain(number, price))
