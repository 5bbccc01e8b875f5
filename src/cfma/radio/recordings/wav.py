"""WAV and RF64 files as SDR programs record them: I and Q are a pair of the file's channels.

The standard library reads neither floats nor RF64, and SciPy reads a file only as a whole.
"""

import struct
from typing import IO, Any

import numpy as np

from cfma._util import BadValueError
from cfma.radio.recordings.datatypes import INT24, MAX_CHANNELS
from cfma.radio.recordings.tracks import ENDLESS, Recording, Span, Track, bytes_left

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS: dict[tuple[int, int], Any] = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): INT24,
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}
_MAX_HEADER = 32 << 20
_MAX_CHUNKS = 1000
# A program that streams, or is killed, leaves 0 or nearly the largest number for the size.
_UNKNOWN_FROM = 0x7FFF0000


def is_wav(head: bytes) -> bool:
    """Whether a file with these first 12 bytes is one."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(file: IO[bytes], name: str) -> Recording:
    """Read up to the first sample."""
    if not is_wav(file.read(12)):
        raise BadValueError(f"{name} is empty or not a WAV file: it lacks the RIFF header")
    try:
        chunks, size = _read_header(file)
        tag, channels, rate, _, stride = struct.unpack_from("<HHIIH", chunks.get(b"fmt ", b""))
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        if exact := b"ds64" in chunks and size == 0xFFFFFFFF:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    except struct.error:
        raise BadValueError(f"{name} is a damaged or truncated WAV file") from None
    if channels % 2 or not 0 < channels <= 2 * MAX_CHANNELS:
        raise BadValueError(
            f"{name} is a WAV file with {channels} real-valued channel{'s' * (channels != 1)}; "
            "it needs two for each antenna, I and Q"
        )
    component = None if stride % channels else _COMPONENTS.get((tag, stride // channels))
    if component is None:
        raise BadValueError(
            f"{name} is a WAV file of format {tag} with {stride} bytes a sample; it must hold "
            "integers of 8 to 32 bits, or floats of 32 or 64"
        )
    left, notes = bytes_left(file), []
    wrapped = not exact and size + 2**32 <= left < ENDLESS  # The size has only 32 bits.
    unknown = not exact and size >= _UNKNOWN_FROM and not size <= left < ENDLESS
    if size == 0 or wrapped or unknown:
        size = left
    elif size > left:
        notes.append(f"the file is truncated: it has {left} of its {size} bytes")
    track = Track(file, np.dtype(component), channels, [Span(0, 0, min(size, left, ENDLESS))])
    return Recording(name, [track], fields={"core:sample_rate": rate or None}, notes=notes)


def _read_header(file: IO[bytes]) -> tuple[dict[bytes, bytes], int]:
    """Give the starts of the chunks before the samples, and the samples' stated size."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        label, size = struct.unpack("<4sI", file.read(8))
        if label == b"data":
            return chunks, size
        if size > _MAX_HEADER:
            break
        chunks[label] = file.read(size + size % 2)[:64]
    raise struct.error
