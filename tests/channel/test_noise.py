"""The noise against its definition in double precision, and against the normal distribution."""

import numpy as np
import pytest
from scipy import stats

from cfma._core import channel
from cfma.channel.noise import gaussian, random_bits

KEY = [1, 2, 3, 4]
TURNS = [(10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)]


def threefry(counter, key):
    keys = np.array([*key, np.bitwise_xor.reduce([*key, 0x1BD11BDA])], np.uint32)
    x = [word + k for word, k in zip(counter, keys, strict=False)]
    for r in range(20):
        for a, b, turn in zip((0, 2), (1, 3), TURNS[r % 8], strict=True):
            x[a] = x[a] + x[b]
            x[b] = (x[b] << turn | x[b] >> (32 - turn)) ^ x[a]
        x[1], x[3] = x[3], x[1]
        if r % 4 == 3:
            x = [x[i] + keys[(r // 4 + 1 + i) % 5] for i in range(4)]
            x[3] += r // 4 + 1
    return np.array(x)


def model(first_group, groups):
    group, j = np.meshgrid(first_group + np.arange(groups), np.arange(16), indexing="ij")
    words, more = (
        threefry(np.array([group, group >> 32, j, 0 * j + stream]).astype(np.uint32), KEY)
        for stream in (0, 1)
    )
    size, turn = words[::2], words[1::2]
    fraction = np.where(size < 2**16, ((more[::2] >> 1) + 0.5) / 2**31, 0.5)
    radius = np.sqrt(-2 * np.log(((size >> 1) + fraction) / 2**31))
    angle = ((turn.view(np.int32) >> 8) + 0.5) * np.pi / 2**25
    angle = np.where(turn & 1, np.pi - angle, angle)
    angle = np.where(turn & 2, np.pi / 2 - angle, angle)
    pairs = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)
    return pairs.reshape(4, groups, 16).transpose(1, 0, 2).ravel()


def kernel(first_group, groups, backend):
    out = np.empty(64 * groups, np.float32)
    channel.gaussian_channel(out, [], [], 1, KEY, first_group, backend)
    return out


def test_the_noise_is_box_muller_on_threefry(backend):
    first = 2**32 - 1000
    expected = model(first, 4000)
    # A float holds u to 6e-8, which shows only in the smallest radii.
    assert np.abs(kernel(first, 4000, backend) - expected).max() < 3e-5
    far = np.abs(expected) > 3
    np.testing.assert_allclose(kernel(first, 4000, backend)[far], expected[far], rtol=4e-7)


def test_a_sample_beyond_the_reach_of_one_word_is_exact(backend):
    """A search of the sequence found this group. One word alone would end the tail at 6.66."""
    group = 223781667
    expected = model(group, 1)
    far = np.abs(expected).argmax()
    assert abs(expected[far]) > 6.67
    assert kernel(group, 1, backend)[far] == pytest.approx(expected[far], rel=4e-7)


def test_both_tails_hold_the_normal_share():
    rng, size, rounds = np.random.default_rng(1), 1 << 18, 250
    far = np.concatenate([(z := gaussian(rng, (size,)))[np.abs(z) > 3.5] for _ in range(rounds)])
    for sigmas in (3.5, 4, 4.5, 5):
        low, high = stats.poisson.interval(0.9999, size * rounds * stats.norm.sf(sigmas))
        assert 0 < low <= np.sum(far > sigmas) <= high
        assert low <= np.sum(far < -sigmas) <= high


def test_the_noise_is_normal_and_white():
    z = gaussian(np.random.default_rng(2), (1 << 19,), 3) / 3
    assert stats.kstest(z, "norm").pvalue > 1e-3
    for series in (z, z**2):  # The squares would show a shared radius.
        centred = (series - series.mean()) / series.std()
        correlation = np.fft.irfft(np.abs(np.fft.rfft(centred)) ** 2)[1:300] / z.size
        assert np.abs(correlation).max() < 4.5 / np.sqrt(z.size)


def test_signals_are_weighted_and_added(backend):
    x = list(np.random.default_rng(3).normal(0, 50, (3, 7, 45)).astype(np.float32))
    y = gaussian(np.random.default_rng(4), (7, 45), 2, x, [1, -0.5, 3])
    z = gaussian(np.random.default_rng(4), (7, 45), 2)
    np.testing.assert_array_equal(y, z + x[0] - 0.5 * x[1] + 3 * x[2])
    with pytest.raises(ValueError, match="size"):
        gaussian(np.random.default_rng(4), (8, 45), 2, x, [1, -0.5, 3])


@pytest.mark.parametrize("bits", [0, 1, 13, 64])
def test_bits_are_fair_and_padded_with_zeros(bits):
    unpacked = np.unpackbits(random_bits(np.random.default_rng(5), 4001, bits), axis=1)
    assert not unpacked[:, bits:].any()
    assert np.all(np.abs(unpacked[:, :bits].mean(axis=0) - 0.5) < 0.035)
