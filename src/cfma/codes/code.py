"""What a link needs of its users' codebooks, whichever lattices they are built on."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfma._core import codec
from cfma._util import Bits, FloatArray, exact_inverse, integer
from cfma.lattices import Lattice

if TYPE_CHECKING:
    from cfma._core.codec import _Lattice

Row = tuple[int, ...]
Matrix = tuple[Row, ...]

MAX_COEFFICIENT = 255
TAP_ONE = 1 << 15  # Taps are in Q15.
VERSION_1_LENGTH = 16384  # The longest frame in version 1 of the link file.


class Readout(NamedTuple):
    """One output of a receiver, and its length in bits."""

    output: codec.Output
    bits: int


class Code(ABC):
    """The users' nested lattices, and the map from their bits to lattice points. Immutable.

    Lengths are in units of the lattice grid, which is 2^frac_bits counts.
    """

    name: str
    n: int
    frac_bits: int
    list_size: int = 1
    message_bits: tuple[int, ...]
    second_moments: tuple[float, ...]
    """β_k²·P: the mean square of each user's signal before it is scaled."""
    periods: tuple[int, ...]
    """For each user, the side in counts of a cube in its shaping lattice; at most 2¹⁶."""

    @property
    def file_version(self) -> int:
        """The first version of the link file that can hold this code."""
        return 1 if self.n <= VERSION_1_LENGTH else 2

    def capped(self, list_size: object) -> Self:
        """The same code, for a receiver whose lists have at most this many paths."""
        integer("list_size", list_size, 1, self.list_size)
        return self

    def format(self, seed: int) -> codec.Format:
        """What the core's encoder and receiver share."""
        return codec.Format(self.n, self.frac_bits, seed, [p % 2**16 for p in self.periods])

    def wrap_period(self, user: int | None) -> int | FloatArray:
        """The counts mod which a user's γ·s may be taken, or for None a single sum's estimate."""
        return 2**16

    def roundings(self, dirty: NDArray[np.bool_]) -> FloatArray:
        """How often each user's signal is rounded to a count: once, if it subtracts a γ·s."""
        return dirty.astype(np.float64)

    def stage_error_rates(
        self, coefficients: Matrix, taps: Matrix, noise: FloatArray, shares: FloatArray
    ) -> list[float]:
        """For each stage, the probability that it spoils a frame which is right so far.

        ``shares`` is ``(stages, users)``: how much of the noise is each user's own signal.
        """
        stages = zip(coefficients, noise.tolist(), shares, strict=True)
        return [self.stage_error_rate(a, total, own) for a, total, own in stages]

    @abstractmethod
    def fine_lattice(self, user: int) -> Lattice:
        """Λ_k."""

    @abstractmethod
    def shaping_lattice(self, user: int) -> Lattice:
        """Λ_k^s."""

    @abstractmethod
    def encoder(self, user: int, seed: int, backend: str, is_complex: bool) -> codec.Encoder:
        """The core's encoder for one user, with two codewords a frame if ``is_complex``."""

    @abstractmethod
    def stage_lattice(self, row: Row) -> _Lattice:
        """The finest lattice among the users of a sum."""

    @abstractmethod
    def error_rate(self, row: Row, noise: float) -> float:
        """The predicted probability of decoding a sum wrongly, in Gaussian noise."""

    def stage_error_rate(self, row: Row, noise: float, shares: FloatArray) -> float:
        """The same for a stage's real noise, which is only in part Gaussian.

        Args:
            shares: The part of ``noise`` that each user's own signal makes up.
        """
        return self.error_rate(row, noise)

    @abstractmethod
    def message_readouts(self, coefficients: Matrix) -> list[Readout]:
        """How to read each user's message from these sums, or a ValueError that says why not."""

    @abstractmethod
    def sum_readouts(self, coefficients: Matrix) -> list[Readout]:
        """How a relay reads each of these sums mod the shaping lattice."""

    @abstractmethod
    def combine(self, row: Row, messages: Sequence[Bits]) -> Bits:
        """The bits of a relay's sum, from each user's ``(..., bits)``."""

    @abstractmethod
    def separate(self, row: Row, user: int, total: Bits, others: dict[int, Bits]) -> Bits:
        """One user's bits, from a relay's sum and those of the other users in it."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The code as a link file holds it."""


@functools.lru_cache(maxsize=64)
def unmixing(coefficients: Matrix) -> list[tuple[list[int], int]]:
    """For each user, int16 weights of the sums that give 2^shift times its point, and the shift.

    An odd factor of the determinant has an inverse mod 2¹⁶; a factor of 2 costs one bit.
    """
    solved = []
    for row in exact_inverse(coefficients):
        denominator = math.lcm(*(entry.denominator for entry in row))
        shift = (denominator & -denominator).bit_length() - 1
        scale = denominator * pow(denominator >> shift, -1, 2**16)
        solved.append(([(int(entry * scale) + 2**15) % 2**16 - 2**15 for entry in row], shift))
    return solved
