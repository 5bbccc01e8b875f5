"""The format of version 2. Recordings are stored data, so any change needs a new version.

There are K users, P is the link's power, and lengths count symbols. ``payload.py`` defines frames,
and ``words.py`` signs and checks. ``tests/plain_uplink.py`` is a second implementation.

User k sends a preamble of 520 + 1712·K, a block of pilots, and then *segments*: a body of 1024, and
another block of pilots. After its last block it sends nothing.

Known symbols: 2816 signs s of the label "cfma uplink" followed by the byte k give
w[i] = √P·(s[2i] + j·s[2i + 1]) for i below 1408, which have the power 2P.

The preamble is zero but for:

    from                  length
    520 + 1568·k           512   the sync word: w[0…255], twice
    1032 + 1568·k         1024   the header: symbol i is w[256 + i]·exp(j·2π·d·i/64), where d is
                                 digit number ⌊i/64⌋
    520 + 1568·K + 144·k   128   the ranging word: w[1280…1407]

The header's 12 bytes are the first 4 of the link's fingerprint, the file's length in 5, and the
check of the bytes 2 and k followed by those 9. Their 96 bits make 16 digits of 6, most significant
bit first.

A block of pilots has 44 symbols, and symbol i is √P·exp(j·π·(i − 2 − k·⌊40/K⌋)²/40). That is a
chirp of period 40 with a guard of 2 on either side, and each user has its own cyclic shift of it.

Bodies hold the frames' n complex samples each, end to end. A user sends the fewest bodies that hold
its file, and at least one frame. More frames of zero bytes, with their CRC, fill the last body as
far as whole frames fit, and the rest of it is zeros.

Let p be the root-raised-cosine pulse of roll-off 0.35, with unit energy over a time in symbols, and
cut off beyond ±8. With the symbols c, the timing advance τ and the frequency shift f, sample t is

    x[t] = exp(j·2π·f·t/sps) · Σ_m c[m] · p(t/sps + τ − m)

So the samples have the power P. The recording ends 8 symbols after the last pilot.
"""

import functools
import math
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError, ComplexArray, resolve_backend
from cfma.link import Link
from cfma.radio.impairments import carrier
from cfma.radio.payload import FrameFormat, payload_sizes
from cfma.radio.search import LAG
from cfma.radio.uplink import pulses
from cfma.radio.uplink.header import IDENTITY_BYTES, header_digits
from cfma.radio.words import Waveform, chips

SPS_RANGE = range(2, core.UPLINK["max_sps"] + 1)
MAX_ANTENNAS = core.UPLINK["max_antennas"]

CHIRP = core.UPLINK["chirp"]
PILOTS = CHIRP + 2 * core.UPLINK["guard"]
BODY = core.UPLINK["body"]
SEGMENT = PILOTS + BODY

REACH = 512  # The largest timing advance.
MAX_SHIFT = 0.25  # The largest frequency shift, in cycles a symbol.
LEAD = REACH + pulses.PULSE_REACH
SYNC = 2 * LAG
TONES = 64  # A header's digit is one of so many tones, and lasts as many symbols.
HEADER = 16 * TONES
SLOT = SYNC + HEADER + 32
RANGING = 128
RANGING_SLOT = RANGING + 16

_SHORTEST_FRAME = 64
_CHUNK = 1 << 17


class Words(NamedTuple):
    """A user's known symbols, of unit power."""

    sync: Waveform
    scrambler: Waveform
    ranging: Waveform


@functools.cache
def words(user: int) -> Words:
    """Give a user's words, which are the same on every link."""
    signs = chips(b"cfma uplink" + bytes([user]), 2 * (LAG + HEADER + RANGING))
    half, scrambler, ranging = np.split(signs.view(np.complex64) / 2**0.5, [LAG, LAG + HEADER])
    return Words(np.tile(half, 2), scrambler, ranging)


class UplinkFormat(FrameFormat):
    """Where a complex link puts things in a recording.

    Attributes:
        preamble: The symbols before the first pilot.
        pilots: Each user's block, of unit power.
    """

    def __init__(self, link: Link, sps: int) -> None:
        super().__init__(link, payload_sizes(link, 2))
        if link.n < _SHORTEST_FRAME or link.antennas > MAX_ANTENNAS:
            raise BadValueError(
                f"the link has n = {link.n} and {link.antennas} antennas; a recording needs an n "
                f"of at least {_SHORTEST_FRAME}, and at most {MAX_ANTENNAS} antennas"
            )
        self.sps = sps
        self.identity = bytes.fromhex(link.fingerprint)[:IDENTITY_BYTES]
        self.preamble = self.ranging_start(link.users)
        shifts = CHIRP // link.users * np.arange(link.users)[:, None]
        places = np.arange(PILOTS) - core.UPLINK["guard"] - shifts
        self.pilots: ComplexArray = np.exp(1j * np.pi * places**2 / CHIRP)

    def sync_start(self, user: int) -> int:
        """Give the first symbol of a user's sync word."""
        return LEAD + SLOT * user

    def ranging_start(self, user: int) -> int:
        """Give the first symbol of a user's ranging word."""
        return self.sync_start(self.link.users) + RANGING_SLOT * user

    def bodies(self, user: int, size: int) -> int:
        """Count the bodies of a file of ``size`` bytes. An empty one takes a frame."""
        return -(-self.frames(user, max(size, 1)) * self.link.n // BODY)

    def sample_count(self, user: int, size: int, advance: float = 0) -> int:
        """Count the samples of a user's recording."""
        symbols = self.preamble + self.bodies(user, size) * SEGMENT + PILOTS + pulses.PULSE_REACH
        return math.ceil(self.sps * (symbols - advance))

    def modulate(
        self, user: int, source: IO[bytes], size: int, advance: float = 0, shift: float = 0
    ) -> Iterator[Waveform]:
        """Make a user's samples for the next ``size`` bytes of ``source``.

        They come ``advance`` symbols early, and ``shift`` cycles a symbol higher.
        """
        table, count = pulses.shaping_table(self.sps), self.sample_count(user, size, advance)
        symbols = self._symbols(user, source, size)
        shaper = pulses.Resampler(symbols, table, advance, 1 / self.sps, resolve_backend(None))
        for first in range(0, count, _CHUNK):
            samples = shaper.take(min(_CHUNK, count - first))
            yield samples * carrier(shift / self.sps, 0, first, len(samples)) if shift else samples

    def _symbols(self, user: int, source: IO[bytes], size: int) -> Iterator[Waveform]:
        pilots = (math.sqrt(self.link.power) * self.pilots[user]).astype(np.complex64)
        yield self._preamble(user, size)
        yield pilots
        # Frames of zeros fill the last body as far as whole ones fit, and silence the rest of it.
        bodies = self.bodies(user, size)
        frames, rest = divmod(bodies * BODY, self.link.n)
        held: NDArray[Any] = np.empty(0, np.complex64)
        for batch in chain(self.encode(user, source, size, frames), [np.zeros(rest, np.complex64)]):
            held = np.append(held, batch) if len(held) else batch
            whole, held = np.split(held, [len(held) // BODY * BODY])
            segments = np.empty((len(whole) // BODY, SEGMENT), np.complex64)
            segments[:, :BODY], segments[:, BODY:] = whole.reshape(-1, BODY), pilots
            yield segments.reshape(-1)

    def _preamble(self, user: int, size: int) -> Waveform:
        digits = header_digits(user, self.identity, size)
        tones = np.exp(2j * np.pi * np.outer(digits, np.arange(TONES)) / TONES).reshape(-1)
        own, out = words(user), np.zeros(self.preamble, np.complex64)
        out[self.sync_start(user) :][: SYNC + HEADER] = np.append(own.sync, tones * own.scrambler)
        out[self.ranging_start(user) :][:RANGING] = own.ranging
        return out * np.float32(math.sqrt(2 * self.link.power))
