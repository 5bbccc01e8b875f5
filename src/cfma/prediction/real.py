"""The predicted noise and error rate of a real-valued link's receiver, with all its rounding."""

from dataclasses import dataclass

import numpy as np

from cfma._util import FloatArray
from cfma.channel import RealChannel
from cfma.codes import TAP_ONE, Matrix, RealSignalling
from cfma.prediction.codes import any_fails, error_model

Taps = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class RoundedFilters:
    """The integer arithmetic by which one receiver estimates its sums.

    Attributes:
        channel: The one that it is matched to.
        coefficients: The matrix A, with a row for each stage.
        input_step: The amplitude of one count of the samples.
        taps: For each stage, in Q15: the tap of the samples, then that of each earlier sum.
        wrap_gain: Not None where one sum is decoded under strong interference. Floating-point
            samples times this are the stage's estimate in counts, of which only the value mod the
            lattice matters.
    """

    channel: RealChannel
    coefficients: Matrix
    input_step: float
    taps: Taps
    wrap_gain: float | None


def stage_noise(sent: RealSignalling, design: RoundedFilters) -> FloatArray:
    """Each stage's noise variance N_l with the integer taps, all rounding included."""
    return np.asarray(_noise_terms(sent, design).sum(axis=1))


def _noise_terms(sent: RealSignalling, design: RoundedFilters) -> FloatArray:
    """For each stage, the variance that each of the channel's sources adds, then rounding."""
    a = np.array(design.coefficients)
    sources = design.channel.sources(
        sent.power, a * sent.scales, a * sent.gamma * design.channel.levels
    )
    unit = 2.0**sent.code.frac_bits
    noise = []
    for stage, taps in enumerate(design.taps):
        weights = np.array(taps) / TAP_ONE
        # The samples are rounded once, and each product of a later stage twice.
        rounding = weights[0] ** 2 + 1 + 2 * stage
        weights[0] /= design.input_step * unit
        if design.wrap_gain is not None:
            weights[0], rounding = design.wrap_gain / unit, 1
        # What a user rounds comes in with the weight of its v.
        mix = np.append(weights[1:], -1) @ design.coefficients[: stage + 1]
        rounding += mix**2 @ sent.code.roundings(np.array(sent.precoding) != 0)
        error = weights @ sources[: stage + 1] - sources[stage + 1]
        noise.append([*error**2, rounding / (12 * unit**2)])
    return np.array(noise)


def error_rate(sent: RealSignalling, design: RoundedFilters, noise_factor: float = 1.0) -> float:
    """The predicted frame error rate, with each stage's noise variance times ``noise_factor``."""
    terms = _noise_terms(sent, design)
    noise = terms.sum(axis=1)
    shares = terms[:, : sent.users] / noise[:, None]
    model = error_model(sent.code)
    rates = model.stage_error_rates(design.coefficients, design.taps, noise * noise_factor, shares)
    return any_fails(rates)
