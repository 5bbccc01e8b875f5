from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._core.codec import Format, Output, _Lattice

def successive_noise(
    gains: NDArray[np.complexfloating[Any, Any]],
    scales: Sequence[float],
    scheme: str,
    threads: int,
    /,
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Each stage's noise ``(frames, K)`` and A ``(frames, K, K)``, for unit signals and noise."""

def add_faded(
    out: NDArray[np.complex64],
    signals: Sequence[NDArray[np.complex64]],
    gains: NDArray[np.complex128],
    backend: str,
) -> None: ...

class PlanSpec:
    def __init__(
        self,
        inputs: int,
        scales: Sequence[float],
        phases: Sequence[complex],
        amplitude: float,
        frac_bits: int,
        scheme: str,
        silent: int,
        /,
    ) -> None: ...
    def plans(
        self,
        gains: NDArray[np.complex128],
        noise_var: NDArray[np.float64],
        adc_step: float,
        threads: int,
        /,
    ) -> tuple[NDArray[np.complex128], NDArray[np.float64], NDArray[np.float64]]:
        """Each frame's A, and each stage's noise and purity."""
    def integer_plans(
        self, gains: NDArray[np.complex128], noise_var: NDArray[np.float64], adc_step: float, /
    ) -> tuple[NDArray[np.float64], NDArray[np.int16], NDArray[np.int16], NDArray[np.int16]]:
        """The steps, taps and shifts, and then the dither weights, feedback and inverse."""

class ComplexReceiver:
    def __init__(
        self,
        format: Format,
        lattice: _Lattice,
        outputs: Sequence[Output],
        plan: PlanSpec,
        llr_bits: int,
        hopeless_noise: float,
        backend: str,
        /,
    ) -> None: ...
    def decode(
        self,
        samples: NDArray[Any],
        matrices: NDArray[np.complex128],
        noise_var: NDArray[np.float64] | None,
        adc_step: float,
        numbers: int | NDArray[np.uint64],
        threads: int,
        messages: Sequence[NDArray[np.uint8]],
        packed: bool,
        failed: NDArray[np.uint8] | None,
        counts: NDArray[np.int16] | None = None,
        trace: NDArray[np.int16] | None = None,
        seconds: NDArray[np.float64] | None = None,
    ) -> None: ...
