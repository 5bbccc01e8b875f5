"""Writes SigMF recordings a chunk at a time, as a pair of files or an archive."""

import os
import tarfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

import cfma
from cfma._util import BadValueError, StrPath, atomic_write, file_path, require
from cfma.radio.recordings.datatypes import component_type
from cfma.radio.recordings.metadata import DATA, META

MAX_SAMPLE_RATE = 1e12  # SigMF's limit.


def output_files(output: StrPath) -> list[Path]:
    """Name the files of a recording: an archive, or the metadata and the dataset."""
    path = file_path("output", output)
    if path.suffix == ".sigmf":
        return [path]
    if path.suffix not in (META, DATA, "") or path.name in ("", ".."):
        raise BadValueError(
            f"output is '{output}'; it must end in {META}, or in .sigmf for an archive"
        )
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise BadValueError(f"output is '{output}', a device or a pipe; a recording needs a file")
    return [path.with_suffix(META), path.with_suffix(DATA)]


def write_recording(
    output: StrPath,
    chunks: Iterable[NDArray[Any]],
    count: int,
    datatype: str,
    fields: dict[str, Any],
    version: int,
) -> Path:
    """Write ``count`` samples of a signal's ``version``, and return the file to open.

    ``fields`` go to the global object, but for those that are None.
    """
    files = output_files(output)
    text = _metadata(datatype, fields, version)
    with atomic_write(files[0]) as file:
        if len(files) == 2:
            file.write(text)
            try:
                with atomic_write(files[1]) as data:
                    data.writelines(chunk.data for chunk in chunks)
            except OSError as error:
                if error.filename != str(files[1]) or files[1] == Path(output):
                    raise
                reason = f"{error.strerror}, for its samples in {files[1]}"
                raise OSError(error.errno, reason, os.fspath(output)) from None
        else:
            # tarfile wants a file to copy, so the members are laid out here, around its headers.
            stem = f"{files[0].stem}/{files[0].stem}"
            width = 2 * (fields.get("core:num_channels") or 1)
            size = width * component_type(datatype).itemsize * count
            _add_member(file, stem + META, len(text), [text])
            _add_member(file, stem + DATA, size, (chunk.data for chunk in chunks))
            file.write(bytes(2 * tarfile.BLOCKSIZE))
    return files[0]


def _metadata(datatype: str, fields: dict[str, Any], version: int) -> bytes:
    sigmf = require("sigmf", "radio")
    meta = sigmf.SigMFFile(
        global_info={
            "core:datatype": datatype,
            "core:recorder": f"cfma {cfma.__version__}",
            "core:extensions": [{"name": "cfma", "version": f"{version}.0.0", "optional": True}],
            **{key: value for key, value in fields.items() if value is not None},
        }
    )
    meta.add_capture(0)
    meta.validate()
    return f"{meta.dumps()}\n".encode()


def _add_member(file: BinaryIO, name: str, size: int, parts: Iterable[bytes | memoryview]) -> None:
    member = tarfile.TarInfo(name)
    member.size, member.mtime = size, int(time.time())
    file.write(member.tobuf(tarfile.PAX_FORMAT))
    file.writelines(parts)
    file.write(bytes(-size % tarfile.BLOCKSIZE))
