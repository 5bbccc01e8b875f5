"""An open recording: one or more runs of bytes that are read side by side, a chunk at a time."""

import lzma
import os
import stat
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from gzip import BadGzipFile
from itertools import chain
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


class Stamp(NamedTuple):
    """A time, and the unit of its last digit."""

    seconds: Fraction
    tick: Fraction


def bytes_left(file: IO[bytes]) -> int:
    """Count the bytes up to a file's end; `ENDLESS` for a pipe or a device."""
    try:
        status = os.fstat(file.fileno())
    except OSError:  # A stream in memory stands for standard input.
        return ENDLESS
    return status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else ENDLESS


class Track:
    """Samples of ``width`` values each. ``start`` places one of several tracks in one file.

    Attributes:
        remarks: Oddities that only reading shows, as in a pipe.
        later_spans: Those that are found only once the earlier ones have been read.
    """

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
        self._file, self._spans, self._place = file, list(spans), start
        self.remarks: list[str] = []
        self.later_spans: Iterable[Span] = ()
        self._stride = width * component.itemsize
        self.size = sum(span.size for span in spans)
        self.samples = sum(span.dropped + span.size // self._stride for span in spans)
        self.spare = 0 if self.size > ENDLESS // 2 else self.size % self._stride

    def delay(self, samples: int) -> None:
        """Put so many zeros first."""
        self._spans.insert(0, Span(0, samples, 0))
        self.samples += samples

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
            for span in chain(self._spans, self.later_spans):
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
        first_indices: Its first sample's index, by each field of the metadata that gives one.
        first_stamp: That sample's time.
        frequency: The first capture's ``core:frequency``.
        is_retimed: Whether zeros were put in on the word of time stamps, or to align its parts.
    """

    name: str
    tracks: list[Track]
    files: list[StrPath | int] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    order: list[int] | None = None
    is_raw: bool = False
    first_indices: dict[str, int] = field(default_factory=dict)
    first_stamp: Stamp | None = None
    frequency: object = None
    is_retimed: bool = False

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
        """Count the samples of the longest channel."""
        return max(track.samples for track in self.tracks)

    @property
    def sample_rate(self) -> float | None:
        """Give the samples a second, if the metadata states a number that can be one."""
        rate = self.fields.get("core:sample_rate")
        return float(rate) if isinstance(rate, int | float) and 0 < rate < 1e300 else None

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
        doubt = next(filter(None, (track.check.doubt() for track in self.tracks)), None)
        return doubt and doubt + ": correct core:datatype" * ("core:datatype" in self.fields)

    def chunks(self, count: int = _CHUNK) -> Iterator[types.Samples]:
        """Read up to ``count`` samples at a time. A fault in the data ends them with a note."""
        sample_bytes = sum(track.width * max(track.component.itemsize, 2) for track in self.tracks)
        count = min(count, _CHUNK_BYTES // sample_bytes)
        readers = [track.chunks(count, self.notes) for track in self.tracks]
        if len(readers) == 1 and self.order is None:
            yield from readers[0]
        else:
            yield from self._side_by_side(readers)
        self.remarks += [remark for track in self.tracks for remark in track.remarks]

    def _side_by_side(self, readers: list[Iterator[types.Samples]]) -> Iterator[types.Samples]:
        """A track that ends early goes on as zeros, so that the others lose nothing."""
        lengths = [0] * len(readers)
        while True:
            parts = []
            for i, (reader, track) in enumerate(zip(readers, self.tracks, strict=True)):
                parts.append(
                    next(reader, types.to_samples(np.empty(0, track.component), track.width))
                )
                lengths[i] += len(parts[-1])
            if not (most := max(map(len, parts))):
                break
            joined = np.hstack([types.padded(p, 0, most) if len(p) < most else p for p in parts])
            yield joined if self.order is None else joined.take(self.order, axis=1)
        if min(lengths) < max(lengths):
            (self.remarks if self.is_retimed else self.notes).append(
                f"the channels differ in length: they have {', '.join(map(str, lengths))} samples"
            )
