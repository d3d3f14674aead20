"""PyPSA networks, against PyPSA's own optimisation with HiGHS."""

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore import CaseError, LmpWarning
from lmpcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore", "error::lmpcore.LmpWarning")


def market(hours=2.0):
    """A meshed AC grid with every kind of series, and an island behind a link."""
    rng, network = np.random.default_rng(3), pypsa.Network(name="market")
    starts = np.cumsum(np.broadcast_to(hours, 6)) - hours
    network.set_snapshots(pd.Timestamp("2030-01-01") + pd.to_timedelta(starts, "h"))
    network.snapshot_weightings.loc[:, :] = np.reshape(hours, (-1, 1))

    def series(low, high):
        return pd.Series(rng.uniform(low, high, 6), network.snapshots)

    network.add("Bus", ["a", "b", "c", "d", "isle"], v_nom=[380, 380, 380, 220, 220], x=[0, 1, 2, 3, 4])
    network.add("Line", "ab", bus0="a", bus1="b", x=20.0, r=1.0, s_nom=150, s_max_pu=series(0.6, 1))
    network.add("Line", "bc", bus0="b", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=400)
    network.add("Generator", "retired", bus="c", p_nom=900, p_max_pu=np.linspace(0, 1, 6), active=False)
    network.add("Transformer", "ad", bus0="a", bus1="d", x=0.1, s_nom=300, tap_ratio=1.05)
    network.add("Transformer", "cd", bus0="c", bus1="d", x=0.12, s_nom=250, tap_ratio=0.95, tap_side=1)
    network.add("Link", "cable", bus0="b", bus1="isle", p_nom=45, efficiency=0.95, marginal_cost=0.5)
    network.add("Load", "town", bus="c", p_set=series(200, 480))
    network.add("Load", ["works", "village"], bus=["c", "isle"], p_set=[30, 40])
    network.add(
        "Generator", "coal", bus="a", p_nom=400, marginal_cost=series(18, 24), carrier="coal", efficiency=0.4
    )
    network.add("Generator", "wind", bus="b", p_nom=150, p_max_pu=series(0, 1), p_min_pu=series(0, 0))
    network.add("Generator", "gas", bus="c", p_nom=400, marginal_cost=61, p_min_pu=series(0, 0.1))
    network.add("Generator", "diesel", bus="isle", p_nom=60, marginal_cost=90)
    network.add("Generator", "smelter", bus="d", p_nom=25, marginal_cost=-40, sign=-1)
    network.add("Generator", "river", bus="d", p_nom=20, p_set=series(5, 15))
    return network


def assert_as_pypsa(network, prices=True):
    before = network.lines.copy()
    day = lmpcore.simulate(network, horizon=6)
    pd.testing.assert_frame_equal(network.lines, before)
    assert network.optimize(log_to_console=False)[0] == "ok"
    assert day.cost == pytest.approx(network.objective, rel=1e-6)
    assert day.lmp.index.equals(network.snapshots)
    if prices:
        true = network.buses_t.marginal_price[network.buses.index]
        np.testing.assert_allclose(day.lmp.iloc[:, : len(network.buses)], true, atol=1e-3)
        assert np.ptp(true.to_numpy()[:, :4], axis=1).max() > 1
    return day


def test_series_links_ramps_and_storage():
    network = market()
    network.remove("Generator", "retired")  # PyPSA cannot pose ramps beside an inactive unit.
    network.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down", "p_init"]] = 0.04, 0.05, 150
    efficiencies = {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.01}
    network.add(
        "StorageUnit",
        "battery",
        bus="c",
        p_nom=30,
        max_hours=3,
        state_of_charge_initial=20,
        marginal_cost=1,
        **efficiencies,
    )
    network.add("Store", "tank", bus="isle", e_nom=25, e_initial=10, e_min_pu=0.2)
    day = assert_as_pypsa(network)
    assert "ramp" in set(day.constraints["kind"])


def test_unequal_weightings_inflow_and_limits_on_energy():
    network = market([1, 3, 2, 2, 0.5, 4])
    inflow = pd.Series([5.0, 90, 10, 0, 0, 3], network.snapshots)
    efficiencies = {"efficiency_store": 0.8, "efficiency_dispatch": 0.9}
    network.add(
        "StorageUnit", "lake", bus="d", p_nom=30, max_hours=4, inflow=inflow, marginal_cost=2, **efficiencies
    )
    network.add("Carrier", "coal", co2_emissions=0.34)
    network.add("GlobalConstraint", "carbon", sense="<=", constant=1900)
    network.generators.loc["diesel", "e_sum_min"] = 50
    day = assert_as_pypsa(network)
    assert (day.constraints["kind"] == "budget").any()


def test_committable_units():
    network = market()
    columns = [
        "committable",
        "start_up_cost",
        "stand_by_cost",
        "min_up_time",
        "up_time_before",
        "down_time_before",
    ]
    network.add("Generator", "block", bus="c", p_nom=200, p_min_pu=0.6, marginal_cost=35, min_down_time=2)
    network.generators.loc["block", columns] = True, 900, 150, 3, 0, 1
    day = assert_as_pypsa(network, prices=False)
    assert day.commitment.iloc[:, -1].tolist() == network.generators_t.status["block"].tolist()


def test_a_netcdf_file_on_the_command_line_and_as_a_case(tmp_path):
    network, file = market(), tmp_path / "market.nc"
    network.export_to_netcdf(file)
    done = CliRunner().invoke(main, ["simulate", str(file), "--horizon", "6", "--out", str(tmp_path / "day")])
    assert done.exit_code == 0, done.output
    day, case = lmpcore.open_simulation(tmp_path / "day"), lmpcore.read(file)
    pd.testing.assert_frame_equal(day.lmp, lmpcore.simulate(network, horizon=6).lmp)
    assert case.buses.loc[3, ["name", "x", "base_kv"]].tolist() == ["c", 2, 380]
    with pytest.warns(LmpWarning, match="6 snapshots, of which this is the first"):
        assert lmpcore.price(case, model="dc").lmp == pytest.approx(day.lmp.iloc[0].to_numpy())
    with pytest.warns(LmpWarning, match="gets only the first of 6 snapshots"):
        case.write(tmp_path / "first.m")
    with pytest.warns(LmpWarning, match="own series of loads takes the place of what was changed"):
        lmpcore.simulate(case.scale_load(0.5))
    with pytest.raises(CaseError, match="first has no time series of its own; give loads"):
        lmpcore.simulate(tmp_path / "first.m")


def test_what_is_refused_or_counted():
    network = market()
    for kind, name, attributes, words in (
        ("Generator", "new", {"bus": "a", "p_nom_extendable": True}, "generators 'new': capacity expansion"),
        ("Bus", "boiler", {"carrier": "heat"}, r"buses 'boiler': other sectors \(heat\)"),
        ("Link", "pump", {"bus0": "a", "bus1": "b", "efficiency": 3}, "links 'pump': an efficiency above 1"),
        ("Load", "lost", {"bus": "z"}, "loads 'lost': a bus that is not among the buses"),
    ):
        network.add(kind, name, **attributes)
        with pytest.raises(CaseError, match=words):
            lmpcore.read(network)
        network.remove(kind, name)
    network.add("StorageUnit", "battery", bus="c", p_nom=30, cyclic_state_of_charge=True, spill_cost=1)
    network.add("Link", "back", bus0="a", bus1="isle", p_min_pu=-1, efficiency=np.linspace(0.8, 0.9, 6))
    with pytest.warns(LmpWarning) as caught:
        lmpcore.read(network)
    notes = " ".join(str(each.message) for each in caught)
    for words in (
        "spill_cost of storage_units (1)",
        "snapshot: efficiency of links (1)",
        "1 cyclic store",
        "backward flow",
    ):
        assert words in notes


def test_faulty_and_oversized_files_are_refused(tmp_path):
    file = tmp_path / "grid.nc"
    for shape, words in (((10, 10), "no buses"), ((10**6, 10**6), "more than 100,000,000 cells")):
        with netCDF4.Dataset(file, "w") as empty:
            axes = [empty.createDimension(name, size) for name, size in zip("ab", shape, strict=True)]
            empty.createVariable("values", "f8", axes, chunksizes=(10, 10))
        with pytest.raises(CaseError, match=words):
            lmpcore.read(file)
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(CaseError, match="grid.nc is damaged, cut off"):
        lmpcore.read(file)
