"""Places for the nodes of a graph, such that distances on the page follow distances along its edges.

Classical scaling from a few pivots gives the start. Stress majorisation then refines it, with a term for each
node's near neighbours and one for each pivot, which stands in for the nodes around it. No random numbers are
used. A point is a complex number, and a usual edge is about 1 long.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from lmpcore.network.arrays import Floats, Ints, Sparse

Points = NDArray[np.complex128]

# There are as many pivots as make this many terms, within these bounds.
_TERMS, _FEWEST_PIVOTS, _MOST_PIVOTS = 200_000, 12, 150
_ROUNDS, _SETTLED = 150, 1e-3

# A node with more edges than this would bring too many pairs of neighbours.
_HUB = 50

_ASPECT, _GAP = 1.4, 1.5


def graph_of(count: int, ends: Ints, lengths: Floats) -> Sparse:
    """``ends`` has a row for each edge. Of parallel edges, the shortest counts."""
    apart = ends[:, 0] != ends[:, 1]
    pairs, lengths = np.vstack([ends[apart], ends[apart, ::-1]]), np.tile(lengths[apart], 2)
    return _shortest(count, pairs[:, 0], pairs[:, 1], lengths)


def arrange(graph: Sparse) -> Points:
    """Each connected part on its own, and the parts in rows, the largest first."""
    _, part = connected_components(graph, directed=False)
    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    members.sort(key=len, reverse=True)
    shapes = [_connected(graph[own][:, own]) if len(own) > 1 else np.zeros(1, complex) for own in members]
    points = np.zeros(len(part), complex)
    points[np.concatenate(members)] = np.concatenate(_in_rows(shapes))
    return points


def complete(graph: Sparse, given: Points) -> Points:
    """Fills each NaN with a place among the node's neighbours, or else below all the rest."""
    missing = np.isnan(given)
    known = given[~missing]
    size = max(np.ptp(known.real), np.ptp(known.imag)) or 1.0
    step = size / np.sqrt(len(given)) / 2
    _, _, nearest = dijkstra(graph, indices=np.flatnonzero(~missing), return_predecessors=True, min_only=True)
    points, joined, links = given[np.maximum(nearest, 0)], missing & (nearest >= 0), graph.sign()
    points[nearest < 0] = 0.0
    for _ in range(_ROUNDS):
        points[joined] = (points + links @ points)[joined] / (1 + links.sum(axis=1)[joined])
    points[joined] += step / 2 * _bearings(len(given))[joined]
    if len(loose := np.flatnonzero(nearest < 0)):
        corner = complex(known.real.min(), known.imag.min() - _GAP * step)
        points[loose] = corner + step * arrange(graph[loose][:, loose])
    return points


def _shortest(count: int, starts: Ints, ends: Ints, lengths: Floats) -> Sparse:
    order = np.argsort(lengths, kind="stable")
    kept = order[np.unique((starts.astype(np.int64) * count + ends)[order], return_index=True)[1]]
    where = starts[kept].astype(np.int32), ends[kept].astype(np.int32)
    return sparse.csr_array((lengths[kept], where), shape=(count, count))


def _bearings(count: int) -> Points:
    """Directions a golden angle apart, which part nodes that would otherwise coincide."""
    return np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))


def _connected(graph: Sparse) -> Points:
    pivots, distances = _pivots(graph)
    points = _classical_scaling(distances)
    reach = np.abs(points - points[pivots, None])
    points = points * (reach * distances).sum() / (reach * reach).sum() + 0.2 * _bearings(len(points))
    points = _spread(_majorise(points, graph, pivots, distances))
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points * points).sum()))  # The long axis lies level.


def _pivots(graph: Sparse) -> tuple[Ints, Floats]:
    """Each is the node farthest from those before. The distances are pivots by nodes."""
    count = graph.shape[0]
    pivots, rows, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, max(_FEWEST_PIVOTS, min(_TERMS // count, _MOST_PIVOTS)))):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1:])[0])
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _classical_scaling(distances: Floats) -> Points:
    centred = distances**2 - (distances**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    vectors = vectors * np.where(vectors[0] < 0, -1, 1)  # The library is free to choose the signs.
    x, y = (vectors / np.maximum(values, 1e-9 * values[0]) ** 0.25).T @ centred
    return x + 1j * y


def _near_pairs(graph: Sparse) -> sparse.coo_array:
    """The distances between nodes one or two edges apart."""
    edges, degrees = graph.tocoo(), np.diff(graph.indptr)
    fans = np.where(degrees <= _HUB, degrees, 0)[edges.col]
    first = np.repeat(np.arange(edges.nnz), fans)
    second = graph.indptr[edges.col[first]] + np.arange(len(first)) - (np.cumsum(fans) - fans)[first]
    starts, ends = np.append(edges.row, edges.row[first]), np.append(edges.col, graph.indices[second])
    lengths, apart = np.append(edges.data, edges.data[first] + graph.data[second]), starts != ends
    return _shortest(graph.shape[0], starts[apart], ends[apart], lengths[apart]).tocoo()


def _sums(nodes: NDArray[np.integer], values: Points, count: int) -> Points:
    return np.bincount(nodes, values.real, count) + 1j * np.bincount(nodes, values.imag, count)


def _majorise(points: Points, graph: Sparse, pivots: Ints, distances: Floats) -> Points:
    """Each round moves every node towards the weighted mean of where its terms would have it."""
    count, near = len(points), _near_pairs(graph)
    share = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[:, None]
    # A pivot stands for its region only as seen from afar.
    share = np.minimum(share, np.maximum(distances**2 / 4, 1.0))
    far_weights = np.divide(share, distances**2, out=np.zeros_like(distances), where=distances > 0)
    near_weights = near.data**-2
    total = far_weights.sum(axis=0) + np.bincount(near.row, near_weights, count)
    far_weights, distances = far_weights.astype(np.float32), distances.astype(np.float32)
    for _ in range(_ROUNDS):
        rough = points.astype(np.complex64)
        gaps = rough - rough[pivots, None]
        pull = (gaps * (far_weights * (distances / (np.abs(gaps) + 1e-6) - 1))).sum(axis=0)
        gaps = points[near.row] - points[near.col]
        pull = pull + _sums(near.row, gaps * near_weights * (near.data / (np.abs(gaps) + 1e-6) - 1), count)
        move = 0.9 * pull / total
        points = points + move
        if np.abs(move).max() < _SETTLED:
            break
    return points


def _spread(points: Points) -> Points:
    """Pushes apart nodes that would hide each other."""
    count = len(points)
    room = float(np.clip(1.5 * points.std() / np.sqrt(count), 0.55, 0.9))
    for _ in range(40 if count < 10_000 else 10):
        places = np.column_stack([points.real, points.imag])
        found = KDTree(places).query(places, k=[2, 3, 4], distance_upper_bound=room)
        apart, others = np.asarray(found[0]), np.asarray(found[1])
        nodes, ranks = np.nonzero(apart < room)
        gaps = points[nodes] - points[others[nodes, ranks]]
        points = points + _sums(nodes, 0.4 * gaps * (room / (np.abs(gaps) + 1e-9) - 1), count)
    return points


def _in_rows(shapes: list[Points]) -> list[Points]:
    """Rows run to the right and downwards from 0."""
    sizes = np.array([[np.ptp(shape.real), np.ptp(shape.imag)] for shape in shapes]) + _GAP
    width = max(sizes[:, 0].max(), 1.2 * np.sqrt(_ASPECT * sizes.prod(axis=1).sum()))
    placed, left, top, bottom = [], 0.0, 0.0, 0.0
    for shape, (wide, high) in zip(shapes, sizes, strict=True):
        if left + wide > width:
            left, top = 0.0, bottom
        placed.append(shape + complex(left - shape.real.min(), top - shape.imag.max()))
        left, bottom = left + wide, min(bottom, top - high)
    return placed
