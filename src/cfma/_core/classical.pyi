import numpy as np
from numpy.typing import NDArray

def quantize(name: str, x: NDArray[np.float64], backend: str, /) -> NDArray[np.float64]: ...
def mod_fixed(
    name: str, q: NDArray[np.int16], unit: float, backend: str, /
) -> NDArray[np.int16]: ...
