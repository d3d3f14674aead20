"""The series that a case brings along, as the defaults of a simulation."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError, LmpWarning


def with_own_series(
    data: CaseData, options: dict[str, Any], arguments: dict[str, Any]
) -> tuple[CaseData, dict[str, Any], dict[str, Any]]:
    """The case without its series, and the options and arguments with them wherever none was given."""
    own = {name: value for name, value in data.series.items() if arguments.get(name) is None}
    if arguments.get("loads") is None and "loads" not in own:
        raise CaseError(f"{data.name} has no time series of its own; give loads (--loads)")
    if not data.series:
        return data, options, arguments
    options = options | {"model": options.get("model") or own.pop("model")}
    own.pop("model", None)
    if options["model"] == "dc" or "loads" not in own:
        own.pop("reactive_loads", None)
    if arguments.get("horizon") is None and own.pop("commitment", None):
        _warn("without a horizon, the committable units are on in every interval")
    for name, values in (
        ("loads", data.bus[:, c.PD]),
        ("availability", data.gen[:, c.PMAX]),
        ("minimum", data.gen[:, c.PMIN]),
        ("offers", data.p_cost.c1),
        ("ratings", data.branch[:, c.RATE_A]),
    ):
        if name in own:
            at = [int(column.rpartition(" ")[2]) - 1 for column in own[name].columns]
            if not np.allclose(values[at], own[name].iloc[0]):
                _warn(f"the case's own series of {name} takes the place of what was changed; give {name}")
    return data.replace(series={}), options, arguments | own


def _warn(message: str) -> None:
    warnings.warn(message, LmpWarning, stacklevel=5)
