"""The predicted error rate of the plain decoder followed by a single list.

Density evolution does not reach list decoding. But the list's error rate is close to a power of U,
the number of errors that density evolution expects of the plain decoder, wherever the lattice lies
in its chain. The power and the factor are fitted to measurements by bench/fit_list_errors.py.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cfma._util import FloatArray
from cfma.lattices.polar import Profile
from cfma.prediction.plain import ErrorCurve

_WEIGHTS = np.array(
    [
        [-0.275, -1.012, 0.059, 0.016, -0.663, 0.045, -0.073],
        [-0.045, 0.395, -0.031, -0.033, 0.082, -0.008, 0.023],
    ]
)


def cover(n: int) -> int:
    """The steps of the chain that a check covers, where there is room."""
    return round(max(0.2 * n, 4 * n**0.6))


def terms(n: int, list_size: int) -> FloatArray:
    """The terms of the fit: the factor's logarithm and the power less 1 are sums of these."""
    k, m = math.log2(list_size), math.log2(n / 1024) / 4
    return np.array([1, k, k * k, m, k * m, k * k * m, k * m * m])


def _power_law(n: int, list_size: int) -> tuple[float, float]:
    log_factor, extra_power = _WEIGHTS @ terms(n, list_size)
    return math.exp(log_factor), 1 + float(extra_power)


def plain_rate(n: int, list_size: int, fer: float) -> float:
    """The plain decoder's error rate where a list with a perfect check has the rate ``fer``."""
    factor, power = _power_law(n, list_size)
    return -math.expm1(-((-math.log1p(-fer) / factor) ** (1 / power)))


class UncoveredErrors:
    """The errors that a short cover lets pass: those that lie in the lattice at its end."""

    def __init__(self, profile: Profile, covered: NDArray[np.bool_]) -> None:
        self._curve = ErrorCurve(profile + covered.astype(np.uint8))
        self._shortfall = max(1 - int(covered.sum()) / cover(profile.size), 0)

    def __call__(self, variance: float) -> float:
        return self._shortfall and self._shortfall * self._curve.expected_errors(variance)


class ListErrorCurve(ErrorCurve):
    """The frame error rate with a list, and a check of some bits on the ``covered`` coordinates."""

    def __init__(
        self, profile: Profile, list_size: int, covered: NDArray[np.bool_], check_bits: int
    ) -> None:
        super().__init__(profile)
        self._factor, self._power = _power_law(profile.size, list_size)
        self._escaping = 2.0**-check_bits
        self._uncovered = UncoveredErrors(profile, covered)

    def expected_errors(self, variance: float) -> float:
        plain = super().expected_errors(variance)
        missed = -self._escaping * math.expm1(-plain) + self._uncovered(variance)
        return min(self._factor * math.pow(plain, self._power) + missed, plain)
