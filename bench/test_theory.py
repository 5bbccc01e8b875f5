"""Time limits of cfma.theory: pytest bench/test_theory.py"""

import contextlib
import runpy
from pathlib import Path

import numpy as np
import pytest

from cfma import InfeasibleError, theory

H = [1, 2**0.5]
EIGHT = np.linspace(1, 1.7, 8) * [1, -1, 1, 1, -1, 1, 1, 1]


def solve_or_refuse(gains, power, rates):
    with contextlib.suppress(InfeasibleError):
        theory.solve_beta(gains, power, rates)


@pytest.mark.parametrize(
    ("gains", "power", "share", "limit"),
    [
        pytest.param(H, 4, 1, 1e-3, id="2 users on the face"),
        pytest.param(H, 0.5, 0.5, 1e-3, id="2 users, back-off searched"),
        pytest.param(H, 0.5, 1, 1e-3, id="2 users, refused"),
        pytest.param(EIGHT, 1e3, 1, 1, id="8 users on the face"),
        pytest.param(EIGHT, 8, 0.5, 1, id="8 users, back-off searched"),
        pytest.param(EIGHT, 8, 1, 1, id="8 users, refused"),
    ],
)
def test_solve_beta(benchmark, gains, power, share, limit):
    rates = np.full(len(gains), share * theory.sum_capacity(gains, power) / len(gains))
    benchmark(solve_or_refuse, gains, power, rates)
    assert benchmark.stats["median"] < limit


def test_dirty_point(benchmark):
    best = benchmark.pedantic(theory.optimize_dirty, ([1, 1], 100, [10, 10]), rounds=3)
    assert best.rates.min() == pytest.approx(1.87887, abs=1e-5)
    assert benchmark.stats["median"] < 2


def test_dirty_region(benchmark):
    benchmark.pedantic(theory.dirty_region, (np.sqrt([10, 2]), 1, [10, 2]))
    assert benchmark.stats["median"] < 20


def test_paper_figures(benchmark, tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "paper_figures.py"))
    benchmark.pedantic(example["main"], ([str(tmp_path)],))
    assert len(list(tmp_path.glob("figure*.png"))) == 10
    assert benchmark.stats["median"] < 120
