"""The known signs and the checked fields from which both versions build their preambles."""

import hashlib
import zlib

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
