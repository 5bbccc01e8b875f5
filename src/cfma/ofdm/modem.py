"""Between OFDM grids and time samples with a cyclic prefix."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import AnyArray, frames, integer
from cfma.channel import Grid, checked_grid
from cfma.ofdm.arguments import shaped

MAX_FFT_SIZE = 1 << 20
_OCCUPANCY = 0.85  # The most of the band that the default size leaves to the subcarriers.


def modulate(
    X: ArrayLike, grid: Grid, *, fft_size: int | None = None, prefix: int | None = None
) -> AnyArray:
    """Turn grids into time samples, at ``fft_size · grid.spacing_hz`` samples a second.

    Subcarrier ``subcarriers // 2`` lies on the carrier. The transform keeps the energy, so white
    noise has the same variance in a time sample as on a subcarrier.

    Args:
        X: ``(..., symbols, subcarriers)``, complex.
        grid: The link's grid.
        fft_size: By default the least power of two, from 128 on, of which the subcarriers fill at
            most 85%.
        prefix: The samples of every symbol's cyclic prefix. By default 9/128 of ``fft_size``, as
            in 5G.

    Returns:
        ``(..., symbols · (prefix + fft_size))`` samples, as precise as ``X``.

    Examples:
        >>> import numpy as np, cfma
        >>> cfma.ofdm.modulate(np.ones((14, 84), complex), cfma.Grid(subcarriers=84)).shape
        (1918,)
    """
    size, prefix, bins = _sizes(grid, fft_size, prefix)
    given = shaped("X", X, symbols=grid.symbols, subcarriers=grid.subcarriers)
    frames.check_finite("X", given)
    spectra = np.zeros((*given.shape[:-1], size), given.dtype.type)
    spectra[..., bins] = given
    symbols = np.fft.ifft(spectra, norm="ortho")
    samples = np.concatenate([symbols[..., size - prefix :], symbols], axis=-1)
    return samples.reshape(*given.shape[:-2], grid.symbols * (prefix + size))


def demodulate(
    samples: ArrayLike, grid: Grid, *, fft_size: int | None = None, prefix: int | None = None
) -> AnyArray:
    """Turn time samples into grids: the inverse of `modulate`, with the same arguments.

    Args:
        samples: ``(..., symbols · (prefix + fft_size))``, complex, from the start of a slot. A
            signal may be late by up to the prefix.
        grid: The link's grid.
        fft_size: As for `modulate`.
        prefix: As for `modulate`.

    Returns:
        ``(..., symbols, subcarriers)``.

    Examples:
        >>> import numpy as np, cfma
        >>> grid, X = cfma.Grid(subcarriers=84), np.ones((14, 84), complex)
        >>> np.allclose(cfma.ofdm.demodulate(cfma.ofdm.modulate(X, grid), grid), X)
        True
    """
    size, prefix, bins = _sizes(grid, fft_size, prefix)
    axis = f"{grid.symbols} symbols of {prefix} + {size} samples"
    given = shaped("samples", samples, **{axis: grid.symbols * (prefix + size)})
    frames.check_finite("samples", given)
    symbols = given.reshape(*given.shape[:-1], grid.symbols, prefix + size)[..., prefix:]
    return np.fft.fft(symbols, norm="ortho").take(bins, axis=-1)


def _sizes(grid: Grid, fft_size: object, prefix: object) -> tuple[int, int, NDArray[np.intp]]:
    """The transform's size, the prefix's, and each subcarrier's bin."""
    used = checked_grid(grid).subcarriers
    if fft_size is None:
        fft_size = max(128, 2 ** math.ceil(math.log2(used / _OCCUPANCY)))
    size = integer("fft_size", fft_size, used, MAX_FFT_SIZE)
    length = round(size * 9 / 128) if prefix is None else integer("prefix", prefix, 0, size)
    return size, length, (np.arange(used) - used // 2) % size
