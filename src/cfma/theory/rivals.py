"""The usual ways to share the channel: cancellation, time sharing, splitting and slots."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, refuse
from cfma.theory import arguments
from cfma.theory.arguments import IntArray
from cfma.theory.capacity import LN4, Polymatroid, awgn_capacity, min_power, unreachable
from cfma.theory.stages import TOLERANCE


@dataclass(frozen=True, eq=False)
class TimeSharing:
    """Successive cancellation in several orders, each for a part of the time.

    Attributes:
        orders: ``(m, K)``, the users in decoding order, for at most K orders.
        fractions: ``(m,)``, each order's share of the time.
        rates: ``(K,)``, the average rates.

    Examples:
        >>> from cfma import theory
        >>> sorted(theory.time_sharing([1, 1], 7.5, rates=[1, 1]).orders.tolist())
        [[0, 1], [1, 0]]
    """

    orders: IntArray
    fractions: FloatArray
    rates: FloatArray


@dataclass(frozen=True, eq=False)
class RateSplitting:
    """At most 2K − 1 virtual users, in the order in which they are decoded and cancelled.

    Attributes:
        owners: ``(m,)``, the user that sends each.
        powers: ``(m,)``, their transmit powers. Each user's add up to P.
        virtual_rates: ``(m,)``, their rates.
        rates: ``(K,)``, each user's total.

    Examples:
        >>> from cfma import theory
        >>> print(theory.rate_splitting([1, 2**0.5], 4, rates=[0.9, 0.9]).owners)
        [1 0 1]
    """

    owners: IntArray
    powers: FloatArray
    virtual_rates: FloatArray
    rates: FloatArray


def _peeled(snr: FloatArray) -> FloatArray:
    """The rates of signals decoded in order, each with the later ones as noise."""
    later = np.zeros_like(snr)
    later[..., :-1] = snr[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return awgn_capacity(snr / (1 + later))


def cancellation_rates(gains: ArrayLike, power: ArrayLike, order: ArrayLike) -> FloatArray:
    """The corner of the capacity region that decoding the users in ``order`` reaches.

    Returns:
        ``(..., K)`` rates by user, for ``power`` of any shape.

    Examples:
        >>> from cfma import theory
        >>> print(theory.cancellation_rates([1, 2], power=3, order=[1, 0]).round(6))
        [1. 1.]
    """
    h = arguments.gains(gains)
    p = arguments.power(power, h)
    users = arguments.per_user("order", order, h.size, batch=False)
    if sorted(users) != list(range(h.size)):
        raise refuse("order", order, f"it must name each user from 0 to {h.size - 1} once")
    return _peeled(p[..., None] * h[users.astype(int)] ** 2)[..., users.argsort()]


def _on_face(
    gains: ArrayLike, power: float, rates: ArrayLike
) -> tuple[FloatArray, float, FloatArray]:
    """The checked gains and power, and ``rates`` raised evenly to the dominant face."""
    h = arguments.gains(gains, most=Polymatroid.MAX_USERS)
    p = arguments.one_power(power, h)
    wanted = arguments.rates(rates, h.size, batch=False)
    region = Polymatroid(h, p)
    room = region.headroom(wanted.tolist())
    if min(room) < -TOLERANCE:
        raise unreachable(wanted.tolist(), p, region.fraction(wanted.tolist()))
    return h, p, wanted + room


def time_sharing(gains: ArrayLike, power: float, rates: ArrayLike) -> TimeSharing:
    """Decoding orders and their shares of the time that reach ``rates``, for 1 to 8 users.

    Raises:
        InfeasibleError: The rates are outside the capacity region.

    Examples:
        >>> from cfma import theory
        >>> print(theory.time_sharing([1, 1], 7.5, rates=[1, 1]).fractions.round(6))
        [0.5 0.5]
    """
    from scipy.optimize import nnls

    h, p, target = _on_face(gains, power, rates)
    orders = np.array(list(itertools.permutations(range(h.size))))
    corners = np.take_along_axis(_peeled(p * h[orders] ** 2), orders.argsort(axis=1), axis=1)
    # Every corner has the same sum rate, so shares that match the rates add up to 1.
    shares = nnls(corners.T, target)[0] if corners.any() else np.ones(1)
    used = np.flatnonzero(shares > 1e-13)
    fractions = shares[used] / shares[used].sum()
    return TimeSharing(orders[used], fractions, fractions @ corners[used])


def _window(free: FloatArray, start: float, width: float) -> FloatArray:
    """The part of each interval in ``free`` within a window on their joined length."""
    lengths = free[:, 1] - free[:, 0]
    offsets = (lengths.cumsum() - lengths)[:, None]
    edges = free[:, :1] + (np.array([start, start + width]) - offsets)
    return np.asarray(np.clip(edges, free[:, :1], free[:, 1:]))


def rate_splitting(gains: ArrayLike, power: float, rates: ArrayLike) -> RateSplitting:
    """Virtual users that reach ``rates`` by cancellation alone, for 1 to 8 users.

    Stack the received powers on top of the noise: a layer from u to v carries ½·log₂(v/u) bits.
    Each user in turn slides a window of its own power along the layers still free, until the
    window carries its rate. What is left always suffices for the other users.

    Raises:
        InfeasibleError: The rates are outside the capacity region.

    Examples:
        >>> from cfma import theory
        >>> print(theory.rate_splitting([1, 2**0.5], 4, rates=[0.9, 0.9]).powers.round(2))
        [3.73 4.   0.27]
    """
    from scipy.optimize import brentq

    h, p, target = _on_face(gains, power, rates)
    snr = h * h * p

    def surplus(start: float, free: FloatArray, user: int) -> float:
        low, high = _window(free, start, snr[user]).T
        return float(awgn_capacity((high - low) / (1 + low)).sum() - target[user])

    free = np.array([[0, snr.sum()]])
    layers = []
    for user in np.argsort(snr, kind="stable"):
        start = max(float(np.diff(free).sum() - snr[user]), 0.0)
        if surplus(0.0, free, user) <= 1e-13:
            start = 0.0
        elif surplus(start, free, user) < -1e-13:
            start = brentq(surplus, 0, start, (free, user), xtol=1e-300, maxiter=2000)
        taken = _window(free, start, snr[user])
        layers += [(low, high - low, user) for low, high in taken if high - low > 1e-12 * snr[user]]
        free = np.stack([free[:, 0], *taken.T, free[:, 1]], axis=-1).reshape(-1, 2)
    _, widths, users = np.reshape(sorted(layers, reverse=True), (-1, 3)).T
    owners = users.astype(np.int64)
    powers = p * widths / np.bincount(owners, widths, h.size)[owners]
    virtual = _peeled(powers * h[owners] ** 2)
    return RateSplitting(
        owners, powers, virtual, np.bincount(owners, virtual, h.size).astype(float)
    )


def orthogonal_rates(gains: ArrayLike, power: ArrayLike, fractions: ArrayLike) -> FloatArray:
    """The rates when user k has the fraction τ_k of the time to itself, at power P/τ_k.

    Args:
        gains: h, ``(K,)``.
        power: The average power P, linear, of any shape.
        fractions: τ, ``(..., K)``, which add up to at most 1.

    Examples:
        >>> from cfma import theory
        >>> print(theory.orthogonal_rates([1, 1], 7.5, fractions=[0.5, 0.5]).round(6))
        [1. 1.]
    """
    h = arguments.gains(gains)
    p = arguments.power(power, h)
    shares = arguments.bounded("fractions", fractions, h.size, 1, batch=True)
    if (shares.sum(axis=-1) > 1 + 1e-12).any():
        raise refuse("fractions", fractions, "they must add up to at most 1")
    arguments.batch_shape(power=p.shape, fractions=shares.shape[:-1])
    return shares * awgn_capacity(p[..., None] * h * h / np.maximum(shares, 1e-200))


def orthogonal_min_power(gains: ArrayLike, rates: ArrayLike) -> float:
    """The least average power at which some `orthogonal_rates` reach ``rates``.

    Args:
        gains: h, ``(K,)``.
        rates: ``(K,)``, in bits per real sample.

    Examples:
        >>> from cfma import theory
        >>> round(theory.orthogonal_min_power([1, 2**0.5], rates=[0.9, 0.9]), 3)
        4.236
    """
    from scipy.optimize import brentq

    floor = min_power(gains, rates)
    if floor in (0, math.inf):
        return floor
    h = arguments.gains(gains)
    r = arguments.rates(rates, h.size, batch=False)
    strength, nats = (h * h)[r > 0], LN4 * r[r > 0]

    def spare_time(log_power: float) -> float:
        """A slot of length nats/x needs the power (nats/h²)·(eˣ − 1)/x: solve for x."""
        levels = log_power + np.log(strength / nats)
        if levels.min() <= 0:
            return -1.0
        x = 2 * levels  # At or above the root of a convex function, where Newton's steps are safe.
        for _ in range(20):
            tail = -np.expm1(-x)
            x -= (x + np.log(tail / x) - levels) / np.clip(1 / tail - 1 / x, 0.5, 1)
        return max(1 - float((nats / x).sum()), -1.0)

    low = math.log(floor)
    if spare_time(low) >= -1e-12:
        return floor
    # Slots in proportion to the rates are one choice, so their power bounds the best.
    total = nats.sum()
    high = total + math.log(-math.expm1(-total) / total * (nats / strength).max())
    return math.exp(brentq(spare_time, low, high + 1e-6, xtol=1e-14))
