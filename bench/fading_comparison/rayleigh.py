"""The list of Rayleigh matrices that every receiver meets, and its order from hard to easy."""

import functools

import numpy as np

from cfma import theory

RATE = 3
MATRICES = 200_000


@functools.cache
def gains(users, antennas):
    """The ``(MATRICES, antennas, users)`` gains that all receivers share."""
    parts = np.random.default_rng([users, antennas]).standard_normal((MATRICES, antennas, users, 2))
    return parts.view(complex)[..., 0] * 0.5**0.5


@functools.cache
def _ranks(users, antennas, scheme, snr_db):
    """Each matrix's place, from 1, in the order of how hard ideal codes find it."""
    h = gains(users, antennas)
    if scheme == "joint":
        ease = -theory.mimo_min_power(h, [RATE] * users)
    else:
        ease = theory.mimo_rates(h, 10 ** (snr_db / 10), scheme).min(axis=-1)
    return 1.0 + ease.argsort(kind="stable").argsort()


def hardest_first(users, antennas, schemes, snr_db):
    """The indices of the gains, by the product of their ranks under some ideal schemes."""
    ranks = [_ranks(users, antennas, scheme, snr_db) for scheme in schemes]
    return np.prod(ranks, axis=0).argsort(kind="stable")
