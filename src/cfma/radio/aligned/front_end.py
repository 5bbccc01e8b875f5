"""The receiver of version 1: from samples with an unknown gain and phase to the users' bytes.

Each block of pilots gives one gain and a DC offset. A body takes the mean of the eight blocks on
either side, and the frequency comes from the turn between them. One SIMD pass then removes DC,
turns, scales and rounds to the receiver's int16.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadValueError, FloatArray, real_array
from cfma.channel import RealChannel
from cfma.link import Link, channels_of
from cfma.radio.aligned.acquisition import (
    AlignedAcquisition,
    AlignedLock,
    core_front_end,
    from_start,
)
from cfma.radio.aligned.layout import BODY_VALUES, PILOTS, SEGMENT, AlignedFormat
from cfma.radio.burst import BLOCK_FRAMES, Burst, clipped_fraction
from cfma.radio.recordings import Samples, padded
from cfma.radio.version import ReceiveChain

_BATCH_SEGMENTS = 1024


class FrontEnd:
    """Corrects the samples from a preamble's start on into counts of ``step``."""

    def __init__(
        self, layout: AlignedFormat, lock: AlignedLock, like: Samples, step: float, backend: str
    ) -> None:
        senders = [
            (layout.segment_count(user, size), lock.shares[user])
            for user, size in enumerate(lock.sizes)
            if size is not None
        ]
        stretches = [
            (end, sum(amplitude for until, amplitude in senders if until >= end))
            for end in sorted({end for end, _ in senders})
        ]
        noise = max(lock.noise * stretches[0][1] ** 2, 1.0)
        first = layout.preamble_segments
        self._core = core_front_end(like, lock.frequency, noise, stretches, first, step, backend)
        self._layout = layout
        self._length = stretches[-1][0] * SEGMENT  # Samples in the burst, and so far.
        self._count = 0
        self._values = np.empty(0, np.int16)
        self._taken = 0
        self._filled = 0

    @property
    def frames_ready(self) -> int:
        """Count the frames that ``take`` can give."""
        return (self._filled - self._taken) // self._layout.link.n

    def take(self, frames: int) -> NDArray[np.int16]:
        """Give the next frames. They hold until the next push."""
        n = self._layout.link.n
        self._taken += frames * n
        return self._values[self._taken - frames * n : self._taken].reshape(frames, n)

    def push(self, samples: Samples, last: bool) -> FloatArray:
        """Take the next samples, and give each new body's gain and frequency offset."""
        samples = samples[: self._length - self._count]
        self._count += len(samples)
        missing = -self._count % SEGMENT if last else 0
        if missing:
            samples = padded(samples, 0, len(samples) + missing)
        self._make_room(BODY_VALUES * self._core.most_bodies(len(samples)))
        self._filled += self._core.push(samples, last, self._values[self._filled :])
        if self._count > self._layout.preamble_segments * SEGMENT:
            self._filled -= 2 * min(missing, SEGMENT - PILOTS)
        return self._core.log()

    def estimates(self) -> dict[str, float]:
        """Give the fields of a `Report` that the pilots show."""
        noise, gain, frequency = self._core.estimates()
        values = 2 * (self._count - self._layout.preamble_segments * SEGMENT)
        return {
            "snr_db": 10 * math.log10(self._layout.link.power / noise),
            "clipped_fraction": clipped_fraction(self._core.extremes(), values),
            "gain": gain,
            "frequency_offset": frequency,
        }

    def _make_room(self, count: int) -> None:
        kept = self._values[self._taken : self._filled]
        if len(kept) + count > len(self._values):
            self._values = np.empty(2 * len(kept) + count, np.int16)
        self._values[: len(kept)] = kept
        self._taken, self._filled = 0, len(kept)


class AlignedChain(ReceiveChain):
    """What the bursts of a real-valued link's recording share.

    Attributes:
        step: The amplitude of one count of the corrected samples.
    """

    def __init__(
        self, link: Link, sps: int, gains: ArrayLike | None, threads: int, backend: str
    ) -> None:
        self.layout = layout = AlignedFormat.for_files(link)
        self.step = link.input_step
        if gains is not None:
            link.receiver(gains=gains)  # This checks them.
            layout.gains = tuple(real_array("gains", gains).tolist())
            if layout.pilots_cancel(layout.gains):
                raise BadValueError(
                    f"gains is {list(layout.gains)}, with other signs than the link's, so the "
                    "users' pilots cancel; design a link for these gains, and send with it"
                )
            believed = RealChannel(layout.gains).received_power(link.power)
            self.step *= math.sqrt(believed / channels_of(link)[0].received_power(link.power))
        make = functools.partial(link.receiver, threads, self.step, gains, backend=backend)
        super().__init__(make, backend)
        block = -(-BLOCK_FRAMES * link.n // BODY_VALUES)
        self.batch = SEGMENT * max(block, _BATCH_SEGMENTS) * min(int(threads), 8)

    def search(self) -> AlignedAcquisition:
        return AlignedAcquisition(self.layout, self.backend, self.rehearse)

    def burst(self, lock: AlignedLock, held: Samples, origin: int) -> tuple[Burst, Samples]:
        return _AlignedBurst(self, lock, held), from_start(held, lock.start - origin)


class _AlignedBurst(Burst):
    def __init__(self, chain: AlignedChain, lock: AlignedLock, like: Samples) -> None:
        super().__init__(chain.layout, lock.sizes, lock.mirrored, lock.foreign, chain.backend)
        self._chain, self._start = chain, lock.start
        self._negated, self.mended = False, lock.mended
        self._front = FrontEnd(chain.layout, lock, like, chain.step, chain.backend)

    @property
    def start(self) -> int:
        return self._start

    def _take(self, samples: Samples, last: bool, flush: bool) -> None:
        self._record(self._front.push(samples, last))
        ready = self._front.frames_ready
        ready -= 0 if flush else ready % BLOCK_FRAMES
        for count, silent in self._stretches(ready, self._counts):
            frames, receiver = self._front.take(count), self._chain.receiver(silent)
            if self.foreign:  # The pilots may have either sign at another receiver of the link.
                bits = receiver.decode(-frames, self._frame, packed=True).bits
                self._negated = any(good.any() for _, _, good in self._verdicts(bits))
            frames = -frames if self._negated else frames
            if frames[0].min() >= 0:  # Damage, which the receiver would take for unsigned counts.
                frames[0, 0] = -1
            self._check(receiver.decode(frames, self._frame, packed=True).bits)

    def _record(self, log: FloatArray) -> None:
        layout = self._chain.layout
        bodies = self._history.bodies + np.arange(len(log))
        frames = bodies * BODY_VALUES / layout.link.n
        rows = np.zeros((len(log), 1 + 3 * len(self.sizes)))
        rows[:, 0] = self._place(0) + SEGMENT * bodies
        for user, (gain, count) in enumerate(zip(layout.gains, self._counts, strict=True)):
            rows[:, 1 + 3 * user] = 20 * np.log10(np.maximum(log[:, 0] * abs(gain), 1e-300))
            rows[:, 3 + 3 * user] = log[:, 1]
            rows[frames >= count, 1 + 3 * user : 4 + 3 * user] = np.nan
        self._history.add(rows)

    def _place(self, frame: int) -> int:
        layout = self._chain.layout
        bodies = frame * layout.link.n // BODY_VALUES
        return self._start + SEGMENT * (layout.preamble_segments + bodies)

    def _estimates(self) -> dict[str, Any]:
        return {"start": self._start, **self._front.estimates()}
