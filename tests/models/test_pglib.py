"""A quick part of PGLib-OPF, from the product's own start. benchmarks/pglib.py sweeps all of it."""

import pytest

import lmpcore
from support import load, pglib_baseline

HARD = [
    "1888_rte",
    "1951_rte__api",
    "2746wp_k__api",
    "2868_rte__sad",
    "2312_goc__api",
    "3022_goc__sad",
    "8387_pegase__sad",
    "9241_pegase__api",
]
SMALL = [name for name, (buses, _) in pglib_baseline().items() if buses <= 600]


@pytest.mark.parametrize("name", SMALL + [f"pglib_opf_case{name}" for name in HARD])
def test_the_cost_reaches_the_baseline(name):
    assert lmpcore.price(load(name)).cost == pytest.approx(pglib_baseline()[name][1], rel=1e-4)
