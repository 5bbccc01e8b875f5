"""Codebooks on polar lattices with list shaping, and with a check for list decoding."""

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfma._core import codec, lists
from cfma._util import MAX_LIST_SIZE, MAX_USERS, BadValueError, Bits, Fields, FloatArray, integer
from cfma.codes.code import Row
from cfma.codes.polar import Codebook, MessageDigits, PolarCode
from cfma.lattices.polar import (
    MAX_SHORT_LIST,
    CascadeErrorCurve,
    ErrorCurve,
    ListErrorCurve,
    cascades,
)

MAX_CHECK_BITS = 16
_MAX_RUNGS = 8

Columns = NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class Check:
    """A sublattice of Λ(ℓ): the points where the XOR of columns[i] over odd u_i/2^ℓ_i is zero.

    The lowest digit of a sum has no carry into it, so integer sums of such points pass too.

    Attributes:
        parity: The coordinates whose digits the encoder sets. Column ``parity[b]`` is 2^b.
    """

    columns: Columns
    parity: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class CheckedDigits(MessageDigits):
    """A message whose lowest digits include a check's parity digits, which carry no information."""

    check: Check

    @property
    def bits(self) -> int:
        return super().bits - len(self.check.parity)

    def labeling(self, shift: int = 0) -> codec.PolarLabeling:
        low, high = self.low + np.uint8(shift), self.high + np.uint8(shift)
        return codec.PolarLabeling(low, high, self.check.columns, self.check.parity)

    def mask(self) -> NDArray[np.bool_]:
        mask, parity = super().mask(), list(self.check.parity)
        mask[parity, self.low[parity]] = False
        return mask

    def coordinates(self, bits: Bits) -> NDArray[np.uint16]:
        u = super().coordinates(bits)
        syndrome = np.bitwise_xor.reduce((u >> self.low & 1) * self.check.columns, axis=-1)
        for bit, i in enumerate(self.check.parity):
            u[..., i] |= (syndrome >> bit & 1) << self.low[i]
        return u


@dataclass(frozen=True, eq=False)
class CheckedBook(Codebook):
    """A codebook, and the check on its fine lattice."""

    check: Check


class ListCode(PolarCode):
    """One `CheckedBook` for each user.

    A lattice that is coarser than a user's fine one, for coding or shaping, passes its check too.

    Attributes:
        cascade: The lists that follow the plain decoder, up to ``list_size``. If it is empty, a
            single list follows, on a window no wider than the check needs.
    """

    books: tuple[CheckedBook, ...]

    def __init__(
        self, books: Sequence[Codebook], frac_bits: int, list_size: int, cascade: Sequence[int] = ()
    ) -> None:
        super().__init__(books, frac_bits)
        self.list_size = self._cap = list_size
        self.cascade = tuple(cascade)

    @property
    def file_version(self) -> int:
        return 2 if self.cascade or self.hopeless_noise < math.inf else super().file_version

    def capped(self, list_size: object) -> Self:
        code = copy.copy(self)
        code._cap, code._curves = integer("list_size", list_size, 1, self.list_size), {}
        return code

    def skipping(self, hopeless_noise: float) -> Self:
        """The same code with a `hopeless_noise`."""
        code = copy.copy(self)
        code.hopeless_noise = hopeless_noise
        return code

    def _lists(self) -> tuple[int, ...]:
        """The lists of this receiver: those under its cap, and then the cap."""
        shorter = (size for size in self.cascade if size < self._cap)
        return (*shorter, self._cap) if self._cap > 1 else ()

    def _check(self, row: Row) -> Check:
        """The check of the finest lattice in a sum."""
        books = (book for book, weight in zip(self.books, row, strict=True) if weight)
        return min(books, key=lambda book: int(book.fine.sum())).check

    def sum_digits(self, row: Row) -> CheckedDigits:
        digits = super().sum_digits(row)
        return CheckedDigits(digits.low, digits.high, self._check(row))

    def stage_lattice(self, row: Row) -> lists.SclLattice:
        digits, sizes = self.sum_digits(row), self._lists()
        top = min(cascades.window_top(digits.low), 16 - self.frac_bits) if self.cascade else 0
        halved = cascades.halved_list(self.n, sizes) if self.cascade else 0
        return lists.SclLattice(digits.low, sizes, digits.check.columns, top, halved)

    def _error_curve(self, row: Row) -> ErrorCurve:
        digits = self.sum_digits(row)
        covered, bits = digits.check.columns != 0, len(digits.check.parity)
        if self.cascade or self._cap == 1:
            return CascadeErrorCurve(digits.low, self._lists(), covered, bits)
        return ListErrorCurve(digits.low, self._cap, covered, bits)

    def stage_error_rate(self, row: Row, noise: float, shares: FloatArray) -> float:
        # The signals' light tails help by about half as much again as their steady energy. The
        # factor is from bench/fit_self_noise.py.
        return self.relieved_error_rate(row, noise, 1.5 * float(shares @ shares))

    def relieved_error_rate(self, row: Row, noise: float, purity: float) -> float:
        """The error rate where the variance of the noise's energy is less by the share ``purity``.

        A list fails mostly on the frames whose noise is strongest. Gaussian noise varies in energy
        by 2/n, relatively, but a shaped signal hardly at all. Where the error rate goes as
        noise^slope, taking out that variance scales it by exp(−slope²·purity/n).
        """
        low, high = (max(self.error_rate(row, noise * math.exp(d)), 1e-300) for d in (-0.02, 0))
        slope = math.log(high / low) / 0.02
        return self.error_rate(row, noise * math.exp(-min(slope * purity / self.n, 0.2)))

    def to_dict(self) -> dict[str, Any]:
        checks = [
            {"columns": check.columns.astype(">u2").tobytes().hex(), "parity": check.parity}
            for check in (book.check for book in self.books)
        ]
        fields = super().to_dict() | {"list_size": self.list_size}
        if self.cascade:
            fields["cascade"] = self.cascade
        if self.hopeless_noise < math.inf:
            fields["hopeless_noise"] = self.hopeless_noise
        return fields | {"checks": checks}

    @classmethod
    def with_checks(cls, code: PolarCode, fields: Fields) -> Self:
        """The inverse of `to_dict`, given the code that the other fields describe."""
        has_cascade = "cascade" in fields
        list_size = fields.integer("list_size", 2, MAX_LIST_SIZE if has_cascade else MAX_SHORT_LIST)
        cascade = _cascade_from_fields(fields, list_size) if has_cascade else []
        fields.items("checks", len(code.books), len(code.books))
        checks = [_check_from_fields(each, code.n) for each in fields.objects("checks", MAX_USERS)]
        books = [checked(book, check) for book, check in zip(code.books, checks, strict=True)]
        listed = cls(books, code.frac_bits, list_size, cascade)
        if "hopeless_noise" in fields:
            return listed.skipping(fields.real("hopeless_noise", 1e-6, 1e12))
        return listed


def checked(book: Codebook, check: Check) -> CheckedBook:
    """The codebook with the parity digits taken out of its message.

    A message that is stacked on another lies above the checked digits, and stays as it is.
    """
    digits = book.digits
    if (digits.low == book.fine).all():
        digits = CheckedDigits(digits.low, digits.high, check)
    return CheckedBook(book.fine, book.shaping, digits, book.second_moment, check)


def _cascade_from_fields(fields: Fields, list_size: int) -> list[int]:
    name = fields.name("cascade")
    sizes = [integer(name, size, 2, list_size) for size in fields.items("cascade", 1, _MAX_RUNGS)]
    if sizes[-1] != list_size or any(a >= b for a, b in itertools.pairwise(sizes)):
        raise BadValueError(f"{name} is {sizes}; it must rise to the list_size, {list_size}")
    return sizes


def _check_from_fields(fields: Fields, n: int) -> Check:
    text = fields.text("columns")
    if len(text) != 4 * n or set(text) - set("0123456789abcdef"):
        raise BadValueError(f"{fields.name('columns')} must be {4 * n} hexadecimal digits")
    parity = fields.items("parity", 0, MAX_CHECK_BITS)
    return Check(
        np.frombuffer(bytes.fromhex(text), ">u2").astype(np.uint16),
        tuple(integer(fields.name("parity"), i, 0, n - 1) for i in parity),
    )
