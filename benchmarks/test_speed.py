"""The speed table: lmpcore against its peers on one thread, with the case already read.

Run `pytest benchmarks/test_speed.py`. Each row times a peer and lmpcore on the same problems, checks that the
answers match, and fails below the least ratio that the project holds itself to. conftest.py prints the table.
"""

import time
from functools import cache, partial
from types import SimpleNamespace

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


def best_of(rounds, solve):
    return min((solve() for _ in range(rounds)), key=lambda answer: answer.seconds)


def error(result, answer):
    assert_matches(result, answer.lmp, answer.rlmp, answer.cost)
    pairs = [(result.lmp, answer.lmp)] + [(result.rlmp, answer.rlmp)] * (answer.rlmp is not None)
    return max(price_error(own, true, answer.lmp) for own, true in pairs)


def in_turns(benchmark, work, peer, rounds, peer_rounds, arguments=tuple):
    """Times ``work`` with the peer's runs spread among its own, so that a busy spell of the host meets both.

    Returns the result of ``work``, and the peer's answers.
    """
    answers, turns = [], iter(range(rounds))

    def between():
        if next(turns) % (rounds // peer_rounds) == 1 and len(answers) < peer_rounds:
            answers.append(peer())
        return arguments(), {}

    return benchmark.pedantic(work, setup=between, rounds=rounds), answers


def cold(benchmark, name, peer, rounds=15, peer_rounds=3, **options):
    """The least time of `price` on a case that no call has seen, its result, and the fastest peer run."""
    case, work = load(name), partial(lmpcore.price, **options)
    result, answers = in_turns(benchmark, work, peer, rounds, peer_rounds, lambda: (case.scale_load(1.0),))
    return benchmark.stats["min"], result, min(answers, key=lambda answer: answer.seconds)


def warm(benchmark, peer, rounds, peer_rounds, **options):
    """The least time of each hour over several runs through the days, the prices, and the peer's runs."""
    market, seconds = lmpcore.Market(load(POLISH), **options), []
    market.price(**hours()[-1])

    def days():
        results = []
        for hour in hours():
            started = time.perf_counter()
            result = market.price(**hour)
            seconds.append(time.perf_counter() - started)
            results.append(SimpleNamespace(lmp=result.lmp, rlmp=result.rlmp, cost=result.cost))
        return results

    results, runs = in_turns(benchmark, days, peer, rounds, peer_rounds)
    return np.reshape(seconds, (-1, HOURS)).min(axis=0), results, runs


def hourly_rows(row, work, label, own, results, runs, least=None):
    peer = np.min([[answer.seconds for answer in run] for run in runs], axis=0)
    errors, worst = list(map(error, results, runs[0])), np.argmin(peer / own)
    row(f"{work}, mean", label, own.mean(), peer.mean(), max(errors), least)
    if least:
        row(f"{work}, worst", label, own[worst], peer[worst], errors[worst], least)


@pytest.mark.parametrize(
    ("name", "least"),
    [(POLISH, 6), *((name, 4) for name in OTHER_POLISH), ("pglib_opf_case9241_pegase", 1.5)],
)
def test_ac_cold(benchmark, row, name, least):
    own, result, peer = cold(benchmark, name, fastest_ipopt(name).solve, rounds=15 if name == POLISH else 6)
    row(f"ac, cold, {name}", "IPOPT, fastest", own, peer.seconds, error(result, peer), least)


def test_ac_cold_against_other_peers(benchmark, row):
    case = load(POLISH)
    own, result, default = cold(benchmark, POLISH, CasadiIpopt(case).solve, peer_rounds=2)
    for label, peer in (
        ("IPOPT, CasADi's defaults", default),
        ('IPOPT, solver="ipopt"', best_of(2, EngineIpopt(case).solve)),
        ("PYPOWER", pypower_opf(case)),
    ):
        row(f"ac, cold, {POLISH}", label, own, peer.seconds, error(result, peer))


def through_the_days(peer):
    peer.solve(**hours()[-1])
    return lambda: [peer.solve(**hour) for hour in hours()]


def test_ac_warm(benchmark, row):
    own, results, runs = warm(benchmark, through_the_days(fastest_ipopt(POLISH)), 6, 1)
    from_last = through_the_days(CasadiIpopt(load(POLISH), tuned=True, warm=True))
    hourly_rows(row, "ac, warm hour", "IPOPT, fastest, cold", own, results, runs, 40)
    hourly_rows(row, "ac, warm hour", "IPOPT, from the last hour", own, results, [from_last()])


def test_dc_cold(benchmark, row):
    own, result, peer = cold(benchmark, POLISH, lambda: HighsDc(load(POLISH)).solve(), 21, 7, model="dc")
    row("dc, cold", "HiGHS, angle form", own, peer.seconds, error(result, peer), 3)


def test_dc_warm(benchmark, row):
    timed = warm(benchmark, through_the_days(HighsDc(load(POLISH))), 20, 10, model="dc")
    hourly_rows(row, "dc, warm hour", "HiGHS, warm", *timed, 4)


def test_whole_x(benchmark, row):
    case = load(POLISH)

    def whole():
        return lmpcore.sensitivities(case, threads=1).x_matrix()

    own, answers = in_turns(benchmark, whole, partial(splu_x, case), 8, 2)
    seconds, peer = min(answers, key=lambda answer: answer[0])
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

    own, answers = in_turns(benchmark, all_four, partial(splu_gsdfs, case), 8, 2)
    seconds, peer = min(answers, key=lambda answer: answer[0])
    worst = max(np.abs(own[kind][case.branches.in_service] - peer[kind]).max() for kind in own)
    row("four GSDFs", "SciPy splu", benchmark.stats["min"], seconds, worst, 15)
