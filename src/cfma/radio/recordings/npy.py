"""NumPy's ``.npy`` files. Only the header is parsed: a mapped file would count as memory."""

import math
import tokenize
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.lib import format as npy

from cfma._util import BadValueError
from cfma.radio.recordings.datatypes import MAX_CHANNELS, time_axis
from cfma.radio.recordings.tracks import ENDLESS, Recording, Span, Track, bytes_left

MAGIC = b"\x93NUMPY"
_MORE = "bytes follow the array and were left out; a .npy file holds one array"


def open_npy(file: IO[bytes], name: str) -> Recording:
    """Lay out an array in either memory order, with time on either axis."""
    if bytes_left(file) == 0:
        raise BadValueError(f"{name} is empty")
    try:
        old = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
    except (ValueError, SyntaxError, tokenize.TokenError) as error:
        raise BadValueError(f"{name} is a damaged or truncated .npy file ({error})") from None
    if min(shape, default=1) <= 0:
        raise BadValueError(f"{name} is empty: it has no samples")
    shape = shape or (1,)
    axis = time_axis(name, dtype, shape, None)
    component = np.empty(0, dtype).real.dtype
    pair = dtype.itemsize // component.itemsize
    others = [*shape[:axis], *shape[axis + 1 :]]
    columns = pair * math.prod(others)
    if columns > 2 * MAX_CHANNELS:
        raise BadValueError(
            f"{name} has the shape {shape}, so it is multi-channel beyond the limit of "
            f"{MAX_CHANNELS} channels"
        )
    # The axes that change more slowly than time cut the file into planes: one track each.
    planes = math.prod(shape[axis + 1 :] if by_column else shape[:axis])
    size, left = shape[axis] * columns // planes * component.itemsize, bytes_left(file)
    if planes > 1 and left == ENDLESS:
        raise BadValueError(
            f"{name} is a pipe, and its array holds one channel or column after another; "
            "save it to a file first"
        )
    tracks = [
        Track(
            file,
            component,
            columns // planes,
            [Span(0, 0, min(max(left - plane * size, 0), size))],
            file.tell() + min(plane * size, left) if planes > 1 else None,
        )
        for plane in range(planes)
    ]
    recording = Recording(name, tracks)
    if by_column and pair == 1:
        recording.order = np.arange(columns).reshape(2, -1).T.ravel().tolist()
    if left < planes * size:
        recording.notes.append(f"the file is truncated: it has {left} of its {planes * size} bytes")
    elif left == ENDLESS:
        tracks[0].later_spans = _check_end(file, tracks[0].remarks)
    elif left > planes * size:
        recording.remarks.append(f"{left - planes * size} {_MORE}")
    return recording


def _check_end(file: IO[bytes], remarks: list[str]) -> Iterator[Span]:
    """Look past a pipe's array, once it has been read."""
    if file.read(1):
        remarks.append(f"more {_MORE}")
    yield from ()
