from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def gaussian_channel(
    out: NDArray[np.float32],
    signals: Sequence[NDArray[np.float32]],
    gains: Sequence[float],
    sigma: float,
    key: Sequence[int],
    first_group: int,
    backend: str,
) -> None: ...
def add_faded(
    out: NDArray[np.complex64],
    signals: Sequence[NDArray[np.complex64]],
    gains: NDArray[np.complex64],
    deviations: NDArray[np.float32],
    key: Sequence[int],
    first_frame: int,
    backend: str,
) -> bool: ...
def products(
    out: NDArray[np.complex64],
    left: NDArray[np.complex64],
    right: NDArray[np.complex64],
    backend: str,
) -> None: ...
def wideband_min_power(
    gains: NDArray[np.complex64], rates: Sequence[float], backend: str
) -> NDArray[np.float64]: ...
