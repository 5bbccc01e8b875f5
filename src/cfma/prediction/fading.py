"""The predicted error rates of a complex link: of each frame, and as a mean over the fading."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._core import equalise
from cfma._util import ComplexArray, FloatArray, backend
from cfma.channel import Gains, MatrixChannel, Tail
from cfma.codes import ComplexSignalling, PolarCode
from cfma.prediction import wideband
from cfma.prediction.codes import polar_model
from cfma.theory import mimo_min_power, wideband_min_power

# Where a codeword's errors are tabulated: its noise in dB over the lattice's Poltyrev limit, and
# the purity Σ share² of the users' own signals in that noise.
_NOISE_DB = np.linspace(-12, 2, 71)
_PURITIES = np.linspace(0, 1, 5)
_SCORE_STEP_DB = 2  # The powers at which the gains are ranked.


class Forecast(NamedTuple):
    """What the core plans for some frames.

    Attributes:
        noise: ``(..., stages)``, on I or on Q. A wideband link has a further axis of runs.
        purity: ``(..., stages)``, the sum of the squared shares of the users' own signals in that
            noise. Their tails are lighter than a Gaussian's, so they cause fewer errors.
        needs: ``(..., users)``, with a bit for each stage whose errors can reach that user.
    """

    coefficients: ComplexArray
    noise: FloatArray
    purity: FloatArray
    needs: NDArray[np.uint8]

    @classmethod
    def of(cls, sent: ComplexSignalling, gains: Gains) -> "Forecast":
        """The forecast for each of these frames' gains, in unit noise."""
        code, amplitude = sent.code, math.sqrt(sent.power)
        numbers = sent.scales, sent.phases, amplitude, code.frac_bits, code.top
        return cls(*equalise.forecast(gains, *numbers, sent.scheme, code.n, backend()))


class FrameErrors(NamedTuple):
    """The chance of a wrong bit in each frame ``(...)``, and for each user ``(..., users)``."""

    fer: FloatArray
    user_fer: FloatArray

    @classmethod
    def of(cls, stages: FloatArray, needs: NDArray[np.uint8]) -> "FrameErrors":
        """From −ln(1 − p) for one codeword of each stage. A stage has two, I and Q."""
        reaches = needs[..., None] >> np.arange(needs.shape[-1], dtype=np.uint8) & 1 != 0
        whole = (stages * reaches.any(axis=-2)).sum(axis=-1)
        each = (stages[..., None, :] * reaches).sum(axis=-1)
        return cls(np.asarray(-np.expm1(-2 * whole)), -np.expm1(-2 * each))


@functools.lru_cache(maxsize=16)
def _table(code: PolarCode, cap: int | None) -> tuple[float, FloatArray]:
    """The Poltyrev limit, and log(−log(1 − p)) for a codeword's error rate p."""
    limit = math.pow(4, code.fine_lattice(0).log2_volume / code.n) / (2 * math.pi * math.e)
    row, noises = (1,) * len(code.message_bits), limit * 10 ** (_NOISE_DB / 10)
    model = polar_model(code, cap)
    rates = [
        [model.stage_error_rate(row, noise, np.sqrt([purity])) for noise in noises.tolist()]
        for purity in _PURITIES.tolist()
    ]
    return limit, np.log(-np.log1p(-np.clip(rates, 1e-300, 1 - 1e-15)))


def frame_errors(code: PolarCode, forecast: Forecast, cap: int | None = None) -> FrameErrors:
    """The errors of some frames, for a receiver whose lists may have a cap."""
    if forecast.noise.ndim > forecast.needs.ndim:
        return FrameErrors.of(wideband.stage_errors(code, forecast.noise, cap), forecast.needs)
    limit, table = _table(code, cap)

    def place(values: FloatArray, grid: FloatArray) -> tuple[NDArray[np.intp], FloatArray]:
        where = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
        index = where.astype(np.intp)
        return index, where - index

    i, s = place(forecast.purity, _PURITIES)
    j, t = place(10 * np.log10(forecast.noise / limit), _NOISE_DB)
    low, high = ((1 - t) * table[row, j] + t * table[row, j + 1] for row in (i, i + 1))
    return FrameErrors.of(np.exp((1 - s) * low + s * high), forecast.needs)


def errors_of(sent: ComplexSignalling, gains: Gains) -> FrameErrors:
    """The errors at each of these frames' gains, where every user sends, as in a sweep."""
    errors, lost = frame_errors(sent.code, Forecast.of(sent, gains)), unheard(gains)
    return FrameErrors(np.maximum(errors.fer, lost.any(axis=1)), np.maximum(errors.user_fer, lost))


def unheard(gains: Gains) -> NDArray[np.bool_]:
    """``(frames, users)``: where a user's gains are all zero."""
    runs = gains.reshape(*gains.shape[:3], -1)
    first = np.asarray(runs[:, 0, :, 0] == 0)
    return np.asarray(~runs.any(axis=(1, 3))) if first.any() else first


def draws(channel: MatrixChannel) -> int:
    """How many frames' gains to draw: about 0.05 s of planning, for an error rate within 5%."""
    users, antennas = channel.users, channel.antennas
    work = users**3 + users * antennas * (users + 3)
    if channel.is_wideband:
        return min(max(500_000 // work, 1024), 4096)
    return min(max(3_000_000 // work, 3072), 65536)


def noisiest_gains(sent: ComplexSignalling, channel: MatrixChannel, count: int) -> Tail:
    """A wideband channel's gains, by the mean deviation of their worst stage's noise."""
    return Tail(channel, lambda gains: _mean_deviation(Forecast.of(sent, gains).noise), count)


def _mean_deviation(noise: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(noise).mean(axis=-1).max(axis=-1))


def ranked_gains(sent: ComplexSignalling, channel: MatrixChannel, count: int) -> Tail:
    """The channel's gains, by the noise of their worst stage at about this power."""
    scales = tuple(round(scale / max(sent.scales), 4) for scale in sent.scales)
    snr_db = _SCORE_STEP_DB * round(sent.snr_db / _SCORE_STEP_DB)
    n = sent.code.n if channel.is_wideband else 0  # Flat links of all lengths share a ranking.
    return _ranked_gains(channel, count, snr_db, scales, sent.phases, sent.scheme, n)


@functools.lru_cache(maxsize=6)
def _ranked_gains(
    channel: MatrixChannel,
    count: int,
    snr_db: int,
    scales: tuple[float, ...],
    phases: tuple[complex, ...],
    scheme: str,
    n: int,
) -> Tail:
    def worst_noise(gains: Gains) -> FloatArray:
        if channel.is_wideband:
            numbers = np.multiply(scales, 64).tolist(), phases, 10 ** (snr_db / 20), 8, 16
            noise = equalise.forecast(gains, *numbers, scheme, n, backend())[1]
            return np.where(unheard(gains).any(axis=1), np.inf, _mean_deviation(noise))
        received = gains * (np.array(phases) * 10 ** (snr_db / 20))
        return np.asarray(equalise.successive_noise(received, scales, scheme)[0].max(axis=-1))

    return Tail(channel, worst_noise, count)


def mean_error_rate(
    sent: ComplexSignalling, channel: MatrixChannel, count: int | None = None
) -> float:
    """The frame error rate, as a mean over the fading."""
    tail = ranked_gains(sent, channel, count or draws(channel))
    return tail.mean(lambda gains: errors_of(sent, gains).fer)


def mean_user_rates(
    sent: ComplexSignalling, channel: MatrixChannel, count: int | None = None
) -> tuple[float, ...]:
    """Each user's error rate, as a mean over the fading."""
    tail = ranked_gains(sent, channel, count or draws(channel))
    return tuple(tail.means(lambda gains: errors_of(sent, gains).user_fer).tolist())


@functools.lru_cache(maxsize=4)
def outage_powers(channel: MatrixChannel, rates: tuple[float, ...]) -> Tail:
    """The channel's gains, by the least power that puts the rates inside the capacity region."""
    least = wideband_min_power if channel.is_wideband else mimo_min_power
    return Tail(channel, lambda gains: least(gains, rates), draws(channel))


def outage_power(channel: MatrixChannel, rates: tuple[float, ...], outage: float) -> float:
    """The least power at which the rates leave the capacity region no more often than this."""
    return outage_powers(channel, rates).quantile(min(max(outage, 1e-12), 0.999))
