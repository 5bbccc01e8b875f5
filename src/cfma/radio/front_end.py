"""The front end: from samples with an unknown delay, gain and phase to the receiver's frames."""

import math

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma.radio.acquisition import Acquisition, Lock, make_tracker, padded
from cfma.radio.framing import BODY_VALUES, PILOTS, SEGMENT, BurstFormat
from cfma.radio.recordings import Samples

# So many samples must share the highest or the lowest value for it to count as the ADC's limit.
_RAIL_SAMPLES = 4


class FrontEnd:
    """Searches for the preamble, and then corrects the samples into counts of ``input_step``."""

    def __init__(self, layout: BurstFormat, backend: str) -> None:
        self.lock: Lock | None = None
        self._layout = layout
        self._backend = backend
        self._search = Acquisition(layout, backend)
        self._tracker: core.FrontEnd | None = None
        self._length = 0  # Samples from the preamble's start: in the transmission, and so far.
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

    def push(self, samples: Samples, last: bool = False) -> None:
        """Take the next samples. ``last`` says that they end the recording."""
        if self._tracker is None:
            found = self._search.push(samples, last)
            if found is None:
                return
            self.lock, samples = found
            self._tracker = self._start_tracking(self.lock, samples)
        samples = samples[: self._length - self._count]
        self._count += len(samples)
        missing = -self._count % SEGMENT if last else 0
        if missing:
            samples = padded(samples, 0, len(samples) + missing)
        self._make_room(BODY_VALUES * self._tracker.most_bodies(len(samples)))
        self._filled += self._tracker.push(samples, last, self._values[self._filled :])
        if self._count > self._layout.preamble_segments * SEGMENT:
            self._filled -= 2 * min(missing, SEGMENT - PILOTS)

    def estimates(self) -> tuple[float, float, float, float]:
        """Give the SNR in dB, the clipped fraction, the gain and the frequency offset."""
        assert self._tracker is not None
        noise, gain, frequency = self._tracker.estimates()
        clipped = sum(count for count in self._tracker.extremes() if count >= _RAIL_SAMPLES)
        values = 2 * (self._count - self._layout.preamble_segments * SEGMENT)
        snr_db = 10 * math.log10(self._layout.link.power / noise)
        return snr_db, clipped / max(values, 1), gain, frequency

    def _start_tracking(self, lock: Lock, like: Samples) -> core.FrontEnd:
        layout = self._layout
        senders = [
            (layout.segment_count(user, size), layout.received_amplitude(user))
            for user, size in enumerate(lock.sizes)
            if size is not None
        ]
        stretches = [
            (end, sum(amplitude for until, amplitude in senders if until >= end))
            for end in sorted({end for end, _ in senders})
        ]
        self._length = stretches[-1][0] * SEGMENT
        noise = max(lock.noise * stretches[0][1] ** 2, 1.0)
        first, step = layout.preamble_segments, layout.link.input_step
        return make_tracker(like, lock.frequency, noise, stretches, first, step, self._backend)

    def _make_room(self, count: int) -> None:
        kept = self._values[self._taken : self._filled]
        if len(kept) + count > len(self._values):
            self._values = np.empty(2 * len(kept) + count, np.int16)
        self._values[: len(kept)] = kept
        self._taken, self._filled = 0, len(kept)
