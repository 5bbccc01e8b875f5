from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cfma._core.link import Link

class Lattice:
    def __init__(
        self,
        profile: NDArray[np.uint8],
        sizes: Sequence[int] = ...,
        check: Sequence[int] = ...,
        least_top: int = 0,
        halved: int = 0,
    ) -> None: ...
    @staticmethod
    def of_sums(link: Link, /) -> Lattice:
        """The lattice that a link's receiver decodes the sum of all users on."""
    def reduce(
        self, samples: NDArray[np.int16], frac_bits: int, backend: str, /
    ) -> NDArray[np.int16]: ...

def quantize(
    windows: NDArray[np.int8],
    digit: NDArray[np.uint8],
    sizes: Sequence[int],
    check: NDArray[np.uint16] | None,
    backend: str,
    halved: int = 0,
) -> tuple[NDArray[np.int8], NDArray[np.bool_]]: ...
def convolve(
    a: NDArray[np.float64], b: NDArray[np.float64], backend: str, /
) -> NDArray[np.float64]: ...
