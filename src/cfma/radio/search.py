"""The search for preambles in a stream, whatever the signal.

A cheap test picks blocks, and only those are examined. It correlates each block of 64 symbols with
the one 256 later, which finds a sync word's repeat at any gain, phase, frequency and DC offset.
Every decision is made on a window at a fixed place in the stream, so the size of the chunks cannot
change it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfma._core import radio as core
from cfma._util import BadValueError
from cfma.radio.recordings import Samples

Found = TypeVar("Found")
# Takes a preamble with trial lengths for some users, samples and the index of their first, and
# those users. Gives the lengths that their first frames show.
Rehearsal = Callable[[Found, Samples, int, Sequence[int]], dict[int, int]]

# A sync word comes again after LAG samples. That is sought over _SUMMED blocks: so many whole ones
# lie in a lag, wherever it starts.
LAG = 256
LAG_BLOCKS = LAG // core.BLOCK
_SUMMED = LAG_BLOCKS - 1
REPEAT_REACH = 2 * LAG + (_SUMMED - 1) * core.BLOCK
REPEAT_THRESHOLD = 0.25  # Noise passes it once in e^12 blocks; a preamble at 0 dB gives 0.5.
_JUMP = 10  # In energy, from one block to the next.
_MAX_SKIPPED = 10


class SyncError(BadValueError):
    """A recording holds no preamble that can be read. It is a ``ValueError``.

    Examples:
        >>> import cfma, numpy as np
        >>> stream = cfma.radio.StreamReceiver(cfma.design([1], [1], snr_db=20, n=64))
        >>> stream.feed(np.zeros(9000, complex))
        []
        >>> stream.finish()
        Traceback (most recent call last):
        cfma.radio.SyncError: no preamble in 9000 samples: ...
    """

    __module__ = "cfma.radio"


def foreign_link(found: bytes, wanted: bytes) -> BadValueError:
    """The error for a preamble with the start of another fingerprint."""
    return BadValueError(
        f"the recording was made with another link: its fingerprint starts {found.hex()}, "
        f"and this link's starts {wanted.hex()}"
    )


def unreadable(start: int) -> SyncError:
    """The error for a sync word whose lengths fail their checks."""
    return SyncError(f"the preamble at sample {start} is too damaged or too noisy to read")


def false_start(start: int) -> SyncError:
    """The error for a preamble inside which another begins."""
    return SyncError(f"the transmission at sample {start} broke off inside its preamble")


def cut_short(start: int) -> SyncError:
    """The error for a sync word too near the end."""
    return SyncError(f"the recording is truncated inside the preamble at sample {start}")


def repeats(samples: Samples, backend: str) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    """Look in each block of one channel for the two signs of a sync word.

    Returns:
        Its correlation, up to 1, with the samples a lag later, whose size is blind to gain, phase
        and frequency. And whether its energy jumps: damage may hide the repeat, but shows itself.
    """
    with np.errstate(all="ignore"):
        energy, re, im = core.correlate_blocks(samples, backend).astype(np.float64).T
        count = max(len(energy) - LAG_BLOCKS - _SUMMED + 1, 0)
        each = (re + 1j * im)[:-LAG_BLOCKS] / np.sqrt(energy[:-LAG_BLOCKS] * energy[LAG_BLOCKS:])
        each[~(np.abs(each) < 2)] = 0
        energy[~np.isfinite(energy)] = 0
        now, then = energy[:count], energy[2 : count + 2]  # The block between may hold the edge.
        jumps = (now > _JUMP * then) | (then > _JUMP * now)
    return np.sum([each[i : i + count] for i in range(_SUMMED)], 0) / _SUMMED, jumps


class Search(ABC, Generic[Found]):
    """The state of a search. All lengths count samples.

    Attributes:
        skipped: Why the first few preambles that were passed over could not be used.
        lost: How many were passed over because of damage, and not as those of another link.
    """

    def __init__(self, block: int, behind: int, ahead: int, hop: int, preamble: int) -> None:
        """A block is examined with what lies ``behind`` and ``ahead``, and then none for a hop."""
        self._block, self._ahead, self._hop = block, ahead, hop
        self._behind = -(-behind // block) * block  # So the held samples start with a block.
        self._preamble = preamble
        self._held: Samples | None = None
        self._origin = 0  # The index in the stream of the first held sample.
        self._next = 0  # Where the search goes on: a multiple of the block.
        self._passed = -math.inf  # The sync words up to this index have been dealt with.
        self.skipped: list[BadValueError] = []
        self.lost = 0

    def push(
        self, samples: Samples, last: bool, since: int = 0, until: int | None = None
    ) -> tuple[Found, Samples] | None:
        """Take samples, and look at the blocks from the index ``since`` up to ``until``.

        Returns:
            The next preamble, and the samples from `_origin` on, which must be pushed again.
        """
        self._next = max(self._next, since // self._block * self._block)
        held = self._kept(samples)
        end = len(held) if last else len(held) - self._ahead
        end = end if until is None else min(end, until - self._origin)
        place = self._next - self._origin
        if place < end:
            for block in self._triggers(held, place, end):
                while place <= block < end:
                    passed = self._passed
                    try:
                        found = self._examine(held, block)
                    except BadValueError as error:
                        self.skip(error)
                        continue
                    if found is not None:
                        self._held, self._next = None, self._origin + block
                        return found, held
                    if passed == self._passed:
                        place = (block + self._hop) // self._block * self._block
            place = max(place, -(-end // self._block) * self._block)
        self._next = self._origin + place
        self._held = held
        self._held = self._kept(held[:0]).copy()
        return None

    def has_passed(self, index: int) -> bool:
        """Whether all blocks before an index have been looked at."""
        return self._next >= index

    def skip(self, reason: BadValueError) -> None:
        """Record a preamble that is of no use."""
        self.lost += isinstance(reason, SyncError)
        if len(self.skipped) < _MAX_SKIPPED:
            self.skipped.append(reason.with_traceback(None))

    def failure(self, count: int) -> BadValueError:
        """Say why ``count`` samples gave no burst."""
        if count == 0:
            return BadValueError("the recording is empty")
        if self.skipped:
            return min(self.skipped, key=lambda reason: isinstance(reason, SyncError))
        if count < self._preamble:
            return SyncError(
                f"the recording is truncated: its {count} samples are too few for a preamble"
            )
        return SyncError(
            f"no preamble in {count} samples: the recording holds only noise or another signal, "
            "begins after the transmission does, or has another datatype"
        )

    def _kept(self, samples: Samples) -> Samples:
        """Join the held samples and new ones, without those that no window will reach."""
        parts = []
        for part in ([] if self._held is None else [self._held]) + [samples]:
            dropped = min(max(self._next - self._behind - self._origin, 0), len(part))
            self._origin += dropped
            parts += [part[dropped:]] if dropped < len(part) else []
        return np.concatenate(parts) if len(parts) > 1 else parts[0] if parts else samples[:0]

    @abstractmethod
    def _triggers(self, held: Samples, place: int, end: int) -> Iterator[int]:
        """Give the starts of the blocks worth examining, in order, from ``place`` to ``end``."""

    @abstractmethod
    def _examine(self, held: Samples, block: int) -> Found | None:
        """Read a preamble near a block, if there is one. Raise if it cannot be used.

        It moves `_passed` beyond any sync word that it finds. The block is then examined again,
        since a transmission may have broken off just before another began.
        """
