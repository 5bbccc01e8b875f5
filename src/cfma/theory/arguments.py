"""Checks of the arguments that the theory's functions share."""

import reprlib
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from cfma._util import (
    BadTypeError,
    BadValueError,
    ComplexArray,
    FloatArray,
    complex_array,
    has_full_row_rank,
    real_array,
    refuse,
)

IntArray = NDArray[np.int64]

MAX_USERS = 64
MAX_COMPLEX_USERS = 8
MAX_ANTENNAS = 64
MAX_SNR = 1e15  # Of h_k²·P and Q_k. Beyond it, doubles no longer resolve the unit noise.
MAX_COEFFICIENT = 2**20
MAX_RATE = 64.0
_MAX_SCALE = 1e30


def gains(value: object, fewest: int = 1, most: int = MAX_USERS) -> FloatArray:
    """The gains h, one for each of ``fewest`` to ``most`` users."""
    h = real_array("gains", value)
    if h.ndim != 1 or not fewest <= h.size <= most:
        count = str(most) if fewest == most else f"{fewest} to {most}"
        raise refuse("gains", value, f"it must be a list of {count} numbers, one for each user")
    if np.abs(h).max() > _MAX_SCALE:
        raise refuse("gains", value, f"no gain may exceed {_MAX_SCALE:g} in size")
    return h


def power(value: object, h: FloatArray) -> FloatArray:
    """Linear powers P, in an array of any shape."""
    p = real_array("power", value)
    if p.size and p.min() < 0:
        raise refuse("power", value, "it is linear, not in dB, and must not be negative")
    if p.size and float(p.max()) * max(float((h * h).max()), 1 / _MAX_SCALE) > MAX_SNR:
        raise refuse("power", value, f"gain² × power must be at most {MAX_SNR:g} for every user")
    return p


def one_power(value: object, h: FloatArray) -> float:
    """A single linear power P."""
    p = power(value, h)
    if p.ndim:
        raise BadTypeError(f"power is {reprlib.repr(value)}; here it must be one number")
    return float(p)


def per_user(name: str, value: object, users: int, *, batch: bool = True) -> FloatArray:
    """An array with one entry for each user on its last axis, the only one unless ``batch``."""
    array = real_array(name, value)
    if array.shape[-1:] != (users,) or (array.ndim > 1 and not batch):
        raise refuse(name, value, f"it must hold one number for each of the {users} users")
    if array.size and np.abs(array).max() > _MAX_SCALE:
        raise refuse(name, value, f"no entry may exceed {_MAX_SCALE:g} in size")
    return array


def bounded(name: str, value: object, users: int, high: float, *, batch: bool) -> FloatArray:
    """As `per_user`, with entries from 0 to ``high``."""
    array = per_user(name, value, users, batch=batch)
    if array.size and (array.min() < 0 or array.max() > high):
        raise refuse(name, value, f"each entry must be from 0 to {high:g}")
    return array


def rates(value: object, users: int, *, batch: bool = True) -> FloatArray:
    """Rates in bits per real sample."""
    return bounded("rates", value, users, MAX_RATE, batch=batch)


def interference(value: object, users: int, *, batch: bool = True) -> FloatArray:
    """The interference powers Q_k."""
    return bounded("interference", value, users, MAX_SNR, batch=batch)


def beta(value: object, users: int, *, batch: bool = True) -> FloatArray:
    """The scales β_k."""
    array = per_user("beta", value, users, batch=batch)
    if array.size and np.abs(array).min() < 1 / _MAX_SCALE:
        raise refuse("beta", value, f"every β must be nonzero (at least {1 / _MAX_SCALE:g})")
    return array


def _integers(name: str, value: object, array: FloatArray) -> IntArray:
    if (array != np.rint(array)).any() or np.abs(array).max(initial=0) > MAX_COEFFICIENT:
        raise refuse(name, value, f"its entries must be integers within ±{MAX_COEFFICIENT}")
    return array.astype(np.int64)


def vector(value: object, users: int) -> IntArray:
    """The integer coefficients a of one sum."""
    a = _integers("a", value, per_user("a", value, users, batch=False))
    if not a.any():
        raise refuse("a", value, "at least one coefficient must be nonzero")
    return a


def matrix(value: object, users: int, *, square: bool) -> IntArray:
    """The integer matrix A, whose rows are linearly independent."""
    array = real_array("coefficients", value)
    fewest = users if square else 1
    if array.ndim != 2 or array.shape[1] != users or not fewest <= len(array) <= users:
        rows = str(users) if square else f"1 to {users}"
        raise refuse("coefficients", value, f"it must have {rows} rows of {users} integers")
    a = _integers("coefficients", value, array)
    if not has_full_row_rank(a.tolist()):
        raise refuse("coefficients", value, "it is singular: its rows must be linearly independent")
    return a


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the arguments' leading axes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise BadValueError(f"the leading shapes of {listed} must broadcast together") from None


def gain_matrices(name: str, value: object) -> ComplexArray:
    """Complex gains ``(..., antennas, K)``. One row alone is one antenna."""
    h = complex_array(name, value)
    h = h[None] if h.ndim == 1 else h
    if not (h.ndim and 0 < h.shape[-2] <= MAX_ANTENNAS and 0 < h.shape[-1] <= MAX_COMPLEX_USERS):
        raise BadValueError(
            f"{name} has shape {h.shape}; it must be (..., antennas, users), with 1 to "
            f"{MAX_ANTENNAS} antennas and 1 to {MAX_COMPLEX_USERS} users"
        )
    if np.abs(h).max(initial=0) > _MAX_SCALE:
        raise refuse(name, value, f"no gain may exceed {_MAX_SCALE:g} in size")
    return h


def gaussian_matrices(value: object, users: int) -> ComplexArray:
    """Matrices A of Gaussian integers, ``(..., K, K)``, each of full rank."""
    a = complex_array("coefficients", value)
    if a.shape[-2:] != (users, users):
        raise refuse("coefficients", value, f"it must have {users} rows of {users} entries")
    real = np.block([[a.real, -a.imag], [a.imag, a.real]]).reshape(-1, 2 * users, 2 * users)
    whole = _integers("coefficients", value, real)
    doubtful = whole[np.linalg.matrix_rank(real) < 2 * users]
    if not all(map(has_full_row_rank, doubtful.tolist())):
        raise refuse("coefficients", value, "it is singular: its rows must be linearly independent")
    return a


def scheme(value: object, allowed: Collection[str]) -> str:
    """The name of a way to share the channel."""
    if not isinstance(value, str) or value not in allowed:
        raise refuse("scheme", value, f"it must be one of {', '.join(map(repr, allowed))}")
    return value
