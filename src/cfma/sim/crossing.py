"""The SNR at which a link meets a given error rate."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cfma import _util
from cfma._util import BadTypeError, BadValueError, StrPath
from cfma.link import Link
from cfma.sim.results import NOT_RUN, UNFINISHED, Curve, Point
from cfma.sim.rule import MAX_COUNT, StoppingRule
from cfma.sim.setup import Setup
from cfma.sim.snrs import predicted_fer, predicted_snr
from cfma.sim.sweep import open_sweep
from cfma.sim.trial import Trial

STEPS_PER_DB = 10


@dataclass(frozen=True)
class Crossing:
    """Where a measured curve crosses the error rate ``fer``.

    Attributes:
        fer: The error rate looked for.
        snr_db: Interpolated between two points 0.1 dB apart, or in fading from a line through all
            the points nearby. NaN if the curve does not cross.
        interval: The nearest SNRs measured whose own intervals lie wholly above and wholly below
            ``fer``. An end that was not found is infinite.
        curve: All the points measured.
        min_snr_db: The least SNR at which long frames of these rates could meet ``fer``: the
            capacity limit, or in fading where the outage bound equals ``fer``. A relay can need
            less, and so can a frame of few bits at an error rate near 1.

    Examples:
        >>> import cfma
        >>> found = cfma.sim.find_snr(cfma.design([1], [1], fer=0.1, n=64), 0.1)
        >>> found.min_snr_db < found.interval[0] <= found.snr_db <= found.interval[1]
        True
    """

    fer: float
    snr_db: float
    interval: tuple[float, float]
    curve: Curve
    min_snr_db: float = math.nan


def find_snr(
    link: Link,
    fer: float,
    *,
    errors: int = 100,
    max_frames: int | None = None,
    max_seconds: float | None = None,
    output: StrPath | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Crossing:
    """Search for the SNR at which the frame error rate is ``fer``.

    It looks within 20 dB of the prediction, and in fading within 60 dB.

    It takes all the keywords of ``simulate``; ``max_frames`` is ``errors / fer`` by default, or
    ``10·reuse / fer`` if that is more. The points are ordinary ones on a grid of 0.1 dB, so a
    search and a sweep can share a file.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.1, n=64)
        >>> abs(cfma.sim.find_snr(link, 0.1).snr_db - link.snr_db) < 1
        True
    """
    if unknown := settings.keys() - inspect.signature(Setup).parameters.keys():
        raise BadTypeError(f"find_snr has no argument {min(unknown)!r}")
    setup = Setup(link, **settings)
    fer = _util.real("fer", fer, 1e-12, 0.9)
    errors = _util.integer("errors", errors, 10, MAX_COUNT)
    frames = min(math.ceil(max(errors, 10 * setup.reuse) / fer), MAX_COUNT)
    rule = StoppingRule.checked(errors, max_frames, None, frames)
    rule = replace(rule, seconds=StoppingRule.checked(errors, None, max_seconds).seconds)
    if rule.frames < (fewest := math.ceil(5 * setup.reuse / fer)):
        raise BadValueError(
            f"max_frames is {rule.frames}; finding an error rate of {fer:g} takes at least {fewest}"
        )
    start = round(predicted_snr(setup, fer) * STEPS_PER_DB)
    reach = setup.medium.reach_db * STEPS_PER_DB
    with open_sweep(setup, rule, output, workers, client, progress) as sweep:

        def measure(step: int) -> Point | None:
            snr_db = step / STEPS_PER_DB
            if abs(step - start) > reach or predicted_fer(link, snr_db) is None:
                return None
            (point,) = sweep.measure([Trial(setup, snr_db)])
            if point.stop in (UNFINISHED, NOT_RUN):
                raise ConnectionError(f"the Dask cluster gave no counts in {rule.seconds:g} s")
            return point

        snr_db = _search(measure, start, fer, reach // 10)
    points = sorted(sweep.curve().points, key=lambda point: point.snr_db)
    above = [p.snr_db for p in points if p.interval[0] > fer and not p.snr_db > snr_db]
    below = [p.snr_db for p in points if p.interval[1] < fer and not p.snr_db < snr_db]
    interval = max(above, default=-math.inf), min(below, default=math.inf)
    if setup.medium.fades:
        snr_db = _fitted(points, fer, snr_db, interval)
    limit = setup.medium.min_snr_db(link, fer)
    return Crossing(fer, snr_db, interval, replace(sweep.curve(), points=tuple(points)), limit)


def _fitted(points: list[Point], fer: float, snr_db: float, interval: tuple[float, float]) -> float:
    """A curve in fading is too flat for two neighbours to place it, but straight over many dB."""
    near = [point for point in points if fer / 3 < point.fer < 3 * fer]
    if len(near) < 3 or math.isnan(snr_db):
        return snr_db
    x, y, errors = np.array([(p.snr_db - snr_db, p.fer / fer, p.frame_errors) for p in near]).T
    slope, offset = np.polyfit(x, np.log(y), 1, w=np.sqrt(errors))
    return float(np.clip(snr_db - offset / slope, *interval)) if slope < 0 else snr_db


def _search(measure: Callable[[int], Point | None], start: int, fer: float, longest: int) -> float:
    """Bracket the crossing, halve the bracket, and go outward until the evidence is clear.

    No stride is over ``longest`` steps.
    """

    def walk(step: int, direction: int, arrived: Callable[[Point], bool]) -> int | None:
        stride = 1
        while point := measure(step):
            if arrived(point):
                return step
            step += direction * stride
            stride = min(2 * stride, longest)
        return None

    def rate(step: int) -> float:
        point = measure(step)
        assert point is not None  # The step lies between two that were measured.
        return max(point.fer, min(0.5 / point.frames, fer))

    low = walk(start, -1, lambda point: point.fer > fer)
    high = walk(start, 1, lambda point: point.fer <= fer)
    if low is None or high is None:
        return math.nan
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rate(middle) > fer else (low, middle)
    walk(low, -1, lambda point: point.interval[0] > fer)
    walk(high, 1, lambda point: point.interval[1] < fer)
    return (low + math.log(rate(low) / fer) / math.log(rate(low) / rate(high))) / STEPS_PER_DB
