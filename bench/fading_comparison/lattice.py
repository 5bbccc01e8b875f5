"""cfma's side: a link designed for one wrong frame in 100, through a NumPy channel."""

import functools

import numpy as np

import cfma


@functools.cache
def _link(users, antennas, list_size):
    channel = cfma.Rayleigh(users, antennas)
    return cfma.design(channel, rates=[3] * users, fer=1e-2, n=1024, list_size=list_size)


def frames_fail(receiver, h, snr_db, rng):
    """For each matrix of ``h``, whether a frame through it has a wrong bit."""
    frames, antennas, users = h.shape
    link = _link(users, antennas, 8 if receiver == "list" else 1).at(snr_db)
    first = int(rng.integers(2**40))
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    x = np.stack([link.transmitter(k).encode(bits[k], first) for k in range(users)], axis=1)
    noise = rng.standard_normal((frames, antennas, link.n, 2), np.float32).view(np.complex64)
    y = h.astype(np.complex64) @ x + noise[..., 0] * 0.5**0.5
    found = link.receiver().decode(y, first, h=h).bits
    return np.any([(a != b).any(axis=-1) for a, b in zip(found, bits, strict=True)], axis=0)
