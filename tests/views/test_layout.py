"""The computed layout, and maps from the user's coordinates."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import lmpcore
from lmpcore.views import layout
from lmpcore.views.network_map import network_map
from pricing.grids import edited
from support import load, priced

PLACES = {1: (0, 0), 2: (3, 0), 3: (3, 2), 4: (1, 2), 5: (-1, 1)}
EXPECTED = [complex(*place) for place in PLACES.values()]


def arranged(count, edges):
    ends = np.array(edges, dtype=int).reshape(-1, 2)
    return layout.arrange(layout.graph_of(count, ends, np.ones(len(ends))))


def gaps(points):
    return pdist(np.column_stack([points.real, points.imag]))


def test_a_chain_is_straight_and_a_ring_is_round():
    chain = arranged(12, [(k, k + 1) for k in range(11)])
    assert abs(chain[-1] - chain[0]) == pytest.approx(11, rel=0.02)
    ring = arranged(20, [(k, (k + 1) % 20) for k in range(20)])
    radii = np.abs(ring - ring.mean())
    assert np.ptp(radii) < 0.02 * radii.mean()


def test_a_large_lattice_gets_its_shape_back():
    nodes = np.arange(1200).reshape(30, 40)
    across, down = (nodes[:, :-1], nodes[:, 1:]), (nodes[:-1], nodes[1:])
    edges = np.vstack([np.stack(pair, axis=-1).reshape(-1, 2) for pair in (across, down)])
    true = (nodes % 40 + 1j * (nodes // 40)).ravel()
    assert np.corrcoef(gaps(arranged(1200, edges)), gaps(true))[0, 1] > 0.98


@pytest.mark.parametrize("seed", range(12))
def test_any_graph_is_spread_out_the_same_way_twice(seed):
    """With islands, lone nodes, loops and parallel edges."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 60))
    edges = rng.integers(count, size=(rng.integers(2 * count), 2))
    points = arranged(count, edges)
    assert gaps(points).min() > 0.3
    assert np.array_equal(points, arranged(count, edges))


def test_islands_do_not_overlap():
    points = arranged(12, [(k, (k + 1) % 6) for k in range(6)] + [(6, k) for k in range(7, 12)])
    first, second = points[:6], points[6:]
    assert first.real.max() < second.real.min() or first.imag.min() > second.imag.max()


def test_a_lone_node_and_a_hub():
    assert np.isfinite(arranged(1, [])).all()
    assert gaps(arranged(200, [(0, k) for k in range(1, 200)])).min() > 0.05


def test_an_outage_moves_no_bus():
    after = lmpcore.price(load("pjm5").without(branches=[1]), model="dc")
    assert np.array_equal(network_map(after._priced).buses, network_map(priced("pjm5")._priced).buses)


def test_every_form_of_coordinates(tmp_path):
    frame = pd.DataFrame.from_dict(PLACES, orient="index", columns=["x", "y"])[::-1]
    named = frame.rename_axis("bus")
    named.to_csv(tmp_path / "places.csv")
    for form in (PLACES, list(PLACES.values()), frame, named, named.reset_index(), tmp_path / "places.csv"):
        assert network_map(priced("pjm5")._priced, form).buses.tolist() == EXPECTED
    own = edited(load("pjm5"), coordinates=np.array(list(PLACES.values()), dtype=float))
    assert network_map(lmpcore.price(own)._priced).buses.tolist() == EXPECTED


def test_a_bus_without_coordinates_goes_among_its_neighbours():
    given = {bus: place for bus, place in PLACES.items() if bus != 2}
    with pytest.warns(lmpcore.LmpWarning, match="no coordinates for bus 2"):
        places = network_map(priced("pjm5")._priced, given).buses
    assert np.delete(places, 1).tolist() == np.delete(EXPECTED, 1).tolist()
    assert abs(places[1] - (places[0] + places[2]) / 2) < 0.6


def test_an_island_without_coordinates_goes_below():
    with pytest.warns(lmpcore.LmpWarning):
        places = network_map(priced("pjm5_islands")._priced, {907: (5, 5), 15: (9, 7)}).buses
    assert gaps(places).min() > 0 and places[-1].imag < 5


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({9: (0, 0)}, "no bus 9"),
        ({1: "north"}, "pairs of numbers"),
        (np.zeros((4, 2)), r"shape \(4, 2\) for 5 buses"),
        (np.full((5, 2), np.nan), "a place for no bus"),
        (pd.DataFrame({"bus": [1], "x": [0]}), "no column y"),
        (pd.DataFrame({"bus": [1, 1], "x": [0, 1], "y": [0, 1]}), "bus 1 twice"),
    ],
)
def test_bad_coordinates(given, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        network_map(priced("pjm5")._priced, given)
