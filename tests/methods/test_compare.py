"""`lmpcore.compare` and its command."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.case import columns as c
from lmpcore.cli import main
from lmpcore.pricing.pricer import price_once
from lmpcore.solvers import genetic
from methods.awkward import overloaded
from support import REFERENCE_COSTS, aea, load, price_error, priced, reference

LINEAR = ["linear fnd", "linear none", "linear matrix"]
DC = ["dc none", "dc reference", "dc fnd", "dc vector", "dc matrix"]


def command(*arguments):
    return CliRunner().invoke(main, ["compare", *map(str, arguments)])


def test_the_errors_are_those_against_matpower():
    table, true = lmpcore.compare("case30"), reference("case30")
    assert table.index.tolist() == ["ipopt", "ac", *LINEAR, *DC]
    assert (table.against == "ipopt").all() and (table.failure == "").all()
    assert (table.time > 0).all() and (table.passes > 0).all()
    assert table.aea["ac"] < 1e-7
    assert table.cost["dc none"] == pytest.approx(REFERENCE_COSTS["case30", "dc"])
    assert table.aea["dc none"] == pytest.approx(aea(reference("case30", "dc")["lmp"], true["lmp"]), rel=1e-3)
    linear, row = priced("case30", model="linear"), table.loc["linear fnd"]
    assert row.lmp_error == pytest.approx(price_error(linear.lmp, true["lmp"], true["lmp"]), rel=1e-3)
    assert row.rlmp_error == pytest.approx(price_error(linear.rlmp, true["rlmp"], true["lmp"]), rel=1e-3)
    assert row.voltage_error == pytest.approx(np.abs(linear.vm - true["vm"]).mean(), rel=1e-3)
    assert table.loc[DC, ["rlmp_error", "voltage_error"]].isna().all(axis=None)


def test_without_ipopt_it_measures_against_ac(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    table = lmpcore.compare("case9")
    assert (table.against == "ac").all() and table.aea["ac"] == 0 < table.aea["dc none"]
    assert "pip install" in table.failure["ipopt"] and np.isnan(table.cost["ipopt"])
    shown = command("case9")
    assert shown.exit_code == 0 and "against ac" in shown.stdout and "pip install" in shown.stdout


def test_a_method_that_fails_gets_its_reason():
    data = load("case9")._data
    branch = data.branch.copy()
    branch[1, c.BR_X] = 0.0
    table = lmpcore.compare(lmpcore.Case(data.replace(branch=branch)))
    assert table.failure[DC].str.contains("branch 2 has no reactance").all()
    assert table.loc[DC, ["cost", "aea", "passes"]].isna().all(axis=None)
    assert table.aea["ac"] < 1e-6


def test_without_an_ac_optimum_there_are_no_errors():
    table = lmpcore.compare(load("case30").with_voltage_band(0.999, 1.001))
    assert (table.against == "").all() and table.aea.isna().all()
    assert table.cost["dc none"] == pytest.approx(REFERENCE_COSTS["case30", "dc"])


def test_buses_without_a_price_and_prices_of_zero():
    assert lmpcore.compare(load("pjm5_islands")).aea.notna().all()
    free = lmpcore.compare(load("case9").with_costs(0.0))
    assert (free.failure == "").all() and free.aea.isna().all()


def test_different_local_optima_are_pointed_out(monkeypatch):
    def dearer_for_ipopt(data, options):
        scaled = lmpcore.Case(data).scale_load(1.01)._data
        return price_once(scaled if options.solver == "ipopt" else data, options)

    monkeypatch.setattr("lmpcore.studies.compare.price_once", dearer_for_ipopt)
    with pytest.warns(lmpcore.LmpWarning, match="ac and ipopt ended at different local optima, of 5,296.69"):
        lmpcore.compare("case9")


def test_options_reach_every_method():
    penalties = lmpcore.Penalties(flow=20)
    table = lmpcore.compare(overloaded(), penalties=penalties, flow_limit="mw")
    assert table.cost["ipopt"] == pytest.approx(
        lmpcore.price(overloaded(), penalties=penalties, flow_limit="mw").cost
    )
    assert table.cost["dc none"] == lmpcore.price(overloaded(), model="dc", penalties=penalties).cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "dc"}, "compare has no option model"),
        ({"seed": 1}, "seed applies only"),
        ({"genetic": True, "seed": -1}, "whole number"),
        ({"flow_limit": "amps"}, "flow_limit"),
        ({"contingencies": [99]}, "99"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        lmpcore.compare("case9", **options)


def test_the_three_formats_agree(monkeypatch):
    monkeypatch.setattr(genetic, "_GENERATIONS", (5, 5))
    table = lmpcore.compare("pjm5", genetic=True, seed=3)
    assert table.solver["genetic"] == "genetic" and table.aea["genetic"] < 1e-6
    shown, as_csv, as_json = (
        command("pjm5", "--genetic", "--seed", 3, "--format", form).stdout
        for form in ("table", "csv", "json")
    )
    assert "against IPOPT" in shown and f"{100 * table.aea['dc fnd']:.4f}" in shown
    assert max(map(len, shown.splitlines())) <= 100
    assert "NaN" not in as_json and json.loads(as_json)["version"] == 1
    for other in (pd.read_csv(io.StringIO(as_csv)), pd.DataFrame(json.loads(as_json)["methods"])):
        assert other.method.tolist() == table.index.tolist()
        for column in ("cost", "aea", "rlmp_error", "voltage_error", "passes"):
            np.testing.assert_allclose(other[column], table[column].astype(float), rtol=1e-9, atol=1e-12)


def test_exit_statuses(tmp_path):
    assert command("no_such_case").exit_code == 2
    load("case9").scale_load(5).write(tmp_path / "short.m")
    shown = command(tmp_path / "short.m")
    assert shown.exit_code == 3 and "no feasible dispatch" in shown.stdout
