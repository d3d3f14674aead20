"""The findings of Yu et al., from the script that draws them."""

import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

from support import aea, assert_matches_reference, reference

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "examples" / "study_yu.py"))


@pytest.fixture(scope="module")
def study():
    return SCRIPT["run_study"]((0.95, 1.0, 1.05))


@pytest.fixture(scope="module")
def errors(study):
    return SCRIPT["aea_table"](study)


def test_the_scenarios_are_those_that_matpower_solved(study, errors):
    for (band, level), results in study.items():
        assert_matches_reference(results["IPOPT"], f"ieee118_{band}_{round(100 * level):03}")
    dc, ac = (reference("ieee118_normal_095", model)["lmp"] for model in ("dc", "ac"))
    assert errors.DC["normal", 0.95] == pytest.approx(100 * aea(dc, ac), rel=1e-4)


def test_dc_is_about_three_percent_off_at_light_load(errors):
    assert errors.DC.xs(0.95, level="load").between(2.5, 3.5).all()


def test_lmp_o_is_close_to_dc_and_better_in_the_tight_band(errors):
    ratio = errors["LMP-O"] / errors.DC
    assert ratio.loc[["loose", "normal"]].between(0.95, 1.05).all()
    assert ratio.loc["tight"].between(0.6, 0.9).all()


def test_lmp_l_is_the_best_of_the_three_and_ac_is_exact(errors):
    assert (errors["LMP-L"] < errors[["DC", "LMP-O"]].min(axis=1) / 5).all()
    assert (errors.ac < 1e-3).all()


def test_it_draws_the_figures_that_the_manual_shows(study, tmp_path):
    figures, page = SCRIPT["draw_figures"](study), (ROOT / "docs" / "study.md").read_text(encoding="utf-8")
    SCRIPT["save_figures"](figures, tmp_path)
    assert len(figures) == 5
    for name, figure in figures.items():
        assert f"(figures/{name}.png)" in page
        assert (
            imread(tmp_path / f"{name}.png").shape == imread(ROOT / "docs" / "figures" / f"{name}.png").shape
        )
        assert all(len(axes.lines) >= 3 for axes in figure.axes)
