"""The options of `lmpcore.price`, for every command that prices a case."""

from __future__ import annotations

import functools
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
        "help": "Outages to secure against: n-1, or branches such as 3,7,12.",
    },
    "penalties": {
        "metavar": "SPEC",
        "multiple": True,
        "help": "Prices at which limits give way: any of flow=$/MWh,voltage=$/h per p.u.,load_shed=$/MWh.",
    },
}


def pricing_options(*, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Adds the options to a command, which gets those that were given as ``options``, ready for `price`."""
    names = [name for name in _OPTIONS if name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(*arguments: Any, **values: Any) -> Any:
            given = {name: value for name in names if (value := values.pop(name)) not in (None, ())}
            options = {name: _READERS.get(name, lambda same: same)(value) for name, value in given.items()}
            return command(*arguments, options=options, **values)

        for name in reversed(names):
            click.option("--" + name.replace("_", "-"), **_OPTIONS[name])(run)
        return run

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


def _whole(text: str, option: str, remedy: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise CaseError(f"{option} cannot use {text!r}; {remedy}") from None


def _numbered_values(text: str, option: str, others: str) -> dict[int, float]:
    """Values by element number, from NUMBER=VALUE pairs or from a file."""
    if "=" in text and not os.path.isfile(text):
        pairs = list(_pairs(text, option, "1=0.5,4=0.5").items())
    elif os.path.isfile(os.path.expanduser(text)):
        pairs = _table_pairs(text, option)
    else:
        raise CaseError(f"{option} cannot use {text!r}; give {others}, pairs such as 1=0.5,4=0.5, or a file")
    values = {_whole(key, option, "number the elements as the case does"): value for key, value in pairs}
    if len(values) < len(pairs):
        raise CaseError(f"{option} lists an element twice in {text}; give each once")
    return values


def _table_pairs(path: str, option: str) -> list[tuple[str, float]]:
    from lmpcore.formats.tabular import read_table

    table = read_table(path)
    if len(table.header) != 2 or table.header[0].isdecimal():
        raise CaseError(f"{option}: {path} must have a header and two columns, such as bus and weight")
    return list(zip(table.text(0), table.numbers([1])[:, 0].tolist(), strict=True))


def _reference(text: str) -> Any:
    if text.strip().isdecimal():
        return int(text)
    return text if text == "load" else _numbered_values(text, "--reference", "a bus number, 'load'")


def _loss_distribution(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return _numbered_values(text, "--loss-distribution", "a number")


def _contingencies(text: str) -> Any:
    if text.lower() == "n-1":
        return "n-1"
    return [
        _whole(item, "--contingencies", "give n-1, or branch numbers such as 3,7") for item in text.split(",")
    ]


def _penalties(texts: tuple[str, ...]) -> Penalties:
    example = "flow=2000,voltage=100000,load_shed=10000"
    prices = _pairs(",".join(texts).replace("load-shed", "load_shed"), "--penalties", example)
    if unknown := prices.keys() - vars(Penalties()).keys():
        raise CaseError(f"--penalties has no {min(unknown)!r}; write it like {example}")
    return Penalties(**prices)


_READERS: dict[str, Callable[[Any], Any]] = {
    "reference": _reference,
    "loss_distribution": _loss_distribution,
    "contingencies": _contingencies,
    "penalties": _penalties,
}
