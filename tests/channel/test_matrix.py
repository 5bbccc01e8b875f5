"""The complex channels' draws, and means over their tails, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats

import cfma
from cfma.channel import Tail


def test_rayleigh_gains_are_independent_with_each_users_power():
    h = cfma.Rayleigh(3, 2, path_gains_db=[0, 10, -20]).sample(20_000, rng=0)
    assert h.shape == (20_000, 2, 3) and h.dtype == np.complex64
    unit = (h / np.sqrt([1, 10, 0.01])).reshape(len(h), -1)
    np.testing.assert_allclose(unit.T @ unit.conj() / len(h), np.eye(6), atol=0.03)
    np.testing.assert_allclose(unit.T @ unit / len(h), 0, atol=0.03)
    assert stats.kstest(abs(unit.ravel()) ** 2, "expon").pvalue > 0.01


def test_rician_gains_have_the_direct_path_and_the_k_factor():
    h = cfma.Rician(2, 3, k_factor_db=10 * np.log10(4)).sample(20_000, rng=0)
    direct = 0.8**0.5 * np.array([[1, 1], [-1j, 1j], [-1, -1]]) * [1, np.exp(2.4j)]
    np.testing.assert_allclose(h.mean(axis=0), direct, atol=0.01)
    assert stats.kstest(abs(h.ravel()), stats.rice(8**0.5, scale=0.1**0.5).cdf).pvalue > 0.01


def test_sampled_gains_are_equally_likely_and_kept_apart_from_the_callers_array():
    given = np.arange(1, 6).reshape(5, 1, 1) * np.array([[1, 1j]], np.complex64)
    channel = cfma.SampledGains(given)
    given[:] = 0
    drawn = channel.sample((100, 50), rng=0)
    assert drawn.shape == (100, 50, 1, 2) and np.array_equal(drawn[..., 1], 1j * drawn[..., 0])
    assert stats.chisquare(np.bincount(drawn[..., 0].real.astype(int).ravel())[1:]).pvalue > 0.01
    assert (cfma.FixedGains([2, 1j]).sample(3) == [[2, 1j]]).all()


def test_channels_are_values():
    channels = [
        cfma.Rayleigh(2),
        cfma.Rayleigh(2, 1, [0, 1]),
        cfma.Rician(2),
        cfma.SampledGains([[[1, 2]]]),
        cfma.FixedGains([1, 2]),
    ]
    assert len({*channels, *pickle.loads(pickle.dumps(channels))}) == len(channels)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cfma.Rayleigh(9), "users is 9"),
        (lambda: cfma.Rayleigh(2, 65), "antennas is 65"),
        (lambda: cfma.Rayleigh(2, 2, [0]), "path_gains_db.*each of the 2 users"),
        (lambda: cfma.Rician(2, k_factor_db=np.nan), "k_factor_db"),
        (lambda: cfma.SampledGains(np.ones((2, 2))), r"\(samples, antennas, users\)"),
        (lambda: cfma.SampledGains([[[1, np.nan]]]), "h .*finite"),
        (lambda: cfma.SampledGains(np.broadcast_to(1, (2**30, 2, 2))), "at most 4194304"),
        (lambda: cfma.FixedGains([1, 0j]), "user 1 a mean power of 0"),
        (lambda: cfma.Rayleigh(8, 64).sample(2**30), "at most 4194304"),
    ],
    ids=range(9),
)
def test_bad_channels_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def weakness(h):
    return -np.square(abs(h), dtype=float).sum(axis=(1, 2))


@pytest.mark.parametrize("share", [0.3, 1e-2, 1e-5, 1e-9])
def test_the_tail_of_the_received_power(share):
    tail, level = Tail(cfma.Rayleigh(1, 4), weakness, 16384), stats.gamma(4).ppf(share)
    assert tail.mean(lambda h: 1.0 * (weakness(h) > -level)) == pytest.approx(share, rel=0.25)
    assert -tail.quantile(share) == pytest.approx(level, rel=0.06)


def test_the_tail_of_sampled_gains_is_their_own():
    channel = cfma.SampledGains(cfma.Rayleigh(2).sample(50_000, rng=0))
    for steepness in (1, 30):
        errors = lambda h, steepness=steepness: np.exp(steepness * weakness(h))  # noqa: E731
        exact = errors(channel.h).mean()
        assert Tail(channel, weakness, 1024).mean(errors) == pytest.approx(exact, rel=0.01)
