"""A handle on the core's channel estimator, which ``cpp/ofdm/estimate.kernel.cpp`` describes."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._core import ofdm
from cfma._util import FloatArray
from cfma.channel import Grid
from cfma.ofdm.tables import Floats, aligned, tables_of, whole_strips

Complex = NDArray[np.complex64]


class Estimates(NamedTuple):
    """What the pilots of some slots tell, in the compact form of ``cpp/ofdm/estimate.hpp``."""

    levels: FloatArray
    present: NDArray[np.uint8]
    taps: Floats
    noise: Floats
    motion: Floats

    def of(self, slots: Any) -> "Estimates":
        """Those of some of the slots, by any index."""
        return Estimates(*(field[slots] for field in self))


class Inputs(NamedTuple):
    """The arguments of a wideband receiver, with each antenna scaled by its noise's amplitude."""

    y: Complex
    h: Complex
    noise_var: Floats


class Room:
    """Memory for `Inputs`, which is used again and again, so that it stays in a cache."""

    def __init__(self) -> None:
        self._floats = np.empty(0, np.float32)

    def inputs(self, slots: int, antennas: int, users: int, n: int, runs: int) -> Inputs:
        """Empty arrays, in place of the last ones."""
        shapes = (slots, antennas, 2 * n), (slots, antennas, users, 2 * runs), (slots, 1, runs)
        sizes = [math.prod(shape) for shape in shapes]
        starts = list(itertools.accumulate(map(whole_strips, sizes), initial=0))
        if len(self._floats) < starts[-1]:
            self._floats = aligned((starts[-1],), np.float32)
        y, h, noise_var = (
            self._floats[start : start + size].reshape(shape)
            for start, size, shape in zip(starts, sizes, shapes, strict=False)
        )
        return Inputs(y.view(np.complex64), h.view(np.complex64), noise_var)


class Estimator:
    """Estimates gains and noise for users whose signals have the given amplitude."""

    def __init__(
        self,
        grid: Grid,
        seed: int,
        users: int,
        antennas: int,
        amplitude: float,
        backend: str,
        threads: int = 1,
    ) -> None:
        self._tables = tables_of(grid, seed, users, antennas)
        scale = np.float32(amplitude)
        choices = [each._replace(gains=each.gains / scale) for each in self._tables.shapes]
        self.core = ofdm.Estimator(self._tables, choices, backend)
        self._threads = threads

    def empty(self, slots: int) -> Estimates:
        t, users = self._tables, len(self._tables.combs)
        return Estimates(
            np.empty((slots, t.antennas)),
            np.empty((slots, users), np.uint8),
            np.empty((slots, users, t.modes, t.windows * t.antennas * 2 * t.delays), np.float32),
            np.empty((slots, t.modes + 1, t.subcarriers), np.float32),
            np.empty(slots, np.float32),
        )

    def estimate(self, grids: Complex, out: Estimates) -> None:
        """A grid whose pilots are not finite gets levels of NaN."""
        self.core.estimate(grids, out, self._threads)

    def expand(self, estimates: Estimates, h: Complex, noise_var: Floats) -> None:
        self.core.expand(estimates, h, noise_var, self._threads)

    def inputs(self, grids: Complex, estimates: Estimates, runs: int, room: Room) -> Inputs:
        t = self._tables
        n = t.subcarriers * (t.symbols - t.pilot_symbols)
        out = room.inputs(len(grids), t.antennas, len(t.combs), n, runs)
        self.core.demap(grids, estimates.levels, out.y, self._threads)
        self.expand(estimates, out.h, out.noise_var)
        return out
