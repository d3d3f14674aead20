"""What the plots draw, read back from their axes and compared with MATPOWER's prices."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import lmpcore
from lmpcore.views import palette
from lmpcore.views.plots import series
from pricing.grids import PENALTIES, small_grid, with_names
from support import load, priced, reference

matplotlib.use("Agg")

HOURS = pd.date_range("2025-11-02", periods=6, freq="h", tz="America/New_York")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=50)
    return ax


def artist(ax, label):
    (found,) = (each for each in (*ax.get_children(), *ax.containers) if each.get_label() == label)
    return found


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.fixture(scope="module")
def day():
    """Its third hour is infeasible."""
    with pytest.warns(lmpcore.LmpWarning):
        loads = pd.DataFrame({"scale": [0.5, 0.8, 3.0, 1.0, 0.7, 0.6]}, HOURS)
        return lmpcore.simulate("case5", loads, model="dc", workers=1)


@pytest.mark.parametrize(("price", "unit"), [("lmp", "$/MWh"), ("rlmp", "$/MVArh")])
def test_stacked_bars_add_up_and_do_not_overlap(price, unit):
    ax = drawn(priced("case30").plot_prices(price))
    true = reference("case30")[price]
    assert sum(bars.datavalues for bars in ax.containers) == pytest.approx(true, abs=1e-3)
    assert artist(ax, price.upper()).get_ydata() == pytest.approx(true, abs=1e-3)
    for stack in zip(*ax.containers, strict=True):
        spans = np.array(sorted(sorted((bar.get_y(), bar.get_y() + bar.get_height())) for bar in stack))
        assert spans[1:, 0] == pytest.approx(spans[:-1, 1])
    assert unit in ax.get_ylabel()


def test_many_buses_are_sorted_by_price():
    polish = priced("case2746wp")
    ax = drawn(polish.plot_prices())
    assert artist(ax, "LMP").get_data().values == pytest.approx(
        np.sort(reference("case2746wp")["lmp"]), abs=0.05
    )
    assert legend(ax) == {"Energy", "Voltage", "Loss", "LMP"}
    chosen = polish.plot_prices(buses=[2470, 486])
    assert [label.get_text() for label in chosen.get_xticklabels()] == ["2470", "486"]


def test_the_map_has_the_prices_and_the_full_line():
    places = {1: (0, 0), 2: (3, 0), 3: (3, 2), 4: (1, 2), 5: (-1, 1)}
    ax = drawn(priced("case5", model="dc").plot_map(coordinates=places))
    (dots,) = (each for each in ax.collections if each.get_array() is not None)
    shown = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert [shown[place] for place in places.values()] == pytest.approx(
        reference("case5", "dc")["lmp"], abs=1e-3
    )
    assert np.array_equal(artist(ax, "Binding line").get_segments(), [[places[4], places[5]]])
    assert dots.colorbar.ax.get_ylabel() == "LMP ($/MWh)"


@pytest.mark.parametrize(("name", "bus", "price"), [("case5", 2, "lmp"), ("case30", 8, "rlmp")])
def test_the_waterfall_ends_at_the_price(name, bus, price):
    *steps, total = drawn(priced(name).plot_waterfall(bus, price)).containers[0]
    ends = np.cumsum([step.get_width() for step in steps])
    assert [step.get_x() for step in steps] == pytest.approx([0, *ends[:-1]])
    assert [ends[-1], total.get_width()] == pytest.approx([reference(name)[price][bus - 1]] * 2, abs=0.006)


def test_voltages_stand_in_their_bands():
    ax, buses = drawn(priced("case39").plot_voltages()), load("case39").buses
    assert artist(ax, "Voltage").get_ydata() == pytest.approx(reference("case39")["vm"], abs=1e-3)
    assert [bar.get_y() for bar in artist(ax, "Allowed")] == pytest.approx(buses.vmin)
    assert artist(ax, "Allowed").datavalues == pytest.approx(buses.vmax - buses.vmin)
    assert artist(ax, "Binding").get_ydata() == pytest.approx(1.06)
    many = drawn(priced("case118").plot_voltages())
    assert artist(many, "Voltage").get_ydata() == pytest.approx(np.sort(reference("case118")["vm"]), abs=1e-3)


def test_a_bus_without_a_price_is_not_shown_as_zero():
    result = priced("pjm5_islands")
    ax = drawn(result.plot_prices())
    assert np.isnan(artist(ax, "LMP").get_ydata()[-1]) and [text.get_text() for text in ax.texts] == [
        "no price"
    ]
    assert len(artist(drawn(result.plot_map()), "No price").get_offsets()) == 1
    with pytest.raises(lmpcore.CaseError, match="bus 77 .* no price"):
        result.plot_waterfall(77)


def test_shortage_is_marked():
    result = lmpcore.price(load("pjm5").scale_load(2), penalties=PENALTIES)
    assert (
        len(artist(drawn(result.plot_map()), "Load shed").get_offsets()) == (result.buses.shed > 0).sum() > 0
    )


def test_a_uniform_price_has_one_colour():
    assert len(set(palette.scale_of(values := 30 + 1e-9 * np.arange(500)).colours(values))) == 1
    scale = palette.scale_of(np.append(np.linspace(20, 30, 500), 5000))
    assert scale.high < 31 and scale.above


@pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")
@pytest.mark.parametrize("grid", ["one bus", "fused buses"])
def test_unusual_grids(grid, tmp_path):
    if grid == "one bus":
        case = small_grid([50], [(1, 100, 20)], [])
    else:
        import pandapower.networks

        case = pandapower.networks.case9()
        pandapower.create_switch(case, 4, pandapower.create_bus(case, 345), "b")
        pandapower.create_bus(case, 345, in_service=False)
    result = lmpcore.price(case)
    first = int(result.buses.index[0])
    for ax in (result.plot_prices(), result.plot_map(), result.plot_voltages(), result.plot_waterfall(first)):
        assert np.isfinite(drawn(ax).axis()).all()
    result.report(tmp_path / "report.html")
    assert "nan" not in (tmp_path / "report.html").read_text().partition("<script")[0].split("</style>")[1]


def test_names_are_not_mathematics():
    """matplotlib would refuse to draw this as a formula."""
    name = r"$\nosuch{$"
    case = with_names(load("pjm5"), name)
    result = lmpcore.price(case)
    simulation = lmpcore.simulate(case, pd.DataFrame({"scale": [1, 0.9]}, [name, "b"]), workers=1)
    for plot in (result.plot_prices, result.plot_map, result.plot_voltages, simulation.plot_duration):
        assert name in drawn(plot()).get_title()
    assert any(name in label.get_text() for label in drawn(result.plot_waterfall(2)).get_yticklabels())
    assert drawn(simulation.plot_heatmap()).get_xticklabels()[0].get_text() == name


def test_given_axes_are_used_and_nothing_else_changes():
    settings, ax = dict(matplotlib.rcParams), matplotlib.figure.Figure().subplots()
    assert priced("pjm5").plot_map(ax=ax) is ax
    assert not pyplot.get_fignums() and dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda dc: dc.plot_voltages(), "model='dc' has no vm"),
        (lambda dc: dc.plot_map("rlmp"), "model='dc' has no rlmp"),
        (lambda dc: dc.plot_prices("rlmp"), "no reactive prices"),
        (lambda dc: dc.plot_map("price"), "use one of lmp"),
        (lambda dc: dc.plot_prices(buses=[9]), "no bus 9"),
        (lambda dc: dc.plot_prices(buses=[]), "buses is empty"),
        (lambda dc: dc.plot_prices(ax="left"), "one matplotlib Axes"),
    ],
)
def test_a_refusal_leaves_no_figure(call, words):
    with pytest.raises(lmpcore.CaseError, match=words):
        call(priced("pjm5", model="dc"))
    assert not pyplot.get_fignums()


def test_the_heat_map_follows_the_clock_and_shows_a_failure(day):
    ax = drawn(day.plot_heatmap())
    cells = ax.images[0].get_array()
    assert cells.mask.all(axis=0).tolist() == [False, False, True, False, False, False]
    assert cells.data[:, 3] == pytest.approx(reference("case5", "dc")["lmp"], abs=1e-3)
    assert ax.get_xlim() == pytest.approx(dates.date2num(HOURS[0]) + np.array([0, 6 / 24]), abs=1e-6)
    assert "America/New_York" in ax.get_xlabel()
    with pytest.raises(lmpcore.CaseError, match="no RLMP"):
        day.plot_heatmap("rlmp")


def test_a_crowded_heat_map_is_averaged_and_says_so(day, monkeypatch):
    monkeypatch.setattr(series, "_COLUMNS", 3)
    image = drawn(day.plot_heatmap()).images[0]
    assert image.get_array().data[:, 0] == pytest.approx(day.lmp.iloc[:2].mean().to_numpy())
    assert image.get_array().mask[:, 1].all() and "mean of 2 intervals" in image.colorbar.ax.get_ylabel()


def test_duration_curves_count_the_priced_intervals(day):
    ax = drawn(day.plot_duration(buses=[4]))
    shares, prices = artist(ax, "Bus 4").get_data()
    assert shares.tolist() == [0, 20, 40, 60, 80, 100] and "5 priced intervals" in ax.get_xlabel()
    assert prices[:-1].tolist() == sorted(day.lmp[4].dropna(), reverse=True)


def test_duration_of_many_buses_shows_their_range():
    simulation = lmpcore.simulate("case57", [0.9, 1.0, 0.8], workers=1)
    ax, lmp = drawn(simulation.plot_duration()), simulation.lmp
    assert {f"Bus {lmp.mean().idxmax()}, highest mean", f"Bus {lmp.mean().idxmin()}, lowest mean"} < legend(
        ax
    )
    heights = artist(ax, "All 57 buses").get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (lmp.min(axis=None), lmp.max(axis=None))
    rows = drawn(simulation.plot_heatmap()).images[0].get_array().mean(axis=1)
    assert rows.tolist() == pytest.approx(sorted(lmp.mean()))
