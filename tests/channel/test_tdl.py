"""Grids and tapped delay lines, against the standards' figures and the closed forms."""

import hashlib
import json
import pickle

import numpy as np
import pytest
from scipy import linalg, special, stats

import cfma
from cfma._util import Fields
from cfma.channel import TDL_MODELS, Tail, channel_from_fields

GRID = cfma.Grid(24)


def shares(channel):
    powers = 10 ** (np.array(channel.powers_db) / 10)
    return powers / powers.sum()


def correlations(values):
    values = values.reshape(-1, values.shape[-1]).astype(complex)
    return values.T @ values.conj() / len(values)


def test_a_slot_has_the_times_of_5g():
    # TS 38.211: at 61.44 MHz, a symbol of 30 kHz has 2048 samples, and a prefix 176 or 144.
    assert (GRID.cyclic_prefixes_s * 61.44e6).round(6).tolist() == [176] + [144] * 13
    np.testing.assert_allclose(GRID.symbol_times_s * 61.44e6, 1200 + 2192 * np.arange(14))
    slow = cfma.Grid(12, spacing_hz=15e3)
    assert (slow.cyclic_prefixes_s * 30.72e6).round(6).tolist() == ([160] + [144] * 6) * 2
    assert (slow.duration_s, cfma.Grid(12, 56, (), 120e3).duration_s) == (1e-3, 5e-4)
    assert (GRID.n, GRID.data_symbols) == (288, (0, 1, 3, 4, 5, 6, 7, 8, 9, 10, 12, 13))


@pytest.mark.parametrize("model", TDL_MODELS)
def test_each_model_has_its_delay_spread(model):
    scaled = len(model) == 1
    channel = cfma.TDL(model, 1, 1, GRID, delay_spread_s=100e-9 if scaled else None)
    delays, weights = np.array(channel.delays_s) * 1e9, shares(channel)
    spread = np.sqrt(weights @ (delays - weights @ delays) ** 2)
    assert spread == pytest.approx(100 if scaled else int(model[1:]), rel=0.012)


@pytest.mark.parametrize("model", ["C300", ([0, 4e-6], [0, -3])])
def test_gains_are_rayleigh_and_correlated_as_the_delays_say(model):
    channel = cfma.TDL(model, 2, 2, GRID)
    h = channel.sample(10_000, rng=0)
    assert h.shape == (10_000, 2, 2, 24) and h.dtype == np.complex64
    apart = 30e3 * np.subtract.outer(np.arange(24), np.arange(24))
    expected = np.exp(-2j * np.pi * apart[..., None] * channel.delays_s) @ shares(channel)
    np.testing.assert_allclose(correlations(h), expected, atol=0.02)
    np.testing.assert_allclose(correlations(h[..., 5].reshape(-1, 4)), np.eye(4), atol=0.04)
    assert stats.kstest(abs(h[..., 7].ravel()) ** 2, "expon").pvalue > 0.01


@pytest.mark.parametrize(("model", "doppler"), [("A30", 300), ("C300", 6000), ("D30", 900)])
def test_doppler_has_the_classical_spectrum(model, doppler):
    channel = cfma.TDL(model, 2, 2, cfma.Grid(3), doppler_hz=doppler)
    lags = 2 * np.pi * doppler * np.subtract.outer(GRID.symbol_times_s, GRID.symbol_times_s)
    direct = shares(channel)[0] * (model == "D30")
    expected = (1 - direct) * special.j0(lags) + direct * np.exp(0.7j * lags)
    h = channel._sample_slots(10_000, rng=0)[..., 1]
    np.testing.assert_allclose(correlations(h), expected, atol=0.02)


@pytest.mark.parametrize(("model", "k_db"), [("D", 13.3), ("E", 22)])
def test_a_line_of_sight_has_its_k_factor_and_direction(model, k_db):
    channel = cfma.TDL(model, 2, 2, GRID, delay_spread_s=30e-9, path_gains_db=[0, 20])
    assert channel.powers_db[0] - channel.powers_db[1] == pytest.approx(k_db)
    h, direct = channel.sample(10_000, rng=0)[..., 3] / [1, 10], shares(channel)[0]
    rice = stats.rice(np.sqrt(2 * direct / (1 - direct)), scale=np.sqrt((1 - direct) / 2))
    assert stats.kstest(abs(h[:, 0].ravel()), rice.cdf).pvalue > 0.01
    turned = (h[:, 1] * h[:, 0].conj()).mean(axis=0)
    np.testing.assert_allclose(turned, [-1j * direct, 1j * direct], atol=0.02)
    np.testing.assert_allclose(correlations(h[:, 0]), np.eye(2), atol=0.03)


@pytest.mark.parametrize(
    ("level", "antennas", "users"),
    [  # The first rows of TS 38.104's matrices, and a count that it lacks.
        ("medium", [1, 0.9], [1, 0.3]),
        ("high", [1, 0.9883, 0.9542, 0.8999], [1, 0.8999]),
        ("medium", [1, 0.9884, 0.9543, 0.9], [1, 0.8748, 0.5856, 0.3]),
        ("medium", 0.9 ** (np.arange(13) / 12) ** 2, [1]),
    ],
)
def test_antennas_are_correlated_as_in_the_standard(level, antennas, users):
    levels = np.arange(len(users))
    channel = cfma.TDL("A30", len(users), len(antennas), cfma.Grid(1), correlation=level,
                       path_gains_db=20 * levels)  # fmt: skip
    h = (channel.sample(30_000, rng=0)[..., 0] / 10**levels).reshape(30_000, -1)
    expected = np.kron(linalg.toeplitz(antennas), linalg.toeplitz(users))
    np.testing.assert_allclose(correlations(h), expected, atol=0.02)


CHANNELS = [
    cfma.TDL("C300", 3, 2, cfma.Grid(21)),
    cfma.TDL("D30", 1, 1, cfma.Grid(1, 5, [0])),
    cfma.TDL("tdl-b100", 2, 5, cfma.Grid(7), doppler_hz=400, correlation="high"),
    cfma.TDL("E", 2, 3, cfma.Grid(150), doppler_hz=70, delay_spread_s=1e-7, path_gains_db=[3, 0]),
    cfma.TDL(([0, 1e-6], [0, -3]), 2, 1, cfma.Grid(40, 4, ()), doppler_hz=1000),
]


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_slots_and_tails_see_the_gains_of_the_frame(channel):
    h, grid = channel.sample((2, 3), rng=5), channel.grid
    on_data = channel._sample_slots((2, 3), rng=5)[..., grid.data_symbols, :]
    each_sample = np.repeat(h, grid.n // channel.runs, axis=-1)
    assert np.array_equal(on_data.mT.reshape(each_sample.shape), each_sample)
    assert channel.sample(0).shape == (0, *h.shape[2:])

    seen = []
    Tail(channel, lambda gains: seen.append(gains) or np.zeros(len(gains)), 8).quantile(0.5)
    assert seen[0].flags.c_contiguous and seen[0].dtype == np.complex64
    whole = channel.sample(8, np.random.Generator(np.random.PCG64(0)))
    distances = abs(seen[0][..., None] - whole[..., None, :]).max(axis=(0, 1, 2))
    assert distances.min(axis=1).max() < 1e-5
    runs = distances.argmin(axis=1)
    assert min(channel.runs, 65) <= len(set(runs)) == len(runs) <= 128
    if channel.doppler_hz:
        subcarriers, symbols = np.divmod(runs, len(grid.data_symbols))
        assert np.ptp(np.bincount(symbols)) <= 3 and np.diff(subcarriers).max() <= 2


def test_a_seed_gives_the_same_gains_everywhere(backend):
    drawn = b"".join((each.sample(50, rng=1) + 0).tobytes() for each in pickle.loads(PICKLED))
    assert hashlib.sha256(drawn).hexdigest()[:16] == "0f0df10e58c3710e"


PICKLED = pickle.dumps(CHANNELS)


def test_wideband_channels_are_values_that_a_file_holds():
    h = CHANNELS[0].sample(3, rng=0)
    sampled = [cfma.SampledGains(h), cfma.SampledGains(h, grid=cfma.Grid(21))]
    channels = [*CHANNELS, *sampled, cfma.SampledGains(h[..., :1]), cfma.SampledGains(h[..., 0])]
    stored = [channel_from_fields(Fields(json.loads(json.dumps(c._to_dict())))) for c in channels]
    assert stored == channels == pickle.loads(pickle.dumps(channels))
    assert len({*channels, *stored}) == len(channels)
    assert [c.is_wideband for c in channels[-2:]] == [True, False] and sampled[0].runs == 21
    np.testing.assert_allclose(sampled[0].mean_gains, (abs(h) ** 2).mean(axis=(0, 3)), rtol=1e-5)


@pytest.mark.parametrize("share", [1e-2, 1e-6])
def test_the_tail_of_a_wideband_channels_power(share):
    """Four equal paths that the band resolves give the power of four antennas."""
    channel = cfma.TDL((np.arange(4) / 24 / 30e3, [0] * 4), 1, 1, GRID)
    tail = Tail(channel, lambda h: -np.square(abs(h), dtype=float).mean(axis=(1, 2, 3)), 16384)
    assert -4 * tail.quantile(share) == pytest.approx(stats.gamma(4).ppf(share), rel=0.06)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cfma.Grid(6000), "72000 samples"),
        (lambda: cfma.Grid(12, symbols=7), "pilot_symbols .*from 0 to 6"),
        (lambda: cfma.Grid(12, 2, [0, 1]), "none of the 2 symbols"),
        (lambda: cfma.Grid(12, pilot_symbols=[2, 2]), "repeat"),
        (lambda: cfma.Grid(12, spacing_hz=30), "spacing_hz is 30"),
        (lambda: cfma.TDL("F", 2, 2, GRID), "'C300'"),
        (lambda: cfma.TDL("A", 2, 2, GRID), "delay_spread_s is missing"),
        (lambda: cfma.TDL("A", 2, 2, GRID, delay_spread_s=30), "delay_spread_s is 30"),
        (lambda: cfma.TDL("A30", 2, 2, GRID, delay_spread_s=1e-7), "its own delays"),
        (lambda: cfma.TDL(([0, 50], [0, 0]), 2, 2, GRID), "in seconds"),
        (lambda: cfma.TDL(([0, 1e-6], [0]), 2, 2, GRID), "model"),
        (lambda: cfma.TDL("A30", 2, 2, 84), "cfma.Grid"),
        (lambda: cfma.TDL("A30", 2, 2, GRID, doppler_hz=-1), "doppler_hz is -1"),
        (lambda: cfma.TDL("A30", 2, 2, GRID, correlation=0.5), "'medium'"),
        (lambda: cfma.SampledGains(np.ones((2, 2, 2, 5)), grid=GRID), "divide the grid's 288"),
        (lambda: cfma.SampledGains(np.ones((2, 2, 2)), grid=GRID), "users, runs"),
    ],
    ids=range(16),
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()
