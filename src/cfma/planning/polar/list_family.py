"""Places an ideal design on the chain of polar lattices, with checks for list decoding.

A check covers the digits that the next steps of the chain remove, since those fail first. Every
coarser lattice has zeros there, and so passes it.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfma.codes import (
    MAX_CHECK_BITS,
    VERSION_1_LENGTH,
    Check,
    Codebook,
    Lists,
    PolarCode,
)
from cfma.lattices.polar import Chain, Profile, chain
from cfma.planning.ideal import Nesting
from cfma.planning.polar.family import IntArray, PolarFamily
from cfma.planning.roots import rising_root
from cfma.prediction import cascades, polar_model
from cfma.prediction import lists as list_errors

_MIN_CHECK_BITS = 6
_SINGLE_LIST = 8  # Up to this size a cascade saves little, and a single list fits version 1 files.
_LAST_RIGHT = 0.07  # The share of codewords that the lists get right at the hopeless noise.
_WIDEST_GROUP = 0.6  # Over n. Beyond it the coarsest member finds its next digits taken.


class _SharedCheck(NamedTuple):
    """Users that share a check. It covers the chain's steps from ``start`` to ``end``."""

    users: list[int]
    start: int
    end: int
    parity: tuple[int, ...]


class ListFamily(PolarFamily):
    """Builds codes of one length and list size."""

    def __init__(self, n: int, lists: Lists) -> None:
        is_single = lists.size <= _SINGLE_LIST and n <= VERSION_1_LENGTH
        self.list_size, self._cascade = lists.size, () if is_single else cascades.rungs(lists.size)
        super().__init__(n, dataclasses.replace(lists, cascade=self._cascade))
        self._cover = list_errors.cover(self.n)

    def loss(self, fer: float) -> float:
        if self._cascade:
            return _cascade_loss(self.n, self._cascade, self.check_bits(fer), fer)
        plain = list_errors.plain_rate(self.n, self.list_size, fer)
        return super().loss(plain) + self.check_bits(fer) / self.n - 0.02

    def position_error(self, fer: float) -> float:
        if self._cascade:
            plain = _plain_errors(self.n, self._cascade, self.check_bits(fer), fer)
            return cascades.position_error(self.n, plain)
        return super().position_error(list_errors.plain_rate(self.n, self.list_size, fer) / 50)

    def check_bits(self, fer: float) -> int:
        """The length of the check.

        A cascade takes the one that needs the least power, with the wrong points that pass at every
        rung. With a single list 1.5% of the wrong frames pass at n = 1024, more in shorter frames.
        """
        if self._cascade:
            lengths = range(_MIN_CHECK_BITS, MAX_CHECK_BITS + 1)
            return min(lengths, key=lambda bits: _cascade_loss(self.n, self._cascade, bits, fer))
        escaping = 0.015 * (1024 / self.n) ** 0.6 * fer
        plain = list_errors.plain_rate(self.n, self.list_size, fer / 2)
        return min(max(round(math.log2(2 * plain / escaping)), _MIN_CHECK_BITS), MAX_CHECK_BITS)

    def _books(
        self, nesting: Nesting, finest: int, places: IntArray, bits: IntArray, fer: float
    ) -> list[Codebook]:
        coding, shaping = chain(self.n, self.position_error(fer)), self.lists.shaping_chain(self.n)
        steps = finest + (places if nesting is Nesting.OWN else 0 * places)
        below, height, room = 0 * bits, bits, bits
        if nesting is not Nesting.OWN:
            height, room = bits.max() + places, np.full_like(bits, bits.max())
        if nesting is Nesting.STACKED:
            # Parity digits of two users would carry into a message, so one user holds the whole
            # check: the one with the most bits, at the bottom.
            order = np.argsort(-bits, kind="stable")
            below[order] = np.cumsum(bits[order]) - bits[order]
            height = bits.sum() + places

        def book(k: int, group: _SharedCheck) -> Codebook:
            def above(count: int) -> Profile:
                covered = min(steps[k] + len(group.parity) + count, group.end)
                rest = steps[k] + len(group.parity) + count - covered
                return shaping.profile(int(rest), coding.profile(int(covered)))

            fine, coarse = coding.profile(int(steps[k])), above(height[k])
            lowest = nesting is not Nesting.STACKED or k == np.argmax(bits)
            low, high = fine if lowest else above(below[k]), above(below[k] + bits[k])
            finest = coding.profile(group.start)
            check = Check.over(
                (coding.profile(group.end) > finest) & (fine == finest), group.parity
            )
            return Codebook(fine, coarse, low, high, self.second_moment(coarse), check)

        groups = self._groups(coding, steps.tolist(), room.tolist(), self.check_bits(fer))
        books = {k: book(k, group) for group in groups for k in group.users}
        return [books[k] for k in range(len(bits))]

    def _groups(
        self, coding: Chain, steps: list[int], room: list[int], check_bits: int
    ) -> Iterator[_SharedCheck]:
        """Share checks among fine lattices that lie too close to have their own.

        Args:
            steps: Each user's place in the chain.
            room: The message digits under each user's shaping lattice.
        """

        def split(users: list[int]) -> list[list[int]]:
            gaps, last = np.diff([steps[k] for k in users]), steps[users[-1]]
            if (
                gaps.max(initial=0) < self._cover
                and gaps.sum() <= _WIDEST_GROUP * self.n
                and all(steps[k] + room[k] >= last for k in users)
            ):
                return [users]
            cut = int(gaps.argmax()) + 1
            return split(users[:cut]) + split(users[cut:])

        for users in split(sorted(range(len(steps)), key=steps.__getitem__)):
            start, last = steps[users[0]], steps[users[-1]]
            end = min([last + self._cover, *(step for step in steps if step > last)])
            count, finest = min(check_bits, end - last), coding.profile(start)
            while (
                coding.profile(last + count) > np.maximum(finest + 1, coding.profile(last))
            ).any():
                count -= 1  # Only the lowest digit of a coordinate can be checked.
            parity = np.flatnonzero(coding.profile(last + count) > coding.profile(last))
            end = min(end, *(steps[k] + room[k] + count for k in users))
            yield _SharedCheck(users, start, end, tuple(parity.tolist()))

    def shared_code(self, bits: IntArray, fer: float) -> PolarCode:
        code = super().shared_code(bits, fer)
        lists = dataclasses.replace(code.lists, hopeless_noise=_hopeless_noise(code))
        return PolarCode(code.books, code.frac_bits, lists)


@functools.lru_cache(maxsize=256)
def _plain_errors(n: int, lists: cascades.Rungs, check_bits: int, fer: float) -> float:
    """The errors that the plain decoder expects where each of two stages has half of ``fer``."""

    def excess(log_plain: float) -> float:
        errors = cascades.cascade_errors(n, lists, check_bits, math.exp(log_plain))
        return math.log(errors / -math.log1p(-fer / 2))

    return math.exp(rising_root(excess, math.log(fer / 2), 6, 1e-4))


def _cascade_loss(n: int, lists: cascades.Rungs, check_bits: int, fer: float) -> float:
    """About the margin in bits that a cascade needs, for its errors, shaping and check."""
    plain = _plain_errors(n, lists, check_bits, fer)
    # The errors of the plain decoder rise more slowly where there are many.
    margin = 0.2 - 0.02 * math.log(plain) - 0.055 * math.pow(plain, 0.25)
    return margin * math.pow(1024 / n, 0.185) + 0.014 * math.log2(n / 2048) + check_bits / n


def _hopeless_noise(code: PolarCode) -> float:
    """The noise beyond which the lists save so few frames that they are not worth their time.

    A frame needs both I and Q right, so at this noise few are. The error curve of a shorter frame
    is less steep, so the same loss in dB allows it fewer right ones.
    """
    right = _LAST_RIGHT * min(math.sqrt(code.n / 1024), 1)
    row, alone = (1,) * len(code.books), np.ones(1)

    def excess(log_noise: float) -> float:
        return polar_model(code).stage_error_rate(row, math.exp(log_noise), alone) - (1 - right)

    cell = math.log(4) * float(code.books[0].fine.mean())
    return float(f"{math.exp(rising_root(excess, cell - 4, cell, 1e-3)):.4g}")
