"""An open recording: one or more runs of bytes that are read side by side, a chunk at a time."""

import lzma
import os
import stat
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from gzip import BadGzipFile
from typing import IO, Any, NamedTuple

import numpy as np

from cfma._util import BadValueError, StrPath, refuse
from cfma.radio.recordings import datatypes as types
from cfma.radio.recordings.likeness import DatatypeCheck

ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    EOFError,
    BadGzipFile,
    zlib.error,
    lzma.LZMAError,
)
ENDLESS = sys.maxsize  # The size of a pipe.
_CHUNK = 1 << 18
_CHUNK_BYTES = 1 << 24  # So that memory does not grow with the datatype or the channels.


class Span(NamedTuple):
    """A run of samples: bytes to skip, samples that the recorder dropped, and bytes to read."""

    skip: int
    dropped: int
    size: int


def bytes_left(file: IO[bytes]) -> int:
    """Count the bytes up to a file's end; `ENDLESS` for a pipe or a device."""
    try:
        status = os.fstat(file.fileno())
    except OSError:  # A stream in memory stands for standard input.
        return ENDLESS
    return status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else ENDLESS


class Track:
    """Samples of ``width`` values each. ``start`` places one of several tracks in one file."""

    def __init__(
        self,
        file: IO[bytes],
        component: np.dtype[Any],
        width: int,
        spans: Sequence[Span],
        start: int | None = None,
    ) -> None:
        self.component, self.width = component, width
        self.check = DatatypeCheck(component)
        self._file, self._spans, self._place = file, spans, start
        self._stride = width * component.itemsize
        self.size = sum(span.size for span in spans)
        self.samples = sum(span.dropped + span.size // self._stride for span in spans)
        self.spare = 0 if self.size > ENDLESS // 2 else self.size % self._stride

    def chunks(self, count: int, notes: list[str]) -> Iterator[types.Samples]:
        """Read ``count`` samples at a time, and then the rest. A fault ends them with a note."""
        parts: list[types.Samples] = []
        held = 0
        for part in self._parts(count, notes):
            while held + len(part) >= count:
                head, part = part[: count - held], part[count - held :]
                yield np.concatenate([*parts, head]) if parts else head
                parts, held = [], 0
            if len(part):
                parts.append(part)
                held += len(part)
        if parts:
            yield np.concatenate(parts)

    def _parts(self, count: int, notes: list[str]) -> Iterator[types.Samples]:
        kind = types.to_samples(np.empty(0, self.component)).dtype
        try:
            for span in self._spans:
                for done in range(0, span.skip, _CHUNK):  # A pipe cannot seek.
                    if not self._file.read(min(_CHUNK, span.skip - done)):
                        return
                for done in range(0, span.dropped, count):
                    yield np.zeros((min(count, span.dropped - done), self.width), kind)
                for done in range(0, span.size, count * self._stride):
                    wanted = min(count * self._stride, span.size - done)
                    data = self._read(wanted)
                    whole, extra = divmod(len(data), self._stride)
                    values = np.frombuffer(data, self.component, self.width * whole)
                    yield types.to_samples(values, self.width)
                    if len(data) < wanted:
                        notes += [types.partial_sample_note(extra)] if extra else []
                        return
        except ARCHIVE_ERRORS as error:
            notes.append(f"the archive is damaged or truncated ({error})")

    def _read(self, size: int) -> bytes:
        if self._place is not None:
            self._file.seek(self._place)
            self._place += size
        data = self._file.read(size)
        self.check.see(data)
        return data


@dataclass
class Recording:
    """An open recording.

    Attributes:
        tracks: Their columns, side by side, are the channels' I and Q.
        files: All that is read for it: paths, or the descriptor of standard input.
        fields: Its SigMF global object, if it has one.
        notes: Faults that lose or misplace samples. Reading may add some.
        remarks: Oddities that do not.
        order: The tracks' columns in the order I, Q, I, Q…, if they are stored in another.
        is_raw: Whether its datatype and channels are only the caller's word.
    """

    name: str
    tracks: list[Track]
    files: list[StrPath | int] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    order: list[int] | None = None
    is_raw: bool = False

    def check(self) -> None:
        """Refuse a recording without samples, and note one that ends inside a sample."""
        if not any(track.size for track in self.tracks):
            raise BadValueError(f"{self.name} is empty: it has no samples")
        if spare := max(track.spare for track in self.tracks):
            self.notes.append(types.partial_sample_note(spare))

    @property
    def channels(self) -> int:
        """Count the channels."""
        return sum(track.width for track in self.tracks) // 2

    @property
    def samples(self) -> int:
        """Count the samples of one channel."""
        return min(track.samples for track in self.tracks)

    @property
    def sps(self) -> int | None:
        """Give the samples a symbol, if the metadata states them."""
        value = self.fields.get("cfma:sps")
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        if value is not None and (type(value) is not int or value < 1):
            raise refuse(f"{self.name}: cfma:sps", value, "it must be a whole number of samples")
        return value

    def doubt(self) -> str | None:
        """Say so if the bytes that have been read look like another datatype."""
        return next(filter(None, (track.check.doubt() for track in self.tracks)), None)

    def chunks(self, count: int = _CHUNK) -> Iterator[types.Samples]:
        """Read up to ``count`` samples at a time. A fault in the data ends them with a note."""
        sample_bytes = sum(track.width * max(track.component.itemsize, 2) for track in self.tracks)
        count = min(count, _CHUNK_BYTES // sample_bytes)
        readers = [track.chunks(count, self.notes) for track in self.tracks]
        if len(readers) == 1 and self.order is None:
            yield from readers[0]
            return
        while True:
            parts = [next(reader, None) for reader in readers]
            lengths = [0 if part is None else len(part) for part in parts]
            if least := min(lengths):
                joined = np.hstack([part[:least] for part in parts if part is not None])
                yield joined if self.order is None else joined.take(self.order, axis=1)
            if least < max(lengths):
                self.notes.append("the channels differ in length, so all end with the shortest")
            if least < count:
                return
