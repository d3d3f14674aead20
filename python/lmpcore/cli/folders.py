"""What the commands that read a simulation's folder share."""

from __future__ import annotations

import os
from typing import Any

import click

from lmpcore.cli.pricing_options import Command
from lmpcore.errors import CaseError

HUBS = click.option("--hubs", metavar="SPEC", help="area, zone, or a table of hub, bus and weight.")
FTRS = click.option("--ftrs", metavar="FILE", help="Transmission rights: a table of source, sink and mw.")


def span_options(command: Command) -> Command:
    command = click.option("--end", metavar="TIME", help="The first interval to leave out.")(command)
    return click.option("--start", metavar="TIME", help="The first interval to count.")(command)


def is_simulation(path: Any, options: dict[str, Any]) -> bool:
    """Whether a command's CASE is a simulation's folder, which has its own pricing ``options``."""
    from lmpcore.studies.simulation.parts import MANIFEST

    if not isinstance(path, str) or not os.path.isfile(os.path.join(os.path.expanduser(path), MANIFEST)):
        return False
    refuse_options(options, f"cannot change the stored prices of {path}")
    return True


def refuse_options(given: dict[str, Any], reason: str) -> None:
    for name, value in given.items():
        if value is not None:
            raise CaseError(f"--{name.replace('_', '-')} {reason}; leave it out")
