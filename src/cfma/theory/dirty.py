"""The two-user dirty channel: the search behind Theorem 5, Theorem 6, and the outer bound."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, integer, refuse
from cfma.theory import arguments
from cfma.theory.arguments import IntArray
from cfma.theory.capacity import awgn_capacity
from cfma.theory.evolution import evolve, populate
from cfma.theory.solve import Solution
from cfma.theory.stages import Stages

# No other matrix does better once β is free. For fixed γ_k/β_k, the error covariance is that of a
# clean channel, with each user's rates shifted. In its Case III the first two matrices reach the
# whole pentagon. Otherwise the dominant face is under half a bit wide, while a coefficient of 2
# or more costs its user a whole bit, so that cancellation beats it.
_MATRICES = np.array([[[1, 1], [0, 1]], [[1, 1], [1, 0]], [[1, 0], [0, 1]], [[0, 1], [1, 0]]])
_LEAST_WEIGHT = 1e-6  # A user with no share must still have a rate that is not negative.


@dataclass(frozen=True, eq=False)
class DirtySolution(Solution):
    """A `Solution` on the dirty channel.

    Attributes:
        gamma: γ, ``(2,)``: how much of its interference each user subtracts.

    Examples:
        >>> from cfma import theory
        >>> best = theory.optimize_dirty([1, 1], 100, interference=[10, 0])
        >>> print(best.gamma != 0)
        [ True False]
    """

    gamma: FloatArray


class _DirtyProblem:
    """Theorem 5 in the paper's units, where the gains are 1 and the powers are P_k = h_k²·P.

    A point of the search is (ln(β₂/β₁), γ₁/β₁, γ₂/β₂).
    """

    def __init__(self, gains: ArrayLike, power: float, interference: ArrayLike) -> None:
        self.h = arguments.gains(gains, 2, 2)
        self.power = arguments.one_power(power, self.h)
        self.q = arguments.interference(interference, 2, batch=False)
        if np.abs(self.h).min() < 1e-15:
            raise refuse("gains", gains, "both must be nonzero (at least 1e-15)")
        self.p = np.maximum(self.h**2 * self.power, 1e-30)

    def score(self, point: FloatArray, matrices: IntArray, weights: FloatArray) -> FloatArray:
        """The least R_k / weight_k. Negative rates are kept, to lead the search uphill."""
        (p1, p2), (q1, q2) = self.p, self.q
        ratio, g1, g2 = np.exp(np.clip(point[0], -30, 30)), point[1], point[2]
        z1, z2 = matrices[..., 0, 0], matrices[..., 0, 1] * ratio  # a_k·β_k
        total = 1 + p1 + p2 + q1 + q2
        alpha = (z1 * (p1 + g1 * q1) + z2 * (p2 + g2 * q2)) / total
        first = (
            alpha**2
            + p1 * (alpha - z1) ** 2
            + p2 * (alpha - z2) ** 2
            + q1 * (alpha - z1 * g1) ** 2
            + q2 * (alpha - z2 * g2) ** 2
        )
        # N₁·N₂ is a Gram determinant. Expanded into positive terms, it is exact at any power.
        v1, v2 = 1 + g1**2 * (q1 / p1), 1 + g2**2 * (q2 / p2)
        product = (v1 * v2 + q1 * (1 - g1) ** 2 * v2 + q2 * (1 - g2) ** 2 * v1) / total
        signals = p1, p2 * ratio**2  # β_k²·P_k
        second = product * signals[0] * signals[1] / first
        rates = []
        for k, signal in enumerate(signals):
            noise = np.maximum(first * matrices[..., 0, k], second * matrices[..., 1, k])
            rates.append(np.log2(signal / noise) / (2 * weights[..., k]))
        return np.asarray(np.minimum(*rates))

    def search(self, weights: FloatArray, seed: int, restarts: int) -> list[DirtySolution]:
        """The best design along each of the rays ``weights``, ``(rays, 2)``."""
        rng = np.random.default_rng(integer("seed", seed, 0, 2**64 - 1))
        rays = np.maximum(weights / weights.max(axis=1, keepdims=True), _LEAST_WEIGHT)
        matrices = np.repeat(_MATRICES, restarts, axis=0)
        # Outside this box, a user of the first sum has a negative rate.
        middle = np.log(self.p[0] / self.p[1])
        low = np.array([(middle - np.log1p(self.p[0])) / 2, 0, 0])
        high = np.array([(middle + np.log1p(self.p[1])) / 2, 2, 2])

        def run(population: FloatArray, a: IntArray, steps: int) -> tuple[FloatArray, FloatArray]:
            return evolve(lambda x: self.score(x, a, rays[:, None, None]), population, steps, rng)

        population = populate(low, high, (len(rays), len(matrices)), rng)
        population, scores = run(population, matrices[:, None], 150)
        # The populations have each settled on one optimum. Only the leading ones are finished.
        leading = np.argsort(-scores.max(axis=-1), axis=1, kind="stable")[:, :8]
        population = np.take_along_axis(population, leading[None, :, :, None], axis=2)
        population, scores = run(population, matrices[leading][:, :, None], 450)
        designs = []
        for ray, ray_scores in enumerate(scores):
            island, member = np.unravel_index(ray_scores.argmax(), ray_scores.shape)
            point = population[:, ray, island, member]
            designs.append(self.design(matrices[leading[ray, island]], point))
        return designs

    def design(self, coefficients: IntArray, point: FloatArray) -> DirtySolution:
        """A point of the search in the library's units, with its rates computed afresh."""
        ratio = math.exp(np.clip(point[0], -30, 30)) if coefficients[0].all() else 1.0
        scales = np.array([1, ratio])
        unit = self.h[0]
        beta, gamma = scales * self.h / unit, np.where(self.q > 0, scales * point[1:] / unit, 0.0)
        rates = Stages(self.h, np.asarray(self.power), coefficients, beta, self.q, gamma).rates()
        return DirtySolution(coefficients.copy(), beta, rates, gamma)


def optimize_dirty(
    gains: ArrayLike,
    power: float,
    interference: ArrayLike,
    *,
    proportion: ArrayLike = (1, 1),
    seed: int = 0,
) -> DirtySolution:
    """The A, β and γ with the best equal rates under Theorem 5, by a seeded global search.

    It covers a = (1, 1) and cancellation, each in both orders; no other matrix does better. As both
    interferences grow, the rates fall to 0 (Lemma 2), and `single_sum_rate` takes over.

    Args:
        gains: (h₁, h₂), nonzero. The paper's P_k is h_k²·P.
        power: P, linear.
        interference: (Q₁, Q₂), as received.
        proportion: The ratio R₁ : R₂ in which the rates are raised.
        seed: Of the search.

    Returns:
        The design and its `message_rates`. One user may have more than its proportion.

    Examples:
        >>> from cfma import theory
        >>> print(theory.optimize_dirty([1, 1], 100, interference=[10, 10]).rates.round(2))
        [1.88 1.88]
    """
    channel = _DirtyProblem(gains, power, interference)
    weights = arguments.per_user("proportion", proportion, 2, batch=False)
    if weights.min() < 0 or not weights.any():
        raise refuse("proportion", proportion, "neither may be negative, nor both zero")
    return channel.search(weights[None], seed, restarts=24)[0]


def dirty_region(
    gains: ArrayLike, power: float, interference: ArrayLike, *, points: int = 61, seed: int = 0
) -> FloatArray:
    """The region of Theorem 5, with no time sharing: `optimize_dirty` along ``points`` rays.

    Returns:
        ``(points, 2)`` achievable pairs on its boundary, from the R₂ axis to the R₁ axis.
        ``points`` is from 2 to 1000.

    Examples:
        >>> from cfma import theory
        >>> theory.dirty_region([1, 1], 100, interference=[10, 10], points=3).round(1).tolist()
        [[0.0, 3.3], [1.9, 1.9], [3.3, 0.0]]
    """
    channel = _DirtyProblem(gains, power, interference)
    angles = np.linspace(0, np.pi / 2, integer("points", points, 2, 1000))
    rays = np.stack([np.sin(angles), np.sin(angles[::-1])], axis=-1) * awgn_capacity(channel.p)
    rates = np.array([design.rates for design in channel.search(rays, seed, restarts=8)])
    # A design found for one ray may also be the best for another.
    lengths = np.divide(
        rates,
        rays[:, None],
        out=np.full((len(rays), *rates.shape), np.inf),
        where=rays[:, None] > 0,
    )
    return np.asarray(lengths.min(axis=-1).max(axis=-1)[:, None] * rays)


def _received(gains: ArrayLike, power: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The lesser and the greater of P₁ and P₂."""
    h = arguments.gains(gains, 2, 2)
    p = arguments.power(power, h)
    return p * (h * h).min(), p * (h * h).max()


def single_sum_rate(gains: ArrayLike, power: ArrayLike) -> FloatArray:
    """The R₁ + R₂ of Theorem 6, at any interference, in the shape of ``power``.

    One user sends at this rate while the other only cancels its own interference. They divide
    the rate by taking turns.

    Args:
        gains: (h₁, h₂).
        power: P, linear, of any shape.

    Examples:
        >>> from cfma import theory
        >>> print(theory.single_sum_rate([1, 1], power=100).round(3))
        3.326
    """
    weak, strong = _received(gains, power)
    balanced = np.log2((1 + weak + strong) / (2 + (np.sqrt(strong) - np.sqrt(weak)) ** 2)) / 2
    apart = np.sqrt(weak * strong) - weak >= 1
    return np.where(apart, awgn_capacity(weak), np.maximum(balanced, 0))[()]


def dirty_outer_bound(gains: ArrayLike, power: ArrayLike) -> FloatArray:
    """½·log₂(1 + min P_k), which bounds R₁ + R₂ **as both interferences grow without limit**.

    At finite interference, Theorem 5 can exceed it, and the clean capacity region is the bound.

    Args:
        gains: (h₁, h₂).
        power: P, linear, of any shape.

    Examples:
        >>> from cfma import theory
        >>> print(theory.dirty_outer_bound([1, 2], power=15).round(6))
        2.0
    """
    return awgn_capacity(_received(gains, power)[0])[()]
