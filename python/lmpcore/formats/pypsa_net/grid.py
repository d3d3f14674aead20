"""Buses, loads, lines and transformers."""

from __future__ import annotations

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.case.data import Mask
from lmpcore.formats.assembly import BASE_MVA, Buses, Rows, rows
from lmpcore.formats.pypsa_net.components import Component, Components

# To PyPSA a rating of 0 allows no flow, and to a case it is no limit.
_LEAST_RATING = 1e-6


def buses(found: Components) -> Buses:
    own, shunts = found["buses"], found["shunt_impedances"]
    low, high = own.first("v_mag_pu_min"), own.first("v_mag_pu_max")
    table = Buses(
        rows(
            "bus",
            own.names,
            bus=np.arange(1, len(own) + 1),
            base_kv=own.first("v_nom"),
            vmin=np.where(low > 0, low, np.minimum(0.9, high - 0.1)),
            vmax=np.where(np.isfinite(high), high, np.maximum(1.1, low + 0.1)),
        )
    )
    table.add_shunt(shunts.buses(own), -1j * shunts.on * shunts.first("sign") * shunts.first("b_pu"))
    return table


def loads(found: Components, attribute: str) -> Floats:
    """Snapshots × buses, or one row for all snapshots."""
    own = found["loads"]
    values = np.where(own.on, -own.first("sign") * own.series(attribute), 0.0)
    totals = np.zeros((len(found["buses"]), len(values)))
    np.add.at(totals, own.buses(found["buses"]), values.T)
    return totals.T


def ratings(part: Component) -> Floats:
    limits = np.maximum(part.series("s_max_pu") * part.first("s_nom"), _LEAST_RATING)
    return np.where(np.isinf(limits), 0.0, limits)


def on_dc_buses(found: Components) -> Mask:
    carriers = found["buses"].static["carrier"].to_numpy(dtype=object)
    return carriers[found["lines"].buses(found["buses"], "bus0")] == "DC"


def branches(found: Components, kind: str) -> Rows:
    """PyPSA has the impedances in p.u. on 1 MVA, and takes them times the tap ratio for its linear flows."""
    part, own = found[kind], found["buses"]
    r, x, b = (part.first(attribute) for attribute in ("r_pu_eff", "x_pu_eff", "b_pu"))
    ratio = part.first("tap_ratio", 1.0)
    at_far_end = part.first("tap_side", 0.0) == 1
    tap = np.where(at_far_end, 1 / ratio, ratio)
    if kind == "lines":  # Between DC buses the flows divide by resistance.
        x = np.where(on_dc_buses(found), r, x)
    return rows(
        "branch",
        part.names,
        from_bus=part.buses(own, "bus0") + 1,
        to_bus=part.buses(own, "bus1") + 1,
        r=BASE_MVA * r / tap,
        x=BASE_MVA * x / tap,
        b=b / BASE_MVA / np.where(at_far_end, ratio**2, 1.0),
        rating=ratings(part)[0],
        tap=tap * (kind == "transformers"),
        shift=part.first("phase_shift", 0.0),
        in_service=part.on,
    )
