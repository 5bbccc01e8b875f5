"""Drafts: the hidden files that are written beside an output, and then take its place."""

import errno
import os
import re
import secrets
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

ABANDONED_SECONDS = 3600.0  # Where no lock tells whether a draft's writer lives.

_FULL_DISK = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_LONGEST_STEM = 50  # Characters, so that a draft's name fits 255 bytes in any script.


def _stem(target: Path) -> str:
    if len(target.name) <= _LONGEST_STEM:
        return target.name
    return f"{target.name[: _LONGEST_STEM - 8]}{zlib.crc32(os.fsencode(target.name)):08x}"


@contextmanager
def new_draft(target: Path, mode: int) -> Iterator[tuple[Path, int]]:
    """Give an empty draft and its descriptor, which the caller closes. It is gone at the end."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    with ExitStack() as stack:
        while True:
            draft = target.with_name(f".{_stem(target)}.{secrets.token_hex(4)}.tmp")
            stack.callback(_remove, draft)
            descriptor = os.open(draft, flags, mode)
            # The lock lasts until the draft is renamed, and tells other writers that we live.
            if _lock(descriptor, wait=True):
                stack.callback(os.close, os.dup(descriptor))
            if draft.exists():  # Before it was locked, another writer may have cleared it away.
                break
            os.close(descriptor)
        yield draft, descriptor


def remove_abandoned(target: Path, own: Path, alone: bool) -> None:
    """Remove the drafts that killed writers left. ``alone`` says that no other writer lives."""
    pattern = re.compile(rf"\.{re.escape(_stem(target))}\.[0-9a-f]{{8}}\.tmp")
    with suppress(OSError), os.scandir(target.parent) as entries:
        for entry in entries:
            if pattern.fullmatch(entry.name) and entry.name != own.name:
                with suppress(OSError):
                    if entry.is_file(follow_symlinks=False):
                        _remove_if_abandoned(Path(entry), own, alone)


def _remove_if_abandoned(draft: Path, own: Path, alone: bool) -> None:
    # Our own draft is new, so it shows the time by the disk's clock.
    if alone or own.stat().st_mtime - draft.stat().st_mtime > ABANDONED_SECONDS:
        draft.unlink()
        return
    with draft.open("r+b") as file:
        if _lock(file.fileno(), wait=False):
            draft.unlink()


def _lock(descriptor: int, wait: bool) -> bool:
    """Whether we got the system's lock, which a disk may refuse with any error."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            return True
    return False


def _remove(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()


def sync(file: BinaryIO, folder: Path) -> None:
    """Have the disk store a file. It may refuse to promise that, but must not have lost data."""
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno in (None, *_FULL_DISK) or (error.errno == errno.EIO and _can_sync(folder)):
            raise


def _can_sync(folder: Path) -> bool:
    """Whether the disk syncs at all. An empty file has nothing to lose, so it is the test."""
    with tempfile.TemporaryFile(dir=folder) as empty, suppress(OSError):
        os.fsync(empty.fileno())
        return True
    return False
