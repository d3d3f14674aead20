"""``lmpcore report``."""

from __future__ import annotations

from typing import Any

import click

from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.option("--out", required=True, metavar="FILE.html", help="The page to write.")
@click.option(
    "--coordinates",
    metavar="FILE",
    help="A table of bus, x and y for the map.  [default: the case's own, or a computed layout]",
)
@pricing_options()
def report(case: str, out: str, coordinates: str | None, options: dict[str, Any]) -> None:
    """Write one self-contained HTML page about the prices of CASE."""
    from lmpcore.api import market
    from lmpcore.views.report import destination

    path = destination(out)  # Checked before the case is priced, which may take a while.
    market.price(case, **options).report(path, coordinates=coordinates)
    click.echo(f"Wrote {out}")
