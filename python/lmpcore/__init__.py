"""Active and reactive nodal electricity prices, each traced to its causes."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lmpcore.errors import CaseError, ConvergenceError, InfeasibleError, LmpError, LmpWarning

if TYPE_CHECKING:
    from lmpcore.case import Case
    from lmpcore.formats import read
    from lmpcore.market import Market, price, sensitivities
    from lmpcore.options import Penalties
    from lmpcore.pricing.result import Result
    from lmpcore.studies.compare import compare
    from lmpcore.studies.simulation.driver import simulate
    from lmpcore.studies.simulation.result import Simulation, open_simulation

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "Case": "lmpcore.case",
    "Market": "lmpcore.market",
    "Penalties": "lmpcore.options",
    "Result": "lmpcore.pricing.result",
    "Simulation": "lmpcore.studies.simulation.result",
    "compare": "lmpcore.studies.compare",
    "open_simulation": "lmpcore.studies.simulation.result",
    "price": "lmpcore.market",
    "read": "lmpcore.formats",
    "sensitivities": "lmpcore.market",
    "simulate": "lmpcore.studies.simulation.driver",
}

__all__ = [
    "Case",
    "CaseError",
    "ConvergenceError",
    "InfeasibleError",
    "LmpError",
    "LmpWarning",
    "Market",
    "Penalties",
    "Result",
    "Simulation",
    "compare",
    "open_simulation",
    "price",
    "read",
    "sensitivities",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lmpcore' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
