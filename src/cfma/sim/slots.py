"""Sweeps over whole slots, whose counts depend on the seed alone."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import MAX_POINTS, MAX_SEED, BadValueError
from cfma.link import Link
from cfma.ofdm import SlotReceiver, grid_of
from cfma.sim.rule import checked_count
from cfma.sim.slots_trial import COUNTED, SlotCounts, SlotTrial
from cfma.sim.workers import Task, Workers, open_workers

MAX_SLOTS = 10**12
MAX_TRANSMISSIONS = 32
MAX_ADC_BITS = 16


@dataclass(frozen=True)
class SlotPoint:
    """The counts of a sweep over slots at one SNR. Each tuple has an entry for each user.

    Attributes:
        snr_db: 10·log10 P for each user, with noise of variance 1 on each subcarrier.
        payload_bits: The bits in a frame, without its CRC.
        slot_s: The length of a slot in seconds.
        frames: The frames that were sent, each counted once.
        transmissions: The slots that those frames took.
        first_errors: The frames that did not arrive in their first transmission.
        errors: The frames that never arrived.
        undetected: Those of ``errors`` that passed the CRC with a wrong bit.
    """

    snr_db: float
    payload_bits: tuple[int, ...]
    slot_s: float
    frames: tuple[int, ...]
    transmissions: tuple[int, ...]
    first_errors: tuple[int, ...]
    errors: tuple[int, ...]
    undetected: tuple[int, ...]

    @property
    def user_fer(self) -> tuple[float, ...]:
        """The share of each user's frames that never arrived."""
        return tuple(np.divide(self.errors, self.frames).tolist())

    @property
    def user_first_fer(self) -> tuple[float, ...]:
        """The share that did not arrive in their first transmission."""
        return tuple(np.divide(self.first_errors, self.frames).tolist())

    @property
    def user_throughput(self) -> tuple[float, ...]:
        """Each user's payload bits that arrive in a second."""
        arrived = np.subtract(self.frames, self.errors) / self.transmissions
        return tuple((arrived * self.payload_bits / self.slot_s).tolist())

    @property
    def throughput(self) -> float:
        """The bits a second of all users together."""
        return math.fsum(self.user_throughput)

    @property
    def throughput_share(self) -> float:
        """`throughput` over what it would be if every transmission arrived."""
        return self.throughput * self.slot_s / sum(self.payload_bits)


class _SlotsInterrupted(KeyboardInterrupt):
    def __init__(self, points: tuple[SlotPoint, ...]) -> None:
        super().__init__("the counts so far are in this exception's .points")
        self.points = points


def simulate_slots(
    link: Link,
    snr_db: ArrayLike | None = None,
    *,
    slots: int = 1000,
    transmissions: int = 1,
    adc_bits: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> tuple[SlotPoint, ...]:
    """Measure each user's error rate and the throughput, with the receiver of `cfma.ofdm`.

    Every user always has data. Each slot meets a new draw of the link's channel, and a user learns
    at once and without error whether its frame arrived. The counts are the same for any workers and
    back end.

    Args:
        link: A link whose channel has a `cfma.Grid` with pilot symbols.
        snr_db: One SNR or up to 1000. By default, the link's own.
        slots: The slots for each SNR. With retransmissions it is rounded up to a multiple of four
            times ``transmissions``, and the frames that have started by then are finished.
        transmissions: How often a frame is sent before its user gives up, from 1 to 32.
        adc_bits: Puts an ADC of 1 to 16 bits on the time samples of each antenna, behind a gain
            control that knows the slot's power.
        seed: Seeds the bits, the frame numbers, the gains and the noise.
        workers: Local threads; by default one for each core that the process may use.
        progress: Show how far the sweep is on standard error.

    Returns:
        A point for each SNR, in the order given.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the counts so far as its ``points``.

    Examples:
        >>> import cfma
        >>> channel = cfma.TDL("A30", users=2, antennas=4, grid=cfma.Grid(subcarriers=12))
        >>> link = cfma.design(channel, rates=2, snr_db=10)
        >>> low, high = cfma.sim.simulate_slots(link, [0, 30], slots=160, transmissions=4)
        >>> low.throughput_share < 0.7, high.throughput, high.user_fer
        (True, 1056000.0, (0.0, 0.0))
    """
    grid, sizes = grid_of(link), SlotReceiver(link).payload_bits
    snrs = _util.real_array("snr_db", link.snr_db if snr_db is None else snr_db)
    if snrs.ndim > 1 or not 1 <= snrs.size <= MAX_POINTS:
        raise BadValueError(
            f"snr_db has shape {snrs.shape}; it must be a number or a list of 1 to {MAX_POINTS}"
        )
    slots = checked_count("slots", slots, MAX_SLOTS)
    options = (
        _util.integer("transmissions", transmissions, 1, MAX_TRANSMISSIONS),
        None if adc_bits is None else _util.integer("adc_bits", adc_bits, 1, MAX_ADC_BITS),
        _util.integer("seed", seed, 0, MAX_SEED),
    )
    links = [link.at(snr_db=round(snr, 6)) for snr in snrs.ravel().tolist()]
    points: dict[int, SlotPoint] = {}
    try:
        with open_workers(workers, None, math.inf) as pool, _util.progress_line(progress) as show:
            for index, own in enumerate(links):
                trial = SlotTrial(own, grid, *options)
                for done, counts in _totals(pool, trial, -(-slots // trial.rounds)):
                    rows = map(tuple, counts.tolist())
                    points[index] = SlotPoint(own.snr_db, sizes, grid.duration_s, *rows)
                    show(f"{own.snr_db:g} dB", done, f"point {index + 1} of {len(links)}")
    except KeyboardInterrupt:
        raise _SlotsInterrupted(tuple(points.values())) from None
    return tuple(points.values())


def _totals(pool: Workers, trial: SlotTrial, cells: int) -> Iterator[tuple[float, SlotCounts]]:
    """The share that is done and the counts so far, after each task."""
    total = np.zeros((COUNTED, trial.link.users), np.int64)
    tasks: deque[tuple[int, Task]] = deque()
    handed_out, batches = 0, 1
    job: Any = trial
    try:
        while tasks or handed_out < cells:
            while len(tasks) < 2 * pool.slots() and handed_out < cells:
                end = min(handed_out + batches * trial.batch, cells)
                tasks.append((end, pool.submit(job, handed_out, end)))
                handed_out = end
            if outcome := pool.wait(tasks[0][1], 0.25):
                counted, seconds = outcome
                batches = max(int(pool.task_seconds * len(counted) / max(seconds, 1e-3)), 1)
                total += np.array(counted).sum(axis=0)
                yield tasks.popleft()[0] / cells, total
    finally:
        pool.cancel(task for _, task in tasks)
