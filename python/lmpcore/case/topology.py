"""Which buses are joined to which."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def islands(bus_count: int, from_rows: NDArray[np.intp], to_rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Label each bus with its island: 0, 1, ... in the order of each island's first bus.

    Each round hooks every root to its lowest neighbouring root and flattens the trees. This is as quick
    as SciPy's graph routines on grids, and spares a command that only reads a case from importing them.
    """
    root = np.arange(bus_count)
    ends, others = np.asarray(from_rows, dtype=np.intp), np.asarray(to_rows, dtype=np.intp)
    while True:
        apart = ends != others
        if not apart.any():
            return (np.cumsum(root == np.arange(bus_count)) - 1)[root]
        ends, others = ends[apart], others[apart]
        np.minimum.at(root, np.maximum(ends, others), np.minimum(ends, others))
        while not np.array_equal(above := root[root], root):
            root = above
        ends, others = root[ends], root[others]
