"""The colours and labels that every picture shares. All are safe for colour-blind readers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmpcore.errors import CaseError
from lmpcore.network.arrays import Floats
from lmpcore.pricing.components import PARTS

# Okabe and Ito's colours.
BLACK, ORANGE, SKY, GREEN = "#000000", "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PURPLE = "#0072B2", "#D55E00", "#CC79A7"
GREY, PALE = "#8C939B", "#D5D9DE"

SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
COMPONENTS = {"energy": PALE, "congestion": VERMILION, "voltage": BLUE, "loss": ORANGE}

# Nine even steps of viridis, by van der Walt and Smith, which rises steadily in lightness.
RAMP = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")

# With more values than this, a colour scale leaves out this percentage at each end.
_MANY, _TAIL = 200, 0.5


class Quantity(NamedTuple):
    name: str
    unit: str

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"


QUANTITIES = {
    "lmp": Quantity("LMP", "$/MWh"),
    **{part: Quantity(f"{part.title()} component", "$/MWh") for part in PARTS},
    "rlmp": Quantity("RLMP", "$/MVArh"),
    **{f"rlmp_{part}": Quantity(f"{part.title()} component of RLMP", "$/MVArh") for part in PARTS},
    "vm": Quantity("Voltage", "p.u."),
}


def quantity_of(column: Any) -> Quantity:
    """Checks the argument ``column``."""
    if not isinstance(column, str) or column not in QUANTITIES:
        raise CaseError(f"column is {column!r}; use one of {', '.join(QUANTITIES)}")
    return QUANTITIES[column]


class Scale(NamedTuple):
    """The values at the ends of `RAMP`, and whether any lie beyond each."""

    low: float
    high: float
    below: bool
    above: bool

    def colours(self, values: Floats) -> list[str]:
        steps = np.linspace(self.low, self.high, len(RAMP))
        channels = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP]).T
        mixed = np.transpose([np.interp(np.nan_to_num(values), steps, each) for each in channels])
        codes = ["#" + row.tobytes().hex() for row in mixed.round().astype(np.uint8)]
        return [PALE if gone else code for code, gone in zip(codes, np.isnan(values), strict=True)]


def scale_of(values: Floats) -> Scale:
    """A few spikes do not flatten the rest, and rounding errors in a uniform price get no colours."""
    known = np.zeros(1) if np.isnan(values).all() else values[~np.isnan(values)]
    least, most = float(known.min()), float(known.max())
    noise = 1e-6 * max(abs(least), abs(most), 1.0)
    low, high = np.percentile(known, [_TAIL, 100 - _TAIL]).tolist() if len(known) > _MANY else (least, most)
    if high - low <= noise:
        low, high = (least, most) if most - least > noise else (least - 0.5, least + 0.5)
    return Scale(low, high, least < low - noise, most > high + noise)
