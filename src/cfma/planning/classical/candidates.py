"""Candidate designs on a classical lattice, and their predicted errors, many at a time.

Lengths are in units of the lattice Λ. User k has the shaping lattice s_k·Λ, so β_k ∝ s_k.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfma._core import classical
from cfma._core.link import unmixing_shifts
from cfma._util import FloatArray
from cfma.codes import (
    MAX_CLASSICAL_FRAC_BITS,
    MAX_COEFFICIENT,
    MOST_COUNT,
    cube_side,
    transmit_roundings,
)
from cfma.lattices import lattice
from cfma.link import FULL_SCALE
from cfma.planning.request import MAX_RECEIVED, Request
from cfma.prediction import cell_error, harmful
from cfma.theory import Mmse

Integers = NDArray[np.int64]

HOPELESS = 1e9
"""Scales the score of a candidate that no lattice at all could decode."""
_DEVIATIONS = 7.0  # Of the interference, for which the int16 sums have room.
# The least at which a shortest vector is 16 counts long; coarser grids would bias the power.
_LEAST_FRAC_BITS = {"BW16": 3, "Leech": 2}


@dataclass(frozen=True, eq=False)
class Candidates:
    """N designs that decode the same number of sums.

    Attributes:
        fine, radix, shaping: ``(N, K)``, as in `Scales`.
        matrices: ``(N, receivers, sums, K)``.
        precoding: ``(N, K)``, γ_k/β_k. It is not used where there is one sum in all.
        signs: ``(N, K)``, those of β.
    """

    fine: Integers
    radix: Integers
    shaping: Integers
    matrices: Integers
    precoding: FloatArray
    signs: Integers

    def __len__(self) -> int:
        return len(self.fine)

    def _arrays(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def __getitem__(self, index: NDArray[Any] | slice) -> Self:
        return type(self)(*(array[index] for array in self._arrays()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return type(self)(*(np.concatenate(pair) for pair in pairs))

    @property
    def is_one_sum(self) -> bool:
        """Whether γ_k = α/a_k cancels all the interference."""
        return self.matrices.shape[1:3] == (1, 1)

    @property
    def stage_scales(self) -> Integers:
        """``(N, receivers, sums)``: the multiple of Λ in which each sum lies."""
        return np.asarray(np.gcd.reduce(self.matrices * self.fine[:, None, None], axis=-1))


class ErrorPredictor:
    """Predicts how candidates do on one request's channel."""

    def __init__(self, request: Request, name: str) -> None:
        self._request = request
        self._name = name
        self._lattice = lattice(name)
        self.deviation = math.sqrt(self._lattice.second_moment)
        self.least_frac_bits = _LEAST_FRAC_BITS.get(name, 4)
        clean = request.interference is None
        self._dirt = np.zeros(request.users) if clean else np.asarray(request.interference)
        # Where A has an even determinant, a message is read from this multiple of its point.
        shifts = [[0] * request.users]
        if request.matrices is not None and not request.is_relay:
            shifts = [unmixing_shifts(a) for a in request.matrices]
        self._headroom = np.exp2(np.max(shifts, axis=0))

    def mmse(self, each: Candidates, power: float) -> Mmse:
        """The estimates of the sums, with the leading axes ``(N, receivers)``."""
        scales = np.asarray(each.signs * each.shaping * self.deviation, np.float64)
        sums = each.matrices * scales[:, None, None]
        leaks, dirt = None, 0.0
        if self._dirt.any() and not each.is_one_sum:
            levels = self._request.channels[0].levels
            leaks = sums * (each.precoding * levels / math.sqrt(power))[:, None, None]
            dirt = float(levels @ levels)
        rows = []
        for i, channel in enumerate(self._request.channels):
            rounding = (power * channel.strength + dirt) * (FULL_SCALE / 2**15) ** 2 / 12
            own = None if leaks is None else leaks[:, i]
            rows.append(channel.sources(power, sums[:, i], own, math.sqrt(1 + rounding)))
        # Rounding breaks ties between candidates, so the order of the sources is part of a design.
        stacked, users = np.stack(rows, axis=1), self._request.users
        stacked[..., users:] = np.roll(stacked[..., users:], 1, axis=-1)
        return Mmse(stacked)

    def frac_bits(self, each: Candidates, power: float) -> Integers:
        """The finest counts at which nothing wraps and the quantizers stay in int16 lanes."""
        gains, dirt = self._request.gains[0], self._dirt
        scales = each.shaping * self.deviation
        if each.is_one_sum:
            # Beyond what int16 samples hold, the receiver takes floats and wraps them itself.
            row = each.matrices[:, 0, 0]
            alpha = (
                (row * each.signs * scales) @ gains * math.sqrt(power) / (1 + power * gains @ gains)
            )
            known = np.abs(alpha[:, None]) * np.sqrt(dirt) * (dirt.sum() < MAX_RECEIVED)
            known /= np.maximum(np.abs(row), 1)
        else:
            known = np.abs(each.precoding) * scales * np.sqrt(dirt / power)
        # A point less its dither lies within 1.5 periods; wrapping γ·s needs room for one more.
        periods = (2.5 if dirt.any() else 1.5) * cube_side(self._name) * each.shaping
        size = np.abs(each.matrices)
        sums = (size * periods[:, None, None]).sum(axis=-1)
        sums += _DEVIATIONS * np.linalg.norm(size * known[:, None, None], axis=-1)
        points = (periods + _DEVIATIONS * known) * self._headroom
        scale = np.maximum(each.shaping.max(axis=1), each.stage_scales.max(axis=(1, 2)))
        unit = np.minimum(
            MOST_COUNT / np.maximum(sums.max(axis=(1, 2)), points.max(axis=1)),
            classical.max_unit(self._name) / scale,
        )
        return np.asarray(np.minimum(np.floor(np.log2(unit)), MAX_CLASSICAL_FRAC_BITS), np.int64)

    def scores(self, each: Candidates, power: float) -> FloatArray:
        """−log(1 − frame error rate), which goes on rising where the error rate is all but 1."""
        users = self._request.users
        mmse = self.mmse(each, power)
        errors = mmse.errors()
        frac_bits = self.frac_bits(each, power)
        # Row l weighs the sums in stage l's error: λ, and 1 for its own.
        mixes = mmse.innovations[..., 1:]
        roundings = np.square(mixes @ each.matrices) @ transmit_roundings(
            self._name, self._dirt > 0
        )
        roundings += 1 + 2 * np.arange(errors.shape[2])
        rounding = roundings / (12 * 4.0 ** frac_bits[:, None, None])
        scales = each.stage_scales
        weights = errors[..., :users] / (scales[..., None] * self.deviation)
        variance = (np.square(errors[..., users:]).sum(axis=-1) + rounding) / scales**2
        load = (np.square(weights).sum(axis=-1) + variance / self.deviation**2).max(axis=(1, 2))

        fits = frac_bits >= self.least_frac_bits
        fits &= np.abs(each.matrices).max(axis=(1, 2, 3)) <= MAX_COEFFICIENT
        scores = np.where(fits, HOPELESS * load, np.inf)
        near = fits & (load < 1)
        wrong = np.minimum(cell_error(self._name, weights[near], variance[near]), 1 - 1e-16)
        feedback = -np.tril(mixes[near], -1)
        wrong *= harmful(each.matrices[near], feedback, scales[near], each.shaping[near, None])
        scores[near] = -np.log1p(-wrong).sum(axis=(1, 2)) * (self._request.n // self._lattice.dim)
        return scores
