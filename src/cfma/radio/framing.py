"""The signal's format, version 1: segments, pilots, the preamble and the frames' checksums.

``docs/radio.md`` specifies it. Recordings are stored data, so any change needs a new version.
"""

import hashlib
import math
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError
from cfma.link import Link, check_link

VERSION = 1

# Complex samples. A body holds BODY_VALUES real ones.
PILOTS = core.PILOTS
BODY = core.BODY
SEGMENT = PILOTS + BODY
BODY_VALUES = 2 * BODY

CRC_BYTES = 4
MAX_SIZE = 2**40 - 1
MIN_RATE = 0.25

# A word of the preamble is a field and its check, sent REPEATS times.
FIELD_BYTES = 5
WORD_BITS = 64
REPEATS = BODY_VALUES // WORD_BITS

Signal = NDArray[np.complex64]


def _chips(label: bytes, count: int) -> NDArray[np.float32]:
    digest = hashlib.shake_128(label).digest(count // 8)
    return (1 - 2.0 * np.unpackbits(np.frombuffer(digest, np.uint8))).astype(np.float32)


# A Frank sequence. Its spectrum is flat, so no frequency offset makes it look like DC.
PILOT = (1 + 1j) * np.array([1j ** (i * k % 4) for i in range(4) for k in range(4)], np.complex64)
SYNC = np.tile(_chips(b"cfma sync", BODY), 2).view(np.complex64)
SCRAMBLER = _chips(b"cfma word", BODY_VALUES).reshape(REPEATS, WORD_BITS)


def word(field: bytes, context: bytes = b"") -> bytes:
    """Follow a field with its check, which also covers a ``context`` that is not sent."""
    return field + zlib.crc32(context + field).to_bytes(4, "little")[:3]


def segments(values: NDArray[np.float32], pilot_amplitude: float) -> Signal:
    """Cut real samples into bodies, fill the last with zeros, and put pilots before each."""
    whole, rest = divmod(len(values), BODY_VALUES)
    out = np.zeros((whole + (rest > 0), SEGMENT), np.complex64)
    out[:, :PILOTS] = pilot_amplitude * PILOT
    bodies = out.view(np.float32)[:, 2 * PILOTS :]
    bodies[:whole] = values[: whole * BODY_VALUES].reshape(whole, BODY_VALUES)
    bodies[whole:, :rest] = values[whole * BODY_VALUES :]
    return out.reshape(-1)


def check_clean(link: Link) -> None:
    """Refuse a link whose pilots would be drowned."""
    check_link(link)
    if link.interference is not None and np.any(link.interference):
        raise BadValueError(
            "the link is for a dirty channel, which the front end cannot carry: "
            "the transmitters cannot cancel the interference on their pilots"
        )


def payload_sizes(link: Link) -> tuple[int, ...]:
    """Give the bytes of each user's file in one frame, or say why the link cannot carry files."""
    check_clean(link)
    if link.is_relay:
        raise BadValueError("the link is a relay, which decodes sums, so it cannot deliver files")
    for user, bits in enumerate(link.message_bits):
        if bits // 8 <= CRC_BYTES:
            raise BadValueError(
                f"user {user} has {bits} bits a frame, and a frame needs {8 * CRC_BYTES + 8} "
                f"for its CRC and a byte of the file: design the link with an n above {link.n}"
            )
        if bits < MIN_RATE * link.n:
            raise BadValueError(
                f"user {user} has the rate {bits / link.n:.3g}; it must be at least {MIN_RATE}, "
                "or the signal is too weak for the preamble and pilots"
            )
    return tuple(bits // 8 - CRC_BYTES for bits in link.message_bits)


class BurstFormat:
    """Where a link puts things in a recording, given the bytes that each user has in a frame."""

    def __init__(self, link: Link, payloads: Sequence[int], fingerprint: str) -> None:
        self.link = link
        self.payloads = tuple(payloads)
        self.preamble_segments = 2 + link.users
        self.identity = bytes([VERSION]) + bytes.fromhex(fingerprint[:8])

    @classmethod
    def for_files(cls, link: Link) -> "BurstFormat":
        """Make the layout of a link's recordings, or say why it cannot carry files."""
        return cls(link, payload_sizes(link), link.fingerprint)

    def frames(self, user: int, size: int) -> int:
        """Count the frames of a file of ``size`` bytes."""
        return -(-size // self.payloads[user])

    def segment_count(self, user: int, size: int) -> int:
        """Count the segments of a user's recording."""
        return self.preamble_segments + -(-self.frames(user, size) * self.link.n // BODY_VALUES)

    def amplitude(self, user: int) -> float:
        """Give what a user's known samples are sent with. The sign makes all users add up."""
        return math.copysign(math.sqrt(self.link.power), self.link.gains[user])

    def received_amplitude(self, user: int) -> float:
        """Give a user's share of the received pilots' I and Q."""
        return float(self.link.gains[user]) * self.amplitude(user)

    def header_context(self, user: int) -> bytes:
        """Give what the check on a user's length covers besides."""
        return self.identity + bytes([user])

    def preamble(self, user: int, size: int) -> Signal:
        """Make a user's preamble: the sync word, the link's identity, and its file's length."""
        users = self.link.users
        header = word(size.to_bytes(FIELD_BYTES, "little"), self.header_context(user))
        turns = np.zeros((REPEATS, users, WORD_BITS), np.float32)
        turns[:, user] = math.sqrt(users) * _spread(header)
        values = np.concatenate([SYNC.view(np.float32), _spread(word(self.identity)), turns], None)
        return segments(self.amplitude(user) * values, self.amplitude(user))

    def checksums(
        self, rows: NDArray[np.uint8], user: int, size: int, first_frame: int, backend: str
    ) -> NDArray[np.uint32]:
        """Compute the CRC of each frame's payload, tied to its user, file length and number."""
        return core.checksums(rows, self.payloads[user], size << 8 | user, first_frame, backend)

    def checksum_field(self, rows: NDArray[np.uint8], user: int) -> NDArray[np.uint32]:
        """View the place of the CRC in each frame's packed bits."""
        start = self.payloads[user]
        return rows[:, start : start + CRC_BYTES].view("<u4")[:, 0]


def _spread(data: bytes) -> NDArray[np.float32]:
    return np.where(np.unpackbits(np.frombuffer(data, np.uint8)), -SCRAMBLER, SCRAMBLER)
