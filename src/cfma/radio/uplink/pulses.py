"""The root-raised-cosine pulse, the filters that match it, and resampling in a stream."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import FloatArray
from cfma.radio.words import Waveform

Table = NDArray[np.float32]

PULSE_REACH = 8  # Symbols on either side of its peak.
_FRACTIONS = 1024  # Of a symbol. Rounding a time to one leaves an error of −65 dB.
_SINC_TAPS = 24
_DESIGN_NOISE = 1e-3


def root_raised_cosine(time: FloatArray) -> FloatArray:
    """The pulse of unit energy, at times in symbols. This form of it has no poles."""
    roll = core.ROLL_OFF
    edges = sum(
        np.sinc(roll * time + side) * np.cos(np.pi * (time + side)) for side in (-0.25, 0.25)
    )
    return np.asarray((1 - roll) * np.sinc((1 - roll) * time) + roll * edges)


def _tap_times(taps: int, fractions: int) -> FloatArray:
    """For each fraction of a sample from 0 to 1, how long after the output each tap's sample is."""
    return np.arange(taps) + 1 - taps // 2 - np.linspace(0, 1, fractions + 1)[:, None]


def _table(pulse: Callable[[FloatArray], FloatArray], taps: int, fractions: int) -> Table:
    return np.repeat(pulse(_tap_times(taps, fractions)), 2, axis=1).astype(np.float32)


@functools.cache
def shaping_table(sps: int) -> Table:
    """Takes symbols to samples of the same mean power."""
    return _table(root_raised_cosine, 2 * PULSE_REACH, _FRACTIONS * sps)


@functools.cache
def matching_table(sps: int) -> Table:
    """Takes samples back to symbols, for the preamble."""
    return _table(lambda t: root_raised_cosine(t / sps) / sps, 8 * sps, _FRACTIONS // 4 // sps)


@functools.cache
def delay_table() -> Table:
    """Interpolates a signal that fills up to 0.8 of its band: a sinc in a Kaiser window."""

    def pulse(time: FloatArray) -> FloatArray:
        height = np.sqrt(1 - (2 * time / _SINC_TAPS) ** 2)
        return np.asarray(np.sinc(time) * np.i0(7.5 * height) / np.i0(7.5))

    return _table(pulse, _SINC_TAPS, 2 * _FRACTIONS)


@functools.cache
def demodulator_taps(sps: int) -> Table:
    """The matched filter for each fraction of a sample.

    It is half as long as the pulse. So it is fitted by least squares, which leaves much less
    interference between symbols than cutting the pulse off would.
    """
    span = core.UPLINK["span"]
    # The pulses of the symbols around the wanted one are shifts of each other.
    reach = span // 2 + PULSE_REACH
    times = _tap_times((span + 2 * reach) * sps, _FRACTIONS // 2 // sps) / sps
    pulse = root_raised_cosine(times) * (np.abs(times) <= PULSE_REACH)
    shifts = np.lib.stride_tricks.sliding_window_view(pulse, span * sps, axis=1)[:, ::sps]
    gram = shifts @ shifts.swapaxes(1, 2) + _DESIGN_NOISE * sps * np.eye(2 * reach + 1)
    weights = np.linalg.solve(gram, np.eye(2 * reach + 1)[None, :, reach, None])
    taps = (weights * shifts).sum(axis=1)
    return np.asarray(taps / (taps * shifts[:, reach]).sum(axis=1, keepdims=True), np.float32)


class Resampler:
    """Filters a signal that comes in pieces, at the positions ``start`` + i·``step``.

    The signal is zero before its first piece and after its last.
    """

    def __init__(
        self, pieces: Iterator[Waveform], table: Table, start: float, step: float, backend: str
    ) -> None:
        self._pieces, self._table, self._backend = pieces, table, backend
        self._start, self._step = start, step
        self._held: Waveform = np.empty(0, np.complex64)
        self._origin = 0
        self._done = 0

    def take(self, count: int) -> Waveform:
        """Give the next outputs."""
        reach = self._table.shape[1] // 2
        first = self._start + self._done * self._step
        self._done += count
        dropped = min(max(math.floor(first) - reach - self._origin, 0), len(self._held))
        self._held, self._origin = self._held[dropped:], self._origin + dropped
        while self._origin + len(self._held) < first + count * self._step + reach:
            if (piece := next(self._pieces, None)) is None:
                break
            self._held = np.concatenate([self._held, piece])
        place = first - self._origin
        return core.resample(self._held, self._table, place, self._step, count, self._backend)
