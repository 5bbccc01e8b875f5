"""The arrays that a receiver writes to: new ones, or those of the caller's ``out``."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfma._util import AnyArray, BadTypeError, BadValueError, frames
from cfma.link.results import Decoded

_BYTE: np.dtype[Any] = np.dtype(np.uint8)
_FLAG: np.dtype[Any] = np.dtype(np.bool_)


@dataclass(frozen=True)
class Outputs:
    """What a receiver returns for each frame.

    Attributes:
        bits: The length of each message.
        has_flags: The link has checks.
        shares_flags: Each of ``user_passed`` is ``passed`` itself.
    """

    bits: Sequence[int]
    has_flags: bool
    shares_flags: bool

    def result(
        self, out: object, shape: tuple[int, ...], packed: bool, inputs: Mapping[str, AnyArray]
    ) -> Decoded:
        """``out``, checked, or a new result for frames of this shape if it is None."""
        shapes = [(*shape, (size + 7) // 8 if packed else size) for size in self.bits]
        if out is None:
            return self._new(shapes, shape)
        if not isinstance(out, Decoded):
            raise BadTypeError(
                f"out is {reprlib.repr(out)}; it must be an earlier result of decode"
            )
        bits = self._each("out.bits", out.bits)
        wanted = [(name, own, at, _BYTE) for (name, own), at in zip(bits, shapes, strict=True)]
        if self.has_flags:
            wanted.append(("out.passed", out.passed, shape, _FLAG))
            for name, own in self._each("out.user_passed", out.user_passed):
                if not self.shares_flags:
                    wanted.append((name, own, shape, _FLAG))
                elif own is not out.passed:
                    raise BadValueError(f"{name} must be out.passed itself, on a real link")
        elif out.passed is not None or out.user_passed is not None:
            raise BadValueError(
                "out.passed and out.user_passed must be None: this link has no list"
            )
        others = dict(inputs)
        for name, array, at, dtype in wanted:
            others[name] = frames.output(name, array, at, dtype, others)
        return out

    def _new(self, shapes: list[tuple[int, ...]], shape: tuple[int, ...]) -> Decoded:
        bits = tuple(np.empty(own, np.uint8) for own in shapes)
        if not self.has_flags:
            return Decoded(bits)
        passed = np.empty(shape, np.bool_)
        each = tuple(passed if self.shares_flags else np.empty_like(passed) for _ in bits)
        return Decoded(bits, passed, each)

    def _each(self, name: str, arrays: object) -> list[tuple[str, object]]:
        if not isinstance(arrays, tuple | list) or len(arrays) != len(self.bits):
            raise BadValueError(
                f"{name} is {reprlib.repr(arrays)}; it must be a tuple of {len(self.bits)} arrays, "
                "as this receiver returns"
            )
        return [(f"{name}[{k}]", array) for k, array in enumerate(arrays)]
