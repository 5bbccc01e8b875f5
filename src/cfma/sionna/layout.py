"""Where a frame's samples lie on one of Sionna's resource grids."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import (
    MAX_LENGTH,
    MAX_USERS,
    BadTypeError,
    BadValueError,
    as_array,
    require,
    wrong_dtype,
)

MIN_LENGTH = 64


def numbers(name: str, value: object, kinds: str) -> NDArray[Any]:
    """A tensor as an array of finite numbers, of one of NumPy's ``kinds``."""
    array = as_array(name, value)
    if array.dtype.kind not in kinds:
        raise wrong_dtype(name, array.dtype, "complex" if "c" in kinds else "real")
    if not np.isfinite(array).all():
        raise BadValueError(f"{name} holds NaN or infinity; every value must be finite")
    return array


def check_shape(
    name: str, array: NDArray[Any], axes: dict[str, int | None], hint: str = ""
) -> None:
    """Refuse an array unless it has these axes. None stands for any length."""
    fits = array.ndim == len(axes) and all(
        size in (None, length) for size, length in zip(axes.values(), array.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join(
            axis if size is None else f"{axis}={size}" for axis, size in axes.items()
        )
        raise BadValueError(f"{name} has shape {list(array.shape)}; it must be [{wanted}]{hint}")


class Layout:
    """The resource elements that carry a frame, one subcarrier after another.

    The receiver adds the users' codewords sample by sample, so a frame takes only the elements on
    which every stream has data.
    """

    def __init__(self, resource_grid: Any) -> None:
        if not isinstance(resource_grid, require("sionna.phy.ofdm", "sionna").ResourceGrid):
            raise BadTypeError(
                f"resource_grid has type {type(resource_grid).__name__}; it must be a "
                "sionna.phy.ofdm.ResourceGrid"
            )
        has_data = as_array("the pilot mask", resource_grid.pilot_pattern.mask) == 0
        self.transmitters, self.streams, self.symbols, self.subcarriers = has_data.shape
        self.users: int = self.transmitters * self.streams
        self.fft_size = int(resource_grid.fft_size)
        self.data_symbols = int(resource_grid.num_data_symbols)
        self._subcarrier, self._symbol = np.nonzero(has_data.all(axis=(0, 1)).T)
        self._fft_bin = np.asarray(resource_grid.effective_subcarrier_ind)[self._subcarrier]
        self.n = len(self._symbol)
        if self.users > MAX_USERS:
            raise BadValueError(
                f"resource_grid has {self.users} streams in all; a link has at most {MAX_USERS}"
            )
        if not MIN_LENGTH <= self.n <= MAX_LENGTH:
            raise BadValueError(
                f"resource_grid has {self.n} resource elements on which every stream sends data; "
                f"a frame needs from {MIN_LENGTH} to {MAX_LENGTH}"
            )
        # ResourceGridMapper fills each stream's data elements one OFDM symbol after another.
        counted = has_data.reshape(self.users, -1).cumsum(axis=1) - 1
        self.mapper_places = counted[:, self._symbol * self.subcarriers + self._subcarrier]

    def samples(self, grid: NDArray[Any], which: Any = slice(None)) -> NDArray[Any]:
        """``(..., n)`` from ``(..., symbols, subcarriers)``, with or without the nulled ones."""
        column = self._fft_bin if grid.shape[-1] == self.fft_size else self._subcarrier
        return np.asarray(grid[..., self._symbol[which], column[which]])

    def gains(self, name: str, value: object, antennas: int | None = None) -> NDArray[Any]:
        """Sionna's seven axes of gains, checked."""
        h = numbers(name, value, "fc")
        hint = ""
        if h.ndim == 7 and h.shape[1] != 1:
            hint = ". One receiver decodes all users: give it the antennas that it may use"
        elif h.ndim == 7 and h.shape[4] != self.streams:
            hint = ". With a precoder, give the gains of the streams and not those of the antennas"
        width = (
            {"fft_size": self.fft_size}
            if h.shape[-1:] == (self.fft_size,)
            else {"num_effective_subcarriers": self.subcarriers}
        )
        axes = {"batch_size": None, "num_rx": 1, "num_rx_ant": antennas} | self.stream_axes
        check_shape(name, h, axes | {"num_ofdm_symbols": self.symbols} | width, hint)
        return h

    @property
    def stream_axes(self) -> dict[str, int | None]:
        return {"num_tx": self.transmitters, "num_streams_per_tx": self.streams}

    def by_user(self, h: NDArray[Any], which: Any = slice(None)) -> NDArray[Any]:
        """``(frames, antennas, users, n)`` from Sionna's seven axes."""
        picked = self.samples(h[:, 0], which)
        return picked.reshape(*picked.shape[:2], self.users, picked.shape[-1])
