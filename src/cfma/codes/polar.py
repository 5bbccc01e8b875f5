"""Codebooks on polar lattices."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, Bits
from cfma.codes.check import Check
from cfma.codes.code import Code, Row
from cfma.lattices.polar import (
    LIST_SHAPING_ERROR,
    MAX_SHORT_LIST,
    SHAPING_ERROR,
    Chain,
    PolarLattice,
    Profile,
    chain,
    polar_lattice,
)

MAX_FRAC_BITS = 8


def shaping_top(mean_level: float) -> int:
    """The least top level that costs a shaping lattice of this mean level next to nothing."""
    return math.ceil(mean_level + 0.6)


@dataclass(frozen=True, eq=False)
class MessageDigits:
    """A message: the binary digits low_i … high_i − 1 of each u_i, lowest first.

    The parity digits of a check on the lowest ones are no part of it.
    """

    low: Profile
    high: Profile
    check: Check | None = None

    @property
    def _parity(self) -> list[int]:
        return [] if self.check is None else list(self.check.parity)

    @property
    def bits(self) -> int:
        return int(self.high.sum()) - int(self.low.sum()) - len(self._parity)

    def mask(self) -> NDArray[np.bool_]:
        """``(n, 16)``: which digits of which positions hold the message."""
        digit = np.arange(16)
        mask = (self.low[:, None] <= digit) & (digit < self.high[:, None])
        mask[self._parity, self.low[self._parity]] = False
        return mask

    def coordinates(self, bits: Bits) -> NDArray[np.uint16]:
        """u, ``(..., n)``, from a message."""
        digits = np.zeros((*bits.shape[:-1], 16 * self.low.size), np.uint8)
        digits[..., self.mask().ravel()] = bits
        u = np.packbits(digits, axis=-1, bitorder="little").view("<u2")
        if self.check is not None:
            syndrome = np.bitwise_xor.reduce((u >> self.low & 1) * self.check.columns, axis=-1)
            for bit, i in enumerate(self.check.parity):
                u[..., i] |= (syndrome >> bit & 1) << self.low[i]
        return u

    def message(self, coordinates: NDArray[np.uint16]) -> Bits:
        """The inverse of `coordinates`, which ignores all other digits."""
        position, digit = np.nonzero(self.mask())
        return (np.take(coordinates, position, -1) >> digit.astype(np.uint16) & 1).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Codebook:
    """One user's lattices, and any check on the fine one.

    Its message is the digits from ``low`` up to ``high``. It may leave others at zero.
    """

    fine: Profile
    shaping: Profile
    low: Profile
    high: Profile
    second_moment: float
    check: Check | None = None

    @classmethod
    def over(
        cls,
        fine: Profile,
        check: Check | None,
        bits: int,
        lists: "Lists",
        frac_bits: int,
        low_top: bool = False,
    ) -> Self:
        """Build a codebook of ``bits`` bits on a fine lattice. The checked digits come first.

        ``low_top`` keeps the shaping lattice's top level low. Errors from that level up do no harm,
        which counts where a few samples are far noisier than the others.
        """
        start, steps = fine, bits
        if check is not None:
            start = fine + check.covered
            steps += len(check.parity) - int(check.covered.sum())
        if steps < 0:  # The message is too short to fill them, and leaves some at zero.
            return cls.over(fine, check, bits - steps, lists, frac_bits, low_top).thinned(bits)
        top = 16 - frac_bits
        if low_top:
            top = min(
                top, max(int(start.max()), shaping_top((int(start.sum()) + steps) / fine.size))
            )
        shaping = lists.shaping_chain(fine.size).profile(steps, start, top)
        moment = polar_lattice(shaping, lists.shaping).second_moment
        return cls(fine, shaping, fine, shaping, moment, check)

    def thinned(self, bits: int) -> Self:
        """The same lattices and check with a shorter message. Its highest digits stay at zero."""
        _, position = np.nonzero(self.digits.mask().T)
        dropped = np.bincount(position[bits:], minlength=self.fine.size).astype(np.uint8)
        return dataclasses.replace(self, high=self.high - dropped)

    @property
    def digits(self) -> MessageDigits:
        """The message's digits. One that is stacked on another lies above the checked ones."""
        lowest = np.array_equal(self.low, self.fine)
        return MessageDigits(self.low, self.high, self.check if lowest else None)

    def to_dict(self) -> dict[str, Any]:
        profiles = {"fine": self.fine, "shaping": self.shaping}
        if (self.low != self.fine).any() or (self.high != self.shaping).any():
            profiles |= {"message_low": self.low, "message_high": self.high}
        texts = {name: profile.tobytes().hex()[1::2] for name, profile in profiles.items()}
        return {"second_moment": self.second_moment, **texts}

    @classmethod
    def from_dict(cls, fields: dict[str, Any], check: Check | None) -> Self:
        def profile(key: str) -> Profile:
            return np.frombuffer(bytes.fromhex("0" + "0".join(fields[key])), np.uint8)

        message = (
            ("message_low", "message_high") if "message_low" in fields else ("fine", "shaping")
        )
        fine, shaping, low, high = map(profile, ("fine", "shaping", *message))
        return cls(fine, shaping, low, high, float(fields["second_moment"]), check)


@dataclass(frozen=True)
class Lists:
    """The lists that search a code's lattices.

    Attributes:
        size: The paths of the receiver's longest list, or 1 for none.
        cascade: The sizes of the lists that follow the plain decoder in turn, up to ``size``. If
            it is empty, a single list follows.
        shaping_size: The transmitters' list, unless that is ``size`` up to 32.
        hopeless_noise: On a complex link, a stage whose planned noise is above this tries no list.
    """

    size: int = 1
    cascade: tuple[int, ...] = ()
    shaping_size: int | None = None
    hopeless_noise: float = math.inf

    @property
    def shaping(self) -> int:
        return self.shaping_size or min(self.size, MAX_SHORT_LIST)

    def shaping_chain(self, n: int) -> Chain:
        """The chain that the shaping lattices lie on."""
        return chain(n, LIST_SHAPING_ERROR if self.shaping > 1 else SHAPING_ERROR)

    def up_to(self, cap: int) -> tuple[int, ...]:
        """The lists of a receiver with a cap: those under it, and then the cap."""
        return (*(size for size in self.cascade if size < cap), cap) if cap > 1 else ()

    def to_dict(self) -> dict[str, Any]:
        """The link file's fields, without those that have their defaults."""
        fields = {
            "list_size": self.size > 1 and self.size,
            "cascade": self.cascade,
            "shaping_list_size": self.shaping != min(self.size, MAX_SHORT_LIST) and self.shaping,
            "hopeless_noise": self.hopeless_noise < math.inf and self.hopeless_noise,
        }
        return {name: value for name, value in fields.items() if value}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        shaping = fields.get("shaping_list_size")
        if "list_size" not in fields:
            return cls(shaping_size=shaping)
        hopeless = float(fields.get("hopeless_noise", math.inf))
        return cls(fields["list_size"], tuple(fields.get("cascade", ())), shaping, hopeless)


class PolarCode(Code):
    """One `Codebook` for each user. With a receiver's list, each has a check."""

    name = "polar"

    def __init__(self, books: Sequence[Codebook], frac_bits: int, lists: Lists) -> None:
        self.books, self.frac_bits, self.lists = tuple(books), frac_bits, lists
        self.n = books[0].fine.size
        self.list_size, self.shaping_list_size = lists.size, lists.shaping
        self.message_bits = tuple(book.digits.bits for book in books)
        self.second_moments = tuple(book.second_moment for book in books)
        self.periods = (2**16,) * len(books)

    @property
    def file_version(self) -> int:
        fields = self.lists.to_dict().keys()
        is_checked = self.books[0].check is not None
        if "shaping_list_size" in fields or self.n.bit_count() > 1 or is_checked > bool(fields):
            return 3
        return 2 if fields & {"cascade", "hopeless_noise"} else super().file_version

    @property
    def top(self) -> int:
        """The highest level of any lattice. Adding 2^top to a sample changes no message."""
        return max(int(book.shaping.max()) for book in self.books)

    def fine_lattice(self, user: int) -> PolarLattice:
        return polar_lattice(self.books[user].fine)

    def shaping_lattice(self, user: int) -> PolarLattice:
        return polar_lattice(self.books[user].shaping, self.shaping_list_size)

    @property
    def least_bits(self) -> int:
        """The shortest message that fills the digits which the first user's check covers."""
        check = self.books[0].check
        return 1 if check is None else max(int(check.covered.sum()) - len(check.parity), 1)

    def with_bits(self, sizes: Sequence[int], low_top: bool) -> Self:
        """This code with other message lengths. Its users must share a fine lattice and check."""

        @functools.cache
        def book(bits: int) -> Codebook:
            return Codebook.over(first.fine, first.check, bits, self.lists, self.frac_bits, low_top)

        first, pairs = self.books[0], zip(self.books, sizes, strict=True)
        books = [own if own.digits.bits == bits else book(bits) for own, bits in pairs]
        return type(self)(books, self.frac_bits, self.lists)

    def sum_digits(self, row: Row) -> MessageDigits:
        """The digits between the finest fine lattice and the finest shaping lattice of a sum."""
        books = [book for book, weight in zip(self.books, row, strict=True) if weight]
        return MessageDigits(
            np.minimum.reduce([book.fine for book in books]),
            np.minimum.reduce([book.shaping for book in books]),
            min(books, key=lambda book: int(book.fine.sum())).check,
        )

    def sum_bits(self, row: Row) -> int:
        return self.sum_digits(row).bits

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
        fields = {"lattice": self.name, "n": self.n, "frac_bits": self.frac_bits}
        fields |= {"users": [book.to_dict() for book in self.books], **self.lists.to_dict()}
        checks = [book.check.to_dict() for book in self.books if book.check is not None]
        return fields | ({"checks": checks} if checks else {})

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, once the core has checked the fields."""
        checks = [Check.from_dict(each) for each in fields.get("checks", [])]
        books = [
            Codebook.from_dict(own, checks[k] if checks else None)
            for k, own in enumerate(fields["users"])
        ]
        return cls(books, fields["frac_bits"], Lists.from_dict(fields))
