"""Means over a channel's fading that rest on its rare, bad gains.

The gains come in levels. Each holds the worst eighth of the one before, by some score, and is drawn
up to the full count again. So a probability of 1e-9 takes ten levels, and not 1e11 draws. This is
subset simulation, or multilevel splitting.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import AnyArray, FloatArray
from cfma.channel.matrix import FadingModel, Gains, MatrixChannel
from cfma.channel.noise import complex_gaussian
from cfma.channel.sampled import SampledGains

Function = Callable[[Gains], FloatArray]

_SPLIT = 8
_DEEPEST = 1e-13
_ENOUGH = 0.15  # A mean of this share of its level needs no deeper one.
_AT_ONCE = 2**21  # The gains in one call of a caller's function.
_KEPT = 2**22  # The white noise that a level keeps, unless that leaves it too few draws.
_FEWEST = 256


class _Level(NamedTuple):
    depth: int
    probability: float
    states: AnyArray  # The white noise behind each draw, or its place among sampled gains.
    scores: FloatArray
    worst: NDArray[np.bool_]  # The draws that the next level stands for; none in the last level.
    step: float  # Of the Markov chains.


class Tail:
    """A channel's gains in levels of about ``count``, worse and worse by ``score``.

    The levels are seeded, and are made as they are needed. Both ``score`` and the function of
    `mean` get a level in pieces, as C-contiguous complex64 ``(draws, antennas, users)``. Wideband
    gains have an axis of runs too: all of them if they are sampled, and else at most 128 that are
    spread evenly. A large channel gets only the draws that fit in 32 MB, but at least 256.
    """

    def __init__(self, channel: MatrixChannel, score: Function, count: int) -> None:
        if isinstance(channel, FadingModel) and channel.is_wideband:
            count = min(count, max(_KEPT // math.prod(channel._white_shape), _FEWEST))
        self._channel, self._score, self._count = channel, score, count // _SPLIT * _SPLIT
        self._made: dict[int, _Level] = {}

    def mean(self, function: Function) -> float:
        """The mean of a probability that tends to rise with the score."""
        return self._mean(lambda level: self._apply(function, level.states))

    def means(self, function: Function) -> FloatArray:
        """The mean of each column of a function. A column far under the others is less exact."""
        values = functools.cache(lambda depth: self._apply(function, self._made[depth].states))

        def column(index: int, floor: float) -> float:
            return self._mean(lambda level: values(level.depth)[:, index], floor)

        largest = self._mean(lambda level: values(level.depth).max(axis=1))
        return np.array([column(i, largest / _SPLIT**3) for i in range(values(0).shape[1])])

    def strata(self, function: Function, share: float) -> tuple[FloatArray, FloatArray]:
        """A function's values on some draws, and the probability that each draw stands for.

        The draws reach deep enough to show the worst ``share`` of the gains.
        """
        values, weights = [], []
        for level in self._levels():
            is_last = level.probability * _ENOUGH <= share
            kept = level.states if is_last else level.states[~level.worst]
            values.append(self._apply(function, kept))
            weights.append(np.full(len(kept), level.probability / len(level.states)))
            if is_last:
                break
        return np.concatenate(values), np.concatenate(weights)

    def share_above(self, score: float) -> float:
        """The share of the gains whose score exceeds this."""
        return self._mean(lambda level: (level.scores > score).astype(np.float64))

    def _mean(self, function: Callable[[_Level], FloatArray], floor: float = 0) -> float:
        total = 0.0
        for level in self._levels():
            values = function(level)
            whole = total + level.probability * float(values.mean())
            if max(whole, floor) >= _ENOUGH * level.probability:
                break
            total += level.probability * float(values @ ~level.worst) / len(values)
        return min(whole, 1.0)

    def quantile(self, share: float) -> float:
        """The score that this share of the gains exceeds."""
        for level in self._levels():
            if share * _SPLIT >= level.probability:
                break
        above = min(
            math.floor(share / level.probability * len(level.scores)), len(level.scores) - 1
        )
        return float(np.sort(level.scores)[-1 - above])

    def _apply(self, function: Function, states: AnyArray) -> FloatArray:
        """The function of the gains that these states stand for."""
        channel, size = self._channel, self._channel._typical_shape
        values, step = [], max(_AT_ONCE // math.prod(size), 1)
        for start in range(0, len(states), step):
            part = states[start : start + step]
            if isinstance(channel, FadingModel):
                gains = np.empty((len(part), *size), np.complex64)
                channel._on_typical_runs(part, gains)
            else:
                assert isinstance(channel, SampledGains)
                gains = channel._gains[part]
            values.append(function(gains))
        return np.concatenate(values)

    def _levels(self) -> Iterator[_Level]:
        for depth in itertools.count():
            if depth not in self._made:
                if isinstance(self._channel, FadingModel):
                    self._made[depth] = self._drawn(self._channel, depth)
                else:
                    self._made[depth] = self._picked(depth)
            yield self._made[depth]
            if not self._made[depth].worst.any():
                return

    def _drawn(self, channel: FadingModel, depth: int) -> _Level:
        """Draw a level, by Markov chains that start at the last level's worst and stay as bad."""
        rng = np.random.Generator(np.random.PCG64(depth))
        if not depth:
            white = complex_gaussian(rng, (self._count, *channel._white_shape))
            scores, step = self._apply(self._score, white), 0.6
        else:
            last = self._made[depth - 1]
            chains, step = [(last.states[last.worst], last.scores[last.worst])], last.step
            bound = last.scores[~last.worst].max()
            for _ in range(_SPLIT - 1):
                old, old_scores = chains[-1]
                # Crank–Nicolson: this move leaves the Gaussian law as it is.
                new = old * math.sqrt(1 - step**2) + complex_gaussian(rng, old.shape) * step
                new_scores = self._apply(self._score, new)
                kept = new_scores >= bound
                moved = np.where(kept.reshape(-1, *[1] * (old.ndim - 1)), new, old)
                chains.append((moved, np.where(kept, new_scores, old_scores)))
                step = min(step * math.exp(2 * (kept.mean() - 0.4)), 1.0)
            white, scores = (np.concatenate(each) for each in zip(*chains, strict=True))
        probability = math.pow(_SPLIT, -depth)
        worst = np.zeros(self._count, np.bool_)
        if probability > _DEEPEST * _SPLIT:
            worst[np.argsort(scores, kind="stable")[-self._count // _SPLIT :]] = True
        return _Level(depth, probability, white, scores, worst, step)

    @functools.cached_property
    def _ranked(self) -> tuple[FloatArray, NDArray[np.intp]]:
        """The scores of sampled gains, and their order from the worst."""
        assert isinstance(self._channel, SampledGains)
        scores = self._apply(self._score, np.arange(len(self._channel._gains)))
        return scores, np.argsort(-scores, kind="stable")

    def _picked(self, depth: int) -> _Level:
        """Pick a level of sampled gains: all of the worst, or as many as fit, evenly by rank."""
        scores, order = self._ranked
        size = len(scores) // _SPLIT**depth
        count = min(size, self._count)
        ranks = (2 * np.arange(count) + 1) * size // (2 * count)
        worst = ranks < (size // _SPLIT if size > count else 0)
        return _Level(depth, size / len(scores), order[ranks], scores[order[ranks]], worst, 0.0)
