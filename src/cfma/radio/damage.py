"""Keeps damaged samples from outweighing the sound ones while a preamble is read.

Both functions take a row for each antenna. Zero stands for a sample that is missing.
"""

import numpy as np
from numpy.typing import NDArray

from cfma._util import ComplexArray
from cfma.radio.recordings import Samples, to_complex

# What may be wrong with an antenna.
NOT_FINITE = "holds values that are NaN, infinite or absurdly large"
CONSTANT = "holds only zeros or a constant"

RUN = 16  # The values whose power is judged together.
_HEADROOM = 4  # Noise exceeds its lower quartile by this much in fewer than one run in 10⁸.
_DC_VALUES = 512


def centred(
    samples: Samples, typical: slice = slice(None)
) -> tuple[NDArray[np.complex64], ComplexArray]:
    """Give each antenna's samples less their DC offset, and that offset.

    It is a median over the ``typical`` samples, without those that are stuck at one value.
    """
    values = np.array(to_complex(samples).T, order="C")
    values[~np.isfinite(values)] = 0
    dc = np.zeros(len(values), np.complex64)
    for antenna, row in enumerate(values):
        some = row[typical][:: len(row[typical]) // _DC_VALUES | 1]
        some = some[some != 0]
        moving = some[1:-1][(some[1:-1] != some[:-2]) | (some[1:-1] != some[2:])]
        if len(some := moving if len(moving) else some):
            middle = len(some) // 2
            dc[antenna] = complex(np.sort(some.real)[middle], np.sort(some.imag)[middle])
    with np.errstate(over="ignore"):
        np.subtract(values, dc[:, None], out=values, where=values != 0)
    values[~np.isfinite(values)] = 0
    return values, dc.astype(np.complex128)


def limited(values: ComplexArray, run: int = RUN, headroom: float = _HEADROOM) -> ComplexArray:
    """Turn down each ``run`` of values that is far louder than most, as a gain control would.

    It is not blanked, since a signal among mostly noise is louder too. A run keeps up to
    ``headroom`` times the lower quartile of the powers.
    """
    count = values.shape[1]
    if count < 2 * run:
        return values
    starts = np.arange(0, count - run + 1, run)
    lengths = np.diff(starts, append=count)
    powers = np.add.reduceat(values.real**2 + values.imag**2, starts, axis=1) / lengths
    missing = (powers == 0).sum(axis=1)
    quartiles = np.minimum(missing + (len(starts) - missing) // 4, len(starts) - 1)
    most = headroom * np.sort(powers, axis=1)[np.arange(len(values)), quartiles, None]
    if not (loud := powers > most).any():
        return values
    scales = np.sqrt(np.divide(most, powers, out=np.ones_like(powers), where=loud))
    return np.asarray(values * np.repeat(scales, lengths, axis=1))
