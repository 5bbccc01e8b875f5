"""Finds the preamble of version 1 in a stream of samples, and reads it.

The SIMD kernel looks for the sync word's repeated half, which costs little. Only where that fires
is the sync word itself correlated, and its mirror image.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError, ComplexArray
from cfma.radio import search
from cfma.radio.aligned import layout as fmt
from cfma.radio.aligned.layout import BODY, PILOTS, SEGMENT, SYNC, AlignedFormat
from cfma.radio.damage import RUN, centred, limited
from cfma.radio.recordings import Samples, mirror, padded
from cfma.radio.words import word

# A normalised correlation. Noise passes it once in e^32 samples; a preamble at 0 dB gives 0.5.
_SYNC_THRESHOLD = 0.25
# The power of a word's summed repeats, over what noise gives, that shows a user to be there.
_PRESENCE = 2.5

_MISFIT = 3  # Of a damaged run of the sync word, over the lower quartile of all runs.

_HALF = BODY // 2
_BEHIND = _HALF + core.BLOCK
_HOP = 2560
_WINDOW = 4096
_STRIDE = 1 << 16
_SYNC_STEPS = np.fft.fft(SYNC[1:] * SYNC[:-1].conj() / 2, _WINDOW).conj()


@dataclass(frozen=True)
class AlignedLock:
    """What a preamble says.

    ``noise`` is its variance over the square of the pilots' I, and a size is None for a user that
    sent nothing. ``shares`` holds each user's part of the pilots' I. ``foreign`` is an error if it
    names another link.
    """

    start: int
    frequency: float
    noise: float
    sizes: tuple[int | None, ...]
    shares: tuple[float, ...]
    mirrored: bool
    foreign: BadValueError | None


def core_front_end(
    like: Samples,
    frequency: float,
    noise: float,
    stretches: list[tuple[int, float]],
    first_body: int,
    step: float,
    backend: str,
) -> core.FrontEnd:
    """Make the C++ front end. Each stretch is its last segment plus one, and its pilots' I."""
    root = 2**0.5
    moduli = [(end, root * amplitude) for end, amplitude in stretches]
    pilots = (fmt.PILOT.astype(np.complex128) / root).tolist()
    return core.FrontEnd(like, pilots, frequency, noise, moduli, first_body, step, backend)


def from_start(held: Samples, start: int) -> Samples:
    """The samples from an index on. A recording may lack some of its first pilots."""
    return held[start:] if start >= 0 else padded(held, -start, len(held) - start)


class AlignedAcquisition(search.Search[AlignedLock]):
    """The search for a real link's preambles."""

    def __init__(self, layout: AlignedFormat, backend: str) -> None:
        length = layout.preamble_segments * SEGMENT
        super().__init__(core.BLOCK, _BEHIND + core.BLOCK, _WINDOW + length, _HOP, length)
        self._layout = layout
        self._backend = backend

    def _triggers(self, held: Samples, place: int, end: int) -> Iterator[int]:
        for first in range(place, end, _STRIDE):
            stop = min(first + _STRIDE, end + core.BLOCK) + search.REPEAT_REACH
            likeness, jumps = search.repeats(held[first:stop], self._backend)
            blocks = np.flatnonzero(jumps | (np.abs(likeness) > search.REPEAT_THRESHOLD))
            yield from (first + core.BLOCK * blocks).tolist()

    def _examine(self, held: Samples, block: int) -> AlignedLock | None:
        first = max(block - _BEHIND, 0)
        values = centred(held[first : first + _WINDOW])[0].astype(np.complex128)
        earliest = int(max(self._passed + 1 - self._origin - first, 0))
        steps = _phase_steps(limited(values, headroom=1.5)[0])  # A step squares a run's weight.
        found = [
            (offsets, mirrored)
            for mirrored in (False, True)
            if (offsets := _find_sync(steps.conj() if mirrored else steps, earliest))
        ]
        if not found:
            return None
        offsets, mirrored = min(found)
        self._passed = self._origin + first + offsets[0] + _HALF
        errors = []
        for offset in offsets:
            sync = values[:, offset : offset + BODY]
            frequency, noise = _fit_sync(limited(sync.conj() if mirrored else sync)[0])
            start = first + offset - PILOTS
            samples = from_start(held[: start + self._preamble], start)
            samples = mirror(samples) if mirrored else samples
            try:
                return self._read_preamble(
                    samples, self._origin + start, frequency, noise, mirrored
                )
            except search.SyncError as error:
                errors.append(error)
        raise errors[0]

    def _read_preamble(
        self, samples: Samples, start: int, frequency: float, noise: float, mirrored: bool
    ) -> AlignedLock:
        layout = self._layout
        users, count = layout.link.users, layout.preamble_segments
        shares = [layout.received_amplitude(user) for user in range(users)]
        most = max(noise, sum(shares) ** -2)
        front = core_front_end(samples, frequency, most, [(count, 1)], 1, 2**-13, self._backend)
        out = np.empty(fmt.BODY_VALUES * front.most_bodies(count * SEGMENT), np.int16)
        values = out[: front.push(padded(samples, 0, count * SEGMENT), True, out)]

        identity = _read_word(values[: fmt.BODY_VALUES], b"")[0] or layout.identity
        if identity[0] != layout.identity[0]:
            raise BadValueError(
                f"the recording has format version {identity[0]}, and this cfma reads version "
                f"{layout.identity[0]} for a real link"
            )
        foreign = None
        if identity != layout.identity:
            foreign = search.foreign_link(identity[1:], layout.identity[1:])
        if len(samples) < count * SEGMENT:
            raise foreign or search.cut_short(start)
        turns = values[fmt.BODY_VALUES :].reshape(fmt.REPEATS, users, fmt.WORD_BITS)
        sizes: list[int | None] = []
        for user in range(users):
            # Where the gains' signs are not the transmitters' own, a user may oppose the pilots.
            for sign in (1, -1):
                field, present = _read_word(sign * turns[:, user], identity + bytes([user]))
                if field:
                    shares[user] = sign * abs(shares[user]) if foreign else shares[user]
                    break
            if present and not field:
                raise foreign or search.unreadable(start)
            sizes.append(int.from_bytes(field, "little") if field else None)
        if all(size is None for size in sizes):
            raise foreign or search.unreadable(start)
        return AlignedLock(start, frequency, noise, tuple(sizes), tuple(shares), mirrored, foreign)


def _phase_steps(window: ComplexArray) -> ComplexArray:
    """The steps from sample to sample, which a frequency offset only turns, less any slow drift."""
    if len(window) < BODY:
        return window[:0]
    edged = np.pad(window, core.BLOCK // 2, "reflect").cumsum()
    drift = (edged[core.BLOCK :] - edged[: -core.BLOCK]) / core.BLOCK
    window = np.where(window == 0, 0, window - drift)
    return np.asarray(window[1:] * window[:-1].conj())


def _find_sync(steps: ComplexArray, earliest: int) -> list[int]:
    """Give the first sync word's place, and then those half a word off, if they match too.

    They do so about as well if one half of the word is damaged.
    """
    if not len(steps):
        return []
    match = np.abs(np.fft.ifft(np.fft.fft(steps, _WINDOW) * _SYNC_STEPS))[: len(steps) - BODY + 2]
    running = np.append(0, np.abs(steps) ** 2).cumsum()
    energy = running[BODY - 1 :] - running[: 1 - BODY] + 1e-14 * running[-1]
    match /= np.sqrt((BODY - 1) * energy + np.finfo(float).tiny)
    match[:earliest] = 0
    hits = np.flatnonzero(match[: _BEHIND + _HOP] > _SYNC_THRESHOLD)
    if not len(hits):
        return []
    best = int(hits[0])
    while further := int(match[best : best + _HALF + 1].argmax()):
        best += further
    places = (best, best + _HALF, best - _HALF)
    return [at for at in places if 0 <= at < len(match) and match[at] > _SYNC_THRESHOLD / 2]


def _fit_sync(received: ComplexArray) -> tuple[float, float]:
    """Estimate the frequency offset, and the noise over the square of the word's I.

    The first round leaves out the runs of samples that are unlike the word, and each later one
    those that were fitted far worse than the others.
    """
    time, there = 2j * np.pi * np.arange(BODY), received != 0
    if there.sum() < 4 * RUN:
        return 0.0, 1.0
    dc = received[there].mean()
    spectrum = np.abs(np.fft.fft((received - dc) * there * SYNC.conj(), _WINDOW))
    frequency = float(np.fft.fftfreq(_WINDOW)[spectrum.argmax()])
    tone = (received * (SYNC * np.exp(frequency * time)).conj()).reshape(-1, RUN)
    likeness = (np.abs(tone.sum(axis=1)) / (np.abs(tone).sum(axis=1) + 1e-300)).repeat(RUN)
    sound = there & (likeness >= np.sort(likeness[there])[-there.sum() // 4] / 2)
    dc = received[sound].mean()
    for _ in range(3):
        places = np.flatnonzero(sound)
        early, late = np.split(places, [len(places) // 2])
        tone = (received - dc) * (SYNC * np.exp(frequency * time)).conj()
        turn = np.angle(tone[late].sum() * tone[early].sum().conj())
        frequency += float(turn / (2 * np.pi * (late.mean() - early.mean())))
        model = SYNC * np.exp(frequency * time)
        varying = (model - model[sound].mean()) * sound
        gain = np.vdot(varying, received) / np.vdot(varying, varying)
        dc = (received - gain * model)[sound].mean()
        errors = np.abs(received - gain * model - dc) ** 2
        runs = errors.reshape(-1, RUN).mean(axis=1).repeat(RUN)
        sound = there & (runs <= _MISFIT * np.sort(runs[there])[there.sum() // 4])
    # A burst does not move the median, which is ln 2 times the mean for Gaussian noise.
    noise = np.sort(errors[sound])[sound.sum() // 2] / (2 * np.log(2))
    return frequency, float(noise / max(abs(gain) ** 2, 1e-12 * noise, 1e-300))


def _read_word(values: NDArray[np.int16], context: bytes) -> tuple[bytes | None, bool]:
    """Give a word's field if its check holds, and whether anything was sent."""
    repeats = values.reshape(fmt.SCRAMBLER.shape) * fmt.SCRAMBLER
    repeats[(np.abs(repeats) >= 32767).mean(axis=1) > 0.25] = 0  # NaN saturates too.
    # Each repeat counts the same, so a burst on a few of them does not outweigh the rest.
    repeats /= np.sqrt((repeats**2).mean(axis=1, keepdims=True) + 1e-3)
    sums = repeats.sum(axis=0)
    data = np.packbits(sums < 0).tobytes()
    field = data[: fmt.FIELD_BYTES]
    present = bool((sums**2).mean() > _PRESENCE * fmt.REPEATS)
    return field if word(field, context) == data else None, present
