from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._core.link import Link

_Complex = NDArray[np.complex64]
_Floats = NDArray[np.float32]

class Estimator:
    def __init__(self, tables: object, choices: list[Any], backend: str, /) -> None: ...
    def runs_for(self, motion: float, /) -> int: ...
    def estimate(self, grids: _Complex, out: object, threads: int, /) -> None: ...
    def expand(
        self, estimates: object, gains: _Complex, noise_var: _Floats, threads: int
    ) -> None: ...
    def demap(
        self, grids: _Complex, levels: NDArray[np.float64], samples: _Complex, threads: int
    ) -> None: ...

class Decoder:
    def __init__(self, estimator: Estimator, link: Link, list_size: int, /) -> None: ...
    def decode(
        self,
        grids: _Complex,
        wanted: NDArray[np.bool_],
        numbers: NDArray[np.uint64],
        estimates: object,
        messages: list[NDArray[np.uint8]],
        ok: NDArray[np.bool_],
        threads: int,
    ) -> None: ...

class Combiner:
    def __init__(self, users: int, n: int, amplitude: float, backend: str, /) -> None: ...
    def add(
        self, kept: _Complex, samples: _Complex, gains: _Complex, noise_var: _Floats
    ) -> None: ...
    def drop(self, kept: _Complex, user: int, signal: _Complex | None) -> None: ...
    def equivalent(self, kept: _Complex, samples: _Complex, gains: _Complex) -> None: ...

def crc24(rows: NDArray[np.uint8], bits: int) -> NDArray[np.uint32]: ...
