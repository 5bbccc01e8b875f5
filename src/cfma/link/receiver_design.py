"""The design of a real-valued link's receiver: its matrix, integer filters and error rate."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cfma._util import FloatArray
from cfma.channel import RealChannel
from cfma.codes import TAP_ONE, Matrix, RealSignalling
from cfma.prediction import any_fails, error_model
from cfma.theory import Filters, filters

MAX_TAP = 2**31 - 1
FULL_SCALE = 6.0
"""The int16 range of the samples, in deviations of the received signal. Clipping breaks a frame."""
_WRAP_ABOVE = 1e5  # The received power from which a single sum's samples wrap and do not saturate.

Taps = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class ReceiverDesign:
    """What one receiver does.

    Attributes:
        channel: The one that it is matched to.
        input_step: The amplitude of one count of the samples.
        taps: For each stage, in Q15: the tap of the samples, then that of each earlier sum.
        wrap_gain: Not None where one sum is decoded under strong interference. Floating-point
            samples times this are the stage's estimate in counts, of which only the value mod the
            lattice matters.
        fer: The predicted frame error rate.
    """

    channel: RealChannel
    coefficients: Matrix
    input_step: float
    taps: Taps
    wrap_gain: float | None
    fer: float


def mmse_filters(sent: RealSignalling, channel: RealChannel, coefficients: Matrix) -> Filters:
    """The filters before they are rounded."""
    return filters(
        channel.gains, sent.power, coefficients, sent.beta, channel.interference, sent.gamma
    )


def rounded_design(
    sent: RealSignalling, channel: RealChannel, coefficients: Matrix
) -> ReceiverDesign:
    """The design without its prediction, which takes far longer than the taps."""
    exact = mmse_filters(sent, channel, coefficients)
    received = channel.received_power(sent.power)
    step = FULL_SCALE * math.sqrt(received) / 2**15
    unit = 2.0**sent.code.frac_bits
    weights = np.column_stack([exact.alpha * unit * step, -exact.lam])
    rows = np.clip(np.rint(weights * TAP_ONE), -MAX_TAP, MAX_TAP).astype(np.int64).tolist()
    taps = tuple(tuple(row[: stage + 1]) for stage, row in enumerate(rows))
    wraps = len(coefficients) == 1 and channel.interference is not None and received > _WRAP_ABOVE
    wrap_gain = float(exact.alpha[0]) * unit if wraps else None
    return ReceiverDesign(channel, coefficients, step, taps, wrap_gain, 1.0)


def matched_design(
    sent: RealSignalling, channel: RealChannel, coefficients: Matrix
) -> ReceiverDesign:
    """The design that decodes these sums from this channel."""
    design = rounded_design(sent, channel, coefficients)
    return dataclasses.replace(design, fer=error_rate(sent, design))


def stage_noise(sent: RealSignalling, design: ReceiverDesign) -> FloatArray:
    """Each stage's noise variance N_l with the integer taps, all rounding included."""
    return np.asarray(_noise_terms(sent, design).sum(axis=1))


def _noise_terms(sent: RealSignalling, design: ReceiverDesign) -> FloatArray:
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


def error_rate(sent: RealSignalling, design: ReceiverDesign, noise_factor: float = 1.0) -> float:
    """The predicted frame error rate, with each stage's noise variance times ``noise_factor``."""
    terms = _noise_terms(sent, design)
    noise = terms.sum(axis=1)
    shares = terms[:, : sent.users] / noise[:, None]
    model = error_model(sent.code)
    rates = model.stage_error_rates(design.coefficients, design.taps, noise * noise_factor, shares)
    return any_fails(rates)
