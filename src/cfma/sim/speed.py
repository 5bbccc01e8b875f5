"""How fast a link's receiver runs on this machine."""

import functools
import itertools
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import _util
from cfma._util import AnyArray, resolve_backend
from cfma.link import Link, Receiver
from cfma.sim.setup import Radio, Setup
from cfma.sim.trial import Trial

CALL_BATCHES = 8
MAX_SAMPLES = 1 << 26
_MAX_CALLS = 4096  # Different ones, of one size.
_MAX_TIMES = 1 << 20


@dataclass(frozen=True)
class BatchSpeed:
    """The receiver's calls of one size, which go round the frames. A front end does not count.

    Attributes:
        frames: Frames in each call.
        calls: How many were timed. With fewer than 100, ``p99`` is the slowest.
        median: Seconds for a call.
        p99: Seconds within which 99% of the calls ended.
        samples_per_second: At the median.
    """

    frames: int
    calls: int
    median: float
    p99: float
    samples_per_second: float


@dataclass(frozen=True)
class Speed:
    """A receiver's speed, with int16 samples in and packed bits out. Times are medians.

    Attributes:
        backend: The SIMD back end.
        threads: Threads that decode.
        frames: Frames in each timed call.
        frame_errors: How many of them were wrong.
        samples_per_second: Samples decoded, real or complex; those of all antennas count once.
        bits_per_second: Decoded bits, all users together.
        latency: Seconds for a call with one frame.
        worst_latency: With a list, the same for a frame that fails every stage's check.
        steps: The share of the time that each step takes, on one thread.
        batches: The speed for 1, 4, 16, ... frames a call, up to ``frames``.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> speed = cfma.sim.measure_speed(link, frames=64, seconds=0)
        >>> speed.frames, speed.worst_latency, round(sum(speed.steps.values()), 6)
        (64, None, 1.0)
        >>> [batch.frames for batch in speed.batches]
        [1, 4, 16, 64]
    """

    backend: str
    threads: int
    frames: int
    frame_errors: int
    samples_per_second: float
    bits_per_second: float
    latency: float
    worst_latency: float | None
    steps: dict[str, float]
    batches: tuple[BatchSpeed, ...] = ()


def measure_speed(
    link: Link,
    *,
    backend: str | None = None,
    threads: int = 1,
    frames: int | None = None,
    seconds: float = 0.5,
    receiver: int = 0,
    radio: Radio | None = None,
    llr_bits: int | None = None,
    list_size: int | None = None,
    believed_gains: ArrayLike | None = None,
) -> Speed:
    """Time a link's receiver on noisy frames at the link's own SNR.

    Args:
        link: The link.
        backend: One of ``cfma.backends()``; by default the one in use.
        threads: Threads that decode.
        frames: Frames in each call: by default 4096 on a real-valued link of n = 1024. They may
            hold 2²⁶ real values, of which a complex sample has two for each antenna or user.
            Wideband gains have the same limit.
        seconds: About how long to measure for.
        receiver: Which of ``link.receivers`` to time.
        radio: A ``cfma.radio.Loop``. Its front end counts in the throughput and the steps.
        llr_bits: As for ``simulate``.
        list_size: As for ``simulate``.
        believed_gains: As for ``simulate``.

    In fading each frame has gains of its own, and planning for them counts.

    Examples:
        >>> import cfma
        >>> link = cfma.design(cfma.Rayleigh(2, 2), [3, 3], snr_db=40, n=64)
        >>> speed = cfma.sim.measure_speed(link, frames=64, seconds=0)
        >>> speed.frame_errors, round(speed.bits_per_second / speed.samples_per_second)
        (0, 6)
    """
    setup = Setup(
        link, radio=radio, llr_bits=llr_bits, list_size=list_size, believed_gains=believed_gains
    )
    backend = resolve_backend(backend)
    seconds = _util.real("seconds", seconds, 0, 3600)
    receiver = _util.integer("receiver", receiver, 0, len(link.receivers) - 1)
    most = MAX_SAMPLES // setup.medium.frame_values
    if frames is None:
        frames = min(CALL_BATCHES * setup.batch, most)
    count = _util.integer("frames", frames, 1, most)
    trial = Trial(setup, link.snr_db)
    side = trial.link.receivers[receiver]
    options = {"backend": backend, "adc_step": side.input_step}
    decoder = setup.receiver(trial.link, receiver, threads=threads, **options)
    single = setup.receiver(trial.link, receiver, **options)

    rng = np.random.Generator(trial.bit_generator(0))
    batch = trial.send(count, trial.transmitters(), rng, first_frame=0)
    arrived = trial.hear(batch, rng)
    heard = setup.medium.as_reals(arrived.samples[receiver])
    state, first = arrived.told(), arrived.told(0)
    if radio is None:
        captured = np.rint(heard / side.input_step).clip(-32768, 32767).astype(np.int16)
    else:
        captured = radio.capture(side, heard, rng)

    def samples() -> NDArray[np.int16]:
        return captured if radio is None else radio.recover(side, captured, count)

    y = samples()
    decoded = decoder.decode(y, packed=True, **state).bits
    sent = side.expected(batch.messages, packed=True)
    wrong = np.any([(a != b).any(axis=1) for a, b in zip(decoded, sent, strict=True)], axis=0)
    sizes = sorted({count, *(4**power for power in range((count.bit_length() + 1) // 2))})
    each = 0.8 * seconds / len(sizes)
    batches = tuple(_batch_speed(decoder, y, arrived.told, size, link.n, each) for size in sizes)
    whole = batches[-1].median
    if radio is not None:
        whole = _median(lambda: decoder.decode(samples(), packed=True, **state), 0.3 * seconds)
    worst = None
    if link.list_size > 1:
        junk = rng.integers(-32768, 32768, y.shape[1:], np.int16)
        worst = _median(lambda: single.decode(junk, packed=True, **first), 0.1 * seconds)
        worst = max(worst, batches[0].median)  # In a deep fade, the noise's frame runs no list.

    profiles = [single.profile(y, **state) for _ in range(3)]
    steps = {} if y is captured else {"front end": _median(samples, 0.1 * seconds)}
    steps |= {name: statistics.median(p[name] for p in profiles) for name in profiles[0]}
    return Speed(
        backend=backend,
        threads=threads,
        frames=count,
        frame_errors=int(np.sum(wrong)),
        samples_per_second=count * link.n / whole,
        bits_per_second=count * trial.empty_point().frame_bits / whole,
        latency=batches[0].median,
        worst_latency=worst,
        steps={name: spent / sum(steps.values()) for name, spent in steps.items()},
        batches=batches,
    )


def transmitters_share(link: Link, **settings: Any) -> float:
    """The share of a sweep's time, at the link's own SNR, that ``reuse`` would divide."""
    trial = Trial(Setup(link, **settings), link.snr_db)
    transmitters, receivers = trial.transmitters(), trial.receivers()
    rng = np.random.Generator(trial.bit_generator(0))
    sending: list[float] = []
    rest: list[float] = []
    # The CPU's clock is blind to other programs, but on Windows it is too coarse.
    clock = time.perf_counter if sys.platform == "win32" else time.thread_time
    while len(rest) < 3 and sum(sending + rest) < 0.2:
        start = clock()
        sent = trial.send(trial.batch, transmitters, rng)
        middle = clock()
        heard = trial.through_radio(trial.hear(sent, rng), rng)
        for receiver, y in zip(receivers, heard.samples, strict=True):
            receiver.decode(y, sent.first_frame, packed=True, **heard.told())
        sending.append(middle - start)
        rest.append(clock() - middle)
    return min(sending) / max(min(sending) + min(rest), 1e-9)


def frames_for_a_glance(link: Link) -> int:
    """A size for a quick `measure_speed`, which fills the lanes where the memory allows."""
    medium = Setup(link).medium
    return min(2 * medium.batch, max(MAX_SAMPLES // 4 // medium.frame_values, 1))


def _batch_speed(
    receiver: Receiver,
    y: AnyArray,
    state_of: Callable[[slice], dict[str, Any]],
    size: int,
    n: int,
    seconds: float,
) -> BatchSpeed:
    def call(first: int) -> Callable[[], object]:
        part = slice(first, first + size)
        return functools.partial(receiver.decode, y[part], first, True, **state_of(part))

    calls = [call(first) for first in range(0, len(y) - size + 1, size)[:_MAX_CALLS]]
    times = _times(calls, seconds)
    median, p99 = statistics.median(times), float(np.percentile(times, 99, method="higher"))
    return BatchSpeed(size, len(times), median, p99, size * n / median)


def _median(call: Callable[[], object], seconds: float) -> float:
    return statistics.median(_times([call], seconds))


def _times(calls: Sequence[Callable[[], object]], seconds: float) -> list[float]:
    """Seconds for each of the calls in turn, again and again. The first one warms up."""
    calls[0]()
    times: list[float] = []
    end = time.perf_counter() + seconds
    for call in itertools.cycle(calls):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        if len(times) >= 3 and (start > end or len(times) >= _MAX_TIMES):
            break
    return times
