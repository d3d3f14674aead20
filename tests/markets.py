"""The markets of tests/data/markets, and their known prices."""

from functools import cache

import pandas as pd

import lmpcore
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Inputs, Pricer
from support import DATA, load

FOLDER = DATA / "markets"
POLISH_DAY = DATA.parents[1] / "examples" / "polish_day"
SMALL = ["case30", "case118", "pglib_opf_case73_ieee_rts"]
TABLES = {"hour": ["interfaces", "reserves", "reserve_offers"], "day": ["generators", "storage"]}
TABLES["all"] = TABLES["hour"] + TABLES["day"]


@cache
def market_case(name, tables):
    folder = POLISH_DAY if name == "case2746wp" else FOLDER / name
    return load(name).with_tables({t: pd.read_csv(folder / "tables" / f"{t}.csv") for t in TABLES[tables]})


def known(name, tables, model, ending=""):
    """A run's prices, or with the ending ".reserves" its reserve prices."""
    return pd.read_csv(next((FOLDER / name).glob(f"{tables}.{model}{ending}.csv*")))


def known_cost(name, tables, model):
    return pd.read_csv(FOLDER / name / "index.csv", index_col=[0, 1]).cost[tables, model]


def cleared(case, scales, hours=1.0, **options):
    """One horizon at these shares of the case's load, as a `Result` for each interval."""
    pd_, qd = case.buses.pd.to_numpy(), case.buses.qd.to_numpy()
    inputs = [Inputs(pd_ * s, qd * s, hours=hours, label=f"{t:02}:00") for t, s in enumerate(scales)]
    options = with_contingencies(case._data, options)
    return [lmpcore.Result(each) for each in Pricer(case._data, parse_options(options)).clear(inputs)]


@cache
def day(name, tables, model):
    scales = pd.read_csv(FOLDER / name / "loads.csv").scale
    return cleared(market_case(name, tables), scales, 0.25 if "case73" in name else 1.0, model=model)
