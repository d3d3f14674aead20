"""The options of `price`, `Market` and `simulate`, checked against each other."""

from __future__ import annotations

import dataclasses
import difflib
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from lmpcore.errors import CaseError, LmpWarning

# For each option, its values in each model that has it, the default first.
CHOICES: dict[str, dict[str, tuple[str, ...]]] = {
    "losses": {"linear": ("fnd", "none", "matrix"), "dc": ("none", "reference", "fnd", "vector", "matrix")},
    "solver": {
        "ac": ("auto", "osqp", "ipopt", "genetic"),
        "linear": ("auto", "osqp"),
        "dc": ("auto", "osqp"),
    },
    "flow_limit": {"ac": ("mva", "mw")},
    "reactive_reference": {"ac": ("local", "slack")},
}
MODELS = ("ac", "linear", "dc")


@dataclass(frozen=True)
class Penalties:
    """The prices at which limits give way. The default of each is None, which keeps that limit hard.

    Attributes:
        flow: $/h per MW or MVA over a rating, paid at each end of a branch and for each contingency.
        voltage: $/h per p.u. outside the band.
        load_shed: $/MWh of load that is not served.
        overload: $/h per MW or MVA in place of ``flow``, paid once for each branch on its worst excess.
        surplus: $/MWh of supply that nothing can absorb. No LMP falls below minus this.
    """

    flow: float | None = None
    voltage: float | None = None
    load_shed: float | None = None
    overload: float | None = None
    surplus: float | None = None

    def __post_init__(self) -> None:
        for name, price in vars(self).items():
            if price is not None and not (isinstance(price, Real) and 0 < float(price) < math.inf):
                raise CaseError(
                    f"the {name} penalty is {price!r}; give a positive price, or None for a hard limit"
                )
        if self.flow is not None and self.overload is not None:
            raise CaseError("the flow and overload penalties both price a rating; give one of them")


@dataclass(frozen=True, eq=False)
class Options:
    """Defaults are filled in. An option that the model does not have is None."""

    model: str = "ac"
    losses: str | None = None
    loss_distribution: Any = None
    solver: str | None = None
    seed: int | None = None
    flow_limit: str | None = None
    reference: Any = None
    reactive_reference: str | None = None
    contingencies: Any = None
    penalties: Penalties | None = None


def parse_options(given: dict[str, Any]) -> Options:
    known = [each.name for each in dataclasses.fields(Options)]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"the options are {', '.join(known)}"
            raise CaseError(f"there is no option {name}; {remedy}")
    values = {name: value for name, value in given.items() if value is not None}
    model = values["model"] = _choice("model", values.get("model"), MODELS, "")
    for name, by_model in CHOICES.items():
        if model in by_model:
            values[name] = _choice(name, values.get(name), by_model[model], f" with model={model!r}")
        elif name in values:
            raise CaseError(
                f"{name} does not apply to model={model!r}; "
                f"leave it out, or use model={_either(list(by_model))}"
            )
    if isinstance(listed := values.get("contingencies"), Iterable) and not isinstance(listed, str):
        values["contingencies"] = tuple(listed)  # It is read again for each set of outages.
    options = Options(**values)
    _check_companions(options)
    return options


def _either(values: Sequence[str]) -> str:
    *first, last = map(repr, values)
    return f"{', '.join(first)} or {last}" if first else last


def _choice(name: str, value: Any, allowed: Sequence[str], context: str) -> str:
    if value is None:
        return allowed[0]
    if not isinstance(value, str) or value not in allowed:
        raise CaseError(f"{name}={value!r} does not apply{context}; use {_either(allowed)}")
    return value


def _check_companions(options: Options) -> None:
    if options.loss_distribution is not None and options.losses not in ("vector", "matrix"):
        raise CaseError(
            "loss_distribution applies only to losses='vector' or 'matrix'; leave it out or use one"
        )
    if options.seed is not None:
        if options.solver != "genetic":
            raise CaseError("seed applies only to solver='genetic'; the other solvers use no random numbers")
        if not isinstance(options.seed, Integral) or options.seed < 0:
            raise CaseError(f"seed is {options.seed!r}; give a whole number from 0")
    if options.penalties is not None and not isinstance(options.penalties, Penalties):
        raise CaseError("penalties must be lmpcore.Penalties(flow=..., voltage=..., load_shed=...) or None")
    if options.model == "dc" and options.penalties and options.penalties.voltage:
        message = (
            "the voltage penalty is ignored, since model='dc' has no voltages; leave it out, or use 'ac'"
        )
        warnings.warn(message, LmpWarning, stacklevel=4)
