"""Finds the preamble in a stream of samples, and reads it.

The SIMD kernel looks for the sync word's repeated half, which costs little and is blind to gain,
phase and frequency. Only where that fires is the sync word itself correlated. Every decision is
made on a window at a fixed place in the stream, so the size of the chunks cannot change it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError
from cfma.radio import framing as fmt
from cfma.radio.framing import BODY, PILOTS, SEGMENT, SYNC, BurstFormat
from cfma.radio.recordings import Samples, to_complex

# Normalised correlations. Noise passes the first once in e^12 blocks and the second once in e^32
# samples; a preamble at 0 dB gives 0.5 for both.
_REPEAT_THRESHOLD = 0.25
_SYNC_THRESHOLD = 0.25
# The power of a word's summed repeats, over what noise gives, that shows a user to be there.
_PRESENCE = 2.5

_HALF = BODY // 2
_LAG_BLOCKS = _HALF // core.BLOCK
_SUMMED_BLOCKS = _LAG_BLOCKS - 1  # So many whole blocks lie in a half, wherever it starts.
_BEHIND = _HALF + core.BLOCK
_HOP = 2560
_WINDOW = 4096
_STRIDE = 1 << 16
_SYNC_STEPS = np.fft.fft(SYNC[1:] * SYNC[:-1].conj() / 2, _WINDOW).conj()


class SyncError(BadValueError):
    """A recording holds no preamble that can be read."""

    __module__ = "cfma.radio"


@dataclass(frozen=True)
class Lock:
    """What a preamble says.

    ``noise`` is its variance over the square of the pilots' I, and a size is None for a user that
    sent nothing.
    """

    start: int
    frequency: float
    noise: float
    sizes: tuple[int | None, ...]


def make_tracker(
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


def padded(samples: Samples, before: int, length: int) -> Samples:
    """Put ``before`` zeros in front, and cut or fill with zeros to ``length``."""
    out = np.zeros((length, 2), samples.dtype)
    out[before : before + len(samples)] = samples[: length - before]
    return out


class Acquisition:
    """The state of the search for a link's preamble."""

    def __init__(self, layout: BurstFormat, backend: str) -> None:
        self._layout = layout
        self._backend = backend
        self._held: Samples | None = None
        self._origin = 0  # The index in the stream of the first held sample.
        self._next = 0  # Where the search goes on: a multiple of the block.
        self._unreadable: int | None = None

    def push(self, samples: Samples, last: bool) -> tuple[Lock, Samples] | None:
        """Take samples. Once the preamble is read, return it and the samples from its start."""
        held = samples if self._held is None else np.concatenate([self._held, samples])
        ahead = _WINDOW + self._layout.preamble_segments * SEGMENT
        end = len(held) if last else len(held) - ahead
        place = self._next - self._origin
        if place < end:
            for block in self._repeats(held, place):
                if place <= block < end:
                    if found := self._examine(held, max(block - _BEHIND, 0)):
                        return found
                    place = block + _HOP
            place = max(place, -(-end // core.BLOCK) * core.BLOCK)
        if last:
            raise self._failure(self._origin + len(held))
        self._next = self._origin + place
        dropped = max(place - _BEHIND - core.BLOCK, 0)
        self._held = held[dropped:].copy()
        self._origin += dropped
        return None

    def _failure(self, count: int) -> BadValueError:
        if count == 0:
            return BadValueError("the recording is empty")
        if self._unreadable is not None:
            return SyncError(
                f"the preamble at sample {self._unreadable} is too damaged or too noisy to read"
            )
        if count < self._layout.preamble_segments * SEGMENT:
            return SyncError(
                f"the recording is truncated: its {count} samples are too few for a preamble"
            )
        return SyncError(
            f"no preamble in {count} samples: the recording holds only noise or another signal, "
            "begins after the transmission does, or has another datatype"
        )

    def _repeats(self, held: Samples, place: int) -> Iterator[int]:
        """Give the starts of the blocks, from ``place`` on, that come again half a body later."""
        for first in range(place, len(held), _STRIDE):
            samples = held[first : first + _STRIDE + 2 * _HALF + (_SUMMED_BLOCKS - 1) * core.BLOCK]
            with np.errstate(invalid="ignore"):
                sums = core.correlate_blocks(samples, self._backend).astype(np.float64)
                count = max(len(sums) - _SUMMED_BLOCKS + 1, 0)
                energy, re, im = np.sum([sums[i : i + count] for i in range(_SUMMED_BLOCKS)], 0).T
                limit = _REPEAT_THRESHOLD**2 * energy[:-_LAG_BLOCKS] * energy[_LAG_BLOCKS:]
                blocks = np.flatnonzero((re**2 + im**2)[:-_LAG_BLOCKS] > limit)
            yield from (first + core.BLOCK * blocks).tolist()

    def _examine(self, held: Samples, first: int) -> tuple[Lock, Samples] | None:
        window = np.nan_to_num(to_complex(held[first : first + _WINDOW]), posinf=0, neginf=0)
        offset = _find_sync(window.astype(np.complex128))
        if offset is None:
            return None
        frequency, noise = _fit_sync(window[offset : offset + BODY].astype(np.complex128))
        start = first + offset - PILOTS
        samples = held[start:] if start >= 0 else padded(held, -start, len(held) - start)
        start += self._origin
        sizes = self._read_preamble(samples, start, frequency, noise)
        if sizes is None:
            self._unreadable = start
            return None
        return Lock(start, frequency, noise, sizes), samples

    def _read_preamble(
        self, samples: Samples, start: int, frequency: float, noise: float
    ) -> tuple[int | None, ...] | None:
        layout = self._layout
        users, count = layout.link.users, layout.preamble_segments
        designed = sum(map(layout.received_amplitude, range(users))) ** -2
        tracker = make_tracker(
            samples, frequency, max(noise, designed), [(count, 1)], 1, 2**-13, self._backend
        )
        out = np.empty(fmt.BODY_VALUES * tracker.most_bodies(count * SEGMENT), np.int16)
        values = out[: tracker.push(padded(samples, 0, count * SEGMENT), True, out)]

        identity, _ = _read_word(values[: fmt.BODY_VALUES], b"")
        if identity is not None and identity != layout.identity:
            raise _foreign(identity, layout.identity)
        if len(samples) < count * SEGMENT:
            raise SyncError(f"the recording is truncated inside the preamble at sample {start}")
        turns = values[fmt.BODY_VALUES :].reshape(fmt.REPEATS, users, fmt.WORD_BITS)
        words = [_read_word(turns[:, k], layout.header_context(k)) for k in range(users)]
        if not any(field for field, _ in words) or any(on and not field for field, on in words):
            return None
        return tuple(int.from_bytes(field, "little") if field else None for field, _ in words)


def _foreign(found: bytes, wanted: bytes) -> BadValueError:
    if found[0] != wanted[0]:
        return BadValueError(
            f"the recording has format version {found[0]}, and this cfma reads version {wanted[0]}"
        )
    return BadValueError(
        f"the recording was made with another link: its fingerprint starts {found[1:].hex()}, "
        f"and this link's starts {wanted[1:].hex()}"
    )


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
    return field if present and fmt.word(field, context) == data else None, present
