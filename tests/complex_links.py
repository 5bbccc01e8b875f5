"""Complex links and traffic that the tests share, with NumPy's channel and not the library's."""

import functools
from dataclasses import dataclass

import numpy as np

import cfma

# The power is given, so that a design is quick. Each link loses a few frames in a hundred.
KINDS = {
    "one user": (cfma.Rayleigh(1, 3), {"rates": [2.1], "snr_db": 11}),
    "two by two": (cfma.Rayleigh(2, 2), {"rates": [3, 3], "snr_db": 20}),
    "overloaded": (cfma.Rayleigh(3, 2), {"rates": [2.3, 1.1, 3.05], "snr_db": 19}),
    "four by four": (cfma.Rayleigh(4, 4), {"rates": [3, 3, 3, 3], "snr_db": 13}),
    "twelve bits": (cfma.Rayleigh(2, 5), {"rates": [12, 7], "snr_db": 36}),
    "near and far": (cfma.Rayleigh(2, 2, [30, 0]), {"rates": [3, 3], "snr_db": 17}),
    "cancellation": (cfma.Rician(3, 3, 3), {"rates": [2, 2, 2], "snr_db": 11, "scheme": "sic"}),
    "linear": (cfma.Rayleigh(2, 3), {"rates": [2, 2], "snr_db": 16, "scheme": "mmse"}),
    "fixed": (cfma.FixedGains([[0.6 + 0.8j, 1.4j]]), {"rates": [3, 3], "snr_db": 20}),
}


@functools.cache
def complex_link(kind="two by two", list_size=1):
    channel, options = KINDS[kind]
    return cfma.design(channel, **options, n=64, seed=2**63 + 11, list_size=list_size)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


@dataclass
class Traffic:
    bits: list
    x: np.ndarray
    h: np.ndarray
    y: np.ndarray


def send(link, frames, first_frame=0, seed=0, h=None, noise=1.0):
    """Random messages through these gains, or ones drawn from the link's channel."""
    rng = np.random.default_rng(seed)
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    x = np.stack([link.transmitter(k).encode(b, first_frame) for k, b in enumerate(bits)], axis=1)
    h = link.channel_model.sample(frames, rng) if h is None else h
    y = h @ x + noise * gaussian(rng, frames, link.antennas, link.n)
    return Traffic(bits, x, h, y.astype(np.complex64))


def counts(y, step):
    pairs = np.stack([y.real, y.imag], axis=-1) / step
    return np.clip(np.rint(pairs), -(2**15), 2**15 - 1).astype(np.int16)


def wrong_users(decoded, bits):
    """(users, frames)."""
    return np.array([(a != b).any(axis=-1) for a, b in zip(decoded, bits, strict=True)])
