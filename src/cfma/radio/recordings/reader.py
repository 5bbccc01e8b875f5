"""Reads recordings a chunk at a time: SigMF pairs and archives, raw I/Q and ``.npy``."""

import lzma
import math
import os
import stat
import sys
import tarfile
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from gzip import BadGzipFile
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from cfma._util import BadValueError, StrPath
from cfma.radio.recordings import datatypes as types
from cfma.radio.recordings.metadata import Metadata, Span

META, DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    EOFError,
    BadGzipFile,
    zlib.error,
    lzma.LZMAError,
)
_CHUNK = 1 << 18


@dataclass
class Recording:
    """An open recording. ``fields`` is its SigMF global object, if it has one."""

    name: str
    file: IO[bytes]
    component: np.dtype[Any]
    spans: list[Span]
    fields: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._width = 2 * self.component.itemsize
        size = sum(span.size for span in self.spans)
        if size == 0:
            raise BadValueError(f"{self.name} is empty: it has no samples")
        if size % self._width and size != sys.maxsize:  # That is a pipe's size.
            self.notes.append(types.partial_sample_note(size % self._width))

    @property
    def samples(self) -> int:
        """Count the samples."""
        return sum(span.dropped + span.size // self._width for span in self.spans)

    def chunks(self, count: int = _CHUNK) -> Iterator[types.Samples]:
        """Read up to ``count`` samples at a time. A fault in the data ends them with a note."""
        empty = types.to_samples(np.empty(0, self.component))
        try:
            for span in self.spans:
                if span.skip:
                    self.file.seek(span.skip, os.SEEK_CUR)
                for done in range(0, span.dropped, count):
                    yield np.zeros((min(count, span.dropped - done), 2), empty.dtype)
                for done in range(0, span.size, count * self._width):
                    wanted = min(count * self._width, span.size - done)
                    data = self.file.read(wanted)
                    whole, extra = divmod(len(data), self._width)
                    yield types.to_samples(np.frombuffer(data, self.component, 2 * whole))
                    if len(data) < wanted:
                        self.notes += [types.partial_sample_note(extra)] if extra else []
                        return
        except _ARCHIVE_ERRORS as error:
            self.notes.append(f"the archive is damaged or truncated ({error})")


@contextmanager
def open_recording(path: StrPath, datatype: str | None = None) -> Iterator[Recording]:
    """Open a recording by its file name. Any other name than SigMF's or ``.npy`` is raw I/Q."""
    path = Path(path)
    name = path.name.lower()
    stated = None if datatype is None else types.component_type(datatype)
    with ExitStack() as stack:
        if name.endswith(_ARCHIVES):
            recording = _open_archive(path, stack)
        elif name.endswith(".npy"):
            recording = _open_npy(path, stack)
        elif meta := _metadata_file(path, stated is not None):
            recording = _open_pair(meta, stack)
        else:
            file = stack.enter_context(path.open("rb"))
            if stated is None:
                raise BadValueError(
                    f"{path} is neither SigMF nor .npy; raw I/Q needs a datatype, {types.HINT}"
                )
            recording = Recording(str(path), file, stated, [Span(0, 0, _size(file))])
        if stated is not None and stated != recording.component:
            raise BadValueError(
                f"datatype is {datatype!r}, but {path} states another; leave it out"
            )
        yield recording


def read_recording(path: StrPath, datatype: str | None = None) -> NDArray[np.complex64]:
    """Read a whole recording into memory, in any form that ``receive`` takes.

    Integers keep their scale, and unsigned ones lose the middle of their range. A recording that
    ends inside a sample raises ValueError.
    """
    with open_recording(path, datatype) as recording:
        parts = [types.to_complex(chunk) for chunk in recording.chunks()]
        if recording.notes:
            raise BadValueError(f"{recording.name}: {recording.notes[0]}")
    return np.concatenate(parts)


def _size(file: IO[bytes]) -> int:
    status = os.fstat(file.fileno())
    return status.st_size if stat.S_ISREG(status.st_mode) else sys.maxsize


def _metadata_file(path: Path, has_datatype: bool) -> Path | None:
    """Find the metadata of a pair that is named by either file, or by their common stem."""
    if path.name.lower().endswith(META):
        return path
    if path.name.endswith(DATA):
        meta = path.with_name(path.name.removesuffix(DATA) + META)
        return meta if meta.exists() or not has_datatype else None
    meta = Path(f"{path}{META}")
    return meta if meta.exists() and not path.is_file() else None


def _open_pair(path: Path, stack: ExitStack) -> Recording:
    with path.open("rb") as file:
        meta = Metadata(file, str(path))
    data = stack.enter_context(path.with_name(meta.dataset(path.name)).open("rb"))
    return Recording(str(path), data, meta.component, meta.spans(_size(data)), meta.fields)


def _open_archive(path: Path, stack: ExitStack) -> Recording:
    file = stack.enter_context(path.open("rb"))
    if _size(file) == 0:
        raise BadValueError(f"{path} is empty")
    extract: Any
    try:
        if path.name.lower().endswith(".zip"):
            zipped = stack.enter_context(zipfile.ZipFile(file))
            sizes = {item.filename: item.file_size for item in zipped.infolist()}
            extract = zipped.open
        else:
            tar = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
            sizes = {item.name: item.size for item in tar if item.isfile()}
            extract = tar.extractfile
        # macOS adds a "._" file beside each one that it archives.
        metas = [n for n in sizes if n.endswith(META) and PurePosixPath(n).name[:2] != "._"]
        if len(metas) != 1:
            raise BadValueError(
                f"{path} holds {len(metas)} recordings; extract the one to read with tar or unzip"
                if metas
                else f"{path} has no {META} file: it is truncated, or not a SigMF archive"
            )
        meta = Metadata(extract(metas[0]), f"{path}: {metas[0]}")
        folder, slash, own_name = metas[0].rpartition("/")
        dataset = folder + slash + meta.dataset(own_name)
        if dataset not in sizes:
            raise BadValueError(
                f"{path} lacks its dataset {dataset}: it is truncated or incomplete"
            )
        data = stack.enter_context(extract(dataset))
    except (*_ARCHIVE_ERRORS, RuntimeError) as error:  # The last is an encrypted or exotic zip.
        reason = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise BadValueError(f"{path} is a damaged or truncated archive ({reason})") from None
    return Recording(str(path), data, meta.component, meta.spans(sizes[dataset]), meta.fields)


def _open_npy(path: Path, stack: ExitStack) -> Recording:
    """Read the header only: a mapped file would count towards the process's memory."""
    file = stack.enter_context(path.open("rb"))
    if _size(file) == 0:
        raise BadValueError(f"{path} is empty")
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, by_column, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
    except (ValueError, SyntaxError, tokenize.TokenError) as error:
        raise BadValueError(f"{path} is a damaged or truncated .npy file ({error})") from None
    size = max(math.prod(shape), 0) * dtype.itemsize
    if size:
        types.check_shape(str(path), dtype, shape)
    if by_column and dtype.kind != "c":
        raise BadValueError(f"{path} is in Fortran order; save numpy.ascontiguousarray of it")
    present = min(size, _size(file) - file.tell())
    notes = [f"the file is truncated: it has {present} of its {size} bytes"] * (present < size)
    component = np.empty(0, dtype).real.dtype
    return Recording(str(path), file, component, [Span(0, 0, present)], notes=notes)
