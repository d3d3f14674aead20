"""Every method on one case, and how far each is from the AC optimum."""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lmpcore.case.check import require_valid
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError, LmpError, LmpWarning
from lmpcore.network.arrays import Floats
from lmpcore.options import CHOICES, parse_options
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.pricer import price_once
from lmpcore.solvers.ipopt import load_cyipopt

# The options that state the problem. The others choose a method or split its prices.
_SHARED = ("flow_limit", "contingencies", "penalties")

# A true price below this many $/MWh counts as zero, where a relative error has no meaning.
_ZERO = 1e-6

# Two AC answers whose costs differ by more than this share are different local optima.
_SAME_COST = 1e-5


class Row(NamedTuple):
    """``against`` is the method that stands for the truth. ``failure`` is empty if this one gave prices."""

    method: str
    cost: float
    aea: float
    lmp_error: float
    rlmp_error: float
    voltage_error: float
    passes: int | None
    time: float
    solver: str
    against: str
    failure: str


class Comparison(NamedTuple):
    """``errors`` holds what each method that failed has raised."""

    name: str
    rows: list[Row]
    errors: dict[str, LmpError]

    def columns(self) -> dict[str, Any]:
        return dict(zip(Row._fields, map(list, zip(*self.rows, strict=True)), strict=True))


def run_methods(data: CaseData, genetic: bool, seed: int | None, options: dict[str, Any]) -> Comparison:
    methods = _methods(genetic, seed, options)
    # Work that only the first method would pay for is done before any is timed.
    require_valid(data)
    with suppress(LmpError):
        load_cyipopt()
    runs = {"ac": _run(data, methods["ac"])}
    if isinstance(runs["ac"][0], CaseError):  # `ac` refuses only what no method can use
        raise runs["ac"][0]
    runs = {name: runs.get(name) or _run(data, own) for name, own in methods.items()}
    results = {name: outcome for name, (outcome, _) in runs.items() if isinstance(outcome, Priced)}
    errors = {name: outcome for name, (outcome, _) in runs.items() if isinstance(outcome, LmpError)}
    against = next((name for name in ("ipopt", "ac") if name in results), "")
    _warn_of_other_optima(results, against)
    rows = []
    for name, (_, seconds) in runs.items():
        row = Row(name, np.nan, np.nan, np.nan, np.nan, np.nan, None, seconds, "", against, "")
        if result := results.get(name):
            row = row._replace(cost=result.cost, passes=result.iterations, solver=result.solver)
            rows.append(row._replace(**_distances(result, results[against])) if against else row)
        else:
            rows.append(row._replace(failure=str(errors[name])))
    return Comparison(data.name, rows, errors)


def _methods(genetic: bool, seed: int | None, options: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each method."""
    for name in options:
        if name not in _SHARED:
            raise CaseError(f"compare has no option {name}; it takes genetic, seed, {', '.join(_SHARED)}")
    if seed is not None and not genetic:
        raise CaseError("seed applies only to the genetic search; ask for that too, or leave the seed out")
    methods = {"ipopt": options | {"solver": "ipopt"}, "ac": options}
    if genetic:
        methods["genetic"] = options | {"solver": "genetic", "seed": seed}
    for model, schemes in CHOICES["losses"].items():
        for losses in schemes:
            methods[f"{model} {losses}"] = options | {"model": model, "losses": losses, "flow_limit": None}
    for own in methods.values():
        parse_options(own)
    return methods


def _run(data: CaseData, options: dict[str, Any]) -> tuple[Priced | LmpError, float]:
    started = time.perf_counter()
    try:
        outcome: Priced | LmpError = price_once(data, parse_options(options))
    except LmpError as error:
        outcome = error
    return outcome, time.perf_counter() - started


def _warn_of_other_optima(results: dict[str, Priced], against: str) -> None:
    for name in ("ac", "genetic"):
        if name in results:
            own, true = results[name].cost, results[against].cost
            if abs(own - true) > _SAME_COST * max(abs(true), 1.0):
                warnings.warn(
                    f"{name} and {against} ended at different local optima, of {own:,.2f} and {true:,.2f} "
                    f"$/h; the errors are distances from that of {against}",
                    LmpWarning,
                    stacklevel=4,
                )


def _distances(result: Priced, true: Priced) -> dict[str, Any]:
    """Means over the buses that have a price. AEA is equation 19 of Yu et al."""
    priced = ~np.isnan(true.lmp)
    size, gap = np.abs(true.lmp[priced]), np.abs(result.lmp - true.lmp)[priced]
    clear = size > _ZERO
    typical = size.mean() if clear.any() else np.nan
    return {
        "aea": _mean(gap[clear] / size[clear]),
        "lmp_error": _mean(gap / typical),
        "rlmp_error": _mean(np.abs(result.rlmp - true.rlmp)[priced] / typical),
        "voltage_error": _mean(np.abs(result.vm - true.vm)[priced]),
    }


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan
