"""Polar lattices."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import polar
from cfma._util import (
    MAX_LENGTH,
    MAX_LIST_SIZE,
    BadTypeError,
    BadValueError,
    FloatArray,
    as_array,
    backend,
    integer,
)
from cfma.lattices.base import FixedArray, Lattice
from cfma.lattices.polar.chains import Profile

MIN_LENGTH = 32
MAX_LEVEL = 15
MAX_SHORT_LIST = 32
"""Shaping stops here, since it runs on every frame and gains almost nothing beyond."""
_MOMENT_SAMPLES = 1 << 20  # They measure a second moment to about 0.05%.


def polar_length(n: object, least: int = MIN_LENGTH) -> int:
    """Check the length of a polar lattice."""
    length = integer("n", n, least, MAX_LENGTH)
    if length & (length - 1):
        raise BadValueError(f"n is {n}; it must be a power of two from {least} to {MAX_LENGTH}")
    return length


@functools.cache
def uniform_counts() -> FixedArray:
    """The seeded, uniform samples on which second moments are measured."""
    return np.random.PCG64(0).random_raw(_MOMENT_SAMPLES // 4).view(np.int16)


class PolarLattice(Lattice):
    """Λ(ℓ) = {u·G : u_i ∈ 2^ℓ_i·Z}, with G the Kronecker power of [[1, 0], [1, 1]].

    The quantizer is successive cancellation. It finds a near point, not always the nearest, and
    Q(x + λ) = Q(x) + λ holds exactly.

    Args:
        profile: ℓ, integers from 0 to 15 that span at most 7. Its length is a power of two from
            32 to 65536.
        list_size: From 1 to 256: the paths that the quantizer follows. More find nearer points.

    Examples:
        >>> import numpy as np, cfma
        >>> polar = cfma.PolarLattice([1] + [0] * 31)
        >>> polar.dim, polar.volume
        (32, 2.0)
        >>> point = np.arange(32) @ polar.generator
        >>> np.array_equal(polar.quantize(point + 0.1), point)
        True
    """

    def __init__(self, profile: ArrayLike, list_size: int = 1) -> None:
        levels = as_array("profile", profile)
        if levels.dtype.kind not in "iu" or levels.ndim != 1:
            raise BadTypeError(
                f"profile has dtype {levels.dtype} and shape {levels.shape}; "
                "it must be one row of integers"
            )
        self._check_length(levels.size)
        for extreme in (levels.min(), levels.max()):
            integer("a level of the profile", int(extreme), 0, MAX_LEVEL)
        self._profile = levels.astype(np.uint8)
        self._profile.flags.writeable = False
        self._top = int(levels.max())
        self._list_size = integer("list_size", list_size, 1, MAX_LIST_SIZE)
        self._core = polar.Lattice(self._profile, [self._list_size] * (self._list_size > 1))

    @staticmethod
    def _check_length(n: int) -> None:
        polar_length(n)

    def __reduce__(self) -> tuple[type, tuple[Profile, int]]:
        return type(self), (self._profile, self._list_size)

    @property
    def profile(self) -> Profile:
        """ℓ."""
        return self._profile

    @property
    def name(self) -> str:
        return "polar"

    @property
    def dim(self) -> int:
        return self._profile.size

    @property
    def generator(self) -> FloatArray:
        index = np.arange(self.dim, dtype=np.uint16)
        return np.asarray(((index & ~index[:, None]) == 0) * 2.0 ** self._profile[:, None])

    @property
    def log2_volume(self) -> float:
        return float(self._profile.sum())

    @functools.cached_property
    def second_moment(self) -> float:
        """σ²(Λ) under this quantizer, per dimension, from a seeded run."""
        frac_bits = 16 - self._top
        counts = uniform_counts()[: _MOMENT_SAMPLES // min(self._list_size, 4)]  # A list is slow.
        frames = counts[: counts.size // self.dim * self.dim].reshape(-1, self.dim)
        errors = self._reduce(frames, frac_bits)
        return float(np.square(errors, dtype=np.float32).mean(dtype=np.float64)) / 4.0**frac_bits

    @property
    def _reach(self) -> float:
        return 2.0 ** (self._top - 1) * (1 - 2.0**-15)  # The upper end is open.

    def _reduce(self, counts: FixedArray, frac_bits: int) -> FixedArray:
        return self._core.reduce(counts, frac_bits, backend())

    def _quantize(self, x: FloatArray) -> FloatArray:
        period, frac_bits = 2.0**self._top, 16 - self._top
        whole = np.floor(x / period) * period
        counts = np.floor((x - whole) * 2.0**frac_bits).astype(np.int32)
        point = (counts - self._reduce(counts.astype(np.int16), frac_bits)) >> frac_bits
        return np.asarray(whole + point)

    def _mod_fixed(self, q: FixedArray, unit: float) -> FixedArray:
        fraction, exponent = math.frexp(unit)
        if fraction == 0.5 and exponent > 1:
            return self._reduce(q, exponent - 1)
        return super()._mod_fixed(q, unit)


class ShortenedLattice(PolarLattice):
    """A polar lattice of any length. Its G is a corner of the G of the next power of two."""

    @staticmethod
    def _check_length(n: int) -> None:
        integer("n", n, MIN_LENGTH, MAX_LENGTH)


def polar_lattice(profile: Profile, list_size: int = 1) -> PolarLattice:
    """The lattice of a profile of any length."""
    return (ShortenedLattice if profile.size.bit_count() > 1 else PolarLattice)(profile, list_size)
