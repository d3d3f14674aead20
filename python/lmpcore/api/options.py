"""The keywords of the pricing calls, as an editor or a type checker sees them. `price` describes each."""

from __future__ import annotations

from typing import Any, Literal, TypedDict

from lmpcore.options import Penalties


class SharedOptions(TypedDict, total=False):
    """Those that `compare` gives to every method."""

    flow_limit: Literal["mva", "mw"] | None
    contingencies: Any
    penalties: Penalties | None


class PricingOptions(SharedOptions, total=False):
    model: Literal["ac", "linear", "dc"] | None
    losses: Literal["none", "reference", "fnd", "vector", "matrix"] | None
    loss_distribution: Any
    solver: Literal["auto", "osqp", "ipopt", "genetic"] | None
    seed: int | None
    reference: Any
    reactive_reference: Literal["local", "slack"] | None
