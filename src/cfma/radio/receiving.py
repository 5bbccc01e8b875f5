"""Decodes a recording into the users' files."""

import dataclasses
import errno
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from numpy.typing import ArrayLike

from cfma._util import StrPath, atomic_write
from cfma.link import Link
from cfma.radio.recordings import check_distinct, open_recording
from cfma.radio.report import Report
from cfma.radio.stream import Piece, StreamReceiver


def user_file(directory: StrPath, user: int) -> Path:
    """Name the file that ``receive`` writes for a user."""
    return Path(directory, f"user{user}.bin")


def receive(
    link: Link,
    recording: StrPath,
    directory: StrPath,
    *,
    datatype: str | None = None,
    gains: ArrayLike | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Report:
    """Decode a recording, and write ``user0.bin``, ``user1.bin``… in a directory.

    **Check the report's** ``ok``. A damaged file is still written, at its full length, with zeros
    in place of the report's ``bad_bytes``.

    Args:
        link: The link that the recording was made with.
        recording: A SigMF pair or archive, a ``.npy`` file, or raw I/Q, which may be a pipe.
        directory: It is made if need be.
        datatype: The SigMF datatype of raw I/Q.
        gains: What the receiver believes the users' gains to be, if not the link's.
        threads: The threads that decode.
        progress: Is called now and then with the share of the recording that has been read.

    Raises:
        SyncError: No preamble could be read.
        ValueError: The recording is of a kind that cannot be read, or from another link.
    """
    stream = StreamReceiver(link, gains=gains, threads=threads)
    if Path(directory).exists() and not Path(directory).is_dir():
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), os.fspath(directory))
    check_distinct([user_file(directory, user) for user in range(link.users)], [recording])
    with open_recording(recording, datatype) as source, ExitStack() as stack:
        files: dict[int, BinaryIO] = {}

        def write(pieces: list[Piece]) -> None:
            if stream.sizes is not None and not files:
                Path(directory).mkdir(parents=True, exist_ok=True)
                for user, size in enumerate(stream.sizes):
                    if size is not None:
                        files[user] = stack.enter_context(atomic_write(user_file(directory, user)))
                        files[user].truncate(size)
            for piece in pieces:
                files[piece.user].seek(piece.offset)
                files[piece.user].write(piece.data)

        read, total = 0, source.samples
        for chunk in source.chunks(stream.chunk_size):
            write(stream.feed(chunk))
            read += len(chunk)
            if progress is not None:
                progress(read / max(total, 1))
            if stream.done:
                break
        write(stream.finish())
        return dataclasses.replace(stream.report, notes=tuple(source.notes))
