"""The known signs and the checked fields from which both versions build their preambles.

The *signs of a label* are the bits b of its SHAKE128, most significant first, each as 1 − 2b. The
*check* of some bytes is the low 3 bytes of their CRC-32 (zlib's), little-endian.
"""

import hashlib
import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Waveform = NDArray[np.complex64]


def chips(label: bytes, count: int) -> NDArray[np.float32]:
    """Give ``count`` signs that look random, from the SHAKE128 of a label."""
    digest = hashlib.shake_128(label).digest(count // 8)
    return (1 - 2.0 * np.unpackbits(np.frombuffer(digest, np.uint8))).astype(np.float32)


def word(field: bytes, context: bytes = b"") -> bytes:
    """Follow a field with its check, which also covers a ``context`` that is not sent."""
    return field + zlib.crc32(context + field).to_bytes(4, "little")[:3]


def least_solution(patterns: Iterable[int], target: int) -> int | None:
    """Find the number whose bits pick the patterns that XOR to ``target``, if the lowest bits do.

    A CRC is linear, so each bit of a checked field flips a fixed pattern of the check. This is
    Gaussian elimination, from the lowest bit up. It gives up where the answer would not be unique.
    """
    number = 0
    basis: list[tuple[int, int]] = []
    for bit, given in enumerate(patterns):
        pattern, bits = given, 1 << bit
        for other_pattern, other_bits in basis:
            if pattern ^ other_pattern < pattern:
                pattern, bits = pattern ^ other_pattern, bits ^ other_bits
        if not pattern:
            return None
        basis.append((pattern, bits))
        if target ^ pattern < target:
            target, number = target ^ pattern, number ^ bits
        if not target:
            return number
    return None
