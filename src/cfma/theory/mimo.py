"""Rates on the complex channel y = H·x + z, where H is antennas × users and z is CN(0, 1).

Rates are bits per complex sample here.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import ComplexArray, FloatArray
from cfma.theory import arguments, joint


def column_powers(h: ComplexArray) -> FloatArray:
    """``(..., K)``: each user's ‖h_k‖² over the antennas."""
    return np.asarray((h.real**2 + h.imag**2).sum(axis=-2))


def _received(h: ArrayLike, power: ArrayLike) -> ComplexArray:
    """H·√P, checked and broadcast."""
    gains = arguments.gain_matrices("h", h)
    p = arguments.power(power, np.abs(gains).max(initial=0, keepdims=True))
    arguments.batch_shape(h=gains.shape[:-2], power=p.shape)
    return gains * np.sqrt(p)[..., None, None]


def mimo_sum_capacity(h: ArrayLike, power: ArrayLike) -> FloatArray:
    """The sum capacity log₂ det(I + P·HᴴH), in bits per complex sample.

    Args:
        h: H, ``(..., antennas, K)``, for up to 64 antennas and 8 users.
        power: Each user's P, linear. It broadcasts with the leading axes of ``h``.

    Examples:
        >>> from cfma import theory
        >>> print(theory.mimo_sum_capacity([[1, 1j], [1j, 1]], power=[0.5, 1.5]).round(6))
        [2. 4.]
    """
    singular = np.linalg.svd(_received(h, power), compute_uv=False)
    return np.asarray(np.log1p(singular**2).sum(axis=-1) / math.log(2))[()]


def mimo_min_power(h: ArrayLike, rates: ArrayLike) -> FloatArray:
    """The least linear power P that puts ``rates`` inside each matrix's capacity region.

    There, log₂ det(I + P·H_Sᴴ·H_S) ≥ R(S) for every set S of users. It is infinite where a user
    with no gain has a rate.

    Args:
        h: H, ``(..., antennas, K)``, for up to 64 antennas and 8 users.
        rates: ``(K,)``, in bits per complex sample.

    Returns:
        ``(...)`` powers.

    Examples:
        >>> from cfma import theory
        >>> print(theory.mimo_min_power([[1, 1j]], rates=[3, 3]).round(6))
        31.5
    """
    gains = arguments.gain_matrices("h", h)
    wanted = arguments.rates(rates, gains.shape[-1], batch=False)
    if not wanted.any():
        return np.zeros(gains.shape[:-2])[()]
    flat = gains.reshape(-1, *gains.shape[-2:])[..., wanted > 0]
    return joint.min_power(flat, wanted[wanted > 0]).reshape(gains.shape[:-2])[()]
