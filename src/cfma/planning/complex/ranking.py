"""Ranks a fine lattice for a wideband channel.

Each digit of each coordinate is either frozen or carries a message. A digit's cost is the error
that it adds, as a mean over the channel's draws, in which the frames that only just fail count
most. So the dearest digits are frozen, the draws are weighed anew for that lattice, and so on. A
digit always costs less than the one under it, so the frozen ones make a lattice.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfma._util import FloatArray
from cfma.codes import Check
from cfma.lattices.polar import Profile
from cfma.planning.roots import rising_root
from cfma.prediction import cascades, wideband

TOP = 6  # Of a fine lattice. Its check takes one more level, and the core decodes seven.

# Noise is summed up at so many places in a level, from 3 levels under the lowest to 3 over the top.
_STEPS = 4
PLACES = tuple(np.arange(-3 * _STEPS, (wideband.LEVELS + 2) * _STEPS + 1) / _STEPS)
_ROUNDS = 10
# Errors this much rarer than those asked for are no reason to freeze a digit. The first coordinate
# would otherwise be frozen to the top, and its sample would be a spike that saturates a receiver.
_RARE = 1e-4


class Draws(NamedTuple):
    """Frames of a channel, which stand for all of it.

    Attributes:
        noise: ``(frames, stages, places)``, as `wideband.even_noise` gives it at `PLACES`.
        weights: The probability that each frame stands for.
    """

    noise: FloatArray
    weights: FloatArray

    def at(self, shift: float) -> FloatArray:
        """``(frames, stages, levels)``, with every deviation 2^shift times as large."""
        place = min(max((3 - shift) * _STEPS, 0), 6 * _STEPS - 1e-9)
        first, share = int(place), place % 1
        low, high = (self.noise[..., i::_STEPS][..., : wideband.LEVELS] for i in (first, first + 1))
        return low + share * (high - low)


class Ranked(NamedTuple):
    """A lattice, the cost of each coordinate's lowest digit, and the `Draws.at` that it bears."""

    profile: Profile
    costs: FloatArray
    shift: float

    def check(self, cover: int, bits: int) -> Check:
        """The check on the digits that fail first."""
        order = np.argsort(-self.costs, kind="stable")
        covered = np.zeros(order.size, np.bool_)
        covered[order[:cover]] = True
        return Check.over(covered, tuple(sorted(order[:bits].tolist())))


@dataclass(frozen=True)
class Ranking:
    """Ranks lattices of one length for one receiver and frame error rate.

    No digit from the level ``top`` up is frozen, and errors there do not count.
    """

    n: int
    lists: cascades.Rungs
    check_bits: int
    fer: float
    top: int = wideband.LEVELS

    def best(self, draws: Draws, stronger: Draws, care: float, volume: int, shift: float) -> Ranked:
        """The lattice of this log₂ volume that takes the most noise, from a guess of the shift.

        ``stronger`` is the channel at a higher power. There a deep fade of a few runs fails,
        and ``care`` is how much a share of those errors counts beside the same share of the others.
        """
        costs = self._first_costs(draws, shift)
        for round_ in range(_ROUNDS):
            curves = wideband.level_curves(self._frozen(costs, volume), self.top)
            if round_ % 2 == 0:
                shift = self._shift(curves, draws, shift, 0.02)
            weights = self._weights(curves, draws, shift)
            weights += care * self._weights(curves, stronger, shift)
            new = weights @ wideband.fine_table(self.n)
            costs = new if round_ == 0 else 0.6 * costs + 0.4 * new
        profile = self._frozen(costs, volume)
        shift = self._shift(wideband.level_curves(profile, self.top), draws, shift, 5e-4)
        costs[self.top :] = 0
        return Ranked(profile, costs[profile, np.arange(self.n)], shift)

    def _first_costs(self, draws: Draws, shift: float) -> FloatArray:
        """The costs to start from: those in the mean noise of the frames that only just fail."""
        lacking = wideband.shortfall(draws.at(shift))
        totals = lacking.sum(axis=-1)
        worst = lacking[np.arange(len(totals)), totals.argmax(axis=1)]
        order = np.argsort(-totals.max(axis=1), kind="stable")
        edge = np.searchsorted(np.cumsum(draws.weights[order]), self.fer)
        near = order[max(edge - 32, 0) : edge + 32]
        rows = np.searchsorted(wideband.shortfall(wideband.GRID), worst[near].mean(axis=0))
        return np.asarray(wideband.fine_table(self.n)[np.minimum(rows, len(wideband.GRID) - 1)])

    def _frame_errors(self, plain: FloatArray) -> FloatArray:
        stages = wideband.listed_errors(plain, self.n, self.lists, self.check_bits)
        return np.asarray(2 * stages)

    def _shift(self, curves: FloatArray, draws: Draws, guess: float, tolerance: float) -> float:
        """The log₂ of the factor on all deviations at which a lattice just meets `fer`."""

        def excess(shift: float) -> float:
            errors = self._frame_errors(wideband.plain_errors(curves, draws.at(shift))).sum(axis=1)
            return float(np.log(max(-np.expm1(-errors) @ draws.weights, 1e-30) / self.fer))

        for span in (0.06, 0.5, 3):
            shift = rising_root(excess, guess - span, guess + span, tolerance)
            if abs(shift - guess) < 0.99 * span:
                break
        return shift

    def _weights(self, curves: FloatArray, draws: Draws, shift: float) -> FloatArray:
        """``(levels, grid)``: how much of the error rate an error at each noise adds."""
        noise = draws.at(shift)
        plain = wideband.plain_errors(curves, noise)
        errors = self._frame_errors(plain)
        slopes = (self._frame_errors(1.05 * plain) - errors) / (0.05 * plain)
        total = errors.sum(axis=1)
        each = slopes * (np.exp(-total) * draws.weights)[:, None]
        each /= max(-np.expm1(-total) @ draws.weights, _RARE * self.fer)
        below, share = wideband.grid_places(noise)
        below += len(wideband.GRID) * np.arange(wideband.LEVELS)
        size = len(wideband.GRID) * wideband.LEVELS
        weights = np.bincount(below.ravel(), (each[..., None] * (1 - share)).ravel(), size)
        weights += np.bincount(below.ravel() + 1, (each[..., None] * share).ravel(), size)
        weights[:: len(wideband.GRID)] = 0  # Noise that is under the tables.
        return np.asarray(weights.reshape(wideband.LEVELS, -1), np.float64)

    def _frozen(self, costs: FloatArray, volume: int) -> Profile:
        """The profile that freezes the ``volume`` dearest digits."""
        nested = np.minimum.accumulate(costs[: min(self.top, TOP)], axis=0).ravel()
        dearest = np.argsort(-nested, kind="stable")[:volume]
        return np.bincount(dearest % self.n, minlength=self.n).astype(np.uint8)
