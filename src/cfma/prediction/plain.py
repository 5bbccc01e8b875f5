"""The error rate of a polar lattice under successive cancellation, from density evolution."""

import functools
import math

import numpy as np

from cfma._util import FloatArray
from cfma.lattices.polar import LOG_SIGMAS, Profile, error_table, position_errors


class ErrorCurve:
    """The predicted frame error rate of one lattice, as a function of the noise."""

    _refine_between = 1e-13, 5.0  # Expected errors. Outside them the table alone will do.

    def __init__(self, profile: Profile) -> None:
        table = error_table(profile.size)
        self._profile = profile
        self._levels = range(int(profile.min()), int(profile.max()) + 1)
        self._log_sums = [np.log(table @ (profile <= level)) for level in self._levels]

    def __call__(self, variance: float) -> float:
        """The error rate in Gaussian noise of this variance, in units of the grid."""
        return float(-np.expm1(-self.expected_errors(variance)))

    def expected_errors(self, variance: float) -> float:
        """The sum of the positions' error probabilities, each given that the earlier are right."""
        # Between the table's points, the logarithm is close to linear in 1/σ².
        rough = [
            math.exp(np.interp(-(4.0**level) / variance, -(4.0**-LOG_SIGMAS), log_sums))
            for level, log_sums in zip(self._levels, self._log_sums, strict=True)
        ]
        if not self._refine_between[0] < sum(rough) < self._refine_between[1]:
            return sum(rough)
        return sum(
            self._refined(level, variance) if share > sum(rough) / 100 else share
            for level, share in zip(self._levels, rough, strict=True)
        )

    def _refined(self, level: int, variance: float) -> float:
        """One level's share. For long frames the table alone can be out by a factor of 2."""
        n = self._profile.size
        place = float(
            np.interp(math.log2(variance) / 2 - level, LOG_SIGMAS, range(len(LOG_SIGMAS)))
        )
        row = min(int(place), len(LOG_SIGMAS) - 2)
        t, table = place - row, error_table(n)
        points = np.array([table[row], _errors_after(n, row), table[row + 1]])
        parabola = np.array([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
        curves = np.log(-np.log(points[:, self._profile <= level]))
        return float(np.exp(-np.exp(parabola @ curves)).sum())


@functools.cache
def _errors_after(n: int, row: int) -> FloatArray:
    """The positions' error probabilities halfway between a row of the table and the next."""
    return position_errors(n, 2.0 ** LOG_SIGMAS[row : row + 2].mean())
