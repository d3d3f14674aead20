"""The speed table: lmpcore against its peers on one thread, with the case already read.

Run `pytest benchmarks/test_speed.py`. Each row runs a peer and lmpcore in turns on the same problems, equally
often, and takes the best run of each. It checks that the answers match, and fails below the least ratio that
the project holds itself to. conftest.py prints the table.
"""

import time
from functools import cache, partial
from operator import itemgetter

import numpy as np
import pytest

import lmpcore
from peers import CasadiIpopt, EngineIpopt, HighsDc, pypower_opf, splu_gsdfs, splu_x
from peers.tables import Answer
from support import assert_matches, load, price_error

POLISH = "case2746wp"
OTHER_POLISH = [
    "case2383wp",
    "case2736sp",
    "case2737sop",
    "case2746wop",
    "case3012wp",
    "case3120sp",
    "case3375wp",
]
HOURS = 48


@cache
def hours():
    """Active and reactive load at 0.92 + 0.06 sin(2πh/24), with 0.5 % noise on each bus."""
    buses = load(POLISH).buses
    shape = 0.92 + 0.06 * np.sin(2 * np.pi * np.arange(HOURS) / 24)
    scales = shape[:, None] * np.random.default_rng(0).normal(1, 0.005, (HOURS, len(buses)))
    return [{"pd": scale * buses.pd.to_numpy(), "qd": scale * buses.qd.to_numpy()} for scale in scales]


@cache
def fastest_ipopt(name):
    return CasadiIpopt(load(name), tuned=True)


def error(result, answer):
    assert_matches(result, answer.lmp, answer.rlmp, answer.cost)
    pairs = [(result.lmp, answer.lmp)] + [(result.rlmp, answer.rlmp)] * (answer.rlmp is not None)
    return max(price_error(own, true, answer.lmp) for own, true in pairs)


def timed(work, clock=time.perf_counter):
    started = clock()
    result = work()
    return clock() - started, result


def best_in_turns(rounds, *sides):
    """Each side returns its seconds and its result. In turns, a busy spell of the host meets them all."""
    best = [(np.inf, None)] * len(sides)
    for _ in range(rounds):
        best = [min(so_far, side(), key=itemgetter(0)) for so_far, side in zip(best, sides, strict=True)]
    return best


def cold(name, **options):
    """`price` on a case that no call has seen."""
    return lambda: timed(partial(lmpcore.price, load(name).scale_load(1.0), **options))


def once(solve):
    return lambda: ((answer := solve()).seconds, answer)


def cold_row(row, work, name, label, solve, rounds, least=None, **options):
    (own, result), (seconds, answer) = best_in_turns(rounds, cold(name, **options), once(solve))
    row(work, label, own, seconds, error(result, answer), least)


def through_the_days(solve):
    """``solve`` gives an `Answer`. A run's time is the mean over all the hours."""
    solve(**hours()[-1])

    def run():
        answers = [solve(**hour) for hour in hours()]
        return np.mean([answer.seconds for answer in answers]), answers

    return run


def warm_row(row, work, label, peer, rounds, least=None, **options):
    market = lmpcore.Market(load(POLISH), **options)

    def solve(pd, qd):
        seconds, result = timed(partial(market.price, pd=pd, qd=None if options else qd))
        return Answer(seconds, result.cost, result.lmp, result.rlmp, result.iterations)

    (own, results), (seconds, answers) = best_in_turns(rounds, *map(through_the_days, (solve, peer.solve)))
    row(work, label, own, seconds, max(map(error, results, answers)), least)


@pytest.mark.parametrize(
    ("name", "least"), [*((name, 20) for name in [POLISH, *OTHER_POLISH]), ("pglib_opf_case9241_pegase", 15)]
)
def test_ac_cold(row, name, least):
    cold_row(row, f"ac, cold, {name}", name, "IPOPT, fastest", fastest_ipopt(name).solve, 5, least)


def test_ac_cold_against_untuned_ipopt(row):
    for label, peer in (("IPOPT, CasADi's defaults", CasadiIpopt), ('IPOPT, solver="ipopt"', EngineIpopt)):
        cold_row(row, f"ac, cold, {POLISH}", POLISH, label, peer(load(POLISH)).solve, 3)


def test_ac_cold_against_pypower(row):
    cold_row(row, f"ac, cold, {POLISH}", POLISH, "PYPOWER", partial(pypower_opf, load(POLISH)), 1)


def test_ac_on_osqp(row):
    cold_row(
        row, "ac on OSQP, cold", POLISH, "IPOPT, fastest", fastest_ipopt(POLISH).solve, 3, 0.5, solver="osqp"
    )


def test_linear_against_ac(row):
    (own, result), (seconds, exact) = best_in_turns(5, cold(POLISH, model="linear"), cold(POLISH))
    assert price_error(result.lmp, exact.lmp, exact.lmp) < 0.01
    row("linear, cold", "Our own ac", own, seconds, None, 0.5)


def test_ac_warm(row):
    warm_row(row, "ac, warm hour", "IPOPT, fastest, cold", fastest_ipopt(POLISH), 2, 150)


def test_ac_warm_against_warm_ipopt(row):
    peer = CasadiIpopt(load(POLISH), tuned=True, warm=True)
    warm_row(row, "ac, warm hour", "IPOPT, from the last hour", peer, 1)


def test_dc_cold(row):
    def solve():
        return HighsDc(load(POLISH)).solve()

    cold_row(row, "dc, cold", POLISH, "HiGHS, angle form", solve, 11, 10, model="dc")


def test_dc_warm(row):
    warm_row(row, "dc, warm hour", "HiGHS, warm", HighsDc(load(POLISH)), 10, 4, model="dc")


def test_whole_x(row):
    case = load(POLISH)

    def whole():
        return lmpcore.sensitivities(case, threads=1).x_matrix()

    (own, found), (seconds, true) = best_in_turns(3, partial(timed, whole), partial(splu_x, case))
    row("whole X", "SciPy splu", own, seconds, np.abs(found - true).max() / np.abs(true).max(), 15)


def test_four_gsdfs(row):
    case = load(POLISH)

    def all_four():
        found = lmpcore.sensitivities(case, threads=1)
        return {kind: found.gsdf(kind) for kind in ("pp", "pq", "qp", "qq")}

    (own, found), (seconds, true) = best_in_turns(3, partial(timed, all_four), partial(splu_gsdfs, case))
    worst = max(np.abs(found[kind][case.branches.in_service] - true[kind]).max() for kind in found)
    row("four GSDFs", "SciPy splu", own, seconds, worst, 15)
