"""Batches of frames at one SNR: bits, transmitters, channel, receivers and counting."""

import math
import threading
import time
from dataclasses import replace
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfma._util import AnyArray, Bits
from cfma.channel import Samples, random_bits
from cfma.link import Receiver, Transmitter, channels_of
from cfma.sim.results import NOT_RUN, Point, snr_key
from cfma.sim.setup import Setup


class Counts(NamedTuple):
    """What one batch adds to a point."""

    frames: int
    frame_errors: int = 0
    user_frame_errors: tuple[int, ...] = ()
    user_bit_errors: tuple[int, ...] = ()
    stage_errors: tuple[int, ...] = ()

    def added_to(self, point: Point) -> Point:
        if not self.frame_errors:
            return replace(point, frames=point.frames + self.frames)
        return replace(
            point,
            frames=point.frames + self.frames,
            frame_errors=point.frame_errors + self.frame_errors,
            user_frame_errors=tuple(map(add, point.user_frame_errors, self.user_frame_errors)),
            user_bit_errors=tuple(map(add, point.user_bit_errors, self.user_bit_errors)),
            stage_errors=tuple(map(add, point.stage_errors, self.stage_errors)),
        )


Outcome = tuple[list[Counts], float]  # The counts of each batch, and the seconds taken.


class Batch(NamedTuple):
    """Frames as they were sent and heard. ``rng`` goes on to serve the radio."""

    first_frame: int
    messages: list[Bits]
    interference: list[Samples] | None
    heard: list[AnyArray]
    state: dict[str, Any]  # On a complex link, ``h`` and ``noise_var`` for ``decode``.
    rng: np.random.Generator

    def state_of(self, frames: Any) -> dict[str, Any]:
        """``state`` for some of the frames, by any index."""
        return self.state and self.state | {"h": self.state["h"][frames]}


class Trial:
    """One point of a sweep. Each batch is a function of the seed, the SNR and its own number."""

    def __init__(self, setup: Setup, snr_db: float) -> None:
        self.setup = setup
        self.batch = setup.batch
        self.link = setup.link.at(snr_db=round(snr_db, 6))
        self.key = snr_key(snr_db)
        link = self.link
        self.stages = (
            link.users
            if link.is_complex
            else max(len(side.coefficients) for side in link.receivers)
        )

    def empty_point(self) -> Point:
        link = self.link
        blank = [np.zeros((1, bits), np.uint8) for bits in link.message_bits]
        widths = [bits.shape[-1] for bits in link.receivers[0].expected(blank)]
        if link.channel_model is None:  # N0 is twice the variance of a real sample's noise.
            received = min(each.strength for each in channels_of(link)) * link.power / 2
        else:
            received = link.channel_model.mean_gains.sum() / link.antennas * link.power
        return Point(
            snr_db=self.key / 1e6,
            ebn0_db=10 * math.log10(received / sum(link.rates)),
            predicted_fer=link.fer,
            frame_bits=sum(widths),
            frames=0,
            frame_errors=0,
            user_frame_errors=(0,) * len(widths),
            user_bit_errors=(0,) * len(widths),
            stage_errors=(0,) * self.stages,
            stop=NOT_RUN,
            seconds=0.0,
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
        link = self.link
        transmitters = self.transmitters()
        receivers = [self.setup.receiver(link, i) for i in range(len(link.receivers))]
        counted = []
        for number in range(start // self.batch, -(-end // self.batch)):
            if cancelled and cancelled.is_set():
                break
            first = number * self.batch
            part = slice(max(start - first, 0), min(end - first, self.batch))
            counted.append(
                self._count(self.send(number, self.batch, transmitters), receivers, part)
            )
        return counted, time.perf_counter() - began

    def transmitters(self) -> list[Transmitter]:
        return [self.link.transmitter(k) for k in range(self.link.users)]

    def send(
        self,
        number: int,
        frames: int,
        transmitters: list[Transmitter],
        first_frame: int | None = None,
        amplitude: float = 1.0,
        generator: type[np.random.Generator] = np.random.Generator,
    ) -> Batch:
        """Draw a batch's bits, and take them through the transmitters and the channel."""
        link = self.link
        words = np.array([self.setup.seed, self.key % 2**64, number], np.uint64).view(np.uint32)
        rng = generator(np.random.PCG64(np.random.SeedSequence(words)))
        if first_frame is None:  # Each seed and point gets a dither of its own.
            first_frame = rng.bit_generator.random_raw() >> 2
        messages = [random_bits(rng, frames, bits) for bits in link.message_bits]
        known = None
        if link.interference is not None:
            known = channels_of(link)[0].draw_interference((frames, link.n), rng)
        x = [
            transmitter.encode(messages[k], first_frame, known[k] if known else None, packed=True)
            for k, transmitter in enumerate(transmitters)
        ]
        if amplitude != 1:
            x = [amplitude * each for each in x]
        return Batch(first_frame, messages, known, *self.setup.receive(link, x, known, rng), rng)

    def _count(self, batch: Batch, receivers: list[Receiver], part: slice) -> Counts:
        """Decode a batch. With several receivers, a bit is wrong if any of them has it wrong."""
        radio = self.setup.radio
        wrong: list[Bits] = []
        inputs = []
        for side, receiver, y in zip(self.link.receivers, receivers, batch.heard, strict=True):
            if radio is not None:
                y = radio.recover(side, radio.capture(side, y, batch.rng), len(y))
            inputs.append(y)
            decoded = receiver.decode(y, batch.first_frame, packed=True, **batch.state).bits
            expected = side.expected(batch.messages, packed=True)
            for k, (got, sent) in enumerate(zip(decoded, expected, strict=True)):
                if k == len(wrong):
                    wrong.append(got[part] ^ sent[part])
                else:
                    wrong[k] |= got[part] ^ sent[part]
        hit = np.array([bits.max(axis=1, initial=0) for bits in wrong]) != 0
        frames = np.flatnonzero(hit.any(axis=0))
        if not frames.size:
            return Counts(part.stop - part.start)
        return Counts(
            part.stop - part.start,
            frames.size,
            tuple(hit.sum(axis=1).tolist()),
            tuple(int(np.bitwise_count(bits[frames]).sum()) for bits in wrong),
            self._first_failures(batch, receivers, inputs, frames + part.start),
        )

    def _first_failures(
        self,
        batch: Batch,
        receivers: list[Receiver],
        inputs: list[AnyArray],
        frames: NDArray[np.intp],
    ) -> tuple[int, ...]:
        messages = [
            np.unpackbits(packed[frames], axis=1, count=bits)
            for packed, bits in zip(batch.messages, self.link.message_bits, strict=True)
        ]
        known = [s[frames] for s in batch.interference] if batch.interference else None
        first = np.full(frames.size, self.stages)
        for receiver, y in zip(receivers, inputs, strict=True):
            found = receiver.first_wrong_stage(
                y[frames], messages, batch.first_frame + frames, known, **batch.state_of(frames)
            )
            first = np.where(found >= 0, np.minimum(first, found), first)
        return tuple(np.bincount(first, minlength=self.stages)[: self.stages].tolist())
