from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfma._core.classical import ClassicalLabeling, ClassicalLattice
from cfma._core.lists import SclLattice

class PolarLattice:
    def __init__(self, profile: NDArray[np.uint8], /) -> None: ...

class PolarLabeling:
    def __init__(
        self,
        low: NDArray[np.uint8],
        high: NDArray[np.uint8],
        check: NDArray[np.uint16] = ...,
        parity: Sequence[int] = ...,
        /,
    ) -> None: ...

_Lattice: TypeAlias = PolarLattice | SclLattice | ClassicalLattice
_Labeling: TypeAlias = PolarLabeling | ClassicalLabeling

class Format:
    def __init__(
        self, n: int, frac_bits: int, seed: int, dither_periods: Sequence[int], /
    ) -> None: ...

class Stage:
    def __init__(
        self, lattice: _Lattice, taps: Sequence[int], dither_weights: Sequence[int], /
    ) -> None: ...

class Output:
    def __init__(self, labeling: _Labeling, mix: Sequence[int], /) -> None: ...

class Encoder:
    def __init__(
        self,
        format: Format,
        user: int,
        labeling: _Labeling,
        shaping: _Lattice,
        backend: str,
        is_complex: bool = False,
    ) -> None: ...
    def encode(
        self,
        message: NDArray[np.uint8],
        packed: bool,
        numbers: int | NDArray[np.uint64],
        threads: int,
        offset: NDArray[np.int16] | None,
        step: float,
        samples: NDArray[np.float32],
        points: NDArray[np.int16] | None,
        re: float = 1,
        im: float = 0,
    ) -> None: ...

class Receiver:
    def __init__(
        self,
        format: Format,
        stages: Sequence[Stage],
        outputs: Sequence[Output],
        llr_bits: int,
        backend: str,
        /,
    ) -> None: ...
    def decode(
        self,
        samples: NDArray[Any],
        gain: float,
        numbers: int | NDArray[np.uint64],
        threads: int,
        messages: Sequence[NDArray[np.uint8]],
        packed: bool,
        trace: NDArray[np.int16] | None,
        seconds: NDArray[np.float64] | None,
        passed: NDArray[np.bool_] | None = None,
    ) -> None: ...

def reduce(
    lattice: _Lattice, samples: NDArray[np.int16], frac_bits: int, backend: str, /
) -> NDArray[np.int16]: ...
