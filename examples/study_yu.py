"""The study of Yu et al. on IEEE 118: prints each method's AEA and draws the paper's figures 2 to 6.

    python examples/study_yu.py [FOLDER]

It needs the extras ``cases``, ``ipopt`` and ``plot``. The figures go to docs/figures by default.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lmpcore
from lmpcore.views import palette

BANDS = {"loose": (0.90, 1.10), "normal": (0.95, 1.05), "tight": (0.97, 1.03)}
LEVELS = (0.90, 0.925, 0.95, 0.975, 1.0, 1.025, 1.05, 1.075, 1.10)
METHODS = {
    "IPOPT": {"solver": "ipopt"},
    "DC": {"model": "dc"},
    "LMP-O": {"model": "linear", "losses": "none"},
    "LMP-L": {"model": "linear", "losses": "fnd"},
    "ac": {},
}

# Each method has a marker of its own, so no reader depends on colour.
STYLES = {
    "IPOPT": {"color": palette.BLACK, "marker": "o", "markerfacecolor": "none", "markersize": 4.5},
    "DC": {"color": palette.VERMILION, "marker": "x", "markersize": 4},
    "LMP-O": {"color": palette.GREEN, "marker": "s", "markerfacecolor": "none", "markersize": 5},
    "LMP-L": {"color": palette.BLUE, "marker": "+", "markersize": 5},
    "ac": {"color": palette.PURPLE, "marker": ".", "markersize": 3},
}


def scenario(ieee118, band, level):
    """Reactive power costs c Q², with c the unit's quadratic coefficient for active power."""
    reactive = [(square, 0, 0) for square in ieee118.generators["c2"]]
    return ieee118.scale_load(level).with_voltage_band(*BANDS[band]).with_costs(reactive=reactive)


def run_study(levels=LEVELS):
    """Each method's result, by (band, load level)."""
    ieee118 = lmpcore.read("case118")
    cases = {(band, level): scenario(ieee118, band, level) for band in BANDS for level in levels}
    return {
        key: {method: lmpcore.price(case, **options) for method, options in METHODS.items()}
        for key, case in cases.items()
    }


def aea_table(study):
    """Equation 19 in percent, against IPOPT: scenarios by methods."""
    rows = {
        key: {name: 100 * np.abs(own.lmp / results["IPOPT"].lmp - 1).mean() for name, own in results.items()}
        for key, results in study.items()
    }
    return pd.DataFrame(rows).T.drop(columns="IPOPT").rename_axis(["band", "load"])


def draw_errors(errors):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (band, (low, high)) in zip(figure.subplots(1, 3, sharey=True), BANDS.items(), strict=True):
        for method, values in errors.loc[band].items():
            axes.plot(values, label=method, linewidth=1.2, **STYLES[method] | {"markersize": 5})
        axes.set_title(f"{band.title()}: {low:.2f} to {high:.2f} p.u.", fontsize="medium")
        axes.set_xlabel("Load level (p.u.)")
    figure.axes[0].set_ylabel("AEA against IPOPT (%)")
    return figure


def draw_by_element(results, table, element, panels, linestyle="-"):
    """``panels`` maps columns of each result's ``table`` to axis labels. DC has only active quantities."""
    figure = Figure(figsize=(9, 0.8 + 2.2 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (column, label) in zip(grid, panels.items(), strict=True):
        for method in ("IPOPT", "DC", "LMP-L", "ac"):
            if (values := getattr(results[method], table)[column]).notna().any():
                line = "none" if method == "ac" else linestyle
                axes.plot(values, label=method, linewidth=0.7, linestyle=line, **STYLES[method])
        axes.set_ylabel(label)
        axes.margins(x=0.01)
    grid[-1].set_xlabel(element)
    return figure


def draw_figures(study):
    """By file name. Figures 3 to 6 show the tight band at the case's own load."""
    tight = study["tight", 1.0]
    prices = {"lmp": r"LMP (\$/MWh)", "rlmp": r"RLMP (\$/MVArh)"}
    outputs = {"p": "Active output (MW)", "q": "Reactive output (MVAr)"}
    flows = {"p_from": "Active flow (MW)", "q_from": "Reactive flow (MVAr)"}
    voltages = draw_by_element(tight, "buses", "Bus", {"vm": "Voltage (p.u.)"})
    for limit in BANDS["tight"]:
        voltages.axes[0].axhline(limit, color="0.5", linestyle="--", linewidth=0.8)
    return {
        "study-aea": draw_errors(aea_table(study)),
        "study-prices": draw_by_element(tight, "buses", "Bus", prices),
        "study-voltages": voltages,
        "study-dispatch": draw_by_element(tight, "generators", "Generator", outputs, "none"),
        "study-flows": draw_by_element(tight, "branches", "Branch", flows, "none"),
    }


def save_figures(figures, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        for axes in figure.axes:
            axes.grid(color="0.92")
            axes.spines[["top", "right"]].set_visible(False)
        legend = figure.axes[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside upper center", ncols=4, frameon=False)
        figure.savefig(
            folder / f"{name}.png", dpi=100, metadata={"Software": None}, pil_kwargs={"optimize": True}
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs" / "figures"
    )
    folder, study = parser.parse_args().folder, run_study()
    print("AEA against IPOPT, in percent", aea_table(study).to_string(float_format="{:.3f}".format), sep="\n")
    save_figures(draw_figures(study), folder)
    print(f"The figures are in {folder}")


if __name__ == "__main__":
    main()
