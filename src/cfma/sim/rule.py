"""When a point ends."""

import math
from dataclasses import dataclass

from cfma import _util
from cfma.sim.results import Point

DEFAULT_FRAMES = 10**6
MAX_COUNT = 10**14


@dataclass(frozen=True)
class StoppingRule:
    """A point ends at the first of these limits."""

    errors: int
    frames: int
    seconds: float

    @classmethod
    def checked(
        cls,
        errors: int | None,
        max_frames: int | None,
        max_seconds: float | None,
        default_frames: int = DEFAULT_FRAMES,
    ) -> "StoppingRule":
        seconds = math.inf
        if max_seconds is not None:
            seconds = _util.real("max_seconds", max_seconds, 1e-3)
        if max_frames is None and max_seconds is None:
            max_frames = default_frames
        return cls(_count("errors", errors), _count("max_frames", max_frames), seconds)

    def stop(self, point: Point, batch: int) -> str | None:
        """Say why the point has ended, if it has.

        Errors are judged at the end of a batch only. A run that ``max_frames`` once cut short in
        mid-batch then goes on to the same counts as one that it never cut.
        """
        full = point.frames >= self.frames
        if point.frame_errors >= self.errors and (full or point.frames % batch == 0):
            return "errors"
        if full:
            return "frames"
        return "time" if point.frames and point.seconds >= self.seconds else None

    def frames_left(self, point: Point) -> float:
        """Estimate the frames still to run, leaning on the prediction until errors come in."""
        prior = min(1 / max(point.predicted_fer, 1e-30), self.frames)
        spacing = (point.frames + prior) / (point.frame_errors + 1)
        left = min((self.errors - point.frame_errors) * spacing, self.frames - point.frames)
        return max(left, 0)

    def seconds_left(self, point: Point, frames_per_second: float) -> float:
        left = self.frames_left(point) / frames_per_second
        return max(min(left, self.seconds - point.seconds), 0)


def _count(name: str, value: int | None) -> int:
    return MAX_COUNT if value is None else checked_count(name, value, MAX_COUNT)


def checked_count(name: str, value: float, most: int) -> int:
    array = _util.as_array(name, value)
    if array.dtype.kind == "f" and not array.ndim and float(array).is_integer():  # Such as 1e7.
        value = int(array)
    return _util.integer(name, value, 1, most)
