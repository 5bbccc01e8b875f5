"""The transmitters' phases for fixed gains.

The product of the stages' noises is set by the sum capacity, whatever the phases. But these move
the gains towards or away from ratios of Gaussian integers, and so can make the noises equal.
"""

import dataclasses

import numpy as np

from cfma._core import equalise
from cfma._util import FloatArray
from cfma.channel import FixedGains
from cfma.codes import ComplexSignalling

_STEEPNESS = 30  # An error rate goes as about this power of the noise.
_PARENTS = 16
_ROUNDS = 12


def with_best_phases(sent: ComplexSignalling, channel: FixedGains) -> ComplexSignalling:
    """This signalling, with the phases that a seeded search finds best at its power."""
    if sent.scheme != "cfma" or sent.users == 1:
        return sent
    # From here on the search is the same whatever phases the gains have.
    strongest = channel.h[np.abs(channel.h).argmax(axis=0), np.arange(sent.users)]
    level = np.exp(-1j * np.angle(strongest.astype(complex)))
    received = channel.h * level * sent.power**0.5

    def cost(angles: FloatArray) -> FloatArray:
        gains = received * np.exp(1j * angles)[:, None]
        noise = equalise.successive_noise(gains, sent.scales, "cfma")[0]
        return np.asarray(np.logaddexp.reduce(_STEEPNESS * np.log(noise), axis=-1))

    rng = np.random.default_rng(0)
    angles = rng.uniform(0, np.pi / 2, (min(1024 * sent.users, 4096), sent.users))
    for spread in 0.1 * 0.55 ** np.arange(_ROUNDS):
        parents = angles[np.argsort(cost(angles), kind="stable")[:_PARENTS]]
        children = parents + spread * rng.standard_normal((2 * sent.users + 4, *parents.shape))
        angles = np.vstack([parents, *children])
    phases = level * np.exp(1j * angles[cost(angles).argmin()])
    return dataclasses.replace(sent, phases=(1 + 0j, *(phases[1:] / phases[0]).tolist()))
