"""The linear check on a polar lattice, by which a receiver knows that a sum is wrong."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

MAX_CHECK_BITS = 16


@dataclass(frozen=True, eq=False)
class Check:
    """A sublattice of Λ(ℓ): the points where the XOR of columns[i] over odd u_i/2^ℓ_i is zero.

    The lowest digit of a sum has no carry into it, so integer sums of such points pass too. So
    does every point of a coarser lattice, for coding or shaping, that has zeros at those digits.

    Attributes:
        parity: The coordinates whose digits the encoder sets. Column ``parity[b]`` is 2^b.
    """

    columns: NDArray[np.uint16]
    parity: tuple[int, ...]

    @classmethod
    def over(cls, covered: NDArray[np.bool_], parity: tuple[int, ...]) -> Self:
        """The check on these coordinates. Its other columns are random, and not 0."""
        columns = 1 + np.random.PCG64(0).random_raw(covered.size) % max(2 ** len(parity) - 1, 1)
        columns[list(parity)] = 2 ** np.arange(len(parity))
        return cls((columns * covered * bool(parity)).astype(np.uint16), parity)

    @property
    def covered(self) -> NDArray[np.bool_]:
        """The coordinates whose lowest digits it checks."""
        return np.asarray(self.columns != 0)

    def to_dict(self) -> dict[str, Any]:
        return {"columns": self.columns.astype(">u2").tobytes().hex(), "parity": self.parity}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        columns = np.frombuffer(bytes.fromhex(fields["columns"]), ">u2")
        return cls(columns.astype(np.uint16), tuple(fields["parity"]))
