"""Finds one user's known words in some samples, and measures when and at what frequency they come.

The antennas are whitened first. That makes their scales count for nothing, and suppresses a user
who is in another's slot.
"""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfma._core import radio as core
from cfma._util import ComplexArray, FloatArray
from cfma.radio import search
from cfma.radio.damage import RUN, centred, limited
from cfma.radio.impairments import carrier
from cfma.radio.recordings import Samples
from cfma.radio.uplink.header import Header, header_digits, read_header
from cfma.radio.uplink.layout import HEADER, SYNC, TONES, words
from cfma.radio.uplink.pulses import matching_table
from cfma.radio.words import Waveform

SWEEP = 1536  # The symbols over which a sync word's start is sought at once.
MARGIN = 8  # The symbols that are read on either side of a word.

_STRIDE = 1 << 14
_LOADING = 0.01  # Of the antennas' covariance, so that a gain that moves cannot null its own user.
# A match is about 1 an antenna for noise, and the word's length for a strong user.
_PRESENCE = 40
_PLACES = 3  # So many of the best places for a sync word are tested.
_CLEAR = 12  # A tone over the mean of the others. Noise gives that once in 1000 digits.
_QUARTERS = 6  # A word is timed within so many quarters of a symbol, either way.
_TIMING_ENERGY = 4.6  # One over the variance of a time, in symbols, from unit SNR and length.
_TIMING_FLOOR = 0.003


class Sighting(NamedTuple):
    """A sync word: the sample at which it starts, to half a symbol, and its cycles a sample.

    Unless it is ``whole``, only one half matches. It is then damaged, or lies half a word off.
    """

    user: int
    time: float
    frequency: float
    mirrored: bool
    whole: bool = True


class Arrival(NamedTuple):
    """The sample at which a word starts, with its variance in symbols², and how to hear it."""

    time: float
    variance: float
    beam: ComplexArray
    power: float
    whole: bool  # Whether its two halves are about as strong.

    @property
    def is_heard(self) -> bool:
        """Whether the word stands out, as noise hardly ever does."""
        return self.variance < 1 / (_TIMING_ENERGY * _PRESENCE / 4)

    @property
    def is_sure(self) -> bool:
        """Whether it stands out as noise never does."""
        return self.variance < 1 / (_TIMING_ENERGY * _PRESENCE)


def repeating_blocks(samples: Samples, sps: int, end: int, backend: str) -> Iterator[int]:
    """Give the blocks before the sample ``end`` where one antenna repeats, or all do together.

    Those where an antenna's energy jumps are given too.
    """
    antennas, block = samples.shape[1] // 2, core.BLOCK * sps
    for first in range(0, end, _STRIDE * sps):
        stop = min(first + _STRIDE * sps, end + block) + search.REPEAT_REACH * sps
        sums = core.symbol_sums(samples[first:stop], antennas, sps, backend)
        rows = (a.view(np.float32).reshape(-1, 2) for a in sums)
        signs = [search.repeats(_moderate(own), backend) for own in rows]
        each, jumps = map(np.array, zip(*signs, strict=True))
        most = np.maximum(np.abs(each).max(axis=0), np.abs(each.sum(axis=0)) / math.sqrt(antennas))
        chosen = jumps.any(axis=0) | (most > search.REPEAT_THRESHOLD)
        yield from (first + block * np.flatnonzero(chosen)).tolist()


def _moderate(values: Samples) -> Samples:
    """Scale by a power of two, which rounds nothing, if float32 could not hold the squares."""
    some = values[:: len(values) // 64 + 1, 0]
    exponents = np.sort(np.frexp(some[some != 0])[1])
    typical = int(exponents[len(exponents) // 2]) if len(exponents) else 0
    with np.errstate(over="ignore"):
        return values if abs(typical) < 40 else np.ldexp(values, -typical)


class Window:
    """The samples from index ``first`` to ``stop``, less their DC. Those outside are zeros.

    Times are indices of ``samples``. The DC is measured on the window's ``typical`` part.
    """

    def __init__(
        self,
        samples: Samples,
        first: int,
        stop: int,
        sps: int,
        backend: str,
        typical: slice = slice(None),
    ) -> None:
        self._first, self._sps, self._backend = max(first, 0), sps, backend
        self._values, self.dc = centred(samples[self._first : max(stop, 0)], typical)

    def antenna(self, number: int) -> "Window":
        """Give the window of one antenna alone."""
        own = copy.copy(self)
        own._values, own.dc = self._values[number : number + 1], self.dc[number : number + 1]
        return own

    def mirror(self) -> None:
        """Swap I and Q."""
        self._values, self.dc = 1j * self._values.conj(), 1j * self.dc.conj()

    def find(
        self, users: Sequence[int], first: float, either_way: bool, after: float = -math.inf
    ) -> Sighting | None:
        """Find the best of some users' sync words that starts within a SWEEP after ``first``.

        The steps in phase from symbol to symbol are correlated, which a frequency offset only
        turns. The best places ``after`` a time are then tested at every frequency.
        """
        halves = self._filtered(first, 2 * (SWEEP + SYNC), 2, 0)
        phasors = halves / np.maximum(np.abs(halves), 1e-300)
        steps = np.fft.fft((phasors[:, 2:] * phasors[:, :-2].conj()).sum(axis=0), halves.shape[1])
        guesses = [(user, way) for user in users for way in (False, True)[: 1 + either_way]]
        matches = np.abs(np.fft.ifft(steps * [_step_spectrum(*guess) for guess in guesses]))
        matches = matches[:, : 2 * SWEEP]
        matches[:, : math.ceil(max(2 * (after - first) / self._sps, 0))] = 0
        partial = None
        for _ in range(_PLACES):
            best, place = divmod(int(matches.argmax()), 2 * SWEEP)
            user, mirrored = guesses[best]
            symbols = limited(halves[:, place : place + 2 * SYNC : 2])
            tone = _tone((symbols.conj() if mirrored else symbols) * words(user).sync.conj())
            if tone is None or not matches[best, place]:
                break
            time = first + place * self._sps / 2
            seen = Sighting(user, time, tone[0] / self._sps, mirrored, tone[1])
            if seen.whole:
                return seen
            partial = partial or seen
            matches[best, max(place - 4, 0) : place + 5] = 0
        return partial

    def time(self, word: Waveform, near: float, frequency: float) -> Arrival:
        """Time a word that starts within about a symbol of the sample ``near``."""
        length, quarter = len(word), self._sps / 4
        count = 4 * length + 2 * _QUARTERS
        quarters = limited(self._filtered(near - _QUARTERS * quarter, count, 4, frequency), 4 * RUN)
        shifted = np.lib.stride_tricks.sliding_window_view(quarters, 2 * _QUARTERS + 1, axis=1)
        gains = word.conj() @ shifted[:, ::4] / length
        whitener = _whitener(quarters[:, ::2])
        heights = np.linalg.norm(whitener @ gains, axis=0)
        peak = 1 + int(heights[1:-1].argmax())
        place, share = peak + _vertex(heights[peak - 1 : peak + 2]), min(heights[peak] ** 2, 0.99)
        # The best of some places gives noise alone a few times its mean.
        evidence = max(length * share / (1 - share) - 2 * len(gains) - 6, 1e-3)
        beam = (whitener @ gains[:, peak]).conj() @ whitener
        halves = np.abs((beam @ shifted[:, ::4, peak] * word.conj()).reshape(2, -1).sum(axis=1))
        return Arrival(
            near + (place - _QUARTERS) * quarter,
            1 / (_TIMING_ENERGY * evidence) + _TIMING_FLOOR**2,
            beam,
            float(np.linalg.norm(gains[:, peak]) ** 2),
            bool(halves.min() > halves.max() / 3),
        )

    def header(
        self, user: int, sync: Arrival, frequency: float, identity: bytes
    ) -> tuple[Header, float] | None:
        """Read the digits after a sync word, which need no phase. They refine the frequency."""
        symbols = sync.beam @ limited(self._filtered(sync.time, SYNC + HEADER, 1, frequency))
        known = np.concatenate([words(user).sync, words(user).scrambler])
        tones = np.fft.fft((symbols * known.conj()).reshape(-1, TONES))
        powers = np.abs(tones[SYNC // TONES :]) ** 2
        digits, peaks = powers.argmax(axis=1), powers.max(axis=1)
        clarity = (TONES - 1) * peaks / (powers.sum(axis=1) - peaks + 1e-9 * peaks + 1e-300)
        clear = clarity > _CLEAR
        surer = clear & (clarity > clarity[clear].min(initial=np.inf))  # Damage may look clear.
        header = read_header(user, digits, clear, identity)
        if (header := header or read_header(user, digits, surer, identity)) is None:
            return None
        sent = [0] * (SYNC // TONES) + header_digits(user, *header)
        own = tones[np.arange(len(tones)), sent]
        shares = np.abs(own) ** 2 / ((np.abs(tones) ** 2).sum(axis=1) + 1e-300)
        cycles, _ = _peak(np.where(shares > shares.max() / 8, own, 0)[None])  # Less the damaged.
        return header, frequency + cycles / (TONES * self._sps)

    def _filtered(self, time: float, count: int, rate: int, frequency: float) -> ComplexArray:
        """Each antenna's matched filter from a time on, with ``rate`` outputs a symbol."""
        start, step, margin = time - self._first, self._sps / rate, MARGIN * self._sps
        low = max(math.floor(start) - margin, 0)
        piece = self._values[:, low : max(math.ceil(start + count * step) + margin, 0)]
        if frequency:
            with np.errstate(over="ignore", invalid="ignore"):
                piece = piece * carrier(-frequency, 0, 0, piece.shape[1])
        table = matching_table(self._sps)
        rows = [core.resample(a, table, start - low, step, count, self._backend) for a in piece]
        out = np.array(rows, np.complex128)
        out[~np.isfinite(out)] = 0
        return out


@functools.cache
def _step_spectrum(user: int, mirrored: bool) -> ComplexArray:
    sync = words(user).sync.conj() if mirrored else words(user).sync
    steps = np.zeros(2 * (SWEEP + SYNC), complex)
    steps[: 2 * SYNC - 2 : 2] = sync[1:] * sync[:-1].conj()
    return np.fft.fft(steps).conj()


def _whitener(symbols: ComplexArray) -> ComplexArray:
    covariance = symbols @ symbols.conj().T / symbols.shape[1]
    loading = np.diag(_LOADING * covariance.diagonal().real + 1e-150)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance + loading)))


def _vertex(heights: FloatArray) -> float:
    """Where the parabola through three heights peaks, from the middle one."""
    left, middle, right = heights.tolist()
    bend = 2 * middle - left - right
    return min(max((right - left) / (2 * bend), -1.0), 1.0) if bend > 0 else 0.0


def _peak(rows: ComplexArray) -> tuple[float, float]:
    """The cycles a value of the strongest tone in some rows, and its power over that of one."""
    bins = 8 * rows.shape[1]
    heights = np.linalg.norm(np.fft.fft(rows, bins), axis=0)
    peak = int(heights.argmax())
    place = peak + _vertex(heights[[peak - 1, peak, (peak + 1) % bins]])
    return (place / bins + 0.5) % 1 - 0.5, float(heights[peak]) ** 2 / rows.shape[1]


def _tone(values: ComplexArray) -> tuple[float, bool] | None:
    """The cycles a symbol of a sync word's tone, if it has one, and whether both halves do."""
    white, antennas = _whitener(values) @ values, len(values)
    cycles, match = _peak(white)
    if not match > _PRESENCE + 2 * antennas:
        return None
    halves = (white * carrier(-cycles, 0, 0, SYNC)).reshape(antennas, 2, -1).sum(axis=2)
    weaker = np.linalg.norm(halves, axis=0).min() ** 2 / (SYNC / 2)
    return cycles, bool(weaker > _PRESENCE / 4 + antennas)
