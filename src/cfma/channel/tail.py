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

from cfma._util import FloatArray
from cfma.channel.matrix import Gains, GaussianFading, MatrixChannel, SampledGains
from cfma.channel.noise import complex_gaussian

Function = Callable[[Gains], FloatArray]

_SPLIT = 8
_DEEPEST = 1e-13
_ENOUGH = 0.15  # A mean of this share of its level needs no deeper one.


class _Level(NamedTuple):
    probability: float
    gains: Gains
    scores: FloatArray
    worst: NDArray[np.bool_]  # Those that the next level stands for. None are, in the last.
    white: Gains  # The state of the Markov chains, and their step.
    step: float


class Tail:
    """A channel's gains in levels of about ``count``, worse and worse by ``score``.

    The levels are seeded, and are made as they are needed.
    """

    def __init__(self, channel: MatrixChannel, score: Function, count: int) -> None:
        self._channel, self._score, self._count = channel, score, count // _SPLIT * _SPLIT
        self._made: dict[int, _Level] = {}

    def mean(self, function: Function) -> float:
        """The mean of a probability that tends to rise with the score."""
        return self._mean(lambda level: function(level.gains))

    def share_above(self, score: float) -> float:
        """The share of the gains whose score exceeds this."""
        return self._mean(lambda level: (level.scores > score).astype(np.float64))

    def _mean(self, function: Callable[[_Level], FloatArray]) -> float:
        total = 0.0
        for level in self._levels():
            values = function(level)
            whole = total + level.probability * float(values.mean())
            if whole >= _ENOUGH * level.probability:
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

    def _levels(self) -> Iterator[_Level]:
        for depth in itertools.count():
            if depth not in self._made:
                if isinstance(self._channel, GaussianFading):
                    self._made[depth] = self._drawn(self._channel, depth)
                else:
                    self._made[depth] = self._picked(depth)
            yield self._made[depth]
            if not self._made[depth].worst.any():
                return

    def _drawn(self, channel: GaussianFading, depth: int) -> _Level:
        """Each of the last level's worst starts a Markov chain that stays among such gains."""
        rng = np.random.Generator(np.random.PCG64(depth))
        if not depth:
            white = complex_gaussian(rng, (self._count, channel.antennas, channel.users))
            scores, step = self._score(channel._from_white(white)), 0.6
        else:
            last = self._made[depth - 1]
            chains, step = [(last.white[last.worst], last.scores[last.worst])], last.step
            bound = last.scores[~last.worst].max()
            for _ in range(_SPLIT - 1):
                old, old_scores = chains[-1]
                # Crank–Nicolson: this move leaves the Gaussian law as it is.
                new = old * math.sqrt(1 - step**2) + complex_gaussian(rng, old.shape) * step
                new_scores = self._score(channel._from_white(new))
                kept = new_scores >= bound
                moved = np.where(kept[:, None, None], new, old)
                chains.append((moved, np.where(kept, new_scores, old_scores)))
                step = min(step * math.exp(2 * (kept.mean() - 0.4)), 1.0)
            white, scores = (np.concatenate(each) for each in zip(*chains, strict=True))
        probability = math.pow(_SPLIT, -depth)
        worst = np.zeros(self._count, np.bool_)
        if probability > _DEEPEST * _SPLIT:
            worst[np.argsort(scores, kind="stable")[-self._count // _SPLIT :]] = True
        return _Level(probability, channel._from_white(white), scores, worst, white, step)

    @functools.cached_property
    def _ranked(self) -> tuple[Gains, FloatArray, NDArray[np.intp]]:
        """Sampled gains, their scores, and their order from the worst."""
        assert isinstance(self._channel, SampledGains)
        gains = self._channel._gains
        starts = range(0, len(gains), self._count)
        scores = np.concatenate([self._score(gains[i : i + self._count]) for i in starts])
        return gains, scores, np.argsort(-scores, kind="stable")

    def _picked(self, depth: int) -> _Level:
        """Evenly spaced ranks among the worst of the samples, or all of those."""
        gains, scores, order = self._ranked
        size = len(gains) // _SPLIT**depth
        count = min(size, self._count)
        ranks = (2 * np.arange(count) + 1) * size // (2 * count)
        worst = ranks < (size // _SPLIT if size > count else 0)
        picked = gains[order[ranks]]
        return _Level(size / len(gains), picked, scores[order[ranks]], worst, picked, 0.0)
