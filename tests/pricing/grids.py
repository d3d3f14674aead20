"""Small grids with one awkward feature each, and the checks that every explanation must pass."""

import re

import numpy as np
import pandas as pd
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


def with_tables(case, **tables):
    return case.with_tables({name: pd.DataFrame(columns) for name, columns in tables.items()})


def random_market(seed, *, coupled=False):
    """`random_grid` with interfaces and nested reserves; if ``coupled``, with ramps, stores and a budget."""
    case, rng = random_grid(seed), np.random.default_rng([seed, 1])
    total, units = case.buses.pd.sum(), [1, 2, 3, 4, 5]
    tables = {
        "interfaces": {
            "interface": ["cut", "cut", "mixed", "mixed", "units", "units"],
            "branch": [1, 3, 2, None, None, None],
            "generator": [None, None, None, 3, 4, 5],
            "weight": [1, -1, 1, 0.5, 1, 1],
            "min": [-rng.uniform(5, 40), None, None, None, None, None],
            "max": [rng.uniform(5, 40), None, rng.uniform(20, 60), None, rng.uniform(0.2, 0.7) * total, None],
            "penalty": [300, None, 80, None, 25, None],
        },
        "reserves": {
            "reserve": ["spinning", "operating", "down"],
            "products": ["spin", "spin;standby", "down"],
            "direction": ["up", "up", "down"],
            "mw": np.array([40, 90, 30]) * rng.uniform(0.3, 2, 3),
            "shortage_price": [200, 70, 90],
        },
        "reserve_offers": {
            "generator": units * 3,
            "product": np.repeat(["spin", "standby", "down"], 5),
            "mw": rng.uniform(5, 45, 15),
            "price": rng.uniform(0, 8, 15),
        },
    }
    if coupled:
        offers = tables["reserve_offers"]
        tables["reserve_offers"] = pd.concat(
            [pd.DataFrame(offers), pd.DataFrame([{"storage": "A", "product": "spin", "price": 0.5}])]
        )
        tables["generators"] = {
            "generator": units,
            "ramp_up": rng.uniform(5, 40, 5),
            "ramp_down": rng.uniform(5, 40, 5),
        }
        tables["budgets"] = {
            "budget": "water",
            "generator": [1, 2],
            "weight": [1, 0.7],
            "max": rng.uniform(100, 500),
        }
        tables["storage"] = {
            "name": ["A", "B"],
            "bus": [2, 4],
            "pmax": rng.uniform(10, 50, 2),
            "energy": rng.uniform(30, 120, 2),
            "charge_efficiency": [0.9, 0.95],
            "standing_loss": [0, 0.01],
            "price": [1.0, 0.3],
        }
    return with_tables(case, **tables)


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
    close = {"rtol": 0, "atol": 1e-6 * max(buses.lmp.abs().mean(), 1e-2)}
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
        rows = model.grid.label_index[result.buses.lmp.notna()] + model.grid.bus_count * bool(prefix)
        np.testing.assert_allclose(bonds.weights(rows) @ bonds.duals @ bonds.prices, buses[price], **close)


def assert_traced(result):
    """Real offers rebuild every unique price, and the terms of each account add up."""
    assert_explained(result, sample=2)
    buses, close = result.buses.lmp.dropna(), {"abs": 1e-5 * max(result.buses.lmp.abs().max(), 1.0)}
    for bus in buses.index[:: max(1, len(buses) // 4)]:
        account = result.explain(bus)
        if f"LMP at bus {bus}" not in result.ranges.index and "tie rule" in account.offers:
            assert account.offers["tie rule"].factor * account.offers["tie rule"].price == pytest.approx(
                0, **close
            )
        for name, terms in account.effective_offers.items():
            at = int(re.search(r"at bus (\d+)", name)[1])
            assert sum(term.amount for term in terms) == pytest.approx(buses[at], **close)
    for name, price in result.reserves.price.items():
        assert sum(term.amount for term in result.explain_reserve(name).terms) == pytest.approx(
            price, **close
        )
