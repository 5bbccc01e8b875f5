"""The streaming receiver: chunks of samples in, checked bytes out."""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from cfma._util import BadTypeError, BadValueError, resolve_backend
from cfma.link import Link
from cfma.radio.burst import Burst, Piece
from cfma.radio.choice import version_of
from cfma.radio.chunks import Chunk, ChunkReader
from cfma.radio.recordings import Samples
from cfma.radio.report import Report
from cfma.radio.search import Search, SyncError, false_start


class StreamReceiver:
    """Decodes a recording that comes in chunks of any size. The result does not depend on them.

    Args:
        link: The link that the recording was made with.
        datatype: The SigMF datatype of chunks that come as bytes.
        sps: The samples a symbol on a complex link, from 2 to 16; 2 by default.
        gains: What the receiver believes the users' gains to be, if not a real-valued link's own.
        threads: The threads that decode.
        backend: The SIMD back end, if not the one in use.
        every_burst: Go on after the first burst. Each piece then says which one it belongs to.

    Examples:
        >>> import cfma, pathlib
        >>> link = cfma.design([1], [1], snr_db=20, n=64)
        >>> _ = pathlib.Path("file").write_bytes(b"hello")
        >>> samples = cfma.radio.read_recording(cfma.radio.transmit(link, "file", "x", user=0))
        >>> stream = cfma.radio.StreamReceiver(link)
        >>> stream.feed(samples[:1000]) + stream.feed(samples[1000:]) + stream.finish()
        [Piece(user=0, offset=0, data=b'hello')]
        >>> stream.sizes, stream.done, stream.report.ok
        ((5,), True, True)
    """

    def __init__(
        self,
        link: Link,
        datatype: str | None = None,
        *,
        sps: int | None = None,
        gains: ArrayLike | None = None,
        threads: int = 1,
        backend: str | None = None,
        every_burst: bool = False,
    ) -> None:
        if not isinstance(every_burst, bool):
            raise BadTypeError(f"every_burst is {every_burst!r}; it must be True or False")
        version = version_of(link)
        sps, backend = version.samples_a_symbol(sps, None), resolve_backend(backend)
        self._chain = version.chain(link, sps, gains, threads, backend)
        self._reader = ChunkReader(datatype, self._chain.antennas)
        self._doubt: Callable[[], str | None] = self._reader.doubt
        self._is_raw = datatype is not None
        self._datatype_is_right = False  # Bytes came through, or an antenna is to blame.
        self._search: Search[Any] = self._chain.search()
        self._every_burst = every_burst
        self._guard = threading.Lock()
        self._count = 0
        self._burst: Burst | None = None
        self._reports: list[Report] = []  # Of the bursts before it.
        self._report: Report | None = None
        self._finished = False

    @property
    def chunk_size(self) -> int:
        """The samples of a chunk that decodes at full speed. Any multiple does as well."""
        return self._chain.batch

    @property
    def sizes(self) -> tuple[int | None, ...] | None:
        """Each file's length in the latest burst, once that is known; None for an absent user."""
        return None if self._burst is None or self._burst.foreign else self._burst.sizes

    @property
    def done(self) -> bool:
        """Whether further samples would be ignored, which is never so with ``every_burst``."""
        burst = None if self._every_burst else self._burst
        return burst is not None and burst.done and self._is_settled(burst)

    @property
    def report(self) -> Report:
        """The result, after `finish`."""
        if self._report is None:
            raise BadValueError("the report is not ready: call finish() first")
        return self._report

    def feed(self, chunk: Chunk) -> list[Piece]:
        """Take the next samples, and return the bytes that they complete.

        Only checked bytes come back, so a failed frame leaves a gap.

        Args:
            chunk: ``(samples,)`` complex numbers, ``(samples, 2)`` of I and Q, or bytes of the
                ``datatype``, which may end inside a sample. Several antennas are an axis of an
                array, before or after that of time, and are interleaved in bytes. Every chunk
                has the order of axes of the first one that shows it.

        Raises:
            ValueError: The recording was made with another link. With ``every_burst``, such a
                burst is passed over.
        """
        with self._guard:
            self._check_open()
            pieces: list[Piece] = []
            waiting = None
            for samples in self._reader.batches(chunk, self._chain.batch):
                if waiting is not None:
                    pieces += self._push(waiting, last=False, flush=False)
                waiting = samples
                if self.done:
                    break
            return pieces if waiting is None else pieces + self._push(waiting, False, True)

    def finish(self) -> list[Piece]:
        """End the recording, return the last bytes, and make the `report`.

        Raises:
            SyncError: No preamble could be read.
            ValueError: The recording is empty, or every burst was made with another link.
        """
        with self._guard:
            self._check_open()
            self._finished = True
            pieces = [p for held in self._reader.rest() for p in self._push(held, False, False)]
            pieces += self._push(self._reader.nothing, last=True, flush=True)
            self._close(None)
            if not self._reports:
                cause = None if self._search.skipped else self._chain.doubt(self._is_raw)
                cause = cause or self._reader.cause()
                raise self._explained(self._search.failure(self._count), cause)
            first, *later = self._reports
            notes = [*first.notes, *self._reader.notes, *self._chain.notes]
            notes += [f"burst {i}: {n}" for i, r in enumerate(later, 1) for n in r.notes]
            notes += [f"a burst was passed over: {reason}" for reason in self._search.skipped]
            lost = self._search.lost if self._every_burst else 0
            report = dataclasses.replace(first, later_bursts=tuple(later), lost_bursts=lost)
            if not (report.ok or self._datatype_is_right) and (doubt := self._doubt()):
                notes.insert(0, doubt)
            self._report = dataclasses.replace(report, notes=tuple(notes))
            return pieces

    def _check_open(self) -> None:
        if self._finished:
            raise BadValueError(
                "the stream has finished: make a new StreamReceiver for the next one"
            )

    def _reach(self, burst: Burst) -> int:
        """The index up to which a sync word may belong to a burst that begins in this preamble."""
        return 2 * burst.preamble_end - burst.start

    def _is_settled(self, burst: Burst) -> bool:
        """Whether it is known to be no false start."""
        return burst.proven or self._search.has_passed(self._reach(burst))

    def _push(self, samples: Samples, last: bool, flush: bool) -> list[Piece]:
        self._count += len(samples)
        pieces: list[Piece] = []
        fresh: Samples | None = samples  # What the burst has yet to see.
        while True:
            since, until = 0, None
            if (burst := self._burst) is not None:
                if fresh is not None:
                    pieces += self._numbered(burst.push(fresh, last, flush))
                since, until = burst.doubtful
                until = None if last else until
                if not self._every_burst:
                    if burst.foreign and burst.done:
                        raise self._explained(burst.foreign)
                    if self._is_settled(burst):
                        return pieces
                    until = self._reach(burst) if until is None else min(until, self._reach(burst))
            found = self._search.push(samples, last, since, until)
            for reason in [] if self._every_burst or burst else self._search.skipped:
                if not isinstance(reason, SyncError):
                    raise self._explained(reason)
            if found is None:
                if burst is None:
                    self._reader.watch(samples)
                    self._chain.passed_over(samples, last)
                return pieces
            lock, samples = found
            following, fresh = self._chain.burst(lock, samples, self._count - len(samples))
            if burst and not burst.proven and following.start < burst.preamble_end:
                self._search.skip(burst.foreign or false_start(burst.start))
            elif burst and not self._every_burst:
                fresh = None
                continue
            elif burst:
                pieces += [] if flush else self._numbered(burst.push(samples[:0], False, True))
                self._close(following.start)
            self._burst = following

    def _numbered(self, pieces: list[Piece]) -> list[Piece]:
        for piece in pieces:
            piece.burst = len(self._reports)
        self._datatype_is_right |= bool(pieces)
        return pieces

    def _close(self, end: int | None) -> None:
        if self._burst is None:
            return
        if self._burst.foreign:
            self._search.skip(self._burst.foreign)
        else:
            self._reports.append(self._burst.report(end))
            self._datatype_is_right |= bool(self._burst.antenna_notes())

    def _explained(self, error: BadValueError, cause: str | None = None) -> BadValueError:
        doubt = cause or self._doubt()
        return error if doubt is None else type(error)(f"{error}. Likely cause: {doubt}")
