"""SigMF's datatypes, and their conversion to the rows of I and Q that the front end takes."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, wrong_dtype

# Contiguous (count, 2·channels) arrays of int16 or float32: each channel's I, and then its Q.
Samples = NDArray[Any]

HINT = "such as cf32_le (GNU Radio), ci16_le, ci8 or cu8 (rtl_sdr)"
MAX_CHANNELS = 64
INT24 = np.dtype("V3")  # WAV's, which is little-endian.

_NAME = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")


def component_type(name: object, source: str = "datatype", paired: bool = False) -> np.dtype[Any]:
    """Give the type of I and of Q in a SigMF datatype. Without a byte order it is little-endian.

    A real datatype will do if its channels are ``paired`` as I and Q.
    """
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None:
        raise BadValueError(f"{source} is {name!r}; it must be a complex SigMF datatype, {HINT}")
    if match[1] == "r" and not paired:
        raise BadValueError(
            f"{source} is {name!r}, which is real-valued; the receiver needs complex I/Q samples"
        )
    order = ">" if match[3] == "_be" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}")


def to_samples(values: NDArray[Any], width: int = 2) -> Samples:
    """Convert to rows of ``width``, unscaled. Unsigned values lose the middle of their range."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind == "u":
        unsigned = np.dtype(f"u{size}").type
        values = (values ^ unsigned(1 << 8 * size - 1)).view(f"i{size}")
    elif kind == "V":
        wide = np.zeros((values.size, 4), np.uint8)
        wide[:, 1:] = values.view(np.uint8).reshape(-1, 3)
        values = wide.view("<i4") >> 8
    target = np.int16 if kind != "f" and size <= 2 else np.float32
    with np.errstate(over="ignore", invalid="ignore"):
        return np.require(values, target, ["C", "A"]).reshape(-1, width)


def to_complex(samples: Samples) -> NDArray[np.complex64]:
    """View or convert rows of I and Q as ``(count, channels)`` complex numbers."""
    return samples.astype(np.float32, copy=False).view(np.complex64)


def padded(samples: Samples, before: int, length: int) -> Samples:
    """Put ``before`` zeros in front, and cut or fill with zeros to ``length``."""
    out = np.zeros((length, samples.shape[1]), samples.dtype)
    out[before : before + len(samples)] = samples[: length - before]
    return out


def mirror(samples: Samples) -> Samples:
    """Swap I and Q, which mirrors the spectrum and cannot overflow."""
    out = np.empty_like(samples)
    out[:, ::2], out[:, 1::2] = samples[:, 1::2], samples[:, ::2]
    return out


def time_axis(name: str, dtype: np.dtype[Any], shape: tuple[int, ...], channels: int | None) -> int:
    """Find the axis of time in complex samples, or in real ones whose last axis is I and Q.

    Of two axes, that of the channels has the length ``channels``, or else is the shorter one.
    """
    if dtype.kind not in "ciuf":
        raise wrong_dtype(name, dtype, "it must hold complex I/Q samples")
    if dtype.kind != "c" and (len(shape) < 2 or shape[-1] != 2):
        raise BadValueError(
            f"{name} is real-valued ({dtype}, shape {shape}); "
            "it must be complex, or two columns of I and Q"
        )
    lengths = shape if dtype.kind == "c" else shape[:-1]
    axes = [axis for axis, length in enumerate(lengths) if length != 1]
    if len(axes) > 2:
        raise BadValueError(
            f"{name} has the shape {shape}; it must be (samples, channels) or (channels, samples)"
        )
    if channels is not None and channels > 1 and len(lengths) == 2 and channels in lengths:
        return 0 if lengths[1] == channels else 1
    return max(axes, key=lambda axis: lengths[axis], default=0)


def partial_sample_note(extra: int) -> str:
    """Say that the data ends ``extra`` bytes into a sample."""
    return f"the data is truncated inside a sample, whose {extra} bytes were left out"
