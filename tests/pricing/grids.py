"""Small grids with one awkward feature each, and the checks that every explanation must pass."""

import numpy as np
import pytest

import lmpcore
from lmpcore.case import columns as c
from support import load

MODELS = [
    {},
    {"flow_limit": "mw", "reactive_reference": "slack"},
    *({"model": "linear", "losses": losses} for losses in ("fnd", "none", "matrix")),
    *({"model": "dc", "losses": losses} for losses in ("none", "reference", "fnd", "vector", "matrix")),
]
THREE_MODELS = ["ac", "linear", "dc"]
PARTS = ["energy", "congestion", "voltage", "loss"]
PENALTIES = lmpcore.Penalties(flow=500, voltage=1e5, load_shed=1000)

every_model = pytest.mark.parametrize("options", MODELS, ids=lambda given: "-".join(given.values()) or "ac")


def edited(case, **fields):
    return lmpcore.Case(case._data.replace(**fields))


def small_grid(loads, units, lines, r=0.0):
    """From MW by bus, units (bus, pmax, offer) and lines (from, to, rating). Bus 1 is the reference."""
    bus = [
        [at, 3 if at == 1 else 1, pd, pd / 5, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]
        for at, pd in enumerate(loads, 1)
    ]
    fields = {
        "bus": bus,
        "gen": [[at, 0, 0, 200, -200, 1, 100, 1, pmax, 0] for at, pmax, _ in units],
        "branch": [[f, t, r, 0.05, 0, rating, 0, 0, 0, 0, 1, -360, 360] for f, t, rating in lines],
        "gencost": [[2, 0, 0, 2, offer, 0] for *_, offer in units],
    }
    return lmpcore.read(
        {"baseMVA": 100, "version": "2"} | {k: np.array(v, dtype=float) for k, v in fields.items()}
    )


def random_grid(seed):
    """A ring with chords and tight ratings, and offers of all three shapes, some on one bus."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4, 12))
    ends = [(at, at % count + 1) for at in range(1, count + 1)]
    ends += [tuple(rng.choice(count, 2, replace=False) + 1) for _ in range(3)]
    units = [(rng.integers(count) + 1, rng.uniform(40, 200), rng.uniform(-5, 60)) for _ in range(5)]
    lines = [(f, t, rng.uniform(25, 120)) for f, t in ends]
    case = small_grid(rng.uniform(0, 70, count), units, lines, r=0.008)
    return case.with_costs({1: (0.05, 12, 30), 2: [(0, 10), (30, 460), (200, 7260)]})


def with_names(case, text):
    data = case._data
    names = {f"{table}_names": (text,) * len(getattr(data, table)) for table in ("bus", "gen", "branch")}
    return edited(case, name=text, **names)


def fused():
    """pjm5 with a second number, 20, for bus 2, and a bus 9 that has no row."""
    return edited(load("pjm5"), bus_map=(np.array([1, 2, 20, 3, 4, 5, 9]), np.array([0, 1, 1, 2, 3, 4, -1])))


def with_angle_limit():
    branch = load("pjm5")._data.branch.copy()
    branch[0, c.ANGMAX], branch[5, c.ANGMIN] = 4.0, -3.0
    return edited(load("pjm5"), branch=branch)


def with_capability_curves():
    gen = load("pjm5")._data.gen.copy()
    gen[2, c.PC1 : c.QC2MAX + 1] = 0, 520, -150, 150, -20, 20
    gen[4, c.PC1 : c.QC2MAX + 1] = 0, 600, -150, 150, -140, 140
    return edited(load("pjm5"), gen=gen)


def with_free_dc_line(pmax=100):
    """The islands of pjm5_islands, joined by a DC line that by default does not fill."""
    line = [[9001, 42, 1, 0, 0, 0, 0, 1, 1, -100, pmax, -10, 10, -10, 10, 0.5, 0.02]]
    return edited(load("pjm5_islands"), dcline=np.array(line, dtype=float))


AWKWARD = {
    **{
        name: lambda name=name: load(f"pjm5_{name}")
        for name in ("bids", "costs", "dcline", "islands", "shifter")
    },
    "fused": fused,
    "angle": with_angle_limit,
    "capability": with_capability_curves,
    "free dc line": with_free_dc_line,
}


def assert_explained(result, sample=12):
    """Components, contributions and bonding factors all add up, to 1e-6 of the mean price."""
    buses = result.buses.dropna(subset="lmp")
    close = {"rtol": 0, "atol": 1e-6 * buses.lmp.abs().mean()}
    for price, prefix in [("lmp", ""), ("rlmp", "rlmp_")][: 1 + buses.rlmp.notna().any()]:
        parts = buses[[prefix + part for part in PARTS]].to_numpy()
        np.testing.assert_allclose(parts.sum(axis=1), buses[price], **close)
        shares = result.contributions(price).loc[buses.index].to_numpy()
        np.testing.assert_allclose(shares.sum(axis=1), parts[:, 1] + parts[:, 2], **close)
        for bus in buses.index[:: max(1, len(buses) // sample)]:
            bonds = result.bonding_factors(bus, price)
            np.testing.assert_allclose((bonds.factors @ bonds.offers).sum(), buses[price][bus], **close)
        # Every bus, by the bulk route.
        model, bonds = result._priced.model, result._priced.bonds
        rows = model.grid.label_index[model.grid.label_index >= 0] + model.grid.bus_count * bool(prefix)
        np.testing.assert_allclose(bonds.weights(rows) @ bonds.duals @ bonds.prices, buses[price], **close)
