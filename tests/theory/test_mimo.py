"""Rates and outage on the complex channel, against closed forms, brute force and known figures."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from cfma import theory

SCHEMES = "joint", "cfma", "sic", "mmse", "turns"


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


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_user_has_the_outage_of_maximal_ratio_combining(scheme):
    snr_db = np.array([[6.0, 0], [9, 3]])
    found = theory.outage_probability(Rayleigh(1, 3), [2], snr_db, scheme, samples=20_000)
    expected = stats.gamma(3).cdf(3 / 10 ** (snr_db / 10))
    assert (abs(found - expected) < 4 * np.sqrt(expected / 20_000)).all()


def covariance(h, power, beta):
    inverse = np.linalg.inv(np.eye(h.shape[-1]) + power * h.conj().mT @ h)
    return np.outer(beta, beta) * inverse


def stage_noise(errors, a):
    root = np.linalg.cholesky(a @ errors @ a.conj().mT)
    return np.abs(np.diagonal(root, axis1=-2, axis2=-1)) ** 2


@pytest.mark.parametrize(("users", "antennas"), [(3, 2), (4, 4), (2, 5)])
def test_cancellation_takes_the_best_of_all_orders(users, antennas):
    h, wanted = gains(users, antennas), np.linspace(0.5, 2, users)
    beta = 2 ** (wanted / 2) * (-1) ** np.arange(users)
    errors, orders = covariance(h, 30, beta), itertools.permutations(np.eye(users))
    best = np.min([stage_noise(errors, np.array(order)).max(axis=-1) for order in orders], axis=0)
    rates = theory.mimo_rates(h, 30, "sic", beta=beta)
    np.testing.assert_allclose((rates - wanted).min(axis=-1), -np.log2(best), atol=2e-3)
    np.testing.assert_allclose(rates.sum(axis=-1), theory.mimo_sum_capacity(h, 30))
    a = theory.mimo_coefficients(h, 30, "sic", beta=beta)
    np.testing.assert_allclose(theory.mimo_rates(h, 30, coefficients=a, beta=beta), rates)


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_matrix_for_two_users_is_the_best_of_all_small_ones(antennas):
    h, beta = gains(2, antennas), [1, -1.3]
    entries = [complex(re, im) for re in range(-2, 3) for im in range(-2, 3)]
    every = np.array(list(itertools.product(entries, repeat=4))).reshape(-1, 2, 2)
    every = every[np.isclose(np.linalg.det(every), 1)]
    errors = covariance(h, 20, beta)
    best = stage_noise(errors[:, None], every).max(axis=-1).min(axis=-1)
    a = theory.mimo_coefficients(h, 20, beta=beta)
    np.testing.assert_allclose(abs(np.linalg.det(a)), 1)
    assert (stage_noise(errors, a).max(axis=-1) <= best * 1.002).all()
    given = theory.mimo_rates(h, 20, coefficients=a, beta=beta)
    np.testing.assert_allclose(theory.mimo_rates(h, 20, beta=beta), given, atol=1e-9)


def test_a_real_channel_has_twice_the_rates_of_the_paper():
    h, a, beta = [1, -1.2, 2], [[1, -1, 2], [0, 1, 0], [1, 0, 0]], [1, 1.1, 0.9]
    expected = 2 * theory.message_rates(h, [8, 1e9], a, beta)
    assert expected[0].all()
    np.testing.assert_allclose(theory.mimo_rates(h, [8, 1e9], coefficients=a, beta=beta), expected)
    turned = theory.mimo_rates([1j, -1.2, 2], 8, coefficients=np.multiply(a, [1j, 1, 1]), beta=beta)
    np.testing.assert_allclose(turned, expected[0])
    slots = 2 * theory.orthogonal_rates(h, 8, [1 / 3] * 3)
    np.testing.assert_allclose(theory.mimo_rates(h, 8, "turns"), slots)


def test_the_linear_receiver_has_the_rates_of_its_sinr():
    h = gains(3, 4)
    others = np.eye(4) + 5 * h[..., 1:] @ h[..., 1:].conj().mT
    sinr = 5 * (h[..., :1].conj().mT @ np.linalg.solve(others, h[..., :1])).real.ravel()
    np.testing.assert_allclose(theory.mimo_rates(h, 5, "mmse")[:, 0], np.log2(1 + sinr))


def test_outage_counts_the_matrices_whose_rates_fall_short():
    h, wanted, snr_db = gains(3, 3, 500), np.array([1, 3, 2]), np.array([8.0, 6])
    power, found = 10 ** (snr_db[:, None] / 10), []
    for scheme in ("cfma", "sic", "mmse"):
        short = theory.mimo_rates(h, power, scheme, beta=2 ** (wanted / 2)) < wanted
        found.append(theory.outage_probability(h, wanted, snr_db, scheme))
        np.testing.assert_array_equal(found[-1], short.any(axis=-1).mean(axis=-1))
    assert (np.diff([theory.outage_probability(h, wanted, snr_db), *found], axis=0) > 0).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_absent_user_is_always_in_outage(scheme):
    h = np.array([[1, 0], [1j, 0]])
    assert theory.outage_probability(h, [1, 1], 60, scheme) == 1
    assert theory.outage_snr_db(h, [1, 1], 0.1, scheme) == math.inf
    assert theory.outage_snr_db(h, [2, 0], 0.1, scheme) == pytest.approx(1.761, abs=1e-3)
    if scheme != "joint":
        assert theory.mimo_rates(h, 1.5, scheme)[1] == pytest.approx(0)


def test_taking_turns_has_a_closed_form():
    rates, power = np.array([1, 3]), 100
    expected = 1 - stats.gamma(2).sf(rates / 4 * 15 / power * 10).prod()
    found = theory.outage_probability(Rayleigh(2, 2), rates, 10, "turns", samples=20_000)
    assert found == pytest.approx(expected, abs=0.012)


KNOWN = {  # The SNR for an outage of 0.01, from an independent program.
    (2, 1, 3): {"joint": 31.8, "sic": math.inf, "mmse": math.inf, "turns": 38.1},
    (2, 2, 3): {"joint": 18.3, "sic": 24.2, "mmse": 30.1, "turns": 24.7},
    (3, 2, 3): {"joint": 19.4, "sic": math.inf, "mmse": math.inf, "turns": 33.0},
    (4, 4, 3): {"joint": 11.1, "sic": 15.0, "mmse": 31.0, "turns": 32.7},
    (4, 4, 6): {"joint": 20.9, "sic": 31.0, "mmse": 41.1, "turns": 68.8},
}


@pytest.mark.parametrize(("users", "antennas", "rate"), KNOWN)
def test_known_figures_in_rayleigh_fading(users, antennas, rate):
    """The 400 outages leave 0.22 dB of scatter at a diversity of 1, and the figures have some."""
    h = gains(users, antennas, 40_000)
    for scheme, expected in KNOWN[users, antennas, rate].items():
        found = theory.outage_snr_db(h, [rate] * users, 0.01, scheme)
        assert found == pytest.approx(expected, abs=0.75), scheme


@pytest.mark.parametrize("scheme", SCHEMES)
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
        (lambda: theory.mimo_rates([1, 1], 3, coefficients=[[1, 1j], [1j, -1]]), "singular"),
        (lambda: theory.mimo_rates([1, 1], 3, coefficients=[[1, 0.5j], [0, 1]]), "integers"),
        (lambda: theory.mimo_rates([1, 1], 3, "sic", coefficients=np.eye(2)), "takes none"),
        (lambda: theory.mimo_rates([1, 1], 3, beta=[1, 1e11]), "beta is"),
        (lambda: theory.outage_probability([10j], [1], 140, "sic"), "at most 130"),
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
