"""The streaming receiver: chunks of samples in, checked bytes out."""

import threading
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, resolve_backend
from cfma.link import Link, Receiver
from cfma.radio.framing import BODY_VALUES, SEGMENT, BurstFormat
from cfma.radio.front_end import FrontEnd
from cfma.radio.recordings import (
    HINT,
    Samples,
    check_shape,
    component_type,
    partial_sample_note,
    to_samples,
)
from cfma.radio.report import Report, UserReport

Chunk = ArrayLike | bytes | bytearray | memoryview

_BLOCK_FRAMES = 64  # The receiver decodes this many at once.
_BATCH_SEGMENTS = 1024


class Piece(NamedTuple):
    """Bytes of a user's file, from ``offset`` on, that passed their CRC."""

    user: int
    offset: int
    data: bytes


class StreamReceiver:
    """Decodes a recording that comes in chunks of any size. The result does not depend on them.

    Args:
        link: The link that the recording was made with.
        datatype: The SigMF datatype of chunks that come as bytes.
        gains: What the receiver believes the users' gains to be, if not the link's.
        threads: The threads that decode.
        backend: The SIMD back end, if not the one in use.
    """

    def __init__(
        self,
        link: Link,
        datatype: str | None = None,
        *,
        gains: ArrayLike | None = None,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        self._layout = BurstFormat.for_files(link)
        self._component = None if datatype is None else component_type(datatype)
        self._backend = resolve_backend(backend)
        self._threads = threads
        self._gains = gains
        self._receivers: dict[tuple[int, ...], Receiver] = {}
        self._receiver(())  # Checks the arguments that go to it.
        block = -(-_BLOCK_FRAMES * link.n // BODY_VALUES)
        self._batch = SEGMENT * max(block, _BATCH_SEGMENTS) * min(threads, 8)
        self._front = FrontEnd(self._layout, self._backend)
        self._guard = threading.Lock()
        self._empty: Samples | None = None  # Of the type that the chunks have.
        self._odd_bytes = b""
        self._frame = 0
        self._failed: list[list[range]] = [[] for _ in range(link.users)]
        self._report: Report | None = None

    @property
    def chunk_size(self) -> int:
        """The samples of a chunk that decodes at full speed. Any multiple does as well."""
        return self._batch

    @property
    def sizes(self) -> tuple[int | None, ...] | None:
        """Each file's length, once the preamble is read. It is None for a user that is absent."""
        return None if self._front.lock is None else self._front.lock.sizes

    @property
    def done(self) -> bool:
        """Whether the transmission is over, so that further samples would be ignored."""
        return self.sizes is not None and self._frame >= max(self._frame_counts())

    @property
    def report(self) -> Report:
        """The result, after ``finish``."""
        if self._report is None:
            raise BadValueError("the report is not ready: call finish() first")
        return self._report

    def feed(self, chunk: Chunk) -> list[Piece]:
        """Take the next samples, and return the bytes that they complete.

        A chunk is a complex array, two columns of I and Q, or bytes of the ``datatype``, which may
        end inside a sample. Only checked bytes come back, so a failed frame leaves a gap.

        Raises:
            ValueError: The recording was made with another link.
        """
        with self._guard:
            self._check_open()
            pieces: list[Piece] = []
            for samples in self._batches(chunk):
                if self._empty is None:
                    self._empty = samples[:0].copy()
                if samples.dtype != self._empty.dtype:
                    raise BadTypeError(
                        f"chunk holds {samples.dtype} samples, after {self._empty.dtype} ones; "
                        "a stream must keep to one type"
                    )
                self._front.push(samples)
                self._decode(self._front.frames_ready // _BLOCK_FRAMES * _BLOCK_FRAMES, pieces)
            self._decode(self._front.frames_ready, pieces)
            return pieces

    def finish(self) -> list[Piece]:
        """End the recording, return the last bytes, and make the ``report``.

        Raises:
            SyncError: No preamble could be read.
        """
        with self._guard:
            self._check_open()
            pieces: list[Piece] = []
            empty = np.empty((0, 2), np.int16) if self._empty is None else self._empty
            self._front.push(empty, last=True)
            self._decode(self._front.frames_ready, pieces)
            self._report = self._summarize()
            return pieces

    def _check_open(self) -> None:
        if self._report is not None:
            raise BadValueError(
                "the stream has finished: make a new StreamReceiver for the next one"
            )

    def _batches(self, chunk: Chunk) -> Iterator[Samples]:
        """Convert a chunk a batch at a time, so that memory does not grow with its size."""
        if isinstance(chunk, bytes | bytearray | memoryview):
            array = self._from_bytes(memoryview(chunk))
        else:
            array = np.asarray(chunk)
            if array.size == 0:
                return
            if self._component is not None and array.ndim == 1 and array.dtype == self._component:
                array = self._from_bytes(array.data)
        check_shape("chunk", array.dtype, array.shape)
        if array.dtype.kind == "c":
            array = array.reshape(-1)
        for start in range(0, len(array), self._batch):
            if self.done:
                return
            batch = np.ascontiguousarray(array[start : start + self._batch])
            yield to_samples(batch.view(batch.real.dtype))

    def _from_bytes(self, view: memoryview) -> NDArray[np.generic]:
        if self._component is None:
            raise BadTypeError(f"chunk is bytes, so the StreamReceiver needs a datatype, {HINT}")
        if self._odd_bytes or not view.c_contiguous:
            view = memoryview(self._odd_bytes + view.tobytes())
        data = np.frombuffer(view, np.uint8)
        whole = len(data) - len(data) % (2 * self._component.itemsize)
        self._odd_bytes = data[whole:].tobytes()
        return data[:whole].view(self._component).reshape(-1, 2)

    def _frame_counts(self) -> list[int]:
        return [self._layout.frames(k, size or 0) for k, size in enumerate(self.sizes or ())]

    def _receiver(self, silent: tuple[int, ...]) -> Receiver:
        if silent not in self._receivers:
            link = self._layout.link
            self._receivers[silent] = link.receiver(
                self._threads, link.input_step, self._gains, backend=self._backend, silent=silent
            )
        return self._receivers[silent]

    def _decode(self, frames: int, pieces: list[Piece]) -> None:
        if frames == 0:
            return
        counts = self._frame_counts()
        stop = min(self._frame + frames, max(counts))
        while self._frame < stop:
            end = min(stop, *(count for count in counts if count > self._frame))
            silent = tuple(user for user, count in enumerate(counts) if count <= self._frame)
            samples = self._front.take(end - self._frame)
            bits = self._receiver(silent).decode(samples, self._frame, packed=True).bits
            for user, size in enumerate(self.sizes or ()):
                if size and user not in silent:
                    self._check(user, size, bits[user], pieces)
            self._frame = end

    def _check(self, user: int, size: int, rows: NDArray[np.uint8], pieces: list[Piece]) -> None:
        """Sort a batch of one user's frames into runs that pass and runs that fail."""
        layout, first = self._layout, self._frame
        payload = layout.payloads[user]
        computed = layout.checksums(rows, user, size, first, self._backend)
        good = computed == layout.checksum_field(rows, user)
        changes = (good[1:] != good[:-1]).nonzero()[0] + 1
        for start, stop in pairwise([0, *changes.tolist(), len(rows)]):
            if good[start]:
                offset = (first + start) * payload
                data = rows[start:stop, :payload].view(f"V{payload}").tobytes()
                pieces.append(Piece(user, offset, data[: size - offset]))
            else:
                self._fail(user, first + start, first + stop)

    def _fail(self, user: int, start: int, stop: int) -> None:
        runs = self._failed[user]
        if runs and runs[-1].stop == start:
            start = runs.pop().start
        runs.append(range(start, stop))

    def _summarize(self) -> Report:
        lock = self._front.lock
        assert lock is not None
        users = []
        for user, (size, frames) in enumerate(zip(lock.sizes, self._frame_counts(), strict=True)):
            if self._frame < frames:
                self._fail(user, self._frame, frames)
            failed, payload = tuple(self._failed[user]), self._layout.payloads[user]
            bad = tuple(range(r.start * payload, min(r.stop * payload, size or 0)) for r in failed)
            users.append(UserReport(size, frames, failed, bad))
        snr_db, clipped, gain, frequency = self._front.estimates()
        notes = (partial_sample_note(len(self._odd_bytes)),) if self._odd_bytes else ()
        return Report(
            tuple(users), snr_db, clipped, lock.start, gain, frequency, not self.done, notes
        )
