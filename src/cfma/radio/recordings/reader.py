"""Opens recordings by their names: SigMF in all its forms, WAV, ``.npy`` and raw I/Q."""

import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, StrPath, file_path, integer, same_file
from cfma.radio.recordings import datatypes as types
from cfma.radio.recordings.archive import open_archive
from cfma.radio.recordings.metadata import COLLECTION, DATA, META, Metadata, collection_members
from cfma.radio.recordings.npy import MAGIC, open_npy
from cfma.radio.recordings.timing import align, same_rate
from cfma.radio.recordings.tracks import Recording, Span, Track, bytes_left
from cfma.radio.recordings.wav import is_wav, open_wav

Source = StrPath | Sequence[StrPath]

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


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
    source: Source, datatype: str | None = None, channels: int = 1, retime: bool = True
) -> Iterator[Recording]:
    """Open one recording, or several side by side.

    ``channels`` is how many are interleaved in raw I/Q, which cannot say so itself. Without
    ``retime``, time stamps put in no zeros, and recordings start together whatever they state.
    """
    several = isinstance(source, Sequence) and not isinstance(source, str | bytes)
    names: list[Any] = list(source) if several else [source]  # type: ignore[arg-type]
    if not 0 < len(names) <= types.MAX_CHANNELS:
        raise BadValueError(f"there are {len(names)} recordings; give one, or one for each antenna")
    each = channels // len(names) if channels % len(names) == 0 else 1
    with ExitStack() as stack:
        parts = [_open(name, datatype, each, stack, retime) for name in names]
        for index, part in enumerate(parts):
            if any(same_file(part.files[0], other.files[0]) for other in parts[:index]):
                raise BadValueError(
                    f"{part.name} is given twice; each antenna needs its own recording"
                )
        yield _joined(parts, retime)


def input_files(names: Sequence[str]) -> Iterator[StrPath | int]:
    """Name all that `open_recording` would read, without taking a byte from any pipe."""
    for name in names:
        path = file_path("recording", name)
        yield 0 if name == "-" else path
        meta = path if path.name.lower().endswith(COLLECTION) else _metadata_file(path, True)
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


def _open(
    source: StrPath, datatype: str | None, channels: int, stack: ExitStack, retime: bool
) -> Recording:
    stated = None if datatype is None else types.component_type(datatype)
    path = file_path("recording", source)
    name = path.name.lower()
    if name.endswith(COLLECTION):
        with path.open("rb") as file:
            members = collection_members(file, str(path))
        parts = [_open_pair(_member_file(path, member), stack, retime) for member in members]
    elif name.endswith(_ARCHIVES):
        parts = open_archive(path, stack, retime)
    elif source != "-" and (meta := _metadata_file(path, stated is not None)):
        parts = [_open_pair(meta, stack, retime)]
    else:
        parts = [_open_plain(source, stated, channels, stack)]
    for part in parts:
        part.check()
        if stated is not None and stated != part.tracks[0].component:
            raise BadValueError(
                f"datatype is {datatype!r}, but {part.name} is SigMF, WAV or .npy and states "
                "another; leave it out"
            )
    recording = _joined(parts, retime)
    if name.endswith((COLLECTION, *_ARCHIVES)):
        recording.name = str(path)
        recording.files.append(path)
    return recording


def _member_file(collection: Path, member: str) -> Path:
    """Find a stream beside its collection, or in a folder of its own, as an archive holds it."""
    beside = collection.with_name(member)
    inside = collection.parent / member.removesuffix(META) / member
    return inside if inside.exists() and not beside.exists() else beside


def _joined(parts: list[Recording], retime: bool) -> Recording:
    """Put recordings side by side, as the channels of one."""
    if len(parts) == 1:
        return parts[0]
    whole = Recording(", ".join(part.name for part in parts), [])
    whole.is_retimed = (retime and align(parts)) | any(part.is_retimed for part in parts)
    order: list[int] = []
    for part in parts:
        rate, own = whole.sample_rate, part.sample_rate
        if rate and own and not same_rate(rate, own):
            raise BadValueError(
                f"{part.name} has the sample rate {own:.10g}, and a recording before it has "
                f"{rate:.10g}; the antennas must share a clock"
            )
        whole.fields = part.fields | {k: v for k, v in whole.fields.items() if v is not None}
        order += [len(order) + column for column in part.order or range(2 * part.channels)]
        whole.tracks += part.tracks
        whole.files += part.files
        whole.notes += [f"{part.name}: {note}" for note in part.notes]
        whole.remarks += [f"{part.name}: {remark}" for remark in part.remarks]
    tuned = [part.frequency for part in parts if part.frequency is not None]
    if any(frequency != tuned[0] for frequency in tuned):
        whole.remarks.append("core:frequency differs between the antennas, which need one carrier")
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
    elif stated is None and Path(name + META).exists():
        raise BadValueError(f"{name} is not SigMF, WAV or .npy; did you mean {name}{META}?")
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


def _open_pair(path: Path, stack: ExitStack, retime: bool) -> Recording:
    with path.open("rb") as file:
        meta = Metadata(file, str(path))
    dataset = path.with_name(meta.dataset(path.name))
    data = stack.enter_context(dataset.open("rb"))
    recording = meta.recording(str(path), data, bytes_left(data), retime)
    recording.files += [dataset, path]
    return recording
