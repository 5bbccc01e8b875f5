"""A caller's chunks, which are arrays or bytes, as batches of samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, as_array
from cfma.radio.damage import CONSTANT, NOT_FINITE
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

_MOST_WAITING = 1024  # Square chunks. After so many, time is taken to be the first axis.
_WATCHED = 256  # Samples of each batch.
_LAYOUTS = ("(samples, antennas)", "(antennas, samples)")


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
        self._time_axis: int | None = None  # Once a chunk has shown it.
        self._waiting: list[NDArray[Any]] = []  # The square chunks before that one.
        self._only_squares = False
        self._highest = np.full(2 * antennas, np.nan)
        self._lowest = self._highest.copy()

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

    def watch(self, samples: Samples) -> None:
        """Note the range of samples in which no burst was found, for `cause`."""
        some = samples[:: len(samples) // _WATCHED | 1]
        some = np.where(np.isfinite(some), some, np.nan)
        self._highest = np.fmax.reduce(np.vstack([self._highest, some]))
        self._lowest = np.fmin.reduce(np.vstack([self._lowest, some]))

    def cause(self) -> str | None:
        """Say what is plainly wrong with the samples that were watched, if anything is."""
        if self._only_squares:
            return (
                f"every chunk was square, and was read as {_LAYOUTS[0]}: "
                "feed a chunk of another length first"
            )
        spreads = (self._highest - self._lowest).reshape(-1, 2).max(axis=1)
        causes = [
            f"antenna {antenna} {NOT_FINITE if np.isnan(spread) else CONSTANT}"
            for antenna, spread in enumerate(spreads)
            if not spread > 0
        ]
        return "; ".join(causes) if causes and self._kind is not None else None

    def batches(self, chunk: Chunk, count: int) -> Iterator[Samples]:
        """Convert ``count`` samples at a time, so that memory does not grow with the chunk."""
        array = self._by_time(chunk)
        if self._time_axis is not None or len(self._waiting) >= _MOST_WAITING:
            yield from self.rest()
        yield from self._converted(array, count)

    def rest(self) -> Iterator[Samples]:
        """Give the square chunks that have waited for another to show the order of their axes."""
        waiting, self._waiting = self._waiting, []
        if waiting and self._time_axis is None:
            self._time_axis, self._only_squares = 0, True
        for array in waiting:
            yield from self._converted(array.swapaxes(0, self._time_axis or 0), len(array))

    def _converted(self, array: NDArray[Any], count: int) -> Iterator[Samples]:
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
        channels = array.size // array.shape[axis] // (1 if array.dtype.kind == "c" else 2)
        if channels != self._antennas:
            raise wrong_channels(f"chunk, of shape {array.shape},", channels, self._antennas)
        if channels == 1:
            return np.moveaxis(array, axis, 0)
        lengths = array.shape if array.dtype.kind == "c" else array.shape[:-1]
        time_first = axis <= next(i for i, length in enumerate(lengths) if length == channels)
        order = (-1, channels) if time_first else (channels, -1)
        array = array.reshape(*order, *array.shape[len(lengths) :])
        if array.shape[0] != array.shape[1]:
            self._keep_layout(0 if time_first else 1, array.shape)
        if self._time_axis is not None:
            return array.swapaxes(0, self._time_axis)
        self._waiting.append(array.copy())
        return self.nothing

    def _keep_layout(self, axis: int, shape: tuple[int, ...]) -> None:
        if self._time_axis not in (None, axis):
            raise BadValueError(
                f"chunk has the shape {shape}, which is {_LAYOUTS[axis]}, and the earlier ones "
                f"were read as {_LAYOUTS[1 - axis]}; a stream must keep to one order of axes"
            )
        self._time_axis, self._only_squares = axis, False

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
