"""Looks among harder requests for a link that needs less power.

More rate can need less power than the planner finds for less: it may lead to another matrix, which
actual lattices suit better, or make room for a list's check. The lattices of such a request serve
the easier one too, with some of their digits left at zero.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cfma.link import arguments
from cfma.planning.polar.family import IntArray

# Higher rates lie on grids, so that neighbouring requests try the same ones. Each grid is given by
# its points in one bit a sample, and by how many of them are tried.
_GRIDS = (32, 6), (8, 5)
_ROUNDS = 3


def climb(bits: IntArray, n: int, attempt: Callable[[IntArray], bool | None]) -> None:
    """Try more bits for each user, and for the slowest together; then the same from any success.

    ``attempt`` says whether these bits gave a better link, or None if no more of them can.
    """
    tried: dict[bytes, bool | None] = {bits.tobytes(): False}
    for _ in range(_ROUNDS):
        start = bits
        for ladder in _ladders(start, n):
            for more in ladder:
                if (key := more.tobytes()) not in tried:
                    tried[key] = attempt(more)
                    bits = more if tried[key] else bits
                if tried[key] is None:
                    break
        if bits is start:
            return


def _ladders(bits: IntArray, n: int) -> Iterator[list[IntArray]]:
    """Rows of rising bits. A user that sends nothing stays so."""
    active = bits > 0
    for user in np.flatnonzero(active):
        alone = np.arange(len(bits)) == user
        yield [np.where(alone, more, bits) for more in _above(int(bits[user]), n)]
    yield [np.maximum(bits, floor * active) for floor in _above(int(bits[active].min()), n)]


def _above(bits: int, n: int) -> list[int]:
    found = {
        (bits * points // n + step) * n // points
        for points, count in _GRIDS
        for step in range(1, count + 1)
    }
    return sorted(more for more in found if more <= arguments.MAX_RATE * n)
