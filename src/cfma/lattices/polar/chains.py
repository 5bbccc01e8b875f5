"""Chains of nested polar lattices, ranked by density evolution."""

import functools

import numpy as np
from numpy.typing import NDArray

from cfma._util import FloatArray
from cfma.lattices.polar.density import LOG_SIGMAS, error_table

Profile = NDArray[np.uint8]

SHAPING_ERROR = 0.12
"""The error probability that ranks positions for shaping; the gain is flat from 0.05 to 0.2."""
LIST_SHAPING_ERROR = 0.2
"""The same for links with lists, which can use positions that are less reliable."""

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

    def profile(self, steps: int, start: Profile | None = None, top: int = 255) -> Profile:
        """The lattice ``steps`` steps above ``start``, which is Zⁿ by default.

        No position passes the level ``top``, so there must be room for the steps under it.
        """
        base = np.zeros(self.n, np.uint8) if start is None else start
        keys = self._keys + base.astype(np.int64) * self.n

        def doublings(bound: int) -> NDArray[np.int64]:
            return np.asarray(np.clip(-((keys - bound) // self.n), 0, top - base))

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
