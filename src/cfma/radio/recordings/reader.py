"""Opens recordings by their names: SigMF in all its forms, WAV, ``.npy`` and raw I/Q."""

import io
import os
import sys
import tarfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, StrPath, file_path, integer, same_file
from cfma.radio.recordings import datatypes as types
from cfma.radio.recordings.metadata import DATA, META, Metadata, collection_members
from cfma.radio.recordings.npy import MAGIC, open_npy
from cfma.radio.recordings.tracks import ARCHIVE_ERRORS, Recording, Span, Track, bytes_left
from cfma.radio.recordings.wav import is_wav, open_wav

Source = StrPath | Sequence[StrPath]

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COLLECTION = ".sigmf-collection"


@contextmanager
def open_input(name: str, path: StrPath) -> Iterator[tuple[IO[bytes], StrPath | int]]:
    """Open a file, or standard input for ``"-"``. Also gives what `check_distinct` knows it by."""
    if not (isinstance(path, str) and path == "-"):
        with file_path(name, path).open("rb") as file:
            yield file, path
        return
    if getattr(sys.stdin, "buffer", None) is None or sys.stdin.isatty():
        raise BadValueError(f"{name} is '-', but nothing is piped to standard input")
    descriptor = 0
    with suppress(OSError):
        descriptor = sys.stdin.fileno()
    yield sys.stdin.buffer, descriptor


@contextmanager
def open_recording(
    source: Source, datatype: str | None = None, channels: int = 1
) -> Iterator[Recording]:
    """Open one recording, or several side by side.

    ``channels`` is how many are interleaved in raw I/Q, which cannot say so itself.
    """
    several = isinstance(source, Sequence) and not isinstance(source, str | bytes)
    names: list[Any] = list(source) if several else [source]  # type: ignore[arg-type]
    if not 0 < len(names) <= types.MAX_CHANNELS:
        raise BadValueError(f"there are {len(names)} recordings; give one, or one for each antenna")
    each = channels // len(names) if channels % len(names) == 0 else 1
    with ExitStack() as stack:
        yield _joined([_open(name, datatype, each, stack) for name in names])


def input_files(names: Sequence[str]) -> Iterator[StrPath | int]:
    """Name all that `open_recording` would read, without taking a byte from any pipe."""
    for name in names:
        path = file_path("recording", name)
        yield 0 if name == "-" else path
        meta = path if path.name.lower().endswith(_COLLECTION) else _metadata_file(path, True)
        if name != "-" and meta is not None and meta.is_file():
            with open_recording(name) as recording:
                yield from recording.files


def read_recording(
    path: Source, datatype: str | None = None, *, channels: int | None = None
) -> NDArray[np.complex64]:
    """Read a whole recording into memory, in any form that `receive` takes.

    Integers keep their scale, and unsigned ones lose the middle of their range.

    Args:
        path: Its name, ``"-"`` for standard input, or a list with a name for each channel.
        datatype: The SigMF datatype of raw I/Q.
        channels: How many it has. Without this it must have one.

    Returns:
        ``(samples,)``, or ``(channels, samples)`` if ``channels`` is given.

    Raises:
        ValueError: It is truncated or damaged, or has gaps that are too long to fill.

    Examples:
        >>> import numpy as np
        >>> from cfma.radio import read_recording
        >>> np.arange(8, dtype="<i2").tofile("x.iq")
        >>> read_recording("x.iq", "ci16_le", channels=2).tolist()
        [[1j, (4+5j)], [(2+3j), (6+7j)]]
    """
    wanted = 1 if channels is None else integer("channels", channels, 1, types.MAX_CHANNELS)
    with open_recording(path, datatype, wanted) as recording:
        found = recording.channels
        if found != wanted:
            kind = "is multi-channel" if found > 1 else "has one channel"
            raise BadValueError(f"{recording.name} {kind}: read it with channels={found}")
        parts = [] if recording.notes else [types.to_complex(c) for c in recording.chunks()]
        if recording.notes or not parts:
            raise BadValueError(f"{recording.name}: {(recording.notes or ['it is empty'])[0]}")
    for remark in recording.remarks:
        warnings.warn(f"{recording.name}: {remark}", stacklevel=2)
    samples = np.concatenate(parts)
    return samples[:, 0] if channels is None else np.ascontiguousarray(samples.T)


def _open(source: StrPath, datatype: str | None, channels: int, stack: ExitStack) -> Recording:
    stated = None if datatype is None else types.component_type(datatype)
    path = file_path("recording", source)
    name = path.name.lower()
    if name.endswith(_COLLECTION):
        with path.open("rb") as file:
            members = collection_members(file, str(path))
        recording = _joined([_open(path.with_name(m), datatype, 1, stack) for m in members])
        recording.name = str(path)
        recording.files.append(path)
        return recording
    if name.endswith(_ARCHIVES):
        recording = _open_archive(path, stack)
    elif source != "-" and (meta := _metadata_file(path, stated is not None)):
        recording = _open_pair(meta, stack)
    else:
        recording = _open_plain(source, stated, channels, stack)
    recording.check()
    if stated is not None and stated != recording.tracks[0].component:
        raise BadValueError(
            f"datatype is {datatype!r}, but {recording.name} is SigMF, WAV or .npy and states "
            "another; leave it out"
        )
    return recording


def _joined(parts: list[Recording]) -> Recording:
    """Put recordings side by side, as the channels of one."""
    if len(parts) == 1:
        return parts[0]
    whole = Recording(", ".join(part.name for part in parts), [], fields=parts[0].fields)
    order: list[int] = []
    for index, part in enumerate(parts):
        if any(same_file(part.files[0], other.files[0]) for other in parts[:index]):
            raise BadValueError(f"{part.name} is given twice; each antenna needs its own recording")
        rates = [each.fields.get("core:sample_rate") for each in (parts[0], part)]
        if None not in rates and rates[0] != rates[1]:
            raise BadValueError(
                f"{parts[0].name} and {part.name} have the sample rates {rates[0]} and {rates[1]}; "
                "the antennas must share a clock"
            )
        order += [len(order) + column for column in part.order or range(2 * part.channels)]
        whole.tracks += part.tracks
        whole.files += part.files
        whole.notes += [f"{part.name}: {note}" for note in part.notes]
        whole.remarks += [f"{part.name}: {remark}" for remark in part.remarks]
    whole.order = None if order == sorted(order) else order
    return whole


def _open_plain(
    source: StrPath, stated: np.dtype[Any] | None, channels: int, stack: ExitStack
) -> Recording:
    """Open a file that has no metadata beside it. Its first bytes count for more than its name."""
    file, identity = stack.enter_context(open_input("recording", source))
    name = "standard input" if isinstance(identity, int) else os.fspath(source)
    if isinstance(file, io.BufferedReader):
        head = file.peek(12)[:12]
    else:
        head = file.read(12)
        file.seek(-len(head), os.SEEK_CUR)
    if is_wav(head) or (name.lower().endswith(".wav") and stated is None):
        recording = open_wav(file, name)
    elif head.startswith(MAGIC) or name.lower().endswith(".npy"):
        recording = open_npy(file, name)
    elif stated is None:
        raise BadValueError(
            f"{name} is not SigMF, WAV or .npy; raw I/Q needs a datatype, {types.HINT}"
        )
    else:
        track = Track(file, stated, 2 * channels, [Span(0, 0, bytes_left(file))])
        recording = Recording(name, [track], is_raw=True)
    recording.files.append(identity)
    return recording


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
    dataset = path.with_name(meta.dataset(path.name))
    data = stack.enter_context(dataset.open("rb"))
    recording = meta.recording(str(path), data, bytes_left(data))
    recording.files += [dataset, path]
    return recording


def _open_archive(path: Path, stack: ExitStack) -> Recording:
    file = stack.enter_context(path.open("rb"))
    if bytes_left(file) == 0:
        raise BadValueError(f"{path} is empty")
    extract: Any
    sparse = set()
    try:
        if path.name.lower().endswith(".zip"):
            zipped = stack.enter_context(zipfile.ZipFile(file))
            sizes = {item.filename: item.file_size for item in zipped.infolist()}
            extract = zipped.open
        else:
            tar = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
            sizes = {item.name: item.size for item in tar if item.isfile()}
            sparse = {item.name for item in tar if item.issparse()}
            extract = tar.extractfile
        # macOS adds a "._" file beside each one that it archives.
        metas = [n for n in sizes if n.endswith(META) and PurePosixPath(n).name[:2] != "._"]
        if len(metas) != 1:
            raise BadValueError(
                f"{path} holds {len(metas)} recordings; extract them with tar or unzip"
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
        if dataset in sparse:  # Its header alone could stand for terabytes of zeros.
            raise BadValueError(f"{path} holds {dataset} as a sparse file; extract it with tar")
        data = stack.enter_context(extract(dataset))
    except (*ARCHIVE_ERRORS, RuntimeError) as error:  # The last is an encrypted or exotic zip.
        reason = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise BadValueError(f"{path} is a damaged or truncated archive ({reason})") from None
    recording = meta.recording(str(path), data, sizes[dataset])
    recording.files.append(path)
    return recording
