"""``lmpcore explain``."""

from __future__ import annotations

from typing import Any

import click

from lmpcore.cli.folders import HUBS, is_simulation, refuse_options, span_options
from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.argument("bus", required=False)
@click.option("--reserve", metavar="NAME", help="Explain this reserve's price, and not a bus's.")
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
    bus: str | None,
    reserve: str | None,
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
    from lmpcore.api.result import Result
    from lmpcore.api.simulate import open_simulation
    from lmpcore.case.index import index_of

    if (bus is None) == (reserve is None):
        raise click.UsageError("give either BUS or --reserve")
    if reserve is not None:
        refuse_options({"price": None if price == "lmp" else price}, "is for a bus, and not for a reserve")
    place = bus or reserve or ""
    element: Any = int(place) if place.isdecimal() else place

    def account(result: Result) -> Any:
        return result.explain_reserve(element) if bus is None else result.explain(element, price)

    if not is_simulation(case, options):
        refuse_options(
            {"at": at, "position": position} | span, f"is for a simulation's folder, and {case} is none"
        )
        data = data_of(grid := read(case))
        if bus is not None:  # A slip need not wait for the solver.
            element = int(data.bus_labels[index_of(data, "bus").read(bus)])
        click.echo(account(market.price(grid, **options)))
    elif at is not None or position is not None:
        refuse_options(span, "is for a mean over time, and not for one interval")
        click.echo(account(open_simulation(case).result(at, position=position)))
    else:
        refuse_options(
            {"price": None if price == "lmp" else price, "reserve": reserve},
            "needs an interval, which --at names",
        )
        click.echo(open_simulation(case).price_difference(place, span.pop("against") or "system", **span))
