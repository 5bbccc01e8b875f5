"""Complex channels with one or more antennas, whose gains are fixed for a frame."""

import base64
import functools
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import (
    MAX_USERS,
    BadValueError,
    Fields,
    FloatArray,
    as_array,
    complex_array,
    integer,
    listed,
    real,
    real_array,
    refuse,
)
from cfma.channel.noise import Seed, complex_gaussian, generator

Gains = NDArray[np.complex64]

MAX_ANTENNAS = 64
MAX_SAMPLED = 2**24  # Gains in a `SampledGains`, all of which its link file holds.
_MAX_DRAWN = 2**31
_MAX_DB = 250  # Of a user's mean power. Single precision holds the gains well beyond it.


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

    def sample(self, frames: int | Sequence[int], rng: Seed = None) -> Gains:
        """Draw each frame's gains. One seed gives the same on every machine.

        Args:
            frames: How many, or the shape of the leading axes. At most 2³¹ gains in all.
            rng: A seed or a `numpy.random.Generator`.

        Returns:
            ``(frames, antennas, users)`` complex64.

        Examples:
            >>> import cfma
            >>> cfma.Rayleigh(users=3, antennas=2).sample(100, rng=0).shape
            (100, 2, 3)
        """
        given = as_array("frames", frames).tolist() if hasattr(frames, "__array__") else frames
        sizes = given if isinstance(given, tuple | list) else [given]
        shape = tuple(integer("frames", size, 0, _MAX_DRAWN) for size in sizes)
        if math.prod(shape) > (most := _MAX_DRAWN // self.mean_gains.size):
            raise refuse("frames", frames, f"this channel draws at most {most} at once")
        drawn = self._draw(math.prod(shape), generator(rng))
        return drawn.reshape(*shape, self.antennas, self.users)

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


class GaussianFading(MatrixChannel):
    """Independent gains, each the sum of a direct path and a CN(0, ·) scattered part."""

    def __init__(
        self, users: int, antennas: int, k_factor: float, path_gains_db: ArrayLike | None
    ) -> None:
        users = integer("users", users, 1, MAX_USERS)
        antennas = integer("antennas", antennas, 1, MAX_ANTENNAS)
        levels = np.zeros(users)
        if path_gains_db is not None:
            levels = real_array("path_gains_db", path_gains_db)
            if levels.shape != (users,) or np.abs(levels).max() > _MAX_DB:
                rule = f"it must have one value within ±{_MAX_DB} for each of the {users} users"
                raise refuse("path_gains_db", path_gains_db, rule)
        self._path_gains_db: tuple[float, ...] = tuple((levels + 0.0).tolist())
        self._powers = np.broadcast_to(10 ** (levels / 10), (antennas, users))
        sines = (2 * np.arange(users) + 1) / users - 1
        direct = np.exp(1j * np.pi * np.arange(antennas)[:, None] * sines + 2.4j * np.arange(users))
        scattered = self._powers / (1 + k_factor)
        # Far below any gain, the rounding of the exponential would differ between machines.
        self._direct = (np.round(direct, 12) * np.sqrt(k_factor * scattered)).astype(np.complex64)
        self._deviations = np.sqrt(scattered).astype(np.float32)

    @property
    def mean_gains(self) -> FloatArray:
        return self._powers

    @property
    def path_gains_db(self) -> tuple[float, ...]:
        """Each user's E|h|² at an antenna, in dB."""
        return self._path_gains_db

    def _draw(self, count: int, rng: np.random.Generator) -> Gains:
        return self._from_white(complex_gaussian(rng, (count, *self._powers.shape)))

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

    def _size(self) -> str:
        levels = self._path_gains_db
        return super()._size() + any(levels) * f", path gains {listed(levels)} dB"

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


class SampledGains(MatrixChannel):
    """Each frame's gains are one of the given matrices, all equally likely.

    A predicted error rate is the mean over these, so a rate of p needs some 100/p of them.

    Args:
        h: ``(samples, antennas, users)``: measured, or from another simulator. At most 2²⁴ gains
            in all. They are kept in single precision, and the link file holds them.

    Examples:
        >>> import cfma
        >>> print(cfma.SampledGains([[[1, 1j]], [[0.5, -1]]]))
        2 sampled gains, 2 users on 1 antenna
    """

    _MODEL = "sampled"

    def __init__(self, h: ArrayLike) -> None:
        shape = (array := as_array("h", h)).shape
        if len(shape) != 3 or not array.size or shape[1] > MAX_ANTENNAS or shape[2] > MAX_USERS:
            raise BadValueError(
                f"h has shape {shape}; it must be (samples, antennas, users), with 1 to "
                f"{MAX_ANTENNAS} antennas and 1 to {MAX_USERS} users"
            )
        if array.size > MAX_SAMPLED:
            most = MAX_SAMPLED // array[0].size
            raise BadValueError(f"h has shape {shape}; it may hold at most {most} such samples")
        wide = complex_array("h", array)
        with np.errstate(over="ignore"):
            self._gains: Gains = np.ascontiguousarray(wide, np.complex64) + np.complex64(0)
            self._powers: FloatArray = np.square(np.abs(self._gains), dtype=float).mean(axis=0)
        for user, power in enumerate(self._powers.max(axis=0).tolist()):
            if not 10 ** (-_MAX_DB / 10) <= power <= 10 ** (_MAX_DB / 10):
                raise BadValueError(
                    f"h gives user {user} a mean power of {power:.3g}; at some antenna it must be "
                    f"within ±{_MAX_DB} dB of 1"
                )
        self._gains.flags.writeable = self._powers.flags.writeable = False

    @property
    def h(self) -> Gains:
        """The gains, read-only."""
        return self._gains

    @property
    def mean_gains(self) -> FloatArray:
        return self._powers

    def _draw(self, count: int, rng: np.random.Generator) -> Gains:
        picks = rng.bit_generator.random_raw(count) % np.uint64(len(self._gains))
        return np.asarray(self._gains[picks])

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self._gains.data).hexdigest()

    def _identity(self) -> dict[str, Any]:
        sizes = {"users": self.users, "antennas": self.antennas}
        return {"model": self._MODEL, **sizes, "sha256": self._digest}

    def _to_dict(self) -> dict[str, Any]:
        sizes = {"users": self.users, "antennas": self.antennas}
        return {"model": self._MODEL, **sizes, "gains": base64.b64encode(self._gains.data).decode()}

    def __reduce__(self) -> tuple[type, tuple[Gains]]:
        return type(self), (self.h,)

    def __str__(self) -> str:
        return f"{len(self._gains)} sampled gains, {self._size()}"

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


def channel_from_fields(fields: Fields) -> MatrixChannel:
    """The inverse of `MatrixChannel._to_dict`, with every value checked."""
    model = fields.text("model", "rayleigh", "rician", "sampled", "fixed")
    users = fields.integer("users", 1, MAX_USERS)
    antennas = fields.integer("antennas", 1, MAX_ANTENNAS)
    if model == "fixed":
        pairs = real_array(fields.name("gains"), fields.get("gains"))
        if pairs.shape != (antennas, users, 2):
            raise refuse(fields.name("gains"), pairs, f"it must be {antennas} × {users} × 2")
        return FixedGains(pairs[..., 0] + 1j * pairs[..., 1])
    if model == "sampled":
        data = base64.b64decode(fields.text("gains"), validate=True)
        if len(data) % (8 * antennas * users):
            raise BadValueError(f"{fields.name('gains')} does not hold whole matrices")
        return SampledGains(np.frombuffer(data, "<c8").reshape(-1, antennas, users))
    levels = fields.items("path_gains_db", users, users)
    if model == "rician":
        return Rician(users, antennas, fields.get("k_factor_db"), levels)
    return Rayleigh(users, antennas, levels)
