"""Writes SigMF recordings a chunk at a time, as a pair of files or an archive."""

import tarfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

import cfma
from cfma._util import BadValueError, StrPath, atomic_write, require
from cfma.radio.framing import VERSION
from cfma.radio.recordings.datatypes import component_type
from cfma.radio.recordings.reader import DATA, META

MAX_SAMPLE_RATE = 1e12  # SigMF's limit.


def output_files(output: StrPath) -> list[Path]:
    """Name the files of a recording: an archive, or the metadata and the dataset."""
    path = Path(output)
    if path.suffix == ".sigmf":
        return [path]
    if path.suffix not in (META, DATA, "") or path.name in ("", ".."):
        raise BadValueError(
            f"output is '{output}'; it must end in {META}, or in .sigmf for an archive"
        )
    return [path.with_suffix(META), path.with_suffix(DATA)]


def check_distinct(outputs: Iterable[Path], inputs: Iterable[StrPath]) -> None:
    """Refuse to write over an input."""
    sources = [Path(name) for name in inputs if Path(name).exists()]
    for output in outputs:
        if output.exists() and any(output.samefile(source) for source in sources):
            raise BadValueError(f"{output} is both an input and an output; choose another output")


def write_recording(
    output: StrPath,
    chunks: Iterable[NDArray[Any]],
    count: int,
    datatype: str,
    fields: dict[str, Any],
) -> Path:
    """Write ``count`` samples, with ``fields`` in the global object. Return the file to open."""
    files = output_files(output)
    text = _metadata(datatype, fields)
    with atomic_write(files[0]) as file:
        if len(files) == 2:
            file.write(text)
            with atomic_write(files[1]) as data:
                data.writelines(chunk.data for chunk in chunks)
        else:
            # tarfile wants a file to copy, so the members are laid out here, around its headers.
            stem = f"{files[0].stem}/{files[0].stem}"
            size = 2 * component_type(datatype).itemsize * count
            _add_member(file, stem + META, len(text), [text])
            _add_member(file, stem + DATA, size, (chunk.data for chunk in chunks))
            file.write(bytes(2 * tarfile.BLOCKSIZE))
    return files[0]


def _metadata(datatype: str, fields: dict[str, Any]) -> bytes:
    sigmf = require("sigmf", "radio")
    meta = sigmf.SigMFFile(
        global_info={
            "core:datatype": datatype,
            "core:recorder": f"cfma {cfma.__version__}",
            "core:extensions": [{"name": "cfma", "version": f"{VERSION}.0.0", "optional": True}],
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
