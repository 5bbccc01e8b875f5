"""SigMF's datatypes, and their conversion to the rows of I and Q that the front end takes."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadTypeError, BadValueError

# Contiguous (count, 2) arrays of int16 or float32.
Samples = NDArray[Any]

HINT = "such as cf32_le (GNU Radio), ci16_le, ci8 or cu8 (rtl_sdr)"

_NAME = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")


def component_type(name: object, source: str = "datatype") -> np.dtype[Any]:
    """Give the type of I and of Q in a SigMF datatype. Without a byte order it is little-endian."""
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None:
        raise BadValueError(f"{source} is {name!r}; it must be a complex SigMF datatype, {HINT}")
    if match[1] == "r":
        raise BadValueError(
            f"{source} is {name!r}, which is real-valued; the receiver needs complex I/Q samples"
        )
    order = ">" if match[3] == "_be" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}")


def to_samples(values: NDArray[Any]) -> Samples:
    """Convert I, Q, I, Q… without scaling. Unsigned values lose the middle of their range."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind == "u":
        unsigned = np.dtype(f"u{size}").type
        values = (values ^ unsigned(1 << 8 * size - 1)).view(f"i{size}")
    target = np.int16 if kind != "f" and size <= 2 else np.float32
    with np.errstate(over="ignore", invalid="ignore"):
        return np.require(values, target, ["C", "A"]).reshape(-1, 2)


def to_complex(samples: Samples) -> NDArray[np.complex64]:
    """View or convert rows of I and Q as complex numbers."""
    return samples.astype(np.float32, copy=False).view(np.complex64)[:, 0]


def check_shape(name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
    """Refuse an array that is not one channel of complex samples, or two columns of I and Q."""
    if dtype.kind not in "ciuf":
        raise BadTypeError(f"{name} holds {dtype}; it must hold complex I/Q samples")
    if dtype.kind == "c":
        if sum(length != 1 for length in shape) > 1:
            raise BadValueError(
                f"{name} has the shape {shape}, so it is multi-channel; the receiver takes one"
            )
    elif len(shape) != 2 or shape[1] != 2:
        raise BadValueError(
            f"{name} is real-valued ({dtype}, shape {shape}); "
            "it must be complex, or two columns of I and Q"
        )


def partial_sample_note(extra: int) -> str:
    """Say that the data ends ``extra`` bytes into a sample."""
    return f"the data is truncated inside a sample, whose {extra} bytes were left out"
