"""Chains of nested polar lattices, and their error rates, from density evolution."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from cfma._util import FloatArray
from cfma.lattices.polar.density import LOG_SIGMAS, error_table, position_errors

Profile = NDArray[np.uint8]

SHAPING_ERROR = 0.12
"""The error probability that ranks positions for shaping; the gain is flat from 0.05 to 0.2."""

# The last 1/_SPARSE of a level's positions are frozen together, so that no level is decoded for
# fewer. It costs 0.03 dB at the most.
_SPARSE = 200


class Chain:
    """An endless chain of lattices with index 2 at each step.

    Position i errs with probability ``error`` at log₂ σ = τ_i. Each step doubles the position whose
    τ_i + ℓ_i is least, since that one fails first as the noise grows.
    """

    def __init__(self, n: int, error: float) -> None:
        self.n = n
        tau = _thresholds(n, error)
        tau = np.minimum(tau, np.sort(tau)[-1 - n // _SPARSE])
        whole = np.floor(tau)
        rank = np.argsort(np.argsort(tau - whole, kind="stable"), kind="stable")
        # Distinct integers in the order of τ, to which each doubling adds n.
        self._keys = (whole - whole.min()).astype(np.int64) * n + rank

    def profile(self, steps: int, start: Profile | None = None) -> Profile:
        """The lattice ``steps`` steps above ``start``, which is Zⁿ by default."""
        base = np.zeros(self.n, np.uint8) if start is None else start
        keys = self._keys + base.astype(np.int64) * self.n

        def doublings(bound: int) -> NDArray[np.int64]:
            return np.asarray(np.maximum(-((keys - bound) // self.n), 0))

        low, high = 0, int(keys.max()) + steps + self.n
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if doublings(middle).sum() < steps else (low, middle)
        return (base + doublings(low)).astype(np.uint8)


@functools.lru_cache(maxsize=32)
def chain(n: int, error: float) -> Chain:
    """The `Chain` for these arguments, made once."""
    return Chain(n, error)


def _thresholds(n: int, error: float) -> FloatArray:
    """The log₂ σ at which each position's error probability reaches ``error``."""
    # On this scale the curves are close to straight.
    curves = np.log(-np.log(error_table(n)))
    target = np.log(-np.log(error))
    above = np.clip((curves > target).sum(axis=0), 1, len(LOG_SIGMAS) - 1)
    before, after = curves[above - 1, np.arange(n)], curves[above, np.arange(n)]
    share = np.clip((before - target) / np.maximum(before - after, 1e-12), 0, 1)
    return np.asarray(LOG_SIGMAS[above - 1] + share * (LOG_SIGMAS[1] - LOG_SIGMAS[0]))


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
