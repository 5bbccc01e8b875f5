import numpy as np
from numpy.typing import NDArray

def quantize(name: str, x: NDArray[np.float64], backend: str, /) -> NDArray[np.float64]: ...
def mod_fixed(
    name: str, q: NDArray[np.int16], unit: float, backend: str, /
) -> NDArray[np.int16]: ...
def max_unit(name: str, /) -> int: ...

class ClassicalLattice:
    def __init__(self, name: str, unit: int, n: int, /) -> None: ...

class ClassicalLabeling:
    def __init__(
        self,
        n: int,
        basis: list[list[int]],
        grid: int,
        radix: int,
        below: int,
        above: int,
        is_sum: bool,
        /,
    ) -> None: ...
