"""``lmpcore simulate``."""

from __future__ import annotations

import sys
import time
import warnings
from typing import Any

import click

from lmpcore.cli import outcomes
from lmpcore.cli.pricing_options import pricing_options


@click.command()
@click.argument("case")
@click.option(
    "--loads",
    metavar="FILE",
    help="A row per interval: scale, or MW by area or by bus. PyPSA files have their own.",
)
@click.option("--out", metavar="DIR", required=True, help="The folder for the results.")
@click.option(
    "--reactive-loads", metavar="FILE", help="Like the loads, in MVAr.  [default: follows the loads]"
)
@click.option("--availability", metavar="FILE", help="The most MW of each generator.")
@click.option("--minimum", metavar="FILE", help="The least MW of each generator.")
@click.option("--offers", metavar="FILE", help="The $/MWh of each generator.")
@click.option("--outages", metavar="FILE", help="Branches and generators out of service.")
@click.option("--ratings", metavar="FILE", help="The MVA rating of each branch.")
@click.option("--requirements", metavar="FILE", help="The MW of each reserve.")
@click.option("--commitment", metavar="FILE|optimal", help="1 or 0 for each generator, or the cheapest.")
@click.option("--mip-gap", type=float, help="How far from optimal will do.  [default: 0.003]")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each horizon's optimal commitment.")
@click.option("--horizon", metavar="LENGTH", help="Clear this many intervals together, or a time such as 1D.")
@click.option("--lookahead", metavar="LENGTH", help="Clear this much more with each horizon, and drop it.")
@click.option(
    "--restart", metavar="LENGTH", help="Begin afresh this often, so that stretches run side by side."
)
@click.option("--initial", metavar="DIR", help="Start from the final state of this earlier simulation.")
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/2025."
)
@click.option("--timezone", metavar="NAME", help="The zone of the times, such as America/New_York.")
@click.option("--interval", metavar="LENGTH", help="Such as 30min.  [default: up to the next time, or 1h]")
@click.option("--workers", type=click.IntRange(min=1), help="Processes to use.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler whose workers do the pricing.")
@click.option("--progress/--no-progress", default=True, help="Show progress on standard error.")
@pricing_options()
def simulate(case: str, options: dict[str, Any], **arguments: Any) -> None:
    """Price a series of intervals into a folder of Parquet files.

    Tables are CSV, Excel or Parquet files. Run the same command again to resume after a stop.

    An interval that fails does not stop the others. The exit status is then 4 if any did not converge,
    else 3 if any was infeasible, else 2.
    """
    from lmpcore.api.case import data_of
    from lmpcore.studies.simulation import driver, tables
    from lmpcore.views.simulation_summary import print_summary

    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ intervals failed")  # The summary says so.
            simulation = driver.simulate(data_of(case), options, **arguments)
    except KeyboardInterrupt as interrupt:
        for note in getattr(interrupt, "__notes__", ()):
            click.echo(note, err=True)
        raise
    print_summary(simulation, sys.stdout, f" ({time.perf_counter() - started:.1f} s)")
    click.echo(f"Results are in {arguments['out']}")
    found = set(simulation.status["status"])
    for statuses, code in (
        ({tables.NOT_CONVERGED, tables.ERROR}, outcomes.NOT_CONVERGED),
        ({tables.INFEASIBLE}, outcomes.INFEASIBLE),
        ({tables.BAD_INPUT}, outcomes.BAD_INPUT),
    ):
        if found & statuses:
            click.get_current_context().exit(code)
