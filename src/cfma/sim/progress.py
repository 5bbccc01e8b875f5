"""The live display of a sweep."""

import contextlib
import datetime
from collections.abc import Callable, Iterator

from cfma.sim.results import Point

# Takes the point in hand, the share of it that is done, and the seconds left for it and in all.
Show = Callable[[Point, float, float | None, float | None], None]


@contextlib.contextmanager
def progress_display(wanted: bool) -> Iterator[Show]:
    """Show one line on standard error, which goes away at the end."""
    if not wanted:
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    with Progress(
        "{task.description}",
        BarColumn(10),
        "{task.fields[counts]}",
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as display:
        line = display.add_task("starting", total=1, counts="")

        def show(point: Point, done: float, left: float | None, in_all: float | None) -> None:
            counts = f"{point.frame_errors:,} errors in {point.frames:,} frames"
            if left is not None:
                counts += f", {_clock(left)} left"
            if in_all is not None:
                counts += f" ({_clock(in_all)} in all)"
            display.update(line, description=f"{point.snr_db:g} dB", completed=done, counts=counts)

        yield show


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e12))))
