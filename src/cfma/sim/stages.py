"""Which stage failed first in each wrong frame of a sweep."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import AnyArray, Bits
from cfma.channel import Samples
from cfma.link import Receiver
from cfma.sim.medium import MIN_BATCH, Heard


class _Lost(NamedTuple):
    """Some wrong frames, and the count by stage that they belong to."""

    tally: list[int]
    numbers: AnyArray
    heard: Heard
    messages: list[Bits]
    interference: list[Samples]


class StageFinder:
    """Finds the stages for many batches at once, as tracing one frame costs as much as dozens."""

    def __init__(
        self, receivers: list[Receiver], message_bits: tuple[int, ...], batch: int
    ) -> None:
        self._receivers, self._message_bits = receivers, message_bits
        self._enough = min(batch, MIN_BATCH)
        self._waiting: list[_Lost] = []
        self._frames = 0

    def add(
        self,
        tally: list[int],
        frames: NDArray[np.intp],
        heard: Heard,
        first_frame: int,
        messages: list[Bits],
        interference: list[Samples] | None,
    ) -> None:
        """Have these frames of a batch counted in ``tally``, at the latest by `flush`."""
        own, known = [bits[frames] for bits in messages], [s[frames] for s in interference or []]
        gains = {name: value[frames] for name, value in heard.each_frame.items()}
        kept = Heard([y[frames] for y in heard.samples], gains, heard.all_frames)
        if self._waiting and _layout(kept) != _layout(self._waiting[0].heard):
            self.flush()
        self._waiting.append(_Lost(tally, first_frame + frames, kept, own, known))
        self._frames += len(frames)
        if self._frames >= self._enough:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        lost, self._waiting, self._frames = self._waiting, [], 0
        numbers = np.concatenate([each.numbers for each in lost])
        packed = zip(_joined(each.messages for each in lost), self._message_bits, strict=True)
        messages = [np.unpackbits(own, axis=1, count=bits) for own, bits in packed]
        known = _joined(each.interference for each in lost) or None
        like = lost[0].heard
        gains = _joined(each.heard.each_frame.values() for each in lost)
        told = Heard([], dict(zip(like.each_frame, gains, strict=True)), like.all_frames).told()
        stages = len(lost[0].tally)
        first = np.full(len(numbers), stages)
        inputs = _joined(each.heard.samples for each in lost)
        for receiver, y in zip(self._receivers, inputs, strict=True):
            found = receiver.first_wrong_stage(y, messages, numbers, known, **told)
            first = np.where(found >= 0, np.minimum(first, found), first)
        ends = np.cumsum([len(each.numbers) for each in lost])
        for each, own in zip(lost, np.split(first, ends[:-1]), strict=True):
            for stage, count in enumerate(np.bincount(own, minlength=stages)[:stages].tolist()):
                each.tally[stage] += count


def _joined(lists: Iterable[Iterable[AnyArray]]) -> list[AnyArray]:
    return [np.concatenate(arrays) for arrays in zip(*lists, strict=True)]


def _layout(heard: Heard) -> list[object]:
    """A caller's channel may change its precision or its runs from one call to the next."""
    return [(each.dtype, each.shape[1:]) for each in (*heard.samples, *heard.each_frame.values())]
