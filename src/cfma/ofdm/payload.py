"""Version 1 of a slot's message: the payload, and then its 24-bit CRC with the top bit first.

Messages are rows of bytes here, as `numpy.packbits` lays them out, with zeros in the spare bits.
"""

import numpy as np
from numpy.typing import NDArray

from cfma._core import ofdm
from cfma._util import BadValueError, Bits

CRC_BITS = 24


def payload_bits(message_bits: int, user: int) -> int:
    """What the CRC leaves of a user's message."""
    if message_bits <= CRC_BITS:
        raise BadValueError(
            f"user {user} has {message_bits} bits in a frame, which leaves none beside the "
            f"{CRC_BITS} of the CRC; it needs a higher rate or more subcarriers"
        )
    return message_bits - CRC_BITS


def first_bits(rows: Bits, bits: int) -> Bits:
    """A copy of the first bits of each row."""
    kept = rows[:, : (bits + 7) // 8].copy()
    kept[:, -1] &= 255 << -bits % 8 & 255
    return kept


def with_crc(payloads: Bits, bits: int) -> Bits:
    """The messages for payloads of so many bits."""
    payloads = first_bits(payloads, bits)
    sums = ofdm.crc24(payloads, bits) << np.uint32(-bits % 8)
    messages = np.pad(payloads, [(0, 0), (0, CRC_BITS // 8)])
    messages[:, -4:] |= sums.astype(">u4").view(np.uint8).reshape(-1, 4)
    return messages


def crc_holds(messages: Bits, message_bits: int) -> NDArray[np.bool_]:
    return np.asarray(ofdm.crc24(messages, message_bits) == 0)
