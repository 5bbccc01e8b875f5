"""A multipath channel on a slot's grid, in plain NumPy. It shares nothing with the product's."""

import numpy as np

# Delays in ns and powers in dB, from TS 38.104, G.2.1.
MODELS = {
    "A30": (
        [0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290],
        [-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11.0, -16.2, -16.6, -26.2],
    ),
    "C300": (
        [0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595],
        [-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8.0, -6.6, -7.1, -13.0, -14.2, -16.0],
    ),
}


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def gains(rng, slots, antennas, users, grid, model="C300", doppler_hz=100, delays_s=0):
    """(slots, antennas, users, symbols, subcarriers). Each path is a sum of 16 plane waves.

    Their amplitudes are Gaussian and their angles evenly spaced, so the path is Gaussian, and has
    Jakes's correlation for as long as a slot lasts. ``delays_s`` makes each user later.
    """
    delays, levels = map(np.array, MODELS.get(model, model))
    powers = 10 ** (levels / 10) / np.sum(10 ** (levels / 10))
    times = np.arange(grid.symbols) * (15 / 14) / grid.spacing_hz
    shifts = doppler_hz * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
    in_time = np.exp(2j * np.pi * np.outer(times, shifts)) / 4
    frequencies = (np.arange(grid.subcarriers) - grid.subcarriers // 2) * grid.spacing_hz
    late = np.broadcast_to(delays_s, users)[:, None, None] + 1e-9 * delays[:, None]
    in_frequency = np.exp(-2j * np.pi * late * frequencies) * np.sqrt(powers)[:, None]
    waves = gaussian(rng, slots, antennas, users, 16, len(delays))
    return in_time.astype(np.complex64) @ waves @ in_frequency.astype(np.complex64)


def received(rng, h, sent):
    """Each user's grids ``sent`` through the gains, in noise of variance 1."""
    y = gaussian(rng, *h[:, :, 0].shape)
    for user, x in enumerate(sent):
        y += h[:, :, user] * x[..., None, :, :]
    return y


def on_samples(h, grid):
    """The gains of the data symbols, in the order of a frame's samples."""
    data = h[..., list(grid.data_symbols), :].swapaxes(-1, -2)
    return np.ascontiguousarray(data).reshape(*h.shape[:-2], -1)
