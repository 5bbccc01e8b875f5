"""The estimator against the true gains, and G and m against their definitions."""

import numpy as np
import pytest
from ofdm import plain_air as air
from scipy.special import j0

import cfma
from cfma._core import ofdm
from cfma.ofdm import pilots
from cfma.ofdm.estimator import Estimator, Room


def slots(users, antennas, snr_db, grid, count=24, absent=0, **channel):
    """True gains for signals of unit power, and grids with Gaussian data."""
    rng = np.random.default_rng(1)
    h = air.gains(rng, count, antennas, users, grid, **channel) * 10 ** (snr_db / 20)
    h[:, :, :absent] = 0
    X = air.gaussian(rng, users, grid.symbols, grid.subcarriers)
    for k in range(users):
        X[k, list(grid.pilot_symbols)] = pilots.of_user(grid, 7, k, users)
    return air.on_samples(h, grid), air.received(rng, h, X)


def estimated(Y, users, grid, backend=None, threads=1):
    count, antennas = Y.shape[:2]
    estimator = Estimator(grid, 7, users, antennas, 1.0, backend or cfma.backend(), threads)
    found = estimator.empty(count)
    estimator.estimate(Y, found)
    return found, estimator.inputs(Y, found, grid.n, Room())


def noises(h, found, inputs):
    """For each run: the noise and the estimates' error together, and what is claimed of them."""
    levels = found.levels[..., None]
    true = 1 + (abs(inputs.h * levels[..., None] - h) ** 2).sum(axis=2)
    return true.mean(axis=(0, 1)), (inputs.noise_var * levels**2).mean(axis=(0, 1))


def db(value):
    return 10 * np.log10(np.mean(value))


def test_it_is_near_a_wiener_filter_that_is_told_the_model():
    grid, users, power = cfma.Grid(84), 4, 10**1.2
    h, Y = slots(users, 4, 12, grid)
    delays, levels = map(np.array, air.MODELS["C300"])
    powers = 10 ** (levels / 10) / np.sum(10 ** (levels / 10))

    def covariance(a, b):
        (t, s), (u, v) = a[:, :, None], b[:, None, :]
        in_band = np.exp(-2j * np.pi * 30e-6 * (s - v)[..., None] * delays) @ powers
        return power * j0(2 * np.pi * 100 * (t - u) / 28e3) * in_band

    data, least = np.reshape(np.meshgrid(grid.data_symbols, range(84)), (2, -1)), 1
    for k in range(users):
        comb = np.reshape(np.meshgrid(grid.pilot_symbols, range(k, 84, users)), (2, -1))
        cross = covariance(comb, data)
        weights = np.linalg.solve(covariance(comb, comb) + np.eye(42) / users, cross)
        least += power - (cross.conj() * weights).sum(axis=0).real
    true, claimed = noises(h, *estimated(Y, users, grid))
    assert db(least) < db(true) < db(least) + 0.3
    # The band's edges are harder than its middle, and the receiver knows it.
    true, claimed = (each.reshape(84, 12).mean(axis=1) for each in (true, claimed))
    assert true[0] > 1.1 * true[42]
    assert claimed / true == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("users", "snr_db", "grid", "channel", "most_db"),
    [
        (1, 20, cfma.Grid(84), {}, 0.5),
        (3, 15, cfma.Grid(85), {}, 1.0),
        (8, 10, cfma.Grid(84), {}, 1.9),
        (8, 10, cfma.Grid(84, pilot_symbols=[2]), {"doppler_hz": 0}, 2.7),
        (4, 12, cfma.Grid(12), {}, 2.4),
        (2, 45, cfma.Grid(84), {"doppler_hz": 0}, 0.9),
        (2, -3, cfma.Grid(84), {}, 0.45),
        (4, 20, cfma.Grid(84), {"model": "A30", "delays_s": [0, 2.05e-6, 1e-6, -0.3e-6]}, 1.0),
        (2, 20, cfma.Grid(84), {"model": ((0, 2340), (0, 0))}, 0.6),
        (4, 12, cfma.Grid(84), {"doppler_hz": 300}, 1.6),
        (4, 12, cfma.Grid(84, pilot_symbols=[2, 7, 11]), {"doppler_hz": 400}, 1.4),
        (4, 12, cfma.Grid(84, 12, [0, 3, 5, 8, 11]), {"doppler_hz": 800}, 1.2),
        (4, 12, cfma.Grid(84, pilot_symbols=[0, 1, 2, 3]), {"doppler_hz": 0}, 0.7),
        (5, 12, cfma.Grid(301), {}, 1.1),
        (2, 12, cfma.Grid(3276), {"count": 2}, 0.45),
    ],
)
def test_the_error_is_small_and_is_counted(users, snr_db, grid, channel, most_db):
    h, Y = slots(users, 3, snr_db, grid, **channel)
    found, inputs = estimated(Y, users, grid)
    true, claimed = noises(h, found, inputs)
    assert found.present.all()
    assert db(true) < most_db
    # Eight users fill a lone pilot symbol, which leaves next to nothing to measure the noise on.
    doubt = 1.5 if len(grid.pilot_symbols) == 1 else 0.9 if snr_db > 40 else 0.4
    assert db(claimed) == pytest.approx(db(true), abs=doubt)
    assert np.allclose(inputs.y * found.levels[..., None], air.on_samples(Y, grid), rtol=1e-5)


def test_the_error_is_not_overstated_where_single_precision_limits_it():
    grid = cfma.Grid(84)
    h, Y = slots(4, 4, 55, grid, doppler_hz=0)
    true, claimed = noises(h, *estimated(Y, 4, grid))
    assert db(true) < db(claimed) < db(true) + 1.5 < 5


@pytest.mark.parametrize(("users", "absent"), [(2, 1), (4, 4), (8, 3)])
def test_absent_users_get_gains_of_zero(users, absent):
    grid = cfma.Grid(84)
    found, inputs = estimated(slots(users, 4, 25, grid, absent=absent)[1], users, grid)
    assert found.present[:, absent:].all() and found.present[:, :absent].mean() < 0.03
    assert np.array_equal(inputs.h.any(axis=(1, 3)), found.present)
    assert db(found.levels**2) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("doppler_hz", "runs"), [(0, 84), (100, 336), (500, 1008)])
def test_gains_that_change_slowly_are_held_over_runs_at_little_cost(doppler_hz, runs):
    grid = cfma.Grid(84)
    Y = slots(4, 4, 13, grid, doppler_hz=doppler_hz)[1]
    found, each = estimated(Y, 4, grid)
    estimator = Estimator(grid, 7, 4, 4, 1.0, cfma.backend())
    assert np.median([estimator.core.runs_for(motion) for motion in found.motion]) == runs
    held = estimator.inputs(Y, found, runs, Room())
    assert (abs(held.h.repeat(1008 // runs, -1) - each.h) ** 2).sum(axis=2).mean() < 0.03
    assert held.noise_var.mean() == pytest.approx(each.noise_var.mean(), rel=1e-4)


def test_each_antenna_has_its_own_noise():
    grid, scales = cfma.Grid(84), np.array([1, 1e-4, 300, 0], np.float32)
    found, inputs = estimated(slots(2, 4, 15, grid)[1] * scales[:, None, None], 2, grid)
    assert found.levels.mean(axis=0)[:3] == pytest.approx(scales[:3], rel=0.05)
    assert np.isfinite(inputs.h).all() and not inputs.h[:, 3].any()


@pytest.mark.parametrize(
    ("users", "antennas", "grid"),
    [(4, 4, cfma.Grid(84)), (7, 9, cfma.Grid(150, 9, [1, 4, 7])), (1, 1, cfma.Grid(67, 2, [1]))],
)
def test_every_back_end_batch_and_power_of_two_gives_the_same_bits(users, antennas, grid, backend):
    Y = slots(users, antennas, 14, grid, count=5)[1]
    expected = estimated(Y, users, grid, "portable")[1]
    for scale, threads, part in [(1, 2, slice(5)), (2.0**100, 1, slice(3, 4)), (2.0**-90, 1, [4])]:
        inputs = estimated(Y[part] * np.float32(scale), users, grid, backend, threads)[1]
        for own, other in zip(inputs, expected, strict=True):
            assert np.array_equal(own, other[part])


def test_wild_grids_give_finite_estimates():
    grid, rng = cfma.Grid(36), np.random.default_rng(2)
    Y = air.gaussian(rng, 6, 2, 14, 36)
    Y[0] = 0
    Y[1] = 3e38 + 3e38j
    Y[2] *= 1e-44
    Y[3] *= 10 ** rng.uniform(-37, 37, Y[3].shape)
    Y[4, 0, 2, 0] = 1e30
    Y[5, 0, 0, 0] = 1e30
    for users in (2, 8):
        found, inputs = estimated(Y, users, grid)
        assert all(np.isfinite(each).all() for each in (*found, *inputs))
        assert not found.present[0].any() and inputs.noise_var.min() >= 1


@pytest.mark.parametrize(("users", "antennas"), [(3, 4), (4, 1), (8, 3)])
def test_what_is_kept_tells_as_much_as_the_slots(users, antennas, backend):
    """User 0 is given up and user 1 decoded after the first slot. New ones take their place."""
    rng, n, amplitude = np.random.default_rng(3), 11, 3
    h, y = air.gaussian(rng, 2, antennas, users, n), air.gaussian(rng, 2, antennas, n)
    x, noise = air.gaussian(rng, n), rng.uniform(1, 3, (2, 1, n)).astype(np.float32)
    combiner = ofdm.Combiner(users, n, amplitude, backend)
    kept = np.zeros((users * (users + 3) // 2, n), np.complex64)
    combiner.add(kept, y[0], h[0], noise[0])
    combiner.drop(kept, 0, None)
    combiner.drop(kept, 1, x)
    combiner.add(kept, y[1], h[1], noise[1])
    samples, gains, _ = Room().inputs(1, users, users, n, n)
    combiner.equivalent(kept, samples[0], gains[0])

    def posterior(H, y):
        covariance = np.linalg.inv(H.conj().T @ H + np.eye(H.shape[1]) / amplitude**2)
        return np.c_[covariance[:, :users], covariance @ H.conj().T @ y][:users]

    y[0] -= h[0, :, 1] * x
    stacked = np.concatenate([h, np.zeros_like(h[:, :, :1])], axis=2).astype(complex)
    stacked[0, :, -1], stacked[0, :, :2] = h[0, :, 0], 0
    stacked, y = stacked / np.sqrt(noise[:, None]), y / np.sqrt(noise)
    for i in range(n):
        expected = posterior(stacked[..., i].reshape(-1, users + 1), y[..., i].ravel())
        found = posterior(gains[0, ..., i].astype(complex), samples[0, :, i])
        assert np.allclose(found, expected, atol=3e-3)
