"""Cascades of lists: their rungs and their predicted error rate.

Each list's error rate is close to a power of U, as in `lists`. The weights are fitted by
bench/fit_cascade_errors.py. Each rung is also another chance for a wrong point to pass the check.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from cfma._util import FloatArray
from cfma.lattices.polar import Profile
from cfma.prediction.lists import UncoveredErrors
from cfma.prediction.plain import ErrorCurve

Rungs = tuple[int, ...]

_HALVED_LIST = 16
_HALVED_LENGTH = 4096

WEIGHTS = np.concatenate(
    [
        [-0.158, -3.85, 1.731, -0.045, -2.39, 0.382, -0.341, -0.359, -0.409],
        [0.0, 1.548, -0.159, -0.014, 0.318, -0.076, -0.021],
        [-0.105, -0.709],
    ]
)


def rungs(list_size: int) -> Rungs:
    """The lists that follow the plain decoder."""
    return (*(size for size in (4, 16, 64) if size < list_size), list_size)


def halved_list(n: int, lists: Rungs) -> int:
    """The size of the list that comes before the last and works on half the counts; 0 for none.

    The core has the same rule. It removes a floor from saturated LLRs, which in long frames
    reaches 1e-3 of the plain errors.
    """
    return min(lists[-1], _HALVED_LIST) if n >= _HALVED_LENGTH and len(lists) > 1 else 0


def position_error(n: int, plain: float) -> float:
    """The error probability that ranks positions, given the plain decoder's expected errors."""
    return 10 ** round(math.log10(min(1.5 * plain / n, 0.005)), 1)


@functools.cache
def _sizes(n: int, list_size: int) -> FloatArray:
    k, m = math.log2(list_size) / 4, math.log2(n / 1024) / 4
    has_halved = halved_list(n, rungs(list_size)) > 0
    return np.array([1, k, k * k, m, k * m, k * k * m, k * m * m, k**3, has_halved])


def terms(n: int, list_size: int, plain: float) -> FloatArray:
    """The terms whose weighted sum is the logarithm of a list's errors over the plain decoder's.

    They make a power law in ``plain``, which bends down where most frames have an error.
    """
    sizes, bend = _sizes(n, list_size), math.log1p(plain * math.pow(1024 / n, 0.3))
    return np.concatenate([sizes, sizes[:7] * math.log(plain), sizes[:2] * bend])


def list_misses(n: int, list_size: int, plain: float) -> float:
    """−ln of the probability that a list holds the point sent."""
    return plain and plain * math.exp(min(WEIGHTS @ terms(n, list_size, plain), 0))


def cascade_errors(n: int, lists: Rungs, check_bits: int, plain: float) -> float:
    """−ln(1 − fer) of a cascade, where the plain decoder expects ``plain`` errors."""
    reached, tried, misses = -math.expm1(-plain), 1, plain
    escapes = reached * 2.0**-check_bits
    for size in lists:
        if size == lists[-1]:
            escapes += reached * halved_list(n, lists) * 2.0**-check_bits
        misses = min(list_misses(n, size, plain), misses)
        missed = -math.expm1(-misses)
        # A list that misses the point offers all its new paths to the check, and one that finds it
        # only those that are nearer. The last list's misses are errors anyway.
        exposed = _nearer(n) * (reached - missed) + missed * (size != lists[-1])
        escapes += exposed * -math.expm1(-(size - tried) * 2.0**-check_bits)
        reached, tried = missed, size
    return min(misses + escapes, plain)


def _nearer(n: int) -> float:
    return 0.3 * math.sqrt(64 / n)


class PlainErrors(ErrorCurve):
    """An `ErrorCurve` that stays accurate where the plain decoder always fails."""

    _refine_between = 1e-13, 1e3


class CascadeErrorCurve(PlainErrors):
    """The frame error rate of a cascade, with a check of some bits on the ``covered`` digits."""

    def __init__(
        self, profile: Profile, lists: Rungs, covered: NDArray[np.bool_], check_bits: int
    ) -> None:
        super().__init__(profile)
        self._errors = functools.partial(cascade_errors, profile.size, lists, check_bits)
        self._uncovered = UncoveredErrors(profile, covered)

    def expected_errors(self, variance: float) -> float:
        plain = super().expected_errors(variance)
        return min(self._errors(plain) + self._uncovered(variance), plain)
