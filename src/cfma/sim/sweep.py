"""Error-rate sweeps whose counts depend on the seed alone."""

import contextlib
import datetime
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import MAX_POINTS, BadValueError, ShowProgress, StrPath
from cfma.link import Link
from cfma.sim.medium import Channel
from cfma.sim.probes import ChannelProbes
from cfma.sim.result_file import ResultFile
from cfma.sim.results import NOT_RUN, UNFINISHED, Curve, Point, snr_key
from cfma.sim.rule import StoppingRule
from cfma.sim.setup import Radio, Setup
from cfma.sim.snrs import default_snrs
from cfma.sim.trial import Trial
from cfma.sim.workers import Task, Workers, open_workers

SAVE_SECONDS = 1.0


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a sweep. ``curve`` holds the counts so far, as does its result file.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> try:
        ...     curve = cfma.simulate(link, 8, max_frames=100)
        ... except cfma.sim.SweepInterrupted as stop:
        ...     curve = stop.curve
    """

    __module__ = "cfma.sim"

    def __init__(self, curve: Curve) -> None:
        super().__init__("the counts so far are in this exception's .curve")
        self.curve = curve

    def __reduce__(self) -> tuple[type, tuple[Curve]]:
        return type(self), (self.curve,)


def simulate(
    link: Link,
    snr_db: ArrayLike | None = None,
    *,
    errors: int | None = 100,
    max_frames: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    output: StrPath | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
    channel: Channel | None = None,
    channel_name: str | None = None,
    radio: Radio | None = None,
    llr_bits: int | None = None,
    list_size: int | None = None,
    believed_gains: ArrayLike | None = None,
    estimation_error_db: float | None = None,
    pilots: int | None = None,
    reuse: int = 1,
) -> Curve:
    """Measure a link's error rates, with the same code at each SNR.

    Unless a point stops on time, its counts are the same for any workers and back end, and after
    any interruption.

    Args:
        link: The link, from ``cfma.design`` or ``Link.load``.
        snr_db: One SNR or up to 1000. By default, the waterfall down to about 3e-4.
        errors: A point stops after the batch that brings this many wrong frames; None for never.
        max_frames: The most frames for a point: a million, unless this or ``max_seconds`` is given.
        max_seconds: The most time for a point, counting what ``output`` holds from earlier runs.
        seed: Seeds the bits, the dither's frame numbers and the noise.
        output: A CSV file, saved every second. If it exists, the sweep goes on from it. Jobs
            that run at the same time may share it.
        workers: Local threads; by default one for each core that the process may use.
        client: A Dask ``Client``, or a scheduler's address, to run on instead.
        progress: Show the counts and the time left on standard error.
        channel: Replaces ``link.channel`` and is called like it: ``channel(x, rng)``, or
            ``channel(x, rng, interference)`` on a dirty link. ``x[k]`` is user k's
            ``(frames, n)`` samples. It returns the received samples, noise included. With several
            receivers it is called for each, with ``index=``. Threads call it at the same time.
            On a complex link it is ``channel(x, rng, h=h)``, with the frames' gains, and returns
            ``(frames, antennas, n)`` samples; or ``(y, h)``, to tell the receiver other gains.
        channel_name: Names ``channel`` in the result file. By default it is known by its output.
        radio: A ``cfma.radio.Loop``, which puts an ADC and the front end before the receiver.
        llr_bits: The width of the receiver's channel LLRs.
        list_size: A cap on the receiver's lists, up to the link's own ``list_size``.
        believed_gains: What the receiver takes fixed gains to be.
        estimation_error_db: On a complex link, the receiver gets each gain with a Gaussian error,
            whose variance is this many dB, at most 0, of the gain's mean power: −20 for 1%.
        pilots: The same, with the error of a least-squares estimate from this many orthogonal
            pilot symbols at power P: a variance of 1/(pilots·P). The two errors add.
        reuse: Send each codeword through this many draws of the channel, up to 64. Each draw
            counts as a frame. It saves the transmitters' time, and the intervals allow for it.

    Returns:
        A point for each SNR, in the order given.

    Raises:
        SweepInterrupted: On Ctrl-C, with the counts so far.
        ValueError: If ``output`` holds anything but this run's results. It is left as it is.
        ConnectionError: If the cluster is lost, or cannot run the sweep.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1, 2**0.5], [1, 1], fer=0.01, n=64)
        >>> low, high = cfma.simulate(link, [5, 25], errors=None, max_frames=200).points
        >>> low.frames, low.fer > 0.9, high.frame_errors
        (200, True, 0)
    """
    setup = Setup(
        link,
        seed=seed,
        channel=channel,
        channel_name=channel_name,
        radio=radio,
        llr_bits=llr_bits,
        list_size=list_size,
        believed_gains=believed_gains,
        estimation_error_db=estimation_error_db,
        pilots=pilots,
        reuse=reuse,
    )
    rule = StoppingRule.checked(errors, max_frames, max_seconds)
    snrs = _util.real_array("snr_db", default_snrs(setup) if snr_db is None else snr_db)
    if snrs.ndim > 1 or not 1 <= snrs.size <= MAX_POINTS:
        raise BadValueError(
            f"snr_db has shape {snrs.shape}; it must be a number or a list of 1 to {MAX_POINTS}"
        )
    trials = [Trial(setup, snr) for snr in snrs.ravel().tolist()]
    with open_sweep(setup, rule, output, workers, client, progress) as sweep:
        sweep.measure(trials)
    return sweep.curve()


@contextlib.contextmanager
def open_sweep(
    setup: Setup,
    rule: StoppingRule,
    output: StrPath | None,
    workers: int | None,
    client: Any,
    progress: bool,
) -> Iterator["Sweep"]:
    """Give a sweep its file, its workers and its display, and turn Ctrl-C into its results."""
    empty = setup.empty_curve()
    file = None
    if output is not None:
        unnamed = setup.channel is not None and setup.channel_name is None
        probes = ChannelProbes(setup) if unnamed else None
        file = ResultFile(_util.file_path("output", output), empty, probes)
    sweep = None
    try:
        with (
            open_workers(workers, client, rule.seconds) as pool,
            _util.progress_line(progress) as show,
        ):
            sweep = Sweep(empty, rule, file, pool, show)
            yield sweep
    except KeyboardInterrupt:
        if sweep is None:
            raise
        raise SweepInterrupted(sweep.curve()) from None


class Sweep:
    """Hands out batches ahead of time, and counts them in their order."""

    def __init__(
        self,
        empty: Curve,
        rule: StoppingRule,
        file: ResultFile | None,
        pool: Workers,
        show: ShowProgress,
    ) -> None:
        self._empty = empty
        self._rule = rule
        self._file = file
        self._pool = pool
        self._show = show
        self._points: dict[int, Point] = {}
        self._saved = -math.inf
        self._batch_seconds = math.inf  # For one worker, as last measured.
        self._frames_run = 0
        self._start = time.monotonic()

    def curve(self) -> Curve:
        return replace(self._empty, points=tuple(self._points.values()))

    def measure(self, trials: Sequence[Trial]) -> list[Point]:
        """Run each point until the rule stops it, going on from the counts that there are."""
        for done, trial in enumerate(trials):
            if trial.setup.medium.fades and done:  # Each prediction then takes a while.
                self._show("predicting", done / len(trials), f"{done} of {len(trials)} points")
            self._resume(trial)
        self._save()
        try:
            for trial in trials:
                if not self._resume(trial):  # Another job may have run it meanwhile.
                    self._run(trial)
                    if time.monotonic() > self._saved + SAVE_SECONDS:
                        self._save()
        finally:
            self._save()
        return [self._points[trial.key] for trial in trials]

    def _resume(self, trial: Trial) -> bool:
        """Take up the longest counts that there are, and say whether the point has ended."""
        point = self._points.get(trial.key) or trial.empty_point()
        if point.outage is None:
            point = replace(point, outage=trial.setup.medium.outage(point.snr_db))
        found = self._file.point(trial.key) if self._file else None
        if found and found.frames > point.frames:
            point = replace(
                found, ebn0_db=point.ebn0_db, predicted_fer=point.predicted_fer, outage=point.outage
            )
        return self._judge(trial, point)

    def _judge(self, trial: Trial, point: Point) -> bool:
        """Keep the point, and say whether it has ended."""
        stop = self._rule.stop(point, trial.batch)
        self._points[trial.key] = replace(
            point, stop=stop or (UNFINISHED if point.frames else NOT_RUN)
        )
        return stop is not None

    def _run(self, trial: Trial) -> None:
        point = self._points[trial.key]
        began = time.monotonic() - point.seconds
        handed_out = resumed_at = point.frames
        tasks: deque[Task] = deque()
        try:
            while True:
                slots = self._pool.slots()
                while len(tasks) < 3 * slots and handed_out < self._rule.frames:
                    batches = handed_out // trial.batch + self._task_batches(trial, point, slots)
                    end = min(batches * trial.batch, self._rule.frames)
                    tasks.append(self._pool.submit(trial, handed_out, end))
                    handed_out = end
                if outcome := self._pool.wait(tasks[0], 0.25):
                    tasks.popleft()
                    counted, seconds = outcome
                    self._batch_seconds = seconds / len(counted)
                    point = replace(point, seconds=round(time.monotonic() - began, 3))
                    for counts in counted:
                        point = counts.added_to(point)
                        self._frames_run += counts.frames
                        if self._rule.stop(point, trial.batch) in ("errors", "frames"):
                            break
                    if self._judge(trial, point):
                        return
                elif time.monotonic() >= began + self._rule.seconds and self._pool.is_silent():
                    if point.frames > resumed_at:  # Mere waiting is not charged to the point.
                        self._judge(trial, replace(point, seconds=time.monotonic() - began))
                    return
                if time.monotonic() > self._saved + SAVE_SECONDS:
                    self._save()
                self._report(point)
        finally:
            self._pool.cancel(tasks)

    def _task_batches(self, trial: Trial, point: Point, slots: int) -> int:
        """Size a task: long enough to be worth handing out, but not far past the point's end."""
        seconds = min(self._pool.task_seconds, (self._rule.seconds - point.seconds) / 2)
        needed = self._rule.frames_left(point) / trial.batch / (2 * slots)
        return max(1, int(min(seconds / self._batch_seconds, needed)))

    def _report(self, point: Point) -> None:
        rule = self._rule
        done = max(
            point.frame_errors / rule.errors,
            point.frames / rule.frames,
            point.seconds / rule.seconds,
        )
        details = f"{point.frame_errors:,} errors in {point.frames:,} frames"
        if self._frames_run:
            rate = self._frames_run / (time.monotonic() - self._start)
            left = rule.seconds_left(point, rate)
            later = sum(
                rule.seconds_left(other, rate)
                for key, other in self._points.items()
                if key != snr_key(point.snr_db)
            )
            details += f", {_clock(left)} left" + f" ({_clock(left + later)} in all)" * (later > 0)
        self._show(f"{point.snr_db:g} dB", done, details)

    def _save(self) -> None:
        if self._file:
            self._file.save(self._points.values())
        self._saved = time.monotonic()


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e12))))
