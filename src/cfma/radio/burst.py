"""One burst after its preamble: decoded frames in, checked bytes and a report out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, Bits
from cfma.radio.payload import FrameFormat
from cfma.radio.recordings import Samples, mirror
from cfma.radio.report import EstimateLog, Report, UserReport

BLOCK_FRAMES = 64  # The receiver decodes this many at once.
_PROOF_FRAMES = 256
# So many samples must share the highest or the lowest value for it to count as the ADC's limit.
_RAIL_SAMPLES = 4
_MENDED = "user {}'s part of the preamble is damaged; its frames' CRCs gave its file's length"
_MIRRORED = "the spectrum is mirrored, as when I and Q are swapped; it was decoded all the same"


class _PieceFields(NamedTuple):
    user: int
    offset: int
    data: bytes


class Piece(_PieceFields):
    """Bytes of a user's file, from ``offset`` on, that passed their CRC.

    It is the tuple ``(user, offset, data)``.

    Attributes:
        burst: Which burst's file, from 0.

    Examples:
        >>> from cfma.radio import Piece
        >>> piece = Piece(user=1, offset=188, data=b"abc")
        >>> tuple(piece), piece.burst
        ((1, 188, b'abc'), 0)
    """

    burst: int = 0


def clipped_fraction(extremes: Sequence[int], values: int) -> float:
    """The share of ``values`` at the ADC's limits, given how many are the lowest and highest."""
    return sum(count for count in extremes if count >= _RAIL_SAMPLES) / max(values, 1)


class Burst(ABC):
    """Checks a burst's frames. A subclass for each signal turns samples into them.

    Attributes:
        sizes: Each file's length; None for a user that is absent.
        foreign: The error to give if the preamble names another link. Each receiver of a link
            has its own fingerprint, so a frame that passes its CRC clears this.
        mended: The users whose lengths come from `rehearse`.
    """

    mended: Sequence[int] = ()

    def __init__(
        self,
        layout: FrameFormat,
        sizes: Sequence[int | None],
        mirrored: bool,
        foreign: BadValueError | None,
        backend: str,
    ) -> None:
        self.sizes, self.foreign = tuple(sizes), foreign
        self._format, self._mirrored, self._backend = layout, mirrored, backend
        self._counts = [layout.frames(user, size or 0) for user, size in enumerate(sizes)]
        self._total = max(self._counts)
        self._frame = 0
        self._good = 0  # The frames up to the last in which any user passed.
        self._failed: list[list[range]] = [[] for _ in sizes]
        self._pieces: list[Piece] = []
        self._rehearsed: list[Sequence[Bits]] | None = None
        self._history = EstimateLog(len(sizes))

    @property
    def done(self) -> bool:
        """Whether further samples would be ignored."""
        return self._frame >= (self._total if self.foreign is None else self._proof)

    @property
    def _proof(self) -> int:
        return min(self._total, _PROOF_FRAMES)

    @property
    def proven(self) -> bool:
        """Whether a frame has passed. Until then the preamble may be that of a false start."""
        return self._good > 0

    @property
    def preamble_end(self) -> int:
        """The index in the stream at which the preamble ends."""
        return self._place(0)

    @property
    def doubtful(self) -> tuple[int, int | None]:
        """The range of samples after the last good frame, in which another burst may have begun."""
        since = self._place(self._good) if self.proven else 0
        return since, None if self.done else self._place(self._frame) if self._frame else 0

    def push(self, samples: Samples, last: bool, flush: bool) -> list[Piece]:
        """Take the next samples. Without ``flush``, a few frames may wait to fill a block."""
        if not self.done:
            self._take(mirror(samples) if self._mirrored else samples, last, flush)
        pieces, self._pieces = self._pieces, []
        return pieces

    def rehearse(self, samples: Samples, users: Sequence[int]) -> dict[int, int]:
        """Decode the first frames only to find the lengths of some users' files."""
        self._rehearsed = decoded = list[Sequence[Bits]]()
        self.push(samples, True, True)
        sizes = {
            user: self._format.size_from_frames(
                np.vstack([bits[user] for bits in decoded]), user, self._backend
            )
            for user in (users if decoded else ())
        }
        return {user: size for user, size in sizes.items() if size is not None}

    def report(self, end: int | None) -> Report:
        """Give up the frames that are left. ``end`` is the next burst's start, if there is one."""
        total, truncated = self._total, self._frame < self._total
        overtaken = end is not None and self._good < total and end < self._place(total - 1)
        self._give_up()
        far = max(total, _PROOF_FRAMES)
        self._history.first_sample = self._place(0)
        self._history.frame_length = (self._place(far) - self._place(0)) / far
        users = []
        for user, (size, frames) in enumerate(zip(self.sizes, self._counts, strict=True)):
            failed, payload = tuple(self._failed[user]), self._format.payloads[user]
            bad = tuple(range(r.start * payload, min(r.stop * payload, size or 0)) for r in failed)
            users.append(UserReport(size, frames, failed, bad, **self._user_estimates(user)))
        estimates = self._estimates()
        notes = [_MIRRORED] * self._mirrored + self.antenna_notes()
        notes += [_MENDED.format(user) for user in self.mended]
        return Report(
            tuple(users),
            truncated=overtaken or truncated,
            notes=(*notes, *estimates.pop("notes", ())),
            mirrored=self._mirrored,
            _history=self._history,
            **estimates,
        )

    def antenna_notes(self) -> list[str]:
        """Name each antenna that is at fault, and what is wrong with it."""
        return []

    def _stretches(self, frames: int, ends: Sequence[int]) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Cut the next frames where a user ends. Give each stretch's length and silent users."""
        stop = min(self._frame + frames, self._total)
        while self._frame < stop and not self.done:
            end = min([stop, *(end for end in ends if end > self._frame)])
            yield end - self._frame, tuple(k for k, e in enumerate(ends) if e <= self._frame)

    def _verdicts(self, bits: Sequence[Bits]) -> Iterator[tuple[int, Bits, NDArray[np.bool_]]]:
        """Give each user that has some of the next frames, those, and whether they pass."""
        for user, size in enumerate(self.sizes):
            rows = bits[user][: max(self._counts[user] - self._frame, 0)]
            if size and len(rows):
                computed = self._format.checksums(rows, user, size, self._frame, self._backend)
                yield user, rows, computed == self._format.checksum_field(rows, user)

    def _check(self, bits: Sequence[Bits]) -> None:
        """Sort the next frames of every user into runs that pass and runs that fail."""
        first = self._frame
        if self._rehearsed is not None:
            self._rehearsed.append(bits)
        for user, rows, good in self._verdicts(bits):
            size, payload = self.sizes[user] or 0, self._format.payloads[user]
            changes = (good[1:] != good[:-1]).nonzero()[0] + 1
            for start, stop in pairwise([0, *changes.tolist(), len(rows)]):
                if good[start]:
                    offset = (first + start) * payload
                    data = rows[start:stop, :payload].view(f"V{payload}").tobytes()
                    self._pieces.append(Piece(user, offset, data[: size - offset]))
                    self._good, self.foreign = max(self._good, first + stop), None
                else:
                    self._fail(user, first + start, first + stop)
        self._frame += len(bits[0])

    def _give_up(self) -> None:
        """Fail the frames that are left."""
        for user, frames in enumerate(self._counts):
            if self._frame < frames:
                self._fail(user, self._frame, frames)
        self._frame = max(self._frame, self._total)

    def _fail(self, user: int, start: int, stop: int) -> None:
        runs = self._failed[user]
        if runs and runs[-1].stop == start:
            start = runs.pop().start
        runs.append(range(start, stop))

    def _user_estimates(self, user: int) -> dict[str, Any]:
        """The fields of a `UserReport` that the front end measures."""
        return {}

    @property
    @abstractmethod
    def start(self) -> int:
        """The index at which the transmitters' first sample arrives."""

    @abstractmethod
    def _take(self, samples: Samples, last: bool, flush: bool) -> None:
        """Decode the frames that some more samples complete, and `_check` them."""

    @abstractmethod
    def _place(self, frame: int) -> int:
        """The index in the stream at which a frame starts, or a little before."""

    @abstractmethod
    def _estimates(self) -> dict[str, Any]:
        """The fields of a `Report` that the front end measures."""
