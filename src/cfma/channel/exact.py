"""Arithmetic whose last digits are the same on every machine, so that a seed gives the same gains.

IEEE 754 fixes the results of +, −, ×, ÷ and the square root. It does not fix those of a library's
exp and cos, of BLAS, or of NumPy's complex products, which may be fused.
"""

import decimal
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import channel
from cfma._util import ComplexArray, FloatArray, backend

Matrices = NDArray[np.complex64]

_UNEXPLAINED = 1e-7  # Of a variance of 1: as much as single precision loses anyway.


def power(base: float, exponent: float) -> float:
    """base ** exponent, for a positive base."""
    context = decimal.Context(prec=25, rounding=decimal.ROUND_HALF_EVEN, traps=[])
    return float(context.power(*map(context.create_decimal_from_float, (base, exponent))))


def phasors(turns: ArrayLike) -> ComplexArray:
    """exp(2πj·turns), to about 1e-15."""
    angle = (np.asarray(turns, np.float64) - np.rint(turns)) * (2 * math.pi)
    square, cosine, sine = angle * angle, np.ones_like(angle), np.ones_like(angle)
    for k in range(28, 0, -2):
        cosine = 1 - square * cosine / (k * (k - 1))
        sine = 1 - square * sine / (k * (k + 1))
    return np.asarray(cosine + 1j * (sine * angle))


def bessel_j0(turns: FloatArray) -> FloatArray:
    """J₀(2π·turns) for a row of values, as the mean of a cosine over the angles of arrival."""
    count = 16 + math.ceil(4 * np.abs(turns).max())
    arrivals = phasors((np.arange(count) + 0.5) / (2 * count)).real
    return np.array([math.fsum(row) / count for row in phasors(turns[:, None] * arrivals).real])


def modes(size: int, correlations: Callable[[int], FloatArray]) -> FloatArray:
    """As few rows F as give FᵀF = R, where R has a diagonal of ones and the given columns.

    This is Cholesky's method with pivots, which also takes a singular R.
    """
    rows: list[FloatArray] = []
    left = np.ones(size)
    while left[pivot := int(left.argmax())] > _UNEXPLAINED:
        column = correlations(pivot)
        for row in rows:
            column = column - row * row[pivot]
        rows.append(column / math.sqrt(left[pivot]))
        left = left - rows[-1] * rows[-1]
    return np.array(rows)


def product(left: Matrices, right: Matrices, out: Matrices | None = None) -> Matrices:
    """``left @ right``, as ``(count, rows, columns)``. Either may be one matrix for all."""
    left, right = (each if each.ndim == 3 else each[None] for each in (left, right))
    if out is None:
        count = len(right) if len(left) == 1 else len(left)
        out = np.empty((count, left.shape[1], right.shape[2]), np.complex64)
    channel.products(out, left, right, backend())
    return out
