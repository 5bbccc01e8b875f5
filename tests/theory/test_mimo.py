"""Rates and outage on the complex channel, against closed forms, brute force and known figures."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from cfma import theory


@dataclass
class Rayleigh:
    users: int
    antennas: int

    def sample(self, frames, rng):
        parts = rng.standard_normal((frames, self.antennas, self.users, 2)) / math.sqrt(2)
        return parts.view(complex)[..., 0]


def gains(users, antennas, frames=20):
    return Rayleigh(users, antennas).sample(frames, np.random.default_rng([users, antennas]))


def least_room(h, power, rates):
    """The bits to spare in the tightest set of users, straight from the definition."""
    room = []
    for size in range(1, len(rates) + 1):
        for users in map(list, itertools.combinations(range(len(rates)), size)):
            singular = np.linalg.svd(h[..., users], compute_uv=False)
            room.append(np.log2(1 + power[:, None] * singular**2).sum(-1) - rates[users].sum())
    return np.min(room, axis=0)


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (2, 1), (3, 2), (4, 4), (8, 3), (8, 64)])
def test_the_least_power_is_on_the_edge_of_the_region(users, antennas):
    rng = np.random.default_rng(users)
    h = gains(users, antennas) * 10 ** rng.uniform(-1.5, 1.5, (20, 1, users))
    h[0, :, -1] = (2 - 1j) * h[0, :, 0]  # Two users from one direction.
    h[1, 1:] = 0  # Dead antennas.
    for rates in (rng.uniform(0.01, 6, users), np.full(users, 3.0), np.full(users, 1e-3)):
        power = theory.mimo_min_power(h, rates)
        np.testing.assert_allclose(least_room(h, power, rates), 0, atol=1e-8)
        np.testing.assert_allclose(theory.mimo_min_power(h * 1e-20, rates), power * 1e40, rtol=1e-8)


def test_one_antenna_is_two_real_channels():
    h, rates = np.array([1, -0.5j, 2 + 1j]), np.array([1.0, 0.4, 3.0])
    assert theory.mimo_min_power(h, rates) == pytest.approx(theory.min_power(abs(h), rates / 2))
    assert theory.mimo_sum_capacity(h, 7) == pytest.approx(2 * theory.sum_capacity(abs(h), 7))


def test_absent_and_idle_users():
    h = np.array([[1, 0], [1j, 0]])
    assert theory.mimo_min_power(h, [1, 1]) == math.inf
    assert theory.mimo_min_power(h, [1, 0]) == pytest.approx(0.5)
    assert theory.mimo_min_power(h, [0, 0]) == 0
    assert theory.mimo_min_power(np.zeros((0, 3, 2, 2)), [1, 1]).shape == (0, 3)


def test_the_sum_capacity_is_the_determinant():
    h, power = gains(3, 2), np.array([[0], [10.0]])
    gram = np.eye(3) + power[..., None, None] * h.conj().mT @ h
    expected = np.log2(np.linalg.det(gram).real)
    np.testing.assert_allclose(theory.mimo_sum_capacity(h, power), expected)


@pytest.mark.parametrize("scheme", ["joint", "turns"])
def test_one_user_has_the_outage_of_maximal_ratio_combining(scheme):
    snr_db = np.array([[6.0, 0], [9, 3]])
    found = theory.outage_probability(Rayleigh(1, 3), [2], snr_db, scheme, samples=20_000)
    expected = stats.gamma(3).cdf(3 / 10 ** (snr_db / 10))
    assert (abs(found - expected) < 4 * np.sqrt(expected / 20_000)).all()


def test_taking_turns_has_a_closed_form():
    rates, power = np.array([1, 3]), 100
    expected = 1 - stats.gamma(2).sf(rates / 4 * 15 / power * 10).prod()
    found = theory.outage_probability(Rayleigh(2, 2), rates, 10, "turns", samples=20_000)
    assert found == pytest.approx(expected, abs=0.012)


KNOWN = {  # The SNR for an outage of 0.01, from an independent program.
    (2, 1, 3): {"joint": 31.8, "turns": 38.1},
    (2, 2, 3): {"joint": 18.3, "turns": 24.7},
    (3, 2, 3): {"joint": 19.4, "turns": 33.0},
    (4, 4, 3): {"joint": 11.1, "turns": 32.7},
    (4, 4, 6): {"joint": 20.9, "turns": 68.8},
}


@pytest.mark.parametrize(("users", "antennas", "rate"), KNOWN)
def test_known_figures_in_rayleigh_fading(users, antennas, rate):
    h = gains(users, antennas, 40_000)
    for scheme, expected in KNOWN[users, antennas, rate].items():
        found = theory.outage_snr_db(h, [rate] * users, 0.01, scheme)
        assert found == pytest.approx(expected, abs=0.5), scheme


@pytest.mark.parametrize("scheme", ["joint", "turns"])
def test_the_snr_inverts_the_probability(scheme):
    h, rates = gains(3, 3, 100), [1, 0, 2.5]
    for outage in (0, 0.07, 0.5):
        snr_db = theory.outage_snr_db(h, rates, outage, scheme)
        below, above = theory.outage_probability(h, rates, [snr_db - 0.002, snr_db + 1e-9], scheme)
        assert above <= outage < below


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.mimo_min_power(np.ones((2, 9)), [1] * 9), r"h has shape \(2, 9\)"),
        (lambda: theory.mimo_min_power(np.ones((65, 2)), [1, 1]), "64 antennas"),
        (lambda: theory.mimo_min_power([[1, np.nan]], [1, 1]), "finite"),
        (lambda: theory.mimo_min_power([[1, 1]], [1]), "rates is"),
        (lambda: theory.mimo_sum_capacity(np.ones((3, 2, 2)), [1, 2]), "broadcast"),
        (lambda: theory.mimo_sum_capacity([1j], -3), "not in dB"),
        (lambda: theory.outage_probability([1j], [1], 3, "ml"), "scheme is 'ml'"),
        (lambda: theory.outage_probability(np.ones((0, 1, 1)), [1], 3), "at least one"),
        (lambda: theory.outage_probability(Rayleigh(8, 8), [1] * 8, 3, samples=10**7), "at most"),
        (lambda: theory.outage_snr_db(Rayleigh(1, 1), [1], 1e-6), "samples is 100000"),
        (lambda: theory.outage_snr_db([1j], [1], 1), "outage is 1"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()
