"""One writer at a time for a result file, among threads, processes and machines.

The file itself is replaced at each save, so the lock lies beside it, and only while it is held.
It is a hidden directory, since making one is a single step on every disk. The system's own lock is
taken first where the disk grants it: that one outlasts a suspended job, and ends with a killed one.
It cannot serve alone, because one machine may get it while another is refused.

The package filelock falls back on a plain file for one error only, where disks give many.
"""

import contextlib
import errno
import os
import secrets
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from cfma._util import note, os_error, real_path

REMARK_SECONDS = 10.0
STALE_SECONDS = 60.0  # A holder that gives no sign of life for this long was killed.
WATCH_SECONDS = 3.0  # The same, when something else already points to that.

_BEAT_SECONDS = 0.5
_POLL_SECONDS = 0.01
_BUSY = errno.EACCES if sys.platform == "win32" else errno.EAGAIN
_WITH_SYSTEM_LOCK = ".locked"  # Ends the name of a holder that has the system's lock too.


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Callable[[], bool]]:
    """Wait until nobody else holds the lock of ``path``, under any name, and hold it.

    It gives a function that says whether the lock is still ours. A job that was suspended for
    minutes on a disk without locks has lost it.
    """
    target = real_path(path)
    file = target.with_name(f".{target.name[:50]}.lock")
    pause = _pauses(path)
    with contextlib.ExitStack() as held:
        granted = _wait_for_system_lock(file, held, pause)
        directory = _Directory(file.with_name(f"{file.name}dir"), granted)
        held.callback(directory.leave)
        denied = 0
        while True:
            try:
                if directory.enter():
                    break
            except OSError as error:
                # Windows opens nothing that is being deleted, and another user's directory is
                # closed to us when it is new. Both pass in a moment.
                denied += 1
                if error.errno != errno.EACCES or denied * _POLL_SECONDS > REMARK_SECONDS:
                    raise os_error(error.errno or errno.EIO, path) from None
            pause()
        with directory.signs_of_life():
            yield directory.is_ours


def _pauses(path: Path) -> Callable[[], None]:
    """A function that sleeps between two tries, and says once what takes so long."""
    due: float | None = time.monotonic() + REMARK_SECONDS

    def pause() -> None:
        nonlocal due
        if due is not None and time.monotonic() > due:
            note(f"waiting for another job to finish saving {path}")
            due = None
        time.sleep(_POLL_SECONDS)

    return pause


def _wait_for_system_lock(
    file: Path, held: contextlib.ExitStack, pause: Callable[[], None]
) -> bool:
    """Take the system's lock. Give False if the disk refuses it, with whatever error."""
    disk_has_locks = False
    while True:
        with contextlib.ExitStack() as attempt:
            try:
                if _lock_file(file, attempt):
                    held.push(attempt.pop_all())
                    return True
            except OSError as error:
                disk_has_locks = error.errno == _BUSY and (disk_has_locks or _has_locks(file))
                if not disk_has_locks:
                    held.callback(_remove, file)
                    return False
        pause()


def _has_locks(beside: Path) -> bool:
    """Some disks call every file busy. Nobody else can hold the lock of a new one."""
    try:
        with tempfile.TemporaryFile(dir=beside.parent) as new, contextlib.ExitStack() as held:
            _system_lock(new.fileno(), held)
    except OSError:
        return False
    return True


def _lock_file(file: Path, held: contextlib.ExitStack) -> bool:
    """Try once. Give False if the last holder has deleted the file since we opened it."""
    try:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        descriptor = os.open(file, os.O_RDONLY)  # Another user's. Only NFS needs more.
    if sys.platform == "win32":  # It deletes only a file that nobody has open.
        held.callback(_remove, file)
    held.callback(os.close, descriptor)
    _system_lock(descriptor, held)
    if sys.platform != "win32":
        try:
            if not os.path.samestat(os.fstat(descriptor), file.stat()):
                return False
        except FileNotFoundError:
            return False
        held.callback(_remove, file)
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


def _remove(file: Path) -> None:
    with contextlib.suppress(OSError):
        file.unlink()


class _Directory:
    """A lock that belongs to the job whose file is the only one in a directory.

    Each job's file has a name of its own, so clearing away a dead job's cannot harm a live one's.
    The holder keeps adding to its file. The others time its silence on their own clocks, and never
    compare those with the disk's, which may be far off.
    """

    def __init__(self, path: Path, has_system_lock: bool) -> None:
        self._path = path
        self._has_system_lock = has_system_lock
        self._own = path / (secrets.token_hex(8) + _WITH_SYSTEM_LOCK * has_system_lock)
        self._seen: object = None
        self._seen_since = 0.0
        self._asked_disk = False

    def enter(self) -> bool:
        """Try once."""
        try:
            self._path.mkdir()
        except FileExistsError:
            try:
                self._clear_if_dead()
            except OSError as error:  # It may have changed hands meanwhile.
                if error.errno not in (errno.ENOENT, errno.ESTALE, errno.ENOTEMPTY, errno.EEXIST):
                    raise
            return False
        with contextlib.suppress(OSError):
            self._path.chmod(0o777)  # Should we die, any user's job can take it over.
        with contextlib.suppress(FileNotFoundError):  # A job may clear it away while it is empty.
            self._own.touch()
            with contextlib.suppress(OSError):
                self._own.chmod(0o644)
            if list(self._path.iterdir()) == [self._own]:
                return True
        self.leave()
        return False

    def is_ours(self) -> bool:
        return self._own.exists()

    def leave(self) -> None:
        with contextlib.suppress(OSError):
            self._own.unlink()
            self._path.rmdir()

    @contextlib.contextmanager
    def signs_of_life(self) -> Iterator[None]:
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(_BEAT_SECONDS):
                with contextlib.suppress(OSError), self._own.open("r+b") as file:
                    file.seek(0, os.SEEK_END)
                    file.write(b".")

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _clear_if_dead(self) -> None:
        holders = sorted(self._path.iterdir())
        states = [_fresh_status(holder) for holder in holders] or [self._path.stat()]
        seen = holders, [(state.st_size, state.st_mtime_ns) for state in states]
        if seen != self._seen:
            self._seen, self._seen_since, self._asked_disk = seen, time.monotonic(), False
        silence = time.monotonic() - self._seen_since
        dead = silence > STALE_SECONDS
        if not dead and silence > WATCH_SECONDS and not self._asked_disk:
            self._asked_disk = True
            age = self._disk_time() - max(state.st_mtime for state in states)
            had_system_lock = {holder.suffix for holder in holders} == {_WITH_SYSTEM_LOCK}
            dead = age > STALE_SECONDS or (self._has_system_lock and had_system_lock)
        if dead:
            for holder in holders:
                holder.unlink()
            self._path.rmdir()

    def _disk_time(self) -> float:
        with tempfile.TemporaryFile(dir=self._path.parent) as new:
            return os.fstat(new.fileno()).st_mtime


def _fresh_status(path: Path) -> os.stat_result:
    """NFS answers ``stat`` from its cache, but asks the server when a file is opened."""
    with path.open("rb") as file:
        return os.fstat(file.fileno())
