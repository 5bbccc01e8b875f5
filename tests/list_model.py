"""The list quantizer's arithmetic, one frame at a time and without shortcuts.

A lattice point is u·G, with each u_i a multiple of 2^ℓ_i. Its digits are b_i = (u_i / 2^ℓ_i) mod 2.
A check gives each coordinate a column of up to 16 bits, and a point passes if the XOR of the
columns with b_i = 1 is zero.

Window. Let T be the largest ℓ_i, where a coordinate with a column counts as ℓ_i + 1. In a cascade T
is at least min(⌊mean ℓ⌋ + 3, 16 − frac_bits), which keeps most LLRs from saturating. The list works
on w, the top 8 bits of the sample mod 2^T. The bits below pass into the residual unchanged. A
stored value v, of w or of an LLR, stands for v + ½, so ~v negates it and no LLR is zero.

Levels. Level p runs from min ℓ to T − 1, with a step of s = 2^(8 − T + p) counts of w. Each path
has its own w. Position i is frozen where ℓ_i > p. In even noise the rules are these:

- Channel LLR: s/2 − 1 − max(e, ~e), where e is w wrapped into [−s, s).
- Sum of two bits: max(min(a, b), ~max(a, b)).
- Second bit: (b OR 1) + a, or + ~a if the sum is odd, saturating at −128 and 127.
- Frozen subtree: each negative LLR v at its root adds −2v − 1 to the metric. After every 64 LLRs
  and at the end, the least metric is subtracted from all.
- Free position: a path follows the sign of its LLR v for nothing, or goes against it for |2v + 1|.
- Survivors, up to 32 paths: the least metrics, in order. Ties go to those that follow, then to the
  earlier path.
- Survivors, over 32 paths: all under a threshold, which falls to the highest value at which they
  fit in the list. A frozen subtree or a new level puts it back to 1023.
- Dropping: a path is dropped when its metric reaches 1023, or if it goes against a saturated LLR.
- End of a level: w −= s·(bits·G), over the integers mod 256. D = Σ e(e + 1) with the new e is a
  path's exact squared distance, less a constant. The next level starts from ⌊(D − min D) / 2s⌋.
- Result: the path of least D among those that pass. If none does, the next rung starts afresh, and
  the last takes the least D of all. A tie goes to the first path, or over 32 paths to the residual
  whose unsigned bytes come first.

From n = 4096, a cascade of several lists has a rung before its last that works on w >> 1, with half
the steps and up to 16 paths, and then puts the lowest bit back. It is left out where the lowest
level's step is under 4 counts, and with weighted LLRs.

No rule depends on the value of a bit, so adding a lattice point to the input changes no residual.
"""

import numpy as np

DROPPED = 1023
SATURATED = 255
PENALTY_ROWS = 64
SHORT_LIST = 32
KNOWN = 127


def wrap(values, period):
    return (values + period // 2) % period - period // 2


def coordinates(points):
    """Return u such that points = u·G, over the integers."""
    if points.shape[-1] == 1:
        return points
    left, right = np.split(points, 2, axis=-1)
    return np.concatenate([coordinates(left - right), coordinates(right)], axis=-1)


def points_of(u):
    """Return u·G over the integers."""
    if u.shape[-1] == 1:
        return u
    left, right = (points_of(half) for half in np.split(u, 2, axis=-1))
    return np.concatenate([left + right, right], axis=-1)


def syndrome(points, digit, check):
    odd = coordinates(points.astype(np.int64)) >> digit & 1
    return np.bitwise_xor.reduce(odd * check, axis=-1)


class Survivors:
    """Picks the candidates of a fork that go on: a short list by rank, a long one by threshold."""

    def __init__(self, list_size):
        self.list_size, self.threshold = list_size, DROPPED

    def __call__(self, candidates):
        order = np.argsort(candidates, kind="stable")
        if SHORT_LIST < self.list_size < len(order):
            self.threshold = min(self.threshold, candidates[order[self.list_size]])
        return order[candidates[order] < self.threshold][: self.list_size]


def decode(llr, free, metric, survivors):
    """Decode one node. ``llr`` has a row a path. Return (u·G, origins, metrics)."""
    paths, size = llr.shape
    if not free.any():
        kept, survivors.threshold = np.arange(paths), DROPPED
        for start in range(0, size, PENALTY_ROWS):
            metric = metric + np.maximum(-2 * llr[kept, start : start + PENALTY_ROWS] - 1, 0).sum(1)
            metric -= metric.min()
            kept, metric = kept[metric < DROPPED], metric[metric < DROPPED]
        return np.zeros_like(llr[kept]), kept, metric
    if size == 1:
        price = np.abs(2 * llr[:, 0] + 1)
        candidates = np.concatenate([metric, np.where(price < SATURATED, metric + price, DROPPED)])
        best = survivors(candidates)
        against, origin = np.divmod(best, paths)
        return (llr[origin] < 0) ^ against[:, None], origin, candidates[best]
    half = size // 2
    a, b = llr[:, :half], llr[:, half:]
    f = np.maximum(np.minimum(a, b), ~np.maximum(a, b))
    left, first, metric = decode(f, free[:half], metric, survivors)
    a, b = a[first], b[first]
    g = np.clip((b | 1) + np.where(left & 1, ~a, a), -128, 127)
    right, second, metric = decode(g, free[half:], metric, survivors)
    return np.hstack([left[second] + right, right]), first[second], metric


def quantize(window, digit, list_size, check=None, sent=None, weighted=None):
    """Return one window's residual, and whether its lattice point passes the check.

    The samples from ``sent`` on are known. ``weighted(residuals, level)`` gives weighted LLRs, with
    which a path keeps its metric from level to level.
    """
    window = window.astype(np.int64)
    residual, metric, distance = window[None], np.zeros(1, np.int64), np.zeros(1, np.int64)
    for level in range(int(digit.min()), 8):
        step = 1 << level
        residual, metric = residual[metric < DROPPED], metric[metric < DROPPED]
        near = wrap(residual, 2 * step)
        llr = weighted(residual, level) if weighted else step // 2 - 1 - np.maximum(near, ~near)
        llr[:, sent or len(window) :] = KNOWN
        x, origin, metric = decode(llr, digit <= level, metric, Survivors(list_size))
        residual, distance = wrap(residual[origin] - step * x, 256), metric
        if not weighted:
            near = wrap(residual, 2 * step)
            distance = (near * (near + 1)).sum(axis=1)
            metric = (distance - distance.min()) // (2 * step)
    failed = np.zeros(len(residual), bool)
    if check is not None:
        failed = syndrome(window - residual, digit, check) != 0
    ties = (residual % 256).T[::-1] if list_size > SHORT_LIST else ()
    best = np.lexsort((*ties, distance, failed))[0]
    return residual[best], not failed[best]
