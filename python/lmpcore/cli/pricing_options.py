"""The options of `lmpcore.price`, for every command that prices a case."""

from __future__ import annotations

import csv
import functools
import logging
import os
from collections.abc import Callable, Collection
from typing import Any

import click

from lmpcore.errors import CaseError
from lmpcore.options import CHOICES, MODELS, Penalties

Command = Callable[..., Any]


def _choices(name: str) -> click.Choice[str]:
    return click.Choice(list(dict.fromkeys(value for own in CHOICES[name].values() for value in own)))


_WEIGHTS = "weights as BUS=WEIGHT,BUS=WEIGHT or as a table file of those two columns"
_OPTIONS: dict[str, dict[str, Any]] = {
    "model": {"type": click.Choice(MODELS), "help": "The network model.  [default: ac]"},
    "losses": {
        "type": _choices("losses"),
        "help": "The loss scheme.  [default: fnd for linear, none for dc]",
    },
    "loss_distribution": {
        "metavar": "SPEC",
        "help": f"For vector losses, bus {_WEIGHTS}. For matrix losses, the from end's share: one number, "
        "or by branch in the same ways.",
    },
    "solver": {"type": _choices("solver"), "help": "ipopt and genetic are for ac.  [default: auto]"},
    "seed": {"type": int, "help": "The seed of the genetic solver."},
    "flow_limit": {"type": _choices("flow_limit"), "help": "What a rating limits in ac.  [default: mva]"},
    "reference": {
        "metavar": "SPEC",
        "help": f"Where the energy component is read: a bus, 'load', or {_WEIGHTS}.  [default: the case's]",
    },
    "reactive_reference": {
        "type": _choices("reactive_reference"),
        "help": "Where reactive power comes from in the components of ac.  [default: local]",
    },
    "contingencies": {
        "metavar": "SPEC",
        "help": "Outages to secure against: n-1, branches such as 3,7,12, a table file of contingency, "
        "branch and generator, or a MATPOWER contab.",
    },
    "penalties": {
        "metavar": "SPEC",
        "multiple": True,
        "help": "Prices at which limits give way, such as overload=2000,load_shed=10000: flow, overload, "
        "load_shed and surplus in $/MWh, and voltage in $/h per p.u.",
    },
}


def table_options(command: Command) -> Command:
    """Adds --with and --enable, which a command gets as ``tables`` and ``enable`` for `changed_case`."""
    click.option(
        "--enable",
        metavar="LIST",
        multiple=True,
        help="MATPOWER's own fields to model: any of reserves,interfaces,ramps.",
    )(command)
    return click.option(
        "--with",
        "tables",
        metavar="PATH",
        multiple=True,
        help="A folder, workbook or file of tables to lay over the case; may be repeated.",
    )(command)


def changed_case(case: str, tables: tuple[str, ...], enable: tuple[str, ...], *, refuse: bool = True) -> Any:
    """The `Case`. Without ``refuse``, the faults of its new tables are left for the check to list."""
    from lmpcore.api.case import Case, data_of, read
    from lmpcore.formats import overlay

    grid = read(case, enable=[word.strip() for words in enable for word in words.split(",")])
    for path in tables:
        grid = grid.with_tables(path) if refuse else Case(overlay(data_of(grid), path))
    return grid


def _log_passes(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        logger, handler = logging.getLogger("lmpcore.solver"), logging.StreamHandler()
        context.call_on_close(functools.partial(logger.setLevel, logger.level))
        context.call_on_close(functools.partial(logger.removeHandler, handler))
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)


def pricing_options(*, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Adds the options to a command, which gets those that were given as ``options``, ready for `price`.

    Its ``case`` becomes a `Case` if --with or --enable is given.
    """
    names = [name for name in _OPTIONS if name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(case: Any, tables: tuple[str, ...], enable: tuple[str, ...], **values: Any) -> Any:
            case = changed_case(case, tables, enable) if tables or enable else case
            given = {name: value for name in names if (value := values.pop(name)) not in (None, ())}
            options = given | {name: _READERS[name](given[name], case) for name in given if name in _READERS}
            return command(case=case, options=options, **values)

        for name in reversed(names):
            click.option("--" + name.replace("_", "-"), **_OPTIONS[name])(run)
        click.option(
            "--verbose",
            is_flag=True,
            expose_value=False,
            callback=_log_passes,
            help="Write a line for each pass of the solver to standard error.",
        )(run)
        return table_options(run)

    return decorate


def _pairs(text: str, option: str, example: str) -> dict[str, float]:
    pairs: dict[str, float] = {}
    for item in text.split(","):
        key, _, value = (part.strip() for part in item.partition("="))
        if key in pairs:
            raise CaseError(f"{option} gives {key} twice; give it once")
        try:
            pairs[key] = float(value)
        except ValueError:
            raise CaseError(f"{option} cannot use {item!r}; write it like {example}") from None
    return pairs


def _numbers(texts: Collection[str], option: str, table: str, case: Any) -> list[int]:
    """The numbers of these elements of the case, which is read only if one is given by its name."""
    from lmpcore.api.case import data_of
    from lmpcore.case.index import index_of

    if all(text.strip().isdecimal() for text in texts):
        return list(map(int, texts))
    data, numbers = data_of(case), []
    for text in texts:
        try:
            at = index_of(data, table).read(text)
        except CaseError as error:
            raise CaseError(f"{option} cannot use {text!r}: {error}") from None
        numbers.append(int(data.bus_labels[at]) if table == "bus" else at + 1)
    return numbers


def _numbered_values(text: str, option: str, others: str, table: str, case: Any) -> dict[int, float]:
    """Values by element number, from ELEMENT=VALUE pairs or from a file."""
    if "=" in text and not os.path.isfile(text):
        pairs = list(_pairs(text, option, "1=0.5,4=0.5").items())
    elif os.path.isfile(os.path.expanduser(text)):
        pairs = _table_pairs(text, option)
    else:
        raise CaseError(f"{option} cannot use {text!r}; give {others}, pairs such as 1=0.5,4=0.5, or a file")
    numbers = _numbers([key for key, _ in pairs], option, table, case)
    if len(set(numbers)) < len(pairs):
        raise CaseError(f"{option} lists an element twice in {text}; give each once")
    return {number: value for number, (_, value) in zip(numbers, pairs, strict=True)}


def _table_pairs(path: str, option: str) -> list[tuple[str, float]]:
    from lmpcore.formats.tabular import read_table

    table = read_table(path)
    if len(table.header) != 2 or table.header[0].isdecimal():
        raise CaseError(f"{option}: {path} must have a header and two columns, such as bus and weight")
    return list(zip(table.text(0), table.numbers([1])[:, 0].tolist(), strict=True))


def _reference(text: str, case: Any) -> Any:
    if text == "load":
        return text
    if "=" not in text and (text.strip().isdecimal() or not os.path.isfile(os.path.expanduser(text))):
        try:
            return _numbers([text], "--reference", "bus", case)[0]
        except CaseError as error:
            raise CaseError(f"{error}. Otherwise give 'load', pairs such as 1=0.5,4=0.5, or a file") from None
    return _numbered_values(text, "--reference", "a bus, 'load'", "bus", case)


def _loss_distribution(text: str, case: Any) -> Any:
    table = "branch" if click.get_current_context().params.get("losses") == "matrix" else "bus"
    try:
        return float(text)
    except ValueError:
        return _numbered_values(text, "--loss-distribution", "a number", table, case)


def _contingencies(text: str, case: Any) -> Any:
    from lmpcore.api.case import data_of
    from lmpcore.formats.contingencies import is_contingency_file, read_contingencies

    if text.lower() == "n-1":
        return "n-1"
    if not text.isdecimal() and (is_contingency_file(text) or text.startswith("contab")):
        return read_contingencies(data_of(case), text)
    try:
        return _numbers(next(csv.reader([text]), [""]), "--contingencies", "branch", case)
    except CaseError as error:
        raise CaseError(f"{error}. Otherwise give n-1, or the path of a file") from None


def _penalties(texts: tuple[str, ...], _: Any) -> Penalties:
    example = "flow=2000,voltage=100000,load_shed=10000"
    prices = _pairs(",".join(texts).replace("load-shed", "load_shed"), "--penalties", example)
    if unknown := prices.keys() - vars(Penalties()).keys():
        raise CaseError(f"--penalties has no {min(unknown)!r}; write it like {example}")
    return Penalties(**prices)


_READERS: dict[str, Callable[[Any, Any], Any]] = {
    "reference": _reference,
    "contingencies": _contingencies,
    "loss_distribution": _loss_distribution,
    "penalties": _penalties,
}
