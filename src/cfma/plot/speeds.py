"""Pictures of a receiver's speed."""

import reprlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cfma._util import BadTypeError
from cfma.plot import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfma.sim import Speed

_MARKERS = "osD^"


def batch_speeds(
    speeds: "Speed | Sequence[Speed]", *, latency: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Draw the throughput against the frames in a call, at the median and the 99th percentile.

    Args:
        speeds: One or more, from ``cfma.sim.measure_speed``.
        latency: Draw the time of a call, in µs, in place of the samples a second.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> speed = cfma.sim.measure_speed(link, frames=64, seconds=0)
        >>> cfma.plot.batch_speeds(speed, latency=True).get_ylabel()
        'time of a call (µs)'
    """
    from cfma.sim import Speed

    every = [speeds] if isinstance(speeds, Speed) else speeds
    if not (isinstance(every, Sequence) and every and all(isinstance(s, Speed) for s in every)):
        raise BadTypeError(
            f"speeds is {reprlib.repr(speeds)}; it must be one or more results of measure_speed"
        )
    ax = figures.axes(ax)
    for index, speed in enumerate(every):
        frames = [batch.frames for batch in speed.batches]
        if latency:
            usual = [batch.median * 1e6 for batch in speed.batches]
            slow = [batch.p99 * 1e6 for batch in speed.batches]
        else:
            usual = [batch.samples_per_second / 1e6 for batch in speed.batches]
            slow = [b.samples_per_second / 1e6 * b.median / b.p99 for b in speed.batches]
        name = speed.backend + (f", {speed.threads} threads" if speed.threads > 1 else "")
        (line,) = ax.plot(frames, usual, marker=_MARKERS[index % len(_MARKERS)], label=name)
        ax.plot(frames, slow, linestyle="--", linewidth=1, color=line.get_color())
    ax.plot([], [], linestyle="--", linewidth=1, color="0.35", label="99th percentile")
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("frames in a call")
    if latency:
        ax.set(yscale="log", ylabel="time of a call (µs)")
    else:
        ax.set(ylim=(0, None), ylabel="M samples/s")
    ax.grid(alpha=0.3)
    figures.legend_below(ax)
    return ax
