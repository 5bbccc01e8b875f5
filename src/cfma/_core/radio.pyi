from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

PILOTS: int
BODY: int
BLOCK: int

def correlate_blocks(samples: NDArray[Any], backend: str, /) -> NDArray[np.float32]: ...
def checksums(
    rows: NDArray[np.uint8], size: int, stream: int, first_frame: int, backend: str, /
) -> NDArray[np.uint32]: ...

class FrontEnd:
    def __init__(
        self,
        like: NDArray[Any],
        pilots: Sequence[complex],
        frequency: float,
        noise: float,
        stretches: Sequence[tuple[int, float]],
        first_body: int,
        step: float,
        backend: str,
        /,
    ) -> None: ...
    def push(self, samples: NDArray[Any], last: bool, out: NDArray[np.int16]) -> int: ...
    @staticmethod
    def most_bodies(count: int, /) -> int: ...
    def estimates(self) -> tuple[float, float, float]: ...
    def log(self) -> NDArray[np.float64]: ...
    def extremes(self) -> tuple[int, int]: ...
