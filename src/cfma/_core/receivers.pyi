from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfma._core.equalise import _Forecast
from cfma._core.link import Link

_Flags: TypeAlias = NDArray[np.bool_]
_Decoded: TypeAlias = tuple[tuple[NDArray[np.uint8], ...], _Flags | None, tuple[_Flags, ...] | None]

class _Receiver:
    def __init__(
        self,
        link: Link,
        threads: int,
        backend: str,
        adc_step: float | None,
        llr_bits: int,
        silent: int,
        list_size: int,
        antennas: int,
        /,
    ) -> None: ...
    # Each takes y, first_frame, frame_numbers, h, noise_var, packed and out.
    def decode(self, *call: object) -> _Decoded: ...
    def trace(self, *call: object) -> list[NDArray[Any]]: ...
    def profile(self, *call: object) -> NDArray[np.float64]: ...

class RealReceiver(_Receiver):
    def taps(self) -> list[list[int]]: ...

class ComplexReceiver(_Receiver):
    def decode_estimates(
        self,
        x_hat: object,
        first_frame: object,
        frame_numbers: object,
        covariance: object,
        packed: bool,
        out: object,
        /,
    ) -> _Decoded: ...
    def forecast(self, h: object, noise_var: object, /) -> _Forecast: ...
