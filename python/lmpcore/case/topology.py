"""Which buses are joined to which."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lmpcore import _core


def islands(bus_count: int, from_rows: NDArray[np.intp], to_rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Label each bus with its island: 0, 1, ... in the order of each island's first bus."""
    return _core.islands(bus_count, np.asarray(from_rows, dtype=np.intp), np.asarray(to_rows, dtype=np.intp))
