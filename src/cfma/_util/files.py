"""Writing files safely: in one step, with the permissions that they had, and over no input."""

import errno
import io
import os
import shutil
import stat
import sys
import time
import unicodedata
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from cfma._util import drafts
from cfma._util.errors import BadTypeError, BadValueError

StrPath = str | os.PathLike[str]

_SHARING_SECONDS = 5.0


def file_path(name: str, value: object) -> Path:
    """Return the argument ``name`` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise BadTypeError(f"{name} is {value!r}; it must be a file's path")
    path = Path(os.fsdecode(value))
    if "\0" in str(path):
        raise BadValueError(f"{name} is {value!r}; a path cannot hold a null character")
    return path


def real_path(path: StrPath) -> Path:
    """The file that writing to ``path`` replaces. Unlike ``resolve``, it allows a loop of links."""
    return Path(os.path.realpath(path))


def os_error(code: int, path: StrPath) -> OSError:
    """The error that the system would give for ``path``."""
    return OSError(code, os.strerror(code), os.fspath(path))


def same_file(first: StrPath | int, second: StrPath | int) -> bool:
    """Whether two paths or open descriptors are one regular file, which exists."""
    identity = _identity(first)
    return identity is not None and identity == _identity(second)


def check_distinct(
    outputs: Iterable[StrPath | None], inputs: Iterable[StrPath | int | None] = ()
) -> None:
    """Refuse an output that would replace an input, or another output.

    Files are compared as the system knows them, so no spelling, symbolic link or hard link hides
    one. An input may be an open descriptor, such as 0 for standard input. None is skipped.
    """
    read = {_identity(name): name for name in inputs if name is not None}
    logs = {_identity(1), _identity(2)} - {None}
    written: dict[Hashable, StrPath] = {}
    for output in outputs:
        if output is None:
            continue
        identity = _identity(output)
        if identity is not None and identity in read:
            source = read[identity]
            alias = (
                "" if isinstance(source, int) or Path(source) == Path(output) else f" ({source})"
            )
            raise BadValueError(
                f"{output} is both an input{alias} and an output; choose another output"
            )
        if identity in logs and Path(output).exists() and Path(output).stat().st_size:
            raise BadValueError(
                f"{output} is also where standard output or error goes, and what it holds would "
                "be lost; choose another output"
            )
        if identity is None and Path(output).exists():
            continue  # A device or a pipe takes any number of outputs.
        # Macs and Windows take two new names that differ only in case or accents' form for one.
        key = identity or unicodedata.normalize("NFC", str(real_path(output))).casefold()
        if key in written:
            raise BadValueError(
                f"the outputs {written[key]} and {output} are one file; they must differ"
            )
        written[key] = output


def _identity(name: StrPath | int) -> Hashable | None:
    """What tells a regular file from all others; None if there is no such file."""
    # The real path also sees through "new/../link.json", whose directory is yet to be made.
    for spelling in [name] if isinstance(name, int) else [name, real_path(name)]:
        with suppress(OSError):
            status = os.stat(spelling)  # noqa: PTH116
            if not stat.S_ISREG(status.st_mode):
                return None
            if status.st_ino or isinstance(name, int):
                return status.st_dev, status.st_ino
            return os.path.normcase(real_path(name))  # Some network drives number no files.
    return None


def check_writable(path: StrPath) -> None:
    """Refuse a file that `atomic_write` could not write, before the work that would fill it."""
    status = _status(Path(path))
    if status is not None and stat.S_ISDIR(status.st_mode):
        raise os_error(errno.EISDIR, path)
    needed = [] if status is None else [Path(path)]
    if status is None or stat.S_ISREG(status.st_mode):
        needed.append(real_path(path).parent)
    for each in needed:
        if not each.exists():
            raise os_error(errno.ENOENT, path)
        if not os.access(each, os.W_OK):
            raise os_error(errno.EACCES, path)


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


@contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    """Make the system's errors name ``path``. They would name its draft, or no file at all."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise os_error(error.errno, path) from None


class _Output(io.FileIO):
    """A file whose errors name the user's ``path``."""

    def __init__(self, file: Path | int, path: Path) -> None:
        self._path = path
        super().__init__(file, "w")

    def write(self, data: Any, /) -> int:
        with _naming(self._path):
            return super().write(data)

    def close(self) -> None:
        with _naming(self._path):
            super().close()


@contextmanager
def atomic_write(path: StrPath, *, alone: bool = False) -> Iterator[BinaryIO]:
    """Open a file that replaces ``path`` only when the block ends without an error.

    The new file has the permissions of the old one, and where the system allows it, its owner,
    group and access lists. A write-protected file is refused. A symbolic link stays one. The drafts
    of killed writers are removed; with ``alone``, the caller vouches that no other writer lives.
    """
    path = file_path("path", path)
    if path.exists() and not path.is_file():
        with io.BufferedWriter(_Output(path, path)) as file:  # A pipe or device cannot be replaced.
            yield file
        return
    check_writable(path)
    target = real_path(path)
    with ExitStack() as stack:
        with _naming(path):
            old = _status(target)
            mode = 0o666 if old is None else 0o600  # Nobody else may open a private file's draft.
            draft, descriptor = stack.enter_context(drafts.new_draft(target, mode))
        with io.BufferedWriter(_Output(descriptor, path)) as file:
            drafts.remove_abandoned(target, draft, alone)
            yield file
            with _naming(path):
                drafts.sync(file, target.parent)
        with _naming(path):
            if old is not None:
                _inherit(draft, target, old)
            _replace(draft, target)


def _inherit(draft: Path, target: Path, old: os.stat_result) -> None:
    """Give a draft the old file's owner and permissions, as far as the system allows."""
    if sys.platform != "win32":
        for owner in (-1, old.st_uid):
            with suppress(OSError):
                os.chown(draft, owner, old.st_gid)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))
    with suppress(OSError):
        shutil.copystat(target, draft)  # For the extended attributes, which hold access lists.
    with suppress(OSError):
        os.utime(draft)


def _replace(draft: Path, target: Path) -> None:
    """Windows replaces no file while a reader or a virus scanner has it open, so wait a little."""
    deadline = time.monotonic() + _SHARING_SECONDS
    while sys.platform == "win32" and time.monotonic() < deadline:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(0.05)
    draft.replace(target)
