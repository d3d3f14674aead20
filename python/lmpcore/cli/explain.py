"""``lmpcore explain``."""

from __future__ import annotations

from typing import Any

import click

from lmpcore.cli.folders import HUBS, is_simulation, refuse_options, span_options
from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.argument("bus")
@click.option(
    "--price", type=click.Choice(["lmp", "rlmp"]), default="lmp", help="Which price.  [default: lmp]"
)
@click.option("--at", metavar="TIME", help="The interval of a simulation, by its label.")
@click.option("--position", type=int, help="The interval of a simulation, counted from 0.")
@click.option("--against", metavar="PLACE", help="What to compare BUS with over time.  [default: system]")
@HUBS
@span_options
@pricing_options()
def explain(
    case: str,
    bus: str,
    price: str,
    at: str | None,
    position: int | None,
    options: dict[str, Any],
    **span: Any,
) -> None:
    """Say why BUS of CASE has its price. Give its number or its name.

    CASE may be a simulation's folder. Then --at names an interval. Without it, the mean LMP of BUS is
    compared with that of another place, and both may be a hub, 'area 2' or 'zone 1'.
    """
    from lmpcore.api import market
    from lmpcore.api.case import data_of, read
    from lmpcore.api.simulate import open_simulation
    from lmpcore.case.edits import index_of

    if not is_simulation(case, options):
        refuse_options(
            {"at": at, "position": position} | span, f"is for a simulation's folder, and {case} is none"
        )
        grid = read(case)
        data = data_of(grid)
        number = int(data.bus_labels[index_of(data, "bus").read(bus)])  # A slip need not wait for the solver.
        click.echo(market.price(grid, **options).explain(number, price))
    elif at is not None or position is not None:
        refuse_options(span, "is for a mean over time, and not for one interval")
        element: Any = int(bus) if bus.isdecimal() else bus
        click.echo(open_simulation(case).result(at, position=position).explain(element, price))
    else:
        refuse_options({"price": None if price == "lmp" else price}, "needs an interval, which --at names")
        click.echo(open_simulation(case).price_difference(bus, span.pop("against") or "system", **span))
