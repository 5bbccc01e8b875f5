"""Codebooks on multiples of one classical lattice Λ.

User k has the fine lattice f_k·Λ and the shaping lattice s_k·Λ, and sends one digit in base m_k a
sample. A link file's ``code`` has ``lattice``, ``n``, ``frac_bits``, and for each of ``users``
these three as ``fine``, ``shaping`` and ``radix``.

A frame is n/dim vectors f·z·generator, and its n digits are the z mod m. Every 64 digits, and the
rest at the end, are one number in base m, the first digit highest. A group of g digits carries
⌊g·log₂ m⌋ message bits, the highest first. The map is one-to-one, and costs under one bit a group.
A relay returns Σ a_k·digit_k mod m. That can be any such number, so it takes ⌈g·log₂ m⌉ bits.

The dither fills a cube whose side is s·2^frac_bits counts times 1 for A2, 4 for BW16, 8 for Leech
and 2 for the others.

A2 links hold every odd sample in counts √3 times as large, which puts the lattice on the integers.
The receiver first replaces those samples by (y·18919 + 2¹⁴) >> 15, and all of a trace but its
``samples`` is in those counts.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfma._core import classical
from cfma._util import MAX_LENGTH, BadValueError, Bits, FloatArray, backend
from cfma.codes.code import Code, Row
from cfma.lattices import Lattice, lattice
from cfma.lattices.classical import grid_steps, integer_basis

MAX_RADIX = 120
MAX_CLASSICAL_FRAC_BITS = 12
MOST_COUNT = 2**15 - 1
_GROUP = 64  # The digits that are converted to bits together; see labeling/classical.hpp.


@dataclass(frozen=True)
class Scales:
    """One user's lattices, fine·Λ ⊇ shaping·Λ. Its message has one digit in base radix a sample."""

    fine: int
    radix: int
    shaping: int


def frame_bits(n: int, radix: int, is_sum: bool = False) -> int:
    """The bits that n digits carry, or for a relay's sum the bits that they need."""
    sizes = [
        (radix**digits - 1).bit_length() if is_sum else (radix**digits).bit_length() - 1
        for digits in (_GROUP, n % _GROUP)
    ]
    return int(n // _GROUP * sizes[0] + sizes[1])


def cube_side(name: str) -> float:
    """The side of the cube, a period of the lattice, that the dither fills at scale 1."""
    return max(int(integer_basis(name)[0, 0]), 2) * grid_steps(name)[0]


def transmit_roundings(name: str, dirty: NDArray[np.bool_]) -> FloatArray:
    """See `Code.roundings`. A2 also rounds every other sample, to and from its larger counts."""
    return np.where(dirty, 3.0, 0.5) if name == "A2" else dirty.astype(np.float64)


def checked_length(name: str, n: int) -> int:
    """Refuse a frame length that is no multiple of the lattice's dimension."""
    dim = lattice(name).dim
    if n % dim:
        near = [m for m in (n - n % dim, n - n % dim + dim) if 0 < m <= MAX_LENGTH]
        raise BadValueError(
            f"n is {n}; it must be a multiple of {dim}, the dimension of {name}, such as "
            + " or ".join(map(str, near))
        )
    return n


class _RadixConverter:
    """Converts between bits and digits."""

    def __init__(self, n: int, radix: int, is_sum: bool) -> None:
        self._n, self._radix, self._bits = n, radix, frame_bits(n, radix, is_sum)
        self._core = classical.RadixConverter(n, radix, is_sum, backend())

    def digits(self, bits: Bits) -> NDArray[np.int32]:
        """``(..., n)`` digits, up to multiples of the radix."""
        rows = bits.reshape(math.prod(bits.shape[:-1]), self._bits)
        return self._core.digits(rows).astype(np.int32).reshape(*bits.shape[:-1], self._n)

    def bits(self, digits: NDArray[np.int32]) -> Bits:
        """The bits of ``(..., n)`` integers mod the radix."""
        rows = (digits % self._radix * 2).astype(np.int16).reshape(-1, self._n)
        return self._core.bits(rows).reshape(*digits.shape[:-1], self._bits)


_converter = functools.lru_cache(maxsize=8)(_RadixConverter)


class ClassicalCode(Code):
    """`Scales` for each user, on every ``dim`` samples of a frame."""

    def __init__(self, name: str, n: int, users: Sequence[Scales], frac_bits: int) -> None:
        self.name = name
        self.n = checked_length(name, n)
        self.frac_bits = frac_bits
        self.users = tuple(users)
        self.message_bits = tuple(frame_bits(n, user.radix) for user in users)
        self.second_moments = tuple(lattice(name).second_moment * u.shaping**2 for u in users)
        self.periods = tuple(round(cube_side(name) * 2**frac_bits) * u.shaping for u in users)

    def fine_lattice(self, user: int) -> Lattice:
        return lattice(self.name).scaled(self.users[user].fine)

    def shaping_lattice(self, user: int) -> Lattice:
        return lattice(self.name).scaled(self.users[user].shaping)

    def roundings(self, dirty: NDArray[np.bool_]) -> FloatArray:
        return transmit_roundings(self.name, dirty)

    def stage_scale(self, row: Row) -> int:
        """The multiple of Λ in which a sum lies."""
        return math.gcd(*(a * user.fine for a, user in zip(row, self.users, strict=True)))

    def sum_bits(self, row: Row) -> int:
        return frame_bits(self.n, self.users[0].radix, is_sum=True)

    def combine(self, row: Row, messages: Sequence[Bits]) -> Bits:
        own, total = (_converter(self.n, self.users[0].radix, is_sum) for is_sum in (False, True))
        terms = [a * own.digits(bits) for a, bits in zip(row, messages, strict=True)]
        return total.bits(np.sum(terms, axis=0, dtype=np.int32))

    def separate(self, row: Row, user: int, total: Bits, others: dict[int, Bits]) -> Bits:
        radix = self.users[0].radix
        if math.gcd(row[user], radix) != 1:
            raise BadValueError(
                f"user {user} has the coefficient {row[user]} in this sum, which has no inverse "
                f"mod {radix}"
            )
        own = _converter(self.n, radix, False)
        rest = _converter(self.n, radix, True).digits(total)
        for k, message in others.items():
            rest -= row[k] * own.digits(message)
        return own.bits(rest * pow(row[user], -1, radix))

    def to_dict(self) -> dict[str, Any]:
        users = [asdict(user) for user in self.users]
        return {"lattice": self.name, "n": self.n, "frac_bits": self.frac_bits, "users": users}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, once the core has checked the fields."""
        users = [Scales(own["fine"], own["radix"], own["shaping"]) for own in fields["users"]]
        return cls(fields["lattice"], fields["n"], users, fields["frac_bits"])
