"""Active and reactive nodal electricity prices, each traced to its causes.

    result = lmpcore.price("pjm5")
    print(result.buses)
    print(result.explain(2))

`read` gives a grid as a `Case`. `price` prices one interval, a `Market` one after another, and `simulate` a
whole series. `sensitivities` gives shift factors, and `compare` sets the methods side by side.

Units are MW, MVAr, $/h, $/MWh, $/MVArh, p.u. voltage and degrees. Buses keep their numbers. Generators and
branches are numbered by their row in the case, from 1. Arrays follow the case's row order, and what does not
exist is NaN.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lmpcore.errors import CaseError, ConvergenceError, InfeasibleError, LmpError, LmpWarning

if TYPE_CHECKING:
    from lmpcore.api.case import Case, read
    from lmpcore.api.compare import compare
    from lmpcore.api.market import Market, price, sensitivities
    from lmpcore.api.result import Result
    from lmpcore.api.simulate import open_simulation, simulate
    from lmpcore.api.simulation import Simulation
    from lmpcore.options import Penalties

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "Case": "lmpcore.api.case",
    "Market": "lmpcore.api.market",
    "Penalties": "lmpcore.options",
    "Result": "lmpcore.api.result",
    "Simulation": "lmpcore.api.simulation",
    "compare": "lmpcore.api.compare",
    "open_simulation": "lmpcore.api.simulate",
    "price": "lmpcore.api.market",
    "read": "lmpcore.api.case",
    "sensitivities": "lmpcore.api.market",
    "simulate": "lmpcore.api.simulate",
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
