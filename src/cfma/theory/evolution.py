"""Differential evolution of many independent populations at once.

A rate region is thousands of small searches. SciPy's optimiser runs them one at a time, and its
overhead for each generation would then be nearly all of the cost.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cfma._util import FloatArray

_MEMBERS = 24
_CROSSOVER = 0.9


def populate(
    low: FloatArray, high: FloatArray, shape: tuple[int, ...], rng: np.random.Generator
) -> FloatArray:
    """Uniform populations, ``(parameters, *shape, members)``."""
    return np.moveaxis(rng.uniform(low, high, (*shape, _MEMBERS, low.size)), -1, 0).copy()


def evolve(
    score: Callable[[FloatArray], FloatArray],
    population: FloatArray,
    generations: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Raise ``score`` by the rand/1/bin rule. Return the last population and its scores."""
    scores = score(population)
    ring = np.arange(_MEMBERS)
    for _ in range(generations):
        # Shifts of one shuffled ring give each member three different partners.
        order = rng.permutation(_MEMBERS)
        base, plus, minus = (
            population[..., order[(ring + shift) % _MEMBERS]]
            for shift in rng.choice(_MEMBERS, 3, replace=False)
        )
        mutant = base + rng.uniform(0.4, 0.9, _MEMBERS) * (plus - minus)
        trial = np.where(rng.random(population.shape, np.float32) < _CROSSOVER, mutant, population)
        trial_scores = score(trial)
        better = trial_scores >= scores
        population = np.where(better, trial, population)
        scores = np.where(better, trial_scores, scores)
    return population, scores
