"""The capacity region of the Gaussian multiple access channel."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, InfeasibleError
from cfma.theory import arguments

LN4 = math.log(4)


def awgn_capacity(snr: FloatArray | float) -> FloatArray:
    """½·log₂(1 + snr)."""
    return np.asarray(np.log1p(snr) / LN4)


def sum_capacity(gains: ArrayLike, power: ArrayLike) -> FloatArray:
    """C_sum = ½·log₂(1 + P·‖h‖²), in the shape of ``power``.

    Args:
        gains: h, ``(K,)``.
        power: P, linear, of any shape.

    Examples:
        >>> from cfma import theory
        >>> print(theory.sum_capacity([1, -1], power=[1.5, 7.5]).round(6))
        [1. 2.]
    """
    h = arguments.gains(gains)
    return awgn_capacity(arguments.power(power, h) * (h @ h))[()]


def min_power(gains: ArrayLike, rates: ArrayLike) -> float:
    """The least linear power P that puts ``rates`` inside the capacity region.

    It is the largest (4^R(S) − 1) / ‖h_S‖² over the sets S of users, and infinite if a user with
    no gain has a rate.

    Args:
        gains: h, ``(K,)``.
        rates: ``(K,)``, in bits per real sample.

    Examples:
        >>> from cfma import theory
        >>> round(theory.min_power([1, 1], rates=[1, 1]), 6)
        7.5
    """
    h = arguments.gains(gains)
    r = arguments.rates(rates, h.size, batch=False)
    strength, r = (h * h)[r > 0], r[r > 0]
    if not strength.all():
        return math.inf
    # 4^R is convex, so the worst set holds every user above some number of bits per unit of gain.
    order = np.argsort(strength / r)
    with np.errstate(over="ignore"):
        needs = np.expm1(LN4 * r[order].cumsum()) / strength[order].cumsum()
    return float(needs.max(initial=0.0))


def capacity_region(gains: ArrayLike, power: ArrayLike) -> FloatArray:
    """The boundary of the two-user pentagon, ``(..., 4, 2)``, from the R₂ axis to the R₁ axis.

    Args:
        gains: (h₁, h₂).
        power: P, linear, of any shape.

    Examples:
        >>> from cfma import theory
        >>> theory.capacity_region([1, 2], power=3).round(2).tolist()
        [[0.0, 1.85], [0.15, 1.85], [1.0, 1.0], [1.0, 0.0]]
    """
    h = arguments.gains(gains, 2, 2)
    p = arguments.power(power, h)
    first, second, both = (awgn_capacity(p * g) for g in (*(h * h), h @ h))
    zero = np.zeros_like(p)
    corners = [(zero, second), (both - second, second), (first, both - first), (first, zero)]
    return np.moveaxis(np.array(corners), (0, 1), (-2, -1))


def _subset_sums(values: list[float]) -> list[float]:
    sums = [0.0]
    for value in values:
        sums += [total + value for total in sums]
    return sums


class Polymatroid:
    """The capacity region as one limit for each set of users, indexed by its bit mask."""

    MAX_USERS = 8

    def __init__(self, h: FloatArray, power: float) -> None:
        self.snr = _subset_sums((h * h * power).tolist())
        self.limits = [math.log1p(snr) / LN4 for snr in self.snr]

    def headroom(self, rates: list[float]) -> list[float]:
        """The max-min fair additions that take ``rates`` to the dominant face.

        The least is negative if the rates lie outside the region.
        """
        room = [c - r for c, r in zip(self.limits, _subset_sums(rates), strict=True)]
        added = [0.0] * len(rates)
        rising = len(room) - 1
        while rising:
            step, tight = min(
                (left / (mask & rising).bit_count(), mask)
                for mask, left in enumerate(room)
                if mask & rising
            )
            added = [x + step * (rising >> k & 1) for k, x in enumerate(added)]
            room = [left - step * (mask & rising).bit_count() for mask, left in enumerate(room)]
            rising &= ~tight
        return added

    def fraction(self, rates: list[float]) -> float:
        """The largest fraction of ``rates``, at most 1, that lies inside the region."""
        pairs = zip(self.limits, _subset_sums(rates), strict=True)
        return min((limit / total for limit, total in pairs if total > limit), default=1.0)


def unreachable(
    rates: list[float], power: float, fraction: float, reason: str = "outside the capacity region"
) -> InfeasibleError:
    """The error for ``rates`` of which only ``fraction`` can be reached."""
    wanted = ", ".join(f"{rate:.10g}" for rate in rates)
    # Rounded down, so that these rates can be asked for as they stand.
    offer = ", ".join(f"{math.floor(fraction * rate * 1e4) / 1e4:g}" for rate in rates)
    return InfeasibleError(
        f"at power {power:g}, rates ({wanted}) are {reason}; "
        f"in the same proportion, ({offer}) is reachable"
    )
