"""Judges each antenna by itself, and brings one that is late, early or mirrored into step."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfma._core import radio as core
from cfma.radio.damage import CONSTANT, NOT_FINITE
from cfma.radio.recordings import Samples, to_complex
from cfma.radio.uplink.layout import words
from cfma.radio.uplink.pulses import delay_table
from cfma.radio.uplink.ranging import SWEEP, Arrival, Sighting, Window

# Where an antenna's own sync word is sought, in sweeps after the one around the first sighting. No
# antenna is more than a sweep before that, or it would have been seen first.
_SWEEPS = (0, 1, -1, 2)

# An antenna is out of step if its delay exceeds both this many symbols and this many deviations.
_LEAST_DELAY = 0.03
_DEVIATIONS = 6
_FRACTIONS = 256  # Of a sample. Such delays add without rounding, whatever the chunks.
# The core's kinds of fault, in its order. The braces take the time for which one lasted.
_USELESS = ", so it was of no use{}"
_FAULTS = (
    NOT_FINITE + _USELESS,
    CONSTANT + _USELESS,
    "carries noise, interference or samples that are far out of step, and not the users' signal"
    + _USELESS,
    "fits the pilots far worse than the others{}: it may have slipped by a sample, lack their "
    "clock or carrier, or pick up interference",
    "is saturated{}: lower its gain",
)
DROWNED, MISFIT = 2, 3


class Skew(NamedTuple):
    """How many samples after the others an antenna is, and whether its spectrum is mirrored."""

    delay: float = 0.0
    mirrored: bool = False


def measure_skews(window: Window, seen: Sequence[Sighting], sps: int) -> tuple[list[Skew], float]:
    """Compare the antennas on a sync word that both hear.

    The first sighting is the one that was found on all antennas together. Its delay is given too.
    """

    antennas = range(len(window.dc))

    def is_at(antenna: int, sighting: Sighting) -> bool:
        sync = words(sighting.user).sync
        return window.antenna(antenna).time(sync, sighting.time, sighting.frequency).is_sure

    @functools.cache
    def hear(antenna: int, sighting: Sighting) -> tuple[Arrival, bool] | None:
        own, sync = window.antenna(antenna), words(sighting.user).sync
        arrival = own.time(sync, sighting.time, sighting.frequency)
        if arrival.whole and arrival.is_sure and abs(arrival.time - sighting.time) < sps / 2:
            return arrival, False
        for sweep in _SWEEPS:
            first = sighting.time + (sweep - 0.5) * SWEEP * sps
            if (found := own.find([sighting.user], first, True)) and found.whole:
                break
        else:
            return None
        if sweep and any(is_at(other, found) for other in antennas if is_at(other, sighting)):
            return None  # That is another transmission.
        if found.mirrored:
            own.mirror()
        return own.time(sync, found.time, found.frequency), found.mirrored

    base = next((a for a in antennas if hear(a, seen[0])), None) if len(antennas) > 1 else None
    if base is None:
        return [Skew()] * len(antennas), 0.0
    delays, variances, mirrored = {}, {}, {}
    for antenna in antennas:
        for sighting in seen:
            if own := hear(antenna, sighting):
                mirrored[antenna] = own[1]
                if other := hear(base, sighting):
                    delays[antenna] = own[0].time - other[0].time
                    variances[antenna] = own[0].variance
                    break

    def agree(a: int, b: int) -> bool:
        chance = _DEVIATIONS * math.sqrt(variances[a] + variances[b])
        return abs(delays[a] - delays[b]) <= sps * max(_LEAST_DELAY, chance)

    # The largest group that agrees sets the time. An antenna that is heard faintly agrees with all.
    sure = [a for a in delays if variances[a] <= 100 * min(variances.values())]
    base = max(sure, key=lambda a: sum(agree(a, b) for b in sure))
    late = {a: delays[a] - delays[base] for a in delays if not agree(a, base)}
    skews = [
        Skew(round(late.get(a, 0) * _FRACTIONS) / _FRACTIONS, mirrored.get(a, False))
        for a in antennas
    ]
    own = hear(base, seen[0])
    return skews, seen[0].time - own[0].time if own else 0.0


class Realigner:
    """Undoes the antennas' skews in a stream. Its output starts `margin` samples into its input."""

    def __init__(self, skews: Sequence[Skew], backend: str) -> None:
        self._skews, self._backend = skews, backend
        reach = len(delay_table()[0]) // 4
        self.margin = reach - math.floor(min(skew.delay for skew in skews))
        self._after = reach + math.ceil(max(skew.delay for skew in skews))
        self._held = np.empty((len(skews), 0), np.complex64)

    def push(self, samples: Samples, last: bool) -> Samples:
        """Take the next samples, and give as many as they complete, as floats."""
        ending = np.zeros((len(self._skews), self._after * last), np.complex64)
        held = np.ascontiguousarray(np.hstack([self._held, to_complex(samples).T, ending]))
        count = max(held.shape[1] - self.margin - self._after, 0)
        out = np.empty((count, len(held)), np.complex64)
        for row, column, (delay, mirrored) in zip(held, out.T, self._skews, strict=True):
            start = self.margin + delay
            if delay % 1:
                own = core.resample(row, delay_table(), start, 1, count, self._backend)
            else:
                own = row[int(start) :][:count]
            column.real, column.imag = (own.imag, own.real) if mirrored else (own.real, own.imag)
        self._held = held[:, count:].copy()
        return out.view(np.float32)


def skew_notes(skews: Sequence[Skew], antenna: int) -> list[str]:
    """Say what was corrected at an antenna."""
    delay, mirrored = skews[antenna]
    base = next((other for other, skew in enumerate(skews) if not skew.delay), 0)
    late = (
        f"is {abs(delay):.2f} samples {'later' if delay > 0 else 'earlier'} than antenna {base}, "
        "which was corrected; all antennas should start at the same sample"
    )
    swapped = "has a mirrored spectrum, as when its I and Q are swapped, which was corrected"
    return [late] * bool(delay) + [swapped] * mirrored


def fault_note(kind: int, count: int, bodies: int, place: int) -> str:
    """Say what the core found wrong with an antenna in ``count`` bodies, from a sample on."""
    when = f" in {count} of {bodies} segments, from sample {place} on" if count < bodies else ""
    return _FAULTS[kind].format(when)
