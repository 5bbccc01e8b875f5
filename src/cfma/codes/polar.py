"""Codebooks on polar lattices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfma._core import codec, lists
from cfma._util import MAX_USERS, BadValueError, Bits, Fields, FloatArray
from cfma.codes.code import Code, Matrix, Readout, Row, unmixing
from cfma.lattices.polar import MAX_SHORT_LIST, ErrorCurve, PolarLattice, Profile, polar_length

MAX_FRAC_BITS = 8
_HEX = "0123456789abcdef"


@dataclass(frozen=True, eq=False)
class MessageDigits:
    """A message: the binary digits low_i … high_i − 1 of each u_i, lowest first."""

    low: Profile
    high: Profile

    @property
    def bits(self) -> int:
        return int(self.high.sum()) - int(self.low.sum())

    def labeling(self, shift: int = 0) -> codec.PolarLabeling:
        """The core's form of these digits, in a point that is multiplied by 2^shift."""
        return codec.PolarLabeling(self.low + np.uint8(shift), self.high + np.uint8(shift))

    def mask(self) -> NDArray[np.bool_]:
        """``(n, 16)``: which digits of which positions hold the message."""
        digit = np.arange(16)
        return (self.low[:, None] <= digit) & (digit < self.high[:, None])

    def coordinates(self, bits: Bits) -> NDArray[np.uint16]:
        """u, ``(..., n)``, from a message."""
        digits = np.zeros((*bits.shape[:-1], 16 * self.low.size), np.uint8)
        digits[..., self.mask().ravel()] = bits
        return np.packbits(digits, axis=-1, bitorder="little").view("<u2")

    def message(self, coordinates: NDArray[np.uint16]) -> Bits:
        """The inverse of `coordinates`, which ignores all other digits."""
        position, digit = np.nonzero(self.mask())
        return (np.take(coordinates, position, -1) >> digit.astype(np.uint16) & 1).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Codebook:
    """One user's lattices. Its message may leave some of the digits between them at zero."""

    fine: Profile
    shaping: Profile
    digits: MessageDigits
    second_moment: float


class PolarCode(Code):
    """One `Codebook` for each user."""

    name = "polar"
    hopeless_noise = math.inf
    """On a complex link, a stage whose planned noise is above this tries no list."""

    def __init__(self, books: Sequence[Codebook], frac_bits: int) -> None:
        self.books = tuple(books)
        self.n = books[0].fine.size
        self.frac_bits = frac_bits
        self.message_bits = tuple(book.digits.bits for book in books)
        self.second_moments = tuple(book.second_moment for book in books)
        self.periods = (2**16,) * len(books)
        self._curves: dict[Row, ErrorCurve] = {}

    def fine_lattice(self, user: int) -> PolarLattice:
        return PolarLattice(self.books[user].fine)

    def shaping_lattice(self, user: int) -> PolarLattice:
        return PolarLattice(self.books[user].shaping, min(self.list_size, MAX_SHORT_LIST))

    def encoder(self, user: int, seed: int, backend: str, is_complex: bool) -> codec.Encoder:
        book = self.books[user]
        shaping = self.shaping_lattice(user)._core
        return codec.Encoder(
            self.format(seed), user, book.digits.labeling(), shaping, backend, is_complex
        )

    def sum_digits(self, row: Row) -> MessageDigits:
        """The digits between the finest fine lattice and the finest shaping lattice of a sum."""
        books = [book for book, weight in zip(self.books, row, strict=True) if weight]
        return MessageDigits(
            np.minimum.reduce([book.fine for book in books]),
            np.minimum.reduce([book.shaping for book in books]),
        )

    def stage_lattice(self, row: Row) -> codec.PolarLattice | lists.SclLattice:
        return codec.PolarLattice(self.sum_digits(row).low)

    def error_rate(self, row: Row, noise: float) -> float:
        if row not in self._curves:
            self._curves[row] = self._error_curve(row)
        return self._curves[row](noise)

    def _error_curve(self, row: Row) -> ErrorCurve:
        return ErrorCurve(self.sum_digits(row).low)

    def stage_error_rate(self, row: Row, noise: float, shares: FloatArray) -> float:
        """Shaped signals have light tails at every node of the decoder, so they cause few errors.

        The error rate is that of Gaussian noise to a power that grows with their squared shares.
        bench/fit_self_noise.py fits it to single lattices with n from 64 to 4096, at error rates
        from 0.1 to 0.001.
        """
        purity = float(shares @ shares)
        gain = 0.32 * purity / (1 - 0.82 * purity) * min(1.0, (1024 / self.n) ** 0.15)
        return math.pow(self.error_rate(row, noise), 1 + gain)

    def message_readouts(self, coefficients: Matrix) -> list[Readout]:
        if len(coefficients) == len(self.books):
            solved = unmixing(coefficients)
        else:
            self._check_stacked(coefficients)
            solved = [([1], 0)] * len(self.books)
        return [
            Readout(codec.Output(book.digits.labeling(shift), mix), book.digits.bits)
            for book, (mix, shift) in zip(self.books, solved, strict=True)
        ]

    def _check_stacked(self, coefficients: Matrix) -> None:
        """One sum holds every message if their digits lie apart, under all shaping lattices."""
        used = np.sum([book.digits.mask() for book in self.books], axis=0)
        ones = (1,) * len(self.books)
        if coefficients != (ones,) or (used > self.sum_digits(ones).mask()).any():
            raise BadValueError("the sums that are decoded do not determine the messages")

    def sum_readouts(self, coefficients: Matrix) -> list[Readout]:
        readouts = []
        for stage, row in enumerate(coefficients):
            digits = self.sum_digits(row)
            mix = [int(other == stage) for other in range(len(coefficients))]
            readouts.append(Readout(codec.Output(digits.labeling(), mix), digits.bits))
        return readouts

    def coordinates(self, user: int, message: Bits) -> NDArray[np.uint16]:
        """The u of a user's message."""
        return self.books[user].digits.coordinates(message)

    def combine(self, row: Row, messages: Sequence[Bits]) -> Bits:
        terms = [np.uint16(a % 2**16) * self.coordinates(k, messages[k]) for k, a in enumerate(row)]
        return self.sum_digits(row).message(np.sum(terms, axis=0, dtype=np.uint16))

    def separate(self, row: Row, user: int, total: Bits, others: dict[int, Bits]) -> Bits:
        if row[user] % 2 == 0:
            raise BadValueError(
                f"user {user} has the coefficient {row[user]} in this sum, which loses its highest "
                "digits; only a user with an odd coefficient can be recovered"
            )
        rest = self.sum_digits(row).coordinates(total)
        for k, message in others.items():
            rest = rest - np.uint16(row[k] % 2**16) * self.coordinates(k, message)
        return self.books[user].digits.message(rest * np.uint16(pow(row[user], -1, 2**16)))

    def to_dict(self) -> dict[str, Any]:
        return {
            "lattice": self.name,
            "n": self.n,
            "frac_bits": self.frac_bits,
            "users": [_book_to_dict(book) for book in self.books],
        }

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        """The inverse of `to_dict`, with every value checked."""
        n = polar_length(fields.get("n"))
        books = [_book_from_fields(user, n) for user in fields.objects("users", MAX_USERS)]
        return cls(books, fields.integer("frac_bits", 0, MAX_FRAC_BITS))


def _book_to_dict(book: Codebook) -> dict[str, Any]:
    profiles = {"fine": book.fine, "shaping": book.shaping}
    if (book.digits.low != book.fine).any() or (book.digits.high != book.shaping).any():
        profiles |= {"message_low": book.digits.low, "message_high": book.digits.high}
    texts = {name: p.tobytes().hex()[1::2] for name, p in profiles.items()}
    return {"second_moment": book.second_moment, **texts}


def _book_from_fields(fields: Fields, n: int) -> Codebook:
    def profile(key: str) -> Profile:
        text = fields.text(key)
        if len(text) != n or set(text) - set(_HEX):
            raise BadValueError(f"{fields.name(key)} must be a profile of {n} hexadecimal digits")
        return np.array([int(level, 16) for level in text], np.uint8)

    fine, shaping = profile("fine"), profile("shaping")
    low, high = fine, shaping
    if "message_low" in fields:
        low, high = profile("message_low"), profile("message_high")
    if not ((fine <= low) & (low <= high) & (high <= shaping)).all():
        raise BadValueError(f"{fields.name('shaping')} is not nested in the fine lattice")
    return Codebook(
        fine, shaping, MessageDigits(low, high), fields.real("second_moment", 1e-3, 1e10)
    )
