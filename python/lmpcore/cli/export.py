"""``lmpcore export``."""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import click

from lmpcore.cli.folders import FTRS, HUBS, refuse_options, span_options
from lmpcore.errors import CaseError

_SPAN = ("period", "start", "end")
_STORED = (
    "status",
    "dispatch",
    "constraints",
    "flows",
    "loads",
    "shed",
    "curtailment",
    "commitment",
    "storage",
    "reserve_prices",
    "repairs",
)


def _settled(member: str) -> Callable[..., Any]:
    return lambda simulation, **given: getattr(simulation.settlement(**given), member)


# For each table but the prices: how a `Simulation` gives it, and the options that it takes.
_TABLES: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    **{name: (attrgetter(name), ()) for name in _STORED},
    "hubs": (lambda simulation, **given: simulation.hub_prices(**given), ("hubs", *_SPAN)),
    "congestion": (lambda simulation, **given: simulation.congestion(**given), ("by", *_SPAN)),
    "settlement": (_settled("periods"), ("ftrs", *_SPAN)),
    "payments": (_settled("loads"), ("by", *_SPAN)),
    "revenues": (_settled("generators"), ("by", *_SPAN)),
    "storage_revenues": (_settled("storage"), ("by", *_SPAN)),
    "ftrs": (_settled("ftrs"), ("ftrs", *_SPAN)),
}


@click.command()
@click.argument("folder")
@click.argument("out")
@click.option(
    "--table",
    type=click.Choice(["prices", *_TABLES]),
    default="prices",
    help="Which table.  [default: prices]",
)
@click.option("--bus", "buses", multiple=True, help="A bus to export; may be repeated.  [default: all]")
@click.option("--period", metavar="NAME", help="Group intervals by hour, day, week, month or year.")
@click.option("--by", metavar="NAME", help="Group by area, zone or a units' column; element or contingency.")
@span_options
@HUBS
@FTRS
def export(folder: str, out: str, table: str, buses: tuple[str, ...], **given: Any) -> None:
    """Write a table of the simulation in FOLDER to OUT, which ends in .csv, .csv.gz or .parquet.

    Prices are in the long form of gridstatus: Interval Start, Location, LMP, Energy, Congestion, Loss and
    Voltage. The other tables are as Python gives them.
    """
    from lmpcore.api.simulation import Simulation
    from lmpcore.studies.simulation.export import write_frame
    from lmpcore.studies.simulation.result import open_folder

    make, taken = _TABLES.get(table, (None, ()))
    spare = {name: value for name, value in given.items() if name not in taken}
    refuse_options(spare | {"bus": (make and buses) or None}, f"does not apply to --table {table}")
    if table == "ftrs" and given["ftrs"] is None:
        raise click.UsageError("--table ftrs needs the rights; give --ftrs FILE")
    simulated = open_folder(folder)
    if make is None:
        simulated.export(out, [int(bus) if bus.isdecimal() else bus for bus in buses] or None)
    else:
        path, period = simulated.destination(out), given["period"]
        given["period"] = int(period) if period and period.isdecimal() else period
        if table == "settlement" and period is None:
            given["period"] = len(simulated)
        found = make(Simulation(simulated), **{name: given[name] for name in taken if given[name]})
        if found is None:
            raise CaseError(f"{folder} has no {table}; stores run only where --horizon couples the intervals")
        write_frame(path, found)
    click.echo(f"Wrote {out}: {simulated.tally()}")
