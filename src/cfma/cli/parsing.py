"""Numbers, lists, matrices, ranges and durations as they are typed on the command line."""

import math
import re
from decimal import Decimal

from cfma._util import BadValueError

MAX_RANGE = 10_000

_ROOT = re.compile(r"([+-]?)(?:√|sqrt)(?:\((.+)\)|(.+))")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def number(option: str, text: str) -> float:
    """Parse one finite number. ``sqrt2``, ``sqrt(2)`` and ``√2`` are square roots."""
    plain = text.strip().replace("−", "-")
    try:
        if root := _ROOT.fullmatch(plain):
            value = float(root[1] + "1") * math.sqrt(float(root[2] or root[3]))
        else:
            value = float(plain)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise BadValueError(f"{option} has {text!r} where a finite number belongs")
    return value


def numbers(option: str, text: str) -> list[float]:
    """Parse a list such as ``1,1.414``."""
    if ";" in text:
        raise BadValueError(f"{option} is {text!r}; it must be one list, such as 1,1.5")
    return [number(option, item) for item in text.split(",")]


def rows(option: str, text: str) -> list[list[float]]:
    """Parse a matrix such as ``1,1;1,2``."""
    matrix = [numbers(option, row) for row in text.split(";")]
    if len({len(row) for row in matrix}) > 1:
        raise BadValueError(f"{option} is {text!r}; its rows differ in length")
    return matrix


def integer_rows(option: str, text: str) -> list[list[int]]:
    """Parse a matrix of integers."""
    matrix = rows(option, text)
    if not all(value.is_integer() for row in matrix for value in row):
        raise BadValueError(f"{option} is {text!r}; it must hold integers, such as '1,1;1,2'")
    return [[int(value) for value in row] for row in matrix]


def count(option: str, text: str) -> int:
    """Parse a positive integer, which may be written as ``1e6``."""
    value = number(option, text)
    if value < 1 or not value.is_integer():
        raise BadValueError(f"{option} is {text!r}; it must be a whole number, 1 or more")
    return int(value)


def sweep(option: str, text: str) -> list[float]:
    """Parse numbers and ranges, such as ``15,16:18:0.5``. A range includes its end."""
    return [value for item in text.split(",") for value in _range(option, item)]


def _range(option: str, text: str) -> list[float]:
    parts = [number(option, part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) > 3:
        raise BadValueError(f"{option} has {text!r}; a range is START:END:STEP, such as 16:18:0.5")
    # Decimal steps give 16.3 and not 16.300000000000001, and land on the end exactly.
    start, end, step = (Decimal(repr(part)) for part in (*parts, 1.0)[:3])
    if step == 0 or (end - start) * step < 0:
        raise BadValueError(
            f"{option} has {text!r}, whose step does not lead from {parts[0]:g} to {parts[1]:g}; "
            "a range is START:END:STEP, such as 16:18:0.5"
        )
    steps = int((end - start) / step + Decimal("1e-9"))
    if steps >= MAX_RANGE:
        raise BadValueError(f"{option} has {text!r}; a range may hold up to {MAX_RANGE} values")
    return [float(start + i * step) for i in range(steps + 1)]


def duration(option: str, text: str) -> float:
    """Parse a time such as ``90``, ``90s``, ``5m``, ``12h`` or ``7d`` into seconds."""
    unit = _SECONDS.get(text[-1:])
    try:
        seconds = float(text[:-1]) * unit if unit else float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise BadValueError(f"{option} is {text!r}; it must be a time such as 90s, 5m, 12h or 7d")
    return seconds
