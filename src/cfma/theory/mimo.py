"""Rates on the complex channel y = H·x + z, where H is antennas × users and z is CN(0, 1).

Rates are bits per complex sample here.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import equalise
from cfma._util import AnyArray, ComplexArray, FloatArray, refuse
from cfma.theory import arguments, joint
from cfma.theory.mmse import Mmse, source_weights
from cfma.theory.stages import least_limits

_MAX_BETA_RATIO = 1e10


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


def mimo_coefficients(
    h: ArrayLike, power: ArrayLike, scheme: str = "cfma", *, beta: ArrayLike | None = None
) -> ComplexArray:
    """The unimodular matrix A of Gaussian integers that makes the largest stage noise small.

    The search is that of a complex link's receiver: complex LLL with deep insertions. It is exact
    for two users, and nearly so for more. With ``"sic"`` it is exact, and A is a permutation.

    Args:
        h: H, ``(..., antennas, K)``, for up to 64 antennas and 8 users.
        power: Each user's P, linear. It broadcasts with the leading axes of ``h``.
        scheme: ``"cfma"`` or ``"sic"``.
        beta: β, ``(K,)``, real and nonzero. The default, all ones, suits equal rates, and
            β_k² = 2^R_k suits the rates R.

    Returns:
        ``(..., K, K)`` complex whole numbers. The rows are decoded in order.

    Examples:
        >>> from cfma import theory
        >>> print(abs(theory.mimo_coefficients([[1, 1j]], power=100)[0]))  # A sum comes first.
        [1. 1.]
    """
    received = _received(h, power)
    scheme = arguments.scheme(scheme, ("cfma", "sic"))
    return reduction(received, _scales(beta, received), scheme)[1]


def mimo_rates(
    h: ArrayLike,
    power: ArrayLike,
    scheme: str = "cfma",
    *,
    coefficients: ArrayLike | None = None,
    beta: ArrayLike | None = None,
) -> FloatArray:
    """Each user's rate with ideal codes, in bits per complex sample.

    The schemes are:

    - ``"cfma"``: `message_rates` for a complex channel, which is successive integer forcing. With
      P·A·B·(I + P·HᴴH)⁻¹·B·Aᴴ = U·diag(N)·Uᴴ and B = diag(β), R_k is the least of
      log₂(β_k²·P / N_l) over the sums l that user k takes part in.
    - ``"sic"``: successive cancellation, in the order that makes the least R_k − log₂ β_k² largest.
    - ``"mmse"``: each user alone, behind the linear MMSE filter.
    - ``"turns"``: each user alone for 1/K of the time, at K times the power.

    Args:
        h: H, ``(..., antennas, K)``, for up to 64 antennas and 8 users.
        power: Each user's P, linear. It broadcasts with the leading axes of ``h``.
        scheme: One of the above.
        coefficients: For ``"cfma"``, A: ``(..., K, K)`` Gaussian integers of full rank, in place of
            `mimo_coefficients`. Where a sum cannot be decoded at all, every rate is 0.
        beta: β, ``(K,)``, real and nonzero; all ones by default. The last two schemes ignore it.

    Returns:
        ``(..., K)`` rates.

    Examples:
        >>> from cfma import theory
        >>> for scheme in ("cfma", "sic", "mmse"):
        ...     print(scheme, sorted(theory.mimo_rates([[1, 1j]], 100, scheme).round(2).tolist()))
        cfma [1.0, 6.65]
        sic [0.99, 6.66]
        mmse [0.99, 0.99]
    """
    received = _received(h, power)
    scheme = arguments.scheme(scheme, ("cfma", "sic", "mmse", "turns"))
    scales, (*_, users) = _scales(beta, received), received.shape
    if coefficients is not None and scheme != "cfma":
        raise refuse("coefficients", coefficients, f"the scheme {scheme!r} takes none")
    if scheme == "turns":
        return np.asarray(np.log1p(users * column_powers(received)) / (users * math.log(2)))
    if scheme == "mmse":
        errors = _mmse(received, np.eye(users)).error_root
        return np.asarray(np.maximum(-np.log2(column_powers(errors.mT)), 0))
    if coefficients is None:
        noise, a = reduction(received, scales, scheme)
    else:
        a = arguments.gaussian_matrices(coefficients, users)
        arguments.batch_shape(h=received.shape[:-2], coefficients=a.shape[:-2])
        noise = _mmse(received, a * scales).deviations ** 2
    limits = np.log2(scales**2) - np.log2(np.maximum(noise, 1e-300))[..., None]
    return least_limits(np.where(a != 0, limits, np.inf))


def _scales(beta: ArrayLike | None, h: ComplexArray) -> FloatArray:
    users = h.shape[-1]
    scales = np.ones(users) if beta is None else arguments.beta(beta, users, batch=False)
    if np.abs(scales).max() > _MAX_BETA_RATIO * np.abs(scales).min():
        raise refuse("beta", beta, f"no two may differ by a factor of over {_MAX_BETA_RATIO:g}")
    return scales


def _mmse(received: ComplexArray, sums: AnyArray) -> Mmse:
    square = joint.fewest_antennas(received)
    return Mmse(source_weights(square, sums), square.shape[-2])


def reduction(
    received: ComplexArray, scales: FloatArray, scheme: str
) -> tuple[FloatArray, ComplexArray]:
    """The stage noises N_l/P and the matrix A that a scheme's receiver finds for the gains H·√P."""
    *batch, antennas, users = received.shape
    flat = np.ascontiguousarray(received.reshape(-1, antennas, users))
    unit = float(np.abs(scales).max())
    noise, a = equalise.successive_noise(flat, (np.abs(scales) / unit).tolist(), scheme)
    signed = a * np.sign(scales) + 0.0 if scheme == "cfma" else a
    return noise.reshape(*batch, users) * unit**2, signed.reshape(*batch, users, users)
