"""The design of a real-valued link's receiver: its matrix, integer filters and error rate."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cfma.channel import RealChannel
from cfma.codes import TAP_ONE, Matrix, RealSignalling
from cfma.prediction import RoundedFilters, error_rate
from cfma.theory import Filters, filters

MAX_TAP = 2**31 - 1
FULL_SCALE = 6.0
"""The int16 range of the samples, in deviations of the received signal. Clipping breaks a frame."""
_WRAP_ABOVE = 1e5  # The received power from which a single sum's samples wrap and do not saturate.


@dataclass(frozen=True)
class ReceiverDesign(RoundedFilters):
    """One receiver's filters, and the frame error rate that is predicted for them."""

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
