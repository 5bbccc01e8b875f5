"""Finds the preamble of version 1 in a stream of samples, and reads it.

The SIMD kernel looks for the sync word's repeated half, which costs little. Only where that fires
is the sync word itself correlated, and its mirror image.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError
from cfma.radio import search
from cfma.radio.aligned import layout as fmt
from cfma.radio.aligned.layout import BODY, PILOTS, SEGMENT, SYNC, AlignedFormat
from cfma.radio.recordings import Samples, mirror, to_complex
from cfma.radio.search import padded
from cfma.radio.words import word

# A normalised correlation. Noise passes it once in e^32 samples; a preamble at 0 dB gives 0.5.
_SYNC_THRESHOLD = 0.25
# The power of a word's summed repeats, over what noise gives, that shows a user to be there.
_PRESENCE = 2.5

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
            likeness = np.abs(search.repeats(held[first:stop], self._backend))
            blocks = np.flatnonzero(likeness > search.REPEAT_THRESHOLD)
            yield from (first + core.BLOCK * blocks).tolist()

    def _examine(self, held: Samples, block: int) -> AlignedLock | None:
        first = max(block - _BEHIND, 0)
        found = []
        for mirrored in (False, True):
            part = held[first : first + _WINDOW]
            values = to_complex(mirror(part) if mirrored else part)[:, 0]
            window = np.nan_to_num(values, posinf=0, neginf=0).astype(np.complex128)
            if (offset := _find_sync(window)) is not None:
                found.append((offset, mirrored, window[offset : offset + BODY]))
        if not found:
            return None
        offset, mirrored, sync = min(found, key=lambda each: each[0])
        frequency, noise = _fit_sync(sync)
        start = first + offset - PILOTS
        samples = from_start(held[: start + self._preamble], start)
        start += self._origin
        samples = mirror(samples) if mirrored else samples
        return self._read_preamble(samples, start, frequency, noise, mirrored)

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


def _find_sync(window: NDArray[np.complex128]) -> int | None:
    """Correlate the steps in phase from sample to sample, which a frequency offset only turns."""
    if len(window) < BODY:
        return None
    edged = np.pad(window, core.BLOCK // 2, "reflect").cumsum()
    window = window - (edged[core.BLOCK :] - edged[: -core.BLOCK]) / core.BLOCK
    steps = window[1:] * window[:-1].conj()
    match = np.abs(np.fft.ifft(np.fft.fft(steps, _WINDOW) * _SYNC_STEPS))[: len(window) - BODY + 1]
    running = np.append(0, np.abs(steps) ** 2).cumsum()
    energy = running[BODY - 1 :] - running[: 1 - BODY] + 1e-14 * running[-1]
    match /= np.sqrt((BODY - 1) * energy + np.finfo(float).tiny)
    hits = np.flatnonzero(match[: _BEHIND + _HOP] > _SYNC_THRESHOLD)
    if not len(hits):
        return None
    # The first hit may be the word's first half alone.
    return int(hits[0] + match[hits[0] : hits[0] + _HALF + 1].argmax())


def _fit_sync(received: NDArray[np.complex128]) -> tuple[float, float]:
    """Estimate the frequency offset, and the noise over the square of the word's I."""
    time = 2j * np.pi * np.arange(BODY)
    dc = received.mean()
    spectrum = np.abs(np.fft.fft((received - dc) * SYNC.conj(), _WINDOW))
    frequency = float(np.fft.fftfreq(_WINDOW)[spectrum.argmax()])
    model = SYNC * np.exp(frequency * time)
    for _ in range(2):
        tone = (received - dc) * model.conj()
        turn = np.angle(tone[_HALF:].sum() * tone[:_HALF].sum().conj())
        frequency += float(turn) / (2 * np.pi * _HALF)
        model = SYNC * np.exp(frequency * time)
        centred = model - model.mean()
        gain = np.vdot(centred, received) / np.vdot(centred, centred)
        dc = (received - gain * model).mean()
    # A burst does not move the median, which is ln 2 times the mean for Gaussian noise.
    noise = np.sort(np.abs(received - gain * model - dc))[_HALF] ** 2 / (2 * np.log(2))
    return frequency, float(noise / abs(gain) ** 2)


def _read_word(values: NDArray[np.int16], context: bytes) -> tuple[bytes | None, bool]:
    """Give a word's field if its check holds, and whether anything was sent."""
    repeats = values.reshape(fmt.SCRAMBLER.shape) * fmt.SCRAMBLER
    # Each repeat counts the same, so a burst on a few of them does not outweigh the rest.
    repeats /= np.sqrt((repeats**2).mean(axis=1, keepdims=True) + 1e-3)
    sums = repeats.sum(axis=0)
    data = np.packbits(sums < 0).tobytes()
    field = data[: fmt.FIELD_BYTES]
    present = bool((sums**2).mean() > _PRESENCE * fmt.REPEATS)
    return field if present and word(field, context) == data else None, present
