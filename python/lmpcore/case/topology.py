"""Which buses are joined to which."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lmpcore import _core


def islands(bus_count: int, from_rows: NDArray[np.intp], to_rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Label each bus with its island: 0, 1, ... in the order of each island's first bus."""
    return _core.islands(bus_count, np.asarray(from_rows, dtype=np.intp), np.asarray(to_rows, dtype=np.intp))


def bridges(bus_count: int, from_bus: NDArray[np.intp], to_bus: NDArray[np.intp]) -> NDArray[np.bool_]:
    """The branches whose loss splits an island: those on no loop. One depth-first search."""
    ends = np.concatenate([from_bus, to_bus])
    order = np.argsort(ends, kind="stable")
    start = np.searchsorted(ends[order], np.arange(bus_count + 1)).tolist()
    far = np.concatenate([to_bus, from_bus])[order].tolist()
    branch = (order % max(len(from_bus), 1)).tolist()
    cursor, depth, lowest = start[:-1], [-1] * bus_count, [0] * bus_count
    found = np.zeros(len(from_bus), dtype=bool)
    for root in np.unique(from_bus).tolist():
        if depth[root] >= 0:
            continue
        path, depth[root] = [(root, -1)], 0
        while path:
            bus, entered_by = path[-1]
            if (at := cursor[bus]) == start[bus + 1]:
                path.pop()
                if path:
                    found[entered_by] = lowest[bus] == depth[bus]
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[bus])
                continue
            cursor[bus] += 1
            if depth[far[at]] < 0:
                depth[far[at]] = lowest[far[at]] = len(path)
                path.append((far[at], branch[at]))
            elif branch[at] != entered_by:
                lowest[bus] = min(lowest[bus], depth[far[at]])
    return found
