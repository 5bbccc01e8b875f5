"""A caller's chunks, which are arrays or bytes, as batches of samples."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, as_array
from cfma.radio.recordings import (
    HINT,
    DatatypeCheck,
    Samples,
    component_type,
    partial_sample_note,
    time_axis,
    to_samples,
)

Chunk = ArrayLike | bytes | bytearray | memoryview


def wrong_channels(name: str, found: int, antennas: int) -> BadValueError:
    """The error for samples that do not have one channel for each antenna."""
    if antennas == 1:
        return BadValueError(
            f"{name} is multi-channel: it has {found} channels, and the link has one antenna"
        )
    return BadValueError(
        f"{name} has {found} channel{'s' * (found != 1)}, and the link has {antennas} antennas: "
        "give one recording with a channel for each antenna, or one recording for each"
    )


class ChunkReader:
    """Checks and converts the chunks of one stream, which has a channel for each antenna."""

    def __init__(self, datatype: str | None, antennas: int) -> None:
        self._component = None if datatype is None else component_type(datatype)
        self._check = None if self._component is None else DatatypeCheck(self._component)
        self._antennas = antennas
        self._odd_bytes = b""
        self._kind: np.dtype[Any] | None = None

    @property
    def nothing(self) -> Samples:
        """No samples, of the stream's type."""
        return np.empty((0, 2 * self._antennas), self._kind or np.int16)

    @property
    def notes(self) -> list[str]:
        """What to say if the stream ends here."""
        return [partial_sample_note(len(self._odd_bytes))] if self._odd_bytes else []

    def doubt(self) -> str | None:
        """Say so if the bytes look like another datatype."""
        return None if self._check is None else self._check.doubt()

    def batches(self, chunk: Chunk, count: int) -> Iterator[Samples]:
        """Convert ``count`` samples at a time, so that memory does not grow with the chunk."""
        array = self._by_time(chunk)
        for start in range(0, len(array), count):
            batch = np.ascontiguousarray(array[start : start + count])
            samples = to_samples(batch.view(batch.real.dtype), 2 * self._antennas)
            if self._kind is not None and samples.dtype != self._kind:
                raise BadTypeError(
                    f"chunk holds {samples.dtype} samples, after {self._kind} ones; "
                    "a stream must keep to one type"
                )
            self._kind = samples.dtype
            yield samples

    def _by_time(self, chunk: Chunk) -> NDArray[Any]:
        if isinstance(chunk, bytes | bytearray) or (
            isinstance(chunk, memoryview) and chunk.format in ("B", "b", "c")
        ):
            return self._from_bytes(memoryview(chunk))
        array = np.atleast_1d(as_array("chunk", chunk))
        if array.size == 0:
            return self.nothing
        if self._component is not None and array.ndim == 1 and array.dtype == self._component:
            return self._from_bytes(array.data)
        axis = time_axis("chunk", array.dtype, array.shape, self._antennas)
        array = np.moveaxis(array, axis, 0) if axis else array
        channels = math.prod(array.shape[1:]) // (1 if array.dtype.kind == "c" else 2)
        if channels != self._antennas:
            raise wrong_channels(f"chunk, of shape {np.shape(array)},", channels, self._antennas)
        return array

    def _from_bytes(self, view: memoryview) -> NDArray[Any]:
        if self._component is None or self._check is None:
            raise BadTypeError(f"chunk is bytes, so the StreamReceiver needs a datatype, {HINT}")
        if not view.c_contiguous:
            view = memoryview(view.tobytes())
        self._check.see(view)
        if self._odd_bytes:
            view = memoryview(self._odd_bytes + view.tobytes())
        data, width = np.frombuffer(view, np.uint8), 2 * self._antennas
        whole = len(data) - len(data) % (width * self._component.itemsize)
        self._odd_bytes = data[whole:].tobytes()
        return data[:whole].view(self._component).reshape(-1, width)
