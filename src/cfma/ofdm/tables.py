"""What the core's channel estimator knows before a slot comes. ``cpp/ofdm/tables.hpp`` has the
meaning and the layout of each field.

Delays are shares of a symbol without its prefix, and times are counted in symbols.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import ComplexArray, FloatArray
from cfma.channel import Grid
from cfma.ofdm import pilots

Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]

# The taps cover an eighth of a symbol, which is all that the comb of one user in eight can tell
# apart. It holds the cyclic prefix, 0.07, with room on both sides.
_SPREAD = 1 / 8
_MIDDLE = _SPREAD / 2 - 0.015
_LINE = 64
_STRIP = 16
_PROBES = 8
_DELAYS = 32
_WINDOW = 128  # Subcarriers. A wider one averages more noise away, and costs more for each of them.
_OVERLAP = 24  # Estimates are worst at a window's ends, so its neighbours serve there.
_SPARE_DIMS = 5  # Beyond the taps' spread times the window's width. What is left out is 60 dB down.
_MAX_MODES = 4
_MAX_TURN = 0.3  # Radians a symbol: a Doppler shift of 1.3 kHz at a spacing of 30 kHz.


class Comb(NamedTuple):
    """One user's tables."""

    amplitude: float
    starts: Indices
    descrambler: Floats
    length: int
    dims: int
    basis: Floats
    steering: Floats
    transposed: Floats
    prior_covariance: Floats
    synthesis: Floats
    turn: Floats
    probes: Floats
    interpolator: Floats


class RunShapes(NamedTuple):
    """How the modes go over the runs of a subcarrier, as in ``cpp/ofdm/estimate.hpp``."""

    count_each: int
    gains: Floats
    noise: Floats
    blur: float


class Tables(NamedTuple):
    """The tables of one grid. ``shapes`` has an entry for each possible count of runs, rising."""

    combs: tuple[Comb, ...]
    antennas: int
    subcarriers: int
    symbols: int
    pilot_symbols: int
    modes: int
    windows: int
    delays: int
    span: int
    max_drift: float
    symbol_order: Indices
    bounds: Indices
    prior: Floats
    mode_weights: Floats
    mode_shares: Floats
    shapes: tuple[RunShapes, ...]


def aligned(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector of the core straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _LINE, np.uint8)
    start = -room.ctypes.data % _LINE
    return room[start : start + size].view(dtype).reshape(shape)


@functools.lru_cache(maxsize=4)
def tables_of(grid: Grid, seed: int, users: int, antennas: int) -> Tables:
    """The tables for the pilots of `pilots`."""
    size = grid.subcarriers
    width = size if size <= _WINDOW + users else _WINDOW // users * users
    windows = math.ceil((size - width) / (width - _OVERLAP)) + 1 if width < size else 1
    begins = np.linspace(0, size - width, windows)
    bounds = np.r_[0, np.rint((begins[:-1] + begins[1:] + width) / 2), size]
    span = whole_strips(width + 3 * users) + _STRIP
    sequence, combs = pilots.sequence(grid, seed), []
    for user in range(users):
        count = len(range(user, size, users))
        length = count if windows == 1 else width // users
        starts = user + users * np.rint(np.linspace(0, count - length, windows)).astype(np.intp)
        # The basis is real for taps that are centred on zero, so the pilots are turned to suit it.
        turn = _phasors(_places(length, users) * _MIDDLE)
        own = sequence[:, users * np.arange(length)[:, None] + starts].conj() * turn[:, None]
        gain = length * len(grid.pilot_symbols) * pilots.boost(grid, user, users)
        descrambler = _padded(np.repeat(own, antennas, axis=-1).view(np.float64))
        shared = _window(length, users, span)
        combs.append(Comb(gain**-0.5, starts.astype(np.uint32), descrambler, **shared))
    weights, shares, max_drift, gain_shapes, noise_shapes = _modes(grid)
    data = len(grid.data_symbols)
    counts = [count for count in range(1, data + 1) if data % count == 0]
    return Tables(
        combs=tuple(combs),
        antennas=antennas,
        subcarriers=size,
        symbols=grid.symbols,
        pilot_symbols=len(grid.pilot_symbols),
        modes=len(weights),
        windows=windows,
        delays=_DELAYS,
        span=span,
        max_drift=max_drift,
        symbol_order=np.array(grid.pilot_symbols + grid.data_symbols, np.uint32),
        bounds=bounds.astype(np.uint32),
        prior=_single(_prior()),
        mode_weights=_single(weights),
        mode_shares=np.array(shares, np.float32),
        shapes=tuple(_in_runs(gain_shapes, noise_shapes, count) for count in counts),
    )


@functools.lru_cache(maxsize=8)
def _window(length: int, users: int, span: int) -> dict[str, Any]:
    """The fields of a `Comb` that depend on its sizes alone."""
    places, offsets = _places(length, users), _offsets()
    dims = min(math.ceil(_SPREAD * length * users + _SPARE_DIMS), length)
    basis = _slepian(length, _SPREAD * users / 2)[:dims]
    taps = _phasors(-np.outer(places, offsets)) / math.sqrt(length)
    steering = (basis @ taps * 1j ** (np.arange(dims)[:, None] % 2)).real
    subcarriers = places[0] - users + np.arange(span)
    waves = _phasors(np.outer(offsets[: _DELAYS // 2], subcarriers))
    # The error changes fastest at the ends, so the probes crowd there.
    probed = max(places[-1] + users - 1, 1) * np.sin(np.linspace(0, np.pi / 2, _PROBES))
    probes = _phasors(-np.outer(offsets[: _DELAYS // 2], probed))
    return {
        "length": length,
        "dims": dims,
        "basis": _single(basis),
        "steering": _single(steering),
        "transposed": _padded(steering.T),
        "prior_covariance": _padded(steering * _prior() @ steering.T),
        "synthesis": _single(np.vstack([waves.real, waves.imag])),
        "turn": _single(_phasors(-_MIDDLE * subcarriers).view(np.float64)),
        "probes": _single(probes.view(np.float64)),
        "interpolator": _single([np.interp(abs(subcarriers), probed, e) for e in np.eye(_PROBES)]),
    }


def _modes(grid: Grid) -> tuple[FloatArray, list[float], float, FloatArray, FloatArray]:
    """Polynomials that are orthonormal over the pilot symbols, and what Doppler gives each.

    With Jakes's spectrum up to ω, the Taylor coefficient j of a gain has the power
    ω^2j·(2j choose j) / (2^j·j!)². One number, the slope's power, so sets that of every mode.
    """
    count = len(grid.pilot_symbols)
    modes = min(count, _MAX_MODES)
    times = np.array(grid.pilot_symbols + grid.data_symbols) - np.mean(grid.pilot_symbols)
    monic: list[FloatArray] = []
    for order in range(modes + 1):
        rest = times**order
        for lower in monic:
            rest = rest - lower * (rest[:count] @ lower[:count]) / (lower[:count] @ lower[:count])
        monic.append(rest)
    norms = np.array([np.mean(each[:count] ** 2) for each in monic[:modes]])
    taylor = [math.comb(2 * j, j) / (2**j * math.factorial(j)) ** 2 for j in range(modes + 1)]
    slope = float(taylor[1] * norms[1]) if modes > 1 else 1.0
    shapes = np.array(monic[:modes]) / np.sqrt(norms)[:, None]
    left_out = taylor[modes] * monic[modes][count:] ** 2 / slope**modes
    return (
        shapes[:, :count] / math.sqrt(count),
        [taylor[j] * norms[j] / slope**j for j in range(modes)],
        min(slope * _MAX_TURN**2, 1.0),
        shapes[:, count:],
        np.vstack([shapes[:, count:] ** 2, left_out]),
    )


def _in_runs(gains: FloatArray, noise: FloatArray, count: int) -> RunShapes:
    gains, noise = gains.reshape(len(gains), count, -1), noise.reshape(len(noise), count, -1)
    blur = round(float(gains[1:2].var(axis=-1).sum()) / count, 9)
    return RunShapes(
        count, _padded(gains.mean(axis=-1).repeat(2, axis=-1)), _padded(noise.mean(axis=-1)), blur
    )


def _slepian(length: int, band: float) -> FloatArray:
    """Slepian's sequences for the frequencies within ±``band``, the best confined first.

    They are even and odd in turn. They come from the tridiagonal matrix that commutes with the
    band's covariance, since its eigenvalues lie well apart.
    """
    i = np.arange(length)
    matrix = np.diag(((length - 1) / 2 - i) ** 2 * math.cos(2 * math.pi * band))
    matrix += np.diag(i[1:] * (length - i[1:]) / 2, -1)
    rows = np.linalg.eigh(matrix, "L")[1].T[::-1]
    first_large = (np.abs(rows) > 0.01).argmax(axis=1)
    return np.asarray(rows * np.sign(rows[i, first_large])[:, None])


def _offsets() -> FloatArray:
    """The taps' delays less the middle one: those after it, and then their mirror images."""
    later = (np.arange(_DELAYS // 2) + 0.5) * _SPREAD / _DELAYS
    return np.concatenate([later, -later])


def _prior() -> FloatArray:
    """The profile that learning starts from. Short delays are the most common."""
    delays = _MIDDLE + _offsets()
    powers = np.exp(-np.maximum(delays / 0.02, -delays / 0.006))
    return np.asarray(powers / powers.sum())


def _places(length: int, users: int) -> FloatArray:
    """A window's pilots, in subcarriers from their middle."""
    return np.asarray((np.arange(length) - (length - 1) / 2) * users)


def _phasors(turns: FloatArray) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * turns))


def whole_strips(count: int) -> int:
    return -(-count // _STRIP) * _STRIP


def _single(values: ArrayLike) -> Floats:
    """Rounded to a fixed step as well, which hides the last digits in which machines differ."""
    rounded = np.rint(np.multiply(values, 2.0**30)) / 2.0**30
    table = aligned(rounded.shape, np.float32)
    table[...] = rounded
    return table


def _padded(values: FloatArray) -> Floats:
    size = values.shape[-1]
    return _single(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, whole_strips(size) - size)]))
