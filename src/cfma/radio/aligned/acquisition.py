"""Finds the preamble of version 1 in a stream of samples, and reads it.

The SIMD kernel looks for the sync word's repeated half, which costs little. Only where that fires
is the sync word itself correlated, and its mirror image. If it is destroyed, the link's identity
stands in for it, and the first frames' CRCs do so for the lengths.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError, ComplexArray, FloatArray
from cfma.radio import search
from cfma.radio.aligned import layout as fmt
from cfma.radio.aligned.layout import BODY, PILOTS, SEGMENT, SYNC, AlignedFormat
from cfma.radio.damage import RUN, centred, limited
from cfma.radio.recordings import Samples, mirror, padded
from cfma.radio.words import Waveform, word

# A normalised correlation. Noise passes it once in e^32 samples; a preamble at 0 dB gives 0.5.
_SYNC_THRESHOLD = 0.25
# The power of a word's summed repeats, over what noise gives, that shows a user to be there.
_PRESENCE = 2.5

_PREFERRED = 0.7  # The sync word gives the frequency if it matches this well against the identity.
_MISFIT = 3  # Of a damaged run of the sync word, over the lower quartile of all runs.

_HALF = BODY // 2
_BEHIND = _HALF + core.BLOCK
_HOP = 2560
_WINDOW = 4096
_STRIDE = 1 << 17


@dataclass(frozen=True)
class AlignedLock:
    """What a preamble says.

    ``noise`` is its variance over the square of the pilots' I, and a size is None for a user that
    sent nothing. ``shares`` holds each user's part of the pilots' I. ``foreign`` is an error if it
    names another link. The lengths of the ``mended`` users come from their frames.
    """

    start: int
    frequency: float
    noise: float
    sizes: tuple[int | None, ...]
    shares: tuple[float, ...]
    mirrored: bool
    foreign: BadValueError | None
    mended: tuple[int, ...] = ()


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
    """The search for a real-valued link's preambles."""

    def __init__(
        self, layout: AlignedFormat, backend: str, rehearse: search.Rehearsal[AlignedLock]
    ) -> None:
        self._layout, self._backend, self._rehearse = layout, backend, rehearse
        self._trial_bodies = max(4, -(-3 * layout.link.n // fmt.BODY_VALUES))
        length = layout.preamble_segments * SEGMENT
        ahead = _WINDOW + length + self._trial_bodies * SEGMENT
        super().__init__(core.BLOCK, _BEHIND + SEGMENT + core.BLOCK, ahead, _HOP, length)
        # The known words, how far after the sync word they lie, and the spectra of their steps.
        self._words = [
            (own, after, np.fft.fft(own[1:] * own[:-1].conj() / 2, _WINDOW).conj())
            for own, after in ((SYNC, 0), (layout.identity_word(), SEGMENT))
        ]

    def _triggers(self, held: Samples, place: int, end: int) -> Iterator[int]:
        for first in range(place, end, _STRIDE):
            stop = min(first + _STRIDE, end + core.BLOCK) + search.REPEAT_REACH
            likeness, jumps = search.repeats(held[first:stop], self._backend)
            blocks = np.flatnonzero(jumps | (np.abs(likeness) > search.REPEAT_THRESHOLD))
            yield from (first + core.BLOCK * blocks).tolist()

    def _examine(self, held: Samples, block: int) -> AlignedLock | None:
        first = max(block - _BEHIND, 0)
        values = centred(held[first : first + _WINDOW])[0].astype(np.complex128)
        steps = _phase_steps(limited(values, headroom=1.5)[0])  # A step squares a run's weight.
        # Places count from where the sync word lies if the identity begins the window.
        earliest = int(max(self._passed + 1 - self._origin - first + SEGMENT, 0))
        found = []
        for mirrored in (False, True) if len(steps) else ():
            matches = np.zeros((2, len(steps) - BODY + 2 + SEGMENT))
            each = _matches(steps.conj() if mirrored else steps, [s for *_, s in self._words])
            matches[0, SEGMENT:], matches[1, :-SEGMENT] = each
            matches[:, :earliest] = 0
            if places := _find_sync(matches):
                found.append((places, mirrored, matches[:, places].T))
        if not found:
            return None
        places, mirrored, strengths = min(found, key=lambda each: each[0])
        self._passed = self._origin + first + places[0] - SEGMENT + _HALF
        errors = []
        for place, (sync, identity) in zip(places, strengths, strict=True):
            known, after, _ = self._words[int(sync < _PREFERRED * identity)]
            received = centred(held[first + place - SEGMENT + after :][:BODY])[0].astype(complex)
            frequency, noise = _fit_word(
                limited(received.conj() if mirrored else received)[0], known
            )
            start = first + place - SEGMENT - PILOTS
            samples = from_start(
                held[: start + self._preamble + self._trial_bodies * SEGMENT], start
            )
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
        preamble = padded(mirror(samples) if mirrored else samples, 0, count * SEGMENT)
        values = out[: front.push(preamble, True, out)]

        identity = _read_word(values[: fmt.BODY_VALUES], b"")[0] or layout.identity
        if identity[0] != layout.identity[0]:
            raise BadValueError(
                f"the recording has format version {identity[0]}, and this cfma reads version "
                f"{layout.identity[0]} for a real-valued link"
            )
        foreign = None
        if identity != layout.identity:
            foreign = search.foreign_link(identity[1:], layout.identity[1:])
        if len(samples) < count * SEGMENT:
            raise foreign or search.cut_short(start)
        turns = values[fmt.BODY_VALUES :].reshape(fmt.REPEATS, users, fmt.WORD_BITS)
        sizes: list[int | None] = []
        unread = []
        for user in range(users):
            # Where the gains' signs are not the transmitters' own, a user may oppose the pilots.
            for sign in (1, -1):
                field, present = _read_word(sign * turns[:, user], identity + bytes([user]))
                if field:
                    shares[user] = sign * abs(shares[user]) if foreign else shares[user]
                    break
            unread += [user] * (present and not field)
            sizes.append(int.from_bytes(field, "little") if field else None)
        lock = AlignedLock(start, frequency, noise, tuple(sizes), tuple(shares), mirrored, foreign)
        missing = [user for user, size in enumerate(sizes) if size is None]
        if missing and not foreign:
            lock = self._mended(lock, samples, missing)
        if len(lock.sizes) == lock.sizes.count(None) or any(lock.sizes[k] is None for k in unread):
            raise foreign or search.unreadable(start)
        return lock

    def _mended(self, lock: AlignedLock, samples: Samples, users: list[int]) -> AlignedLock:
        """Find the lengths that could not be read, if those users are there."""

        def with_sizes(sizes: dict[int, int]) -> AlignedLock:
            every = tuple(sizes.get(user, size) for user, size in enumerate(lock.sizes))
            return replace(lock, sizes=every, mended=tuple(sizes))

        frames = self._trial_bodies * fmt.BODY_VALUES // self._layout.link.n
        trial = with_sizes({user: frames * self._layout.payloads[user] for user in users})
        return with_sizes(self._rehearse(trial, samples, lock.start, users))


def _phase_steps(window: ComplexArray) -> ComplexArray:
    """The steps from sample to sample, which a frequency offset only turns, less any slow drift."""
    if len(window) < BODY:
        return window[:0]
    edged = np.pad(window, core.BLOCK // 2, "reflect").cumsum()
    drift = (edged[core.BLOCK :] - edged[: -core.BLOCK]) / core.BLOCK
    window = np.where(window == 0, 0, window - drift)
    return np.asarray(window[1:] * window[:-1].conj())


def _matches(steps: ComplexArray, spectra: list[ComplexArray]) -> FloatArray:
    """Give the normalised correlation of some steps with each word's, at every place."""
    match = np.abs(np.fft.ifft(np.fft.fft(steps, _WINDOW) * spectra))[:, : len(steps) - BODY + 2]
    running = np.append(0, np.abs(steps) ** 2).cumsum()
    energy = running[BODY - 1 :] - running[: 1 - BODY] + 1e-14 * running[-1]
    return np.asarray(match / np.sqrt((BODY - 1) * energy + np.finfo(float).tiny))


def _find_sync(matches: FloatArray) -> list[int]:
    """Give the first sync word's place, and then those half a word off, if they match too.

    They do so about as well if one half of the word is damaged, and the identity as well.
    """
    match, both = matches.max(axis=0), matches.sum(axis=0)
    hits = np.flatnonzero(match[: SEGMENT + _BEHIND + _HOP] > _SYNC_THRESHOLD)
    if not len(hits):
        return []
    best = int(hits[0])
    while further := int(both[best : best + _HALF + 1].argmax()):
        best += further
    others = (at for at in (best + _HALF, best - _HALF) if 0 <= at < len(match))
    return [best, *(at for at in others if match[at] > _SYNC_THRESHOLD / 2)]


def _fit_word(received: ComplexArray, known: Waveform) -> tuple[float, float]:
    """Estimate the frequency offset, and the noise over the square of the word's I.

    The first round leaves out the runs of samples that are unlike the word, and each later one
    those that were fitted far worse than the others.
    """
    time, there = 2j * np.pi * np.arange(BODY), received != 0
    if there.sum() < 4 * RUN:
        return 0.0, 1.0
    dc = received[there].mean()
    spectrum = np.abs(np.fft.fft((received - dc) * there * known.conj(), _WINDOW))
    frequency = float(np.fft.fftfreq(_WINDOW)[spectrum.argmax()])
    tone = (received * (known * np.exp(frequency * time)).conj()).reshape(-1, RUN)
    likeness = (np.abs(tone.sum(axis=1)) / (np.abs(tone).sum(axis=1) + 1e-300)).repeat(RUN)
    sound = there & (likeness >= np.sort(likeness[there])[-there.sum() // 4] / 2)
    dc = received[sound].mean()
    for _ in range(3):
        places = np.flatnonzero(sound)
        early, late = np.split(places, [len(places) // 2])
        tone = (received - dc) * (known * np.exp(frequency * time)).conj()
        turn = np.angle(tone[late].sum() * tone[early].sum().conj())
        frequency += float(turn / (2 * np.pi * (late.mean() - early.mean())))
        model = known * np.exp(frequency * time)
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
