"""Random bits and Gaussian noise that are the same on every machine.

NumPy promises a fixed stream for its bit generators, and none for ``Generator``'s methods. So
only raw words are taken from it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cfma._backend import backend
from cfma._core import noise

Samples = NDArray[np.float32]
Bits = NDArray[np.uint8]


def random_bits(rng: np.random.Generator, frames: int, bits: int) -> Bits:
    """Draw ``(frames, bits)`` fair bits, packed as by ``numpy.packbits``."""
    width = (bits + 7) // 8
    words = rng.bit_generator.random_raw((frames * width + 7) // 8)
    packed = words.view(np.uint8)[: frames * width].reshape(frames, width)
    if bits % 8:
        packed[:, -1] &= 0xFF00 >> bits % 8 & 0xFF
    return packed


def gaussian(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    sigma: float = 1.0,
    signals: Sequence[Samples] = (),
    gains: Sequence[float] = (),
) -> Samples:
    """Return Σ gains[k]·signals[k] + z, where z is white with standard deviation ``sigma``."""
    out = np.empty(shape, np.float32)
    key = rng.bit_generator.random_raw(2).view(np.uint32).tolist()
    noise.gaussian_channel(out, signals, gains, sigma, key, 0, backend())
    return out
