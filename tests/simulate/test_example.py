"""The example that drives a market from a simulator's own loop."""

import runpy
from pathlib import Path

import pytest

import lmpcore


def test_each_hour_of_the_storage_loop_equals_a_cold_price(capsys):
    example = runpy.run_path(
        str(Path(__file__).parents[2] / "examples" / "storage_loop.py"), run_name="__main__"
    )
    assert "The battery earned" in capsys.readouterr().out
    day, case = example["day"], lmpcore.read("pjm5")
    for row in day:
        hour = case.scale_load(example["demand"](row["hour"])).without(
            example["MAINTENANCE"].get(row["hour"], [])
        )
        hour = hour.with_load({4: hour.buses["pd"][4] + row["taken"]})
        true = lmpcore.price(hour, penalties=lmpcore.Penalties(load_shed=5000))
        assert row["price"] == pytest.approx(true.buses["lmp"][4], rel=1e-6)
        assert 0 <= row["charge"] <= 200 + 1e-9
    assert min(row["taken"] for row in day) < 0 < max(row["taken"] for row in day)
    assert [row["hour"] for row in day if row["price"] > 1000] == [18]
