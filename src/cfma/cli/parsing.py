"""Numbers, lists, matrices, ranges and durations as they are typed on the command line.

Every number goes through `number`. Options of type ``int`` and ``float`` do so by themselves.
"""

import math
import re
import reprlib
from decimal import Decimal
from typing import NamedTuple

from cfma._util import MAX_POINTS, BadValueError, note

# Papers, slides and word processors write a minus in all these ways.
_MINUS = str.maketrans(dict.fromkeys("−‐‑‒–—﹣－", "-") | {"＋": "+"})
_ROOT = re.compile(r"([+-]?)(?:√|sqrt)(?:\((.+)\)|(.+))")
_COMPLEX = re.compile(r"(?:(.*[^eE(])(?=[+-]))?(.*?)\*?[ijJ]")
_UNIT_FIRST = re.compile(r"(?:^|(?<=[+-]))[ijJ]\*?([\d.]+(?:[eE][+-]?\d+)?)$")  # As in 1+j2.
_JSON_PAIR = re.compile(r"\[\s*([^][,\s]+)\s*,\s*([^][,\s]+)\s*\]")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_RANGE_FORM = "a range is START:END:STEP, such as 16:18:0.5"
_SHOWN = reprlib.Repr()
_SHOWN.maxstring = 60


def _refuse(option: str, text: str, rule: str) -> BadValueError:
    return BadValueError(f"{option} is {_SHOWN.repr(text)}; {rule}")


def number(option: str, text: str) -> float:
    """Parse one finite number. ``sqrt2``, ``sqrt(2)`` and ``√2`` are square roots."""
    plain = text.strip().translate(_MINUS)
    try:
        if root := _ROOT.fullmatch(plain):
            value = float(root[1] + "1") * math.sqrt(float(root[2] or root[3]))
        else:
            value = float(plain)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        hint = "; write one number, with a decimal point and no grouping" if "," in text else ""
        raise BadValueError(f"{option} has {_SHOWN.repr(text)} where a finite number belongs{hint}")
    return value


def integer(option: str, text: str) -> int:
    """Parse a whole number, which may be written as ``1e6``. Every digit of a seed is kept."""
    exact = Decimal(number(option, text))
    if abs(exact) >= 2**53 and not _ROOT.fullmatch(plain := text.strip().translate(_MINUS)):
        exact = Decimal(plain)
    if exact != int(exact):
        raise _refuse(option, text, "it must be a whole number")
    return int(exact)


def count(option: str, text: str) -> int:
    """Parse a positive integer."""
    value = integer(option, text)
    if value < 1:
        raise _refuse(option, text, "it must be a whole number, 1 or more")
    return value


def gain(option: str, text: str) -> float | complex:
    """Parse a real number, or a complex one such as ``1+2j``, ``1+j2``, ``-0.5i`` or ``(1-j)``."""
    plain = text.strip().translate(_MINUS)
    if plain.startswith("(") and plain.endswith(")"):
        plain = plain[1:-1]
    parts = _COMPLEX.fullmatch(_UNIT_FIRST.sub(r"\1j", re.sub(r"\s*([+-])\s*", r"\1", plain)))
    try:
        if parts is None:
            return number(option, text)
        imaginary = parts[2] + "1" * (parts[2] in ("", "+", "-"))
        return complex(number(option, parts[1] or "0"), number(option, imaginary))
    except BadValueError:
        raise BadValueError(
            f"{option} has {_SHOWN.repr(text)} where a finite number such as 1.5 or 1+2j belongs"
        ) from None


def numbers(option: str, text: str) -> list[float]:
    """Parse a list such as ``1,1.414``."""
    if ";" in (plain := _unbracketed(text)):
        raise _refuse(option, text, "it must be one list, such as 1,1.5")
    return [number(option, item) for item in plain.split(",")]


def integers(option: str, text: str) -> list[int]:
    """Parse a list such as ``2,11``."""
    return [integer(option, item) for item in _unbracketed(text).split(",")]


def _unbracketed(text: str) -> str:
    """Turn a list or matrix that a table, a message or ``--json`` printed into the typed form."""
    plain = text.strip()
    if re.match(r"(\[\s*){3}", plain):  # In JSON, a complex number is [real, imaginary].
        plain = _JSON_PAIR.sub(r"\1+\2j", plain).replace("+-", "-")
    if matrix := re.fullmatch(r"\[\s*\[(.*)\]\s*\]", plain, re.DOTALL):
        return re.sub(r"\]\s*,\s*\[", ";", matrix[1])
    found = re.fullmatch(r"\[([^][]*)\]|\(([^()]*)\)", plain)
    return found[1] or found[2] or "" if found else text


def _cells(option: str, text: str) -> list[list[str]]:
    matrix = [row.split(",") for row in _unbracketed(text).split(";")]
    if len({len(row) for row in matrix}) > 1:
        raise _refuse(option, text, "its rows differ in length")
    return matrix


def rows(option: str, text: str) -> list[list[float]]:
    """Parse a matrix such as ``1,1;1,2``."""
    return [[number(option, cell) for cell in row] for row in _cells(option, text)]


def gain_rows(option: str, text: str) -> list[list[float | complex]]:
    """Parse a matrix whose entries may be complex, such as ``1,1j;1,2-1j``."""
    return [[gain(option, cell) for cell in row] for row in _cells(option, text)]


def integer_rows(option: str, text: str) -> list[list[int]]:
    """Parse a matrix of integers."""
    matrix = rows(option, text)
    if not all(value.is_integer() and abs(value) < 2**53 for row in matrix for value in row):
        raise _refuse(option, text, "it must hold small integers, such as '1,1;1,2'")
    return [[int(value) for value in row] for row in matrix]


class _Range(NamedTuple):
    """Decimal steps give 16.3 and not 16.300000000000001, and land on the end exactly."""

    start: Decimal
    end: Decimal
    step: Decimal

    @property
    def size(self) -> int:
        """How many values it has: none if the step does not lead to the end."""
        if not self.step or (self.end - self.start) * self.step < 0:
            return 0
        return int((self.end - self.start) / self.step + Decimal("1e-9")) + 1


def sweep(option: str, text: str) -> list[float]:
    """Parse numbers and ranges, such as ``15,16:18:0.5``. A range includes its end."""
    ranges = [_range(option, item) for item in _unbracketed(text).split(",")]
    if sum(each.size for each in ranges) > MAX_POINTS:
        raise _refuse(option, text, f"it may hold up to {MAX_POINTS} values in all")
    return [float(each.start + i * each.step) for each in ranges for i in range(each.size)]


def _range(option: str, text: str) -> _Range:
    parts = [Decimal(repr(number(option, part))) for part in text.split(":")]
    if len(parts) > 3:
        raise BadValueError(f"{option} has {_SHOWN.repr(text)}; {_RANGE_FORM}")
    found = _Range(parts[0], parts[len(parts) > 1], parts[2] if len(parts) == 3 else Decimal(1))
    start, end, step = (f"{float(part):g}" for part in found)
    in_matlab = _Range(found.start, found.step, found.end).size if len(parts) == 3 else 0
    advice = _RANGE_FORM
    if in_matlab > 1:
        advice += f". For steps of {end} up to {step}, write {start}:{step}:{end}"
    if not found.size:
        raise BadValueError(
            f"{option} has {_SHOWN.repr(text)}, whose step does not lead from {start} to {end}; "
            f"{advice}"
        )
    overshoots = len(parts) == 3 and found.size == 1 and found.start != found.end
    if overshoots or in_matlab > found.size:
        values = f"only {start}" if found.size == 1 else f"{found.size} values"
        note(f"warning: {option} {text.strip()} gives {values}: {advice}")
    return found


def duration(option: str, text: str) -> float:
    """Parse a time such as ``90``, ``90s``, ``5m``, ``12h`` or ``7d`` into seconds."""
    plain = text.strip()
    unit = _SECONDS.get(plain[-1:])
    try:
        seconds = number(option, plain[:-1]) * unit if unit else number(option, plain)
    except BadValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise _refuse(option, text, "it must be a time such as 90s, 5m, 12h or 7d")
    return seconds
