"""Decodes a recording into the users' files."""

import dataclasses
import errno
import functools
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import (
    BadTypeError,
    BadValueError,
    FloatArray,
    StrPath,
    atomic_write,
    check_distinct,
    file_path,
    os_error,
)
from cfma.link import Link
from cfma.radio.burst import Piece
from cfma.radio.choice import version_of
from cfma.radio.chunks import wrong_channels
from cfma.radio.recordings import ENDLESS, Recording, Samples, Source, open_recording, to_complex
from cfma.radio.report import Report
from cfma.radio.stream import StreamReceiver

_USER_FILE = re.compile(r"user\d+(\.burst\d+)?\.bin", re.IGNORECASE)
_BINS = 256
_WRONG_TIMES = (
    "the times or indices in the metadata show gaps or late antennas, but more decodes with the "
    "samples as they are stored, so they were read that way"
)


def user_file(directory: StrPath, user: int, burst: int = 0) -> Path:
    """Name the file that `receive` writes for a user."""
    return Path(directory, f"user{user}.burst{burst:03}.bin" if burst else f"user{user}.bin")


def user_files(directory: StrPath) -> list[Path]:
    """List the files that are there already, and have names that `receive` may write to."""
    folder = file_path("directory", directory)
    real = folder if folder.is_dir() else folder.resolve()  # It may be "new/..".
    names = sorted(path.name for path in real.iterdir()) if real.is_dir() else []
    return [folder / name for name in names if _USER_FILE.fullmatch(name)]


def receive(
    link: Link,
    recording: Source,
    directory: StrPath,
    *,
    datatype: str | None = None,
    sps: int | None = None,
    gains: ArrayLike | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Report:
    """Decode every burst of a recording, and write the users' files in a directory.

    The first burst gives ``user0.bin``, ``user1.bin``…, and the next ``user0.burst001.bin``….
    **Check the report's** ``ok``. A damaged file is still written, at its full length, with zeros
    in place of the report's ``bad_bytes``.

    Args:
        link: The link that the recording was made with.
        recording: SigMF, WAV, ``.npy`` or raw I/Q; a pipe, or ``"-"`` for standard input. It has
            a channel for each antenna, or is a list with a recording for each.
        directory: It is made if need be.
        datatype: The SigMF datatype of raw I/Q, in which the antennas are interleaved.
        sps: The samples a symbol on a complex link, from 2 to 16. By default it is what the
            metadata of `transmit` and `channel` states, or else 2.
        gains: What the receiver believes the users' gains to be, if not a real-valued link's own.
        threads: The threads that decode.
        progress: Is called now and then with the share of the recording that has been read.

    Raises:
        SyncError: No preamble could be read.
        ValueError: The recording is of a kind that cannot be read, or from another link.

    Examples:
        >>> import cfma, pathlib
        >>> link = cfma.design([1], [1], snr_db=20, n=64)
        >>> _ = pathlib.Path("file").write_bytes(b"hello")
        >>> sent = cfma.radio.transmit(link, "file", "x.sigmf-meta", user=0)
        >>> cfma.radio.receive(link, sent, "out").ok, pathlib.Path("out/user0.bin").read_bytes()
        (True, b'hello')
    """
    start = functools.partial(StreamReceiver, link, gains=gains, threads=threads, every_burst=True)
    stream, antennas = start(sps=sps), link.antennas
    if progress is not None and not callable(progress):
        raise BadTypeError(f"progress is {progress!r}; it must be a function of the share, or None")
    folder = file_path("directory", directory)
    if folder.exists() and not folder.is_dir():
        raise os_error(errno.ENOTDIR, directory)
    earlier = user_files(folder)
    with ExitStack() as stack:
        reopen = functools.partial(open_recording, recording, datatype, antennas)
        source, outputs = stack.enter_context(reopen()), stack.enter_context(_UserFiles(folder))
        check_distinct(earlier, source.files)
        if source.channels != antennas:
            raise wrong_channels(source.name, source.channels, antennas)
        if sps is None and source.sps:
            sps = version_of(link).samples_a_symbol(None, source.sps)
            stream = start(sps=sps)
        if (
            source.is_retimed
            and source.samples < ENDLESS >> 10
            and _is_better_as_stored(reopen, functools.partial(start, sps=sps))
        ):
            source = stack.enter_context(reopen(retime=False))
            source.remarks.append(_WRONG_TIMES)
        apart = len(source.tracks) > 1
        described = "core:datatype" in source.fields  # Metadata may be wrong about channels too.
        stream._doubt, stream._is_raw = source.doubt, source.is_raw or (described and not apart)
        read, total = 0, source.samples
        spectrum = np.zeros((antennas, _BINS))
        for chunk in source.chunks(stream.chunk_size):
            outputs.write(stream.feed(chunk.reshape(-1, antennas, 2)), stream._reports)
            spectrum += len(chunk) * _spectrum(chunk, 16 if read else 256)
            read += len(chunk)
            if progress is not None:
                progress(read / total if 0 < total < ENDLESS >> 10 else 0.0)
        outputs.write(stream.finish(), stream._reports)
    notes = [*source.notes, *source.remarks, *stream.report.notes]
    if stale := [path.name for path in earlier if path not in outputs.written]:
        more = f" and {len(stale) - 3} more" if len(stale) > 3 else ""
        notes.append(f"not from this recording, and left as it was: {', '.join(stale[:3])}{more}")
    return dataclasses.replace(stream.report, notes=tuple(notes), _spectrum=spectrum / max(read, 1))


def _is_better_as_stored(
    reopen: Callable[..., AbstractContextManager[Recording]], start: Callable[[], StreamReceiver]
) -> bool:
    """Whether more bytes decode if the metadata's time stamps, which may be off, are ignored."""
    passed = []
    for retime in (True, False):
        stream, count = start(), 0
        with reopen(retime=retime) as source, suppress(BadValueError):
            for chunk in source.chunks(stream.chunk_size):
                count += sum(len(p.data) for p in stream.feed(chunk.reshape(len(chunk), -1, 2)))
            count += sum(len(piece.data) for piece in stream.finish())
            if retime and stream.report.ok:
                return False
        passed.append(count)
    return passed[1] > passed[0]


def _spectrum(chunk: Samples, most: int) -> FloatArray:
    """Each channel's mean periodogram, over some windows that are spread through a chunk."""
    count = len(chunk) // _BINS
    windows = chunk[: count * _BINS].reshape(count, _BINS, chunk.shape[1])[:: count // most + 1]
    values = np.nan_to_num(to_complex(windows), posinf=0, neginf=0) * np.hanning(_BINS)[:, None]
    power = np.abs(np.fft.fft(values, axis=1)) ** 2
    return np.asarray(power.sum(axis=0).T / max(len(windows), 1))


class _UserFiles(ExitStack):
    """The files of the burst in hand. They take their names when it ends."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._burst = 0
        self._open: dict[int, BinaryIO] = {}
        self.written: set[Path] = set()

    def write(self, pieces: list[Piece], ended: list[Report]) -> None:
        for piece in pieces:
            self._finish(ended[self._burst : piece.burst])
            file = self._file(piece.user)
            file.seek(piece.offset)
            file.write(piece.data)
        self._finish(ended[self._burst :])

    def _file(self, user: int) -> BinaryIO:
        if user not in self._open:
            path = user_file(self._folder, user, self._burst)
            self._folder.mkdir(parents=True, exist_ok=True)
            self._open[user] = self.enter_context(atomic_write(path))
            self.written.add(path)
        return self._open[user]

    def _extend(self, user: int, size: int) -> None:
        """Give a file its full length, if its last frames failed."""
        file = self._file(user)
        try:
            file.truncate(size)
        except OSError as error:
            path = user_file(self._folder, user, self._burst)
            raise os_error(error.errno or errno.EIO, path) from None

    def _finish(self, reports: list[Report]) -> None:
        for report in reports:
            for user, outcome in enumerate(report.users):
                if outcome.size is not None:
                    self._extend(user, outcome.size)
            self.close()
            self._open.clear()
            self._burst += 1
