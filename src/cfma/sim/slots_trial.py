"""Batches of whole slots at one SNR: transmitters, channel, ADC, receiver and acknowledgements."""

import threading
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfma._util import AnyArray, Bits
from cfma.channel import TDL, Gains, Grid, random_bits, write_faded
from cfma.link import Link
from cfma.ofdm import SlotReceiver, SlotTransmitter, demodulate, modulate
from cfma.sim.results import snr_key

# For each user: its frames, their transmissions, the frames whose first transmission failed, those
# that never arrived, and those of them that passed the CRC with a wrong bit.
SlotCounts = NDArray[np.int64]
COUNTED = 5

_MAX_CELLS = 64
_BATCH_GAINS = 1 << 21


@dataclass(frozen=True)
class SlotTrial:
    """One point of a sweep over slots.

    A batch follows some cells through `rounds` slots. It is a function of the seed, the SNR and its
    first cell's number.
    """

    link: Link
    grid: Grid
    transmissions: int
    adc_bits: int | None
    seed: int

    is_self_contained = True  # So another process may run it.

    @property
    def rounds(self) -> int:
        return 1 if self.transmissions == 1 else 4 * self.transmissions

    @property
    def batch(self) -> int:
        """The cells of a batch."""
        gains = self.link.antennas * self.link.users * self.grid.symbols * self.grid.subcarriers
        return min(max(_BATCH_GAINS // gains, 1), _MAX_CELLS)

    def run(
        self, start: int, end: int, cancelled: threading.Event | None = None
    ) -> tuple[list[SlotCounts], float]:
        """Count what happens in the cells ``start`` to ``end``, batch by batch, and time it."""
        began, link = time.perf_counter(), self.link
        transmitters, receiver = (
            [SlotTransmitter(link, k) for k in range(link.users)],
            SlotReceiver(link),
        )
        counted = []
        for first in range(start, end, self.batch):
            if cancelled and cancelled.is_set():
                break
            words = np.array([self.seed, snr_key(link.snr_db) % 2**64, first], np.uint64)
            rng = np.random.default_rng(np.random.SeedSequence(words.view(np.uint32)))
            counted.append(self._count(min(self.batch, end - first), transmitters, receiver, rng))
        return counted, time.perf_counter() - began

    def _count(
        self,
        cells: int,
        transmitters: list[SlotTransmitter],
        receiver: SlotReceiver,
        rng: np.random.Generator,
    ) -> SlotCounts:
        """Count the frames that start within `rounds` slots, each to its end.

        Cutting them off at the last slot would favour those that need few transmissions.
        """
        users, sizes = len(transmitters), receiver.payload_bits
        numbers = rng.integers(0, 2**62, (users, cells))
        sent = np.zeros((users, cells), np.int64)
        payloads = [random_bits(rng, cells, size) for size in sizes]
        counts, out = np.zeros((COUNTED, users), np.int64), None
        for slot in range(self.rounds + self.transmissions - 1):
            is_counted = slot - sent < self.rounds
            if not is_counted.any():
                break
            grids = self._received(transmitters, payloads, numbers, rng)
            out = receiver.decode(grids, frame_numbers=numbers.T, earlier=out, packed=True)
            sent += 1
            right = out.ok & [(a == b).all(axis=1) for a, b in zip(out.bits, payloads, strict=True)]
            ends = out.ok | (sent == self.transmissions)
            events = ends, sent > 0, (sent == 1) & ~right, ends & ~right, out.ok & ~right
            counts += (np.array(events) & is_counted).sum(axis=-1)
            numbers += ends
            sent[ends] = 0
            for own, size, moves_on in zip(payloads, sizes, ends, strict=True):
                own[moves_on] = random_bits(rng, int(moves_on.sum()), size)
        return counts

    def _received(
        self,
        transmitters: list[SlotTransmitter],
        payloads: list[Bits],
        numbers: NDArray[np.int64],
        rng: np.random.Generator,
    ) -> AnyArray:
        grid, cells = self.grid, numbers.shape[1]
        x = [
            each.encode(bits, frame_numbers=own, packed=True).reshape(cells, -1)
            for each, bits, own in zip(transmitters, payloads, numbers, strict=True)
        ]
        h = self._gains(cells, rng)
        y = np.empty((cells, self.link.antennas, grid.symbols * grid.subcarriers), np.complex64)
        write_faded(y, x, h.reshape(*h.shape[:3], -1), rng)
        grids = y.reshape(cells, -1, grid.symbols, grid.subcarriers)
        if self.adc_bits is None:
            return grids
        return demodulate(_converted(modulate(grids, grid), self.adc_bits), grid)

    def _gains(self, cells: int, rng: np.random.Generator) -> Gains:
        """``(cells, antennas, users, symbols, subcarriers)``."""
        channel, grid = self.link.channel_model, self.grid
        assert channel is not None
        if isinstance(channel, TDL):
            return channel._sample_slots(cells, rng)
        # Sampled gains cover the data alone, so a pilot symbol takes those of the nearest.
        data, h = np.array(grid.data_symbols), channel.sample(cells, rng)
        nearest = np.abs(np.arange(grid.symbols)[:, None] - data).argmin(axis=1)
        samples = nearest[:, None] + len(data) * np.arange(grid.subcarriers)
        return np.asarray(h.take(samples // (grid.n // h.shape[-1]), axis=-1))


def _converted(samples: AnyArray, bits: int) -> AnyArray:
    """Each antenna's slot through an ADC with even steps, behind a perfect gain control."""
    parts = samples.view(samples.real.dtype)
    rms = np.sqrt(np.square(parts).mean(axis=-1, keepdims=True, dtype=np.float64))
    top = 2 ** (bits - 1)
    full_scale = 1.3 + bits / 3  # In rms: about the best for a Gaussian signal.
    step = (rms * full_scale / top).astype(parts.dtype)
    return np.asarray((np.floor(parts / step).clip(-top, top - 1) + 0.5) * step).view(samples.dtype)
