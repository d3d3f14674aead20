"""The lossless DC market as one plain LP for HiGHS, written from the manual and none of lmpcore's own code.

Flows are variables, so a branch may have no impedance, and each contingency has its own copy of the network.
Offers are linear, and buses are numbered from 1 in order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from lmpcore.case.columns import LABELS


class Optimum(NamedTuple):
    """The cost in $, and by interval the LMPs and the reserve prices."""

    cost: float
    lmp: np.ndarray
    reserve_prices: np.ndarray


class _Lp:
    def __init__(self):
        self.costs, self.bounds, self.rows = [], [], {True: [], False: []}

    def variable(self, low=0.0, high=np.inf, cost=0.0):
        self.costs.append(cost)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def row(self, terms, right, *, equal=False):
        self.rows[equal].append((terms, right))
        return len(self.rows[equal]) - 1

    def between(self, terms, low, high, penalty=np.nan):
        """Returns the row of the last side that has a bound."""
        place = None
        for sign, bound in ((1, high), (-1, low)):
            if np.isfinite(bound):
                slack = [] if np.isnan(penalty) else [(self.variable(cost=penalty), -1)]
                place = self.row([(at, sign * weight) for at, weight in terms] + slack, sign * bound)
        return place

    def solve(self):
        parts = []
        for rows in (self.rows[False], self.rows[True]):
            entries = [(row, at, weight) for row, (terms, _) in enumerate(rows) for at, weight in terms]
            at_row, at, weights = np.reshape(entries, (-1, 3)).T
            matrix = sparse.csr_array(
                (weights, (at_row.astype(int), at.astype(int))), (len(rows), len(self.costs))
            )
            parts += [matrix, [right for _, right in rows]]
        found = linprog(self.costs, *parts, self.bounds)
        # On a reactance of next to nothing, HiGHS's presolve can end in an error.
        return (
            linprog(self.costs, *parts, self.bounds, options={"presolve": False})
            if found.status == 4
            else found
        )


def _records(case, table):
    """The case's own rows, without the cost of a DataFrame. No rating is NaN."""
    rows = [dict(zip(LABELS[table], row, strict=False)) for row in getattr(case._data, table).tolist()]
    for k, row in enumerate(rows):
        row |= {name: int(row[name]) for name in row if name.endswith("bus")}
        row |= {name: row[name] or np.nan for name in row if name.startswith("rating")}
        row |= {"c1": case._data.gencost[k, -2]} if table == "gen" else {}
    return rows


def _rows(tables, name):
    return tables[name].to_dict("records") if name in tables else []


def _groups(tables, name, key):
    return [group for _, group in tables[name].groupby(key, sort=False)] if name in tables else []


class _Market:
    def __init__(self, case, tables, penalties, contingencies):
        self.lp, self.base, self.count, self.tables = _Lp(), case.base_mva, len(case._data.bus), tables
        self.units, self.lines, self.links = (_records(case, table) for table in ("gen", "branch", "dcline"))
        self.penalties, self.stores = penalties, _rows(tables, "storage")
        self.contingencies = [] if contingencies is None else _groups({"": contingencies}, "", "contingency")

    def network(self, injections, loads, hours, overloads, lost=None):
        """Returns its balance rows and its flows. ``lost`` are the branches that a contingency takes out."""
        lp, flows = self.lp, {}
        angles = [lp.variable(-np.inf) for _ in range(self.count)]
        balances = [list(each) for each in injections]
        for k, line in enumerate(self.lines):
            if k in (lost or ()):
                continue
            start, end, flows[k] = line["from_bus"] - 1, line["to_bus"] - 1, lp.variable(-np.inf)
            across = [(angles[start], self.base), (angles[end], -self.base)]
            lp.row([*across, (flows[k], -line["x"])], 0, equal=True)
            balances[start].append((flows[k], -1))
            balances[end].append((flows[k], 1))
            rating = line["rating"] if lost is None or np.isnan(line["rating_c"]) else line["rating_c"]
            for sign in (1, -1):
                terms = [(flows[k], sign)] + [(at, -1) for at in overloads[k : k + 1]]
                lp.between(terms, -np.inf, rating, hours * (self.penalties.flow or np.nan))
            if lost is None and line["angle_max"] < 360 and (line["angle_min"] or line["angle_max"]):
                lp.between(across, *self.base * np.radians([line["angle_min"], line["angle_max"]]))
        return [lp.row(terms, load, equal=True) for terms, load in zip(balances, loads, strict=True)], flows

    def stays_whole(self, lost):
        ends = (
            np.array(
                [(each["from_bus"], each["to_bus"]) for k, each in enumerate(self.lines) if k not in lost]
            )
            - 1
        )
        graph = sparse.coo_array(
            (np.ones(len(ends)), tuple(ends.reshape(-1, 2).T.astype(int))), (self.count, self.count)
        )
        return connected_components(graph, directed=False)[0] == 1

    def interval(self, pd, hours):
        """Returns the outputs, each store's variables, the balance rows and the reserves' rows."""
        lp, penalties, injections, loads = (
            self.lp,
            self.penalties,
            [[] for _ in pd],
            np.array(pd, dtype=float),
        )
        outputs = [lp.variable(each["pmin"], each["pmax"], hours * each["c1"]) for each in self.units]
        for unit, output in zip(self.units, outputs, strict=True):
            injections[unit["bus"] - 1].append((output, 1))
        sent = []
        for link in self.links:
            start, end, kept = link["from_bus"] - 1, link["to_bus"] - 1, 1 - link["loss1"]
            forth, back = (
                lp.variable(max(link["pmin"], 0), max(link["pmax"], 0)),
                lp.variable(max(-link["pmax"], 0) / kept, max(-link["pmin"], 0) / kept),
            )
            injections[start] += [(forth, -1), (back, kept)]
            injections[end] += [(forth, kept), (back, -1)]
            loads[end] += link["loss0"]
            sent.append([(forth, 1), (back, -kept)])
        stores = []
        for store in self.stores:
            charge, discharge = (
                lp.variable(0, store["pmax"]),
                lp.variable(0, store["pmax"], hours * store["price"]),
            )
            injections[store["bus"] - 1] += [(charge, -1), (discharge, 1)]
            stores.append((charge, discharge, lp.variable(0, store["energy"])))
        for bus, load in enumerate(pd):
            if penalties.load_shed:
                injections[bus].append((lp.variable(0, max(load, 0), hours * penalties.load_shed), 1))
            if penalties.surplus:
                injections[bus].append((lp.variable(cost=hours * penalties.surplus), -1))
        overloads = (
            [lp.variable(cost=hours * penalties.overload) for _ in self.lines] if penalties.overload else []
        )
        balances, flows = self.network(injections, loads, hours, overloads)
        copies = [balances, *self.after_contingencies(injections, loads, hours, overloads, outputs)]
        for group in _groups(self.tables, "interfaces", "interface"):
            terms = []
            for member in group.to_dict("records"):
                for column, variables in (("branch", flows), ("generator", outputs)):
                    terms += (
                        [(variables[int(member[column]) - 1], member["weight"])] if member[column] > 0 else []
                    )
                if member["dc_line"] > 0:
                    terms += [
                        (at, member["weight"] * weight) for at, weight in sent[int(member["dc_line"]) - 1]
                    ]
            lp.between(terms, member["min"], member["max"], hours * member["penalty"])
        return outputs, stores, copies, self.reserves(outputs, stores, hours)

    def after_contingencies(self, injections, loads, hours, overloads, outputs):
        for group in self.contingencies:
            lines, units = (
                (group[column].dropna().astype(int) - 1).unique().tolist()
                for column in ("branch", "generator")
            )
            shares = np.array(
                [0 if k in units else max(unit["pmax"], 0) for k, unit in enumerate(self.units)]
            )
            if not self.stays_whole(lines) or (units and not shares.any()):
                continue
            moved = [list(each) for each in injections]
            for lost in units:
                moved[self.units[lost]["bus"] - 1].append((outputs[lost], -1))
                for unit, share in zip(self.units, shares / shares.sum(), strict=True):
                    moved[unit["bus"] - 1].append((outputs[lost], share))
            yield self.network(moved, loads, hours, overloads, lines)[0]

    def reserves(self, outputs, stores, hours):
        lp, reserves, offers = self.lp, _rows(self.tables, "reserves"), _rows(self.tables, "reserve_offers")
        is_up = {
            product: each["direction"] == "up" for each in reserves for product in each["products"].split(";")
        }
        awards = [lp.variable(0, each["mw"], hours * each["price"]) for each in offers]

        def held(column, owner, up, weight):
            return [
                (at, weight)
                for at, each in zip(awards, offers, strict=True)
                if each[column] == owner and is_up[each["product"]] == up
            ]

        for k, unit in enumerate(self.units if offers else ()):
            lp.between([(outputs[k], 1), *held("generator", k + 1, True, 1)], -np.inf, unit["pmax"])
            lp.between([(outputs[k], 1), *held("generator", k + 1, False, -1)], unit["pmin"], np.inf)
        for store, (charge, discharge, level) in zip(self.stores, stores, strict=True):
            for up, sign in ((True, 1), (False, -1)):
                lp.row(
                    [(discharge, sign), (charge, -sign), *held("storage", store["name"], up, 1)],
                    store["pmax"],
                )
                drawn = -hours / store["discharge_efficiency"] if up else hours * store["charge_efficiency"]
                lp.between([(level, 1), *held("storage", store["name"], up, drawn)], 0, store["energy"])
        rows = []
        for reserve in reserves:
            counted = [
                (at, 1)
                for at, each in zip(awards, offers, strict=True)
                if each["product"] in reserve["products"].split(";")
            ]
            rows.append(lp.between(counted, reserve["mw"], np.inf, hours * reserve["shortage_price"]))
        return rows

    def couple(self, outputs, stores, hours):
        lp = self.lp
        for ramp in _rows(self.tables, "generators"):
            k = ramp["generator"] - 1
            for t, length in enumerate(hours):
                before, first = ([(outputs[t - 1][k], -1)], 0) if t else ([], ramp["initial_p"])
                lp.between(
                    [(outputs[t][k], 1), *before],
                    first - length * ramp["ramp_down"],
                    first + length * ramp["ramp_up"],
                )
        for k, store in enumerate(self.stores):
            for t, length in enumerate(hours):
                (charge, discharge, level), left = stores[t][k], (1 - store["standing_loss"]) ** length
                terms = [
                    (level, 1),
                    (charge, -length * store["charge_efficiency"]),
                    (discharge, length / store["discharge_efficiency"]),
                ]
                lp.row(
                    terms + [(stores[t - 1][k][2], -left)] * (t > 0),
                    0 if t else left * store["initial"],
                    equal=True,
                )
            lp.between([(level, 1)], store["final"], np.inf)
        for group in _groups(self.tables, "budgets", "budget"):
            members = group.to_dict("records")
            terms = [
                (outputs[t][each["generator"] - 1], length * each["weight"])
                for each in members
                for t, length in enumerate(hours)
            ]
            lp.between(terms, *(members[0][column] for column in ("min", "max", "penalty")))


def optimum(case, tables, loads, hours, penalties, contingencies=None):
    """``loads`` is intervals by buses, and ``hours`` their lengths. None if there is no feasible dispatch."""
    market = _Market(case, tables, penalties, contingencies)
    outputs, stores, copies, reserves = zip(*map(market.interval, loads, hours), strict=True)
    market.couple(outputs, stores, hours)
    answer, lengths = market.lp.solve(), np.array(hours)[:, None]
    if answer.status == 2:
        return None
    assert answer.status == 0, answer.message
    lmp = np.array([answer.eqlin.marginals[np.array(each)].sum(axis=0) for each in copies])
    return Optimum(
        answer.fun, lmp / lengths, -answer.ineqlin.marginals[np.array(reserves, dtype=int)] / lengths
    )
