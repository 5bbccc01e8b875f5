"""Random bits and Gaussian noise.

NumPy promises a fixed stream for its bit generators, and none for ``Generator``'s methods. So
`random_bits` and `gaussian` take only raw words from it, and are the same on every machine.
"""

import math
import reprlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cfma._core import channel
from cfma._util import BadTypeError, BadValueError, Bits, as_array, backend

Samples = NDArray[np.float32]
Seed = int | np.random.Generator | np.random.SeedSequence | None

_GROUP = 64  # The core draws this many values together.


def generator(rng: Seed) -> np.random.Generator:
    """Check an ``rng`` argument."""
    try:
        seed = as_array("rng", rng).tolist() if hasattr(rng, "__array__") else rng
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        kind = BadTypeError if isinstance(error, TypeError) else BadValueError
        raise kind(
            f"rng is {reprlib.repr(rng)}; it must be a seed of 0 or more, a Generator of NumPy "
            "or None"
        ) from None


def random_bits(rng: np.random.Generator, frames: int, bits: int) -> Bits:
    """Draw ``(frames, bits)`` fair bits, packed as by ``numpy.packbits``."""
    width = (bits + 7) // 8
    words = rng.bit_generator.random_raw((frames * width + 7) // 8)
    packed = words.view(np.uint8)[: frames * width].reshape(frames, width)
    if bits % 8:
        packed[:, -1] &= 0xFF00 >> bits % 8 & 0xFF
    return packed


def noise_key(rng: np.random.Generator) -> list[int]:
    """Draw the key of an endless sequence of noise."""
    key: list[int] = rng.bit_generator.random_raw(2).view(np.uint32).tolist()
    return key


def gaussian(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    sigma: float = 1.0,
    signals: Sequence[Samples] = (),
    gains: Sequence[float] = (),
) -> Samples:
    """Return Σ gains[k]·signals[k] + z, where z is white with standard deviation ``sigma``."""
    out = np.empty(shape, np.float32)
    channel.gaussian_channel(out, signals, gains, sigma, noise_key(rng), 0, backend())
    return out


def complex_gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """Draw CN(0, 1)."""
    return gaussian(rng, (*shape, 2), 0.5**0.5).view(np.complex64).reshape(shape)


def white_rows(
    key: list[int], first: int, count: int, shape: tuple[int, ...]
) -> NDArray[np.complex64]:
    """Some rows of what `complex_gaussian` draws with this key. Each has the given shape."""
    group, skipped = divmod(2 * first * math.prod(shape), _GROUP)
    out = np.empty(skipped + 2 * count * math.prod(shape), np.float32)
    channel.gaussian_channel(out, (), (), 0.5**0.5, key, group, backend())
    return out[skipped:].view(np.complex64).reshape(count, *shape)


def iq_noise(rng: np.random.Generator, count: int) -> NDArray[np.complex64]:
    """NumPy's noise for a real-valued link's recording: variance 1 on I, and the same on Q."""
    return rng.standard_normal(2 * count, np.float32).view(np.complex64)
