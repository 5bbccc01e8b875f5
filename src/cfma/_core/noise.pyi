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
