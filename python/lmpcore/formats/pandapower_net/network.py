"""Run pandapower's converter on a copy of a network, and put the result on the user's bus index."""

from __future__ import annotations

import copy
import json
import logging
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore._extras import require
from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import WIDTHS, CaseData, Ints
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats.pandapower_net import cautions, units, voltages

_PURPOSE = "Reading a pandapower network"
# The defaults of runopp.
_OPTIONS = {
    "calculate_voltage_angles": True, "check_connectivity": True, "switch_rx_ratio": 2, "delta": 1e-10,
    "init": "flat", "numba": False, "trafo3w_losses": "hv",
}  # fmt: skip


def is_network(source: Any) -> bool:
    return isinstance(source, Mapping) and "ext_grid" in source and hasattr(source.get("bus"), "columns")


def read_network(original: Any) -> CaseData:
    notes: list[str] = []
    net = _converted(original, notes)
    notes += cautions.of_network(original)
    bus = np.array(net._ppc["bus"][:, : WIDTHS["bus"]].real)
    labels = net.bus.index.to_numpy(dtype=np.intp)
    rows = np.asarray(net._pd2ppc_lookups["bus"][labels], dtype=np.intp)
    numbers, first = _bus_numbers(labels, rows, len(bus))
    bus[:, c.BUS_I] = numbers
    _add_asymmetric_loads(net, bus)
    notes += voltages.set_bands(original, net, bus)
    bus[np.ix_(bus[:, c.BUS_TYPE] == c.NONE, [c.PD, c.QD])] = 0.0
    notes += cautions.of_cut_off_buses(net, bus[rows, c.BUS_TYPE] == c.NONE)
    branch, branch_names = _branches(net, bus)
    gen, elements = units.generators(net)
    dcline = units.dc_lines(net)
    for table, ends in ((gen, [c.GEN_BUS]), (branch, [c.F_BUS, c.T_BUS]), (dcline, [c.DC_F_BUS, c.DC_T_BUS])):
        table[:, ends] = numbers[table[:, ends].astype(np.intp)]
    gencost, dclinecost = units.costs(original, elements, notes)
    names = ["" if name is None or name != name else str(name).strip() for name in net.bus["name"]]
    places = _coordinates(net)
    for note in notes:
        warnings.warn(f"pandapower network: {note}", LmpWarning, stacklevel=3)
    return CaseData(
        str(net.get("name") or "network"),
        float(net.sn_mva),
        bus,
        gen,
        branch,
        gencost,
        dcline,
        dclinecost,
        bus_names=_picked(names, first),
        gen_names=tuple(f"{kind} {index}" for kind, index in elements) or None,
        branch_names=branch_names or None,
        coordinates=None if places is None else np.vstack([places, [np.nan, np.nan]])[first],
        bus_map=None if np.array_equal(rows, np.arange(len(bus))) else (labels, rows),
    )


def _picked(names: list[str], first: Ints) -> tuple[str, ...] | None:
    picked = tuple(names[at] if at >= 0 else "" for at in first.tolist())
    return picked if any(picked) else None


def _converted(original: Any, notes: list[str]) -> Any:
    """A copy with the converter's full tables in ``_ppc``, and its look-ups.

    These are the first steps of ``runopp``. ``to_ppc`` takes other options, and what it returns lacks the
    rows out of service and the shunt conductance of branches.
    """
    run, converter = (require(f"pandapower.{name}", "pandapower", _PURPOSE) for name in ("run", "pd2ppc"))
    try:
        net = copy.deepcopy(original)
        notes += units.prepare(net)
        voltages.prepare(net)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            run._check_necessary_opf_parameters(net, logging.getLogger("pandapower"))
            run._init_runopp_options(net, **_OPTIONS)
            net["_ppc"], _ = converter._pd2ppc(net)
    except Exception as error:  # pandapower raises UserWarning, KeyError and others for bad input.
        raise CaseError(
            f"pandapower could not convert the network ({type(error).__name__}: {error}); "
            "its diagnostic() may show why"
        ) from error
    if (net._ppc["bus"][:, c.BUS_TYPE] == c.NONE).all():
        raise CaseError("the network has no bus with a path to an ext_grid or a slack gen; add one")
    return net


def _add_asymmetric_loads(net: Any, bus: Floats) -> None:
    """The sum of the three phases, as in pandapower's balanced power flow."""
    for kind, sign in (("asymmetric_load", 1.0), ("asymmetric_sgen", -1.0)):
        table = net[kind][net._is_elements[kind]]
        rows = net._pd2ppc_lookups["bus"][table.bus.to_numpy(dtype=np.intp)]
        for column, pattern in ((c.PD, "p_{}_mw"), (c.QD, "q_{}_mvar")):
            phases = table[[pattern.format(phase) for phase in "abc"]].to_numpy(dtype=np.float64)
            np.add.at(bus[:, column], rows, sign * phases.sum(axis=1) * table.scaling.to_numpy(np.float64))


def _bus_numbers(labels: Ints, rows: Ints, count: int) -> tuple[Floats, Ints]:
    """Each row's number, and where the first of the user's buses in it stands, or -1 for none.

    A row takes the index of that bus. Rows that the converter added count on from the highest index.
    """
    first = np.full(count, -1)
    present, at = np.unique(rows, return_index=True)
    first[present] = at
    added = labels.max() + np.cumsum(first < 0)
    return np.where(first < 0, added, labels[first]).astype(np.float64), first


def _branches(net: Any, bus: Floats) -> tuple[Floats, tuple[str, ...]]:
    """The branches and their names. Shunts that MATPOWER's branch cannot hold are added to ``bus``."""
    extra = require("pandapower.pypower.idx_brch", "pandapower", _PURPOSE)
    full = net._ppc["branch"].real
    names = _branch_names(net, len(full))
    ends = full[:, [c.F_BUS, c.T_BUS]].astype(np.intp)
    on = (full[:, c.BR_STATUS] > 0) & (bus[ends, c.BUS_TYPE] != c.NONE).all(axis=1)
    if (lopsided := on & full[:, [extra.BR_R_ASYM, extra.BR_X_ASYM]].any(axis=1)).any():
        raise CaseError(
            f"{names[np.argmax(lopsided)]} has a different impedance in each direction, "
            "which is not modelled; make rft_pu equal rtf_pu, and xft_pu equal xtf_pu"
        )
    half, live = net.sn_mva / 2, full[on]
    tap = np.where(live[:, c.TAP] == 0, 1.0, live[:, c.TAP])
    np.add.at(bus[:, c.GS], ends[on, 0], half * live[:, extra.BR_G] / tap**2)
    np.add.at(bus[:, c.GS], ends[on, 1], half * (live[:, extra.BR_G] + live[:, extra.BR_G_ASYM]))
    np.add.at(bus[:, c.BS], ends[on, 1], half * live[:, extra.BR_B_ASYM])
    branch = np.array(full[:, : WIDTHS["branch"]])
    branch[:, c.RATE_A] = np.nan_to_num(branch[:, c.RATE_A], posinf=0.0)
    branch[:, [c.RATE_B, c.RATE_C]] = 0.0  # The converter leaves a placeholder in these.
    return branch, names


def _branch_names(net: Any, count: int) -> tuple[str, ...]:
    names = [""] * count
    for kind, (start, stop) in net._pd2ppc_lookups["branch"].items():
        index = net[kind].index
        if kind == "switch":
            index = index[net._impedance_bb_switches]
        sides = (" hv", " mv", " lv") if kind == "trafo3w" else ("",)
        names[start:stop] = [f"{kind} {each}{side}" for side in sides for each in index]
    return tuple(names)


def _coordinates(net: Any) -> Floats | None:
    places = np.full((len(net.bus), 2), np.nan)
    for row, point in enumerate(net.bus.get("geo", ())):
        try:
            places[row] = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]
        except (TypeError, ValueError, KeyError):
            continue  # This bus has no position.
    return places if np.isfinite(places).any() else None
