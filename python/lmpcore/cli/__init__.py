"""The command line. Each command has a file, and imports what it needs only when it runs."""

from __future__ import annotations

import click

from lmpcore.cli import cases, check, compare, convert, explain, export, price, report, simulate
from lmpcore.cli.outcomes import ReportingGroup


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        try:
            click.echo(f"lmpcore {metadata.version('lmpcore')}")
        except metadata.PackageNotFoundError:
            click.echo("lmpcore, run from its source without being installed")
        context.exit()


@click.group(cls=ReportingGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and exit.",
)
def main() -> None:
    """Active and reactive nodal electricity prices, each traced to its causes.

    CASE is the name of an installed case such as pjm5, an Excel workbook, a folder of CSV files, or a file of
    MATPOWER, PSS/E, CGMES, UCTE, IIDM, PyPSA or pandapower.

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 not converged, 130 interrupted.
    """


main.add_command(price.price)
main.add_command(explain.explain)
main.add_command(report.report)
main.add_command(compare.compare)
main.add_command(simulate.simulate)
main.add_command(export.export)
main.add_command(check.check)
main.add_command(convert.convert)
main.add_command(cases.cases)
