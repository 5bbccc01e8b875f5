"""What a real-valued link's recordings meet on their way to the antenna."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import BadValueError
from cfma.channel import RealChannel, iq_noise
from cfma.link import Link
from cfma.radio.aligned.layout import AlignedFormat
from cfma.radio.impairments import Impairments
from cfma.radio.words import Waveform


class AlignedAir:
    """The `Air` of version 1: one antenna, steady gains and a delay of whole samples."""

    def __init__(
        self,
        link: Link,
        sps: int,
        faults: Impairments,
        gains: ArrayLike | None,
        deviation: float,
        rng: np.random.Generator,
    ) -> None:
        _check_faults(faults)
        layout = AlignedFormat.for_files(link)
        self.fields: dict[str, Any] = {}
        self.gains = h = _util.real_array("gains", link.gains if gains is None else gains)
        if h.shape != (link.users,) or np.abs(h).max() > 1e9:
            raise BadValueError(
                f"gains is {h.tolist()}; it must be {link.users} numbers, each up to 1e9"
            )
        if layout.pilots_cancel(h.tolist()):
            warnings.warn(
                "the gains have other signs than the link's, so the users' pilots cancel and no "
                "receiver can read this recording; a complex link has pilots for each user",
                stacklevel=3,
            )
        power = RealChannel(tuple(h)).received_power(link.power / deviation**2)
        self.rms = deviation * math.sqrt(power)
        self._delay, self._deviation, self._rng = int(faults.delay), deviation, rng

    def sample_count(self, lengths: Sequence[int]) -> int:
        return self._delay + max(lengths)

    def received(
        self, signals: Sequence[Iterator[Waveform]], scales: Sequence[float], count: int, chunk: int
    ) -> Iterator[Waveform]:
        rests: list[Waveform] = [np.empty(0, np.complex64) for _ in signals]
        for first in range(0, count, chunk):
            air = iq_noise(self._rng, min(chunk, count - first)) * np.float32(self._deviation)
            late = air[max(self._delay - first, 0) :]
            for k, gain in enumerate(self.gains * scales):
                if len(rests[k]) < len(late):
                    rests[k] = np.concatenate([rests[k], *itertools.islice(signals[k], 1)])
                own, rests[k] = rests[k][: len(late)], rests[k][len(late) :]
                late[: len(own)] += np.float32(gain) * own
            yield air


def _check_faults(faults: Impairments) -> None:
    """Refuse the faults that a real-valued link's signal, which has no pulses, cannot be given."""
    for name in ("delay", "clock_offset_ppm", "user_delays", "user_frequency_offsets", "doppler"):
        value = getattr(faults, name)
        if value % 1 if name == "delay" else np.any(value):
            raise _util.refuse(
                name,
                value,
                "that needs a complex link. A real-valued link's users arrive aligned, a whole "
                "number of samples late, with steady gains",
            )
