"""Users' arrays as frames: their checks, and work on them in bounded pieces.

The core calls some of these itself, for arguments that are unusual or wrong.
"""

import math
import reprlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util.arrays import as_array, wrong_dtype
from cfma._util.checks import integer, real_array
from cfma._util.errors import BadTypeError, BadValueError

AnyArray = NDArray[Any]
Bits = NDArray[np.uint8]

MAX_FRAME = 2**63 - 1
MAX_THREADS = 1024
_PIECE_VALUES = 1 << 20
_BLOCK = 64  # The frames of the widest back end.
_SIGNS_TO_SEE = 32
_KINDS = {"c": "complex", "f": "real floats", "i": "signed integers", "b": "bools"}


def framed(name: str, value: ArrayLike, length: int, unit: str, kinds: str = "iuf") -> AnyArray:
    """``value`` as an array of shape ``(..., length)``, without a copy.

    ``kinds`` are NumPy's letters for the dtypes allowed. Received samples leave out "u".
    """
    array = as_array(name, value)
    if array.dtype.kind not in kinds:
        wanted = " or ".join(word for kind, word in _KINDS.items() if kind in kinds)
        if "u" in kinds:
            wanted = wanted.replace("signed ", "")
        if array.dtype.kind == "c" and unit == "samples":
            wanted += f": this link is real-valued, so {_way_to_real(name, array, length)}"
        raise wrong_dtype(name, array.dtype, wanted)
    if array.shape[-1:] != (length,):
        raise BadValueError(
            f"{name} has shape {array.shape}; its last axis must have length {length}, "
            f"the {unit} of one frame"
        )
    return array


def _way_to_real(name: str, array: AnyArray, length: int) -> str:
    if array.shape[-1:] == (length,):
        return f"if its signal lies on I alone, pass {name}.real"
    pairs = f"np.stack([{name}.real, {name}.imag], -1).reshape(*{name}.shape[:-1], -1)"
    return f"split each complex sample into two real ones with {pairs}"


def message_array(name: str, value: ArrayLike, bits: int, packed: bool) -> AnyArray:
    """``value`` in the shape of messages; `as_bytes` checks its values."""
    if packed:
        value = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value
        return framed(name, value, (bits + 7) // 8, "packed bytes", "iu")
    return framed(name, value, bits, "message bits", "biuf")


def as_bytes(name: str, array: AnyArray, packed: bool) -> Bits:
    """The array as uint8, after a check that it holds bits, or bytes if ``packed``."""
    wrong = (array < 0) | (array > 255) if packed else (array != 0) & (array != 1)
    if wrong.any():
        allowed = "from 0 to 255" if packed else "0 or 1"
        raise BadValueError(f"{name} holds {array[wrong].flat[0]}; each value must be {allowed}")
    return np.ascontiguousarray(array, np.uint8)


def check_finite(name: str, array: AnyArray) -> None:
    """Refuse NaN and infinite values."""
    finite = np.isfinite(array)
    if not finite.all():
        found = "NaN" if np.isnan(array[~finite].flat[0]) else "an infinite value"
        raise BadValueError(f"{name} holds {found}; every value must be finite")


def warn_of_offset(name: str, array: AnyArray, frame_size: int) -> None:
    """Warn of offset-binary counts that were given a signed dtype, and never centred.

    Dithered samples are negative half of the time, so nearly every call ends in a step or two.
    A few samples may all be positive by chance, and get no warning.
    """
    if array.size < _SIGNS_TO_SEE:
        return
    for index in range(_SIGNS_TO_SEE):
        if array.item(index).real < 0:
            return
    first = array.flat[: max(frame_size, _SIGNS_TO_SEE)]
    if first.imag.min() >= 0 and 0 <= first.real.min() < first.real.max():
        warnings.warn(
            f"{name} has no negative value in its first frame, whose mean is "
            f"{first.real.mean(dtype=float):.4g}; if it holds offset-binary counts, subtract the "
            "ADC's midpoint",
            stacklevel=3,
        )


def one_each(name: str, value: Any, users: int) -> Sequence[Any]:
    """``value`` as a sequence with one entry for each user."""
    entries = value
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        entries = value.tolist()  # Its entries may differ in length, or be None.
    elif not isinstance(value, Sequence) or isinstance(value, memoryview | str | bytes):
        entries = as_array(name, value)
    if not isinstance(entries, Sequence | np.ndarray) or getattr(entries, "ndim", 1) == 0:
        raise BadTypeError(f"{name} is {reprlib.repr(value)}; it must have one array for each user")
    if len(entries) != users:
        raise BadValueError(
            f"{name} has {len(entries)} entries; it needs one for each of {users} users"
        )
    return list(entries)


def same_frames(name: str, array: AnyArray, other_name: str, other: AnyArray) -> None:
    """Refuse two arrays whose leading axes differ."""
    if array.shape[:-1] != other.shape[:-1]:
        raise BadValueError(
            f"{name} has shape {array.shape} and {other_name} has shape {other.shape}; "
            "they must hold the same frames"
        )


def frame_count(array: AnyArray) -> int:
    return math.prod(array.shape[:-1])


def first_frame(value: object, instead: str = "Gains go to the receiver by keyword, as h=") -> int:
    """``instead`` is the advice for an array that may be gains."""
    if shape := tuple(getattr(value, "shape", ())):
        hint = "A number for each frame goes by keyword, as frame_numbers="
        if as_array("first_frame", value).dtype.kind not in "iu":
            hint = instead
        raise BadTypeError(f"first_frame has shape {shape}; it must be an integer. {hint}")
    return integer("first_frame", value, 0, MAX_FRAME)


def frame_numbers(value: ArrayLike, shape: tuple[int, ...], by_user: bool) -> NDArray[np.uint64]:
    """A number for each of the frames in ``shape``, whose last axis may be the users."""
    numbers = as_array("frame_numbers", value)
    if numbers.size and numbers.dtype.kind not in "iu":
        raise wrong_dtype("frame_numbers", numbers.dtype, "integers")
    for extreme in (numbers.min(), numbers.max()) if numbers.size else ():
        if not 0 <= int(extreme) <= MAX_FRAME:
            raise BadValueError(
                f"frame_numbers holds {extreme}; each must be from 0 to {MAX_FRAME}"
            )
    pairs = zip(numbers.shape, shape, strict=False)
    if numbers.ndim != len(shape) or any(own not in (1, size) for own, size in pairs):
        raise BadValueError(
            f"frame_numbers has shape {numbers.shape}; it must be {shape}, with a number for each "
            + ("frame and user. A last axis of 1 serves all users" if by_user else "frame")
        )
    return np.array(np.broadcast_to(numbers, shape), np.uint64, order="C")


def as_complex(array: AnyArray) -> AnyArray:
    """Real gains as complex ones of the same precision."""
    return array.astype(np.result_type(array, np.complex64))


def refuse_frame_gains(h: ArrayLike | None, noise_var: ArrayLike) -> None:
    """Refuse, on a real-valued link, the arguments that only a complex one takes."""
    if h is not None or (real_array("noise_var", noise_var) != 1).any():
        raise BadValueError(
            "h and noise_var are for complex links. A real-valued link has noise of variance 1; "
            "use receiver(gains=...) for other gains, and link.at(snr_db=...) for another power"
        )


def parts(frames: int, length: int) -> Iterator[slice]:
    """Slices of the frames, each short enough to convert in little memory."""
    step = _BLOCK * max(1, _PIECE_VALUES // (_BLOCK * length))
    for start in range(0, frames, step):
        yield slice(start, min(start + step, frames))


def rows(array: AnyArray, part: slice) -> AnyArray:
    """Some frames of an array as ``(frames, length)``. At most those frames are copied.

    Half floats come as single ones, since NumPy would round and overflow their products.
    """
    if array.ndim <= 2 or array.flags.c_contiguous:
        piece = array.reshape(frame_count(array), array.shape[-1])[part]
    else:
        piece = array[np.unravel_index(np.arange(part.start, part.stop), array.shape[:-1])]
    return piece.astype(np.float32) if piece.dtype.char == "e" else piece


def in_pieces(function: Callable[..., Bits], arrays: Sequence[AnyArray], length: int) -> Bits:
    """Apply a function of whole frames, which gives ``length`` values each, in bounded memory."""
    count = frame_count(arrays[0])
    out = np.empty((count, length), np.uint8)
    for part in parts(count, max(length, 1)):
        out[part] = function(*(rows(array, part) for array in arrays))
    return out.reshape(*arrays[0].shape[:-1], length)
