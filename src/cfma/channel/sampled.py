"""Channels whose gains are given: measured, from another simulator, or fixed."""

import base64
import functools
import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import (
    MAX_LENGTH,
    MAX_USERS,
    BadValueError,
    FloatArray,
    as_array,
    complex_array,
    listed,
)
from cfma.channel.grid import Grid, checked_grid
from cfma.channel.matrix import MAX_ANTENNAS, MAX_DB, Gains, MatrixChannel

MAX_SAMPLED = 2**24  # Gains in a `SampledGains`, all of which its link file holds.


class SampledGains(MatrixChannel):
    """Each frame's gains are one of the given matrices, all equally likely.

    A predicted error rate is the mean over these, so a rate of p needs some 100/p of them.
    Designs and sweeps let every user send, so a user whose gains are all zero loses that frame.

    Args:
        h: ``(samples, antennas, users)``: measured, or from another simulator. A fourth axis
            makes the channel wideband: ``(samples, antennas, users, runs)``, usually with one run
            a subcarrier. At most 2²⁴ gains in all. They are kept in single precision, and the link
            file holds them.
        grid: The `Grid` that wideband gains lie on. The number of runs must divide its ``n``.
            Without a grid, give the frame's length to `cfma.design` as ``n``.

    Examples:
        >>> import cfma
        >>> print(cfma.SampledGains([[[1, 1j]], [[0.5, -1]]]))
        2 sampled gains, 2 users on 1 antenna
    """

    _MODEL = "sampled"

    def __init__(self, h: ArrayLike, *, grid: Grid | None = None) -> None:
        shape = (array := as_array("h", h)).shape
        limits = zip(shape[1:], (MAX_ANTENNAS, MAX_USERS, MAX_LENGTH), strict=False)
        if len(shape) not in (3, 4) or not array.size or any(a > most for a, most in limits):
            raise BadValueError(
                f"h has shape {shape}; it must be (samples, antennas, users) or (samples, "
                f"antennas, users, runs), with 1 to {MAX_ANTENNAS} antennas, 1 to {MAX_USERS} "
                f"users and 1 to {MAX_LENGTH} runs"
            )
        self._grid = None if grid is None else checked_grid(grid)
        if grid is not None and (len(shape) == 3 or grid.n % shape[3]):
            raise BadValueError(
                f"h has shape {shape}; with a grid it must be (samples, antennas, users, runs), "
                f"where the runs divide the grid's {grid.n} samples: for example, one for each of "
                f"its {grid.subcarriers} subcarriers"
            )
        if array.size > MAX_SAMPLED:
            most = MAX_SAMPLED // array[0].size
            raise BadValueError(f"h has shape {shape}; it may hold at most {most} such samples")
        wide = complex_array("h", array)
        with np.errstate(over="ignore"):
            self._gains: Gains = np.ascontiguousarray(wide, np.complex64) + np.complex64(0)
            powers = np.square(np.abs(self._gains), dtype=float)
            self._powers: FloatArray = powers.mean(axis=(0, *range(3, powers.ndim)))
        for user, power in enumerate(self._powers.max(axis=0).tolist()):
            if not 10 ** (-MAX_DB / 10) <= power <= 10 ** (MAX_DB / 10):
                raise BadValueError(
                    f"h gives user {user} a mean power of {power:.3g}; at some antenna it must be "
                    f"within ±{MAX_DB} dB of 1"
                )
        self._gains.flags.writeable = self._powers.flags.writeable = False

    @property
    def h(self) -> Gains:
        """The gains, read-only."""
        return self._gains

    @property
    def mean_gains(self) -> FloatArray:
        return self._powers

    @property
    def is_wideband(self) -> bool:
        return self._gains.ndim == 4

    @property
    def grid(self) -> Grid | None:
        return self._grid

    @property
    def runs(self) -> int:
        return int(self._gains.shape[3]) if self.is_wideband else 1

    def _draw(self, count: int, rng: np.random.Generator) -> Gains:
        picks = rng.bit_generator.random_raw(count) % np.uint64(len(self._gains))
        return np.asarray(self._gains[picks])

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self._gains.data).hexdigest()

    def _layout(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"users": self.users, "antennas": self.antennas}
        if self.is_wideband:
            fields |= {"runs": self.runs, "grid": self._grid and self._grid._to_dict()}
        return {"model": self._MODEL, **fields}

    def _identity(self) -> dict[str, Any]:
        return self._layout() | {"sha256": self._digest}

    def _to_dict(self) -> dict[str, Any]:
        return self._layout() | {"gains": base64.b64encode(self._gains.data).decode()}

    def __reduce__(self) -> tuple[Any, tuple[Gains]]:
        make = type(self) if self._grid is None else functools.partial(type(self), grid=self._grid)
        return make, (self.h,)

    def __str__(self) -> str:
        runs = self.is_wideband * f" of {self.runs} run{'s' * (self.runs > 1)}"
        grid = "" if self._grid is None else f", {self._grid}"
        return f"{len(self._gains)} sampled gains{runs}, {self._size()}{grid}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


class FixedGains(SampledGains):
    """One matrix of gains, known at design, so that each transmitter may turn its phase.

    Args:
        h: ``(antennas, users)``, or ``(users,)`` for one antenna. It is kept in single precision.

    Examples:
        >>> import cfma
        >>> print(cfma.FixedGains([1, 1.5j]))
        fixed gains (1+0j, 0+1.5j), 2 users on 1 antenna
    """

    _MODEL = "fixed"

    def __init__(self, h: ArrayLike) -> None:
        array = as_array("h", h)
        matrix = np.atleast_2d(array)
        antennas, users = matrix.shape[:2]
        if array.ndim not in (1, 2) or not (
            0 < antennas <= MAX_ANTENNAS and 0 < users <= MAX_USERS
        ):
            raise BadValueError(
                f"h has shape {array.shape}; it must be (antennas, users) or (users,), with 1 to "
                f"{MAX_ANTENNAS} antennas and 1 to {MAX_USERS} users"
            )
        super().__init__(matrix[None])

    @property
    def h(self) -> Gains:
        """The gains, ``(antennas, users)``, read-only."""
        return np.asarray(self._gains[0])

    def _to_dict(self) -> dict[str, Any]:
        pairs = np.stack([self.h.real, self.h.imag], axis=-1).tolist()
        return super()._to_dict() | {"gains": pairs}

    def __str__(self) -> str:
        shown = f" ({listed(self.h[0].tolist())})" if self.antennas == 1 else ""
        return f"fixed gains{shown}, {self._size()}"
