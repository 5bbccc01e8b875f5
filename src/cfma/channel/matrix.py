"""Complex channels with one or more antennas: what all of them share, and flat fading."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import MAX_USERS, FloatArray, as_array, integer, listed, real, real_array, refuse
from cfma.channel.grid import Grid
from cfma.channel.noise import Seed, generator, noise_key, white_rows

Gains = NDArray[np.complex64]

MAX_ANTENNAS = 64
MAX_DB = 250  # Of a user's mean power. Single precision holds the gains well beyond it.
_MAX_DRAWN = 2**31
_AT_ONCE = 2**16  # Values, so that the steps of a draw stay in the cache.


class MatrixChannel(ABC):
    """y = H·x + z, where H is antennas × users and z is CN(0, 1). Immutable and picklable."""

    @property
    @abstractmethod
    def mean_gains(self) -> FloatArray:
        """E|h|², ``(antennas, users)``."""

    @property
    def users(self) -> int:
        """K, the number of transmitters."""
        return int(self.mean_gains.shape[1])

    @property
    def antennas(self) -> int:
        """The number of the receiver's antennas."""
        return int(self.mean_gains.shape[0])

    @property
    def is_wideband(self) -> bool:
        """Whether the gains change within a frame. They then have a last axis of `runs`."""
        return False

    @property
    def grid(self) -> Grid | None:
        """The OFDM subcarriers and symbols that a frame fills; None on a channel without them."""
        return None

    @property
    def runs(self) -> int:
        """How many sets of gains `sample` gives for each frame; 1 on a flat channel.

        Each holds for a run: an equal stretch of the frame's samples, such as one subcarrier's.
        """
        return 1

    @property
    def _frame_shape(self) -> tuple[int, ...]:
        """The shape of one frame's gains."""
        return (self.antennas, self.users, *[self.runs] * self.is_wideband)

    @property
    def _typical_shape(self) -> tuple[int, ...]:
        """The shape of those that `Tail` judges a frame by: a few runs may stand for all."""
        return self._frame_shape

    def sample(self, frames: int | Sequence[int], rng: Seed = None) -> Gains:
        """Draw each frame's gains. One seed gives the same on every machine.

        Args:
            frames: How many, or the shape of the leading axes. At most 2³¹ gains in all.
            rng: A seed or a `numpy.random.Generator`.

        Returns:
            ``(frames, antennas, users)`` complex64, or ``(frames, antennas, users, runs)`` on a
            wideband channel.

        Examples:
            >>> import cfma
            >>> cfma.Rayleigh(users=3, antennas=2).sample(100, rng=0).shape
            (100, 2, 3)
        """
        shape = leading_axes(frames, self._frame_shape)
        return self._draw(math.prod(shape), generator(rng)).reshape(*shape, *self._frame_shape)

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Gains: ...

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What tells this channel from any other, in little space."""

    def _to_dict(self) -> dict[str, Any]:
        """The channel as a link file holds it."""
        return self._identity()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixChannel) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(repr(self._identity()))

    def _size(self) -> str:
        users, antennas = self.users, self.antennas
        return f"{users} user{'s' * (users > 1)} on {antennas} antenna{'s' * (antennas > 1)}"


def leading_axes(frames: int | Sequence[int], size: tuple[int, ...]) -> tuple[int, ...]:
    """Check how many draws of this size are asked for."""
    given = as_array("frames", frames).tolist() if hasattr(frames, "__array__") else frames
    sizes = given if isinstance(given, tuple | list) else [given]
    shape = tuple(integer("frames", each, 0, _MAX_DRAWN) for each in sizes)
    if math.prod(shape) > (most := _MAX_DRAWN // math.prod(size)):
        raise refuse("frames", frames, f"this channel draws at most {most} at once")
    return shape


class FadingModel(MatrixChannel):
    """Gains that are a function of white noise, so that `Tail` can steer toward the bad ones."""

    def __init__(self, users: int, antennas: int, path_gains_db: ArrayLike | None) -> None:
        users = integer("users", users, 1, MAX_USERS)
        antennas = integer("antennas", antennas, 1, MAX_ANTENNAS)
        levels = np.zeros(users)
        if path_gains_db is not None:
            levels = real_array("path_gains_db", path_gains_db)
            if levels.shape != (users,) or np.abs(levels).max() > MAX_DB:
                rule = f"it must have one value within ±{MAX_DB} for each of the {users} users"
                raise refuse("path_gains_db", path_gains_db, rule)
        self._path_gains_db: tuple[float, ...] = tuple((levels + 0.0).tolist())
        self._powers = np.broadcast_to(10 ** (levels / 10), (antennas, users))

    @property
    def mean_gains(self) -> FloatArray:
        return self._powers

    @property
    def path_gains_db(self) -> tuple[float, ...]:
        """Each user's E|h|² at an antenna, in dB."""
        return self._path_gains_db

    @property
    @abstractmethod
    def _white_shape(self) -> tuple[int, ...]:
        """The CN(0, 1) values behind one frame."""

    @abstractmethod
    def _on_runs(self, white: Gains, out: Gains) -> None:
        """Write the gains that `sample` gives for this noise."""

    def _on_typical_runs(self, white: Gains, out: Gains) -> None:
        """Write only the gains of `_typical_shape`."""
        self._on_runs(white, out)

    def _draw(self, count: int, rng: np.random.Generator) -> Gains:
        return self._drawn(count, rng, self._frame_shape, self._on_runs)

    def _drawn(
        self,
        count: int,
        rng: np.random.Generator,
        size: tuple[int, ...],
        write: Callable[[Gains, Gains], None],
    ) -> Gains:
        out, key, each = np.empty((count, *size), np.complex64), noise_key(rng), self._white_shape
        step = max(_AT_ONCE // math.prod(each), 1)
        for start in range(0, len(out), step):
            part = out[start : start + step]
            write(white_rows(key, start, len(part), each), part)
        return out

    def _size(self) -> str:
        levels = self._path_gains_db
        return super()._size() + any(levels) * f", path gains {listed(levels)} dB"


def steering_turns(antennas: int, users: int) -> FloatArray:
    """The phase of a direct path, in turns, for users spread evenly before a line of antennas."""
    sines = (2 * np.arange(users) + 1) / users - 1
    return np.asarray(np.arange(antennas)[:, None] * sines / 2)


class GaussianFading(FadingModel):
    """Independent gains, each the sum of a direct path and a CN(0, ·) scattered part."""

    def __init__(
        self, users: int, antennas: int, k_factor: float, path_gains_db: ArrayLike | None
    ) -> None:
        super().__init__(users, antennas, path_gains_db)
        turns = steering_turns(self.antennas, self.users)
        direct = np.exp(2j * np.pi * turns + 2.4j * np.arange(self.users))
        scattered = self._powers / (1 + k_factor)
        # Far below any gain, the rounding of the exponential would differ between machines.
        self._direct = (np.round(direct, 12) * np.sqrt(k_factor * scattered)).astype(np.complex64)
        self._deviations = np.sqrt(scattered).astype(np.float32)

    @property
    def _white_shape(self) -> tuple[int, ...]:
        return self._frame_shape

    def _on_runs(self, white: Gains, out: Gains) -> None:
        out[...] = self._from_white(white)

    def _from_white(self, white: Gains) -> Gains:
        """The gains whose scattered parts, over their deviations, are ``white``."""
        return np.asarray(white * self._deviations + self._direct, np.complex64)

    def _identity(self) -> dict[str, Any]:
        return {
            "model": "rayleigh",
            "users": self.users,
            "antennas": self.antennas,
            "path_gains_db": self._path_gains_db,
        }

    def __repr__(self) -> str:
        fields = (f"{k}={v}" for k, v in self._identity().items() if k != "model")
        return f"{type(self).__name__}({', '.join(fields)})"


class Rayleigh(GaussianFading):
    """Block Rayleigh fading: every gain is independent, CN(0, 1), and new in each frame.

    Args:
        users: From 1 to 8.
        antennas: From 1 to 64.
        path_gains_db: Each user's mean power at an antenna, in place of 0 dB.

    Examples:
        >>> import cfma
        >>> print(cfma.Rayleigh(2, antennas=4, path_gains_db=[0, -10]))
        Rayleigh fading, 2 users on 4 antennas, path gains 0, -10 dB
    """

    def __init__(
        self, users: int, antennas: int = 1, path_gains_db: ArrayLike | None = None
    ) -> None:
        super().__init__(users, antennas, 0.0, path_gains_db)

    def __str__(self) -> str:
        return f"Rayleigh fading, {self._size()}"


class Rician(GaussianFading):
    """Block Rician fading: a fixed direct path, and a Rayleigh part that is new in each frame.

    The antennas stand in a line, half a wavelength apart, and the users are spread evenly in the
    sine of their angle. User k's direct path has the phase π·m·((2k + 1)/users − 1) + 2.4·k at
    antenna m; the last term keeps the users from arriving exactly in phase. `SampledGains` takes
    any other geometry.

    Args:
        users: From 1 to 8.
        antennas: From 1 to 64.
        k_factor_db: The direct path's power over the scattered power, within ±100 dB.
        path_gains_db: Each user's mean power at an antenna, both parts together, in place of 0 dB.

    Examples:
        >>> import cfma
        >>> print(cfma.Rician(2, antennas=2, k_factor_db=10))
        Rician fading, K = 10 dB, 2 users on 2 antennas
    """

    def __init__(
        self,
        users: int,
        antennas: int = 1,
        k_factor_db: float = 6.0,
        path_gains_db: ArrayLike | None = None,
    ) -> None:
        self._k_factor_db = real("k_factor_db", k_factor_db, -100, 100) + 0.0
        super().__init__(users, antennas, 10 ** (self._k_factor_db / 10), path_gains_db)

    @property
    def k_factor_db(self) -> float:
        """The direct path's power over the scattered power, in dB."""
        return self._k_factor_db

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"model": "rician", "k_factor_db": self._k_factor_db}

    def __str__(self) -> str:
        return f"Rician fading, K = {self._k_factor_db:g} dB, {self._size()}"
