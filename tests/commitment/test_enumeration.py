"""The optimal commitment of small random markets, against every commitment priced one by one."""

from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest

import lmpcore
from lmpcore import Penalties
from lmpcore.commitment.committer import commit_and_clear
from lmpcore.commitment.settings import Settings, with_commitment
from lmpcore.pricing.pricer import Inputs, initial_state

pytestmark = pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")

FREE, COUNT = 3, 3  # units that may switch, and intervals


def random_case(rng, features):
    """Four buses in a ring with a chord. The last unit is dear and must run."""
    bus = [
        [k + 1, 3 if k == 0 else 1, mw, mw / 4, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95]
        for k, mw in enumerate([0, 60, 90, 70])
    ]
    pmax = np.append(rng.uniform(70, 150, FREE), 170)
    pmin = np.append(pmax[:FREE] * rng.uniform(0.2, 0.5, FREE), 0)
    gen = [
        [at, 0, 0, q, -q, 1, 100, 1, high, low]
        for at, q, high, low in zip([1, 2, 3, 4], rng.uniform(20, 60, 4), pmax, pmin, strict=True)
    ]
    ends = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]
    most = 3.0 if "angles" in features else 360
    rating = (70, 130) if "n-1" in features or "lost unit" in features else (35, 90)
    branch = [
        [*pair, 0.02, rng.uniform(0.05, 0.15), 0.02, rng.uniform(*rating), 0, 0, 0, 0, 1, -most, most]
        for pair in ends
    ]
    costs = np.zeros((4, 10))
    for row, price in enumerate([*rng.uniform(15, 40, FREE), 70]):
        start, stop, fixed = rng.uniform(0, [900, 200, 700])
        if "curves" in features:
            mw = np.array([pmin[row], (pmin[row] + pmax[row]) / 2, pmax[row]])
            dollars = fixed + price * mw + [0, 0, 12 * (mw[2] - mw[1])]
            costs[row] = 1, start, stop, 3, *np.column_stack([mw, dollars]).ravel()
        else:
            costs[row, :7] = (
                2,
                start,
                stop,
                3,
                rng.uniform(0.02, 0.2) * ("quadratic" in features),
                price,
                fixed,
            )
    hours = rng.choice([np.nan, 1, -1, 5, -5], 4)
    must_run = np.array([0, 0, "two free" in features, 1])
    hours[must_run > 0] = 5
    units = pd.DataFrame({"generator": [1, 2, 3, 4], "must_run": must_run, "initial_hours": hours})
    units["min_up"], units["min_down"] = rng.choice([0, 1.5, 2, 3], (2, 4))
    if "ramps" in features:
        units["ramp_up"], units["ramp_down"] = np.append(
            rng.uniform(15, 70, (2, FREE)), [[200], [200]], axis=1
        )
        units["initial_p"] = np.where(hours > 0, rng.uniform(pmin, pmax), np.nan)
    tables = {"generators": units}
    if "reserves" in features:
        tables["reserves"] = pd.DataFrame(
            {
                "reserve": ["up", "down"],
                "mw": [70, 25],
                "direction": ["up", "down"],
                "shortage_price": [None, 90],
            }
        )
        offers = {"generator": [1, 2, 3, 4] * 2, "product": ["up"] * 4 + ["down"] * 4}
        tables["reserve_offers"] = pd.DataFrame(offers).assign(mw=45, price=rng.uniform(0, 8, 8))
    if "storage" in features:
        tables["storage"] = pd.DataFrame(
            [{"name": "s", "bus": 3, "pmax": 40, "energy": 70, "charge_efficiency": 0.9}]
        )
    if "sums" in features:
        tables["interfaces"] = pd.DataFrame({"interface": "west", "branch": [1, 5], "max": 45, "min": -20})
        tables["budgets"] = pd.DataFrame({"budget": "fuel", "generator": [2, 3], "max": 260})
    fields = {"baseMVA": 100, "version": "2", "bus": bus, "gen": gen, "branch": branch, "gencost": costs}
    return lmpcore.read(
        {k: np.array(v) if isinstance(v, list) else v for k, v in fields.items()}
    ).with_tables(tables)


def obeys_minimum_times(on, hours, unit, failed):
    """By the lengths of its spells. A failure may cut one short."""
    if unit.must_run:
        return all(on)
    before = unit.initial_hours
    history = [
        (on[0], np.inf) if np.isnan(before) else (before > 0, abs(before)),
        *zip(on, hours, strict=True),
    ]
    spells = [(state, [length for _, length in own]) for state, own in groupby(history, lambda each: each[0])]
    ends = np.cumsum([len(lengths) for _, lengths in spells]) - 1
    return not (np.array(on) & failed).any() and all(
        sum(lengths) >= (unit.min_up if state else unit.min_down) or failed[end]
        for (state, lengths), end in zip(spells[:-1], ends, strict=False)
    )


def total_cost(case, on, priced, hours):
    units = case.generators
    first = np.where(units["initial_hours"].isna(), on[0], units["initial_hours"] > 0)
    change = np.diff(np.vstack([first, on]).astype(int), axis=0)
    events = (change > 0) @ units["startup"] + (change < 0) @ units["shutdown"]
    return np.dot([each.cost for each in priced], hours) + events.sum()


def cheapest_by_enumeration(case, pricer, inputs, failed):
    hours, costs = [each.hours for each in inputs], []
    schedules = [
        [
            on
            for on in product([False, True], repeat=COUNT)
            if obeys_minimum_times(on, hours, unit, failed[:, k])
        ]
        for k, unit in enumerate(case.generators.iloc[:FREE].itertuples())
    ]
    for chosen in product(*schedules):
        on = np.array([*chosen, [True] * COUNT]).T
        if (on @ case.generators["pmax"] + 40 < [each.pd.sum() for each in inputs]).any():
            continue
        try:
            costs.append(total_cost(case, on, pricer.clear(with_commitment(inputs, on)), hours))
        except lmpcore.InfeasibleError:
            continue
    return min(costs, default=None), schedules


def check(seed, features, tolerance=1e-6, **options):
    rng = np.random.default_rng(seed)
    case, failed = random_case(rng, features), np.zeros((COUNT, 4), dtype=bool)
    hours = rng.choice([0.5, 1, 2], COUNT) if "lengths" in features else np.ones(COUNT)
    pd_, qd = case.buses["pd"].to_numpy(), case.buses["qd"].to_numpy()
    scales = rng.uniform(0.35, 1.15, COUNT)
    inputs = [Inputs(pd_ * scale, qd * scale, hours=h) for scale, h in zip(scales, hours, strict=True)]
    if "outages" in features:
        failed[1, unit := rng.integers(FREE)] = True
        inputs[1] = inputs[1]._replace(outages={"generators": [int(unit) + 1], "branches": [5]})
    if "n-1" in features:
        options["contingencies"] = "n-1"
    if "lost unit" in features:
        options["contingencies"] = pd.DataFrame({"contingency": ["second"], "generator": [2]})
    pricer = lmpcore.Market(case, **{"model": "dc"} | options)._pricer
    cheapest, schedules = cheapest_by_enumeration(case, pricer, inputs, failed)
    arguments = pricer, inputs, initial_state(case._data), COUNT, Settings(0.0)
    if cheapest is None:
        with pytest.raises(lmpcore.InfeasibleError, match="No commitment"):
            commit_and_clear(*arguments)
        return False
    commitment, priced = commit_and_clear(*arguments)
    assert all(tuple(on) in allowed for on, allowed in zip(commitment.on.T, schedules, strict=False))
    assert total_cost(case, commitment.on, priced, hours) == pytest.approx(cheapest, rel=tolerance)
    return True


SOFT = Penalties(flow=30, load_shed=300, surplus=50)
MARKETS = [
    (["quadratic"], {}),
    (["curves", "ramps"], {}),
    (["ramps", "lengths", "quadratic"], {}),
    (["reserves", "curves", "ramps"], {}),
    (["storage", "sums", "lengths"], {}),
    (["outages", "ramps"], {"penalties": SOFT}),
    (["angles"], {}),
    (["n-1"], {}),
    (["n-1"], {"penalties": Penalties(overload=20)}),
    (["lost unit"], {}),
    (["quadratic", "two free"], {"losses": "matrix"}),
    (["curves", "two free"], {"model": "linear", "losses": "none"}),
    (["quadratic"], {"model": "ac"}),
    (["reserves", "ramps", "sums", "two free"], {"model": "ac"}),
    (["curves", "two free"], {"model": "ac", "penalties": Penalties(flow=30, voltage=3e3, load_shed=300)}),
]


@pytest.mark.parametrize("seed", range(len(MARKETS)))
def test_no_commitment_is_cheaper(seed):
    features, options = MARKETS[seed]
    assert any(check(seed + 100 * attempt, features, **options) for attempt in range(4))


def test_every_commitment_of_a_grid_that_pays_all_three_penalties_is_priced():
    assert check(14, ["curves"], model="ac", penalties=Penalties(flow=30, voltage=3e3, load_shed=300))
