"""Seeded small grids and markets, and the verdict on each against HiGHS or IPOPT."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lmpcore
from lmpcore import Penalties
from lmpcore.case import columns as c
from lmpcore.pricing.pricer import Inputs
from models import plain_lp

MATCHES, OTHER_MULTIPLIERS, OTHER_OPTIMUM, INFEASIBLE, PEER_FAILS = VERDICTS = (
    "matches",
    "the same cost, and prices flagged as not unique",
    "another checked optimum",
    "infeasible for both",
    "checked, where the peer finds no answer",
)
WIDTHS = [0, 1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3]
IMPEDANCES = [0, 1e-12, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4]


class Trial(NamedTuple):
    """``loads`` is intervals by buses. Without ``tables`` it is one independent interval."""

    case: Any
    loads: np.ndarray
    hours: list
    penalties: Penalties = Penalties()
    tables: dict = {}
    contingencies: Any = None


def _fields(rng, count):
    """A ring with chords. Offers are drawn from a few prices, so that many are equal."""
    ends = [(at, at % count + 1) for at in range(1, count + 1)]
    ends += [tuple(rng.choice(count, 2, replace=False) + 1) for _ in range(rng.integers(3))]
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (count, 1))
    bus[:, c.BUS_I], bus[0, c.BUS_TYPE], bus[:, c.PD] = np.arange(1, count + 1), 3, rng.uniform(0, 50, count)
    bus[:, c.QD] = bus[:, c.PD] * rng.uniform(0, 0.3, count)
    units = rng.integers(3, 7)
    gen = np.tile([0.0, 0, 0, 120, -120, 1, 100, 1, 0, 0], (units, 1))
    gen[:, c.GEN_BUS], gen[:, c.PMAX] = (
        rng.integers(count, size=units) + 1,
        rng.uniform(0.3, 0.9, units) * bus[:, c.PD].sum(),
    )
    branch = np.array([[*pair, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360] for pair in ends], dtype=float)
    branch[:, c.BR_X] = rng.uniform(0.02, 0.12, len(ends))
    branch[:, c.BR_R] = branch[:, c.BR_X] * rng.uniform(0.05, 0.3, len(ends))
    branch[:, c.RATE_A] = rng.uniform(30, 130, len(ends)) * (rng.random(len(ends)) < 0.7)
    offers = rng.choice(rng.uniform(5, 60, units + 1), units)
    fields = {
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "gencost": np.array([[2, 0, 0, 2, offer, 0] for offer in offers]),
    }
    if rng.random() < 0.4:
        start, end = rng.choice(count, 2, replace=False) + 1
        low, loss = -rng.choice([0, 30]), rng.choice([0, 0.03])
        fields["dcline"] = np.array(
            [[start, end, 1, 0, 0, 0, 0, 1, 1, low, 30, -10, 10, -10, 10, 0, loss]], dtype=float
        )
    return fields | {"version": "2", "baseMVA": 100}


def awkward_grid(seed):
    """With ranges of next to no width, and branches of next to no impedance. No loop is of those alone."""
    rng = np.random.default_rng(seed)
    fields = _fields(rng, count := int(rng.integers(3, 9)))
    bus, gen, branch = fields["bus"], fields["gen"], fields["branch"]
    for k in rng.choice(count, rng.integers(3), replace=False):
        size = rng.choice(IMPEDANCES)
        branch[k, [c.BR_R, c.BR_X]] = size * rng.choice([0, 0.2]), size

    def narrow(table, columns, middle, unit=1.0):
        table[rng.integers(len(table)), columns] = middle + unit * rng.choice(WIDTHS) * np.array([-0.5, 0.5])

    for kind in rng.integers(5, size=rng.integers(1, 4)):
        if kind == 0:
            narrow(gen, [c.PMIN, c.PMAX], rng.choice([0, 12.0]), 100)
        elif kind == 1:
            narrow(gen, [c.QMIN, c.QMAX], rng.choice([0, 4.0]), 100)
        elif kind == 2:
            narrow(bus, [c.VMIN, c.VMAX], rng.uniform(1.0, 1.02))
        elif kind == 3 and len(lines := np.flatnonzero(branch[:, c.BR_X] > 1e-3)):
            branch[rng.choice(lines), [c.ANGMIN, c.ANGMAX]] = 0.3 + np.degrees(rng.choice(WIDTHS)) * np.array(
                [-0.5, 0.5]
            )
        elif "dcline" in fields:
            narrow(fields["dcline"], [c.DC_PMIN, c.DC_PMAX], rng.choice([0, -5.0]), 100)
    return Trial(lmpcore.read(fields), bus[None, :, c.PD], [1.0])


def random_market(seed):
    """A few intervals of unequal length, with each family of rows and each penalty present or not."""
    rng = np.random.default_rng(seed)
    fields = _fields(rng, count := int(rng.integers(3, 8)))
    gen, lines, times = fields["gen"], len(fields["branch"]), int(rng.integers(2, 7))
    units, hours = (
        np.arange(1, len(gen) + 1),
        rng.choice([[1.0], [0.5], [0.25, 1.0, 2.0]][rng.integers(3)], times).tolist(),
    )
    gen[:, c.PMIN], fields["branch"][:, c.RATE_C] = (
        gen[:, c.PMAX] * rng.choice([0, 0.1], len(gen)),
        1.5 * fields["branch"][:, c.RATE_A],
    )

    def maybe(value, size=None):
        return np.where(rng.random(size) < 0.5, value, np.nan)

    ramps = rng.uniform(0.1, 0.6, (2, len(gen))) * gen[:, c.PMAX]
    tables = {
        "generators": {
            "generator": units,
            "ramp_up": ramps[0],
            "ramp_down": ramps[1],
            "initial_p": maybe(0.3 * gen[:, c.PMAX], len(gen)),
        },
        "storage": {
            "name": ["a", "b"],
            "bus": rng.integers(count, size=2) + 1,
            "pmax": rng.uniform(5, 20, 2),
            "energy": 30.0,
            "initial": rng.choice([0, 10.0], 2),
            "final": rng.choice([0, 2.0], 2),
            "charge_efficiency": rng.choice([0.9, 1], 2),
            "discharge_efficiency": 0.95,
            "standing_loss": rng.choice([0, 0.02], 2),
            "price": rng.choice([0, 0.5], 2),
        },
        "budgets": {
            "budget": "fuel",
            "generator": units[:2],
            "weight": [1, 0.6],
            "min": np.nan,
            "max": rng.uniform(0.3, 0.8) * gen[:2, c.PMAX].sum() * sum(hours),
            "penalty": float(maybe(25.0)),
        },
        "interfaces": {
            "interface": "path",
            "branch": [1, 3, np.nan, np.nan],
            "generator": [np.nan, np.nan, 2, np.nan],
            "dc_line": [np.nan, np.nan, np.nan, 1],
            "weight": [1, -1, 0.3, 1],
            "min": -rng.uniform(20, 70),
            "max": rng.uniform(20, 70),
            "penalty": float(maybe(15.0)),
        },
        "reserves": {
            "reserve": ["spin", "total", "down"],
            "products": ["fast", "fast;slow", "lower"],
            "direction": ["up", "up", "down"],
            "mw": rng.uniform(0.5, 1.5, 3) * [8, 16, 5],
            "shortage_price": maybe(80.0, 3),
        },
    }
    tables = {
        name: pd.DataFrame(table)
        for name, table in tables.items()
        if rng.random() < 0.7 or name == "generators"
    }
    if "interfaces" in tables and "dcline" not in fields:
        tables["interfaces"] = tables["interfaces"][:3]
    if "reserves" in tables:
        holders = [(unit, None) for unit in units] + [(np.nan, "a")] * ("storage" in tables)
        rows = [
            (*each, product, rng.uniform(3, 15), rng.choice([0, rng.uniform(0, 6)]))
            for each in holders
            for product in ("fast", "slow", "lower")
        ]
        tables["reserve_offers"] = pd.DataFrame(
            rows, columns=["generator", "storage", "product", "mw", "price"]
        )
    rating = [{}, {"flow": 90}, {"overload": 120}][rng.integers(3)]
    penalties = Penalties(**rating, load_shed=rng.choice([None, 700]), surplus=rng.choice([None, 40]))
    lost = [("pair", 1, None), ("pair", lines, None), ("unit", None, 1), ("both", 2, 2), ("one", 3, None)]
    contingencies = (
        pd.DataFrame(lost, columns=["contingency", "branch", "generator"]) if rng.random() < 0.5 else None
    )
    loads = fields["bus"][:, c.PD] * rng.uniform(0.6, 1.1, (times, 1))
    return Trial(lmpcore.read(fields), loads, hours, penalties, tables, contingencies)


def round_market(seed, times, *, reserves=False):
    """All is in tens of MW on equal lines, so limits, ramps and an interface often bind together."""
    rng = np.random.default_rng(seed)
    fields = _fields(rng, count := int(rng.integers(3, 6)))
    gen, branch = (
        fields["gen"],
        np.repeat(fields["branch"][: count - 1], rng.integers(1, 3, count - 1), axis=0),
    )
    gen[:, c.PMAX], branch[:, c.BR_X] = 10 * rng.integers(2, 6, len(gen)), 0.1
    branch[:, c.RATE_A] = 10 * rng.integers(1, 4, count)[branch[:, c.F_BUS].astype(int)]
    fields = {name: each for name, each in fields.items() if name != "dcline"} | {"branch": branch}
    ramps = 10.0 * rng.integers(1, 3, len(gen))
    tables = {
        "generators": {"generator": np.arange(1, len(gen) + 1), "ramp_up": ramps, "ramp_down": ramps},
        "interfaces": {"interface": "path", "branch": [1], "min": -20, "max": 10},
    }
    loads, hours = 10.0 * rng.integers(0, 3, (times, count)), rng.choice([0.5, 1.0, 2.0], times).tolist()
    if reserves:
        offers = {"generator": tables["generators"]["generator"], "product": "up", "mw": ramps}
        tables["reserve_offers"] = offers | {"price": rng.integers(0, 4, len(gen))}
        tables["reserves"] = {"reserve": ["up"], "mw": 10.0 * rng.integers(1, 4), "shortage_price": 300.0}
    tables = {name: pd.DataFrame(table) for name, table in tables.items() if times > 1 or reserves}
    return Trial(lmpcore.read(fields), loads, hours, Penalties(load_shed=500, surplus=100), tables)


def cleared(trial, **options):
    """Its intervals, or the class of the error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lmpcore.LmpWarning)
        case = trial.case.with_tables(trial.tables) if trial.tables else trial.case
        pricer = lmpcore.Market(
            case, penalties=trial.penalties, contingencies=trial.contingencies, **options
        )._pricer
        inputs = [Inputs(pd=pd, hours=hours) for pd, hours in zip(trial.loads, trial.hours, strict=True)]
        try:
            return pricer.clear(inputs) if trial.tables else [pricer.price(inputs[0])]
        except (lmpcore.InfeasibleError, lmpcore.ConvergenceError) as error:
            return type(error)


def _optimum(trial, intervals):
    prices = [
        np.array([each.lmp for each in intervals]),
        np.array([each.reserves["price"] for each in intervals]),
    ]
    return plain_lp.Optimum(
        sum(each.cost * hours for each, hours in zip(intervals, trial.hours, strict=True)), *prices
    )


def verdict(trial, model):
    """One of `VERDICTS`. Anything else fails an assertion."""
    own = cleared(trial, model=model)
    if model == "dc":
        peer = plain_lp.optimum(
            trial.case, trial.tables, trial.loads, trial.hours, trial.penalties, trial.contingencies
        )
    else:
        peer = cleared(trial, solver="ipopt")
        peer = _optimum(trial, peer) if isinstance(peer, list) else None
    assert own is not lmpcore.ConvergenceError, "not converged"
    if own is lmpcore.InfeasibleError:
        assert peer is None, "only the peer finds a dispatch"
        return INFEASIBLE
    if peer is None:
        assert model == "ac", "HiGHS finds no dispatch"
        return PEER_FAILS
    found, size = _optimum(trial, own), max(np.abs(peer.lmp).mean(), 1.0)
    if abs(found.cost - peer.cost) > 1e-5 * max(abs(peer.cost), 100):
        # Where wasting power pays, the LP runs a lossy DC line both ways at once, and is cheaper than is
        # possible.
        wasteful = (
            found.cost > peer.cost
            and len(trial.case._data.dcline)
            and min(peer.lmp.min(), found.lmp.min()) < 0
        )
        assert model == "ac" or wasteful, f"the cost is {found.cost}, and the peer's {peer.cost}"
        return OTHER_OPTIMUM
    if all(
        np.abs(one - other).sum() <= 1e-4 * size * one.size
        for one, other in zip(found[1:], peer[1:], strict=True)
    ):
        return MATCHES
    assert not all(each.unique for each in own), (
        f"unique prices differ by {np.abs(found.lmp - peer.lmp).max():.2g}"
    )
    return OTHER_MULTIPLIERS
