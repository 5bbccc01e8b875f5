"""A receiver's plan for a real channel: its matrix, its integer filters and its error rate."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cfma._util import FloatArray
from cfma.channel import RealChannel
from cfma.codes import TAP_ONE, Matrix
from cfma.link.transmission import Transmission
from cfma.theory import Filters, filters

MAX_TAP = 2**31 - 1
FULL_SCALE = 6.0
"""The int16 range of the samples, in deviations of the received signal. Clipping breaks a frame."""
_WRAP_ABOVE = 1e5  # The received power from which a single sum's samples wrap and do not saturate.

Taps = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Plan:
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


def mmse_filters(sent: Transmission, channel: RealChannel, coefficients: Matrix) -> Filters:
    """The filters before they are rounded."""
    return filters(
        channel.gains, sent.power, coefficients, sent.beta, channel.interference, sent.gamma
    )


def integer_plan(sent: Transmission, channel: RealChannel, coefficients: Matrix) -> Plan:
    """The plan without its prediction, which takes far longer than the taps."""
    exact = mmse_filters(sent, channel, coefficients)
    received = channel.received_power(sent.power)
    step = FULL_SCALE * math.sqrt(received) / 2**15
    unit = 2.0**sent.code.frac_bits
    weights = np.column_stack([exact.alpha * unit * step, -exact.lam])
    rows = np.clip(np.rint(weights * TAP_ONE), -MAX_TAP, MAX_TAP).astype(np.int64).tolist()
    taps = tuple(tuple(row[: stage + 1]) for stage, row in enumerate(rows))
    wraps = len(coefficients) == 1 and channel.interference is not None and received > _WRAP_ABOVE
    wrap_gain = float(exact.alpha[0]) * unit if wraps else None
    return Plan(channel, coefficients, step, taps, wrap_gain, 1.0)


def matched_plan(sent: Transmission, channel: RealChannel, coefficients: Matrix) -> Plan:
    """The plan that decodes these sums from this channel."""
    plan = integer_plan(sent, channel, coefficients)
    return dataclasses.replace(plan, fer=error_rate(sent, plan))


def stage_noise(sent: Transmission, plan: Plan) -> FloatArray:
    """Each stage's noise variance N_l with the integer taps, all rounding included."""
    return np.asarray(_noise_terms(sent, plan).sum(axis=1))


def _noise_terms(sent: Transmission, plan: Plan) -> FloatArray:
    """For each stage, the variance that each of the channel's sources adds, then rounding."""
    a = np.array(plan.coefficients)
    sources = plan.channel.sources(
        sent.power, a * sent.scales, a * sent.gamma * plan.channel.levels
    )
    unit = 2.0**sent.code.frac_bits
    noise = []
    for stage, taps in enumerate(plan.taps):
        weights = np.array(taps) / TAP_ONE
        # The samples are rounded once, and each product of a later stage twice.
        rounding = weights[0] ** 2 + 1 + 2 * stage
        weights[0] /= plan.input_step * unit
        if plan.wrap_gain is not None:
            weights[0], rounding = plan.wrap_gain / unit, 1
        # What a user rounds comes in with the weight of its v.
        mix = np.append(weights[1:], -1) @ plan.coefficients[: stage + 1]
        rounding += mix**2 @ sent.code.roundings(np.array(sent.precoding) != 0)
        error = weights @ sources[: stage + 1] - sources[stage + 1]
        noise.append([*error**2, rounding / (12 * unit**2)])
    return np.array(noise)


def any_fails(rates: list[float]) -> float:
    """The probability that at least one of these independent events happens."""
    return 1.0 if max(rates) >= 1 else -math.expm1(sum(math.log1p(-rate) for rate in rates))


def error_rate(sent: Transmission, plan: Plan, noise_factor: float = 1.0) -> float:
    """The predicted frame error rate, with each stage's noise variance times ``noise_factor``."""
    terms = _noise_terms(sent, plan)
    noise = terms.sum(axis=1)
    shares = terms[:, : sent.users] / noise[:, None]
    rates = sent.code.stage_error_rates(plan.coefficients, plan.taps, noise * noise_factor, shares)
    return any_fails(rates)
