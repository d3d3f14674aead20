"""`Case`, its costs and its islands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import lmpcore
from formats.support import INPUTS, assert_same
from lmpcore import CaseError
from lmpcore.case.costs import parse_costs
from lmpcore.case.topology import islands


@pytest.fixture(scope="module")
def case():
    return lmpcore.read(INPUTS / "pjm5_islands.m")


def test_tables_keep_the_users_numbers_and_order(case):
    assert case.buses.index.tolist() == [907, 15, 3300, 42, 108, 9001, 9002, 77]
    assert (case.buses.index.name, case.buses.pd[9002]) == ("bus", 60)
    assert case.generators.loc[8, ["bus", "pmax", "in_service", "c1"]].tolist() == [15, 500, False, 1]
    assert np.isnan(case.branches.rating[7])
    assert lmpcore.read(INPUTS / "pjm5_dcline.m").dc_lines.loc[1, ["from_bus", "loss1"]].tolist() == [5, 0.02]


def test_a_case_cannot_be_changed_even_after_pickling(case):
    frame = case.buses
    frame.loc[15, "pd"] = 0
    assert case.buses.pd[15] == 300
    with pytest.raises(AttributeError):
        case.base_mva = 1
    copy = pickle.loads(pickle.dumps(case))
    assert_same(copy, case)
    with pytest.raises(ValueError, match="read-only"):
        copy._data.bus[0, 2] = 1


def test_it_shows_as_a_line_and_as_escaped_html(case):
    assert repr(case) == "<Case pjm5_islands: 8 buses, 8 generators, 8 branches, 960 MW of load>"
    assert "&lt;script&gt;" in lmpcore.Case(case._data.replace(name="<script>"))._repr_html_()


def test_values_are_one_for_all_in_row_order_or_by_number(case):
    assert case.scale_load(2).buses.loc[9002, ["pd", "qd"]].tolist() == [120, 30]
    assert case.scale_load({15: 0.5}).buses.pd[[15, 42]].tolist() == [150, 300]
    assert case.with_load(qd=np.arange(8)).buses.loc[42, ["pd", "qd"]].tolist() == [300, 3]
    assert case.with_load(pd.Series({9002: 1, 907: 2})).buses.pd.tolist() == [2, 300, 300, 300, 0, 0, 1, 0]
    assert case.with_voltage_band(0.95, {42: 1.02}).buses.loc[[15, 42], "vmax"].tolist() == [1.1, 1.02]
    assert case.with_ratings({1: np.inf, 7: 50}).branches.rating.fillna(0)[[1, 2, 7]].tolist() == [0, 999, 50]
    assert_same(case.with_ratings(case.branches.rating), case)
    smaller = case.without(branches=[2, 3], generators=5)
    assert smaller.branches.index[~smaller.branches.in_service].tolist() == [2, 3, 8]
    assert smaller.generators.index[~smaller.generators.in_service].tolist() == [5, 8]


def test_costs_of_every_kind_can_be_set(case):
    table = case.with_costs(
        {1: 9, 2: (0.1, 2, 3), 3: [(0, 0), (5, 50)]}, reactive={2: (0.5, 0, 0)}
    ).generators
    assert table.loc[[1, 2, 4], ["c2", "c1", "c0"]].to_numpy().tolist() == [
        [0, 9, 0],
        [0.1, 2, 3],
        [0, 35, 0],
    ]
    assert (table.curve[3], np.isnan(table.c1[3])) == ([(0, 0), (5, 50)], True)
    assert table.q_c2.tolist() == [0, 0.5, 0, 0, 0, 0, 0, 0]
    assert case.with_costs(case.generators[["c2", "c1", "c0"]] * 2).generators.c1[1] == 28
    assert lmpcore.read("case4gs").with_costs([10, 20]).generators.c1.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.with_load([1, 2]), r"pd has shape \(2,\); give one number, 8 numbers"),
        (lambda case: case.with_load({1: 5}), "has no bus 1"),
        (lambda case: case.scale_load(np.nan), "factor holds NaN"),
        (lambda case: case.scale_load("high"), "factor must hold numbers"),
        (lambda case: case.without(branches=[0]), "no branch 0; they are numbered from 1 to 8"),
        (lambda case: case.without(generators=[True]), "no generator True"),
        (lambda case: case.without(branches="12"), "no branch '12'"),
        (lambda case: case.with_costs([1, 2, 3]), "3 costs for 8 generators"),
        (lambda case: case.with_costs({1: (1, 2)}), "cost of generator 1 must be a price"),
    ],
)
def test_bad_arguments_are_named(change, words, case):
    with pytest.raises(CaseError, match=words):
        change(case)


def test_padding_and_zero_top_terms_are_dropped():
    costs = lmpcore.read(INPUTS / "pjm5_costs.m")._data.p_cost
    assert [costs.c2.tolist(), costs.c1.tolist(), costs.faults] == [[0, 0.01, 0, 0, 0], [0, 14, 0, 35, 0], {}]
    assert np.array(costs.curves[4]).tolist() == [[0, 300, 600], [0, 2700, 6300]]


def test_a_dent_from_rounding_is_repaired_but_a_real_one_is_not():
    def curve(*points):
        return parse_costs(np.array([[1, 0, 0, len(points), *np.ravel(points)]]), 1)

    x, y = curve((0, 0), (1, 33.34), (1, 33.34), (2, 66.67), (3, 100), (4, 150)).curves[0]
    assert (np.diff(np.diff(y) / np.diff(x)) >= 0).all()
    np.testing.assert_allclose(np.interp([0, 1, 2, 3, 4], x, y), [0, 33.34, 66.67, 100, 150], atol=0.01)
    assert "falls from 20 to 19.9 at 100 MW" in curve((0, 0), (100, 2000), (200, 3990)).faults[0]


@pytest.mark.parametrize("seed", range(10))
def test_islands_are_scipys_components(seed):
    ends = np.random.default_rng(seed).integers(200, size=(2, 25 * seed))
    _, expected = connected_components(coo_array((np.ones(25 * seed), ends), (200, 200)), directed=False)
    np.testing.assert_array_equal(islands(200, *ends), expected)
