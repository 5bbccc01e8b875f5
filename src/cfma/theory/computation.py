"""Theorem 1: the rates at which one integer sum can be decoded."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, refuse
from cfma.theory import arguments
from cfma.theory.arguments import IntArray

_MAX_WORK = 25_000_000  # Candidates times users in `best_coefficients`: about a second.
_CHUNK = 1 << 14


def _noise(h: FloatArray, power: FloatArray, scaled: FloatArray) -> FloatArray:
    """N/P for the sum with ã = ``scaled``, as squares that cannot cancel at high power."""
    weight = (scaled @ h) / (1 + power * (h @ h))  # α/P
    mismatch = (weight * power)[..., None] * h - scaled
    return np.asarray(power * weight**2 + (mismatch**2).sum(axis=-1))


def computation_rates(
    gains: ArrayLike, power: ArrayLike, a: ArrayLike, beta: ArrayLike
) -> FloatArray:
    """The computation rates of Theorem 1, with ã_k = β_k·a_k::

        R_k = [½·log₂(β_k² / (‖ã‖² − P·(h·ã)² / (1 + P·‖h‖²)))]⁺

    The formula is evaluated for every user, although one with a_k = 0 is not in the sum and may
    send at any rate.

    Args:
        gains: h, ``(K,)``.
        power: P, linear, of any shape.
        a: The sum's ``(K,)`` integer coefficients.
        beta: β, ``(..., K)``, nonzero.

    Returns:
        ``(..., K)`` rates in bits per real sample.

    Examples:
        >>> from cfma import theory
        >>> print(theory.computation_rates([1, 2**0.5], 4, a=[1, 1], beta=[1, 1.4]).round(3))
        [1.067 1.553]
    """
    h = arguments.gains(gains)
    p = arguments.power(power, h)
    vector = arguments.vector(a, h.size)
    scales = arguments.beta(beta, h.size)
    arguments.batch_shape(power=p.shape, beta=scales.shape[:-1])
    return np.maximum(np.log2(scales**2 / _noise(h, p, vector * scales)[..., None]) / 2, 0)


def best_coefficients(gains: ArrayLike, power: float, beta: ArrayLike | None = None) -> IntArray:
    """The nonzero integer vector a with the least noise, and so the best `computation_rates`.

    The search is exact. The noise is the least of α² + P·‖α·h − ã‖² over α, so the best vector is
    a unit vector, or α·h/β rounded for some α below √N. Every such rounding is tried.

    Args:
        gains: h, ``(K,)``.
        power: P, linear. A search of over 2.5e7/K candidates is refused; with gains and β near 1,
            that takes a power above 1e10 for 16 users.
        beta: β, ``(K,)``. The default, all ones, is plain compute-and-forward.

    Returns:
        ``(K,)`` integers, of which the first nonzero one is positive.

    Examples:
        >>> from cfma import theory
        >>> print(theory.best_coefficients([1, 2**0.5], power=1000))
        [2 3]
    """
    h = arguments.gains(gains)
    p = np.asarray(arguments.one_power(power, h))
    scales = np.ones(h.size) if beta is None else arguments.beta(beta, h.size, batch=False)
    units = _noise(h, p, np.diag(scales))
    best, least = np.eye(h.size)[units.argmin()], units.min()

    # Hermite's bound on the shortest vector of a lattice, whose constant is at most 1 + K/4.
    log_determinant = np.log(scales**2).sum() - np.log1p(p * (h @ h))
    reach = math.sqrt(p * min(least, (1 + h.size / 4) * math.exp(log_determinant / h.size)))
    slopes = h / scales
    counts = np.floor(reach * np.abs(slopes) + 0.5)
    if counts.sum() * h.size > _MAX_WORK or counts.max() > arguments.MAX_COEFFICIENT:
        raise refuse(
            "power",
            power,
            f"with these gains and β the search has {counts.sum():.3g} candidates, and it takes at "
            f"most {min(_MAX_WORK // h.size, arguments.MAX_COEFFICIENT):.3g}",
        )
    # The rounding changes wherever an entry crosses a half: try one α between each two crossings.
    crossings = [(np.arange(n) + 0.5) / abs(s) for n, s in zip(counts, slopes, strict=True) if n]
    edges = np.unique(np.concatenate([*crossings, [reach]]))
    alphas = (edges[:-1] + edges[1:]) / 2
    for start in range(0, alphas.size, _CHUNK):
        candidates = np.rint(alphas[start : start + _CHUNK, None] * slopes)
        noise = np.where(candidates.any(axis=1), _noise(h, p, candidates * scales), np.inf)
        if noise.min() < least:
            best, least = candidates[noise.argmin()], noise.min()
    return np.asarray(best * np.sign(best[best != 0][0]), np.int64)
