"""Ideal codes on gains that change within a frame. Rates are bits per complex sample."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import channel
from cfma._util import AnyArray, FloatArray, backend

MAX_SNR = 1e13  # Of |h|²·P. Beyond it, HᴴH in doubles no longer resolves the noise.
_AT_ONCE = 2**20  # Gains, so that Ctrl-C is heard.


def wideband_min_power(gains: AnyArray, rates: ArrayLike) -> FloatArray:
    """The least P that puts the rates inside the capacity region of the mean over the runs.

    There, the mean of log₂ det(I + P·H_Sᴴ·H_S) is at least R(S) for every set S of users. It is
    infinite where a user with no gain has a rate. Nothing is checked.

    Args:
        gains: ``(count, antennas, users, runs)``, taken in single precision.
        rates: ``(users,)``.
    """
    wanted, powers = np.asarray(rates, np.float64), np.zeros(len(gains))
    if not (sending := wanted > 0).any():
        return powers
    step = max(_AT_ONCE // math.prod(gains.shape[1:]), 1)
    for start in range(0, len(gains), step):
        part = gains[start : start + step]
        h = np.require(part if sending.all() else part[:, :, sending], np.complex64, ("C", "A"))
        found = channel.wideband_min_power(h, wanted[sending].tolist(), backend())
        powers[start : start + step] = found
    return powers


def turns_min_power(gains: AnyArray, rates: FloatArray) -> FloatArray:
    """The same where each user has all the runs to itself, for a share of the time."""
    total, powers = rates.sum(), np.zeros(len(gains))
    for k in np.flatnonzero(rates):
        alone = wideband_min_power(gains[:, :, k : k + 1], [total])
        powers = np.maximum(powers, alone * (rates[k] / total))
    return powers
