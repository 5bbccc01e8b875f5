"""The format of version 1. Recordings are stored data, so any change needs a new version.

There are K users, and P is the link's power. ``payload.py`` defines frames, and ``words.py`` signs
and checks.

A recording is a run of segments, each 16 pilots and a body of 512 complex samples. A body holds
1024 real values as I, Q, I, Q… The samples are in the link's units for every user: I and Q each
have the power P, and the channel's noise would have variance 1. In a long recording the pilots take
3.03% of the samples, and the default link's CRC takes 2.08% of the rest.

User k sends its pilots and preamble with the amplitude a = sign(h_k)·√P, so that the users add up.
Pilot 4p + q is a·(1 + j)·j^(p·q). The bodies hold:

    0           a times the first 512 signs of "cfma sync", twice
    1           a times the word for the *identity*: the version byte 1, and the first 4 bytes of
                the link's fingerprint
    2 to K + 1  16·K slots of 64 values. Slot r·K + k is a·√K times repeat r of the word for user
                k's length in 5 bytes. User k sends zeros in the others
    the rest    the user's frames, end to end, and zeros to fill the last body

A *word* is its 5 bytes and their check, with bit b as 1 − 2b. A length's check first runs over the
identity and the byte k. The 64 values are repeated 16 times, and multiplied by the first 1024 signs
of "cfma word". After its last segment a user sends nothing, not even pilots.
"""

import math
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma.link import Link
from cfma.radio.payload import SIZE_BYTES, FrameFormat, payload_sizes
from cfma.radio.words import Waveform, chips, word

VERSION = 1

# Complex samples. A body holds BODY_VALUES real ones.
PILOTS = core.PILOTS
BODY = core.BODY
SEGMENT = PILOTS + BODY
BODY_VALUES = 2 * BODY

# A word of the preamble is a field and its check, sent REPEATS times.
FIELD_BYTES = SIZE_BYTES
WORD_BITS = 64
REPEATS = BODY_VALUES // WORD_BITS

# A Frank sequence. Its spectrum is flat, so no frequency offset makes it look like DC.
PILOT = (1 + 1j) * np.array([1j ** (i * k % 4) for i in range(4) for k in range(4)], np.complex64)
SYNC = np.tile(chips(b"cfma sync", BODY), 2).view(np.complex64)
SCRAMBLER = chips(b"cfma word", BODY_VALUES).reshape(REPEATS, WORD_BITS)


def segments(values: NDArray[np.float32], pilot_amplitude: float) -> Waveform:
    """Cut real samples into bodies, fill the last with zeros, and put pilots before each."""
    whole, rest = divmod(len(values), BODY_VALUES)
    out = np.zeros((whole + (rest > 0), SEGMENT), np.complex64)
    out[:, :PILOTS] = pilot_amplitude * PILOT
    bodies = out.view(np.float32)[:, 2 * PILOTS :]
    bodies[:whole] = values[: whole * BODY_VALUES].reshape(whole, BODY_VALUES)
    bodies[whole:, :rest] = values[whole * BODY_VALUES :]
    return out.reshape(-1)


class AlignedFormat(FrameFormat):
    """Where a real-valued link puts things in a recording.

    Attributes:
        gains: Those that the receiver counts on: the link's own, unless it believes others.
    """

    def __init__(self, link: Link, payloads: Sequence[int], fingerprint: str) -> None:
        super().__init__(link, payloads)
        self.gains: Sequence[float] = link.gains
        self.preamble_segments = 2 + link.users
        self.identity = bytes([VERSION]) + bytes.fromhex(fingerprint[:8])

    @classmethod
    def for_files(cls, link: Link) -> "AlignedFormat":
        """Make the layout of a link's recordings, or say why it cannot carry files."""
        return cls(link, payload_sizes(link, 1), link.fingerprint)

    def segment_count(self, user: int, size: int) -> int:
        """Count the segments of a user's recording."""
        return self.preamble_segments + -(-self.frames(user, size) * self.link.n // BODY_VALUES)

    def amplitude(self, user: int) -> float:
        """Give what a user's known samples are sent with. The sign makes all users add up."""
        return math.copysign(math.sqrt(self.link.power), self.link.gains[user])

    def received_amplitude(self, user: int) -> float:
        """Give a user's share of the received pilots' I and Q."""
        return float(self.gains[user]) * self.amplitude(user)

    def pilots_cancel(self, gains: Sequence[float]) -> bool:
        """Whether these gains have such signs that next to nothing is left of the pilots."""
        shares = np.multiply(gains, np.sign(self.link.gains))
        return bool(abs(shares.sum()) < 0.1 * np.abs(shares).sum())

    def identity_word(self) -> Waveform:
        """Give the second body, which a receiver of this link knows, for an amplitude of 1."""
        return _spread(word(self.identity)).reshape(-1).view(np.complex64)

    def preamble(self, user: int, size: int) -> Waveform:
        """Make a user's preamble: the sync word, the link's identity, and its file's length."""
        users = self.link.users
        header = word(size.to_bytes(FIELD_BYTES, "little"), self.identity + bytes([user]))
        turns = np.zeros((REPEATS, users, WORD_BITS), np.float32)
        turns[:, user] = math.sqrt(users) * _spread(header)
        values = np.concatenate([SYNC.view(np.float32), _spread(word(self.identity)), turns], None)
        return segments(self.amplitude(user) * values, self.amplitude(user))

    def modulate(self, user: int, source: IO[bytes], size: int) -> Iterator[Waveform]:
        """Make a user's signal for the next ``size`` bytes of ``source``, in whole segments."""
        yield self.preamble(user, size)
        values = np.empty(0, np.float32)
        for batch in self.encode(user, source, size, self.frames(user, size)):
            values = np.append(values, batch)
            ready = len(values) - len(values) % BODY_VALUES
            yield segments(values[:ready], self.amplitude(user))
            values = values[ready:]
        yield segments(values, self.amplitude(user))


def _spread(data: bytes) -> NDArray[np.float32]:
    return np.where(np.unpackbits(np.frombuffer(data, np.uint8)), -SCRAMBLER, SCRAMBLER)
