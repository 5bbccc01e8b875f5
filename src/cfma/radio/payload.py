"""A file as frames: each holds some of its bytes and their CRC. Both versions share this format.

Bytes are sent most significant bit first, and integers are little-endian. A frame of B bits holds
⌊B/8⌋ − 4 bytes of user k's file, then their CRC-32C, then zero bits. The CRC first runs over two
integers of 8 bytes that are not sent: 256·length + k, and the frame's number from 0. The last frame
is filled with zeros. User k's transmitter encodes each frame under that number.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError, Bits, resolve_backend
from cfma.link import Link, check_link
from cfma.radio.words import least_solution

CRC_BYTES = 4
SIZE_BYTES = 5
MAX_SIZE = 2 ** (8 * SIZE_BYTES) - 1
MIN_RATE = 0.25  # Bits in a real dimension.

_SOLVED_BITS = 28  # The most bits of a length that is found from the frames' 32-bit CRCs.
_BATCH_SAMPLES = 1 << 19


def check_clean(link: Link) -> None:
    """Refuse a link whose pilots would be drowned."""
    check_link(link)
    if link.interference is not None and np.any(link.interference):
        raise BadValueError(
            "the link is for a dirty channel, which the front end cannot carry: "
            "the transmitters cannot cancel the interference on their pilots"
        )


def payload_sizes(link: Link, dimensions: int) -> tuple[int, ...]:
    """Give the bytes of each user's file in one frame, or say why the link cannot carry files.

    ``dimensions`` counts the real values in one of the link's samples.
    """
    check_clean(link)
    if link.is_relay:
        raise BadValueError("the link is a relay, which decodes sums, so it cannot deliver files")
    least = MIN_RATE * dimensions
    for user, bits in enumerate(link.message_bits):
        if bits < least * link.n:
            raise BadValueError(
                f"user {user} has the rate {bits / link.n:.3g}; it must be at least {least}, "
                "or the signal is too weak for the preamble and pilots"
            )
    fewest, needed = min(link.message_bits), 8 * CRC_BYTES + 8
    if fewest < needed:
        n = -(-needed * link.n // fewest)
        raise BadValueError(
            f"user {link.message_bits.index(fewest)} has {fewest} bits a frame, and a frame needs "
            f"{needed} for its CRC and a byte of the file: design the link with an n above "
            f"{n - 1}, such as {1 << (n - 1).bit_length()}"
        )
    return tuple(bits // 8 - CRC_BYTES for bits in link.message_bits)


class FrameFormat:
    """What a link's frames hold, given the bytes of its file that each user has in one."""

    def __init__(self, link: Link, payloads: Sequence[int]) -> None:
        self.link = link
        self.payloads = tuple(payloads)

    def frames(self, user: int, size: int) -> int:
        """Count the frames of a file of ``size`` bytes."""
        return -(-size // self.payloads[user])

    def checksums(
        self, rows: Bits, user: int, size: int, first_frame: int, backend: str
    ) -> NDArray[np.uint32]:
        """Compute the CRC of each frame's payload, tied to its user, file length and number."""
        return core.checksums(rows, self.payloads[user], size << 8 | user, first_frame, backend)

    def checksum_field(self, rows: Bits, user: int) -> NDArray[np.uint32]:
        """View the place of the CRC in each frame's packed bits."""
        start = self.payloads[user]
        return rows[:, start : start + CRC_BYTES].view("<u4")[:, 0]

    def size_from_frames(self, rows: Bits, user: int, backend: str) -> int | None:
        """Find a file's length from its first frames, whose CRCs cover it.

        Two frames must agree on it, or the first must hold the whole file and then zeros.
        """
        first = [
            self.checksums(rows[:1], user, 1 << i >> 1, 0, backend) for i in range(_SOLVED_BITS + 1)
        ]
        flips = [int((each ^ first[0])[0]) for each in first[1:]]
        wrong = (
            self.checksums(rows, user, 0, 0, backend) ^ self.checksum_field(rows, user)
        ).tolist()
        commonest, count = Counter(wrong).most_common(1)[0]
        size = least_solution(flips, commonest if count > 1 else wrong[0])
        payload = self.payloads[user]
        if size is None or count > 1:
            return size
        return size if size <= payload and not rows[0, size:payload].any() else None

    def encode(
        self, user: int, source: IO[bytes], size: int, frames: int
    ) -> Iterator[NDArray[np.generic]]:
        """Encode the next ``size`` bytes of ``source`` and then zeros, a batch at a time."""
        link, payload, backend = self.link, self.payloads[user], resolve_backend(None)
        transmitter = link.transmitter(user)
        batch = max(_BATCH_SAMPLES // link.n, 64)
        for first in range(0, frames, batch):
            count = min(batch, frames - first)
            wanted = max(min(count * payload, size - first * payload), 0)
            data = source.read(wanted)
            if len(data) < wanted:
                raise OSError(f"the file shrank from {size} bytes while it was being read")
            filled = np.frombuffer(data.ljust(count * payload, b"\0"), np.uint8)
            rows = np.zeros((count, -(-link.message_bits[user] // 8)), np.uint8)
            rows[:, :payload] = filled.reshape(count, payload)
            self.checksum_field(rows, user)[:] = self.checksums(rows, user, size, first, backend)
            yield transmitter.encode(rows, first, packed=True).reshape(-1)
