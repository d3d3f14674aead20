"""The components of a PyPSA network by attribute, and what a network must not hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.errors import CaseError, listed

KINDS = (
    "buses", "lines", "transformers", "shunt_impedances", "loads", "generators", "links", "storage_units",
    "stores", "carriers", "global_constraints",
)  # fmt: skip
_ELECTRIC = r"|ac|dc|elec.*|low voltage|.*battery"


class Component:
    """One kind of component. ``held`` has the attributes that vary in time but were taken at one snapshot."""

    def __init__(self, kind: str, static: Any, dynamic: Any, snapshots: Any) -> None:
        self.kind, self.static, self._dynamic, self._snapshots = kind, static, dynamic, snapshots
        self.names: list[str] = static.index.astype(str).tolist()
        self.on = self.flags("active", True)
        self.held: dict[str, Mask] = {}

    def __len__(self) -> int:
        return len(self.static)

    def flags(self, attribute: str, default: bool = False) -> Mask:
        if attribute not in self.static:
            return np.full(len(self), default)
        return self.static[attribute].to_numpy(dtype=bool)

    def series(self, attribute: str, default: float = np.nan) -> Floats:
        """Snapshots × components, or one row if the attribute is the same at all times."""
        own = self.static[attribute].to_numpy(dtype=np.float64) if attribute in self.static else default
        values = np.broadcast_to(own, (1, len(self)))
        varying = self._dynamic.get(attribute)
        if varying is None or not len(columns := varying.columns.intersection(self.static.index)):
            return values
        values = np.repeat(values, len(self._snapshots), axis=0)
        given = varying.reindex(index=self._snapshots, columns=columns)
        values[:, self.static.index.get_indexer(columns)] = given.to_numpy(dtype=np.float64)
        return values

    def first(self, attribute: str, default: float = np.nan) -> Floats:
        values = self.series(attribute, default)
        self.held[attribute] = self.on & varies(values)
        return values[0]

    def given(self, attribute: str, usual: float = 0.0) -> Mask:
        """The components in service that have another number than the usual one, at any time."""
        values = self.series(attribute)
        return self.on & (~np.isnan(values) & (values != usual)).any(axis=0)

    def buses(self, buses: Component, attribute: str = "bus") -> Ints:
        at = buses.static.index.get_indexer(self.static[attribute])
        self.refuse(at < 0, f"a {attribute} that is not among the buses; add it, or correct the name")
        return at

    def refuse(self, faulty: Mask, fault: str) -> None:
        if faulty.any():
            names = listed(map(repr, np.array(self.names, dtype=object)[faulty]))
            raise CaseError(f"its {self.kind} {names}: {fault}")


Components = dict[str, Component]


def varies(values: Floats) -> Mask:
    return ((values != values[0]) & ~(np.isnan(values) & np.isnan(values[0]))).any(axis=0)


def components_of(network: Any) -> Components:
    """The network is left as it is: PyPSA works out its impedances on copies of the tables."""
    for found, feature in ((network.has_scenarios, "scenarios"), (network.has_periods, "investment periods")):
        if found:
            raise CaseError(f"it has {feature}, which are not modelled; give one of them as a network")
    stores = {kind: network.components[kind] for kind in KINDS}
    originals = {kind: store.static for kind, store in stores.items()}
    try:
        for store in stores.values():
            store.static = store.static.copy()
        network.calculate_dependent_values()
        found = {
            kind: Component(kind, each.static, each.dynamic, network.snapshots)
            for kind, each in stores.items()
        }
    finally:
        for kind, store in stores.items():
            store.static = originals[kind]
    _refuse_other_problems(found)
    if len(processes := network.components["processes"].static):
        raise CaseError(f"its processes {listed(processes.index)}: other sectors are not modelled")
    return found


def _refuse_other_problems(found: Components) -> None:
    for part in found.values():
        for flag in ("p_nom_extendable", "s_nom_extendable", "e_nom_extendable"):
            part.refuse(
                part.on & part.flags(flag),
                f"capacity expansion ({flag}) is not modelled; fix the capacities, as PyPSA's "
                "optimize.fix_optimal_capacities() does",
            )
    buses, links = found["buses"], found["links"]
    carriers = buses.static["carrier"].astype(str)
    other = ~carriers.str.fullmatch(_ELECTRIC, case=False).to_numpy(dtype=bool)
    buses.refuse(other, f"other sectors ({listed(carriers[other].unique())}) are not modelled; remove them")
    ports = links.static.filter(regex=r"^bus(?:[2-9]|\d\d+)$").fillna("")
    links.refuse(
        links.on & (ports != "").any(axis=1).to_numpy(dtype=bool), "more than two buses are not modelled"
    )
    links.refuse(
        links.on & (links.series("efficiency") > 1).any(axis=0), "an efficiency above 1 is not modelled"
    )
