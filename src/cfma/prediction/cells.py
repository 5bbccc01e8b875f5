"""The probability that noise leaves the Voronoi cell of a classical lattice.

A receiver's noise is partly Gaussian and partly the users' own signals, which are uniform on a cell
and so bounded. Taking all of it as Gaussian can overstate the error rate by orders of magnitude.

All facets of a shortest vector are alike, so the union bound needs the noise along one such vector
only. Its tail comes from the saddlepoint approximation, and a fitted factor takes out what the
union bound counts twice.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import FloatArray, erfc
from cfma.lattices import lattice


class _Facets(NamedTuple):
    kissing_number: int
    distance: float  # The packing radius.
    # With Gaussian noise a union bound U stands for U / (1 + overlap·U^exponent) errors. The two
    # constants are a least-squares fit to simulations from U = 3e-4 to 100, by
    # bench/fit_cell_errors.py.
    overlap: float
    exponent: float


_FACETS = {
    "Z": _Facets(2, 1 / 2, 0, 0),
    "A2": _Facets(6, 1 / 2, 0.17, 0.15),
    "D4": _Facets(24, math.sqrt(1 / 2), 0.73, 0.32),
    "E8": _Facets(240, math.sqrt(1 / 2), 1.88, 0.36),
    "BW16": _Facets(4320, math.sqrt(2), 3.23, 0.39),
    "Leech": _Facets(196560, math.sqrt(8), 7.0, 0.41),
}
_BINS = 24
_NEWTON_STEPS = 14


class _Cumulants(NamedTuple):
    """K(t) = log E exp(t·X) and its first two derivatives, as tables over t."""

    t: FloatArray
    value: FloatArray
    slope: FloatArray
    curvature: FloatArray


def _marginal(name: str) -> FloatArray:
    """The histogram of |X|: a uniform point of the cell along a shortest vector, over its reach."""
    if name == "Z":
        return np.full(_BINS, 1 / _BINS)
    cell = lattice(name)
    count = max(100_000 // cell.dim**2, 3000) * (4 if name == "A2" else 1)
    x = cell.mod(np.random.default_rng(0).random((count, cell.dim)) @ cell.generator)
    if name == "A2":
        along = x[:, 0]
    else:  # Each e_i ± e_j is the direction of a shortest vector.
        i, j = np.triu_indices(cell.dim, 1)
        along = np.concatenate([x[:, i] + x[:, j], x[:, i] - x[:, j]]) / math.sqrt(2)
    bins = (np.abs(along).ravel() * (_BINS / _FACETS[name].distance)).astype(np.intp)
    return np.bincount(np.minimum(bins, _BINS - 1), minlength=_BINS) / bins.size


@functools.cache
def _cumulants(name: str) -> _Cumulants:
    weights = _marginal(name)
    weights = np.concatenate([weights[::-1], weights]) / 2
    half = 1 / (2 * _BINS)
    centres = np.linspace(half - 1, 1 - half, 2 * _BINS)
    t = np.sinh(np.linspace(0, 14, 1500)) / 4
    tilted = weights * np.exp(t[:, None] * (centres - centres[-1]))
    total = np.maximum(tilted.sum(axis=1), 1e-300)
    mean = tilted @ centres / total
    variance = (tilted * (centres - mean[:, None]) ** 2).sum(axis=1) / total
    # X is a bin's centre plus a uniform offset, whose cumulant function is log(sinh s / s).
    s = np.maximum(t * half, 1e-4)
    decay = -np.expm1(-2 * s)
    return _Cumulants(
        t,
        np.log(total) + t * centres[-1] + s + np.log(decay / (2 * s)),
        mean + half * (2 / decay - 1 - 1 / s),
        variance + half**2 * (1 / s**2 - 4 * (1 - decay) / decay**2),
    )


def cell_error(name: str, weights: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the probability that Σ_k weights[k]·u_k + z is outside the lattice's Voronoi cell.

    Args:
        name: A classical lattice.
        weights: ``(..., K)``. The u_k are independent and uniform on the cell.
        variance: ``(...)``, positive: that of each coordinate of the Gaussian z.
    """
    facets = _FACETS[name]
    table = _cumulants(name)
    size = np.abs(weights)
    variance = variance / facets.distance**2

    def summed(values: FloatArray, order: int) -> FloatArray:
        terms = size**order * np.interp(size * tilt[..., None], table.t, values)
        return np.asarray(terms.sum(axis=-1))

    # K' is concave, so Newton's steps towards K'(tilt) = 1 rise and never overshoot.
    tilt = np.zeros(variance.shape)
    for _ in range(_NEWTON_STEPS):
        shortfall = 1 - summed(table.slope, 1) - variance * tilt
        tilt = tilt + shortfall / (summed(table.curvature, 2) + variance)
    exponent = tilt - summed(table.value, 0) - variance * tilt**2 / 2
    root = np.sqrt(2 * np.maximum(exponent, 1e-4))
    spread = tilt * np.sqrt(summed(table.curvature, 2) + variance)
    # Barndorff-Nielsen's r*. Its correction is 0/0 where the noise swamps the cell.
    shape = np.where(root > 0.3, spread / root, 1)
    deviations = root + np.log(shape) / root
    union = facets.kissing_number / 2 * erfc(deviations / math.sqrt(2))
    # `shape` is 1 for Gaussian noise. Bounded noise, for which it is less, seldom goes so far past
    # one facet that it crosses the next; the square fits simulations with self-noise.
    overlap = facets.overlap * shape**2
    return np.asarray(-np.expm1(-union / (1 + overlap * union**facets.exponent)))


def harmful(
    matrices: NDArray[np.int64],
    feedback: FloatArray,
    stage_scales: NDArray[np.int64],
    shaping: NDArray[np.int64],
) -> NDArray[np.bool_]:
    """For each stage, whether a sum that is off by a shortest vector changes any message.

    Where the gains are in the ratio of small integers, the later stages can follow the error to
    points that differ from those sent by shaping lattice points, and so have the same bits.

    Args:
        matrices: ``(..., L, K)``.
        feedback: ``(..., L, L)``, −λ: each stage's weights of the earlier sums.
        stage_scales: ``(..., L)``, the multiple of Λ in which each sum lies.
        shaping: ``(..., K)``.
    """
    stages, users = matrices.shape[-2:]
    if stages < users:
        return np.ones(stage_scales.shape, bool)
    # Column l holds the errors of all the sums after stage l goes wrong.
    errors = np.eye(stages) * stage_scales[..., None]
    for j in range(1, stages):
        scale = stage_scales[..., j, None]
        errors[..., j, :] += scale * np.rint((feedback[..., j, :, None] * errors).sum(-2) / scale)
    periods = np.linalg.solve(matrices, errors) / shaping[..., None]
    return np.asarray((np.abs(periods - np.rint(periods)) > 1e-6).any(axis=-2))
