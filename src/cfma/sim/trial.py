"""Batches of frames at one SNR: bits, transmitters, channel, receivers and counting.

A batch's codewords cross the channel ``reuse`` times, and each crossing of a codeword is a frame.
Frames are numbered codeword by codeword, so all but the last codeword of a point count in full.
"""

import math
import threading
import time
from dataclasses import dataclass, replace
from itertools import zip_longest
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
    frame_errors: int
    error_pairs: int
    user_frame_errors: list[int]
    user_bit_errors: list[int]
    stage_errors: list[int]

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
        self.link = setup.link.at(snr_db=round(snr_db, 6))
        self.key = snr_key(snr_db)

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
        return [self.setup.receiver(self.link, i) for i in range(len(self.link.receivers))]

    def bit_generator(self, number: int, crossing: int = 0) -> np.random.PCG64:
        """The source of a batch's bits and first crossing, or of a later crossing."""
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
        expected = [side.expected(sent.messages, packed=True) for side in self.link.receivers]
        wrong_bits = np.zeros((medium.batch, reuse, len(expected[0])), np.int64)
        stage_errors = [0] * medium.stages
        for crossing in range(min(reuse, part.stop)):
            if crossing:
                rng = np.random.Generator(self.bit_generator(number, crossing))
            heard = self.through_radio(self.hear(sent, rng), rng)
            wrong_bits[:, crossing] = _wrong_bits(receivers, heard, sent.first_frame, expected)
            lost = np.flatnonzero(wrong_bits[:, crossing].any(axis=1))
            frames = lost * reuse + crossing
            if (lost := lost[(part.start <= frames) & (frames < part.stop)]).size:
                finder.add(
                    stage_errors, lost, heard, sent.first_frame, sent.messages, sent.interference
                )
        wrong = wrong_bits.any(axis=2)
        pairs = wrong * (wrong.cumsum(axis=1) - 1)  # With the earlier crossings of its codeword.
        counted = wrong_bits.reshape(self.batch, -1)[part]
        return Counts(
            part.stop - part.start,
            int(wrong.ravel()[part].sum()),
            int(pairs.ravel()[part].sum()),
            np.count_nonzero(counted, axis=0).tolist(),
            counted.sum(axis=0).tolist(),
            stage_errors,
        )

    def through_radio(self, heard: Heard, rng: np.random.Generator) -> Heard:
        if (radio := self.setup.radio) is None:
            return heard
        sides = zip(self.link.receivers, heard.samples, strict=True)
        counts = [radio.recover(side, radio.capture(side, y, rng), len(y)) for side, y in sides]
        return heard._replace(samples=counts)


def _wrong_bits(
    receivers: list[Receiver], heard: Heard, first_frame: int, expected: list[tuple[Bits, ...]]
) -> NDArray[np.int64]:
    """``(frames, users)`` counts. With several receivers, a bit is wrong if any has it wrong."""
    flipped: list[Bits] = []
    for receiver, y, wanted in zip(receivers, heard.samples, expected, strict=True):
        decoded = receiver.decode(y, first_frame, packed=True, **heard.told()).bits
        own = map(np.bitwise_xor, decoded, wanted)
        flipped = [new if old is None else new | old for new, old in zip_longest(own, flipped)]
    counts = np.zeros((len(flipped[0]), len(flipped)), np.int64)
    for k, bits in enumerate(flipped):
        words = bits if bits.shape[1] % 8 else bits.view(np.uint64)
        if words.max(initial=0):
            counts[:, k] = np.bitwise_count(words).sum(axis=1)
    return counts
