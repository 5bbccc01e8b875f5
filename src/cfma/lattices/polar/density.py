"""Density evolution of the int8 min-sum decoder on the mod-2 Gaussian channel.

A distribution has 256 points, one for each stored LLR v from −128 to 127, given an even digit.
All sums are of positive terms, so the far tails keep their relative accuracy.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from cfma._core import polar
from cfma._util import FloatArray, backend, erfc, on_terminal, progress_line

LOG_SIGMAS = np.arange(-33, 2) / 8
"""The log₂ σ at which errors are tabulated, with σ in units of a level's step."""

Starts = NDArray[np.intp]

_ZERO = 128
_SLOW_LENGTH = 16384  # From here on a table takes seconds, and shows its progress on a terminal.
_CERTAIN = 1e-21  # A node that errs less often than this is not expanded.
_HOPELESS = 0.01  # Nor is one whose bias 1 − 2p stays under this when all its copies are added.


def channel(sigma: float) -> FloatArray:
    """The distribution of the channel LLR, whose 128 phases span two steps."""
    periods = math.ceil(6 * sigma)
    edges = np.arange(128 * periods + 1) / (64 * sigma * math.sqrt(2))
    tails = erfc(edges)
    phases = (tails[:-1] - tails[1:]).reshape(periods, 128).sum(axis=0)
    phase = np.arange(128)
    llr = np.maximum(phase - 96, 31 - phase)
    return np.asarray(np.bincount(llr + _ZERO, phases, 256), np.float64)


def check_nodes(nodes: FloatArray, others: FloatArray | None = None) -> FloatArray:
    """For each row, the distribution of the min-sum of two independent LLRs, alike by default."""

    def where_smaller(own: FloatArray, other: FloatArray) -> FloatArray:
        right, wrong = own[:, _ZERO:], own[:, _ZERO - 1 :: -1]
        # The other LLR is larger, or equal with half the weight.
        right_above, wrong_above = (
            np.cumsum(p[:, ::-1], 1)[:, ::-1] - p / 2
            for p in (other[:, _ZERO:], other[:, _ZERO - 1 :: -1])
        )
        agree = right * right_above + wrong * wrong_above
        differ = right * wrong_above + wrong * right_above
        return np.hstack([differ[:, ::-1], agree])

    if others is None:
        return 2 * where_smaller(nodes, nodes)
    return where_smaller(nodes, others) + where_smaller(others, nodes)


def _moved(nodes: FloatArray) -> FloatArray:
    """The distributions of a bit node's second LLR, moved towards zero: −127 to 127."""
    moved = nodes[:, 1:].copy()
    moved[:, : _ZERO - 1] = nodes[:, : _ZERO - 1]
    moved[:, _ZERO - 1] += nodes[:, _ZERO - 1]
    return moved


def bit_nodes(nodes: FloatArray, others: FloatArray | None = None) -> FloatArray:
    """For each row, the distribution of the saturating sum of two independent LLRs."""
    second = _moved(nodes if others is None else others)
    sums = polar.convolve(nodes, np.pad(second, ((0, 0), (0, 1))), backend())
    out: FloatArray = sums[:, _ZERO - 1 : _ZERO + 255]
    out[:, 0] += sums[:, : _ZERO - 1].sum(axis=1)
    out[:, -1] += sums[:, _ZERO + 255 :].sum(axis=1)
    return out


def _children(nodes: FloatArray, others: FloatArray | None = None) -> FloatArray:
    for each in (nodes, nodes if others is None else others):
        each[each < 1e-100] = 0  # Keeps slow denormals out of the products.
    return np.vstack([check_nodes(nodes, others), bit_nodes(nodes, others)])


def _even_nodes(n: int, sigma: float, errors: FloatArray) -> tuple[FloatArray, Starts, int]:
    """Descend to the largest nodes whose LLRs are all alike. Give them, their starts and size.

    The last samples of a shortened lattice are known. So down to that size, each node has one
    distribution up to a boundary and a better one beyond it.
    """
    size, starts, nodes = errors.size, np.zeros(1, np.intp), channel(sigma)[None]
    better, boundary = np.eye(256)[-1:], n % size
    while boundary:
        wrong, least = (each[:, :_ZERO].sum(axis=1) for each in (nodes, better))
        done = (wrong < _CERTAIN) | ((1 - 2 * least) * math.sqrt(size) < _HOPELESS)
        errors.reshape(-1, size)[starts[done] // size] = wrong[done, None]
        nodes, better, starts, size = nodes[~done], better[~done], starts[~done], size // 2
        mixed, starts = _children(nodes, better), np.concatenate([starts, starts + size])
        if boundary > size:
            nodes, better = _children(nodes), mixed
        else:
            nodes, better = mixed, _children(better) if boundary < size else mixed
        boundary %= size
    return nodes, starts, size


def position_errors(n: int, sigma: float) -> FloatArray:
    """Each position's error probability, given that all earlier ones are right."""
    errors = np.empty(1 << (n - 1).bit_length())
    nodes, starts, size = _even_nodes(n, sigma, errors)
    while len(nodes):
        wrong = nodes[:, :_ZERO].sum(axis=1)
        if size == 2:  # The last step needs no whole distributions, which halves the work.
            errors[starts] = 2 * wrong * (1 - wrong)
            errors[starts + 1] = (_moved(nodes) * nodes.cumsum(axis=1)[:, -2::-1]).sum(axis=1)
            break
        done = (wrong < _CERTAIN) | ((1 - 2 * wrong) * math.sqrt(size) < _HOPELESS) | (size == 1)
        errors.reshape(-1, size)[starts[done] // size] = wrong[done, None]
        nodes, starts, size = nodes[~done], starts[~done], size // 2
        if len(nodes):
            nodes, starts = _children(nodes), np.concatenate([starts, starts + size])
    return np.clip(errors[:n], _CERTAIN, 0.5)


@functools.lru_cache(maxsize=32)
def error_table(n: int) -> FloatArray:
    """``position_errors`` at each of ``LOG_SIGMAS``, in rows."""
    table = np.empty((len(LOG_SIGMAS), n))
    with progress_line(n >= _SLOW_LENGTH and on_terminal()) as show:
        for row, log_sigma in enumerate(LOG_SIGMAS):
            show("density evolution", row / len(table), f"n = {n}")
            table[row] = position_errors(n, 2.0**log_sigma)
    table = np.maximum.accumulate(table, axis=0)
    table.flags.writeable = False
    return table
