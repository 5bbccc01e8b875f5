"""Checks of arguments. Each error names the argument, its value and what is allowed."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util.errors import BadTypeError, BadValueError

FloatArray = NDArray[np.float64]


def refuse(name: str, value: object, rule: str) -> BadValueError:
    """The error for an argument that breaks ``rule``."""
    shown = value.tolist() if isinstance(value, np.ndarray) and value.size <= 4096 else value
    return BadValueError(f"{name} is {reprlib.repr(shown)}; {rule}")


def listed(values: Iterable[complex], digits: int = 4) -> str:
    """Numbers as a message shows them."""
    return ", ".join(f"{value:.{digits}g}" for value in values)


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return ``value`` as an int from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must be an integer")
    if not low <= int(value) <= high:
        raise BadValueError(f"{name} is {value}; it must be from {low} to {high}")
    return int(value)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``."""
    array = real_array(name, value)
    if array.ndim:
        raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must be one number")
    if not low <= array <= high:
        raise BadValueError(f"{name} is {value}; it must be from {low:g} to {high:g}")
    return float(array)


def as_array(name: str, value: object) -> NDArray[Any]:
    """Return ``value`` as an array, without a copy if it is one."""
    try:
        return np.asarray(value)
    except ValueError:
        raise BadValueError(f"{name} is {reprlib.repr(value)}; its rows differ in length") from None


def real_array(name: str, value: object) -> FloatArray:
    """Return ``value`` as a new array of finite floats."""
    array = as_array(name, value)
    if array.dtype.kind not in "iuf":
        raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must be real and numeric")
    if not np.isfinite(array).all():
        raise BadValueError(f"{name} is {reprlib.repr(value)}; it must be finite")
    return array.astype(np.float64)
