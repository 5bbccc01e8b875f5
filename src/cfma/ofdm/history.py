"""What a receiver hands on from one slot to the next, so that it can combine retransmissions."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, Bits
from cfma.channel import Grid
from cfma.lattices import PolarLattice
from cfma.link import Link
from cfma.ofdm.arguments import Numbers
from cfma.ofdm.estimator import Complex

Flags = NDArray[np.bool_]


class Cell(NamedTuple):
    """What all slots of one cell share. Its rates and its power may change between them."""

    grid: Grid
    seed: int
    users: int
    antennas: int
    list_size: int
    shaping_list_size: int
    code: bytes

    @classmethod
    def of(cls, link: Link, grid: Grid) -> "Cell":
        fine = link.fine_lattice(0)
        assert isinstance(fine, PolarLattice)
        code = hashlib.sha256(fine.profile.tobytes()).digest()
        lists = link.list_size, link.shaping_list_size
        return cls(grid, link.seed, link.users, link.antennas, *lists, code)


@dataclass(eq=False)
class History:
    """The state of some cells after a slot. It does not change once `decode` has returned.

    Attributes:
        shape: The cells' axes. The arrays have them as one.
        numbers: ``(cells, users)``, the frame that each user is at.
        ok: The same shape: whether that frame is decoded.
        pending: Whether it was heard, in this slot or before, and is not decoded. During
            `decode`, a decoded frame stays pending until it is cancelled from ``kept``.
        messages: For each user, ``(cells, bytes)``.
        kept: G and m of ``cpp/ofdm/combine.hpp``, for each cell that has a pending user.
    """

    cell: Cell
    shape: tuple[int, ...]
    message_bits: tuple[int, ...]
    numbers: Numbers
    ok: Flags
    pending: Flags
    messages: list[Bits]
    kept: dict[int, Complex]

    @classmethod
    def blank(
        cls, cell: Cell, shape: tuple[int, ...], message_bits: tuple[int, ...], numbers: Numbers
    ) -> "History":
        messages = [np.zeros((len(numbers), (bits + 7) // 8), np.uint8) for bits in message_bits]
        ok = np.zeros(numbers.shape, np.bool_)
        return cls(cell, shape, message_bits, numbers, ok, ok.copy(), messages, {})

    def has_undecoded(self, cells: Any) -> Flags:
        """Which of some cells, by any index, have a user that was heard and is not decoded."""
        return np.asarray((self.pending[cells] & ~self.ok[cells]).any(axis=1))

    def goes_on_from(self, earlier: "History | None") -> Flags:
        """``(cells, users)``: whether a frame that was pending is sent again."""
        if earlier is None:
            return np.zeros_like(self.ok)
        return np.asarray(earlier.pending & (self.numbers == earlier.numbers))

    def recall(self, earlier: "History | None", cells: Any) -> None:
        """A frame that was decoded stays so, however badly its retransmission is received.

        It comes after the first try at the new slot, in case the user has sent other bits.
        """
        if earlier is None:
            return
        cells = np.arange(len(self.ok))[cells]
        known = (
            earlier.ok[cells] & ~self.ok[cells] & (self.numbers[cells] == earlier.numbers[cells])
        )
        self.ok[cells] |= known
        for user in np.flatnonzero(known.any(axis=0)):
            own = cells[known[:, user]]
            self.messages[user][own] = earlier.messages[user][own]

    def check_follows(self, earlier: "History") -> None:
        """Refuse a history that this slot cannot continue."""
        for name, own, other in zip(Cell._fields, self.cell, earlier.cell, strict=True):
            if own != other:
                found = "another code"
                if name != "code":
                    found = f"{name} = {other!r}, and this one has {own!r}"
                raise BadValueError(
                    f"earlier is from another cell, whose link has {found}; it must come from this "
                    "receiver's link, or from link.at(...) of it"
                )
        if earlier.shape != self.shape:
            raise BadValueError(
                f"earlier holds cells of shape {earlier.shape}, and Y has the leading axes "
                f"{self.shape}; each cell must keep its place from slot to slot"
            )
        clashes = (self.numbers == earlier.numbers) & np.not_equal(
            self.message_bits, earlier.message_bits
        )
        if clashes.any():
            cell, user = np.argwhere(clashes)[0]
            n = self.cell.grid.n
            raise BadValueError(
                f"user {user} retransmits frame {self.numbers[cell, user]} at the rate "
                f"{self.message_bits[user] / n:.4g}, and first sent it at "
                f"{earlier.message_bits[user] / n:.4g}; a retransmission must keep its rate, and "
                "new data needs a new frame number"
            )
