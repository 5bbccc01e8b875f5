"""The capacity region of the complex multiple access channel with several antennas.

Rates R are inside it if log₂ det(I + P·H_Sᴴ·H_S) ≥ R(S) for every set S of users. That determinant
is a polynomial in P: the sum, over the subsets T of S, of P^|T| times the squared volume of T's
columns. So one table of volumes serves every set and every power. A set is its bit mask, and the
samples lie along the last axis.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cfma._util import ComplexArray, FloatArray

_DEPENDENT = 1e-28  # What rounding leaves of the power of a column that the others span.
_CHUNK_VALUES = 1 << 16
_SLACK = 1e-11  # Nats.


def min_power(h: ComplexArray, rates: FloatArray) -> FloatArray:
    """For each of the ``(samples, antennas, K)`` matrices, the least P for these positive rates."""
    users = len(rates)
    members = np.arange(1 << users)[:, None] >> np.arange(users) & 1
    with np.errstate(divide="ignore"):
        log_targets = np.log(np.expm1(members @ rates * math.log(2)))
    step = _CHUNK_VALUES >> users
    powers = np.empty(len(h))
    for start in range(0, len(h), step):
        log_volumes = _log_volumes(h[start : start + step])
        with np.errstate(over="ignore", divide="ignore"):
            powers[start : start + step] = np.exp(_log_power(log_volumes, log_targets))
    return powers


def fewest_antennas(h: ComplexArray) -> ComplexArray:
    """Gains with the same HᴴH, on which alone every rate depends, and no more rows than users."""
    return np.asarray(np.linalg.qr(h, mode="r")) if h.shape[-2] > h.shape[-1] else h


def _log_volumes(h: ComplexArray) -> FloatArray:
    """``(2^K, samples)``: log det(H_Tᴴ·H_T), by Gram–Schmidt down a tree of the sets T."""
    h = fewest_antennas(h)
    columns = np.ascontiguousarray(h.transpose(2, 1, 0))[:, None]  # User, set, antenna, sample.
    floors = _DEPENDENT * _power(columns)
    logs = np.zeros((1, len(h)))
    for floor in floors:
        first, rest = columns[0], columns[1:]
        power = _power(first)
        is_new = power > floor
        power = np.where(is_new, power, 1)
        logs = np.concatenate([logs, np.where(is_new, logs + np.log(power), -np.inf)])
        along = (rest * first.conj()).sum(axis=-2) / power
        columns = np.concatenate([rest, rest - along[:, :, None] * first], axis=1)
    logs[np.bitwise_count(np.arange(len(logs))) > h.shape[1]] = -np.inf
    return logs


def _power(vectors: ComplexArray) -> FloatArray:
    return np.asarray((vectors.real**2 + vectors.imag**2).sum(axis=-2))


def _log_power(log_volumes: FloatArray, log_targets: FloatArray) -> FloatArray:
    """Raise each sample's power to what its worst set needs, until no set is short."""
    sets = np.arange(len(log_volumes))
    sizes = np.bitwise_count(sets)
    all_heard = np.isfinite(log_volumes[sizes == 1]).all(axis=0)
    log_power, short = np.where(all_heard, -np.inf, np.inf), np.flatnonzero(all_heard)
    worst = np.full(len(short), sets[-1])
    while short.size:
        volumes = log_volumes[:, short]
        inside = np.where(sets[:, None] & ~worst, -np.inf, volumes)
        root = _root(inside[1:] - log_targets[worst], sizes[1:])
        rose = root > log_power[short]
        log_power[short[rose]] = root[rose]
        totals = np.exp(volumes + sizes[:, None] * log_power[short])
        totals[0] = 0
        for user in range(sizes[-1]):
            halves = totals.reshape(-1, 2, 1 << user, len(short))
            halves[:, 1] += halves[:, 0]
        room = np.log(totals[1:]) - log_targets[1:, None]
        again = rose & (room.min(axis=0) < -_SLACK)
        short, worst = short[again], room.argmin(axis=0)[again] + 1
    return log_power


def _root(logs: FloatArray, sizes: NDArray[np.uint8]) -> FloatArray:
    """The t at which exp(logs + sizes·t) adds up to 1 over the sets."""
    start = (-logs / sizes[:, None]).min(axis=0)  # No term exceeds 1 here, and one equals it.
    degrees = np.arange(1.0, sizes[-1] + 1)
    by_degree = (sizes == degrees[:, None]) @ np.exp(logs + sizes[:, None] * start)
    shift = np.zeros_like(start)
    for _ in range(8):  # The logarithm of the sum is convex, so Newton's steps fall to the root.
        terms = by_degree * np.exp(degrees[:, None] * shift)
        total = terms.sum(axis=0)
        shift -= np.log(total) * total / (degrees @ terms)
    return np.asarray(start + shift)
