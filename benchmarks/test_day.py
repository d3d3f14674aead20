"""A market's hour and its coupled day: `pytest -s benchmarks/test_day.py`.

Against peers the times are processor time on one thread, with as many repeats for each side.
"""

import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lmpcore
from markets import POLISH_DAY, market_case
from peers import CasadiDay, HighsDay
from support import load, price_error
from test_speed import POLISH, hours
from test_speed import timed as timed_by

SCALES = pd.read_csv(POLISH_DAY / "loads.csv")["scale"].to_numpy()

# IPOPT needs minutes for a day. METIS is the ordering with which it measured fastest there.
AC_ROUNDS, DC_ROUNDS, IPOPT = 2, 3, {"mumps_pivot_order": 5}

timed = partial(timed_by, clock=time.process_time)


def loads_of(case, scales):
    """The arguments of `Market.clear`. ``scales`` is by interval, or intervals by buses."""
    scales = np.reshape(scales, (len(scales), -1))
    active, reactive = (
        pd.DataFrame(scales * case.buses[kind].to_numpy(), columns=case.buses.index) for kind in ("pd", "qd")
    )
    return {"loads": active, "reactive_loads": reactive}


def market_of(case, model="ac", threads=1):
    market = lmpcore.Market(case, model=model)
    market._pricer.threads = threads
    return market


def for_peers(case, day, loads):
    """The ratings that matter are those that any interval uses to nine tenths."""
    tables = [day.result(label).branches.fillna(0) for label in day.lmp.index]
    near = [(np.hypot(t["p_from"], t["q_from"]) > 0.9 * t["rating"]) & (t["rating"] > 0) for t in tables]
    each = zip(loads["loads"].to_numpy(), loads["reactive_loads"].to_numpy(), strict=True)
    return (case, len(tables), np.any(near, axis=0)), [{"pd": pd_, "qd": qd} for pd_, qd in each]


def error(day, answer):
    assert day.cost == pytest.approx(answer.cost, rel=1e-6)
    return price_error(day.lmp.to_numpy(), answer.lmp, answer.lmp)


def against_ipopt(row, case, name, scales, least, least_warm=None):
    """The warm day follows one with 2 % less load and 0.5 % noise on each bus."""
    loads, noise = loads_of(case, scales), np.random.default_rng(0).normal(1, 0.005, (24, len(case.buses)))
    before, times, answers = loads_of(case, 0.98 * scales[:, None] * noise), [], []
    problem, each = for_peers(case, market_of(case).clear(**loads), loads)
    ipopt = CasadiDay(*problem, **IPOPT)
    for _ in range(AC_ROUNDS):
        (market := market_of(case)).clear(**before)
        warm, next_day = timed(partial(market.clear, **loads))
        cold, day = timed(lambda: market_of(case).clear(**loads))
        times.append((cold, warm))
        answers.append(ipopt.solve(each))
    (cold, warm), peer = np.min(times, axis=0), min(answer.seconds for answer in answers)
    try:
        row(f"ac, cold day, {name}", "IPOPT, fastest", cold, peer, error(day, answers[0]), least)
    finally:
        row(f"ac, warm day, {name}", "The same, cold", warm, peer, error(next_day, answers[0]), least_warm)


def test_the_polish_day_in_ac(row):
    against_ipopt(row, market_case(POLISH, "all"), POLISH, SCALES, 15, 30)


def test_a_texan_day_in_ac(row):
    """Each unit ramps by a fifth of its pmax, and the twenty largest loads have batteries."""
    case = load("case_ACTIVSg2000")
    ramp, buses = np.maximum(0.2 * case.generators["pmax"], 1.0), case.buses["pd"].nlargest(20).index
    ramps = {"generator": case.generators.index, "ramp_up": ramp, "ramp_down": ramp}
    stores = {"name": [f"battery {bus}" for bus in buses], "bus": buses, "pmax": 100, "energy": 400}
    stores |= {"initial": 100, "final": 100, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    case = case.with_tables({"generators": pd.DataFrame(ramps), "storage": pd.DataFrame(stores)})
    against_ipopt(row, case, "case_ACTIVSg2000", SCALES, 5)


@pytest.mark.parametrize(("form", "least"), [("angle form", None), ("shift factors given", 10)])
def test_the_polish_day_in_dc(row, form, least):
    case, times = market_case(POLISH, "all"), []
    loads, options = loads_of(case, SCALES), {"shift_factors": True, "presolve": "off"}
    for _ in range(DC_ROUNDS):
        own, day = timed(lambda: market_of(case, "dc").clear(loads["loads"]))
        problem, each = for_peers(case, day, loads)
        answer = HighsDay(*problem, **(options if least else {"shift_factors": False})).solve(each)
        times.append((own, answer.seconds))
    row("dc, cold day", f"HiGHS, {form}", *np.min(times, axis=0), error(day, answer), least)


def test_two_threads(row):
    case = market_case(POLISH, "all")
    loads = loads_of(case, SCALES)
    runs = [[timed_by(partial(market_of(case, threads=n).clear, **loads)) for n in (2, 1)] for _ in range(3)]
    two, one = np.min([[seconds for seconds, _ in run] for run in runs], axis=0)
    difference = np.abs(runs[0][0][1].lmp - runs[0][1][1].lmp).max(axis=None)
    row("ac, cold day, two threads", "One thread", two, one, difference, 1.5)


_DAYS = """
import sys
from test_day import *
case = market_case(POLISH, "all")
loads = loads_of(case, np.tile(SCALES, int(sys.argv[1])))
print(timed(lambda: market_of(case).clear(**loads))[0])
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def test_time_and_memory_grow_with_the_horizon():
    script = f"import sys; sys.path[:] = {[str(Path(__file__).parent), *sys.path]!r}{_DAYS}"
    one, ten = (
        np.array(subprocess.check_output([sys.executable, "-c", script, days]).split(), dtype=float)
        for days in ("1", "10")
    )
    print(f"\n24 intervals: {one[0]:.1f} s, {one[1]:.0f} MB; 240: {ten[0]:.1f} s, {ten[1]:.0f} MB")
    assert one[1] < 1000 and ten[0] <= 15 * one[0] and ten[1] <= 12 * one[1]


def in_turns(rounds, *works):
    return np.min([[timed(work)[0] for work in works] for _ in range(rounds)], axis=0)


@pytest.mark.parametrize("start", ["cold", "warm"])
@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_market_hour_against_the_plain_hour(model, start):
    cases = market_case(POLISH, "hour"), load(POLISH)
    series = [hour if model == "ac" else {"pd": hour["pd"]} for hour in hours()[:24]]

    def day(market):
        for hour in series:
            market.price(**hour)

    def cold(case):
        lmpcore.price(case.scale_load(1.0), model=model)

    if start == "cold":
        own, plain = in_turns(9, *(partial(cold, case) for case in cases))
    else:
        own, plain = in_turns(5, *(partial(day, market_of(case, model)) for case in cases)) / len(series)
    print(f"\n{model}, {start}: {own * 1e3:.2f} ms, {own / plain:.2f} times the plain hour")
    assert own <= 2 * plain


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_published_list_of_contingencies_against_n_minus_1(model):
    case, penalties = load("case_ACTIVSg2000"), lmpcore.Penalties(overload=1000)
    price = partial(lmpcore.price, case, model=model, penalties=penalties)
    with warnings.catch_warnings(action="ignore", category=lmpcore.LmpWarning):
        own, plain = in_turns(
            3, *(partial(price, contingencies=each) for each in ("contab_ACTIVSg2000", "n-1"))
        )
    print(f"\n{model}: {own:.2f} s, {own / plain:.2f} times n-1")
    assert own <= 3 * plain
