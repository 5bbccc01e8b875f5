"""The error rate of a polar lattice whose samples each have their own noise, and are weighed by it.

The interleaver spreads the runs over the lattice, so each level is treated as the Gaussian channel
of the same mean capacity. Density evolution has tabulated that channel already.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from cfma._core import equalise
from cfma._util import FloatArray
from cfma.codes import PolarCode
from cfma.lattices.polar import LOG_SIGMAS, Profile, error_table
from cfma.prediction import cascades

LEVELS = 8  # Those that a fine lattice can have, and the one above them where all is rounded.

_FINER = 4  # Points for each row of density evolution's table.
GRID = np.linspace(LOG_SIGMAS[0], LOG_SIGMAS[-1], _FINER * (len(LOG_SIGMAS) - 1) + 1)
"""The log₂ σ, in steps of a level, at which errors are tabulated here."""

# The core bins a variance by the bits of its float: 64 bins an octave, from 2⁻²⁴ to 2²⁴.
_BIN_SHIFT, _FIRST_BIN, _BINS = 17, (127 - 24) << 6, 48 << 6
_LOG_ERRORS = np.linspace(-40, 8, 193)


@functools.cache
def _shortfalls() -> tuple[FloatArray, FloatArray]:
    """Some log₂ σ, and the logarithm of 1 − the capacity of the mod-2 channel at each."""
    log_sigmas = np.linspace(-5, 1, 385)
    y, points = (np.arange(512) + 0.5)[:, None] / 512, np.arange(-24, 25)
    shortfalls = []
    for variance in 4.0**log_sigmas:
        densities = np.exp(-np.square(y - points) / (2 * variance)) + 1e-300
        even, odd = densities[:, ::2].sum(axis=1), densities[:, 1::2].sum(axis=1)
        shortfalls.append(even @ np.log1p(odd / even) / even.sum() / math.log(2))
    return log_sigmas, np.log(shortfalls)


def shortfall(log_sigma: FloatArray) -> FloatArray:
    """1 − the capacity of the mod-2 channel."""
    return np.asarray(np.exp(np.interp(log_sigma, *_shortfalls())))


@functools.lru_cache(maxsize=4)
def _binned(levels: tuple[float, ...]) -> FloatArray:
    """For each bin of variances, its `shortfall` at each of these levels."""
    middles = (2 * (_FIRST_BIN + np.arange(_BINS, dtype=np.int32)) + 1) << (_BIN_SHIFT - 1)
    log_sigma = np.log2(middles.view(np.float32), dtype=np.float64)[:, None] / 2
    return shortfall(log_sigma - levels)


def even_noise(noise: FloatArray, levels: tuple[float, ...]) -> FloatArray:
    """At each level, the log₂ σ of the even noise that has the same capacity as an uneven one.

    ``noise`` holds ``(..., runs)`` variances, in units of the lattice's grid.
    """
    means = equalise.binned_means(noise, _binned(levels), _BIN_SHIFT, _FIRST_BIN)
    log_sigmas, logs = _shortfalls()
    return np.asarray(np.interp(np.log(means), logs, log_sigmas))


@functools.lru_cache(maxsize=2)
def fine_table(n: int) -> FloatArray:
    """Each position's error probability at each of `GRID`, by cubic interpolation."""
    curves = np.log(-np.log(error_table(n)))  # On this scale they are close to straight.
    padded = np.vstack([2 * curves[0] - curves[1], curves, 2 * curves[-1] - curves[-2]])
    table = np.empty((len(GRID), n))
    table[::_FINER] = curves
    for step in range(1, _FINER):
        t = step / _FINER
        outer = (2 - t) * padded[:-3] + (1 + t) * padded[3:]
        inner = (1 - t) * curves[:-1] + t * curves[1:]
        bend = t * (1 - t) / 6 * ((2 - t) * (2 * curves[:-1] - curves[1:]) - outer)
        bend += t * (1 - t) / 6 * (1 + t) * (2 * curves[1:] - curves[:-1])
        table[step::_FINER] = np.clip(inner + bend, curves[1:], curves[:-1])
    return np.asarray(np.exp(-np.exp(table)))


def grid_places(log_sigma: FloatArray) -> tuple[NDArray[np.intp], FloatArray]:
    """The point of `GRID` below each value, and its share of the way to the next."""
    place = np.clip((log_sigma - GRID[0]) / (GRID[1] - GRID[0]), 0, len(GRID) - 1 - 1e-9)
    below = place.astype(np.intp)
    return below, place - below


def level_curves(profile: Profile, top: int) -> FloatArray:
    """For each level and each of `GRID`, the logarithm of the errors that it expects.

    Those from ``top`` up count as none, since they only add a point of the shaping lattices.
    """
    levels = np.arange(LEVELS)[:, None]
    free = (profile <= levels) & (levels < top)
    return np.asarray(np.log(free @ fine_table(profile.size).T + 1e-300))


def plain_errors(curves: FloatArray, log_sigmas: FloatArray) -> FloatArray:
    """The errors that the plain decoder expects in a codeword, from ``(..., LEVELS)`` noises."""
    below, share = grid_places(log_sigmas)
    below += len(GRID) * np.arange(LEVELS)
    low, high = curves.take(below), curves.take(below + 1)
    return np.asarray(np.exp(low + share * (high - low)).sum(axis=-1))


@functools.lru_cache(maxsize=16)
def _list_curve(n: int, lists: cascades.Rungs, check_bits: int) -> FloatArray:
    errors = [cascades.cascade_errors(n, lists, check_bits, math.exp(x)) for x in _LOG_ERRORS]
    return np.asarray(np.maximum.accumulate(np.log(errors)))


def listed_errors(plain: FloatArray, n: int, lists: cascades.Rungs, check_bits: int) -> FloatArray:
    """−ln(1 − p) for a codeword after these lists, from the plain decoder's expected errors."""
    if not lists:
        return plain
    curve = _list_curve(n, lists, check_bits)
    return np.asarray(np.minimum(np.exp(np.interp(np.log(plain), _LOG_ERRORS, curve)), plain))


@functools.lru_cache(maxsize=16)
def _curves_of(code: PolarCode) -> FloatArray:
    return level_curves(code.books[0].fine, code.top)


def stage_errors(code: PolarCode, noise: FloatArray, cap: int | None = None) -> FloatArray:
    """−ln(1 − p) for one codeword, from ``(..., runs)`` variances on I or Q, on the grid."""
    lists, check = code.lists.up_to(cap or code.list_size), code.books[0].check
    plain = plain_errors(_curves_of(code), even_noise(noise, tuple(range(LEVELS))))
    return listed_errors(plain, code.n, lists, len(check.parity) if check else 0)
