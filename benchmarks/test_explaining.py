"""What explaining adds to a solve of case2746wp. Each round starts from a fresh result."""

import pytest

import lmpcore


@pytest.fixture(scope="module")
def untouched():
    """Makes results as `price` returns them, with no factorisation left by an earlier round."""
    case = lmpcore.read("case2746wp")
    lmpcore.price("pjm5").contributions()  # Imports pandas.
    return lambda: ((lmpcore.price(case),), {})


def test_explain_one_bus(benchmark, untouched):
    text = benchmark.pedantic(lambda result: str(result.explain(2470)), setup=untouched, rounds=15)
    assert "131.96" in text
    assert benchmark.disabled or benchmark.stats["min"] < 0.05


def test_all_contributions(benchmark, untouched):
    def both(result):
        return result.contributions("lmp"), result.contributions("rlmp")

    active, reactive = benchmark.pedantic(both, setup=untouched, rounds=10)
    assert len(active) == len(reactive) == 2746
    assert benchmark.disabled or benchmark.stats["min"] < 0.2


def test_explain_every_bus(benchmark, untouched):
    texts = benchmark.pedantic(
        lambda result: list(map(str, result._priced.explanations())), setup=untouched, rounds=2
    )
    assert len(texts) == 2746


def test_components_of_a_warm_hour(benchmark):
    case = lmpcore.read("case2746wp")
    market, load = lmpcore.Market(case), case.buses.pd.to_numpy()
    scales = iter(range(100))

    def next_hour():
        return (market.price(pd=load * (1 - 0.002 * next(scales))),), {}

    parts = benchmark.pedantic(
        lambda result: result._priced.components, setup=next_hour, rounds=20, warmup_rounds=1
    )
    assert len(parts["loss"]) == 2746
