"""What a link needs to know of its users' codebooks, whichever lattices they are built on.

The core encodes and decodes with a code from its fields alone, as `to_dict` gives them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import Bits, FloatArray
from cfma.lattices import Lattice

Row = tuple[int, ...]
Matrix = tuple[Row, ...]

MAX_COEFFICIENT = 255
TAP_ONE = 1 << 15  # Taps are in Q15.
VERSION_1_LENGTH = 16384  # The longest frame in version 1 of the link file.


class Code(ABC):
    """The users' nested lattices, and the map from their bits to lattice points. Immutable.

    Lengths are in units of the lattice grid, which is 2^frac_bits counts.
    """

    name: str
    n: int
    frac_bits: int
    list_size: int = 1
    shaping_list_size: int = 1
    message_bits: tuple[int, ...]
    second_moments: tuple[float, ...]
    """β_k²·P: the mean square of each user's signal before it is scaled."""
    periods: tuple[int, ...]
    """For each user, the side in counts of a cube in its shaping lattice; at most 2¹⁶."""

    @property
    def file_version(self) -> int:
        """The first version of the link file that can hold this code."""
        return 1 if self.n <= VERSION_1_LENGTH else 2

    def roundings(self, dirty: NDArray[np.bool_]) -> FloatArray:
        """How often each user's signal is rounded to a count: once, if it subtracts a γ·s."""
        return dirty.astype(np.float64)

    @abstractmethod
    def fine_lattice(self, user: int) -> Lattice:
        """Λ_k."""

    @abstractmethod
    def shaping_lattice(self, user: int) -> Lattice:
        """Λ_k^s."""

    @abstractmethod
    def sum_bits(self, row: Row) -> int:
        """The length of what a relay reads of a sum."""

    @abstractmethod
    def combine(self, row: Row, messages: Sequence[Bits]) -> Bits:
        """The bits of a relay's sum, from each user's ``(..., bits)``."""

    @abstractmethod
    def separate(self, row: Row, user: int, total: Bits, others: dict[int, Bits]) -> Bits:
        """One user's bits, from a relay's sum and those of the other users in it."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The code as a link file holds it."""
