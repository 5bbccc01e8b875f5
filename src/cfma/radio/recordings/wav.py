"""WAV and RF64 files as SDR programs record them: I and Q are a pair of the file's channels.

The standard library reads neither floats nor RF64, and SciPy reads a file only as a whole.
libsndfile, and so soundfile, refuses a file that has a data chunk for each block of samples.
"""

import os
import struct
from collections.abc import Iterator
from typing import IO, Any, cast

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
_MAX_TAG = 4096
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
    left = bytes_left(file)
    recording = Recording(name, [], fields={"core:sample_rate": rate or None})
    wrapped = not exact and size + 2**32 <= left < ENDLESS  # The size has only 32 bits.
    unknown = not exact and size >= _UNKNOWN_FROM and not size <= left < ENDLESS
    if size == 0 or wrapped or unknown:
        size = left
    elif size > left:
        recording.notes.append(f"the file is truncated: it has {left} of its {size} bytes")
    size, form, remarks = min(size, left), chunks[b"fmt "], list[str]()
    data = _Joined(file, _runs(file, size, form, remarks))
    if left == ENDLESS:
        size = ENDLESS
    else:
        start, runs, size = file.tell(), _runs(file, size, form, recording.remarks), 0
        for taken, count in runs:
            size += len(taken) + count
            file.seek(count, os.SEEK_CUR)
        file.seek(start)
    if recording.remarks:
        size -= size % stride
    track = Track(cast("IO[bytes]", data), np.dtype(component), channels, [Span(0, 0, size)])
    track.remarks = remarks if left == ENDLESS else []
    recording.tracks.append(track)
    return recording


def _runs(
    file: IO[bytes], size: int, form: bytes, remarks: list[str]
) -> Iterator[tuple[bytes, int]]:
    """Give each run of samples, from the first data chunk, which has ``size`` bytes, on.

    A run is some bytes that were taken from the file, and a count of those that follow them. The
    caller must move past these before it asks for the next run.
    """
    yield b"", size
    while len(head := file.read(size % 2 + 8)) == size % 2 + 8:
        label, size = struct.unpack("<4sI", head[-8:])
        left = bytes_left(file)
        if label == b"data":
            if left < size < _UNKNOWN_FROM:
                remarks.append(f"its last data chunk is truncated: it has {left} of {size} bytes")
            size = min(size, left)
            yield b"", size
        elif label in (b"RIFF", b"LIST"):  # Files that were joined, or a list of data chunks.
            kind = file.read(4)
            size = 0 if label == b"RIFF" or kind == b"wavl" else max(size - 4, 0)
            file.read(min(size, _MAX_HEADER))
        elif (
            label[:3] in (b"ID3", b"TAG") and left < _MAX_TAG
        ):  # A music player's tag ends the file.
            return
        elif all(32 <= letter < 127 for letter in label) and size <= min(left, _MAX_HEADER):
            content = file.read(size)
            if label == b"fmt " and content[:14] != form[:14]:
                remarks.append("a chunk changes its format, so all that follows was left out")
                return
            if label == b"slnt" and not remarks:
                remarks.append("a chunk stands for silence, which was left out")
        else:
            remarks.append(
                "more bytes follow its data chunk than the header states, as when a recorder is "
                "killed; they were read as samples"
            )
            yield head, left
            return


class _Joined:
    """Reads the runs of samples as one file."""

    def __init__(self, file: IO[bytes], runs: Iterator[tuple[bytes, int]]) -> None:
        self._file, self._runs = file, runs
        self._taken, self._count = b"", 0

    def read(self, size: int) -> bytes:
        parts = []
        while size:
            if self._taken:
                part, self._taken = self._taken[:size], self._taken[size:]
            elif self._count and (part := self._file.read(min(size, self._count))):
                self._count -= len(part)
            elif run := next(self._runs, None):
                self._taken, self._count = run
                continue
            else:
                break
            parts.append(part)
            size -= len(part)
        return b"".join(parts)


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
