"""Batches of frames at one SNR: bits, transmitters, channel, receivers and counting.

A batch's codewords cross the channel ``reuse`` times, and each crossing of a codeword is a frame.
Frames are numbered codeword by codeword, so all but the last codeword of a point count in full.
"""

import functools
import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import AnyArray, Bits
from cfma.channel import Samples, random_bits
from cfma.link import Receiver, Transmitter
from cfma.sim.medium import Heard
from cfma.sim.results import NOT_RUN, Point, snr_key
from cfma.sim.setup import Setup
from cfma.sim.stages import StageFinder


@dataclass
class Counts:
    """What one batch adds to a point."""

    frames: int
    stage_errors: list[int]
    frame_errors: int = 0
    error_pairs: int = 0
    user_frame_errors: list[int] = field(default_factory=list)
    user_bit_errors: list[int] = field(default_factory=list)

    def added_to(self, point: Point) -> Point:
        if not self.frame_errors:
            return replace(point, frames=point.frames + self.frames)
        return replace(
            point,
            frames=point.frames + self.frames,
            frame_errors=point.frame_errors + self.frame_errors,
            error_pairs=point.error_pairs + self.error_pairs,
            user_frame_errors=_sums(point.user_frame_errors, self.user_frame_errors),
            user_bit_errors=_sums(point.user_bit_errors, self.user_bit_errors),
            stage_errors=_sums(point.stage_errors, self.stage_errors),
        )


def _sums(old: tuple[int, ...], new: list[int]) -> tuple[int, ...]:
    return tuple(a + b for a, b in zip(old, new, strict=True))


Outcome = tuple[list[Counts], float]  # The counts of each batch, and the seconds taken.


class Sent(NamedTuple):
    """A batch as it leaves the transmitters."""

    first_frame: int
    messages: list[Bits]
    interference: list[Samples] | None
    x: list[AnyArray]


class Trial:
    """One point of a sweep. Each batch is a function of the seed, the SNR and its own number."""

    def __init__(self, setup: Setup, snr_db: float) -> None:
        self.setup = setup
        self.batch = setup.batch
        self.is_self_contained = setup.channel is None  # It calls no function of the user's.
        self.link = setup.link.at(snr_db=round(snr_db, 6))
        self.key = snr_key(snr_db)
        self._sides = self.link.receivers

    def empty_point(self) -> Point:
        link, medium = self.link, self.setup.medium
        blank = [np.zeros((1, bits), np.uint8) for bits in link.message_bits]
        widths = [bits.shape[-1] for bits in link.receivers[0].expected(blank)]
        return Point(
            snr_db=self.key / 1e6,
            ebn0_db=10 * math.log10(medium.strength * link.power / sum(link.rates)),
            predicted_fer=link.fer,
            frame_bits=sum(widths),
            frames=0,
            frame_errors=0,
            user_frame_errors=(0,) * len(widths),
            user_bit_errors=(0,) * len(widths),
            stage_errors=(0,) * medium.stages,
            stop=NOT_RUN,
            seconds=0.0,
            reuse=self.setup.reuse,
        )

    def run(self, start: int, end: int, cancelled: threading.Event | None = None) -> Outcome:
        """Count the errors in frames ``start`` to ``end``, batch by batch, and time it.

        A batch is drawn whole even where only a part of it counts, so a frame is the same
        wherever a run starts or ends.
        """
        began = time.perf_counter()
        # Once glibc has seen a block this large freed, it keeps freed memory for the next batch.
        # Otherwise each batch faults its pages in again, which takes a third of the time.
        np.empty(30 << 20, np.uint8)
        transmitters, receivers = self.transmitters(), self.receivers()
        finder = StageFinder(receivers, self.link.message_bits, self.setup.medium.batch)
        counted = []
        for number in range(start // self.batch, -(-end // self.batch)):
            if cancelled and cancelled.is_set():
                break
            first = number * self.batch
            part = slice(max(start - first, 0), min(end - first, self.batch))
            counted.append(self._count(number, part, transmitters, receivers, finder))
        finder.flush()
        return counted, time.perf_counter() - began

    def transmitters(self) -> list[Transmitter]:
        return [self.link.transmitter(k) for k in range(self.link.users)]

    def receivers(self) -> list[Receiver]:
        return [self.setup.receiver(self.link, i) for i in range(len(self._sides))]

    def bit_generator(self, number: int, crossing: int = 0) -> np.random.PCG64:
        """The random source of a batch's bits and first channel draw, or of a reuse's draw."""
        seed = [self.setup.seed, self.key % 2**64, number, *[crossing] * (crossing > 0)]
        return np.random.PCG64(np.random.SeedSequence(np.array(seed, np.uint64).view(np.uint32)))

    def send(
        self,
        frames: int,
        transmitters: list[Transmitter],
        rng: np.random.Generator,
        first_frame: int | None = None,
    ) -> Sent:
        """Draw a batch's bits, and take them through the transmitters."""
        if first_frame is None:  # Each seed and point gets a dither of its own.
            first_frame = rng.bit_generator.random_raw() >> 2
        messages = [random_bits(rng, frames, bits) for bits in self.link.message_bits]
        known = self.setup.medium.draw_interference(frames, rng)
        x = [
            transmitter.encode(messages[k], first_frame, known[k] if known else None, packed=True)
            for k, transmitter in enumerate(transmitters)
        ]
        return Sent(first_frame, messages, known, x)

    def hear(self, sent: Sent, rng: np.random.Generator) -> Heard:
        """Take a batch through the channel."""
        x, known = sent.x, sent.interference
        if self.setup.channel is not None:  # It may write to its arguments.
            x, known = [own.copy() for own in x], known and [own.copy() for own in known]
        return self.setup.medium.carry(x, known, self.link.power, rng)

    def _count(
        self,
        number: int,
        part: slice,
        transmitters: list[Transmitter],
        receivers: list[Receiver],
        finder: StageFinder,
    ) -> Counts:
        """Run a batch, and count some of its frames. ``finder`` fills in the stages later."""
        medium, reuse = self.setup.medium, self.setup.reuse
        rng = np.random.Generator(self.bit_generator(number))
        sent = self.send(medium.batch, transmitters, rng)
        expected = self._expected(sent.messages)
        counts = Counts(part.stop - part.start, stage_errors=[0] * medium.stages)
        wrong_bits, earlier = [], np.zeros(medium.batch, np.intp)  # Each codeword's wrong frames.
        for crossing in range(min(reuse, part.stop)):
            if crossing:
                rng = np.random.Generator(self.bit_generator(number, crossing))
            heard = self.through_radio(self.hear(sent, rng), rng)
            lost, bits = _wrong_bits(receivers, heard, sent.first_frame, expected)
            if not lost.size:
                continue
            frames = lost * reuse + crossing
            counted = (part.start <= frames) & (frames < part.stop)
            counts.error_pairs += int(earlier[lost[counted]].sum())
            earlier[lost] += 1
            if (lost := lost[counted]).size:
                wrong_bits.append(bits[counted])
                finder.add(
                    counts.stage_errors,
                    lost,
                    heard,
                    sent.first_frame,
                    sent.messages,
                    sent.interference,
                )
        if wrong_bits:
            by_user = np.concatenate(wrong_bits)
            counts.frame_errors = len(by_user)
            counts.user_frame_errors = (by_user > 0).sum(axis=0).tolist()
            counts.user_bit_errors = by_user.sum(axis=0).tolist()
        return counts

    def _expected(self, messages: list[Bits]) -> list[Sequence[Bits]]:
        """What each receiver should decode."""
        return [
            side.expected(messages, packed=True) if side.is_relay else messages
            for side in self._sides
        ]

    def through_radio(self, heard: Heard, rng: np.random.Generator) -> Heard:
        if (radio := self.setup.radio) is None:
            return heard
        sides = zip(self._sides, heard.samples, strict=True)
        counts = [radio.recover(side, radio.capture(side, y, rng), len(y)) for side, y in sides]
        return heard._replace(samples=counts)


def _wrong_bits(
    receivers: list[Receiver], heard: Heard, first_frame: int, expected: list[Sequence[Bits]]
) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """The wrong frames, and each user's wrong bits in them.

    With several receivers, a bit is wrong if any of them has it wrong.
    """
    keywords = heard.told()
    pairs = [
        list(zip(receiver.decode(y, first_frame, True, **keywords).bits, wanted, strict=True))
        for receiver, y, wanted in zip(receivers, heard.samples, expected, strict=True)
    ]
    differ = [(_words(got) != _words(sent)).any(axis=1) for side in pairs for got, sent in side]
    lost = functools.reduce(np.bitwise_or, differ).nonzero()[0]
    counts = np.empty((len(lost), len(pairs[0])), np.int64)
    for k, own in enumerate(zip(*pairs, strict=True) if lost.size else ()):
        flipped = functools.reduce(np.bitwise_or, [got[lost] ^ sent[lost] for got, sent in own])
        counts[:, k] = np.bitwise_count(flipped).sum(axis=1)
    return lost, counts


def _words(packed: Bits) -> AnyArray:
    """The same bits in a form that is quicker to compare."""
    return packed if packed.shape[1] % 8 or not packed.size else packed.view(np.uint64)
