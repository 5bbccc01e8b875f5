"""Checks of arguments. Each error names the argument, its value and what is allowed."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util.arrays import as_array, joined_parts, wrong_dtype
from cfma._util.errors import BadTypeError, BadValueError

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]

_SHOWN = 6  # The entries of a list that reprlib shows.


def refuse(name: str, value: object, rule: str) -> BadValueError:
    """The error for an argument that breaks ``rule``."""
    shown = value.tolist() if isinstance(value, np.ndarray) and value.size <= 4096 else value
    return BadValueError(f"{name} is {reprlib.repr(shown)}; {rule}")


def listed(values: Iterable[complex], digits: int = 4) -> str:
    """Numbers as a message shows them."""
    return ", ".join(f"{value:.{digits}g}" for value in values)


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return ``value``, which may be an array or tensor with no axes, as an int in a range."""
    number = value if type(value) is int else _whole(name, value)
    if not low <= number <= high:
        raise BadValueError(f"{name} is {number}; it must be from {low} to {high}")
    return number


def _whole(name: str, value: object) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64):
        return int(value)
    if hasattr(value, "__array__") or hasattr(value, "__dlpack__"):
        array = as_array(name, value)
        if array.dtype.kind in "iu" and not array.ndim:
            return int(array)
    raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must be an integer")


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``."""
    array = real_array(name, value)
    if array.ndim:
        raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must be one number")
    if not low <= array <= high:
        raise BadValueError(f"{name} is {value}; it must be from {low:g} to {high:g}")
    return float(array)


def real_array(name: str, value: object) -> FloatArray:
    """Return ``value`` as a new array of finite floats."""
    return _finite(name, value, np.float64, "iuf", "real and numeric")


def complex_array(name: str, value: object) -> ComplexArray:
    """Return ``value``, real or complex, as a new array of finite complex numbers."""
    return _finite(name, value, np.complex128, "iufc", "numeric")


def _finite(name: str, value: object, dtype: type, kinds: str, wanted: str) -> NDArray[Any]:
    array = joined_parts(as_array(name, value), "if")
    if array.dtype.kind not in kinds:
        if array.dtype.names:
            raise wrong_dtype(name, array.dtype, wanted)
        raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must be {wanted}")
    if array.dtype.char in "gG":  # A long double may be finite, and still too large for a double.
        with np.errstate(over="ignore"):
            array = array.astype(dtype)
    if not (finite := np.isfinite(array)).all():
        if array.size > _SHOWN:
            place = tuple(np.argwhere(~finite)[0].tolist())
            raise BadValueError(f"{name} holds {array[place]} at {place}; it must be finite")
        raise BadValueError(f"{name} is {reprlib.repr(value)}; it must be finite")
    return array.astype(dtype)
