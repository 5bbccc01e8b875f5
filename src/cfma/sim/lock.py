"""One writer at a time for a result file, among threads, processes and machines.

The file itself is replaced at each save, so the lock is on a hidden file beside it, which exists
only while the lock is held. (The packages filelock and locket leave theirs behind for good.)
"""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from cfma._util import note, os_error, real_path

REMARK_SECONDS = 10.0
STALE_SECONDS = 60.0

_POLL_SECONDS = 0.01
_BUSY = {errno.EAGAIN, errno.EACCES, errno.EDEADLK}
_UNSUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait until nobody else holds the lock of ``path``, under any name, and hold it."""
    target = real_path(path)
    lock = target.with_name(f".{target.name[:50]}.lock")
    began, remarked = time.monotonic(), False
    while True:
        with contextlib.ExitStack() as held:
            try:
                taken = _take(lock, held)
            except OSError as error:
                # Windows opens no file that is being deleted, and another user's lock may be
                # closed to us. Both pass in a moment.
                if error.errno != errno.EACCES or time.monotonic() > began + REMARK_SECONDS:
                    raise os_error(error.errno or errno.EIO, lock) from None
                taken = False
            if taken:
                yield
                return
        if not remarked and time.monotonic() > began + REMARK_SECONDS:
            note(f"waiting for another job to finish saving {path}")
            remarked = True
        time.sleep(_POLL_SECONDS)


def _take(lock: Path, held: contextlib.ExitStack) -> bool:
    """Try once. The system lifts this lock when its holder dies."""
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not lock.exists():
            raise
        descriptor = os.open(lock, os.O_RDONLY)  # Another user's. Only NFS needs more.
    if sys.platform == "win32":  # It deletes only a file that nobody has open.
        held.callback(_remove, lock)
    held.callback(os.close, descriptor)
    try:
        _system_lock(descriptor, held)
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            _remove(lock)
            return _take_directory(lock.with_name(f"{lock.name}dir"), held)
        if error.errno in _BUSY or error.errno in (errno.EBADF, errno.ESTALE):
            return False
        raise
    if sys.platform != "win32":
        try:  # The last holder may have deleted the file since we opened it.
            if not os.path.samestat(os.fstat(descriptor), lock.stat()):
                return False
        except FileNotFoundError:
            return False
        held.callback(_remove, lock)
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, 0o666)  # Should we die, any user's job can take it over.
    return True


def _system_lock(descriptor: int, held: contextlib.ExitStack) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        held.callback(msvcrt.locking, descriptor, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _take_directory(lock: Path, held: contextlib.ExitStack) -> bool:
    """Some clusters' disks have no locks. Making a directory is one step on any of them."""
    try:
        lock.mkdir()
    except FileExistsError:
        with contextlib.suppress(OSError):
            if time.time() > lock.stat().st_mtime + STALE_SECONDS:  # Its holder was killed.
                lock.rmdir()
        return False
    held.callback(_remove, lock)
    return True


def _remove(lock: Path) -> None:
    with contextlib.suppress(OSError):
        lock.rmdir() if lock.is_dir() else lock.unlink()
