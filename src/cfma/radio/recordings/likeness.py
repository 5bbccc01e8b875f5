"""Tells which datatype some bytes look like.

Noise and lattice signals are nearly Gaussian. Read with their own datatype they take fewer bits to
describe than with any other, which scatters their bytes over the whole range.
"""

import math
from typing import Any

import numpy as np

from cfma.radio.recordings.datatypes import component_type

_BYTES = 1 << 16
_BLOCK = 1 << 10  # Each block has its own mean and variance.
_MARGIN = 0.1  # Bits a byte.
_WIDE = [
    f"c{kind}_{end}" for end in ("le", "be") for kind in ("i16", "f32", "f64", "i32", "u16", "u32")
]


class DatatypeCheck:
    """Keeps the first bytes of a stream that are not silence, to judge them if decoding fails."""

    def __init__(self, component: np.dtype[Any]) -> None:
        self._component = component
        self._kept = bytearray()
        self._seen = 0

    def see(self, data: bytes | memoryview) -> None:
        """Take the stream's next bytes."""
        if len(self._kept) >= _BYTES:
            return
        values = np.frombuffer(data, np.uint8)
        if self._kept:
            self._kept += values[:_BYTES].tobytes()
        else:
            for start in range(0, len(values), _BYTES):
                if (heard := values[start : start + _BYTES] != 0).any():
                    first = start + int(heard.argmax())
                    self._kept += bytes((self._seen + first) % 16)
                    self._kept += values[first:][:_BYTES].tobytes()
                    break
        self._seen += len(values)

    def doubt(self) -> str | None:
        """Name the datatype that fits the bytes clearly better than the stated one, if any does."""
        size = min(len(self._kept), _BYTES) // _BLOCK * _BLOCK
        blocks = np.frombuffer(bytes(self._kept[:size]), np.uint8).reshape(-1, _BLOCK)
        blocks = blocks[blocks.any(axis=1)]
        if not len(blocks) or self._component.kind == "V":
            return None
        costs = {
            name: _bits_a_byte(blocks.view(component_type(name))) for name in ["ci8", "cu8", *_WIDE]
        }
        least = min(costs.values())
        if _bits_a_byte(blocks.view(self._component)) < least + _MARGIN or least > 8 - _MARGIN:
            return None
        best = next(name for name, cost in costs.items() if cost < least + _MARGIN / 10)
        return f"the samples look like the datatype {best}, and were not read as that"


def _bits_a_byte(blocks: np.ndarray[Any, Any]) -> float:
    """The length of a Gaussian code for a typical block, up to the 8 bits of no code at all."""
    with np.errstate(all="ignore"):
        deviation = np.maximum(blocks.astype(np.float64).std(axis=1, keepdims=True), 1e-300)
        steps = 1.0
        if blocks.dtype.kind == "f":
            # Bytes that are not floats of this width give steps that are absurdly fine.
            sizes = np.where(blocks == 0, deviation, np.abs(blocks)).astype(blocks.dtype)
            steps = np.spacing(sizes).astype(np.float64)
        bits = np.log2(1 + math.sqrt(2 * math.pi * math.e) * deviation / steps).mean(axis=1)
    return float(np.median(np.fmin(bits / blocks.dtype.itemsize, 8)))
