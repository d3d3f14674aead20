"""The names, units and defaults of the tables and their columns. docs/formats.md shows them to users."""

from __future__ import annotations

import re
from typing import NamedTuple

from lmpcore.case import columns as c
from lmpcore.case.market_data import SCHEMAS
from lmpcore.case.market_data import TITLES as MARKET

# The version of this layout, stored in the table `case`. Version 2 added the market's tables and columns; a
# case without them is written in version 1, so that older releases read it.
VERSION = 2

# The user's name of each MATPOWER table, and the column that numbers its rows.
TITLES = {"bus": "buses", "gen": "generators", "branch": "branches", "dcline": "dc_lines"}
NUMBERING = {"gen": "generator", "branch": "branch", "dcline": "dc_line"}

# Columns past MATPOWER's own, such as a solver's results, go by their position.
EXTRA_COLUMN = re.compile(r"column_([1-9]\d{1,3})", re.ASCII)
# Polynomial terms: c0, c1, c2, and higher ones, which are kept though they cannot be priced.
TERM = re.compile(r"c(0|[1-9]\d?)", re.ASCII)
# Text columns whose MATPOWER field is not called <table>_<column>.
TEXT_FIELDS = {("gen", "fuel"): "genfuel", ("gen", "type"): "gentype"}

_INF = float("inf")


class Layout(NamedTuple):
    """``defaults`` fill empty cells and absent columns; a column without one is 0, or is ``required``."""

    columns: tuple[str, ...]
    required: tuple[str, ...]
    defaults: dict[str, float]
    aliases: dict[str, str]


_ENDS = {
    "from": "from_bus",
    "fbus": "from_bus",
    "f_bus": "from_bus",
    "to": "to_bus",
    "tbus": "to_bus",
    "t_bus": "to_bus",
}
_STATUS = {"status": "in_service"}
COST_COLUMNS = ("price", "c2", "c1", "c0", "startup", "shutdown")
UNIT_COLUMNS = SCHEMAS["generators"].numbers
_MARKET_ALIASES = {
    "interfaces": {"name": "interface"},
    "reserves": {"name": "reserve", "product": "products", "generator": "generators", "areas": "area"},
    "storage": {"storage": "name"},
    "budgets": {"name": "budget"},
}

LAYOUTS = {
    "buses": Layout(
        (*c.LABELS["bus"], "name", "x", "y", "in_service"),
        ("bus", "pd"),
        {"type": c.PQ, "pd": 0, "area": 1, "vm": 1, "zone": 1, "vmax": 1.1, "vmin": 0.9, "in_service": 1},
        {"bus_i": "bus", **_STATUS},
    ),
    "generators": Layout(
        (*c.LABELS["gen"], "generator", "name", *COST_COLUMNS, *UNIT_COLUMNS),
        ("bus", "pmax"),
        {"qmax": _INF, "qmin": -_INF, "vg": 1, "mbase": 100, "in_service": 1},
        {"gen_bus": "bus", "gen_status": "in_service", **_STATUS},
    ),
    "branches": Layout(
        (*c.LABELS["branch"], "branch", "name"),
        ("from_bus", "to_bus", "x"),
        {"in_service": 1, "angle_min": -360, "angle_max": 360},
        {"rate_a": "rating", "rate_b": "rating_b", "rate_c": "rating_c", "ratio": "tap", "angle": "shift"}
        | {"angmin": "angle_min", "angmax": "angle_max", "br_status": "in_service"}
        | {"br_r": "r", "br_x": "x", "br_b": "b", **_ENDS, **_STATUS},
    ),
    "dc_lines": Layout(
        (*c.LABELS["dcline"], "dc_line", "name"),
        ("from_bus", "to_bus", "pmax"),
        {"in_service": 1, "v_from": 1, "v_to": 1},
        {**_ENDS, **_STATUS},
    ),
    "offers": Layout(
        ("generator", "name", "dc_line", "power", "mw", "cost", "up_to_mw", *COST_COLUMNS), (), {}, {}
    ),
    "case": Layout(("key", "value"), ("key", "value"), {}, {}),
    "extras": Layout(("field", "matlab"), ("matlab",), {}, {}),
} | {
    title: Layout(schema.texts + schema.numbers, schema.required, {}, _MARKET_ALIASES.get(title, {}))
    for title, schema in SCHEMAS.items()
    if title in MARKET
}
# The tables of a case. Contingencies are an option of pricing, and only share the way of reading.
CASE_TABLES = tuple(LAYOUTS)
LAYOUTS["contingencies"] = Layout(
    ("contingency", "branch", "generator", "dc_line"), ("contingency",), {}, {"name": "contingency"}
)

# A header may state its unit. Each spelling comes with the factor to the table's own unit.
OHM = -1.0  # No one factor: it depends on the branch's voltage.
_POWER = dict.fromkeys(("mw", "mvar", "mva"), 1.0) | dict.fromkeys(("kw", "kvar", "kva"), 0.001) | {"gw": 1e3}
_PER_UNIT = {"pu": 1.0, "perunit": 1.0}
_GROUPS = (
    (_POWER, "pd qd gs bs pg qg qmax qmin mbase pmax pmin pc1 pc2 qc1min qc1max qc2min qc2max mw up_to_mw"),
    (_POWER, "rating rating_b rating_c p_from p_to q_from q_to qmin_from qmax_from qmin_to qmax_to loss0"),
    (_PER_UNIT, "vm vmax vmin vg tap b v_from v_to loss1"),
    (_PER_UNIT | {"ohm": OHM, "ohms": OHM, "ω": OHM}, "r x"),
    ({"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0}, "va shift angle_min angle_max"),
    ({"kv": 1.0}, "base_kv"),
    ({"/mwh": 1.0, "/mvarh": 1.0, "/kwh": 1e3}, "price c1"),
    ({"/h": 1.0}, "cost c0"),
    ({"/mw2h": 1.0}, "c2"),
    ({"": 1.0}, "startup shutdown"),
)
UNITS = {column: units for units, columns in _GROUPS for column in columns.split()}

_ENERGY = {"mwh": 1.0, "kwh": 0.001, "gwh": 1e3}
_PRICE = {"/mwh": 1.0, "/mw": 1.0, "/mw/h": 1.0, "/kwh": 1e3}
_MARKET_GROUPS = (
    (_POWER, "initial_p charge_max"),
    (_ENERGY, "energy energy_min initial final"),
    (_POWER | _ENERGY, "min max"),
    ({"mw/h": 1.0, "mw/hour": 1.0, "mw/min": 60.0, "kw/h": 0.001}, "ramp_up ramp_down"),
    (dict.fromkeys(("h", "hr", "hours"), 1.0) | {"min": 1 / 60}, "min_up min_down initial_hours"),
    (_PER_UNIT | {"%": 0.01, "percent": 0.01}, "charge_efficiency discharge_efficiency weight"),
    (_PER_UNIT | {"%": 0.01, "percent": 0.01, "/h": 1.0, "%/h": 0.01}, "standing_loss"),
    (_PRICE, "penalty shortage_price"),
)
MARKET_UNITS = {column: units for units, columns in _MARKET_GROUPS for column in columns.split()}


def units_of(title: str, column: str) -> dict[str, float] | None:
    """The units that a column's header may state. None if what it says in brackets is only a remark."""
    if (title, column) == ("reserve_offers", "price"):
        return _PRICE
    return None if (title, column) == ("buses", "x") else UNITS.get(column) or MARKET_UNITS.get(column)
