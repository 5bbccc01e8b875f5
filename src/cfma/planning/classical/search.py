"""The integer scales and matrices that are worth trying on a classical lattice.

Where the matrix is free, every user has the fine lattice Λ: a coarser one, f·Λ, is the same as a
factor f in that user's column of A. Lattice reduction then finds A for each choice of radices.
Where the matrix is given, the factors are searched instead.

With the radix m, a user's shaping lattice is s·Λ. The quick search tries these:

- By default, f = 1 and s = m, for the 300 smallest choices of m (100 beyond four users).
- For cancellation, the same in every order of up to four users at one receiver, and otherwise with
  the strongest first.
- For a given square matrix, s = f·m.
- For a relay, f = 1, one m that shares no factor with a coefficient, and each s a multiple of it.
- For one receiver with interference or over two users, also one sum whose digits have a place for
  each user: f_k = m_0⋯m_(k−1), and each s a multiple of the product of all m, which is at most 120.
  That cancels interference of any strength.
"""

import dataclasses
import functools
import heapq
import itertools
import math

import numpy as np

from cfma._util import FloatArray
from cfma.codes import MAX_RADIX
from cfma.planning.classical.candidates import Candidates, ErrorPredictor, Integers
from cfma.planning.request import Request
from cfma.theory import lower_root

_LOVASZ = 0.99
_MAX_SWEEPS = 200
_PRECODINGS = (0.0, 0.6, 0.9, 1.0)  # Where the search for γ starts, as γ_k·h_k/β_k.
_MANY_RADICES = 1200
_SHORTLIST = 40
# LLL ends at other matrices for other powers, and any may be the best at this one: those of lower
# powers are smaller, and leave more fraction bits. All requests reduce at the same octaves of the
# power, so that one finds what another has found.
_OCTAVES = np.arange(-5, 2.5, 0.5)


@functools.lru_cache(maxsize=64)
def _cheapest(least: tuple[int, ...], count: int) -> Integers:
    """The vectors from ``least`` up with the smallest products, which cost the least power."""
    found: list[tuple[int, ...]] = []
    queue, seen = [(math.prod(least), least)], {least}
    while queue and len(found) < count:
        found.append(heapq.heappop(queue)[1])
        for k in range(len(least)):
            raised = tuple(m + (j == k) for j, m in enumerate(found[-1]))
            if raised[k] <= MAX_RADIX and raised not in seen:
                seen.add(raised)
                heapq.heappush(queue, (math.prod(raised), raised))
    return np.array(found)


def _size_reduce(matrices: Integers, factor: FloatArray) -> None:
    """Subtract earlier rows from later ones, in place. That changes no stage's noise."""
    for i in range(1, matrices.shape[1]):
        for j in reversed(range(i)):
            steps = np.rint(factor[:, i, j] / factor[:, j, j])[:, None]
            matrices[:, i] -= steps.astype(np.int64) * matrices[:, j]
            factor[:, i] -= steps * factor[:, j]


def reduced_matrices(errors: FloatArray) -> Integers:
    """Unimodular A that make the rows of A·errors LLL-reduced, for a batch ``(N, K, K)``."""
    count, users, _ = errors.shape
    matrices = np.tile(np.eye(users, dtype=np.int64), (count, 1, 1))
    quiet = np.zeros(count, np.int64)
    for sweep in range(_MAX_SWEEPS):
        busy = np.flatnonzero(quiet < 2)
        if not busy.size:
            break
        some = matrices[busy]
        factor = lower_root(some @ errors[busy])
        _size_reduce(some, factor)
        quiet[busy] += 1
        # Pairs that share no row can be swapped on the strength of one factorisation.
        for i in range(1 + sweep % 2, users, 2):
            after = factor[:, i, i] ** 2 + factor[:, i, i - 1] ** 2
            swap = after < _LOVASZ * factor[:, i - 1, i - 1] ** 2
            some[swap, i - 1 : i + 1] = some[swap, i - 1 : i + 1][:, ::-1]
            quiet[busy[swap]] = 0
        matrices[busy] = some
    return _plainest(matrices)


def _plainest(matrices: Integers) -> Integers:
    """The same sums with small entries and a positive start to each row. It overwrites them."""
    _size_reduce(matrices, lower_root(matrices.astype(np.float64)))
    first = np.take_along_axis(matrices, (matrices != 0).argmax(axis=-1)[..., None], -1)
    return np.asarray(matrices * np.sign(first))


def deeply_reduced(matrices: Integers, errors: FloatArray) -> Integers:
    """LLL with deep insertions: a row moves to any earlier place where it would be shorter."""
    matrices, users = matrices.copy(), matrices.shape[1]
    busy, places = np.arange(len(matrices)), np.arange(users)
    for _ in range(_MAX_SWEEPS):
        squares = np.square(lower_root(matrices[busy] @ errors[busy]))
        # What row j would measure in place i, over what is there: ``(N, i, j)``.
        moved = np.cumsum(squares[..., ::-1], axis=-1)[..., ::-1].swapaxes(1, 2)
        shorter = np.triu(moved < _LOVASZ * np.diagonal(squares, axis1=1, axis2=2)[..., None], 1)
        shorter = shorter.reshape(len(busy), -1)
        found = shorter.any(axis=1)
        if not found.any():
            break
        busy = busy[found]
        place, row = np.divmod(shorter[found].argmax(axis=1), users)
        order = np.argsort(np.where(places == row[:, None], place[:, None] - 0.5, places))
        some = np.take_along_axis(matrices[busy], order[..., None], 1)
        matrices[busy] = reduced_matrices(some @ errors[busy]) @ some
    return _plainest(matrices)


class CandidateSearch:
    """Lists the candidates for one request whose radices are at least ``least``."""

    def __init__(self, request: Request, predictor: ErrorPredictor, least: tuple[int, ...]) -> None:
        self._request = request
        self._predictor = predictor
        self._least = least

    def _candidates(
        self, fine: Integers, radix: Integers, shaping: Integers, matrices: Integers
    ) -> Candidates:
        """Candidates of the same matrices, with the signs of β that suit the first sum."""
        first = matrices[0, 0]
        signs = np.where(self._request.gains[0] * np.where(first, first, 1) < 0, -1, 1)
        return Candidates(
            fine,
            radix,
            shaping,
            np.tile(matrices, (len(fine), 1, 1, 1)),
            np.zeros(fine.shape),
            np.tile(signs, (len(fine), 1)),
        )

    def _with_precodings(self, each: Candidates) -> Candidates:
        if self._request.interference is None or each.is_one_sum:
            return each
        many = each[np.repeat(np.arange(len(each)), len(_PRECODINGS))]
        starts = np.tile(_PRECODINGS, len(each))[:, None] / self._request.gains[0]
        return dataclasses.replace(many, precoding=starts)

    def _factors(self, radix: Integers, row: Integers, count: int) -> tuple[Integers, Integers]:
        """Pairs of radices and factors j. The shaping scales j·radix are small, or near h/a."""
        users = radix.shape[1]
        small = _cheapest((1,) * users, count)
        ideal = np.abs(self._request.gains[0]) / np.maximum(np.abs(row), 1) / radix
        ideal /= ideal[:, row != 0].min(axis=1, keepdims=True)
        aligned = np.rint(ideal[:, None] * np.arange(1, 1 + count / 2, 0.5)[:, None]).clip(1, 2**15)
        factors = np.concatenate([np.tile(small, (len(radix), 1, 1)), aligned.astype(np.int64)], 1)
        pairs = np.concatenate([np.broadcast_to(radix[:, None], factors.shape), factors], axis=-1)
        pairs = np.unique(pairs.reshape(-1, 2 * users), axis=0)
        # A factor that all users share changes nothing.
        pairs = pairs[np.gcd.reduce(pairs[:, users:], axis=1) == 1]
        return pairs[:, :users], pairs[:, users:]

    def cancellation_only(self) -> Candidates:
        """Successive cancellation, which gains nothing from larger radices."""
        gains, users = self._request.gains, self._request.users
        orders = [np.argsort(-np.abs(gains), axis=1, kind="stable")]
        if len(gains) == 1 and users <= 4:
            orders = [np.array([order]) for order in itertools.permutations(range(users))]
        radix, ones = np.array([self._least]), np.ones((1, users), np.int64)
        one = self._candidates(ones, radix, radix, np.eye(users, dtype=np.int64)[orders[0]])
        each = one[np.zeros(len(orders), np.intp)]
        matrices = np.eye(users, dtype=np.int64)[np.array(orders)]
        return self._with_precodings(dataclasses.replace(each, matrices=matrices))

    def free(self, power: float) -> Candidates:
        """For many radices, the matrices of the most reliable sums at this power."""
        radix = _cheapest(self._least, 300 if self._request.users <= 4 else 100)
        return self._reduced(self._with_precodings(self._unmixed(radix)), power)

    def free_widely(self, power: float) -> Candidates:
        """As `free`, for all radices that the power could carry, with many matrices for the best.

        No matrix changes the product of the stages' noises, so that rules out the large radices.
        """
        each = self._with_precodings(self._unmixed(_cheapest(self._least, _MANY_RADICES)))
        deviations = self._predictor.mmse(each, power).deviations / self._predictor.deviation
        each = each[np.log(deviations).sum(axis=-1).max(axis=-1) < 0]
        if not len(each):
            return each
        each = self._reduced(each, power)
        best = np.argsort(self._predictor.scores(each, power), kind="stable")[:_SHORTLIST]
        asked = np.flatnonzero((each.radix == self._least).all(axis=1))
        return self.variants(each[np.union1d(best, asked)], power)

    def variants(self, each: Candidates, power: float) -> Candidates:
        """The same scales and γ with each good matrix that reduction finds near this power."""
        users, bases = self._request.users, self._unmixed(each.radix).matrices
        unmixed = dataclasses.replace(each, matrices=bases)
        powers = np.exp2(round(2 * math.log2(power)) / 2 + _OCTAVES).tolist()
        errors = [self._predictor.mmse(unmixed, other).error_root for other in powers]
        stacked = np.reshape(errors, (-1, users, users))
        matrices = reduced_matrices(stacked)
        matrices = np.concatenate([matrices, deeply_reduced(matrices, stacked)])
        matrices = matrices.reshape(-1, *bases.shape[1:])
        owners = np.arange(len(matrices)) % len(each)
        keys = np.column_stack([owners, matrices.reshape(len(matrices), -1)])
        kept = np.unique(keys, axis=0, return_index=True)[1]
        return dataclasses.replace(each[owners[kept]], matrices=matrices[kept])

    def _unmixed(self, radix: Integers) -> Candidates:
        receivers, users = self._request.gains.shape
        identity = np.tile(np.eye(users, dtype=np.int64), (receivers, 1, 1))
        return self._candidates(np.ones_like(radix), radix, radix, identity)

    def _reduced(self, each: Candidates, power: float) -> Candidates:
        users = self._request.users
        errors = self._predictor.mmse(each, power).error_root
        matrices = reduced_matrices(errors.reshape(-1, users, users)).reshape(errors.shape)
        return dataclasses.replace(each, matrices=matrices)

    def given(self, matrices: Integers, widely: bool = False) -> Candidates:
        """The caller's square matrices. User k has the lattices j_k·Λ and j_k·radix_k·Λ."""
        radices = _cheapest(self._least, 400 if widely else 80)
        radix, factors = self._factors(radices, matrices[0, 0], 16)
        return self._with_precodings(self._candidates(factors, radix, factors * radix, matrices))

    def relay(self, matrices: Integers) -> Candidates:
        """All users share Λ and one radix, mod which each nonzero coefficient has an inverse."""
        weights = math.lcm(*matrices[matrices != 0].tolist())
        usable = [m for m in range(max(self._least), MAX_RADIX + 1) if math.gcd(m, weights) == 1]
        radix = np.repeat(np.array(usable[:1], np.int64)[:, None], len(self._least), axis=1)
        radix, factors = self._factors(radix, matrices[0, 0], 200)
        each = self._candidates(np.ones_like(radix), radix, factors * radix, matrices)
        return self._with_precodings(each)

    def stacked(self) -> Candidates:
        """One sum, whose digits have a place for each user."""
        users, modulus = len(self._least), math.prod(self._least)
        ones = np.ones((1, 1, users), np.int64)
        _, factors = self._factors(ones[0], ones[0, 0], 200)
        factors = factors[: len(factors) * (modulus <= MAX_RADIX)]
        radix = np.tile(self._least, (len(factors), 1))
        shaping = factors * min(modulus, MAX_RADIX)
        return self._candidates(np.cumprod(radix, axis=1) // radix, radix, shaping, ones)
