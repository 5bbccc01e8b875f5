from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Each frame's A, its stages' noises and purities, and a bit for each stage that each user needs.
_Forecast: TypeAlias = tuple[
    NDArray[np.complex128], NDArray[np.float64], NDArray[np.float64], NDArray[np.uint8]
]

def successive_noise(
    gains: NDArray[np.complexfloating[Any, Any]], scales: Sequence[float], scheme: str, /
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Each stage's noise ``(frames, K)`` and A ``(frames, K, K)``, for unit signals and noise."""

def forecast(
    gains: NDArray[np.complex64],
    scales: Sequence[float],
    phases: Sequence[complex],
    amplitude: float,
    frac_bits: int,
    top: int,
    scheme: str,
    n: int,
    backend: str,
    /,
) -> _Forecast:
    """For ``(frames, antennas, users)`` gains in unit noise, with an axis of runs if wideband."""

def binned_means(
    values: NDArray[np.float64], table: NDArray[np.float64], shift: int, first: int, /
) -> NDArray[np.float64]:
    """The mean along the last axis of table[(a value's bits as a float >> shift) − first]."""
