"""Makes a `Link` from a code and the layout that it was built for."""

import dataclasses
import math

import numpy as np

from cfma._checks import FloatArray
from cfma.link import model
from cfma.link.code import Code
from cfma.link.layout import Layout, Point
from cfma.link.link import Link

_WRAP_DEVIATIONS = 6.5


def largest_sum(point: Point, layout: Layout, scales: FloatArray) -> float:
    """The magnitude that the dithered sums which feed later stages all but never exceed."""
    powers = 0.0 if point.request.interference is None else point.request.interference
    variances = scales**2 * (1 + layout.cancellation**2 * powers / point.power)
    rows = [row for matrix in layout.matrices for row in matrix[:-1]]
    return _WRAP_DEVIATIONS * math.sqrt(max((np.square(r) @ variances for r in rows), default=0))


def assemble(point: Point, layout: Layout, code: Code, scales: FloatArray, snr_db: float) -> Link:
    """The link of this code, whose users have the ``scales`` β_k·√P."""
    request = point.request
    gains = [tuple(row) for row in request.gains.tolist()]
    signal = model.Signal(
        code=code,
        seed=request.seed,
        scheme=request.scheme,
        snr_db=snr_db,
        scales=tuple(scales.tolist()),
        interference=None,
        cancellation=(0.0,) * request.users,
        is_relay=request.is_relay,
    )
    if request.interference is not None:
        cancellation = layout.cancellation
        if not point.varies_gamma(layout.matrices):
            alpha = signal.filters(gains[0], layout.matrices[0]).alpha[0]
            cancellation = alpha / (signal.beta * layout.matrices[0][0])
        signal = dataclasses.replace(
            signal,
            interference=tuple(request.interference.tolist()),
            cancellation=tuple(np.where(request.interference > 0, cancellation, 0.0).tolist()),
        )
    receivers = zip(gains, layout.matrices, strict=True)
    return Link(signal, tuple(model.tuned(signal, h, matrix) for h, matrix in receivers))
