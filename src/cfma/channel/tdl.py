"""Multipath fading on an OFDM grid: 3GPP's tapped delay lines."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadValueError, ComplexArray, FloatArray, real, real_array, refuse
from cfma.channel import exact, profiles
from cfma.channel.grid import Grid, checked_grid
from cfma.channel.matrix import FadingModel, Gains, leading_axes, steering_turns
from cfma.channel.noise import Seed, generator
from cfma.channel.profiles import Profile

MAX_PATHS = 64
TDL_MODELS = (*profiles.FIXED, *profiles.SCALED)
# Between the receiver's outermost antennas, and between the first and last user (TS 38.104, G.2.3).
_CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.9, 0.3), "high": (0.9, 0.9)}
_MAX_DELAY_S = 1e-3
_MAX_SPREAD_S = 1e-5
_MAX_DOPPLER = 0.2  # Of the spacing. Well before it, the subcarriers would leak into each other.
_DIRECT_DOPPLER = 0.7  # Of the largest (TR 38.901, 7.7.2).
_TYPICAL_RUNS = 128
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Waves(NamedTuple):
    """What each path does to some places of the grid, ``(paths, places)``."""

    scattered: Gains
    direct: Gains


class TDL(FadingModel):
    """A tapped delay line: a few paths, each with its own delay, that fade independently.

    Each frame draws new paths, whose mean powers add up to 1. `sample` gives the gains that they
    cause on the grid: one for each subcarrier or, with Doppler, one for each sample. Symbols and
    subcarriers do not leak into each other, however long the delays or high the Doppler.

    The models D and E have a line of sight, whose Doppler shift is 0.7 of the largest. It reaches
    the antennas as that of `Rician` does, with a random phase for each user and frame.

    Args:
        model: ``"A30"``, ``"B100"``, ``"C300"``, ``"A10"``, ``"C60"``, ``"D10"`` or ``"D30"`` of
            3GPP TS 38.104 and TS 38.101-4, whose number is the delay spread in ns; ``"A"`` to
            ``"E"`` of TR 38.901; or your own ``(delays_s, powers_db)``, for up to 64 paths.
        users: From 1 to 8.
        antennas: From 1 to 64.
        grid: The subcarriers and symbols.
        doppler_hz: The largest Doppler shift, at most a fifth of the spacing. Each path has the
            classical (Jakes) spectrum.
        delay_spread_s: The RMS delay spread, for ``"A"`` to ``"E"`` alone.
        correlation: ``"low"`` (none), ``"medium"`` or ``"high"``, as in TS 38.104, with the users
            as the antennas of one handset. The outermost antennas have the correlation α = 0.9,
            and the first and last user 0.3 or 0.9. Among N antennas or users, i and j have
            α^((i − j)² / (N − 1)²): the standard's matrices where it has them, and the same line
            filled evenly for any other N.
        path_gains_db: Each user's mean power at an antenna, in place of 0 dB.

    Examples:
        >>> import cfma
        >>> channel = cfma.TDL("C300", users=2, antennas=4, grid=cfma.Grid(subcarriers=84))
        >>> channel.sample(100, rng=0).shape
        (100, 4, 2, 84)
    """

    def __init__(
        self,
        model: str | ArrayLike,
        users: int,
        antennas: int,
        grid: Grid,
        *,
        doppler_hz: float = 0,
        delay_spread_s: float | None = None,
        correlation: str = "low",
        path_gains_db: ArrayLike | None = None,
    ) -> None:
        self._name, self._spread_s, self._profile = _paths(model, delay_spread_s)
        super().__init__(users, antennas, path_gains_db)
        self._grid = checked_grid(grid)
        self._doppler_hz = real("doppler_hz", doppler_hz, 0, _MAX_DOPPLER * grid.spacing_hz) + 0.0
        if not isinstance(correlation, str) or correlation not in _CORRELATIONS:
            raise refuse("correlation", correlation, "it must be 'low', 'medium' or 'high'")
        self._correlation = str(correlation)

    @property
    def grid(self) -> Grid:
        return self._grid

    @property
    def is_wideband(self) -> bool:
        return True

    @property
    def runs(self) -> int:
        return self._grid.n if self._doppler_hz else self._grid.subcarriers

    @property
    def delays_s(self) -> tuple[float, ...]:
        """Each path's delay, in seconds."""
        return self._profile.delays

    @property
    def powers_db(self) -> tuple[float, ...]:
        """Each path's mean power in dB, before the powers are scaled to add up to 1."""
        return self._profile.powers_db

    @property
    def doppler_hz(self) -> float:
        """The largest Doppler shift."""
        return self._doppler_hz

    @property
    def correlation(self) -> str:
        """How alike the antennas' gains are: ``"low"``, ``"medium"`` or ``"high"``."""
        return self._correlation

    def _sample_slots(self, frames: int | tuple[int, ...], rng: Seed = None) -> Gains:
        """The gains on every symbol, ``(..., antennas, users, symbols, subcarriers)``.

        On the data symbols they are those of `sample` with the same seed.
        """
        grid = self._grid
        size = (self.antennas, self.users, grid.symbols, grid.subcarriers)
        shape = leading_axes(frames, size)
        drawn = self._drawn(math.prod(shape), generator(rng), size, self._on_slots)
        return drawn.reshape(*shape, *size)

    # A scattered path is a sum of a few fixed functions of time, the modes, each with a weight that
    # is CN(0, 1). So the gains are a linear map of white noise, and exactly Gaussian.

    @functools.cached_property
    def _in_time(self) -> _Waves:
        """The modes, and the line of sight, on each symbol."""
        turns = self._grid.symbol_times_s * self._doppler_hz
        modes = exact.modes(len(turns), lambda pivot: exact.bessel_j0(turns - turns[pivot]))
        return _Waves(_single(modes), _single(exact.phasors(_DIRECT_DOPPLER * turns[None])))

    @functools.cached_property
    def _in_frequency(self) -> _Waves:
        """Each path, at its own amplitude, on each subcarrier."""
        strongest = max(self.powers_db)
        powers = np.array([exact.power(10, (level - strongest) / 10) for level in self.powers_db])
        turns = -np.array(self.delays_s)[:, None] * self._grid.frequencies_hz
        waves = _single(exact.phasors(turns) * np.sqrt(powers / math.fsum(powers))[:, None])
        return _Waves(waves[self._profile.direct :], waves[: self._profile.direct])

    @functools.cached_property
    def _across_antennas(self) -> Gains:
        """What correlates the antennas, ``(antennas, sources)``."""
        return _single(_line_root(self.antennas, _CORRELATIONS[self._correlation][0]))

    @functools.cached_property
    def _amplitudes(self) -> FloatArray:
        return np.array([exact.power(10, level / 20) for level in self.path_gains_db])

    @functools.cached_property
    def _across_users(self) -> Gains:
        """What correlates the users and gives them their path gains, ``(users, sources)``."""
        root = _line_root(self.users, _CORRELATIONS[self._correlation][1])
        return _single(root * self._amplitudes[:, None])

    @functools.cached_property
    def _steering(self) -> Gains:
        """The line of sight, ``(users, antennas, 1)``."""
        phases = exact.phasors(steering_turns(self.antennas, self.users))
        return _single((phases * self._amplitudes).T[..., None])

    @functools.cached_property
    def _typical_waves(self) -> _Waves:
        """Each mode of each path at a few places, which cover the band and the slot evenly."""
        grid, count = self._grid, self._typical_runs
        places = np.arange(count)
        subcarriers = (2 * places + 1) * grid.subcarriers // (2 * count)
        data = np.array(grid.data_symbols)
        if grid.n > count:
            places = ((places + 0.5) * _GOLDEN % 1 * len(data)).astype(np.intp)
        symbols = data[places % len(data)]

        def both(in_time: Gains, in_frequency: Gains) -> Gains:
            outer = exact.product(
                in_time.T[symbols, :, None], _single(in_frequency.T[subcarriers, None])
            )
            return _single(outer.reshape(count, -1).T)

        return _Waves(*map(both, self._in_time, self._in_frequency))

    @property
    def _typical_runs(self) -> int:
        """How many places of the grid, evenly spread, may stand for all its runs."""
        if self.runs <= _TYPICAL_RUNS or self._grid.subcarriers > _TYPICAL_RUNS:
            return min(self.runs, _TYPICAL_RUNS)
        return _TYPICAL_RUNS // self._grid.subcarriers * self._grid.subcarriers

    @property
    def _typical_shape(self) -> tuple[int, ...]:
        return self.antennas, self.users, self._typical_runs

    @property
    def _white_shape(self) -> tuple[int, ...]:
        sources = self._across_antennas.shape[1] * self._across_users.shape[1]
        weights = len(self._in_time.scattered) * len(self._in_frequency.scattered)
        return (sources * weights + self._profile.direct * self.users,)

    def _weights(self, white: Gains) -> _Waves:
        """The weights of the paths' modes and of the direct path, by frame, antenna and user."""
        count, users, pairs = len(white), self.users, self.antennas * self.users
        size = white.shape[1] - self._profile.direct * users
        weights = len(self._in_time.scattered) * len(self._in_frequency.scattered)
        scattered = white[:, :size]
        if self._correlation != "low":
            sources = self._across_antennas.shape[1]
            scattered = exact.product(self._across_antennas, scattered.reshape(count, sources, -1))
        if self._correlation != "low" or any(self.path_gains_db):
            each = scattered.reshape(count * self.antennas, -1, weights)
            scattered = exact.product(self._across_users, each)
        direct = np.empty((count * pairs, 0), np.complex64)
        if self._profile.direct:
            parts = white[:, size:].astype(np.complex128)
            lengths = np.sqrt(parts.real * parts.real + parts.imag * parts.imag)
            phases = _single((parts.real / lengths + 1j * (parts.imag / lengths)).T[:, None])
            direct = exact.product(self._steering, phases).T.reshape(count * pairs, 1)
        return _Waves(scattered.reshape(count * pairs, weights), direct)

    def _mode_gains(self, white: Gains) -> tuple[Gains, Gains]:
        """Split the gains into a part over frequency and one over time, whose product they are.

        They are ``(frames·antennas·users, modes, subcarriers)`` and ``(modes, symbols)``.
        """
        weights, time, frequency = self._weights(white), self._in_time, self._in_frequency
        paths, subcarriers = frequency.scattered.shape
        gains = exact.product(weights.scattered.reshape(-1, paths), frequency.scattered)
        gains = gains.reshape(len(weights.scattered), -1, subcarriers)
        if not self._profile.direct:
            return gains, time.scattered
        direct = exact.product(weights.direct, frequency.direct).reshape(-1, 1, subcarriers)
        if not self._doppler_hz:
            return gains + direct, time.scattered
        return np.concatenate([gains, direct], axis=1), np.concatenate(time)

    def _at_places(self, white: Gains, waves: _Waves, out: Gains) -> None:
        weights, rows = self._weights(white), out.reshape(1, -1, out.shape[-1])
        exact.product(weights.scattered, waves.scattered, rows)
        if self._profile.direct:
            rows += exact.product(weights.direct, waves.direct)

    def _on_runs(self, white: Gains, out: Gains) -> None:
        if not self._doppler_hz:
            self._at_places(white, self._in_frequency, out)
            return
        gains, modes = self._mode_gains(white)
        data = _single(modes[:, self._grid.data_symbols])
        exact.product(gains.mT, data, out.reshape(len(gains), self._grid.subcarriers, -1))

    def _on_typical_runs(self, white: Gains, out: Gains) -> None:
        self._at_places(white, self._typical_waves, out)

    def _on_slots(self, white: Gains, out: Gains) -> None:
        gains, modes = self._mode_gains(white)
        exact.product(modes.T, gains, out.reshape(len(gains), *out.shape[-2:]))

    def _options(self) -> dict[str, Any]:
        return {
            "doppler_hz": self._doppler_hz,
            "delay_spread_s": self._spread_s,
            "correlation": self._correlation,
            "path_gains_db": self.path_gains_db,
        }

    @property
    def _model(self) -> str | tuple[tuple[float, ...], tuple[float, ...]]:
        return self._name or (self.delays_s, self.powers_db)

    def _identity(self) -> dict[str, Any]:
        sizes = {"users": self.users, "antennas": self.antennas, "grid": self._grid._to_dict()}
        return {"model": "tdl", "profile": self._model, **sizes, **self._options()}

    def __reduce__(self) -> tuple[Any, ...]:
        make = functools.partial(TDL, **self._options())
        return make, (self._model, self.users, self.antennas, self._grid)

    def __str__(self) -> str:
        paths = len(self.delays_s)
        parts = [f"TDL-{self._name}" if self._name else f"TDL of {paths} path{'s' * (paths > 1)}"]
        if self._spread_s is not None:
            parts.append(f"delay spread {self._spread_s * 1e9:g} ns")
        if self._doppler_hz:
            parts.append(f"Doppler {self._doppler_hz:g} Hz")
        if self._correlation != "low":
            parts.append(f"{self._correlation} correlation")
        return ", ".join([*parts, self._size(), str(self._grid)])

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options().items())
        sizes = f"users={self.users}, antennas={self.antennas}, grid={self._grid!r}"
        return f"TDL({self._model!r}, {sizes}, {options})"


def _single(array: FloatArray | ComplexArray | Gains) -> NDArray[np.complex64]:
    return np.ascontiguousarray(array, np.complex64)


def _line_root(count: int, outermost: float) -> FloatArray:
    """F with F·Fᵀ the correlations of ``count`` antennas in a line."""
    if count == 1 or not outermost:
        return np.eye(count)
    places = np.arange(count)
    by_distance = np.array([exact.power(outermost, d * d / (count - 1) ** 2) for d in range(count)])
    return exact.modes(count, lambda pivot: by_distance[abs(places - pivot)]).T


def _paths(model: object, spread: object) -> tuple[str | None, float | None, Profile]:
    """The model's name, its delay spread if it takes one, and its paths, with delays in seconds."""
    name = model.upper().removeprefix("TDL").lstrip("-") if isinstance(model, str) else None
    if name is not None and name not in TDL_MODELS:
        names = ", ".join(map(repr, TDL_MODELS))
        raise refuse("model", model, f"it must be one of {names}, or (delays_s, powers_db)")
    if name in profiles.SCALED:
        if spread is None:
            raise BadValueError(
                f"delay_spread_s is missing; the model {name!r} needs one, such as 100e-9 seconds"
            )
        unit, profile = (
            real("delay_spread_s", spread, 0, _MAX_SPREAD_S) + 0.0,
            profiles.SCALED[name],
        )
        return name, unit, profile._replace(delays=tuple(d * unit for d in profile.delays))
    if spread is not None:
        rule = "only the models 'A' to 'E' take one, and this model has its own delays"
        raise refuse("delay_spread_s", spread, rule)
    if name is not None:
        profile = profiles.FIXED[name]
        return name, None, profile._replace(delays=tuple(d / 1e9 for d in profile.delays))
    table = real_array("model", model) + 0.0
    if table.ndim != 2 or len(table) != 2 or not 0 < table.shape[1] <= MAX_PATHS:
        rule = f"it must be a name, or (delays_s, powers_db) for 1 to {MAX_PATHS} paths"
        raise refuse("model", model, rule)
    if table[0].min() < 0 or table[0].max() > _MAX_DELAY_S or np.abs(table[1]).max() > 1000:
        rule = f"delays are in seconds, from 0 to {_MAX_DELAY_S:g}, and powers within ±1000 dB"
        raise refuse("model", model, rule)
    return None, None, Profile(tuple(table[0].tolist()), tuple(table[1].tolist()))
