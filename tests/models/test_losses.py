"""The loss schemes of `dc` and `linear`, against independent figures and their own definitions."""

import numpy as np
import pytest
from pypower.api import ext2int, makePTDF
from scipy import sparse

import lmpcore
from support import aea, as_pypower, load, priced, reference

SCHEMES = ["reference", "fnd", "vector", "matrix"]

# Worked out with SciPy for this project: prices at buses 1 to 3, the shadow price of line 4-5, and the cost.
FIVE_BUS = {
    "none": (15.825586, 23.679828, 26.698541, 52.034358, 12841.8918),
    "reference": (15.858914, 24.303368, 27.322123, 50.995835, 13150.0834),
    "fnd": (15.858914, 24.303368, 27.322123, 50.986341, 13038.6203),
}


def injections(case, result, output="p", demand="pd"):
    made = result.generators.groupby("bus")[output].sum().reindex(case.buses.index, fill_value=0)
    return (made - case.buses[demand]).to_numpy()


def end_matrix(case, share):
    at = case.buses.index.get_indexer
    identity = np.eye(len(case.buses))
    return (
        share * identity[:, at(case.branches.from_bus)] + (1 - share) * identity[:, at(case.branches.to_bus)]
    )


@pytest.mark.parametrize("losses", FIVE_BUS)
def test_the_five_bus_table(losses):
    result = priced("pjm5", model="dc", losses=losses)
    found = *result.lmp[:3], result.branches.shadow_price[6], result.cost
    assert found == pytest.approx(FIVE_BUS[losses], abs=1e-3)
    assert result.lmp[3:] == pytest.approx([35, 10])


@pytest.mark.parametrize("losses", SCHEMES)
@pytest.mark.parametrize("name", ["case30", "case118", "case300", "case2746wp"])
def test_every_scheme_converges_and_beats_lossless_dc(name, losses):
    true = reference(name)["lmp"]
    lossless = aea(priced(name, model="dc").lmp, true)
    error = aea(priced(name, model="dc", losses=losses).lmp, true)
    assert error < lossless
    assert name != "case118" or error < 0.01 < 0.02 < lossless


@pytest.mark.parametrize("losses", ["vector", "matrix"])
def test_flows_are_the_ptdf_of_injections_less_the_placed_losses(losses):
    case, rng = load("case30"), np.random.default_rng(0)
    placing = rng.uniform(size=(30, 1 if losses == "vector" else 41))
    placing /= placing.sum(axis=0)
    result = lmpcore.price(case, model="dc", losses=losses, loss_distribution=placing.squeeze())
    tables = ext2int(as_pypower(case))
    ptdf = makePTDF(100, tables["bus"], tables["branch"], 0)
    flows, net = result.branches.p_from.to_numpy(), injections(case, result)
    lost = case.branches.r.to_numpy() * flows**2 / 100
    assert net.sum() == pytest.approx(lost.sum(), abs=1e-6)
    assert flows == pytest.approx(ptdf @ (net - np.broadcast_to(placing, (30, 41)) @ lost), abs=1e-6)


@pytest.mark.parametrize("model", ["dc", "linear"])
def test_a_share_and_its_matrix_are_the_same(model):
    case = load("case30")
    given = 0.2, np.full(41, 0.2), end_matrix(case, 0.2), sparse.csr_array(end_matrix(case, 0.2)), 0.5
    *same, other = (
        lmpcore.price(case, model=model, losses="matrix", loss_distribution=each).lmp for each in given
    )
    assert np.ptp(same, axis=0).max() < 1e-7 < 1e-4 < np.abs(same[0] - other).max()


@pytest.mark.parametrize("losses", ["none", "fnd", "matrix"])
def test_the_linear_models_reactive_flows_add_up_at_each_bus(losses):
    case, result = load("ieee118_tight_100"), priced("ieee118_tight_100", model="linear", losses=losses)
    branches = result.branches
    extra = 0 if losses == "none" else case.branches.x.to_numpy() * branches.p_from.to_numpy() ** 2 / 200
    drawn = end_matrix(case, 1) @ (branches.q_from + extra) + end_matrix(case, 0) @ (branches.q_to - extra)
    assert drawn - case.buses.bs.to_numpy() * result.vm == pytest.approx(
        injections(case, result, "q", "qd"), abs=1e-5
    )


def test_the_default_vector_follows_each_calls_load():
    case, options = load("case30"), {"model": "dc", "losses": "vector"}
    pd = case.buses.pd.to_numpy()[::-1] * 0.5
    expected = lmpcore.price(case.with_load(pd=pd), loss_distribution=pd, **options)
    assert lmpcore.Market(case, **options).price(pd=pd).lmp == pytest.approx(expected.lmp, abs=1e-7)


@pytest.mark.parametrize(
    ("losses", "given", "message"),
    [
        ("vector", [1, 1, -1, 1, 1], "bus 3 the weight -1"),
        ("vector", [0] * 5, "no weight in the island of bus 4"),
        ("vector", [1, 2], "shape"),
        ("vector", {9: 1}, "no bus 9"),
        ("matrix", 1.5, "branch 1 the from-end share 1.5"),
        ("matrix", np.ones((5, 6)), "branch 1 .* adds up to 5"),
        ("matrix", np.ones((6, 5)), r"give \(5, 6\)"),
        ("matrix", np.full((5, 6), np.nan), "puts nan of branch 1"),
        ("fnd", 0.5, "applies only to"),
    ],
)
def test_a_wrong_distribution_is_named(losses, given, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        lmpcore.price("pjm5", model="dc", losses=losses, loss_distribution=given)


def test_losses_cannot_be_placed_in_another_island():
    placing = np.zeros((8, 8))
    placing[0] = 1
    with pytest.raises(lmpcore.CaseError, match="branch 7's loss on bus 907; that bus is not in"):
        lmpcore.price(load("pjm5_islands"), model="dc", losses="matrix", loss_distribution=placing)


@pytest.mark.parametrize(
    ("name", "model", "losses"),
    [
        ("case_RTS_GMLC", "linear", "fnd"),
        ("case145", "dc", "fnd"),
        ("pglib_opf_case300_ieee", "linear", "matrix"),
        ("pglib_opf_case300_ieee__api", "linear", "fnd"),
        ("pglib_opf_case1951_rte", "linear", "fnd"),
        ("pglib_opf_case2312_goc__api", "linear", "none"),
        ("pglib_opf_case197_snem__sad", "dc", "vector"),
        ("pglib_opf_case1803_snem", "dc", "reference"),
    ],
)
def test_hard_cases_settle_within_their_ratings(name, model, losses):
    """benchmarks/pglib_approximations.py sweeps many more."""
    result = priced(name, model=model, losses=losses)
    rated = result.branches[result.branches.rating > 0]
    assert (rated.p_from.abs() <= rated.rating + 1e-4).all()
    assert result.residuals["balance"] < 1e-4
    assert name != "case_RTS_GMLC" or result.cost == pytest.approx(priced(name).cost, rel=0.005)


@pytest.mark.parametrize(
    ("name", "model", "losses"),
    [
        ("case145", "linear", "fnd"),
        ("pglib_opf_case500_goc__sad", "linear", "fnd"),
        ("pglib_opf_case1951_rte__sad", "linear", "fnd"),
        ("pglib_opf_case73_ieee_rts__sad", "dc", "vector"),
    ],
)
def test_hard_cases_name_their_conflicts(name, model, losses):
    with pytest.raises(lmpcore.InfeasibleError, match="At best:\n.* is past its limit"):
        lmpcore.price(load(name), model=model, losses=losses)
