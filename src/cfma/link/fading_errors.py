"""The predicted error rate of a complex link: of one frame, and as a mean over the fading."""

import functools
import math
import weakref

import numpy as np
from numpy.typing import NDArray

from cfma._core import fading
from cfma._util import FloatArray
from cfma.channel import Gains, MatrixChannel, Tail
from cfma.codes import Code
from cfma.link.transmission import Transmission
from cfma.theory import mimo_min_power

# Where a codeword's errors are tabulated: its noise in dB over the lattice's Poltyrev limit, and
# the purity Σ share² of the users' own signals in that noise.
_NOISE_DB = np.linspace(-12, 2, 71)
_PURITIES = np.linspace(0, 1, 5)
_SCORE_STEP_DB = 2  # The powers at which the gains are ranked.

_TABLES: "weakref.WeakKeyDictionary[Code, tuple[float, FloatArray]]" = weakref.WeakKeyDictionary()


def plan_spec(sent: Transmission, inputs: int, silent: int = 0) -> fading.PlanSpec:
    """What the core needs to plan a frame. ``silent`` has a bit for each user."""
    assert sent.phases is not None
    amplitude, frac_bits = math.sqrt(sent.power), sent.code.frac_bits
    return fading.PlanSpec(
        inputs, sent.scales, sent.phases, amplitude, frac_bits, sent.scheme, silent
    )


def _table(code: Code) -> tuple[float, FloatArray]:
    """The Poltyrev limit, and log(−log(1 − p)) for a codeword's error rate p."""
    if code not in _TABLES:
        limit = math.pow(4, code.fine_lattice(0).log2_volume / code.n) / (2 * math.pi * math.e)
        row, noises = (1,) * len(code.message_bits), limit * 10 ** (_NOISE_DB / 10)
        rates = [
            [code.stage_error_rate(row, noise, np.sqrt([purity])) for noise in noises.tolist()]
            for purity in _PURITIES.tolist()
        ]
        _TABLES[code] = limit, np.log(-np.log1p(-np.clip(rates, 1e-300, 1 - 1e-15)))
    return _TABLES[code]


def frame_errors(
    code: Code, noise: FloatArray, purity: FloatArray, counted: NDArray[np.bool_] | bool = True
) -> FloatArray:
    """Each frame's error rate, from its stages' noises on I or Q and their purities."""
    limit, table = _table(code)

    def place(values: FloatArray, grid: FloatArray) -> tuple[NDArray[np.intp], FloatArray]:
        where = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
        index = where.astype(np.intp)
        return index, where - index

    (i, s), (j, t) = place(purity, _PURITIES), place(10 * np.log10(noise / limit), _NOISE_DB)
    low, high = ((1 - t) * table[row, j] + t * table[row, j + 1] for row in (i, i + 1))
    # Each stage has two codewords, I and Q.
    return np.asarray(-np.expm1(-2 * (np.exp((1 - s) * low + s * high) * counted).sum(axis=-1)))


def errors_of(sent: Transmission, gains: Gains) -> FloatArray:
    """The error rate at each of these ``(frames, antennas, users)`` gains."""
    spec = plan_spec(sent, gains.shape[1])
    _, noise, purity = spec.plans(gains.astype(np.complex128), np.ones(len(gains)), 0, 1)
    return frame_errors(sent.code, noise, purity)


def draws(channel: MatrixChannel) -> int:
    """As many gains as can be planned in about 0.05 s. They give an error rate to about 5%."""
    users, antennas = channel.users, channel.antennas
    return min(max(3_000_000 // (users**3 + users * antennas * (users + 3)), 3072), 65536)


def ranked_gains(sent: Transmission, channel: MatrixChannel, count: int) -> Tail:
    """The channel's gains, by the noise of their worst stage at about this power."""
    scales = tuple(round(scale / max(sent.scales), 4) for scale in sent.scales)
    snr_db = _SCORE_STEP_DB * round(sent.snr_db / _SCORE_STEP_DB)
    assert sent.phases is not None
    return _ranked_gains(channel, count, snr_db, scales, sent.phases, sent.scheme)


@functools.lru_cache(maxsize=6)
def _ranked_gains(
    channel: MatrixChannel,
    count: int,
    snr_db: int,
    scales: tuple[float, ...],
    phases: tuple[complex, ...],
    scheme: str,
) -> Tail:
    def worst_noise(gains: Gains) -> FloatArray:
        received = gains * (np.array(phases) * 10 ** (snr_db / 20))
        return np.asarray(fading.successive_noise(received, scales, scheme, 1)[0].max(axis=-1))

    return Tail(channel, worst_noise, count)


def mean_error_rate(sent: Transmission, channel: MatrixChannel, count: int | None = None) -> float:
    """The frame error rate, as a mean over the fading."""
    tail = ranked_gains(sent, channel, count or draws(channel))
    return tail.mean(functools.partial(errors_of, sent))


@functools.lru_cache(maxsize=4)
def outage_powers(channel: MatrixChannel, rates: tuple[float, ...]) -> Tail:
    """The channel's gains, by the least power that puts the rates inside the capacity region."""
    return Tail(channel, lambda gains: mimo_min_power(gains, rates), draws(channel))


def outage_power(channel: MatrixChannel, rates: tuple[float, ...], outage: float) -> float:
    """The least power at which the rates leave the capacity region no more often than this."""
    return outage_powers(channel, rates).quantile(min(max(outage, 1e-12), 0.999))
