"""What a complex link's recordings meet on their way to the antennas: delays, gains and fading."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import ComplexArray, FloatArray, complex_array, refuse, resolve_backend
from cfma.channel import GaussianFading, complex_gaussian
from cfma.link import Link
from cfma.radio.impairments import Impairments, carrier
from cfma.radio.uplink.layout import UplinkFormat
from cfma.radio.uplink.pulses import Resampler, delay_table
from cfma.radio.words import Waveform

_PATHS = 32
_KNOT_CYCLES = 0.01  # Fading gains are straight lines for so many cycles of the Doppler.
_PEAK_POWER = 4  # Over the mean: what a gain control must leave room for in fading.


def mean_gains(link: Link) -> FloatArray:
    """E|h|² of a complex link, as (antennas, users)."""
    assert link.channel_model is not None
    return link.channel_model.mean_gains


def gain_matrix(link: Link, gains: ArrayLike) -> ComplexArray:
    """Check a ``gains`` argument. With one antenna it may be a plain list."""
    h = np.atleast_2d(complex_array("gains", gains))
    if h.shape != (link.antennas, link.users) or np.abs(h).max() > 1e9:
        rule = (
            f"it must have a row for each of the {link.antennas} antennas, of {link.users} "
            "numbers up to 1e9"
        )
        raise refuse("gains", gains, rule)
    return h


class _ClarkeGains:
    """Clarke's model: each gain is a sum of paths from all around, which starts at ``first``."""

    def __init__(
        self,
        first: ComplexArray,
        direct: ComplexArray,
        powers: FloatArray,
        doppler: float,
        rng: np.random.Generator,
    ) -> None:
        self._direct, self._knot = direct, _KNOT_CYCLES / doppler
        angles = np.pi * (np.arange(_PATHS) + rng.random((*first.shape, _PATHS))) / _PATHS
        self._turns = 2j * np.pi * _KNOT_CYCLES * np.cos(angles)
        paths = np.exp(2j * np.pi * rng.random(angles.shape))
        paths *= np.sqrt((powers - np.abs(direct) ** 2).clip(0) / _PATHS)[..., None]
        self._paths = paths + (first - direct - paths.sum(axis=-1))[..., None] / _PATHS

    def gains(self, user: int, first: int, count: int) -> Iterator[Waveform]:
        """Give a user's gain at each antenna in turn, for some samples."""
        times = (first + np.arange(count)) / self._knot
        knots = np.arange(math.floor(times[0]), times[-1] + 2)
        for antenna, direct in enumerate(self._direct[:, user]):
            turned = np.exp(knots[:, None] * self._turns[antenna, user])
            values = direct + turned @ self._paths[antenna, user]
            yield np.interp(times, knots, values).astype(np.complex64)


class UplinkAir:
    """The `Air` of version 2, on the recorder's clock.

    Attributes:
        gains: Those at the first sample.
    """

    def __init__(
        self,
        link: Link,
        sps: int,
        faults: Impairments,
        gains: ArrayLike | None,
        deviation: float,
        rng: np.random.Generator,
    ) -> None:
        model = UplinkFormat(link, sps).link.channel_model  # The format checks the link.
        assert model is not None
        self._sps, self._rng, self._noise = sps, rng, deviation * math.sqrt(sps)
        self._rate = 1 + faults.clock_offset_ppm / 1e6
        own = _each_user(link, "user_delays", faults.user_delays)
        self._delays = [faults.delay + delay * sps * self._rate for delay in own]
        own = _each_user(link, "user_frequency_offsets", faults.user_frequency_offsets)
        self._frequencies = [cycles / (sps * self._rate) for cycles in own]
        self.gains = model.sample(1, rng)[0] if gains is None else gain_matrix(link, gains)
        self.fields: dict[str, Any] = {
            "cfma:gains": np.stack([self.gains.real, self.gains.imag], -1).tolist(),
            "core:num_channels": link.antennas,
        }
        powers, self._fading = np.abs(self.gains).astype(float) ** 2, None
        if faults.doppler:
            direct, mean = np.zeros(powers.shape, complex), model.mean_gains
            if gains is not None:
                mean = np.broadcast_to(powers.mean(axis=0), powers.shape)
            elif isinstance(model, GaussianFading):
                direct += model._from_white(np.zeros(powers.shape, np.complex64))
            first = self.gains.astype(complex)
            self._fading = _ClarkeGains(first, direct, mean, faults.doppler / sps, rng)
            powers = np.maximum(powers, _PEAK_POWER * mean)
        self.rms = math.sqrt((link.power * powers.sum(axis=1).max() + self._noise**2) / 2)

    def sample_count(self, lengths: Sequence[int]) -> int:
        ends = (delay + n * self._rate for delay, n in zip(self._delays, lengths, strict=True))
        return max(math.ceil(max(ends)), 1)

    def received(
        self, signals: Sequence[Iterator[Waveform]], scales: Sequence[float], count: int, chunk: int
    ) -> Iterator[Waveform]:
        backend, step = resolve_backend(None), 1 / self._rate
        users = [
            Resampler(signal, delay_table(), -delay * step, step, backend)
            for signal, delay in zip(signals, self._delays, strict=True)
        ]
        for first in range(0, count, chunk):
            size = min(chunk, count - first)
            air = complex_gaussian(self._rng, (len(self.gains), size)) * np.float32(self._noise)
            for k, (user, cycles) in enumerate(zip(users, self._frequencies, strict=True)):
                x = user.take(size) * np.float32(scales[k])
                if cycles:
                    x *= carrier(cycles, 0, first, size)
                still = self.gains[:, k].astype(np.complex64)
                gains = still if self._fading is None else self._fading.gains(k, first, size)
                for antenna, gain in zip(air, gains, strict=True):
                    antenna += gain * x
            yield np.ascontiguousarray(air.T)


def _each_user(link: Link, name: str, values: Sequence[float] | None) -> Sequence[float]:
    if values is not None and len(values) != link.users:
        raise refuse(name, values, f"it must have one value for each of the {link.users} users")
    return [0.0] * link.users if values is None else values
