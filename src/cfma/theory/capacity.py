"""The capacity region of the Gaussian multiple access channel."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._checks import FloatArray
from cfma.theory import _args

LN4 = math.log(4)


def awgn_capacity(snr: FloatArray | float) -> FloatArray:
    """½·log₂(1 + snr)."""
    return np.asarray(np.log1p(snr) / LN4)


def sum_capacity(gains: ArrayLike, power: ArrayLike) -> FloatArray:
    """C_sum = ½·log₂(1 + P·‖h‖²), in the shape of ``power``."""
    h = _args.gains(gains)
    return awgn_capacity(_args.power(power, h) * (h @ h))[()]


def min_power(gains: ArrayLike, rates: ArrayLike) -> float:
    """The least linear power P that puts ``rates`` inside the capacity region.

    It is the largest (4^R(S) − 1) / ‖h_S‖² over the sets S of users, and infinite if a user with
    no gain has a rate.
    """
    h = _args.gains(gains)
    r = _args.rates(rates, h.size, batch=False)
    strength, r = (h * h)[r > 0], r[r > 0]
    if not strength.all():
        return math.inf
    # 4^R is convex, so the worst set holds every user above some number of bits per unit of gain.
    order = np.argsort(strength / r)
    with np.errstate(over="ignore"):
        needs = np.expm1(LN4 * r[order].cumsum()) / strength[order].cumsum()
    return float(needs.max(initial=0.0))
