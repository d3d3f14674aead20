"""Small problems that between them use every feature of the AC model."""

import numpy as np

import lmpcore
from lmpcore import Penalties
from lmpcore.case import columns as c
from support import load


def with_capability_curves():
    """Reactive range narrows as output rises, enough to bind."""
    data = load("case30")._data
    gen = data.gen.copy()
    gen[:, c.PC2] = gen[:, c.PMAX]
    gen[:, c.QC1MIN], gen[:, c.QC1MAX] = gen[:, c.QMIN], gen[:, c.QMAX]
    gen[:, c.QC2MIN], gen[:, c.QC2MAX] = 0.2 * gen[:, c.QMIN], 0.2 * gen[:, c.QMAX]
    return lmpcore.Case(data.replace(gen=gen))


def with_angle_limits():
    """One limit that binds from above, and one with a lower side alone."""
    data = load("case9")._data
    branch = data.branch.copy()
    branch[0, [c.ANGMIN, c.ANGMAX]] = -2.0, 2.0
    branch[6, c.ANGMIN] = -3.0
    return lmpcore.Case(data.replace(branch=branch))


def overloaded():
    return load("case30").scale_load(1.4)


# name: (a function that gives the case, the options)
PROBLEMS = {
    "bids": (lambda: load("pjm5_bids"), {}),
    "piecewise costs": (lambda: load("pjm5_costs"), {}),
    "DC line": (lambda: load("pjm5_dcline"), {}),
    "islands": (lambda: load("pjm5_islands"), {}),
    "phase shifter": (lambda: load("pjm5_shifter"), {}),
    "capability curves": (with_capability_curves, {}),
    "angle limits": (with_angle_limits, {}),
    "soft flows and voltages": (overloaded, {"penalties": Penalties(flow=20, voltage=50)}),
    "soft MW limits": (overloaded, {"penalties": Penalties(flow=2), "flow_limit": "mw"}),
    "shed load": (overloaded, {"penalties": Penalties(load_shed=1000)}),
    "all penalties": (overloaded, {"penalties": Penalties(flow=2000, voltage=1e6, load_shed=1e4)}),
    "n-1": (lambda: load("case5"), {"contingencies": "n-1"}),
    "soft n-1": (lambda: load("case39"), {"contingencies": "n-1", "penalties": Penalties(flow=100)}),
}


def assert_same_answer(result, true):
    """Cost, prices and every component, a hundred times closer than the manual's "matches"."""
    assert abs(result.cost / true.cost - 1) < 1e-7
    parts = ["energy", "congestion", "voltage", "loss"]
    columns = ["lmp", "rlmp", *parts, *(f"rlmp_{part}" for part in parts)]
    gaps = (result.buses[columns] - true.buses[columns]).abs().mean() / np.nanmean(np.abs(true.lmp))
    assert (gaps < 1e-6).all(), gaps
    assert np.array_equal(np.isnan(result.lmp), np.isnan(true.lmp))
