"""Each kind of table against `price` on a case that was edited by hand, and the faults a table can have."""

import numpy as np
import pandas as pd
import pytest

import lmpcore
from lmpcore.pricing.pricer import Pricer
from lmpcore.studies.simulation import tables as kept_tables
from support import assert_matches_reference, load

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")
HOURS = pd.date_range("2025-07-01", periods=3, freq="h")


def assert_priced_like(simulation, cases, **options):
    assert len(simulation) == len(cases)
    for row, case in enumerate(cases):
        true = lmpcore.price(case, **options)
        assert simulation.lmp.iloc[row].to_numpy() == pytest.approx(true.lmp, rel=1e-6, nan_ok=True)
        assert simulation.rlmp.iloc[row].to_numpy() == pytest.approx(true.rlmp, abs=1e-5, nan_ok=True)
        assert simulation.status["cost"].iloc[row] == pytest.approx(true.cost, rel=1e-8)


def test_scales_give_matpowers_prices():
    simulation = lmpcore.simulate(load("ieee118_normal_100"), pd.DataFrame({"scale": [0.95, 1.0, 1.05]}))
    for row, level in enumerate(("095", "100", "105")):
        hour = {
            "lmp": simulation.lmp.iloc[row],
            "rlmp": simulation.rlmp.iloc[row],
            "cost": simulation.status["cost"][row],
        }
        assert_matches_reference(pd.Series(hour), f"ieee118_normal_{level}")


def test_every_table_is_that_of_the_result():
    simulation, true = (
        lmpcore.simulate("pjm5", [1.0], reference="load"),
        lmpcore.price("pjm5", reference="load"),
    )
    for column in ("energy", "congestion", "voltage", "loss", "rlmp_energy", "rlmp_loss", "vm"):
        assert simulation.prices(column, buses=[5, 2]).loc[0].tolist() == pytest.approx(
            true.buses[column][[5, 2]].tolist()
        )
    pd.testing.assert_frame_equal(simulation.constraints.set_index("constraint"), true.constraints)
    dispatch = simulation.dispatch.set_index("generator")
    pd.testing.assert_frame_equal(dispatch, true.generators[dispatch.columns])


def test_load_by_area_is_spread_as_in_the_case():
    case, factors = load("case30"), pd.DataFrame({1: [0.9, 0.8], 2: [1.0, 0.7], 3: [0.6, 1.1]})
    loads = (factors * case.buses.groupby("area")["pd"].sum()).add_prefix("Area ")
    cases = [case.scale_load(case.buses["area"].map(row)) for _, row in factors.iterrows()]
    assert_priced_like(lmpcore.simulate(case, loads), cases)
    with pytest.raises(lmpcore.CaseError, match="may be buses or areas"):
        lmpcore.simulate(case, loads.set_axis([1, 2, 3], axis=1))


def test_load_by_bus_in_any_order_with_reactive_load_following():
    case = load("case30")
    factors = np.random.default_rng(3).uniform(0.7, 1.0, (3, 30))
    loads = pd.DataFrame(factors, columns=case.buses.index) * case.buses["pd"]
    cases = [case.scale_load(row) for row in factors]
    assert_priced_like(lmpcore.simulate(case, loads.iloc[:, ::-1]), cases)
    assert_priced_like(lmpcore.simulate(case, loads.to_numpy()), cases)


def test_given_reactive_load_and_buses_that_are_left_out():
    case = load("pjm5")
    qd = case.buses["qd"]
    with pytest.warns(lmpcore.LmpWarning, match="does not cover bus 4"):
        simulation = lmpcore.simulate(
            case, {"bus 1": [40], "bus 2": [150], "bus 3": [330]}, reactive_loads={3: [-20]}
        )
    assert_priced_like(simulation, [case.with_load({1: 40, 2: 150, 3: 330}, {2: qd[2] / 2, 3: -20})])


def test_availability_offers_and_outages_are_matched_by_time():
    case = load("pjm5")
    longer = pd.date_range("2025-06-30 23:00", periods=4, freq="h")[::-1]
    simulation = lmpcore.simulate(
        case,
        pd.Series(0.9, HOURS),
        model="dc",
        availability=pd.DataFrame({"gen 5": [np.nan, np.nan, 0, 77]}, longer),
        offers=pd.DataFrame({4: [np.nan, 12, np.nan]}, HOURS),
        outages=pd.DataFrame(
            {"time": HOURS, "branch 1": [False, False, True], "generator 2": ["no", "", "yes"]}
        ),
    )
    case = case.scale_load(0.9)
    with pytest.raises(lmpcore.InfeasibleError):
        lmpcore.price(case.without(generators=[3, 5]), model="dc")
    cases = [
        case.without(generators=[5]),
        case.with_costs({4: 12}),
        case.without(branches=[1], generators=[2]),
    ]
    assert_priced_like(simulation, cases, model="dc")


def test_availability_below_pmin_lowers_pmin():
    simulation = lmpcore.simulate("case9", [0.9, 0.9], availability={"gen 1": [4.0, 250.0]})
    assert simulation.dispatch.query("generator == 1")["p"].tolist() == [
        pytest.approx(4),
        pytest.approx(80, abs=5),
    ]


def test_a_minimum_holds_a_unit_up_as_far_as_it_is_available():
    tables = {"minimum": {"gen 4": [80, np.nan, 80]}, "availability": {"gen 4": [200, 200, 30]}}
    simulation = lmpcore.simulate("pjm5", [0.5] * 3, model="dc", **tables)
    assert simulation.dispatch.query("generator == 4")["p"].tolist() == pytest.approx([80, 0, 30])


def test_ratings_and_commitment_by_interval():
    on = pd.DataFrame({"gen 2": [True, False, True], "gen 5": ["on", "on", "off"]})
    simulation = lmpcore.simulate(
        "pjm5", [0.9] * 3, ratings={"line 6 (MVA)": [200, 0, np.nan]}, commitment=on
    )
    case = load("pjm5").scale_load(0.9)
    cases = [
        case.with_ratings({6: 200}),
        case.with_ratings({6: 0}).without(generators=[2]),
        case.without(generators=[5]),
    ]
    assert_priced_like(simulation, cases)
    assert simulation.commitment[[2, 5]].to_numpy().tolist() == [[1, 1], [0, 1], [1, 0]]


def test_matpowers_scenarios_are_a_table_of_loads(tmp_path):
    rows = "".join(f"{at} 0 CT_TAREALOAD 1 CT_LOAD_ALL_PQ CT_REP {mw};" for at, mw in ((1, 450), (2, 900)))
    (path := tmp_path / "scenarios.m").write_text(
        f"function chgtab = s\ndefine_constants;\nchgtab = [{rows}];"
    )
    assert_priced_like(lmpcore.simulate("pjm5", path), [load("pjm5").scale_load(0.5), load("pjm5")])


@pytest.mark.parametrize(
    ("index", "text"),
    [
        (HOURS, "branch,generator,start,end\n1,,2025-07-01 01:00,2025-07-01 02:00\n,2,2025-07-01 00:30,\n"),
        (pd.RangeIndex(1, 4), "Start;End;Branch;Generator\n2;3;1;\n2;;;2\n"),
    ],
)
def test_a_list_of_outages(tmp_path, index, text):
    (tmp_path / "outages.csv").write_text(text)
    simulation = lmpcore.simulate("pjm5", pd.Series(1.0, index), outages=tmp_path / "outages.csv", model="dc")
    case = load("pjm5")
    assert_priced_like(simulation, [case, case.without([1], [2]), case.without([], [2])], model="dc")
    assert simulation.lmp.index.equals(index)


def test_one_workbook_may_hold_all_tables(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "week.xlsx") as book:
        pd.DataFrame({"Notes": ["made up"]}).to_excel(book, sheet_name="Read me", index=False)
        pd.DataFrame({"scale": [1, 0.9, 0.8]}, HOURS).to_excel(book, sheet_name="July")
        pd.DataFrame({"Unit 4 ($/MWh)": 33}, HOURS).to_excel(book, sheet_name="Offers")
    simulation = lmpcore.simulate("pjm5", path, offers=path)
    assert simulation.lmp.index.equals(HOURS)
    assert_priced_like(simulation, [load("pjm5").with_costs({4: 33}).scale_load(s) for s in (1, 0.9, 0.8)])


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffHour;Bus 2 (MW);BUS_3;4\r\n1;250,5;300;200\r\n\r\n2;280;310,25;220\r\n".encode(),
        "Load forecast\n\nhour\t2\t3\t4\n1\t250.5\t300\t200\n2\t280\t310.25\t220\n".encode("utf-16"),
        b",hour,node 2,node 3,node 4,\n0,1,250.5,300,200,\n1,2,280,310.25,220,\n",
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "loads.csv").write_bytes(content)
    simulation = lmpcore.simulate("pjm5", tmp_path / "loads.csv", model="dc")
    assert simulation.lmp.index.tolist() == [1, 2]
    assert simulation.dispatch["p"].groupby(level=0).sum().tolist() == pytest.approx([750.5, 810.25])


@pytest.mark.parametrize("index", [None, HOURS])
def test_a_wide_parquet_file_is_read_in_pieces_with_the_same_outcome(tmp_path, index):
    case = load("case300")
    loads = pd.DataFrame(np.outer([0.9, 0.95, 1], case.buses["pd"]), index, case.buses.index).iloc[:, ::-1]
    loads = loads.add_prefix("bus ")
    loads = loads.assign(time=HOURS) if index is None else loads
    loads.to_parquet(tmp_path / "loads.parquet")
    found = lmpcore.simulate(case, tmp_path / "loads.parquet", model="dc")
    assert (
        found.lmp.index.equals(HOURS) and found.loads.iloc[1].tolist() == (0.95 * case.buses["pd"]).tolist()
    )
    loads.assign(**{"bus 3": ["1", "none", "2"]}).to_parquet(tmp_path / "loads.parquet")
    with pytest.raises(lmpcore.CaseError, match="loads.parquet, row 2: column bus 3 holds 'none'"):
        lmpcore.simulate(case, tmp_path / "loads.parquet")


def test_columns_may_be_named_as_the_buses_are():
    case = load("case14")
    loads = pd.DataFrame([0.9 * case.buses["pd"].to_numpy()], columns=case.buses["name"])
    assert_priced_like(lmpcore.simulate(case, loads), [case.scale_load(0.9)])


@pytest.mark.parametrize(
    ("argument", "text", "message"),
    [
        ("loads", "hour,scale\n1,1\n2,\n", "line 3: the value for scale is empty"),
        ("loads", "hour,scale\n1,1\nTotal,1\n", "line 3: 'Total' is not an interval"),
        ("loads", "hour,scale\n", "no rows"),
        ("loads", "hour,demand\n1,900\n", "no column such as 'bus 1'"),
        ("loads", "1.0\n0.9\n0.8\n", "needs a header"),
        ("loads", "bus 2,bus 9\n1,1\n", "names bus 9, which pjm5 does not have"),
        ("loads", "bus 2,2\n1,1\n", "more than one column for bus 2"),
        ("loads", "scale,bus 2\n1,1\n", "mixes columns by bus and by scale"),
        ("loads", "bsu 2,bus 3\n300,300\n", "'bsu 2' names nothing"),
        ("loads", "bus 3,bus 2 (kW)\n300,300000\n", r"'bus 2 \(kW\)' names nothing.*in MW"),
        ("offers", "gen 6\n1\n1\n", "names generator 6"),
        ("offers", "gen 1\n1\n", "has 1 rows and the loads have 2"),
        ("offers", "hour,gen 1\n0,1\n2,1\n", "no row for the interval 1"),
        ("offers", "hour,gen 1\n0,1\n1,1\n1,2\n", "more rows for 1"),
        ("offers", "time,gen 1\n2025-01-01,1\n", "by local times and the loads by numbers"),
        ("availability", "gen 1\n5\n-5\n", "line 3: the value for generator 1 is negative"),
        ("commitment", "hour,gen 1\n0,1\n1,\n", "line 3: the value for generator 1 is no flag"),
        ("ratings", "line 6\n-5\n5\n", "line 2: the value for branch 6 is negative"),
        ("requirements", "spin\n5\n5\n", "requirements needs a reserve, and pjm5 has none"),
        (
            "offers",
            f"Year,Month,Day,{','.join(map(str, range(1, 25)))}\n2020,1,1{',5' * 24}\n",
            "a column for each hour",
        ),
        ("minimum", "gen 1\n5\n500\n", "line 3: the value for generator 1 is above the unit's pmax"),
        ("outages", "branch 1\n0\n2\n", "line 3: the value for branch 1 is no flag"),
        ("outages", "branch,start\n1,0\n", "no column end"),
        ("outages", "branch,start,end\n7,0,1\n", "line 2: pjm5 has no branch 7"),
        ("outages", "branch,start,end\n1,1,1\n", "not after the start"),
    ],
)
def test_a_fault_is_named_before_anything_is_written(tmp_path, argument, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(lmpcore.CaseError, match=message):
        lmpcore.simulate(
            "pjm5", out=tmp_path / "out", **{"loads": [1.0, 1.0], argument: tmp_path / "table.csv"}
        )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("options", [{"model": "dc", "flow_limit": "mw"}, {"reference": 9}, {"modle": "dc"}])
def test_a_wrong_option_is_raised_and_not_recorded(options):
    with pytest.raises(lmpcore.CaseError):
        lmpcore.simulate("pjm5", [1.0], **options)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"loads": {"area 1": [0.9]}}, "look like factors"),
        ({"availability": {"gen 1": [0.5]}}, "look like factors"),
        ({"loads": {"scale": [1.0], "remark": ["holiday"]}}, "remark is not used"),
        ({"reactive_loads": [0.5]}, "reactive_loads is ignored"),
        ({"outages": {"branch": [1], "start": [5], "end": [6]}}, "no outage falls"),
    ],
)
def test_what_may_be_a_mistake_is_warned_of(tables, message):
    with pytest.warns(lmpcore.LmpWarning, match=message):
        lmpcore.simulate("pjm5", model="dc", **{"loads": [1.0]} | tables)


def test_failed_intervals_have_nan_and_a_reason_and_the_rest_go_on(monkeypatch):
    real, calls = Pricer.price, iter(range(9))
    monkeypatch.setattr(Pricer, "price", lambda *given: 1 / 0 if next(calls) == 3 else real(*given))
    cut_off = {"branch 1": [0, 0, 1, 0, 0], "branch 4": [0, 0, 1, 0, 0]}
    with pytest.warns(lmpcore.LmpWarning, match="3 of 5 intervals failed.*first is 1: pjm5 has no feasible"):
        simulation = lmpcore.simulate("pjm5", [1, 3, 1, 1, 1], outages=cut_off, model="dc")
    assert simulation.status["status"].tolist() == ["ok", "infeasible", "bad input", "error", "ok"]
    assert "bus 2" in simulation.status["reason"][2]
    assert "ZeroDivisionError" in simulation.status["reason"][3]
    assert simulation.lmp[1:4].isna().all(axis=None)
    assert simulation.dispatch.loc[1:3, "p"].isna().all()
    assert simulation.lmp.loc[4].tolist() == pytest.approx([15.825586, 23.679828, 26.698541, 35, 10])


def test_contingencies_and_penalties_reach_every_run():
    simulation = lmpcore.simulate("pjm5", [1.0] * 6, model="dc", contingencies=iter(range(1, 7)))
    assert simulation.lmp.to_numpy() == pytest.approx(np.tile([30, 30, 30, 30, 10], (6, 1)))
    assert simulation.constraints["contingency"].notna().any()
    short = lmpcore.simulate("pjm5", [3.0], model="dc", penalties=lmpcore.Penalties(load_shed=9000))
    assert short.lmp.max(axis=None) == pytest.approx(9000)
    with pytest.warns(lmpcore.LmpWarning, match="branch 1, 4, 7 would split the grid"):
        lmpcore.simulate("case9", [0.5], model="dc", contingencies="n-1")


def test_an_interval_whose_tables_fail_leaves_its_neighbours_priced(monkeypatch):
    real = kept_tables.from_end_flows
    monkeypatch.setattr(
        kept_tables, "from_end_flows", lambda own: 1 / 0 if own.interval.pd.sum() < 500 else real(own)
    )
    with pytest.warns(lmpcore.LmpWarning, match="1 of 3 intervals failed"):
        simulation = lmpcore.simulate("pjm5", [1, 0.4, 1], model="dc")
    assert simulation.status["status"].tolist() == ["ok", "error", "ok"]
    assert simulation.lmp.loc[1].isna().all()
    assert simulation.lmp.loc[2].tolist() == pytest.approx([15.825586, 23.679828, 26.698541, 35, 10])


def test_a_large_grid_has_the_same_tables_in_a_folder_as_in_memory(tmp_path):
    """Its columns go to the files in pieces, and some without compression. One interval fails."""
    case, loads = load("case2746wp"), [0.9, 0.95, 0.97, 0.92]
    outages = {f"generator {unit}": [0, 0, 1, 0] for unit in case.generators.index}
    with pytest.warns(lmpcore.LmpWarning, match="1 of 4 intervals failed"):
        stored, kept = [
            lmpcore.simulate(case, loads, out, outages=outages, workers=1) for out in (tmp_path, None)
        ]
    for name in ("lmp", "rlmp", "flows", "dispatch"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(kept, name), check_exact=True)
    one, other = (each._simulated.store.read("causes", 0, ["scale", "effects"]) for each in (stored, kept))
    assert np.array_equal(one["effects"].values, other["effects"].values)
    true = lmpcore.price(case.scale_load(0.9)).contributions()
    assert one["scale"][0] * one["effects"][0] == pytest.approx(true.iloc[:, 0].to_numpy(), abs=1e-7)
