"""Makes a `Link` from a code and the ideal design that it was built for."""

import dataclasses
import math

import numpy as np

from cfma._util import FloatArray
from cfma.channel import RealChannel
from cfma.codes import Code, RealSignalling
from cfma.link import Link, RealLink, matched_design, mmse_filters
from cfma.planning.ideal import IdealDesign, OperatingPoint

_WRAP_DEVIATIONS = 6.5


def largest_sum(point: OperatingPoint, ideal: IdealDesign, scales: FloatArray) -> float:
    """The magnitude that the dithered sums which feed later stages all but never exceed."""
    powers = 0.0 if point.request.interference is None else point.request.interference
    variances = scales**2 * (1 + ideal.precoding**2 * powers / point.power)
    rows = [row for matrix in ideal.matrices for row in matrix[:-1]]
    return _WRAP_DEVIATIONS * math.sqrt(max((np.square(r) @ variances for r in rows), default=0))


def assemble(
    point: OperatingPoint, ideal: IdealDesign, code: Code, scales: FloatArray, snr_db: float
) -> Link:
    """The link of this code, whose users have the ``scales`` β_k·√P."""
    request = point.request
    first = request.channels[0]
    sent = RealSignalling(
        code=code,
        seed=request.seed,
        scheme=request.scheme,
        snr_db=snr_db,
        scales=tuple(scales.tolist()),
        precoding=(0.0,) * request.users,
        is_relay=request.is_relay,
    )
    if first.informed is not None:
        precoding = ideal.precoding
        if not point.varies_gamma(ideal.matrices):
            alpha = mmse_filters(sent, RealChannel(first.gains), ideal.matrices[0]).alpha[0]
            precoding = alpha / (sent.beta * ideal.matrices[0][0])
        own = np.where(first.informed, precoding, 0.0)
        sent = dataclasses.replace(sent, precoding=tuple(own.tolist()))
    receivers = zip(request.channels, ideal.matrices, strict=True)
    designs = tuple(matched_design(sent, channel, matrix) for channel, matrix in receivers)
    return Link(RealLink(sent, designs))
