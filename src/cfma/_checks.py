"""Checks of arguments. Each error names the argument, its value and what is allowed."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return ``value`` as an int from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} is {reprlib.repr(value)}; it must be an integer")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} is {value}; it must be from {low} to {high}")
    return int(value)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``."""
    array = real_array(name, value)
    if array.ndim:
        raise TypeError(f"{name} is {reprlib.repr(value)}; it must be one number")
    if not low <= array <= high:
        raise ValueError(f"{name} is {value}; it must be from {low:g} to {high:g}")
    return float(array)


def as_array(name: str, value: object) -> NDArray[Any]:
    """Return ``value`` as an array, without a copy if it is one."""
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is {reprlib.repr(value)}; its rows differ in length") from None


def real_array(name: str, value: object) -> FloatArray:
    """Return ``value`` as a new array of finite floats."""
    array = as_array(name, value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} is {reprlib.repr(value)}; it must be real and numeric")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is {reprlib.repr(value)}; it must be finite")
    return array.astype(np.float64)
