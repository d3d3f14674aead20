"""Every feature of a case that changes a price, against MATPOWER's figures, PYPOWER and algebra."""

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, rundcopf, runopf

import lmpcore
from formats.support import INPUTS, as_dict, changed
from lmpcore.case import columns as c

EXPECTED = dict(list(pd.read_csv(INPUTS / "expected.csv").groupby(["case", "model"])))
NAMES = sorted(path.stem for path in INPUTS.glob("*.m"))
MODELS = ["ac", "linear", "dc"]
PYPOWER = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COMPTOL=1e-9, PDIPM_GRADTOL=1e-8, PDIPM_COSTTOL=1e-10)


def load(name):
    return lmpcore.read(INPUTS / f"{name}.m")


def assert_prices(result, lmp, rlmp=None, tolerance=0.01):
    np.testing.assert_allclose(result.lmp, lmp, rtol=0, atol=tolerance)
    if rlmp is not None:
        np.testing.assert_allclose(result.rlmp, rlmp, rtol=0, atol=tolerance)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("name", NAMES)
def test_each_awkward_case_gives_matpowers_prices(name, model):
    expected, result = EXPECTED[name, model], lmpcore.price(load(name), model=model)
    assert result.buses.index.tolist() == expected.bus.tolist()
    assert_prices(result, expected.lmp, expected.rlmp if model == "ac" else None)
    assert result.cost == pytest.approx(expected.cost.iloc[0], rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_the_linear_model_comes_close_on_each(name):
    np.testing.assert_allclose(
        lmpcore.price(load(name), model="linear").lmp, EXPECTED[name, "ac"].lmp, rtol=0.05
    )


def shuffled(case, rng):
    """The rows of every table in another order, and the old row of each bus."""
    data = case._data
    buses, units, branches = (rng.permutation(len(table)) for table in (data.bus, data.gen, data.branch))
    tables = {"bus": data.bus[buses], "gen": data.gen[units], "branch": data.branch[branches]}
    return as_dict(case) | tables | {"gencost": data.gencost[units]}, buses


def renumbered(case, rng):
    data, fields = case._data, as_dict(case)
    numbers = rng.choice(10**9, len(data.bus), replace=False) + 1.0
    for table, columns in {"bus": [0], "gen": [0], "branch": [0, 1], "dcline": [0, 1]}.items():
        for column in columns if table in fields else ():
            fields[table][:, column] = numbers[data.rows_of(fields[table][:, column])]
    return fields, slice(None)


def rebased(case, rng):
    fields, ratio = as_dict(case), 10 ** rng.uniform(-2, 2)
    fields["baseMVA"] *= ratio
    fields["branch"][:, [c.BR_R, c.BR_X, c.BR_B]] *= [ratio, ratio, 1 / ratio]
    return fields, slice(None)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", [*NAMES, "case30", "case39"])
def test_order_numbering_and_base_change_no_price(name, model):
    case = load(name) if name in NAMES else lmpcore.read(name)
    before, rng = lmpcore.price(case, model=model), np.random.default_rng(0)
    for change in (shuffled, renumbered, rebased):
        fields, rows = change(case, rng)
        assert_prices(lmpcore.price(fields, model=model), before.lmp[rows], before.rlmp[rows], tolerance=1e-3)


def curve(unit, *values):
    return dict(zip(((unit, column) for column in range(c.PC1, c.QC2MAX + 1)), values, strict=True))


FEATURES = {
    "capability curve": (
        "pjm5",
        {"gen": curve(2, 0, 520, -150, 150, -20, 20) | curve(4, 0, 600, -150, 150, 40, 60)},
    ),
    "bid at a leading power factor": ("pjm5_bids", {"gen": {(5, c.QMIN): 0, (5, c.QMAX): 60}}),
    "bid at a poor power factor": ("pjm5_bids", {"gen": {(5, c.QMIN): -160}}),
    "negative reactance": ("pjm5", {"branch": {(3, c.BR_X): -0.004}}),
    "angle limit": ("pjm5", {"branch": {(0, c.ANGMIN): -3.5, (0, c.ANGMAX): 3.5}}),
    "tap and shift": ("pjm5", {"branch": {(4, c.TAP): 1.03, (4, c.SHIFT): -2}}),
    "equipment out of service": ("pjm5", {"branch": {(1, c.BR_STATUS): 0}, "gen": {(0, c.GEN_STATUS): 0}}),
    "negative load and a shunt": ("pjm5", {"bus": {(0, c.PD): -50, (2, c.GS): 20, (1, c.BS): -30}}),
}


@pytest.mark.filterwarnings("ignore:::pypower")
@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("feature", FEATURES)
def test_features_against_pypower(feature, model):
    name, cells = FEATURES[feature]
    case = changed(load(name), **cells)
    solved = (runopf if model == "ac" else rundcopf)(as_dict(case), PYPOWER)
    assert solved["success"]
    result = lmpcore.price(case, model=model)
    assert_prices(result, solved["bus"][:, 13], solved["bus"][:, 14] if model == "ac" else None)
    assert result.cost == pytest.approx(solved["f"], rel=1e-5)
    if model == "ac":
        assert abs(result.cost - lmpcore.price(load(name)).cost) > 0.1, "the feature does not matter here"


# Pairs of changes to pjm5 that mean the same.
SAME = {
    "infinite limits are wide ones": (
        {"gen": {(2, c.PMAX): np.inf, (3, c.QMAX): np.inf, (3, c.QMIN): -np.inf}},
        {"gen": {(2, c.PMAX): 5000, (3, c.QMAX): 5000, (3, c.QMIN): -5000}},
    ),
    "a rating of 0 is none": ({"branch": {(5, c.RATE_A): 0}}, {"branch": {(5, c.RATE_A): 5000}}),
    "an infinite rating is none": ({"branch": {(5, c.RATE_A): np.inf}}, {"branch": {(5, c.RATE_A): 5000}}),
    "angle limits of 0 are none": ({"branch": {(0, c.ANGMIN): 0, (0, c.ANGMAX): 0}}, {}),
    "a tap of 0 is 1": ({"branch": {(0, c.TAP): 1}}, {}),
    "without a reference bus the one with most capacity serves": (
        {"bus": {(3, c.BUS_TYPE): c.PV}},
        {"bus": {(3, c.BUS_TYPE): c.PV, (4, c.BUS_TYPE): c.REF}},
    ),
    "a flat capability curve is a box": (
        {"gen": curve(2, 0, 520, -10, 10, -10, 10)},
        {"gen": {(2, c.QMIN): -10, (2, c.QMAX): 10}},
    ),
    "pmax 0 with two-sided reactive limits is an ordinary unit": (
        {"gen": {(3, c.PMIN): -40, (3, c.PMAX): 0}},
        {"gen": {(3, c.PMIN): -40, (3, c.PMAX): 1e-7}},
    ),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("claim", SAME)
def test_two_ways_to_say_the_same(claim, model):
    one, other = (lmpcore.price(changed(load("pjm5"), **cells), model=model) for cells in SAME[claim])
    assert_prices(one, other.lmp, other.rlmp, tolerance=1e-3)
    assert one.cost == pytest.approx(other.cost, rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_an_island_fed_by_a_dc_line_pays_for_its_losses(model):
    fields = as_dict(load("pjm5_dcline"))
    fields["bus"] = np.vstack([fields["bus"], [6, 1, 10, 2, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]])
    fields["dcline"][0, c.DC_T_BUS] = 6
    lmp = lmpcore.price(fields, model=model).lmp
    assert lmp[5] == pytest.approx(lmp[4] / (1 - 0.02))


@pytest.mark.parametrize("model", MODELS)
def test_an_island_with_neither_load_nor_supply_has_no_price(model):
    case = load("pjm5_islands").without(generators=[6, 7]).with_load({9002: 0}, {9002: 0})
    alone = lmpcore.price(load("pjm5"), model=model)
    assert_prices(lmpcore.price(case, model=model), [*alone.lmp, np.nan, np.nan, np.nan], tolerance=1e-3)
