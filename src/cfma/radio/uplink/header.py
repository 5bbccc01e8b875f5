"""A user's header as digits: the link's identity, the file's length, and their check."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma.radio.payload import SIZE_BYTES
from cfma.radio.words import least_solution, word

VERSION = 2
IDENTITY_BYTES = 4

_DIGITS = 16
_DIGIT_BITS = 6
_BITS = _DIGITS * _DIGIT_BITS
_SPARE_BITS = 12  # Beyond the bits that determine a mended length, this many must confirm it.


class Header(NamedTuple):
    """What a header says."""

    identity: bytes
    size: int


def header_digits(user: int, identity: bytes, size: int) -> list[int]:
    """Give the digits that a user sends."""
    number = _number(user, identity, size)
    return [number >> shift & 2**_DIGIT_BITS - 1 for shift in range(0, _BITS, _DIGIT_BITS)][::-1]


def read_header(
    user: int, digits: NDArray[np.intp], clear: NDArray[np.bool_], identity: bytes
) -> Header | None:
    """Read a header whose check holds, or else mend one of this link from its ``clear`` digits."""
    number = _joined(digits)
    data = number.to_bytes(_BITS // 8, "big")
    size = int.from_bytes(data[IDENTITY_BYTES:][:SIZE_BYTES], "little")
    if _number(user, data[:IDENTITY_BYTES], size) == number:
        return Header(data[:IDENTITY_BYTES], size)
    return _mended(user, number, _joined(clear * (2**_DIGIT_BITS - 1)), identity)


def _mended(user: int, number: int, known: int, identity: bytes) -> Header | None:
    """Find the least length whose header has the ``known`` bits of ``number``."""
    empty = _number(user, identity, 0)
    evidence = (known % 2 ** (_BITS - 8 * IDENTITY_BYTES)).bit_count()
    bits = range(min(evidence - _SPARE_BITS, 8 * SIZE_BYTES))
    flips = ((_number(user, identity, 1 << bit) ^ empty) & known for bit in bits)
    size = least_solution(flips, (number ^ empty) & known)
    return None if size is None else Header(identity, size)


def _number(user: int, identity: bytes, size: int) -> int:
    field = identity + size.to_bytes(SIZE_BYTES, "little")
    return int.from_bytes(word(field, bytes([VERSION, user])), "big")


def _joined(digits: NDArray[np.intp]) -> int:
    return sum(digit << _DIGIT_BITS * i for i, digit in enumerate(digits[::-1].tolist()))
