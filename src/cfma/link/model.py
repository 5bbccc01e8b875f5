"""The numbers of a link: what its transmitters send, and each receiver's integer filters."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cfma._checks import FloatArray
from cfma.link.code import Code, Matrix, Reading

if TYPE_CHECKING:
    from cfma.theory.stages import Filters

TAP_ONE = 1 << 15
MAX_TAP = 2**31 - 1
FULL_SCALE = 6.0
"""The int16 range of the samples, in deviations of the received signal. Clipping breaks a frame."""
_WRAP_ABOVE = 1e5  # The received power from which a single sum's samples wrap and do not saturate.

Taps = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Signal:
    """What the transmitters do, and all that every receiver knows of it.

    Attributes:
        scales: β_k·√P, with its sign. The power is P where its square is the second moment.
        cancellation: γ_k/β_k, which does not change with the power.
        is_relay: The receiver returns its sums, and not the messages.
    """

    code: Code
    seed: int
    scheme: str
    snr_db: float
    scales: tuple[float, ...]
    interference: tuple[float, ...] | None
    cancellation: tuple[float, ...]
    is_relay: bool

    @property
    def users(self) -> int:
        return len(self.scales)

    @property
    def power(self) -> float:
        return math.pow(10, self.snr_db / 10)

    @property
    def beta(self) -> FloatArray:
        return np.asarray(np.divide(self.scales, math.sqrt(self.power)))

    @property
    def gamma(self) -> FloatArray:
        return self.beta * self.cancellation

    def filters(self, gains: tuple[float, ...], coefficients: Matrix) -> "Filters":
        """The MMSE filters of a receiver."""
        from cfma.theory import filters

        return filters(gains, self.power, coefficients, self.beta, self.interference, self.gamma)

    def readings(self, coefficients: Matrix) -> list[Reading]:
        """The outputs of a receiver."""
        read = self.code.sum_readings if self.is_relay else self.code.message_readings
        return read(coefficients)

    def sources(self, gains: tuple[float, ...], coefficients: Matrix) -> FloatArray:
        """y and then each dithered sum A_l·v, as weights on independent sources of variance 1."""
        level = np.sqrt(self.interference or np.zeros(self.users))
        received = np.concatenate([np.multiply(gains, math.sqrt(self.power)), level, [1.0]])
        a = np.array(coefficients)
        sums = np.hstack([a * self.scales, a * self.gamma * level, np.zeros((len(a), 1))])
        return np.vstack([received, sums])


@dataclass(frozen=True)
class Decoding:
    """One receiver.

    Attributes:
        input_step: The amplitude of one count of the samples.
        taps: For each stage, in Q15: the tap of the samples, then that of each earlier sum.
        wrap_gain: Not None where one sum is decoded under strong interference. Floating-point
            samples times this are the stage's estimate in counts, of which only the value mod the
            lattice matters.
        fer: The predicted frame error rate.
    """

    gains: tuple[float, ...]
    coefficients: Matrix
    input_step: float
    taps: Taps
    wrap_gain: float | None
    fer: float


def integer_taps(
    signal: Signal, gains: tuple[float, ...], coefficients: Matrix
) -> tuple[float, Taps, float | None]:
    """`Decoding.input_step`, `taps` and `wrap_gain` for these gains."""
    filters = signal.filters(gains, coefficients)
    received = float(np.square(signal.sources(gains, coefficients)[0]).sum())
    step = FULL_SCALE * math.sqrt(received) / 2**15
    unit = 2.0**signal.code.frac_bits
    weights = np.column_stack([filters.alpha * unit * step, -filters.lam])
    rows = np.clip(np.rint(weights * TAP_ONE), -MAX_TAP, MAX_TAP).astype(np.int64).tolist()
    taps = tuple(tuple(row[: stage + 1]) for stage, row in enumerate(rows))
    wraps = len(coefficients) == 1 and signal.interference is not None and received > _WRAP_ABOVE
    return step, taps, float(filters.alpha[0]) * unit if wraps else None


def stage_noise(signal: Signal, decoding: Decoding) -> FloatArray:
    """Each stage's noise variance N_l with the integer taps, all rounding included."""
    return np.asarray(_noise_terms(signal, decoding).sum(axis=1))


def _noise_terms(signal: Signal, decoding: Decoding) -> FloatArray:
    """For each stage, the variance that each of `Signal.sources` adds, then that of rounding."""
    sources = signal.sources(decoding.gains, decoding.coefficients)
    unit = 2.0**signal.code.frac_bits
    noise = []
    for stage, taps in enumerate(decoding.taps):
        weights = np.array(taps) / TAP_ONE
        # The samples are rounded once, and each product of a later stage twice.
        rounding = weights[0] ** 2 + 1 + 2 * stage
        weights[0] /= decoding.input_step * unit
        if decoding.wrap_gain is not None:
            weights[0], rounding = decoding.wrap_gain / unit, 1
        # What a user rounds comes in with the weight of its v.
        mix = np.append(weights[1:], -1) @ decoding.coefficients[: stage + 1]
        rounding += mix**2 @ signal.code.roundings(np.array(signal.cancellation) != 0)
        error = weights @ sources[: stage + 1] - sources[stage + 1]
        noise.append([*error**2, rounding / (12 * unit**2)])
    return np.array(noise)


def any_fails(rates: list[float]) -> float:
    """The probability that at least one of these independent events happens."""
    return 1.0 if max(rates) >= 1 else -math.expm1(sum(math.log1p(-rate) for rate in rates))


def error_rate(signal: Signal, decoding: Decoding, noise_factor: float = 1.0) -> float:
    """The predicted frame error rate, with each stage's noise variance times ``noise_factor``."""
    terms = _noise_terms(signal, decoding)
    noise = terms.sum(axis=1)
    shares = terms[:, : signal.users] / noise[:, None]
    rates = signal.code.stage_error_rates(
        decoding.coefficients, decoding.taps, noise * noise_factor, shares
    )
    return any_fails(rates)


def tuned(signal: Signal, gains: tuple[float, ...], coefficients: Matrix) -> Decoding:
    """The receiver that is matched to this signal and these gains."""
    parts = gains, coefficients, *integer_taps(signal, gains, coefficients)
    return Decoding(*parts, error_rate(signal, Decoding(*parts, 1.0)))
