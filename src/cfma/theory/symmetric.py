"""Proposition 1: the symmetric capacity of K users with unit gains."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, InfeasibleError, integer
from cfma.theory import arguments
from cfma.theory.arguments import IntArray
from cfma.theory.solve import Solution, next_beta
from cfma.theory.stages import Stages, resolution

MAX_USERS = 32


def symmetric_threshold(users: int) -> float:
    """P*(K) = (2^K − 1)/K, the power at which the symmetric capacity is half a bit a user.

    Proposition 1 provably needs this much power. That it is also enough is only checked
    numerically, for the 2 to 32 users allowed here.

    Examples:
        >>> from cfma import theory
        >>> theory.symmetric_threshold(4)
        3.75
    """
    count = integer("users", users, 2, MAX_USERS)
    return float(2**count - 1) / count


def _beta(users: int, power: float) -> list[float]:
    growth = (1 + users * power) ** (1 / users)
    gain = math.sqrt(power)
    noise = alignment = 0.0
    scales = []
    for k in range(users):
        beta, noise = next_beta(noise, alignment, 1 + k * power, gain, growth)
        alignment += gain * beta
        scales.append(beta)
    return [1.0] + [beta / scales[0] for beta in scales[:0:-1]]


def solve_symmetric(users: int, power: ArrayLike) -> Solution:
    """The β of Proposition 1, which gives every user log₂(1 + K·P)/(2K) at unit gains.

    The matrix is a row of ones and then e₂ … e_K. For a common gain h, pass h²·P.

    Args:
        users: K, from 2 to 32.
        power: P, linear, of any shape. The result's ``beta`` and ``rates`` are ``(..., K)``.

    Raises:
        InfeasibleError: A power is below `symmetric_threshold`.

    Examples:
        >>> from cfma import theory
        >>> print(theory.solve_symmetric(4, power=15).beta.round(3))
        [1.    1.661 1.393 1.169]
    """
    threshold = symmetric_threshold(users)
    count = int(users)
    h = np.ones(count)
    p = arguments.power(power, h)
    coefficients: IntArray = np.eye(count, dtype=np.int64)
    coefficients[0] = 1
    beta: FloatArray = np.reshape([_beta(count, float(each)) for each in p.flat], (*p.shape, count))
    rates = Stages(h, p, coefficients, beta).rates()
    # The rates decide, so that nothing rests on the threshold being sufficient.
    short = rates.min(axis=-1) < np.log2(1 + count * p) / (2 * count) - resolution(count * p)
    failed = p[short | (p < threshold * (1 - 1e-12))]
    if failed.size:
        raise InfeasibleError(
            f"power is {failed[0]:.10g}; Proposition 1 reaches the symmetric capacity of {count} "
            f"users from power {threshold}"
        )
    return Solution(coefficients, beta, rates)
