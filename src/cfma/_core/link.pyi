from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

class Link:
    def __init__(self, document: object, /) -> None: ...
    def check_runs(self) -> None: ...

class Transmitter:
    def __init__(self, link: Link, user: int, backend: str, threads: int, /) -> None: ...
    def encode(
        self,
        bits: object,
        first_frame: object,
        frame_numbers: object,
        interference: object,
        packed: bool,
        out: object,
        wants_points: bool,
        /,
    ) -> NDArray[Any]: ...

def interleaved_order(n: int, /) -> list[int]:
    """The sample that each position of a wideband link's lattice is sent as."""

def unmixing_shifts(coefficients: Sequence[Sequence[int]], /) -> list[int]:
    """For each user, the bits that dividing by an even determinant costs."""
