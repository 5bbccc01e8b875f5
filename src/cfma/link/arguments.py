"""Checks of the numbers that describe a link, and their limits."""

import math

import numpy as np
from numpy.typing import NDArray

from cfma._util import (
    MAX_USERS,
    FloatArray,
    has_full_row_rank,
    real,
    real_array,
    refuse,
)
from cfma.codes import MAX_COEFFICIENT, Matrix

MAX_RATE = 6.0
MAX_RECEIVERS = 8
MAX_RECEIVED_DB = 65.0  # Above the noise: about what int16 samples hold.
MAX_INTERFERENCE = 1e15
MAX_COMPLEX_DB = 300  # Of a complex link's power, whose gains may be of any scale.
SCHEMES = ("cfma", "sic")
COMPLEX_SCHEMES = (*SCHEMES, "mmse")
_GAIN_RANGE = 1e-9, 1e9
_SIGNAL_RANGE_DB = -100, 140


def gain_rows(value: object) -> FloatArray:
    """The gains as ``(receivers, users)``."""
    gains = real_array("gains", value)
    if gains.ndim not in (1, 2) or not 1 <= gains.shape[-1] <= MAX_USERS:
        raise refuse("gains", value, f"it must have one gain for each of 1 to {MAX_USERS} users")
    gains = np.atleast_2d(gains)
    if not 1 <= len(gains) <= MAX_RECEIVERS:
        raise refuse("gains", value, f"it must have a row for 1 to {MAX_RECEIVERS} receivers")
    if not gains.all():
        raise refuse("gains", value, "no gain may be zero")
    least, most = _GAIN_RANGE
    if np.abs(gains).min() < least or np.abs(gains).max() > most:
        raise refuse("gains", value, f"their magnitudes must be from {least:g} to {most:g}")
    return gains


def per_user(name: str, value: object, users: int, low: float, high: float) -> FloatArray:
    """One number from ``low`` to ``high`` for each user."""
    array = real_array(name, value)
    if array.shape != (users,):
        raise refuse(name, value, f"it must have one value for each of the {users} users")
    if array.min() < low or array.max() > high:
        raise refuse(name, value, f"each must be from {low:g} to {high:g}")
    return array


def rates(value: object, users: int, most: float) -> FloatArray:
    """A rate for each user. One number stands for all."""
    array = real_array("rates", value)
    return per_user("rates", value if array.ndim else [float(array)] * users, users, 0, most)


def complex_rates(value: object, users: int) -> FloatArray:
    """A rate above 0 for each user of a complex link."""
    wanted = rates(value, users, 2 * MAX_RATE)
    if not wanted.all():
        raise refuse("rates", wanted, "each must be above 0")
    return wanted


def codeword_bits(rates: FloatArray, n: int) -> NDArray[np.int64]:
    """The bits in one codeword of a complex link, I or Q, that these rates need."""
    return np.asarray(np.ceil(rates * n / 2 - 1e-6).clip(1), np.int64)


def gains_of(value: object, users: int) -> tuple[float, ...]:
    """One receiver's gains."""
    return tuple(gain_rows(per_user("gains", value, users, -math.inf, math.inf))[0].tolist())


def snr_db(value: object, gains: FloatArray) -> float:
    """A power at which the filters can be computed."""
    strength = 10 * np.log10(np.square(gains).sum(axis=-1))
    low, high = _SIGNAL_RANGE_DB
    return real("snr_db", value, math.ceil(low - strength.min()), math.floor(high - strength.max()))


def coefficients(value: object, users: int) -> Matrix:
    """An integer matrix of full row rank, in which every user takes part."""
    array = real_array("coefficients", value)
    if array.ndim != 2 or array.shape[1] != users or not 1 <= len(array) <= users:
        rule = f"it must have 1 to {users} rows, each with {users} entries"
        raise refuse("coefficients", value, rule)
    if (array != np.rint(array)).any() or np.abs(array).max() > MAX_COEFFICIENT:
        rule = f"its entries must be integers of magnitude at most {MAX_COEFFICIENT}"
        raise refuse("coefficients", value, rule)
    matrix = array.astype(np.int64)
    if not has_full_row_rank(matrix.tolist()):
        rule = "it is singular, and must have full rank: its rows must be independent"
        raise refuse("coefficients", value, rule)
    if not matrix.any(axis=0).all():
        raise refuse("coefficients", value, "every user must take part in some sum")
    return tuple(map(tuple, matrix.tolist()))
