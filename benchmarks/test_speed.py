"""The speed table: lmpcore against its peers on one thread, with the case already read.

Run `pytest benchmarks/test_speed.py`. Each row times a peer and lmpcore on the same problems, checks that the
answers match, and fails below the least ratio that the project holds itself to. conftest.py prints the table.
"""

import time
from functools import cache, partial

import numpy as np
import pytest

import lmpcore
from peers import CasadiIpopt, EngineIpopt, HighsDc, pypower_opf, splu_gsdfs, splu_x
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


@cache
def cold_ipopt_hours():
    return [fastest_ipopt(POLISH).solve(**hour) for hour in hours()]


def best_of(rounds, solve):
    return min((solve() for _ in range(rounds)), key=lambda answer: answer.seconds)


def error(result, answer):
    assert_matches(result, answer.lmp, answer.rlmp, answer.cost)
    pairs = [(result.lmp, answer.lmp)] + [(result.rlmp, answer.rlmp)] * (answer.rlmp is not None)
    return max(price_error(own, true, answer.lmp) for own, true in pairs)


def cold(benchmark, name, rounds=15, **options):
    """The least time of a whole call of `price` on a case that no call has seen, and its result."""
    case = load(name)

    def fresh():
        return (case.scale_load(1.0),), {}

    result = benchmark.pedantic(
        partial(lmpcore.price, **options), setup=fresh, rounds=rounds, warmup_rounds=1
    )
    return benchmark.stats["min"], result


def warm(benchmark, **options):
    """The least time of each hour over several runs through the days, and the results."""
    market, seconds = lmpcore.Market(load(POLISH), **options), []

    def days():
        results = []
        for hour in hours():
            started = time.perf_counter()
            results.append(market.price(**hour))
            seconds.append(time.perf_counter() - started)
        return results

    results = benchmark.pedantic(days, rounds=5, warmup_rounds=1)
    return np.reshape(seconds[HOURS:], (-1, HOURS)).min(axis=0), results


@pytest.mark.parametrize(
    ("name", "least"),
    [(POLISH, 6), *((name, 4) for name in OTHER_POLISH), ("pglib_opf_case9241_pegase", 1.5)],
)
def test_ac_cold(benchmark, row, name, least):
    own, result = cold(benchmark, name, rounds=15 if name == POLISH else 5)
    peer = best_of(3, fastest_ipopt(name).solve)
    row(f"ac, cold, {name}", "IPOPT, fastest", own, peer.seconds, error(result, peer), least)


def test_ac_cold_against_other_peers(benchmark, row):
    own, result = cold(benchmark, POLISH)
    case = load(POLISH)
    for label, peer in (
        ("IPOPT, CasADi's defaults", best_of(2, CasadiIpopt(case).solve)),
        ('IPOPT, solver="ipopt"', best_of(2, EngineIpopt(case).solve)),
        ("PYPOWER", pypower_opf(case)),
    ):
        row(f"ac, cold, {POLISH}", label, own, peer.seconds, error(result, peer))


def test_ac_warm(benchmark, row):
    own, results = warm(benchmark)
    from_last = CasadiIpopt(load(POLISH), tuned=True, warm=True)
    from_last.solve(**hours()[-1])
    for label, answers, least in (
        ("IPOPT, fastest, cold", cold_ipopt_hours(), 40),
        ("IPOPT, from the last hour", [from_last.solve(**hour) for hour in hours()], None),
    ):
        peer = np.array([answer.seconds for answer in answers])
        row("ac, warm hour, mean", label, own.mean(), peer.mean(), max(map(error, results, answers)), least)
        if least:
            worst = np.argmin(peer / own)
            row("ac, warm hour, worst", label, own[worst], peer[worst], error(results[worst], answers[worst]))


def test_dc_cold(benchmark, row):
    own, result = cold(benchmark, POLISH, model="dc")
    peer = best_of(7, lambda: HighsDc(load(POLISH)).solve())
    row("dc, cold", "HiGHS, angle form", own, peer.seconds, error(result, peer), 3)


def test_dc_warm(benchmark, row):
    own, results = warm(benchmark, model="dc")
    highs = HighsDc(load(POLISH))
    highs.solve(**hours()[-1])
    runs = [[highs.solve(**hour) for hour in hours()] for _ in range(5)]
    peer = np.min([[answer.seconds for answer in run] for run in runs], axis=0)
    row("dc, warm hour, mean", "HiGHS, warm", own.mean(), peer.mean(), max(map(error, results, runs[0])), 4)


def test_whole_x(benchmark, row):
    case = load(POLISH)
    own = benchmark.pedantic(lambda: lmpcore.sensitivities(case, threads=1).x_matrix(), rounds=7)
    seconds, peer = min((splu_x(case) for _ in range(2)), key=lambda answer: answer[0])
    row(
        "whole X",
        "SciPy splu",
        benchmark.stats["min"],
        seconds,
        np.abs(own - peer).max() / np.abs(peer).max(),
        15,
    )


def test_four_gsdfs(benchmark, row):
    case = load(POLISH)

    def all_four():
        found = lmpcore.sensitivities(case, threads=1)
        return {kind: found.gsdf(kind) for kind in ("pp", "pq", "qp", "qq")}

    own = benchmark.pedantic(all_four, rounds=7)
    seconds, peer = min((splu_gsdfs(case) for _ in range(2)), key=lambda answer: answer[0])
    worst = max(np.abs(own[kind][case.branches.in_service] - peer[kind]).max() for kind in own)
    row("four GSDFs", "SciPy splu", benchmark.stats["min"], seconds, worst, 15)
