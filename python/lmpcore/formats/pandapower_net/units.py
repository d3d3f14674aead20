"""The units, DC lines and costs of a pandapower network.

The converter leaves DC lines out, cannot mix quadratic with piecewise costs, and gives the cost of a unit
out of service to another. So these come from the network's own tables.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import WIDTHS
from lmpcore.case.edits import cost_row, stack_costs
from lmpcore.errors import CaseError, listed
from lmpcore.formats.assembly import free_power_factor
from lmpcore.formats.pandapower_net.cautions import UNITS, is_controllable

Element = tuple[str, int]

_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
_LINE_LIMITS = ["max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]
_DC_GRID = ("bus_dc", "line_dc", "load_dc", "source_dc", "vsc", "vsc_stacked", "vsc_bipolar")
_CONSUMERS = ("load", "storage")
# What the converter writes for a limit that was not given.
_NO_LIMIT = 1e9


def prepare(net: Any) -> list[str]:
    """Make a copy of a network fit for the converter; give what the user should know of that."""
    notes = []
    for kind in (*UNITS, "dcline"):
        table = net[kind]
        absent = [name for name in (_LINE_LIMITS if kind == "dcline" else _LIMITS) if name not in table]
        if absent and is_controllable(table, UNITS.get(kind, True)).any():
            notes.append(f"{kind} has no {', '.join(absent)}, so these limits are infinite")
        for name in absent:
            table[name] = np.nan
    for kind in _DC_GRID:
        net[kind] = net[kind].iloc[:0]
    fixed = ~is_controllable(net.gen, True)
    net.gen["p_mw"] = np.where(fixed, net.gen.p_mw * net.gen.scaling, net.gen.p_mw)
    net.gen["scaling"] = np.where(fixed, 1.0, net.gen.scaling)
    # One cost of nothing, because the converter logs a complaint if there is none.
    net["pwl_cost"] = net.pwl_cost.iloc[:0]
    net["poly_cost"] = net.poly_cost.iloc[:0].reindex([0]).assign(et="gen", element=2**40).fillna(0.0)
    return notes


def generators(net: Any) -> tuple[Floats, list[Element]]:
    """The units in service, at the rows of their buses, and the table and index of each."""
    gen = np.array(net._ppc["gen"][:, : WIDTHS["gen"]].real)
    columns = [c.PMIN, c.PMAX, c.QMIN, c.QMAX]
    ranges = gen[:, columns]
    gen[:, columns] = np.where(np.abs(ranges) >= _NO_LIMIT, np.copysign(np.inf, ranges), ranges)
    gen[:, c.MBASE] = np.nan_to_num(gen[:, c.MBASE], nan=net.sn_mva)
    free_power_factor(gen)
    elements = []
    for group in sorted(net._gen_order, key=net._gen_order.get):
        kind = group.removesuffix("_controllable")
        elements += [(kind, index) for index in net[kind].index[net._is_elements[group]].tolist()]
    return gen + 0.0, elements


def dc_lines(net: Any) -> Floats:
    """As in pandapower's optimal power flow, a line carries power the way its ``p_mw`` points."""
    lines = net.dcline
    table = np.zeros((len(lines), WIDTHS["dcline"]))
    forward = lines.p_mw.to_numpy(dtype=np.float64) > 0

    def ends(pattern: str, missing: float = np.nan) -> tuple[Floats, Floats]:
        start, end = (lines[pattern.format(end)].astype(float).fillna(missing) for end in ("from", "to"))
        return np.where(forward, start, end), np.where(forward, end, start)

    for column, buses in zip((c.DC_F_BUS, c.DC_T_BUS), ends("{}_bus"), strict=True):
        table[:, column] = net._pd2ppc_lookups["bus"][buses.astype(np.intp)]
    table[:, c.DC_STATUS] = lines.in_service
    table[:, c.DC_VF], table[:, c.DC_VT] = ends("vm_{}_pu", 1.0)
    table[:, c.DC_QMINF], table[:, c.DC_QMINT] = ends("min_q_{}_mvar", -np.inf)
    table[:, c.DC_QMAXF], table[:, c.DC_QMAXT] = ends("max_q_{}_mvar", np.inf)
    table[:, c.DC_PMIN], table[:, c.DC_PMAX] = lines.loss_mw, lines.max_p_mw.astype(float).fillna(np.inf)
    # There, sent = (1 + share) · received + fixed.
    share = lines.loss_percent.to_numpy(dtype=np.float64) / 100
    table[:, c.DC_LOSS0], table[:, c.DC_LOSS1] = lines.loss_mw / (1 + share), share / (1 + share)
    return table


def costs(net: Any, elements: list[Element], notes: list[str]) -> tuple[Floats, Floats]:
    """The cost tables of the generators and of the DC lines. What has no cost in the network is free."""
    lines = [("dcline", index) for index in net.dcline.index.tolist()]
    if not len(net.poly_cost) and not len(net.pwl_cost):
        notes.append("it has no costs, so as in pandapower every unit offers at 1 $/MWh")
        return stack_costs([cost_row(1.0, "")] * len(elements)), stack_costs([])
    offers: dict[tuple[Element, str], Any] = {}
    for element, power, offer in [*_polynomials(net, notes), *_curves(net)]:
        if (element, power) in offers:
            raise CaseError(f"{element[0]} {element[1]} has more than one cost; keep one")
        offers[element, power] = offer
    notes += _unused_costs(net, {element for element, _ in offers} - {*elements, *lines})
    powers = "pq" if any(power == "q" for _, power in offers) else "p"
    if any((line, "q") in offers for line in lines):
        notes.append("not modelled, so prices leave out: the reactive costs of DC lines")

    def table(owners: list[Element], powers: str) -> Floats:
        wanted = [(owner, power) for power in powers for owner in owners]
        return stack_costs(
            [cost_row(offers.get(key, 0.0), f"the cost of {key[0][0]} {key[0][1]}") for key in wanted]
        )

    return table(elements, powers), table(lines if any((line, "p") in offers for line in lines) else [], "p")


def _unused_costs(net: Any, owners: set[Element]) -> list[str]:
    """Costs of elements that are not dispatched, other than for being out of service."""
    missing, fixed = [], []
    for kind, index in sorted(owners, key=lambda owner: (str(owner[0]), owner[1])):
        table = net.get(kind)
        if not hasattr(table, "columns") or index not in table.index:
            missing.append(f"{kind} {index}")
        elif kind != "ext_grid" and kind != "gen":
            row = table.loc[[index]]
            if np.all(row.get("in_service", True)) and not (kind in UNITS and is_controllable(row, False)[0]):
                fixed.append(f"{kind} {index}")
    return [
        f"the cost of {listed(names)} is left out, as {cause}"
        for names, cause in ((missing, "the network has no such element"), (fixed, "it is not controllable"))
        if names
    ]


def _direction(net: Any, element: Element) -> float:
    """-1 if the element's power in pandapower is the opposite of its output here."""
    kind, index = element
    backward = kind == "dcline" and index in net.dcline.index and not net.dcline.p_mw[index] > 0
    return -1.0 if kind in _CONSUMERS or backward else 1.0


def _polynomials(net: Any, notes: list[str]) -> list[tuple[Element, str, Any]]:
    found, turned, constant = [], [], []
    for row in net.poly_cost.itertuples():
        element = (row.et, int(row.element))
        active = (row.cp2_eur_per_mw2, row.cp1_eur_per_mw, row.cp0_eur)
        reactive = (row.cq2_eur_per_mvar2, row.cq1_eur_per_mvar, row.cq0_eur)
        for power, (c2, c1, c0) in (("p", active), ("q", reactive)):
            if row.et in (*_CONSUMERS, "dcline") and c2:
                # pandapower's solver turns this term's sign, so networks hold either. One reading is convex.
                turned += [f"{row.et} {element[1]}"] if c2 > 0 else []
                c2 = abs(c2)
            if c0 and row.et in (*_CONSUMERS, "dcline"):
                constant.append(f"{row.et} {element[1]}")
            if c2 or c1 or c0:
                found.append((element, power, (c2, c1 * _direction(net, element), c0)))
    if turned:
        notes.append(
            f"the quadratic cost of {listed(turned)} is taken as written; "
            "pandapower's own solver turns its sign, so its prices will differ"
        )
    if constant:
        notes.append(
            f"the constant cost (cp0_eur, cq0_eur) of {listed(dict.fromkeys(constant))} is added as written; "
            "pandapower's own solver subtracts it, so its total cost will differ"
        )
    return found


def _curves(net: Any) -> list[tuple[Element, str, Any]]:
    found = []
    for row in net.pwl_cost.itertuples():
        element = (row.et, int(row.element))
        try:
            starts, ends, prices = np.array(row.points, dtype=np.float64, ndmin=2).T
        except (TypeError, ValueError):
            raise CaseError(
                f"the pwl_cost of {row.et} {element[1]} must list [from, to, price] steps"
            ) from None
        if (starts[1:] != ends[:-1]).any():
            raise CaseError(
                f"the pwl_cost of {row.et} {element[1]} has a gap; start each step where the last ends"
            )
        outputs = np.append(starts[0], ends) * _direction(net, element)
        points = np.column_stack(
            [outputs, np.cumsum(np.append(starts[0] * prices[0], (ends - starts) * prices))]
        )
        found.append((element, row.power_type, points[:: int(_direction(net, element))]))
    return found
