from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

PILOTS: int
BODY: int
BLOCK: int
UPLINK: dict[str, int]
ROLL_OFF: float
UNIT_COUNTS: float

def correlate_blocks(samples: NDArray[Any], backend: str, /) -> NDArray[np.float32]: ...
def checksums(
    rows: NDArray[np.uint8], size: int, stream: int, first_frame: int, backend: str, /
) -> NDArray[np.uint32]: ...
def resample(
    signal: NDArray[np.complex64],
    table: NDArray[np.float32],
    start: float,
    step: float,
    count: int,
    backend: str,
    /,
) -> NDArray[np.complex64]: ...
def symbol_sums(
    samples: NDArray[Any], antennas: int, sps: int, backend: str, /
) -> NDArray[np.complex64]: ...

class Demodulator:
    def __init__(
        self,
        like: NDArray[Any],
        sps: int,
        frame: int,
        amplitude: float,
        needed_sinr: float,
        clock: tuple[float, float, float],
        senders: Sequence[tuple[int, float, float, float]],
        pilots: NDArray[np.complex128],
        dc: NDArray[np.complex128],
        taps: NDArray[np.float32],
        backend: str,
        /,
    ) -> None: ...
    def push(
        self,
        samples: NDArray[Any],
        last: bool,
        symbols: NDArray[np.int16],
        covariances: NDArray[np.complex128],
        first_frame: int,
    ) -> NDArray[np.float64]: ...
    def most_bodies(self, count: int, /) -> int: ...
    def bodies(self) -> int: ...
    def time(self, symbol: float, /) -> float: ...
    def drift(self) -> float: ...
    def antenna_faults(self, antenna: int, /) -> list[tuple[int, float]]: ...
    def sums(self, user: int, /) -> tuple[float, float, float, float, float, float, float]: ...
    def extremes(self) -> tuple[int, int, int]: ...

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
