"""``lmpcore report``."""

from __future__ import annotations

import os
from typing import Any

import click

from lmpcore.cli.folders import FTRS, HUBS, is_simulation, refuse_options
from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.option(
    "--out",
    metavar="FILE.html",
    help="The page to write.  [default for a simulation: report.html in its folder]",
)
@click.option(
    "--coordinates",
    metavar="FILE",
    help="A table of bus, x and y for the map.  [default: the case's own, or a computed layout]",
)
@HUBS
@click.option(
    "--by", metavar="NAME", help="Group a simulation's units by area, zone or one of their columns."
)
@FTRS
@pricing_options()
def report(
    case: str, out: str | None, coordinates: str | None, options: dict[str, Any], **given: Any
) -> None:
    """Write one self-contained HTML page about the prices of CASE, which may be a simulation's folder."""
    from lmpcore.views.report import destination

    if is_simulation(case, options):
        from lmpcore.api.simulate import open_simulation

        refuse_options({"coordinates": coordinates}, "is for the map of one interval")
        out = out or os.path.join(case, "report.html")
        open_simulation(case).report(out, **given)
    else:
        from lmpcore.api import market

        refuse_options(given, "is for a simulation's folder")
        if out is None:
            raise click.MissingParameter(param_hint="'--out'", param_type="option")
        path = destination(out)  # Checked before the case is priced, which may take a while.
        market.price(case, **options).report(path, coordinates=coordinates)
    click.echo(f"Wrote {out}")
