"""``lmpcore simulate`` and ``lmpcore export``."""

from __future__ import annotations

import time
import warnings
from typing import TYPE_CHECKING, Any

import click

from lmpcore.cli import outcomes
from lmpcore.cli.pricing_options import pricing_options

if TYPE_CHECKING:
    from lmpcore.studies.simulation.result import Simulated

_LISTED = 5


@click.command()
@click.argument("case")
@click.option(
    "--loads", metavar="FILE", required=True, help="A row per interval: scale, or MW by area or by bus."
)
@click.option("--out", metavar="DIR", required=True, help="The folder for the results.")
@click.option(
    "--reactive-loads", metavar="FILE", help="Like the loads, in MVAr.  [default: follows the loads]"
)
@click.option("--availability", metavar="FILE", help="The most MW of each generator.")
@click.option("--offers", metavar="FILE", help="The $/MWh of each generator.")
@click.option("--outages", metavar="FILE", help="Branches and generators out of service.")
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/2025."
)
@click.option("--timezone", metavar="NAME", help="The zone of the times, such as America/New_York.")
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
    from lmpcore.studies.simulation import driver, parts

    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ intervals failed")  # The summary says so.
            simulation = driver.simulate(data_of(case), options, **arguments)
    except KeyboardInterrupt as interrupt:
        for note in getattr(interrupt, "__notes__", ()):
            click.echo(note, err=True)
        raise
    click.echo(f"{simulation.name}: {simulation.tally()} ({time.perf_counter() - started:.1f} s)")
    _list_failures(simulation)
    click.echo(f"Results are in {arguments['out']}")
    found = set(simulation.status["status"])
    for statuses, code in (
        ({parts.NOT_CONVERGED, parts.ERROR}, outcomes.NOT_CONVERGED),
        ({parts.INFEASIBLE}, outcomes.INFEASIBLE),
        ({parts.BAD_INPUT}, outcomes.BAD_INPUT),
    ):
        if found & statuses:
            click.get_current_context().exit(code)


def _list_failures(simulation: Simulated) -> None:
    failed, labels = simulation.failed(), simulation.labels.as_written()
    if len(failed):
        click.echo(f"{len(failed):,} failed, with NaN prices:")
    for row in failed.index[:_LISTED]:
        # The first reason is given in full. The others are mostly like it.
        status, reason = failed["status"][row], failed["reason"][row].splitlines()
        shown = "\n    ".join(reason) if row == failed.index[0] else " ".join(map(str.strip, reason[:2]))
        click.echo(f"  {labels[row]}  {status}: {shown}")
    if len(failed) > _LISTED:
        click.echo(f"  and {len(failed) - _LISTED:,} more, whose reasons are in the status table")


@click.command()
@click.argument("folder")
@click.argument("out")
@click.option(
    "--bus", "buses", type=int, multiple=True, help="A bus to export; may be repeated.  [default: all]"
)
def export(folder: str, out: str, buses: tuple[int, ...]) -> None:
    """Write a simulation's prices in the long form of gridstatus.

    OUT ends in .csv, .csv.gz or .parquet. Its columns are Interval Start, Location, LMP, Energy,
    Congestion, Loss and Voltage.
    """
    from lmpcore.studies.simulation.result import open_folder

    simulation = open_folder(folder)
    simulation.export(out, buses or None)
    click.echo(f"Wrote {out}: {simulation.tally()}")
