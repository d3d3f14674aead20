"""``lmpcore compare``."""

from __future__ import annotations

import json
import sys
from typing import Any

import click

from lmpcore.cli.pricing_options import pricing_options

_FORMAT, _VERSION = "lmpcore comparison", 1


@click.command()
@click.argument("case")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="For reading, or for a program.  [default: table]",
)
@click.option("--genetic", is_flag=True, help="Run the genetic search too, which is slow.")
@pricing_options(
    without=("model", "losses", "loss_distribution", "solver", "reference", "reactive_reference")
)
def compare(case: str, form: str, genetic: bool, options: dict[str, Any]) -> None:
    """Price CASE by every method, and show how far each is from the AC optimum.

    The optimum is IPOPT's where that is installed, and otherwise that of ac. A method that fails gets a row
    with the reason; the command fails only if all do.
    """
    from lmpcore.api.case import data_of
    from lmpcore.formats.tabular import write_csv
    from lmpcore.pricing.export import plain_number
    from lmpcore.studies.compare import run_methods
    from lmpcore.views.comparison import print_comparison

    found = run_methods(data_of(case), genetic, options.pop("seed", None), options)
    if form == "table":
        print_comparison(found, sys.stdout)
    elif form == "csv":
        write_csv(sys.stdout, found.columns())
    else:
        records = [{name: plain_number(cell) for name, cell in row._asdict().items()} for row in found.rows]
        head = {"format": _FORMAT, "version": _VERSION, "case": found.name}
        click.echo(json.dumps(head | {"methods": records}, indent=1, allow_nan=False))
    if len(found.errors) == len(found.rows):
        raise found.errors["ac"]
