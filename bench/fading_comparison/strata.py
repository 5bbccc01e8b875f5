"""Frame error rates from few frames, by stratified sampling of the gains.

Every receiver meets the same list of Rayleigh matrices. For each curve the list is sorted from hard
to easy. For each point it is cut into strata, narrow at the hard end, which get the same number of
frames. The error rate is the sum of the strata's rates, each times its share of the list. The order
and the cuts affect only the variance, and are fixed before any frame is sent.
"""

import functools
import zlib
from dataclasses import dataclass, field

import numpy as np

from cfma import theory

RATE = 3
MATRICES = 200_000
CUTS = 0.25, 0.5, 1, 2, 4, 8, 16, 64  # Shares of the list, over the error rate that is expected.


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


@dataclass
class Counts:
    """One receiver at one SNR. Stratum i is the places from ``edges[i]`` up to ``edges[i + 1]``."""

    users: int
    antennas: int
    receiver: str
    snr_db: float
    edges: list[int]
    errors: list[int] = field(default_factory=list)
    frames_each: int = 0
    seconds: float = 0.0

    @classmethod
    def around(cls, expected, *point):
        """No frames yet, with strata that suit an error rate near ``expected``."""
        cuts = [round(cut * expected * MATRICES) for cut in CUTS if cut * expected < 0.6]
        return cls(*point, [0, *cuts, MATRICES], [0] * (len(cuts) + 1))

    @property
    def key(self):
        return self.users, self.antennas, self.receiver, self.snr_db

    @property
    def frames(self):
        return self.frames_each * len(self.errors)

    @property
    def weights(self):
        return np.diff(self.edges) / self.edges[-1]

    @property
    def fer(self):
        return float(self.weights @ self.errors / self.frames_each)

    @property
    def standard_error(self):
        rates = np.divide(self.errors, self.frames_each)
        return float(np.sqrt(self.weights**2 @ (rates * (1 - rates)) / (self.frames_each - 1)))

    def add(self, frames_each, order, frames_fail):
        """Send more frames in each stratum. The point and its frames so far seed the draws."""
        rng = np.random.default_rng([zlib.crc32(repr(self.key).encode()), self.frames_each])
        places = rng.integers(self.edges[:-1], self.edges[1:], (frames_each, len(self.errors)))
        h = gains(self.users, self.antennas)[order[places.ravel()]]
        wrong = np.reshape(frames_fail(self.receiver, h, self.snr_db, rng), places.shape)
        self.errors = (self.errors + wrong.sum(axis=0)).tolist()
        self.frames_each += frames_each
