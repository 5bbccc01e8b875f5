"""The dirty channel: Theorems 5 and 6, Lemma 2 and the outer bound."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfma import theory


@pytest.mark.parametrize(
    ("received", "interference", "rate"),
    [
        ((1, 1), (1, 1), 0.28481),
        ((1, 1), (2, 2), 0.22899),
        ((10, 2), (10, 2), 0.74599),
        ((100, 100), (10, 10), 1.87887),
    ],
)
def test_best_equal_rates(received, interference, rate):
    gains = np.sqrt(received) / [-2, 2]
    best = theory.optimize_dirty(gains, 4, interference)
    assert best.rates.min() == pytest.approx(rate, abs=1e-5)
    assert_allclose(
        theory.message_rates(gains, 4, best.coefficients, best.beta, interference, best.gamma),
        best.rates,
    )


def test_the_seed_fixes_the_design_and_not_the_rate():
    one, again, other = (theory.optimize_dirty([1, 3], 1e4, [1e3, 1e5], seed=s) for s in (5, 5, 6))
    assert one.gamma.tolist() == again.gamma.tolist() != other.gamma.tolist()
    assert one.rates.min() == pytest.approx(other.rates.min(), abs=1e-7)


def test_no_matrix_at_any_beta_and_gamma_leaves_the_region():
    gains, interference = np.sqrt([10, 2]), [10, 2]
    boundary = theory.dirty_region(gains, 1, interference, points=8)
    assert boundary[0, 0] == boundary[-1, 1] == 0
    assert boundary[0, 1] == pytest.approx(np.log2(3) / 2, abs=1e-5)
    assert all(theory.min_power(gains, point) <= 1 + 1e-9 for point in boundary)
    rng = np.random.default_rng(0)
    best = np.zeros(6)
    firsts = [(1, 0), (0, 1), (1, 1), (1, -1), (1, 2), (2, 1), (3, 1), (2, 3)]
    for a, b in ((a, b) for a in firsts for b in firsts[:3] if a != b):
        scale = np.exp(rng.normal(size=(3000, 2)) * 0.4) / np.where(a, a, 1)
        gamma = scale * rng.uniform(0, 1, scale.shape)
        rates = theory.message_rates(gains, 1, [a, b], scale * gains, interference, gamma)
        best = np.maximum(best, (rates[:, None] / boundary[1:-1]).min(axis=-1).max(axis=0))
    assert best.min() > 0.95 and best.max() <= 1 + 1e-9


def test_lemma_2_and_one_strong_interference():
    assert theory.optimize_dirty([1, 1], 100, [1e6, 1e6]).rates.max() < 1e-3
    # With one interference, its owner cancels it and the clean user is decoded as if it were alone.
    alone = theory.optimize_dirty([2, 1], 100, [1e9, 0], proportion=(0, 1))
    assert alone.rates[1] == pytest.approx(np.log2(101) / 2, abs=1e-4)


@pytest.mark.parametrize("received", [(1, 1), (0.2, 0.2), (10, 2), (2, 10), (100, 99), (3, 4)])
def test_theorem_6_against_a_search_of_its_scheme(received):
    # User 2 is decoded from the sum. Either may turn down its power, and Λ₁ˢ ⊆ Λ₂ˢ.
    p1, p2 = np.ix_(*(np.linspace(0.1, 1, 300) * p for p in received))
    r = np.maximum(p2 / (p2 + 1), np.sqrt(p2 / p1))
    best = np.log2(p2 * (1 + p1 + p2) / (r**2 * p1 + p2 + p1 * p2 * (r - 1) ** 2)).max() / 2
    rate = theory.single_sum_rate(np.sqrt(received), 1)
    assert rate == pytest.approx(max(best, 0), abs=1e-4)
    assert rate <= theory.dirty_outer_bound(np.sqrt(received), 1) + 1e-12


def test_the_outer_bound():
    assert_allclose(theory.dirty_outer_bound([1, -2], [0, 3, 15]), [0, 1, 2])


@pytest.mark.parametrize(
    "change",
    [{"gains": [1, 0]}, {"power": -1}, {"interference": [1]}, {"proportion": [0, 0]}, {"seed": -1}],
)
def test_bad_arguments(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        theory.optimize_dirty(**{"gains": [1, 1], "power": 1, "interference": [1, 1]} | change)
