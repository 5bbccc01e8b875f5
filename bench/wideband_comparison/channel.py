"""The channel that cfma and its rivals share, in NumPy alone.

Each case has one list of numbered channels. A number fixes the gains and the noise on every
resource element, whoever sends through it.
"""

import functools
from typing import NamedTuple

import numpy as np

CHANNELS = 50_000
SYMBOLS = 12  # The OFDM symbols that carry data.
SPACING_HZ = 30e3
# The delays in ns and the powers in dB of 3GPP's tapped delay lines.
MODELS = {
    "A30": (
        [0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290],
        [-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2],
    ),
    "C300": (
        [0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595],
        [-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16],
    ),
}


class Case(NamedTuple):
    users: int
    antennas: int
    rate: int  # Bits a user on each resource element.
    model: str
    subcarriers: int = 84

    @property
    def n(self):
        return self.subcarriers * SYMBOLS

    @property
    def name(self):
        return f"{self.users}x{self.antennas}-{self.rate}-{self.model}-{self.subcarriers}"


def _gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


@functools.lru_cache(1)
def _paths(users, antennas):
    return _gaussian(np.random.default_rng([users, antennas]), CHANNELS, antennas, users, 12)


def gains(case, numbers, every=1):
    """``(channels, antennas, users, subcarriers)``, of mean power 1."""
    delays_ns, powers_db = np.array(MODELS[case.model])
    powers = 10 ** (powers_db / 10)
    hertz = SPACING_HZ * np.arange(every // 2, case.subcarriers, every)
    turns = np.exp(-2j * np.pi * 1e-9 * np.outer(delays_ns, hertz))
    response = (np.sqrt(powers / powers.sum())[:, None] * turns).astype(np.complex64)
    paths = _paths(case.users, case.antennas)[numbers]
    return (paths.reshape(-1, len(powers)) @ response).reshape(*paths.shape[:-1], -1)


def noise(case, number):
    """``(antennas, subcarriers, SYMBOLS)``, of variance 1."""
    rng = np.random.default_rng([case.users, case.antennas, number, 1])
    return _gaussian(rng, case.antennas, case.subcarriers, SYMBOLS)


def _ideal_rates(h, power, symbol_bits):
    """For each channel, about the worst user's rate with LMMSE, with cancelling and jointly."""
    frames, users = np.arange(len(h)), h.shape[-1]
    errors = np.linalg.inv(np.eye(users, dtype=np.float32) + power * h.conj().mT @ h)
    left, steps = np.ones((len(h), users), bool), []
    for step in range(users):  # Cancel the best of the users that are left.
        rates = -np.log2(np.clip(np.einsum("...kk->...k", errors).real, 1e-9, 0.999))
        rates = (rates / (1 + (rates / symbol_bits) ** 6) ** (1 / 6)).mean(axis=1)
        if not step:
            linear = rates.min(axis=1)
        best = np.where(left, rates, -1).argmax(axis=1)
        steps.append(rates[frames, best])
        left[frames, best] = False
        column = errors[frames, :, :, best]
        column /= np.sqrt(column[frames, :, best].real)[..., None]
        errors -= column[..., None] * column[..., None, :].conj()
    joint = np.cumsum(steps[::-1], axis=0) / np.arange(1, users + 1)[:, None]
    return linear, np.min(steps, axis=0), joint.min(axis=0)


@functools.cache
def hardest_first(case, weights, snr_db, symbol_bits):
    """The channels' numbers, sorted by a weighted sum of the three `_ideal_rates`."""
    every, power = 6 if case.subcarriers < 200 else 17, 10 ** (snr_db / 10)
    rates = [
        _ideal_rates(np.moveaxis(gains(case, part, every), -1, 1), power, symbol_bits)
        for part in np.array_split(np.arange(CHANNELS), 100)
    ]
    return np.dot(weights, np.hstack(rates)).argsort(kind="stable")
