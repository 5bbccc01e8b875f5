"""Links and traffic that the tests share. The channel here is NumPy's, not the library's."""

import functools
from dataclasses import dataclass

import numpy as np

import cfma

ROOT2 = 2**0.5

KINDS = {
    "one user": {"gains": [-1.0], "rates": [2.3]},
    "two users": {"gains": [1, ROOT2], "rates": [1.5, 1.5]},
    "signs": {"gains": [-1, 0.7], "rates": [1.75, 1.02]},
    "four users": {"gains": [1, -1.2, 0.8, 1.1], "rates": [1, 1.2, 0.7, 1]},
    "wide digits": {"gains": [1, 1.3], "rates": [6, 3.2]},
    "cancellation": {"gains": [1, 8, 60], "rates": [1, 1, 1], "scheme": "sic"},
    "even determinant": {"gains": [1, 1], "rates": [1, 1], "coefficients": [[1, 1], [1, -1]]},
    "odd determinant": {"gains": [1, 2], "rates": [1, 1], "coefficients": [[1, 2], [2, 1]]},
    "dirty": {"gains": [1, 1], "rates": [1, 1], "interference": [10, 10]},
    "one sum": {"gains": [1, -1.5], "rates": [1, 0.6], "interference": [1e4, 3e4]},
    "relay": {"gains": [1, 1.3], "rates": [2, 1.4], "coefficients": [[1, 1]]},
    "relay of three": {
        "gains": [1, 1, 3],
        "rates": [1, 1, 1],
        "coefficients": [[1, 1, 3], [0, 1, 1]],
    },
    "two receivers": {"gains": [[1, 2], [-2, 1]], "rates": [1, 1]},
}


@functools.cache
def small_link(kind="two users", fer=1e-2, n=128):
    return cfma.design(**KINDS[kind], fer=fer, n=n, seed=2**63 + 11)


@functools.cache
def default_link():
    return cfma.design([1, ROOT2], [1.5, 1.5], fer=1e-3)


@dataclass
class Traffic:
    bits: list
    interference: list | None
    x: list
    y: np.ndarray


def send(link, frames, first_frame=0, seed=0, noise=1.0):
    """Random messages through the channel of the link's first receiver."""
    rng = np.random.default_rng(seed)
    shape = (*np.atleast_1d(frames), link.n)
    bits = [rng.integers(0, 2, (*shape[:-1], size), np.uint8) for size in link.message_bits]
    dirt = link.interference and [q**0.5 * rng.standard_normal(shape) for q in link.interference]
    x = [
        link.transmitter(k).encode(bits[k], first_frame, dirt and dirt[k])
        for k in range(link.users)
    ]
    y = noise * rng.standard_normal(shape, np.float32)
    y = sum((h * own for h, own in zip(link.receivers[0].gains, x, strict=True)), y)
    return Traffic(bits, dirt, x, y + sum(dirt or []))


def wrong_frames(decoded, expected):
    return np.any([(a != b).any(axis=-1) for a, b in zip(decoded, expected, strict=True)], axis=0)


def count_errors(link, frames, seed=0):
    """The frame errors in this many frames, and each user's measured power over P."""
    receiver, errors, powers = link.receiver(), 0, []
    step = min(frames, 2**20 // link.n)
    for first in range(0, frames, step):
        traffic = send(link, min(step, frames - first), first, seed=(seed, first))
        decoded = receiver.decode(traffic.y, first).bits
        errors += int(wrong_frames(decoded, link.expected(traffic.bits)).sum())
        powers.append([np.square(x).mean(dtype=np.float64) / link.power for x in traffic.x])
    return errors, np.mean(powers, axis=0)


def counts(link, y):
    return np.clip(np.rint(y / link.input_step), -(2**15), 2**15 - 1).astype(np.int16)


def assert_same(first, second):
    assert len(first) == len(second)
    for a, b in zip(first, second, strict=True):
        np.testing.assert_array_equal(a, b)
