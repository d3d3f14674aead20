"""One horizon's commitment in PyPSA, on HiGHS, for a lossless case with piecewise-linear offers.

PyPSA has one price for each generator. So a unit is a committable generator at its minimum output, and a
generator for each segment above it, which its status switches off.
"""

import logging
import time

import numpy as np
import pandas as pd
import pypsa


def build_network(case, hours, loads, availability, minimum):
    """``hours`` is for how long each unit has been on or off. Also returns each segment's unit."""
    network, buses, lines, links = pypsa.Network(), case.buses, case.branches, case.dc_lines
    network.set_snapshots(loads.index)
    network.add("Bus", buses.index.astype(str))
    shares = buses["pd"] / buses.groupby("area")["pd"].transform("sum")
    by_bus = pd.DataFrame(
        {str(bus): loads[f"area {buses['area'][bus]:.0f}"] * shares[bus] for bus in buses.index}
    )
    network.add("Load", by_bus.columns, bus=by_bus.columns, p_set=by_bus)
    for kind, table, columns in (
        ("Line", lines, {"x": lines["x"], "s_nom": lines["rating"]}),
        ("Link", links, {"p_nom": links["pmax"], "p_min_pu": links["pmin"] / links["pmax"]}),
    ):
        columns |= {"bus0": table["from_bus"].astype(str), "bus1": table["to_bus"].astype(str)}
        network.add(
            kind, table.index.astype(str), **{name: each.to_numpy() for name, each in columns.items()}
        )
    units = case.generators.assign(hours=np.clip(np.asarray(hours), -1e3, 1e3)).query(
        "in_service and pmax > 0"
    )
    units = units.assign(bus=units["bus"].astype(str)).set_index("name")
    free, thermal = units.loc[availability.columns], units.drop(availability.columns)
    network.add(
        "Generator",
        free.index,
        bus=free["bus"],
        p_nom=free["pmax"],
        p_max_pu=availability / free["pmax"],
        p_min_pu=minimum.reindex(columns=free.index, fill_value=0.0) / free["pmax"],
    )
    network.add(
        "Generator",
        thermal.index,
        bus=thermal["bus"],
        committable=True,
        p_nom=thermal["pmin"],
        p_min_pu=1.0,
        stand_by_cost=thermal["curve"].map(lambda points: points[0][1]),
        start_up_cost=thermal["startup"],
        shut_down_cost=thermal["shutdown"],
        min_up_time=np.ceil(thermal["min_up"]).astype(int),
        min_down_time=np.ceil(thermal["min_down"]).astype(int),
        up_time_before=thermal["hours"].clip(lower=0).astype(int),
        down_time_before=(-thermal["hours"]).clip(lower=0).astype(int),
    )
    rows = [
        (f"{name} {k}", name, unit["bus"], mw, dollars / mw)
        for name, unit in thermal.iterrows()
        for k, (mw, dollars) in enumerate(np.diff(unit["curve"], axis=0))
    ]
    segments = pd.DataFrame(rows, columns=["name", "unit", "bus", "mw", "price"]).set_index("name")
    network.add(
        "Generator",
        segments.index,
        bus=segments["bus"],
        p_nom=segments["mw"],
        marginal_cost=segments["price"],
    )
    return network, segments


def pypsa_commitment(case, hours, tables, gap):
    """The cost in $, the CPU seconds to build and solve the model, and those of the solve alone."""
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    network, segments = build_network(case, hours, **tables)
    started = time.process_time()
    model = network.optimize.create_model(include_objective_constant=False)
    status = (
        model["Generator-status"].sel(name=segments["unit"].to_numpy()).assign_coords(name=segments.index)
    )
    model.add_constraints(
        model["Generator-p"].sel(name=segments.index) <= status * segments["mw"].to_xarray()
    )
    built = time.process_time()
    outcome = model.solve("highs", io_api="direct", mip_rel_gap=gap, threads=1, output_flag=False)
    assert outcome == ("ok", "optimal"), outcome
    return model.objective.value, time.process_time() - started, time.process_time() - built
