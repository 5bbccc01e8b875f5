from collections.abc import Sequence
from typing import Generic, TypeVar

from cfma._core.codec import Receiver
from cfma._core.fading import ComplexReceiver

_Result = TypeVar("_Result")

class RealShortcut(Generic[_Result]):
    def __init__(
        self, decoded: type[_Result], bits: Sequence[int], has_flags: bool, threads: int, /
    ) -> None: ...
    def take_counts(self, core: Receiver, /) -> None: ...
    def take_amplitudes(self, core: Receiver, gain: float, /) -> None: ...
    def decode(
        self, y: object, first_frame: object, packed: object, out: object, /
    ) -> _Result | None: ...

class ComplexShortcut(Generic[_Result]):
    def __init__(
        self,
        decoded: type[_Result],
        bits: Sequence[int],
        has_flags: bool,
        threads: int,
        adc_step: float,
        limits: tuple[float, float, float],
        /,
    ) -> None: ...
    def take(self, core: ComplexReceiver, /) -> None: ...
    def decode(
        self,
        y: object,
        first_frame: object,
        packed: object,
        h: object,
        noise_var: object,
        out: object,
        /,
    ) -> _Result | None: ...
